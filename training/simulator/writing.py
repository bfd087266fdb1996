"""Simulations on disk, as an annotated set."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

from pvinet.errors import PvinetError
from pvinet.io.writing.files import replacing, write_text
from rulebased.labels import CONDITIONS, EXCLUSIONS, INTERACTIONS, KEY_POINTS, RATE_HZ
from training.simulator.patient import Cohort
from training.simulator.simulation import Simulation, simulate

# The classes of which a simulation knows every instance.
LABELS = (
    *("breath", "unassisted_breath", "inflation", "triggered", "effort"),
    *INTERACTIONS,
    *KEY_POINTS,
    *EXCLUSIONS,
    *CONDITIONS,
)
LABELLED_BY = "pvinet simulator"


def write_recording(simulation: Simulation, path: Path, muscle_pressure: bool = True) -> None:
    """Write the signals as a plain CSV file. Muscle pressure is negative in an effort, as lung simulators log it."""
    columns = {
        "time [s]": np.arange(len(simulation.flow)) / RATE_HZ,
        "pressure [mbar]": simulation.pressure,
        "flow [L/min]": simulation.flow,
    }
    if muscle_pressure:
        columns["pmus [mbar]"] = 0 - simulation.muscle_pressure
    with replacing(path) as scratch:
        pl.DataFrame({name: values.round(3) for name, values in columns.items()}).fill_nan(None).write_csv(scratch)


def write_set(folder: Path, cohort: Cohort, patients: int, duration_s: float, seed: int) -> Path:
    """Simulate patients into a folder, and return its manifest. `patients.csv` has each one's parameters."""
    manifest = folder / "manifest.csv"
    if manifest.exists():
        raise PvinetError(f"{folder} already holds an annotated set. Choose another folder, or delete that one.")
    rows, parameters = [], []
    for index in range(patients):
        simulation = simulate((seed, index), duration_s, cohort)
        name = f"simulated_{seed}_{index:03d}"
        write_recording(simulation, folder / f"{name}.csv")
        write_text(folder / f"{name}.annotations.csv", simulation.events.to_csv(index=False))
        parameters.append({"patient": name, **simulation.patient})
        rows.append(
            {
                "recording": f"{name}.csv",
                "annotations": f"{name}.annotations.csv",
                "patient": name,
                "population": cohort.population,
                "labels": ";".join(LABELS),
                "labelled_by": LABELLED_BY,
                "weight_kg": round(simulation.patient["weight_kg"], 3),
            }
        )
    write_text(folder / "patients.csv", pd.DataFrame(parameters).to_csv(index=False, float_format="%.5g"))
    write_text(manifest, pd.DataFrame(rows).to_csv(index=False))
    return manifest
