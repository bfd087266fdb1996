"""The efforts of one stretch of signal: where they lie, when each became known, and how the cycles answered them."""

import numpy as np

from rulebased.cycles import DROP, END, RISE, TEMPO
from rulebased.intervals import RUN_COLUMNS, RunFinder
from rulebased.kernels import kernel
from rulebased.labels import KINDS, RATE_HZ

# For newborns; multiplied by the population's tempo.
_SHORTEST_EFFORT_S = 0.07
_EFFORT_BREAK_S = 0.03

_KINDS = np.array(KINDS, object)
_TRIGGERED, _BACKUP, _UNASSISTED = map(KINDS.index, ("triggered", "backup", "unassisted"))


def effort_lengths(population: str) -> tuple[int, int]:
    """In samples: the shortest effort, and the longest break within one."""
    per_s = TEMPO[population] * RATE_HZ
    return round(_SHORTEST_EFFORT_S * per_s), round(_EFFORT_BREAK_S * per_s)


class EffortTrack:
    """Efforts are rows of `RunFinder`, with positions in samples from the stretch's start."""

    def __init__(self, population: str) -> None:
        self._finder = RunFinder(*effort_lengths(population))
        # Those that the latest `push` ended, and the one before, which may still have triggered the next cycle.
        self._ended = self._earlier = np.empty((0, len(RUN_COLUMNS)))

    @property
    def open_since(self) -> float:
        """The start of the effort that has not ended yet; infinite if there is none."""
        return min(self._finder.open[:, 0], default=np.inf)

    def push(self, logits: np.ndarray) -> np.ndarray:
        """Take the next effort logits, and return the efforts that they end."""
        if len(self._ended):
            self._earlier = self._ended[-1:].copy()
        self._ended = self._finder.push(logits)
        return self._ended

    def finish(self) -> np.ndarray:
        """The effort that was still open."""
        return self.push(np.zeros(self._finder.longest_break + 1))

    def dated(self, spans: np.ndarray, known_at: np.ndarray, origin: int) -> np.ndarray:
        """`Piece.efforts` for the latest `push`, whose logits covered these spans."""
        efforts = np.empty((len(self._ended), 3), np.int64)
        _date_efforts(self._ended, spans, known_at, self._finder.longest_break, origin, efforts)
        return efforts

    def kinds_and_delays(self, cycles: np.ndarray, triggered: np.ndarray, shift: int) -> tuple[np.ndarray, np.ndarray]:
        """The kinds and the two delays of the latest `push`'s cycles, counted from `shift`."""
        finder = self._finder
        efforts = np.ascontiguousarray(np.concatenate([self._earlier, self._ended, finder.open]))
        kinds, delays = np.empty(len(cycles), np.int64), np.empty((len(cycles), 2))
        lengths = finder.shortest, finder.longest_break
        _kinds_and_delays(cycles, triggered.copy(), efforts, shift, *lengths, kinds, delays)
        return _KINDS[kinds], delays


@kernel
def _date_efforts(
    ended: np.ndarray, spans: np.ndarray, known_at: np.ndarray, longest_break: int, origin: int, efforts: np.ndarray
) -> None:
    """Fill `Piece.efforts`. An effort becomes known with the span in which it can no longer resume."""
    starts, ends, span = ended[:, 0], ended[:, 1], 0
    for k in range(len(ended)):
        while span < len(spans) - 1 and spans[span, END] <= ends[k] + longest_break:
            span += 1
        efforts[k, 0], efforts[k, 1], efforts[k, 2] = starts[k] + origin, ends[k] + origin, known_at[span]


@kernel
def _kinds_and_delays(
    spans: np.ndarray,
    triggered: np.ndarray,
    efforts: np.ndarray,
    shift: int,
    shortest: int,
    longest_break: int,
    kinds: np.ndarray,
    delays: np.ndarray,
) -> None:
    """Each cycle's place in `KINDS`, and its two delays. `shift` turns a position in `spans` into one in `efforts`.

    In seconds: from the onset of an inflation's effort to its start, and from that effort's end to its cycling.
    """
    onsets, ends, trigger_delay_s, cycling_delay_s = efforts[:, 0], efforts[:, 1], delays[:, 0], delays[:, 1]
    own = 0
    for k in range(len(spans)):
        kinds[k] = _UNASSISTED if spans[k, RISE] < 0 else _TRIGGERED if triggered[k] else _BACKUP
        trigger_delay_s[k] = cycling_delay_s[k] = np.nan
        if kinds[k] == _UNASSISTED:
            continue
        rise, drop, end = spans[k, RISE] + shift, spans[k, DROP] + shift, spans[k, END] + shift
        # A relaxing muscle can still trigger. Only what the cycle's own samples decide is used.
        while own < len(efforts) and ends[own] < rise - shortest:
            own += 1
        if own < len(efforts) and onsets[own] < min(drop, end - shortest - longest_break):
            if triggered[k] and onsets[own] <= rise:
                trigger_delay_s[k] = (rise - onsets[own]) / RATE_HZ
            if ends[own] + longest_break < end:
                cycling_delay_s[k] = (drop - ends[own]) / RATE_HZ
