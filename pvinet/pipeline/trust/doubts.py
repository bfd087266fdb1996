"""Signs in a detector's own findings that its index may be wrong. The benchmark's `trust` part chose them."""

from collections.abc import Iterator, Mapping

import numpy as np

from pvinet.pipeline.trust.verdict import DOUBTFUL, UNSUPPORTED, Reason
from pvinet.tables import Table
from rulebased.labels import INTERACTIONS

# Below this a percentage is mostly chance.
_FEW_INFLATIONS = 15
_UNREAD_SHARE = 0.4
# An inflation is a close call when its likeliest interaction has a probability between these.
_CLOSE = (0.1, 0.9)
# The rules' probabilities are only margins to their thresholds, and are close more often.
CLOSE_SHARE = {"cnn": 0.42, "rules": 0.85}

_CHECK = "Label a random sample of breaths with `pvinet open`, and use the checked index."


def marked_inflations(breaths: Table, inflations: np.ndarray) -> dict[str, np.ndarray]:
    """Which rows show each sign. `doubts` takes their counts."""
    likeliest = np.max([breaths[f"p_{label}"] for label in INTERACTIONS], axis=0)
    return {"close_calls": inflations & (likeliest > _CLOSE[0]) & (likeliest < _CLOSE[1])}


def doubts(counts: Mapping[str, int], detector: str) -> Iterator[Reason]:
    """`counts` holds `scored_inflations` and the signs of `marked_inflations`."""
    inflations = counts["scored_inflations"]
    if inflations < _FEW_INFLATIONS:
        return
    if (share := counts["close_calls"] / inflations) > CLOSE_SHARE[detector]:
        seen = f"For {share:.0%} of inflations it is a close call whether they had an interaction."
        yield Reason("close_calls", DOUBTFUL, f"{seen} {_CHECK}")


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
        seen = f"{min(artefact / signal, 1):.0%} of the signal is artefact, and the rest may not be typical."
        yield Reason("artefact", DOUBTFUL, f"{seen} Look at the waveforms, and score a quieter period.")
