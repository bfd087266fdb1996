"""One simulated recording with its truth."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvinet.errors import PvinetError
from pvinet.io.annotations import Spans, spans_to_table
from rulebased.intervals import runs
from rulebased.labels import EXCLUSIONS, INTERACTIONS, KEY_POINTS, KINDS, RATE_HZ
from rulebased.thresholds import THRESHOLDS
from training.simulator import loop
from training.simulator.course import quiet_course
from training.simulator.cycles import END, INFLATION_END, INFLATION_START, START, true_cycles, true_key_points
from training.simulator.episodes import Episode, plan_episodes
from training.simulator.interactions import true_interactions
from training.simulator.patient import ZERO_PARAMETER, Cohort, Patient, draw_patient, load_cohort
from training.simulator.sensors import measure

# Simulated and thrown away, so that the volume guarantee has settled when a recording starts.
_WARM_UP_S = 8

_VISIBLE_HEARTBEAT = 0.5
_VISIBLE_LEAK = 0.15

# Breathing cannot be read from the waveform under these, so they are also artefact, or gap.
_UNREADABLE = {
    "disconnection": "artefact",
    "obstruction": "artefact",
    "flow_sensor_fault": "artefact",
    "signal_lost": "gap",
}


@dataclass(frozen=True)
class Simulation:
    """Signals as a ventilator would log them (100 Hz, mbar, L/min, NaN where samples are lost), and the truth."""

    patient: Patient
    pressure: np.ndarray
    flow: np.ndarray
    physics: loop.Physics
    episodes: list[Episode]

    @property
    def muscle_pressure(self) -> np.ndarray:
        """Inspiratory muscle pressure in mbar, positive during an effort."""
        return self.physics.muscle_pressure

    @cached_property
    def spans(self) -> Spans:
        """Every true label as rows of (start, end) samples. Key points have no length."""
        x, peep, limits = self.physics, self.patient["peep_mbar"], THRESHOLDS[self.patient["population"]]
        cycles, efforts = self._cycles, runs(x.effort > 0)
        assisted = cycles[:, INFLATION_START] >= 0
        triggered = assisted & (x.inflation[cycles[:, INFLATION_START]] == loop.TRIGGERED)
        spans = {
            "breath": cycles[:, [START, END]],
            "unassisted_breath": cycles[~assisted][:, [START, END]],
            "inflation": cycles[assisted][:, [INFLATION_START, INFLATION_END]],
            "triggered": cycles[triggered][:, [INFLATION_START, INFLATION_END]],
            "effort": efforts,
        }
        for name, at in zip(KEY_POINTS, true_key_points(x, cycles, peep, limits).T, strict=True):
            spans[name] = np.repeat(at[at >= 0, None], 2, axis=1)
        evidence = true_interactions(x, cycles, efforts, self._disturbed(), peep, limits)
        for episode in self.episodes:
            if _UNREADABLE.get(episode.label, episode.label) in EXCLUSIONS:
                evidence[(cycles[:, END] > episode.start) & (cycles[:, START] < episode.end)] = 0
            for label in {episode.label, _UNREADABLE.get(episode.label, episode.label)}:
                spans[label] = np.vstack([spans.get(label, np.empty((0, 2), int)), [episode.start, episode.end]])
        for index, name in enumerate(INTERACTIONS):
            spans[name] = evidence[evidence[:, index, 1] > evidence[:, index, 0], index]
        return spans

    @property
    def events(self) -> pd.DataFrame:
        """The truth as an annotation table: `start_s`, `end_s`, `label`."""
        return spans_to_table(self.spans)

    @property
    def breaths(self) -> pd.DataFrame:
        """The truth per cycle: `start_s`, `end_s`, `kind`, key points, lung `tidal_ml` and a 0/1 per interaction."""
        starts, ends = self.spans["breath"].T
        inflow_ml = np.concatenate([[0], np.cumsum(np.maximum(self.physics.lung_flow, 0))]) * 1000 / 60 / RATE_HZ

        def cycle_of(label: str) -> np.ndarray:
            return np.searchsorted(starts, self.spans[label][:, 0], side="right") - 1

        assisted = self._cycles[:, INFLATION_START] >= 0
        kind = np.where(assisted, 1, 2)
        kind[cycle_of("triggered")] = 0
        table = {"start_s": starts / RATE_HZ, "end_s": ends / RATE_HZ, "kind": np.array(KINDS)[kind]}
        for name in KEY_POINTS:
            table[f"{name}_s"] = np.full(len(starts), np.nan)
            has_point = assisted if name in KEY_POINTS[8:] else slice(None)
            table[f"{name}_s"][has_point] = self.spans[name][:, 0] / RATE_HZ
        table["tidal_ml"] = inflow_ml[ends] - inflow_ml[starts]
        for name in INTERACTIONS:
            table[name] = np.isin(np.arange(len(starts)), cycle_of(name)).astype(int)
        return pd.DataFrame(table)

    def _disturbed(self) -> np.ndarray:
        """Where the flow shows something other than breathing that could trigger the ventilator."""
        patient = self.patient
        visible = patient["heartbeat_flow"] > _VISIBLE_HEARTBEAT or patient["leak"] > _VISIBLE_LEAK
        disturbed = np.full(len(self.flow), visible or patient["rattle"] > 0)
        for episode in self.episodes:
            disturbed[episode.start : episode.end] |= episode.label in ("circuit_water", "large_leak")
        return disturbed

    @cached_property
    def _cycles(self) -> np.ndarray:
        x, limits = self.physics, THRESHOLDS[self.patient["population"]]
        cycles = true_cycles(x, runs(x.inflation > 0), runs(x.effort > 0), self.patient["tidal_ml"], limits)
        for episode in self.episodes:
            if episode.label == "hfov":
                cycles = cycles[(cycles[:, START] < episode.start) | (cycles[:, START] >= episode.end)]
        return cycles


_bundled_cohort = lru_cache(load_cohort)


def simulate(
    seed: int | tuple[int, ...], duration_s: float, cohort: Cohort | str | Path = "neonatal", **parameters: Any
) -> Simulation:
    """Simulate one patient. The same arguments give the same recording.

    `cohort` is a name in `configs/simulate/`, a YAML file or a `Cohort`. Keyword arguments replace its distributions.

    >>> infant = simulate(1, 30, weight_kg=0.8, mode="SIPPV", effort=0, heartbeat_flow=0, artefacts_per_hour=0)
    >>> set(infant.breaths.kind)
    {'backup'}
    """
    if not isinstance(cohort, Cohort):
        cohort = load_cohort(cohort) if Path(cohort).is_file() else _bundled_cohort(cohort)
    rng = np.random.default_rng(seed)
    patient = draw_patient(cohort.with_parameters(parameters), rng)
    first = round(_WARM_UP_S * patient["tempo"] * RATE_HZ)
    length = round(duration_s * RATE_HZ)
    course = quiet_course(patient, first + length, rng)
    episodes = plan_episodes(course, patient, first, rng)
    try:
        physics = loop.run(patient, course, rng)
    except ZeroDivisionError as error:
        raise PvinetError(ZERO_PARAMETER) from error
    if not np.isfinite(physics.pressure).all():
        raise PvinetError("The simulation became unstable. Move the cohort's parameters closer to the bundled ones.")
    pressure, flow = measure(physics, course, episodes, patient, rng)
    # Start between breaths: the truth of a cycle cut in two would rest on what the recording does not show.
    busy = (physics.inflation > 0) | (physics.effort > 0) | (physics.lung_flow > 0)
    first -= int(np.argmin(busy[first::-1]))
    kept = slice(first, first + length)
    return Simulation(
        patient,
        pressure[kept],
        flow[kept],
        loop.Physics(*(array[kept] for array in physics)),
        [
            Episode(e.start - first, min(e.end - first, length), e.cause, e.label)
            for e in episodes
            if e.start < kept.stop
        ],
    )
