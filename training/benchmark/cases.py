"""A recording with its truth, in memory, so that every method of the benchmark gets the very same samples."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pvinet.annotated_set import KIND_LABELS, ONSET_LABELS, REVIEWED, Entry
from pvinet.evaluation import Evaluation, compare
from pvinet.io import read
from pvinet.io.annotations import intervals_to_table
from pvinet.options import ScoreOptions
from pvinet.pipeline.offline import score_in_memory
from pvinet.recording import Recording
from pvinet.tables import Scored
from rulebased.labels import INTERACTIONS, KEY_POINTS, RATE_HZ
from training.simulator import simulate

SIMULATED_LABELS = (*ONSET_LABELS, *KIND_LABELS, *INTERACTIONS, *KEY_POINTS)
CNN, RULES = "CNN", "Rules"


@dataclass(frozen=True, eq=False)
class Case:
    """`labels` are exhaustive in `truth`. `traits` are what is known of the patient, which pvinet is never told."""

    patient: str
    population: str
    pressure: np.ndarray
    flow: np.ndarray
    truth: pd.DataFrame
    labels: tuple[str, ...]
    traits: dict[str, float | str] = field(default_factory=dict)

    def first(self, duration_s: float) -> "Case":
        """The start of the case. The second before the cut is not scored."""
        length = round(duration_s * RATE_HZ)
        reviewed = intervals_to_table({REVIEWED: np.array([[0, duration_s - 1]])})
        truth = pd.concat([self.truth[self.truth["start_s"] < duration_s], reviewed])
        return replace(self, pressure=self.pressure[:length], flow=self.flow[:length], truth=truth)


Method = Callable[[Case], Scored]


def detector(name: str, model: str | None = None) -> Method:
    """pvinet's `CNN` or `RULES`, told the population and nothing else."""

    def score(case: Case) -> Scored:
        options = ScoreOptions(name.lower(), model if name == CNN else None, case.population)
        return replace(score_in_memory(Recording.from_arrays(case.pressure, case.flow), options), recording=None)

    return score


def evaluate_cases(cases: Iterable[Case], results: Iterable[Scored]) -> Evaluation:
    pairs = zip(cases, results, strict=True)
    return Evaluation((case.patient, compare(case.truth, result, case.labels)) for case, result in pairs)


def simulated_cases(cohort: str, seed: int, patients: int, duration_s: float = 60) -> list[Case]:
    """Patients of a cohort. No training patient has a seed of two numbers, as these do."""
    return [_simulated_case(cohort, (seed, index), duration_s) for index in range(patients)]


def real_case(entry: Entry) -> Case:
    recording, truth = read(entry.recording), entry.read_annotations()
    starts = np.rint(truth.loc[truth["label"] == "breath", "start_s"].to_numpy() * RATE_HZ).astype(int)
    before = recording.pressure[(starts - RATE_HZ // 5).clip(0, len(recording.flow) - 1)]
    traits: dict[str, float | str] = {"peep_mbar": float(np.nanmedian(before))} if len(starts) else {}
    return Case(entry.patient, entry.population, recording.pressure, recording.flow, truth, entry.labels, traits)


def _simulated_case(cohort: str, seed: tuple[int, int], duration_s: float) -> Case:
    simulation = simulate(seed, duration_s, cohort)
    patient, truth = simulation.patient, simulation.events
    # The end cuts the last cycle short, and the truth then has key points for phases that never came.
    last_s = truth.loc[truth["label"] == "breath", "start_s"].max()
    truth = truth[~(truth["label"].isin(KEY_POINTS) & (truth["start_s"] >= last_s))]
    peaks = [simulation.physics.pressure[start : end + 1].max() for start, end in simulation.spans["inflation"]]
    traits = {name: patient[name] for name in ("weight_kg", "leak", "mode", "peep_mbar")}
    traits["inflating_mbar"] = np.median(peaks) - patient["peep_mbar"] if peaks else np.nan
    name = f"{cohort} {seed}"
    return Case(name, patient["population"], simulation.pressure, simulation.flow, truth, SIMULATED_LABELS, traits)
