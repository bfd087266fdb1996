"""The forced oscillation technique (FOT): impedance under a small forcing, and the pressure of the best reactance."""

import numpy as np
import pandas as pd

from pvinet.errors import PvinetError
from pvinet.options import check_range
from pvinet.physiology.impedance import HIGHEST_HZ, LOWEST_HZ, find_frequency, fit_oscillation
from pvinet.physiology.windows import PRESSURE_STEP_MBAR, Spans, number_steps, windows
from pvinet.recording import Recording
from rulebased.labels import RATE_HZ

# Forcing is a few mbar peak to peak. More than this is oscillatory ventilation.
LARGEST_FORCING_MBAR = 8.0
_SMALLEST_FORCING_MBAR = 0.5
# A window has to fit into a newborn's expiration, and to hold a few cycles.
_SEARCH_WINDOW_S, _SHORTEST_WINDOW_S, _CYCLES = 0.5, 0.4, 3
_OVERLAP = 4
_SAME_FREQUENCY = 0.07
# A machine holds its frequency for 2 s and more. A circuit's ringing dies away, and water in it wanders in frequency.
_FEWEST_FOUND, _MOST_WANDER = 7, 0.02
# A frequency that differs by more than this share has a source of its own.
_OTHER_SOURCE = 0.3
_MOST_NOISE = 0.2
_MOST_DRIFT_MBAR = 1.0
# A window this far above the pressure both shortly before and shortly after it lies on an inflation's plateau.
_PLATEAU_MBAR, _BREATH_S = 1.5, 4
# A step needs this much accepted signal, and its windows must agree to this share of their impedance.
_SHORTEST_STEP_S = 1.0
_MOST_SCATTER = 0.15
_LONGEST_PAUSE_S = 600


def find_forcing(recording: Recording, spans: Spans | None = None, largest_mbar: float = np.inf) -> float | None:
    """The frequency (Hz) of the commonest steady oscillation up to an amplitude; None if there is none."""
    length = round(_SEARCH_WINDOW_S * RATE_HZ)
    table = _measure(recording, spans, length, length // 2, None, largest_mbar)
    found = np.sort(table.loc[table["rejected"] == "", "frequency_hz"].to_numpy())
    if not len(found):
        return None
    lows, highs = (np.searchsorted(found, found * (1 + side * _SAME_FREQUENCY)) for side in (-1, 1))
    commonest = (highs - lows).argmax()
    frequency_hz = float(np.median(found[lows[commonest] : highs[commonest]]))
    wander = np.abs(found / frequency_hz - 1)
    wander = wander[wander < _OTHER_SOURCE]
    return frequency_hz if len(wander) >= _FEWEST_FOUND and np.median(wander) <= _MOST_WANDER else None


def measure_fot(
    recording: Recording, frequency_hz: float, spans: Spans | None = None, largest_mbar: float = np.inf
) -> pd.DataFrame:
    """Resistance and reactance (mbar·s/L) in each short window of forcing; `rejected` says why one is not to be used.

    >>> phase = 2 * np.pi * 10 * np.arange(500) / 100
    >>> recording = Recording.from_arrays(6 + 2 * np.sin(phase) - np.cos(phase), 1.5 * np.sin(phase))
    >>> steps = find_steps(measure_fot(recording, frequency_hz=10))
    >>> steps[["pressure_mbar", "resistance_mbar_s_per_l", "reactance_mbar_s_per_l"]].round().values.tolist()
    [[6.0, 80.0, -40.0]]
    """
    check_range("forcing frequency", frequency_hz, LOWEST_HZ, HIGHEST_HZ, "Hz")
    hop = round(max(_SHORTEST_WINDOW_S, _CYCLES / frequency_hz) * RATE_HZ / _OVERLAP)
    table = _measure(recording, spans, hop * _OVERLAP, hop, frequency_hz, largest_mbar)
    pressure = table["pressure_mbar"].set_axis(pd.to_timedelta(table["start_s"], "s"))
    before, after = (pressure[::way].rolling(f"{_BREATH_S // 2}s").min()[::way].to_numpy() for way in (1, -1))
    on_plateau = table["pressure_mbar"] > np.maximum(before, after) + _PLATEAU_MBAR
    table.loc[on_plateau & (table["rejected"] == ""), "rejected"] = "inflation"
    return table


def find_steps(measurements: pd.DataFrame) -> pd.DataFrame:
    """One row per held pressure of `measure_fot`'s table. Values come from a step's later half, once lungs settle."""
    table = measurements[measurements["rejected"] == ""].dropna()
    times_s = table["start_s"].to_numpy()
    # Breathing moves the pressure a little; a median over a few breaths does not.
    level = (
        table["pressure_mbar"].set_axis(pd.to_timedelta(times_s, "s")).rolling(f"{_BREATH_S}s", center=True).median()
    )
    numbers = number_steps(level.to_numpy()[:, None], [PRESSURE_STEP_MBAR], times_s, _LONGEST_PAUSE_S)
    rows = [_step(step) for _, step in table.groupby(numbers) if _signal_s(step) >= _SHORTEST_STEP_S / 2]
    return pd.DataFrame(rows, columns=_STEP_COLUMNS)


def mark_best(steps: pd.DataFrame, tolerance: float | None = None) -> pd.DataFrame:
    """Add `limb` (rising or falling) and `best` (1 at the lowest pressure with the highest reactance) to the steps.

    `steps` has `pressure_mbar` and `reactance_mbar_s_per_l`, in the order measured. A reactance within `tolerance`
    (mbar·s/L) of the highest counts as equal to it. By default that is twice the standard error of their difference,
    or 0 if the table has no errors.

    >>> steps = pd.DataFrame({"pressure_mbar": [8, 10, 12, 10, 8], "reactance_mbar_s_per_l": [-50, -42, -35, -35, -41]})
    >>> mark_best(steps).query("best == 1")[["pressure_mbar", "limb"]].values.tolist()
    [[10, 'falling']]
    """
    check_range("tolerance", tolerance, 0, 1000, "mbar·s/L")
    steps = steps.reset_index(drop=True)
    pressure, reactance = steps["pressure_mbar"], steps["reactance_mbar_s_per_l"]
    if "rejected" in steps:
        reactance = reactance.where(steps["rejected"] == "")
    if pressure.isna().any():
        raise PvinetError("A step has no pressure. Fill it in, or delete the row.")
    # A repeat of a pressure belongs to the limb that led to it.
    change = pressure.diff().where(lambda step: step.abs() >= PRESSURE_STEP_MBAR / 2).ffill().bfill()
    steps = steps.assign(limb=np.where(change < 0, "falling", "rising"), best=0)
    if reactance.notna().any():
        error = steps.get("impedance_error_mbar_s_per_l", pd.Series(0.0, steps.index))
        margin = 2 * np.hypot(error, error[reactance.idxmax()]) if tolerance is None else tolerance
        equals = pressure[reactance >= reactance.max() - margin]
        steps.loc[reactance[equals.index[equals < equals.min() + PRESSURE_STEP_MBAR / 2]].idxmax(), "best"] = 1
    return steps


_WINDOW_COLUMNS = ["start_s", "end_s", "frequency_hz", "pressure_mbar", "amplitude_mbar"]
_IMPEDANCE_COLUMNS = ["resistance_mbar_s_per_l", "reactance_mbar_s_per_l"]
_STEP_COLUMNS = [*_WINDOW_COLUMNS, *_IMPEDANCE_COLUMNS, "impedance_error_mbar_s_per_l", "windows", "rejected"]


def _measure(
    recording: Recording, spans: Spans | None, length: int, hop: int, frequency_hz: float | None, largest_mbar: float
) -> pd.DataFrame:
    """The windows whose strongest fast component is the forcing: at `frequency_hz`, or at any frequency if None."""
    lowest, highest = (
        (LOWEST_HZ, HIGHEST_HZ) if frequency_hz is None else frequency_hz * (1 + _SAME_FREQUENCY * np.array([-1, 1]))
    )
    numbers, reasons = [np.empty((0, len(_WINDOW_COLUMNS) + 2))], [np.empty(0, str)]
    for start_s, pressure, flow in windows(recording, length, hop, spans):
        found, size = find_frequency(pressure)
        forced = (found >= lowest) & (found <= highest) & (size >= _SMALLEST_FORCING_MBAR) & (size <= largest_mbar)
        if not forced.any():
            continue
        fit = fit_oscillation(pressure[forced], flow[forced], frequency_hz=frequency_hz or found[forced])
        start_s, impedance = start_s[forced], fit.impedance_mbar_s_per_l
        measured = [fit.frequency_hz, fit.mean_pressure_mbar, fit.amplitude_mbar, impedance.real, impedance.imag]
        numbers.append(np.column_stack([start_s, start_s + length / RATE_HZ, *measured]))
        faults = {
            "pressure moving": fit.pressure_drift_mbar > _MOST_DRIFT_MBAR,
            "disturbed": np.maximum(fit.pressure_noise, fit.flow_noise) > _MOST_NOISE,
            # Lungs absorb energy. If they seem to deliver it, the oscillation comes from the patient's side.
            "no positive resistance": ~(impedance.real > 0),
        }
        reasons.append(np.select(list(faults.values()), list(faults), ""))
    table = pd.DataFrame(np.concatenate(numbers), columns=[*_WINDOW_COLUMNS, *_IMPEDANCE_COLUMNS])
    return table.assign(rejected=np.concatenate(reasons).astype(object))


def _signal_s(step: pd.DataFrame) -> float:
    return float((step["end_s"] - step["start_s"]).sum()) / _OVERLAP


def _step(step: pd.DataFrame) -> list:
    later = step.iloc[len(step) // 2 :] if _signal_s(step) >= 4 * _SHORTEST_STEP_S else step
    middle = later[_WINDOW_COLUMNS[2:] + _IMPEDANCE_COLUMNS].median()
    distance = np.hypot(*(later[_IMPEDANCE_COLUMNS] - middle[_IMPEDANCE_COLUMNS]).to_numpy().T)
    # The median distance of a round normal scatter is 1.18 standard deviations.
    scatter = np.median(distance) / 1.18
    error = 1.25 * scatter / np.sqrt(max(2 * len(later) / _OVERLAP, 1))
    unstable = scatter * np.sqrt(2) > _MOST_SCATTER * np.hypot(*middle[_IMPEDANCE_COLUMNS])
    rejected = "too short" if _signal_s(step) < _SHORTEST_STEP_S else "unstable" if unstable else ""
    return [step["start_s"].min(), step["end_s"].max(), *middle, error, len(later), rejected]
