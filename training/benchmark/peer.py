"""Ventiliser (Chong, Morley and Belteki, Pediatr Res 2021) as a method of the benchmark, if it is installed."""

import io
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, replace
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from pvinet import tables
from pvinet.tables import Scored
from rulebased.labels import KEY_POINTS, RATE_HZ
from training.benchmark.cases import Case, evaluate_cases
from training.benchmark.targets import figure_of

NAME = "Ventiliser"
ABSENT = "Ventiliser is not installed, so it was left out. To add it: `pip install --no-deps ventiliser atpbar`."

# Ventiliser gives every breath pressure key points. Only those that rise this far over PEEP are held against it.
_INFLATING_MBAR = 1.0
_CHOICES: dict[str, dict[str, tuple[Any, ...]]] = {
    "neonatal": {"flow_l_per_min": (0.025, 0.05, 0.1, 0.2), "merge_leak": (0.66, 0.9, np.inf), "window": (3, 5)},
    "adult": {"flow_l_per_min": (1, 2, 4, 6, 9), "merge_leak": (0.66, 0.9, np.inf), "window": (3, 6, 10)},
}


def is_installed() -> bool:
    return all(find_spec(module) for module in ("ventiliser", "atpbar"))


@dataclass(frozen=True)
class Ventiliser:
    """Its settings. It is told each patient's PEEP, and its flow threshold is per kg where the weight is known."""

    flow_l_per_min: float = 0.1
    merge_leak: float = 0.66
    window: int = 3  # samples

    def __call__(self, case: Case) -> Scored:
        found = self._breaths(case)
        breaths = pd.DataFrame({f"{name}_s": found[name] / RATE_HZ for name in KEY_POINTS})
        inflated = found["max_pressure"] > float(case.traits["peep_mbar"]) + _INFLATING_MBAR
        breaths.loc[~inflated, [f"{name}_s" for name in KEY_POINTS[8:]]] = np.nan
        breaths["start_s"], breaths["end_s"] = found["breath_start"] / RATE_HZ, found["breath_end"] / RATE_HZ
        edges = breaths.loc[inflated, ["pressure_rise_start_s", "pressure_drop_start_s"]]
        events = edges.set_axis(["start_s", "end_s"], axis=1).assign(label="inflation", confidence=np.nan)
        alarms = tables.to_frame(tables.empty_table(tables.ALARM_COLUMNS))
        summary = {"population": case.population, "duration_s": len(case.flow) / RATE_HZ}
        return Scored(breaths.assign(kind="", artefact=0), events, alarms, summary)

    def describe(self, per_kg: bool) -> str:
        merging = f"merging above {self.merge_leak:.0%} leak" if np.isfinite(self.merge_leak) else "no merging"
        threshold = f"{self.flow_l_per_min:g} L/min{' per kg' * per_kg}"
        return f"flow threshold {threshold}, {merging}, windows of {1000 * self.window // RATE_HZ} ms"

    def _breaths(self, case: Case) -> pd.DataFrame:
        import atpbar
        from ventiliser.PhaseLabeller import PhaseLabeller
        from ventiliser.StateMapper import StateMapper

        atpbar.disable()
        whole = len(case.flow) - len(case.flow) % self.window
        # As its own loader does.
        pressure, flow = (pd.Series(x[:whole]).interpolate().fillna(0).to_numpy() for x in (case.pressure, case.flow))
        mapper, labeller = StateMapper(), PhaseLabeller()
        threshold = self.flow_l_per_min * float(case.traits.get("weight_kg", 1))
        with redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mapper.configure(p_base=case.traits["peep_mbar"], f_thresh=threshold, t_len=(self.window - 0.5) / RATE_HZ)
            labeller.configure(leak_perc_thresh=self.merge_leak)
            # Its `process` does the same, but starts two processes on larger machines.
            mapper.process_pressures(pressure)
            mapper.process_flows(flow)
            labeller.process(mapper.p_labels, mapper.f_labels, pressure, flow)
        columns = ["breath_start", "breath_end", "max_pressure", *KEY_POINTS]
        return labeller.get_breaths_raw().reindex(columns=columns).astype(float)


def tuned(cases: Sequence[Case]) -> Ventiliser:
    """The settings with the best F1 for breath starts on these cases, found one setting at a time."""

    @cache
    def f1(settings: Ventiliser) -> float:
        return float(np.nan_to_num(figure_of(evaluate_cases(cases, map(settings, cases)), "breath")))

    best = Ventiliser()
    for name, values in _CHOICES[cases[0].population].items():
        best = max((replace(best, **{name: value}) for value in values), key=f1)
    return best
