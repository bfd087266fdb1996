"""Signs in a detector's own findings that its index may be wrong. The benchmark's `trust` part chose them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from pvinet.pipeline.scorer import Scorer
from pvinet.pipeline.trust.opinion import Excerpt, opinions
from pvinet.pipeline.trust.verdict import DOUBTFUL, UNSUPPORTED, Reason
from pvinet.shares import percent
from pvinet.tables import Table
from rulebased.labels import INTERACTIONS

# Below this a percentage is mostly chance.
_FEW_INFLATIONS = 15
_UNREAD_SHARE = 0.4
# An inflation is a close call when its likeliest interaction has a probability between these.
_CLOSE = (0.1, 0.9)
# The rules' probabilities are only margins to their thresholds, and are close more often.
_CLOSE_SHARE = {"cnn": 0.48, "rules": 0.92}
# These interactions say when an effort began or ended, which a weak one hardly shows.
_ON_EFFORT = ("late_trigger", "early_trigger", "failed_trigger", "early_cycling")
_WEAK_MBAR, _WEAK_SHARE = 2.0, 0.25

# About 1 in 25 ordinary infants exceed theirs. An adult's sample has fewer breaths, and must not miss a gap of 20.
_DISAGREEMENT_POINTS, _FEWEST_COMPARED = {"neonatal": 24, "adult": 15}, 25
# Where the network is sure of a newborn, it is nearly always the rules that err. So it asks them only above this share
# of close calls, and with enough excerpts to be worth the wait.
_UNSURE_SHARE, _FEWEST_EXCERPTS = 0.2, 3

_CHECK = "Label a random sample of breaths with `pvinet open`, and use the checked index."


def marked_inflations(breaths: Table, inflations: np.ndarray) -> dict[str, np.ndarray]:
    """Which rows show each sign. `doubts` takes their counts."""
    likeliest = np.max([breaths[f"p_{label}"] for label in INTERACTIONS], axis=0)
    timed = np.any([breaths[label] for label in _ON_EFFORT], axis=0)
    peak_mbar = breaths["effort_peak_mbar"]
    return {
        "close_calls": inflations & (likeliest > _CLOSE[0]) & (likeliest < _CLOSE[1]),
        "weak_efforts": inflations & timed & (peak_mbar > 0) & (peak_mbar < _WEAK_MBAR),
    }


def doubts(counts: Mapping[str, int], excerpts: Sequence[Excerpt], scorer: Scorer, population: str) -> Iterator[Reason]:
    """`counts` holds `scored_inflations` and the signs of `marked_inflations`."""
    inflations, detector = counts["scored_inflations"], scorer.options.detector
    if inflations < _FEW_INFLATIONS:
        return
    close, weak = counts["close_calls"] / inflations, counts["weak_efforts"] / inflations
    if close > _CLOSE_SHARE[detector]:
        seen = f"For {percent(100 * close)} of inflations it is a close call whether they had an interaction."
        yield Reason("close_calls", DOUBTFUL, f"{seen} {_CHECK}")
    if weak > _WEAK_SHARE:
        seen = f"In {percent(100 * weak)} of inflations the interaction rests on an effort of under {_WEAK_MBAR:g} mbar"
        yield Reason("weak_efforts", DOUBTFUL, f"{seen}, which is hard to tell from none. {_CHECK}")
    worth_asking = close >= _UNSURE_SHARE and len(excerpts) >= _FEWEST_EXCERPTS
    if excerpts and (worth_asking or detector == "rules" or population == "adult"):
        own, other, compared = opinions(excerpts, scorer, population)
        if compared >= _FEWEST_COMPARED and abs(own - other) > _DISAGREEMENT_POINTS[population]:
            network, rules = (own, other) if detector == "cnn" else (other, own)
            seen = (
                f"On a sample, the network finds an index of {percent(network)} and the rules one of {percent(rules)}."
            )
            yield Reason("disagreement", DOUBTFUL, f"pvinet's two detectors disagree. {seen} {_CHECK}")


def too_little(inflations: int, signal: int, artefact: int, oscillation: int) -> Iterator[Reason]:
    """Whether enough could be scored for an index. All but the first are numbers of samples."""
    if inflations < _FEW_INFLATIONS and 2 * oscillation > signal:
        advice = "pvinet looks for no interactions in it. Use `pvinet hfov`."
        yield Reason("oscillation", UNSUPPORTED, f"This is high-frequency oscillation, and {advice}")
    elif not inflations:
        advice = "Check that the columns are airway pressure and flow, in the right units."
        yield Reason("few_inflations", DOUBTFUL, f"No inflation could be scored, so there is no index. {advice}")
    elif inflations < _FEW_INFLATIONS:
        seen = f"Only {inflations} inflation{'s' * (inflations > 1)} could be scored, so the index is mostly chance."
        yield Reason("few_inflations", DOUBTFUL, f"{seen} Score a longer recording.")
    if artefact > _UNREAD_SHARE * signal > 0:
        seen = f"{percent(100 * min(artefact / signal, 1))} of the signal is artefact, and the rest may not be typical."
        yield Reason("artefact", DOUBTFUL, f"{seen} Look at the waveforms, and score a quieter period.")
