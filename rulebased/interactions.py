"""The rules for the nine interactions. Each needs its cause and its sign.

A rule gives a margin: how many times over its weakest condition is met. From 1 on, the interaction is found.
"""

from functools import reduce

import numpy as np

from rulebased.cuts import CUTS
from rulebased.cycles import DROP, END, LONG_INFLATION_S, RISE, START, TEMPO
from rulebased.labels import INTERACTIONS, RATE_HZ
from rulebased.thresholds import Thresholds

_TINY = 1e-6


class Rules:
    """Judges the cycles of one stretch, in order. Arguments named `signs` are of type `rulebased.signs.SIGNS`."""

    def __init__(self, population: str, limits: Thresholds) -> None:
        self._limits, self._cuts, self._tempo = limits, CUTS[population], TEMPO[population]
        # The margin by which the last cycle judged was stacked on by the next.
        self._last_stacked = 0.0

    def judge(self, signs: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each inflation was triggered, and the margins of spans by `INTERACTIONS`."""
        triggered = (signs["opening"] >= 1) & (signs["timed"] == 0)
        stacked = self._stacked(signs, spans)
        repeated, self._last_stacked = np.append(self._last_stacked, stacked[:-1]), stacked[-1]
        # An effort that outlasts a backup inflation came too late, unless it was there first.
        outlasting, lag = self._outlasting(signs, spans), self._lag(signs, spans)
        reverse = ~triggered & (signs["opening"] < 1) & ((signs["reverse"] == 0) | (lag >= 1))
        margins = {
            "late_trigger": (triggered & (repeated < 1)) * self._late_trigger(signs),
            "early_trigger": (signs["cut_off"] == 0)
            * _any(~triggered * self._early_trigger(signs, lag), reverse * outlasting),
            "failed_trigger": signs["bump_l_per_min"] / (self._cuts.bump * self._limits.visible_l_per_min),
            "false_trigger": self._false_trigger(signs),
            "multiple_trigger": _any(stacked, repeated),
            "early_cycling": ~reverse * outlasting,
            "late_cycling": self._late_cycling(signs),
            "expiratory_work": self._expiratory_work(signs),
            "work_shifting": self._work_shifting(signs),
        }
        return triggered | (margins["false_trigger"] >= 1), np.column_stack([margins[name] for name in INTERACTIONS])

    def _late_trigger(self, signs: np.ndarray) -> np.ndarray:
        return _all(
            signs["shown_s"] / (self._cuts.late_shown * self._limits.mismatch_s),
            signs["lead_s"] / (self._cuts.late_factor * self._limits.mismatch_s),
            _under(signs["work_ratio"], self._cuts.late_work),
        )

    def _lag(self, signs: np.ndarray, spans: np.ndarray) -> np.ndarray:
        return (signs["onset"] - spans[:, RISE]) / (RATE_HZ * self._limits.mismatch_s)

    def _early_trigger(self, signs: np.ndarray, lag: np.ndarray) -> np.ndarray:
        # A hump may show an effort that was too weak against the inflation for its onset to be found.
        untimed = (signs["opening"] < 1) * signs["muscle_share"] / self._cuts.untimed
        hump = signs["hump_l_per_min"] / (self._cuts.hump * self._limits.visible_l_per_min)
        return _all(hump, np.where(signs["reverse"] > 0, lag, untimed))

    def _false_trigger(self, signs: np.ndarray) -> np.ndarray:
        return _all(
            signs["early_share"] / self._cuts.false_early,
            _under(signs["muscle_share"], self._cuts.false_muscle),
            _under(signs["opening"], 1.0),
        )

    def _stacked(self, signs: np.ndarray, spans: np.ndarray) -> np.ndarray:
        return _all(
            _under(signs["exhaled_share"], self._limits.stacked_share),
            _under(signs["gap_s"], self._cuts.stacked_gap_s * self._tempo),
            _any(signs["held_soon_share"], signs["held_share"]) / self._cuts.stacked_muscle,
            _under(spans[:, DROP] - spans[:, RISE], LONG_INFLATION_S * self._tempo * RATE_HZ),
            np.where(signs["disturbed"] > 0, 0.0, np.inf),
        )

    def _outlasting(self, signs: np.ndarray, spans: np.ndarray) -> np.ndarray:
        cuts, limits = self._cuts, self._limits
        held, held_soon = signs["held_share"] / limits.blunted_share, signs["held_soon_share"] / limits.blunted_share
        outlasts = (signs["stop"] - spans[:, DROP]) / (RATE_HZ * limits.mismatch_s)
        return _any(
            _all(held / cuts.held, held_soon / cuts.held_soon, signs["cut_share"] / cuts.cut_flow),
            _all(held / cuts.outlast_held, outlasts),
        )

    def _late_cycling(self, signs: np.ndarray) -> np.ndarray:
        cause = _any(signs["opening"], signs["reverse"], signs["muscle_share"] / self._cuts.stirring)
        return _all(cause, signs["outflow_s"] / (self._cuts.outflow * self._limits.outflow_s))

    def _expiratory_work(self, signs: np.ndarray) -> np.ndarray:
        cuts, limits = self._cuts, self._limits
        return _any(
            signs["wave_l_per_min"] / (cuts.wave * limits.visible_l_per_min),
            signs["braked_s"] / (cuts.brake_time * limits.mismatch_s),
            _all(signs["push_share"] / cuts.push, signs["overdrawn_share"] / cuts.push_volume),
        )

    def _work_shifting(self, signs: np.ndarray) -> np.ndarray:
        sag = _under(signs["sag_mbar"], self._cuts.sag * self._limits.visible_mbar)
        return _all(sag, signs["work_ratio"] / self._cuts.work)


def evidence(signs: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Spans by `INTERACTIONS` by (start, end): where to look."""
    start, end, rise, drop = spans[:, START], spans[:, END], spans[:, RISE], spans[:, DROP]
    stop = np.maximum(signs["stop"], drop)
    bounds = {
        "late_trigger": (signs["seen"] - np.rint(signs["lead_s"] * RATE_HZ), signs["seen"]),
        "early_trigger": (np.maximum(signs["onset"], rise), stop),
        "failed_trigger": (signs["bump_start"], signs["bump_end"]),
        "early_cycling": ((rise + drop) // 2, np.maximum(stop, drop + (drop - rise) // 3)),
        "late_cycling": (drop - np.rint(signs["outflow_s"] * RATE_HZ), drop),
        "expiratory_work": (drop, end),
    }
    first, last = np.array([bounds.get(name, (rise, drop)) for name in INTERACTIONS], np.int64).transpose(1, 2, 0)
    first = first.clip(start[:, None], end[:, None] - 1)
    return np.stack([first, last.clip(first + 1, end[:, None])], axis=2)


def confidence(margins: np.ndarray) -> np.ndarray:
    """A margin as a score from 0 to 1, which is a half at the threshold. It ranks findings but is not calibrated."""
    margins = margins.clip(0, 1e3)
    odds = margins * margins * margins
    return odds / (1 + odds)


def _all(*margins: np.ndarray) -> np.ndarray:
    return reduce(np.minimum, margins)


def _any(*margins: np.ndarray) -> np.ndarray:
    return reduce(np.maximum, margins)


def _under(values: np.ndarray, limit: float) -> np.ndarray:
    return limit / np.maximum(values, _TINY)
