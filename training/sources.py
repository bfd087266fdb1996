"""Training data: from the sources of a config to stores of frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pvinet.annotated_set import Entry, read_manifest
from pvinet.errors import PvinetError
from pvinet.options import ScoreOptions
from pvinet.pipeline.cnn import heads
from rulebased.labels import POPULATIONS
from training import simulator, targets
from training.annotated import Encoder, count_labels, of_patients, with_labels, with_own_classes
from training.config import Simulated, TrainConfig
from training.simulator.writing import LABELS
from training.splits import set_aside
from training.store import Store, cached_store

# A patient's own leak wanders, so above this it may or may not pass the 50% of `large_leak`.
_DOUBTFUL_LEAK = 0.4
# Without these heads a model finds no cycles, or takes them all for unassisted.
_ESSENTIAL = ("breath", "inflation", *targets.PHASE_POINTS, *targets.PRESSURE_POINTS)


@dataclass(frozen=True)
class Source:
    """Frames from one source, split by patient, and the weight with which batches draw on them."""

    training: Store
    validation: Store | None
    weight: float


@dataclass(frozen=True)
class Syllabus:
    """What the sources of a config can teach.

    Attributes:
        sets: The labelled recordings of each annotated source.
        borrowed: Classes that no source labels and no model works without. The rules label them.
        untaught: Other heads that no source labels. They stay silent.
    """

    sets: list[list[Entry]]
    cycle_heads: tuple[str, ...]
    populations: list[str]
    borrowed: tuple[str, ...]
    untaught: tuple[str, ...]


def read_syllabus(config: TrainConfig) -> Syllabus:
    """Read and check the cohorts and annotated sets, but no recording yet."""
    sets = [with_labels(read_manifest(part.manifest)) for part in config.annotated]
    entries = [entry for own in sets for entry in own]
    cycle_heads = with_own_classes(heads.CYCLE_HEADS, entries)
    present = {simulator.load_cohort(part.cohort).population for part in config.simulated}
    present |= {entry.population for entry in entries}
    labelled = {*(LABELS if config.simulated else ()), *(label for entry in entries for label in entry.labels)}
    return Syllabus(
        sets,
        cycle_heads,
        [population for population in POPULATIONS if population in present],
        tuple(label for label in _ESSENTIAL if label not in labelled),
        tuple(label for label in ("effort", *heads.SPAN_HEADS, *cycle_heads) if label not in labelled),
    )


def build_sources(config: TrainConfig, syllabus: Syllabus, cache: Path) -> list[Source]:
    """Encode every source of a config, or find it in the cache."""
    sources = simulated_sources(config.simulated, config.seed, cache, syllabus.cycle_heads)
    # A patient who is set aside in one set must not be trained on in another.
    aside = {
        patient
        for part, entries in zip(config.annotated, syllabus.sets, strict=True)
        for patient in set_aside(count_labels(entries), part.validation_share, config.seed)[1]
    }
    for part, entries in zip(config.annotated, syllabus.sets, strict=True):
        training = [entry for entry in entries if entry.patient not in aside]
        validation = of_patients(entries, aside) if part.validation_share else []
        if not training:
            raise PvinetError(f"Every patient of {part.manifest} is set aside for validation. Lower validation_share.")
        encoder = Encoder(syllabus.cycle_heads, part.reading, ScoreOptions("rules"), syllabus.borrowed)
        stores = encoder.store(training, cache), encoder.store(validation, cache) if validation else None
        sources.append(Source(*stores, part.weight))
    return sources


def simulated_sources(parts: list[Simulated], seed: int, cache: Path, cycle_heads: tuple[str, ...]) -> list[Source]:
    sources = []
    for index, part in enumerate(parts):
        # Three numbers seed a patient here; `simulate` and the benchmark use two, so they never meet these patients.
        training = _simulated_store(part, (seed + 1, 2 * index + 1), part.patients, cache, cycle_heads)
        validation = None
        if part.validation_patients:
            validation = _simulated_store(part, (seed + 1, 2 * index + 2), part.validation_patients, cache, cycle_heads)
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
