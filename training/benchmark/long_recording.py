"""Days of simulated signal as a Dräger fast file, for measuring speed."""

from pathlib import Path

import numpy as np
import polars as pl

from rulebased.labels import RATE_HZ
from training.simulator import simulate

FILE_NAME = "CsvLogBase_2024-01-08_090000.000_fast_Unknown.csv"
PEEP_MBAR = 5.5

_START_MS = 1_704_704_400_000
_PIECE_S = 900
_ROWS_PER_WRITE = 360_000
_FLOW_STEP, _PRESSURE_STEP = 0.09, 0.05


def simulated_signals(duration_s: float) -> np.ndarray:
    """Pressure, flow and volume of 1.2 kg infants who take turns, in the steps of a Babylog's logger."""
    pieces = []
    for index, start_s in enumerate(np.arange(0, duration_s, _PIECE_S)):
        infant = simulate((1100, index), min(_PIECE_S, duration_s - start_s), weight_kg=1.2, peep_mbar=PEEP_MBAR)
        volume_ml = np.cumsum(infant.physics.lung_flow) * 1000 / 60 / RATE_HZ
        pressure = np.rint(infant.pressure / _PRESSURE_STEP) * _PRESSURE_STEP
        pieces.append([pressure, (np.floor(infant.flow / _FLOW_STEP) + 0.5) * _FLOW_STEP, np.abs(volume_ml).round(1)])
    return np.concatenate(pieces, axis=1)


def append_rows(path: Path, signals: np.ndarray, from_s: float, to_s: float) -> None:
    """Add this stretch of the recording to the file, repeating the signals as often as it takes."""
    first, last = round(from_s * RATE_HZ), round(to_s * RATE_HZ)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        for start in range(first, last, _ROWS_PER_WRITE):
            rows = np.arange(start, min(start + _ROWS_PER_WRITE, last))
            stamps = pl.Series(_START_MS + rows * (1000 // RATE_HZ))
            clock = stamps.cast(pl.Datetime("ms"))
            pressure, flow, volume = signals[:, rows % signals.shape[1]]
            columns = {
                "Time [ms]": stamps,
                "Date": clock.dt.date(),
                "Time": clock.dt.time(),
                "Rel.Time [s]": rows // RATE_HZ,
                "5001|Paw [mbar]": pressure,
                "5001|Flow [L/min]": flow,
                "5001|Volume [mL]": volume,
            }
            pl.DataFrame(columns, nan_to_null=True).write_csv(
                file, include_header=start == 0, line_terminator="\r\n", float_precision=4, time_format="%H:%M:%S%.3f"
            )
