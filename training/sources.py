"""Training data: from the sources of a config to stores of frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pvinet import heads
from training import simulator, targets
from training.config import Simulated, TrainConfig
from training.simulator.writing import LABELS
from training.store import Store, cached_store

# A patient's own leak wanders, so above this it may or may not pass the 50% of `large_leak`.
_DOUBTFUL_LEAK = 0.4


@dataclass(frozen=True)
class Source:
    """Frames from one source, split by patient, and the weight with which batches draw on them."""

    training: Store
    validation: Store | None
    weight: float


def build_sources(config: TrainConfig, cache: Path, cycle_heads: tuple[str, ...] = heads.CYCLE_HEADS) -> list[Source]:
    """Encode every source of a config, or find it in the cache."""
    sources = []
    for index, part in enumerate(config.simulated):
        # Three numbers seed a patient here; `simulate` and the benchmark use two, so they never meet these patients.
        training = _simulated_store(part, (config.seed + 1, 2 * index + 1), part.patients, cache, cycle_heads)
        validation = None
        if part.validation_patients:
            seed = (config.seed + 1, 2 * index + 2)
            validation = _simulated_store(part, seed, part.validation_patients, cache, cycle_heads)
        sources.append(Source(training, validation, part.weight))
    return sources


def _simulated_store(
    part: Simulated, seed: tuple[int, int], patients: int, cache: Path, cycle_heads: tuple[str, ...]
) -> Store:
    cohort = simulator.load_cohort(part.cohort).with_parameters(part.parameters)

    def recordings() -> Iterator[np.ndarray]:
        for patient in range(1, patients + 1):
            s = simulator.simulate((*seed, patient), part.seconds, cohort)
            labelled = set(LABELS) - ({"large_leak"} if s.patient["leak"] > _DOUBTFUL_LEAK else set())
            yield targets.encode(
                s.pressure, s.flow, cohort.population, s.spans, labelled, cycle_heads, s.muscle_pressure
            )

    code = [*sorted(Path(simulator.__file__).parent.glob("*.py")), Path(targets.__file__)]
    key = repr((cohort, seed, patients, part.seconds, cycle_heads, [path.read_bytes() for path in code]))
    return cached_store(cache, key, targets.frame_type(len(cycle_heads)), recordings)
