"""Cohorts, which are distributions of parameters, and the patients drawn from them."""

import difflib
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pvinet.errors import PvinetError
from pvinet.options import check_choice, check_range
from pvinet.resources import read_config
from rulebased.cycles import TEMPO
from rulebased.labels import POPULATIONS
from rulebased.tube import tube_coefficients, tube_length_cm, usual_tube_mm

# The loop knows each choice by its position here.
CHOICES = {
    "lung": ("single", "viscoelastic", "two_compartment", "recruiting"),
    "effort_shape": ("sine", "ramp", "exponential"),
    "mode": ("CMV", "SIPPV", "SIMV", "SIMV-PS", "PSV", "VC", "PAV", "CPAP"),
    "ventilator": ("impedance", "servo", "blower"),
    "edge": ("linear", "smooth", "exponential"),
}

ML_PER_S = 1000 / 60  # in one L/min
USUAL_TRIGGER_L_PER_MIN = {"neonatal": 0.2, "adult": 3.0}

ZERO_PARAMETER = "A volume, compliance, rate or time in the cohort is 0. Make it positive."

# A dictionary, because its keys are those of the YAML file: `configs/simulate/neonatal.yaml` explains each.
Patient = dict[str, Any]


@dataclass(frozen=True)
class Cohort:
    """A population and a distribution for every parameter."""

    population: str
    parameters: Mapping[str, Any]

    def with_parameters(self, changes: Mapping[str, Any]) -> "Cohort":
        """The same cohort with some distributions replaced."""
        for name in changes.keys() - self.parameters.keys():
            close = difflib.get_close_matches(str(name), self.parameters, n=3, cutoff=0.4)
            raise PvinetError(f"The simulator has no parameter '{name}'. Did you mean: {', '.join(close) or 'none'}?")
        return Cohort(self.population, {**self.parameters, **changes})


def load_cohort(name_or_path: str | Path, _within: tuple[str, ...] = ()) -> Cohort:
    """Read a bundled cohort by name, or a YAML file. One that `extends` nothing changes its population's cohort.

    In `rare+living`, the parameters that the second file sets are laid over the first cohort.
    """
    under, plus, over = str(name_or_path).rpartition("+")
    if plus and not Path(name_or_path).is_file():
        base = load_cohort(under, _within)
        if load_cohort(over, _within).population != base.population:
            raise PvinetError(f"'{over}' is for another population than '{under}'. Join cohorts of one population.")
        return base.with_parameters(read_config("simulate", over).get("parameters") or {})
    if str(name_or_path) in _within:
        raise PvinetError(f"The cohort {name_or_path} extends itself. Let it extend 'neonatal' or 'adult'.")
    config = read_config("simulate", name_or_path)
    for key in config:
        check_choice(f"key in {name_or_path}:", key, ("extends", "population", "parameters"))
    parameters = config.get("parameters") or {}
    if name_or_path == "neonatal":
        return Cohort("neonatal", parameters)
    check_choice("population", config.get("population", "neonatal"), POPULATIONS)
    base = load_cohort(config.get("extends", config.get("population", "neonatal")), (*_within, str(name_or_path)))
    return Cohort(config.get("population", base.population), base.with_parameters(parameters).parameters)


def draw_patient(cohort: Cohort, rng: np.random.Generator) -> Patient:
    """Draw every parameter, and work out the physical constants that follow from them."""
    # A fixed budget of random numbers per parameter: pinning one parameter leaves the others as they were.
    chances = rng.random((len(cohort.parameters), 6)).tolist()
    patient: Patient = {"population": cohort.population}
    for (name, distribution), chance in zip(cohort.parameters.items(), chances, strict=True):
        try:
            value = _draw(distribution, chance)
            patient[name] = value if name in CHOICES or name in ("faults", "artefacts") else float(value)
        except (TypeError, ValueError, KeyError, IndexError, AttributeError) as error:
            raise PvinetError(
                f"Cannot draw '{name}' from {distribution!r}. Write a number, [low, high], {{log: [low, high]}}, "
                "{choice: {value: weight}} or {share: 0.2, then: ..., else: ...}."
            ) from error
    for name, valid in CHOICES.items():
        check_choice(name, patient[name], valid)
    check_range("weight", patient["weight_kg"], 0.2, 350, "kg")
    check_range("leak", patient["leak"], 0, 0.95, "shares of the inspired volume")
    try:
        return patient | _constants(patient)
    except ZeroDivisionError as error:
        raise PvinetError(ZERO_PARAMETER) from error


def _draw(distribution: Any, chances: list[float]) -> Any:
    chance = chances[0]
    if isinstance(distribution, list | tuple):
        low, high = distribution
        return low + chance * (high - low)
    if not isinstance(distribution, dict):
        return distribution
    if "log" in distribution:
        return math.exp(_draw([math.log(bound) for bound in distribution["log"]], chances))
    if "choice" in distribution:
        edges = np.cumsum(list(distribution["choice"].values()))
        return list(distribution["choice"])[int(np.searchsorted(edges, chance * edges[-1], side="right"))]
    return _draw(distribution["then"] if chance < distribution["share"] else distribution.get("else", 0), chances[1:])


def _constants(patient: Patient) -> dict[str, float]:
    """Physical constants in the loop's units: mbar, mL and seconds."""
    weight = patient["weight_kg"]
    tidal = patient["tidal_ml_per_kg"] * weight
    compliance = patient["compliance_ml_per_mbar_kg"] * weight
    recoil = tidal / compliance
    typical_flow = (2.2 if weight < 10 else 1.8) * tidal / patient["inspiratory_s"]
    tube_mm = patient["tube_mm"] or usual_tube_mm(weight)
    tube_linear, tube_curved = (
        patient["tube_factor"] * coefficient for coefficient in tube_coefficients(tube_mm, tube_length_cm(tube_mm))
    )
    airway = patient["airway_time_constant_s"] / compliance
    resistance = airway + tube_linear + tube_curved * math.sqrt(typical_flow / 2)
    filled = 1 - math.exp(-patient["inspiratory_s"] / (resistance * compliance))
    passive_need = min(recoil / filled, 30)
    need = max(passive_need - 0.5 * patient["effort"] * recoil, patient["min_inflating_mbar"])
    # Weaning modes run at lower set rates, and no setting leaves less time to breathe out than in.
    set_period = max(60 / patient["set_rate_per_min"], 2 * patient["inspiratory_s"])
    set_period *= {"SIMV": 1.25, "SIMV-PS": 1.5, "PSV": 1.2 if weight < 10 else 4, "PAV": 4}.get(patient["mode"], 1)
    heartbeat_l_per_min = patient["heartbeat_flow"] * USUAL_TRIGGER_L_PER_MIN[patient["population"]]
    return {
        "trigger_l_per_min": max(patient["trigger_l_per_min"], patient["trigger_margin"] * heartbeat_l_per_min),
        "tempo": TEMPO[patient["population"]],
        "tidal_ml": tidal,
        "compliance_ml_per_mbar": compliance,
        "recoil_mbar": recoil,
        "typical_flow_ml_per_s": typical_flow,
        "airway_mbar_s_per_ml": airway,
        "resistance_mbar_s_per_ml": resistance,
        "tube_mm": tube_mm,
        "tube_linear": tube_linear,
        "tube_curved": tube_curved,
        "sensor_quadratic": patient["sensor_drop_mbar"] / typical_flow**2,
        "circuit_mbar_s_per_ml": patient["circuit_drop_mbar"] / typical_flow,
        "inflating_mbar": patient["inflating_mbar"] or need,
        "max_inflating_mbar": max(passive_need, patient["inflating_mbar"]) + patient["pmax_margin_mbar"],
        "set_period_s": set_period,
        # A rhythm locks on to the ventilator's only when it is the slower of the two.
        "breath_rate_per_min": min(patient["breath_rate_per_min"], 55 / set_period if patient["entrainment"] else 200),
    }


def as_record(patient: Patient) -> np.void:
    """The patient's numbers as one record, which compiled code reads by attribute."""
    numbers = {name: value for name, value in patient.items() if not isinstance(value, str)}
    numbers |= {name: valid.index(patient[name]) for name, valid in CHOICES.items()}
    names = tuple(sorted(numbers))
    return np.array([tuple(numbers[name] for name in names)], dtype=float_record(*names))[0]


@functools.cache
def float_record(*names: str) -> np.dtype:
    """A record type of float64 fields."""
    return np.dtype([(name, np.float64) for name in names], align=True)
