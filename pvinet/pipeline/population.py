"""Telling newborns from adults by the size of their breaths."""

from collections.abc import Iterator

import numpy as np

from pvinet.options import ScoreOptions
from pvinet.pipeline.gaps import Part
from pvinet.recording import Recording
from rulebased.kernels import kernel
from rulebased.labels import RATE_HZ
from rulebased.records import Record, record

HEAVIEST_INFANT_KG = 10.0
# How long the first samples wait for breaths that tell newborn from adult.
_LONGEST_WAIT = 20 * RATE_HZ

# An infant's breath stays under the first volume, even a sigh at 10 kg under the second.
_INFANT_ML = 70.0
_ADULT_ML = 130.0
# Flow that stays outward for longer than this is suction or a faulty sensor.
_LONGEST_EXPIRATION = 4 * RATE_HZ
# Small breaths alone could be an adult's heartbeat or failed efforts, so they count only after an inflation.
_SMALLEST_ML = 0.7
_INFLATING_MBAR = 2.5
_INFANT_BREATHS = 3
_MOVING_L_PER_MIN = 0.1

_ML_PER_SAMPLE = 1000 / 60 / RATE_HZ
_UNDECIDED, _NEONATAL, _ADULT = 0.0, 1.0, 2.0


class PopulationGate:
    """Holds a stream's first parts until the population is known, and lets each out with the one to score it as.

    If the first seconds hold no breaths, parts go out on a guess, and the population changes once if that was wrong.
    """

    def __init__(self, options: ScoreOptions) -> None:
        self.population: str | None = None
        if options.population != "auto":
            self.population = options.population
        elif options.weight_kg is not None:
            self.population = "neonatal" if options.weight_kg <= HEAVIEST_INFANT_KG else "adult"
        self._probe = None if self.population else PopulationProbe()
        self._held: list[Part] = []
        self._waited = 0

    def push(self, part: Part) -> Iterator[tuple[str, Part]]:
        """The parts that need wait no longer. One may be empty, to say that the population has changed."""
        while (probe := self._probe) and len(part):
            head, part = part.split(len(part) if self.population else _LONGEST_WAIT - self._waited)
            head, after_verdict = head.split(len(head) if head.signals is None else probe.push(*head.signals))
            if self.population:
                yield self.population, head
            else:
                self._held.append(head)
                self._waited += len(head)
            if probe.verdict:
                self._probe = None
                yield from self._settle(probe.verdict)
                yield probe.verdict, after_verdict
            elif not self.population and self._waited == _LONGEST_WAIT:
                yield from self._settle(probe.guess)
        if self.population:
            yield self.population, part

    def finish(self) -> Iterator[tuple[str, Part]]:
        """What is still held, on the best guess."""
        if self._probe and not self.population:
            yield from self._settle(self._probe.guess)

    def _settle(self, population: str) -> Iterator[tuple[str, Part]]:
        self.population = population
        held, self._held = self._held, []
        for part in held:
            yield population, part


class PopulationProbe:
    """Watches a stream until its breaths settle the question."""

    def __init__(self) -> None:
        self._state = record("verdict small_breaths inward outward length highest largest")

    @property
    def verdict(self) -> str | None:
        """The population, once it is clear."""
        return {_NEONATAL: "neonatal", _ADULT: "adult"}.get(self._state["verdict"][0])

    @property
    def guess(self) -> str:
        """The verdict, or else the best guess from what there has been."""
        return self.verdict or ("adult" if self._state["largest"][0] > _INFANT_ML else "neonatal")

    def push(self, pressure: np.ndarray, flow: np.ndarray) -> int:
        """Take in samples until the verdict. Returns how many that took: all of them, if there is still none."""
        # A verdict usually comes within seconds, which should not set off compilation of the kernel.
        for at in range(0, len(flow), 10 * RATE_HZ):
            used = _watch(flow[at : at + 10 * RATE_HZ], pressure[at : at + 10 * RATE_HZ], self._state)
            if self.verdict:
                return at + used
        return len(flow)


@kernel
def _watch(flow: np.ndarray, pressure: np.ndarray, states: np.ndarray) -> int:
    state: Record = states[0]
    verdict, small_breaths, largest = state["verdict"], state["small_breaths"], state["largest"]
    inward, outward, length, highest = state["inward"], state["outward"], state["length"], state["highest"]
    used = 0
    while used < len(flow) and verdict == _UNDECIDED:
        f, p = flow[used], pressure[used]
        used += 1
        if f < -_MOVING_L_PER_MIN:
            outward, length = outward - f * _ML_PER_SAMPLE, length + 1
            if length < _LONGEST_EXPIRATION:
                largest = max(largest, min(inward, outward))
            verdict = _ADULT if largest > _ADULT_ML else verdict
        elif length > 0:
            if outward > _SMALLEST_ML:
                small = max(inward, outward, largest) < _INFANT_ML
                small_breaths = small_breaths + (highest - p > _INFLATING_MBAR) if small else 0.0
                verdict = _NEONATAL if small_breaths >= _INFANT_BREATHS else verdict
                # Flow that turns back for a moment has not used up what an adult breathed in.
                inward, highest = max(inward - outward, 0.0) if outward < 0.1 * inward else 0.0, p
            outward = length = 0.0
        elif f > _MOVING_L_PER_MIN:
            inward, highest = inward + f * _ML_PER_SAMPLE, max(highest, p)
    state["verdict"], state["small_breaths"], state["largest"] = verdict, small_breaths, largest
    state["inward"], state["outward"], state["length"], state["highest"] = inward, outward, length, highest
    return used


def guess_population(recording: Recording) -> str:
    """The population that `--population auto` finds."""
    probe = PopulationProbe()
    for chunk in recording.chunks():
        probe.push(chunk.pressure, chunk.flow)
        if probe.verdict:
            break
    return probe.guess
