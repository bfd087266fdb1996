"""Drawing cycles at random, for a labeller to check the model on."""

import numpy as np
import pandas as pd

from pvinet.errors import PvinetError
from pvinet.evaluation.matching import holders, merge, subtract
from pvinet.tables import Scored
from rulebased.labels import EXCLUDED, RATE_HZ

SAMPLE_SIZE = 200
# Nobody can find a breath here. The model's `artefact` is not among them, as it may be wrong about that.
_NO_BREATHS = ("gap", "hfov", EXCLUDED)


def draw_sample(result: Scored, breaths: int = SAMPLE_SIZE, seed: int = 0) -> pd.DataFrame:
    """`start_s` and `end_s` of cycles drawn at random, in the order in which to label them.

    Any first rows are a random sample too, and a larger sample begins with the smaller. Artefact, and time in which the
    model found no cycle, are drawn like the rest, so that the sample can show the model to be wrong there.

    >>> import pvinet
    >>> result = pvinet.score(pvinet.example_path())
    >>> draw_sample(result, 20).equals(draw_sample(result, 50).head(20))
    True
    """
    if breaths < 1:
        raise PvinetError(f"Cannot draw {breaths} breaths. Ask for about {SAMPLE_SIZE}.")
    period = result.summary.get("period", {"start_s": 0, "end_s": result.summary["duration_s"]})
    left_out = result.events.loc[result.events["label"].isin(_NO_BREATHS), ["start_s", "end_s"]].to_numpy(float)
    edges = (result.breaths[edge].to_numpy(float) for edge in ("start_s", "end_s"))
    order = sample_order(*edges, period=(period["start_s"], period["end_s"]), left_out=left_out, seed=seed)
    return pd.DataFrame(order[:breaths], columns=["start_s", "end_s"])


def sample_order(
    start_s: np.ndarray, end_s: np.ndarray, *, period: tuple[float, float], left_out: np.ndarray, seed: int = 0
) -> np.ndarray:
    """All cycles, and the time between them in pieces of a usual cycle's length, as shuffled rows of (start, end)."""
    cycles, left_out = np.column_stack([start_s, end_s]), np.reshape(left_out, (-1, 2))
    usual_s = float(np.median(end_s - start_s)) if len(cycles) else 1.0
    pieces = [cycles]
    for first_s, last_s in subtract(np.array([period], float), merge(np.concatenate([cycles, left_out]))):
        # What is shorter than a usual cycle is the rest of one that an edge has cut.
        edges = np.linspace(first_s, last_s, int((last_s - first_s) / usual_s) + 1).round(2)
        pieces.append(np.column_stack([edges[:-1], edges[1:]]))
    spans = np.concatenate(pieces)
    free = subtract(np.array([period], float), merge(left_out))
    spans = spans[holders(spans.mean(axis=1), free) >= 0]
    return spans[np.argsort(_lots(spans[:, 0], seed), kind="stable")]


def _lots(start_s: np.ndarray, seed: int) -> np.ndarray:
    """A random number that depends on a cycle's start alone (SplitMix64), so an exclusion reorders no other cycle."""
    lots = np.rint(start_s * RATE_HZ).astype(np.uint64) + np.random.SeedSequence(abs(seed)).generate_state(1, np.uint64)
    lots *= np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        lots = (lots ^ (lots >> np.uint64(shift))) * np.uint64(factor)
    return lots
