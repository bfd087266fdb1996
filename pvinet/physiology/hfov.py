"""High-frequency oscillatory ventilation (HFOV), measured window by window and summed up setting by setting."""

import numpy as np
import pandas as pd

from pvinet.options import check_range
from pvinet.physiology.impedance import HIGHEST_HZ, LOWEST_HZ, Floats, Oscillation, find_frequency, fit_oscillation
from pvinet.physiology.windows import PRESSURE_STEP_MBAR, Spans, number_steps, windows
from pvinet.recording import Recording
from pvinet.ventilator_log import VentilatorLog
from rulebased.labels import RATE_HZ

WINDOW_S = 2.0
# Half the smallest amplitude in Bu Jawdeh's tracheal recordings.
_SMALLEST_AMPLITUDE_MBAR = 1.0
# Inflations and water in the circuit spread their power; an oscillator puts it at one frequency.
_MOST_PRESSURE_NOISE = 0.25
# Beyond this the flow is too small or too disturbed to divide by.
_MOST_FLOW_NOISE = 0.3
_AMPLITUDE_STEP = 0.1  # natural logarithm, so 10%
_FREQUENCY_STEP_HZ = 0.3
_FEWEST_WINDOWS = 2
# Sensors are no better than this share of the impedance, however many windows agree.
_ERROR_FLOOR = 0.005
# A smaller harmonic of pressure is an echo of the lung's non-linearity rather than something the oscillator made.
_SMALLEST_HARMONIC = 0.03
# A compliance less certain than this share of itself says nothing.
_LOOSEST_COMPLIANCE = 0.25
# The amplitude that a ventilator reports at its limit wanders by about 1 mbar.
_AT_LIMIT_MBAR = 1.0


def measure_hfov(
    recording: Recording, spans: Spans | None = None, window_s: float = WINDOW_S
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """A table with a row per window of oscillation and one with a row per setting; None if nothing oscillates.

    `spans` confines the search to (start, end) pairs in seconds. Amplitude and volume are peak to peak.

    >>> phase = 2 * np.pi * 10 * np.arange(1000) / 100
    >>> recording = Recording.from_arrays(9 + 8 * np.sin(phase) - 3 * np.cos(phase), 6 * np.sin(phase))
    >>> per_window, per_setting = measure_hfov(recording)
    >>> len(per_window), per_setting["rc_compliance_ml_per_mbar"].round(2).tolist()
    (5, [0.53])
    """
    check_range("window", window_s, 1, 60, "seconds")
    length = round(window_s * RATE_HZ)
    times, fits = [], []
    for start_s, pressure, flow in windows(recording, length, length, spans):
        frequency, size = find_frequency(pressure)
        likely = (frequency >= LOWEST_HZ) & (frequency <= HIGHEST_HZ) & (size >= _SMALLEST_AMPLITUDE_MBAR)
        if likely.any():
            fit = fit_oscillation(pressure[likely], flow[likely], frequency_hz=frequency[likely])
            steady = (fit.pressure_noise <= _MOST_PRESSURE_NOISE) & (fit.pressure_drift_mbar < fit.amplitude_mbar)
            times.append(start_s[likely][steady])
            fits.append(fit.select(steady))
    if not sum(map(len, times)):
        return None
    fit = Oscillation.join(fits)
    table = _per_window(np.concatenate(times), length / RATE_HZ, fit)
    return table, _per_setting(table, fit)


def against_settings(table: pd.DataFrame, log: VentilatorLog) -> pd.DataFrame:
    """Add to each window the volume guarantee's target and amplitude limit, as far as the log holds them."""
    known = log.settings.filter(["time_s", "vt_hf_target_ml", "amplitude_max_mbar"]).astype(float)
    middle = pd.DataFrame({"time_s": (table["start_s"] + table["end_s"]) / 2})
    then = pd.merge_asof(middle, known, on="time_s").set_index(table.index)
    if "volume_guarantee" in log.modes:
        # A target stays in the log after volume guarantee has been switched off.
        modes = pd.merge_asof(middle, log.modes[["time_s", "volume_guarantee"]].astype(float), on="time_s")
        then.loc[(modes["volume_guarantee"] == 0).to_numpy()] = np.nan
    table = table.copy()
    if "vt_hf_target_ml" in then:
        table["vthf_target_ml"] = then["vt_hf_target_ml"].where(then["vt_hf_target_ml"] > 0)
        table["vthf_percent_of_target"] = 100 * table["vthf_ml"] / table["vthf_target_ml"]
    if "amplitude_max_mbar" in then:
        limit = table["amplitude_limit_mbar"] = then["amplitude_max_mbar"].where(then["amplitude_max_mbar"] > 0)
        table["at_amplitude_limit"] = (table["amplitude_mbar"] >= limit - _AT_LIMIT_MBAR).astype(float).where(limit > 0)
    return table


def _per_window(start_s: Floats, window_s: float, fit: Oscillation) -> pd.DataFrame:
    impedance = np.where(fit.flow_noise <= _MOST_FLOW_NOISE, fit.impedance_mbar_s_per_l, complex(np.nan, np.nan))
    return pd.DataFrame(
        {
            "start_s": start_s,
            "end_s": start_s + window_s,
            "frequency_hz": fit.frequency_hz,
            "mean_pressure_mbar": fit.mean_pressure_mbar,
            "amplitude_mbar": fit.amplitude_mbar,
            "vthf_ml": fit.volume_ml,
            "dco2_ml2_per_s": fit.frequency_hz * fit.volume_ml**2,
            "resistance_mbar_s_per_l": impedance.real,
            "reactance_mbar_s_per_l": impedance.imag,
        }
    )


def _per_setting(table: pd.DataFrame, fit: Oscillation) -> pd.DataFrame:
    measured = table.dropna()
    held = np.column_stack(
        [measured["mean_pressure_mbar"], np.log(measured["amplitude_mbar"]), measured["frequency_hz"]]
    )
    tolerances = (PRESSURE_STEP_MBAR, _AMPLITUDE_STEP, _FREQUENCY_STEP_HZ)
    steps = number_steps(held, tolerances, measured["start_s"].to_numpy(), longest_pause_s=120)
    measured = measured.assign(step=steps)[np.bincount(steps)[steps] >= _FEWEST_WINDOWS]
    groups = measured.groupby("step")
    settings = groups.median().drop(columns="dco2_ml2_per_s")
    settings["start_s"], settings["end_s"] = groups["start_s"].min(), groups["end_s"].max()
    settings["windows"] = groups.size()
    resistance, reactance = settings["resistance_mbar_s_per_l"], settings["reactance_mbar_s_per_l"]
    scatter = np.sqrt((groups["resistance_mbar_s_per_l"].var() + groups["reactance_mbar_s_per_l"].var()) / 2)
    # A median's standard error is a quarter larger than a mean's.
    error = np.hypot(1.25 * scatter / np.sqrt(settings["windows"]), _ERROR_FLOOR * np.hypot(resistance, reactance))
    settings["impedance_error_mbar_s_per_l"] = error
    elastance = -2 * np.pi * settings["frequency_hz"] * reactance
    settings["rc_compliance_ml_per_mbar"] = 1000 / elastance.where(-reactance * _LOOSEST_COMPLIANCE > error)
    settings["rc_compliance_error_ml_per_mbar"] = settings["rc_compliance_ml_per_mbar"] * error / -reactance
    ric = [_fit_ric(fit.select(rows.to_numpy()), error[step]) for step, rows in groups.groups.items()]
    return settings.join(pd.DataFrame(ric, settings.index, _RIC_COLUMNS, float)).reset_index(drop=True)


_RIC_COLUMNS = [
    f"ric_{name}{part}_{unit}"
    for name, unit in (("resistance", "mbar_s_per_l"), ("inertance", "mbar_s2_per_l"), ("compliance", "ml_per_mbar"))
    for part in ("", "_error")
]


def _fit_ric(fit: Oscillation, error_mbar_s_per_l: float) -> list[float]:
    """Resistance, inertance and compliance, each with its standard error; NaN where they are not identifiable.

    One frequency gives two numbers, so the third element needs a harmonic: a sine wave cannot separate I from C.
    """
    pressure, flow = fit.pressure_harmonics_mbar, fit.flow_harmonics_l_per_s
    frequency = np.median(fit.frequency_hz) * np.arange(1, pressure.shape[1] + 1)
    size = np.median(np.abs(pressure), axis=0)
    used = (size >= _SMALLEST_HARMONIC * size[0]) & (frequency < RATE_HZ / 2)
    if used.sum() < 2:
        return [np.nan] * len(_RIC_COLUMNS)
    pressure, flow, angular = pressure[:, used], flow[:, used], 2 * np.pi * frequency[used]
    # Pressure is the cleaner signal. Noise in a small harmonic of flow would bias a division by the flow's power.
    impedance = (np.abs(pressure) ** 2).sum(axis=0) / (flow * pressure.conj()).sum(axis=0)
    weight = size[used] / size[0] * np.abs(impedance[0] / impedance) ** 2 / error_mbar_s_per_l
    model = np.column_stack([np.ones(len(angular)), 1j * angular, 1 / (1j * angular)]) * weight[:, None]
    design, target = np.vstack([model.real, model.imag]), np.hstack([impedance.real * weight, impedance.imag * weight])
    values = np.linalg.lstsq(design, target)[0]
    misfit = ((design @ values - target) ** 2).sum() / (len(target) - len(values))
    errors = np.sqrt(max(misfit, 1) * (np.linalg.pinv(design) ** 2).sum(axis=1))
    (resistance, inertance, elastance), share = values, errors[2] / values[2]
    if not 0 < share < _LOOSEST_COMPLIANCE:
        return [np.nan] * len(_RIC_COLUMNS)
    return [resistance, errors[0], inertance, errors[1], 1000 / elastance, 1000 / elastance * share]
