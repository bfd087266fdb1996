"""Synthetic signals with known truth. They are made in the time domain at a high rate, sharing no code with pvinet."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy import signal

FINE_HZ = 4000
SHAPES = ("sine", "sine 1:2", "square", "square 1:2")


def sensed(pressure, flow_l_per_s, rng, fine_hz=FINE_HZ):
    """What a Dräger logger would keep: 100 Hz without an anti-alias filter, noise, an offset, and its steps."""
    pressure, flow = pressure[:: fine_hz // 100], 60 * flow_l_per_s[:: fine_hz // 100]
    pressure = pressure + rng.normal(0, 0.05, len(pressure))
    flow = flow + rng.normal(0, 0.04, len(flow)) + rng.uniform(-0.1, 0.1)
    return np.round(pressure / 0.05) * 0.05, (np.floor(flow / 0.09) + 0.5) * 0.09


def oscillator(shape, frequency_hz, time_s, phase=0.0):
    """A wave of zero mean and unit peak-to-peak size. Square ones are rounded as a patient circuit rounds them."""
    cycle = (frequency_hz * time_s + phase) % 1
    if shape == "sine":
        return np.sin(2 * np.pi * cycle) / 2
    if shape == "sine 1:2":
        wave = np.where(cycle < 1 / 3, 2 * np.sin(3 * np.pi * cycle), -np.sin(1.5 * np.pi * (cycle - 1 / 3)))
    else:
        share = 1 / 3 if shape == "square 1:2" else 1 / 2
        wave = signal.sosfilt(signal.bessel(2, 30, fs=FINE_HZ, output="sos", norm="mag"), (cycle < share) - share)
    return wave / np.ptp(wave[len(wave) // 2 :])


def flow_through(pressure, resistance, compliance_ml, inertance=0.0):
    """Flow (L/s) into a series load that starts at rest."""
    system = signal.bilinear([1, 0], np.trim_zeros([inertance, resistance, 1000 / compliance_ml], "f"), FINE_HZ)
    return signal.lfilter(*system, pressure)


def oscillated_load(seed, frequency_hz, shape, resistance, compliance_ml, inertance=0.0, *, amplitude=20, seconds=10,
                    mean=10, breathing_mbar=0.0, leak_resistance=np.inf):  # fmt: skip
    rng = np.random.default_rng(seed)
    time_s = np.arange((seconds + 2) * FINE_HZ) / FINE_HZ
    swing = amplitude * oscillator(shape, frequency_hz, time_s, rng.random())
    load = (resistance, compliance_ml, inertance)
    lung = flow_through(swing, *load)
    breaths = flow_through(breathing_mbar * np.sin(np.pi * 0.93 * time_s) ** 4, *load)
    kept = slice(2 * FINE_HZ, None)
    pressure, flow = sensed(mean + swing[kept], (lung + breaths + (mean + swing) / leak_resistance)[kept], rng)
    angular = 2 * np.pi * frequency_hz
    stroke = signal.detrend(np.cumsum(lung[-FINE_HZ:]), type="constant") / FINE_HZ
    return SimpleNamespace(
        pressure=pressure,
        flow=flow,
        amplitude=amplitude,
        volume_ml=1000 * np.ptp(stroke),
        resistance=resistance,
        reactance=angular * inertance - 1000 / (angular * compliance_ml),
    )


# ruff: disable[E501]
# Bu Jawdeh (2014), table C.4: frequency (Hz), then mean pressure and amplitude (cmH2O) at 50%, 100% and 150% by level.
TABLE_C4 = {
    "1": (10, "5.22 5.73 5.54 8.41 5.47 11.46 7.78 5.69 7.91 9.18 7.85 12.04 9.16 5.8 9.23 9.35 9.21 12.5 11.24 5.83 11.24 9.04 11.11 12.03"),
    "2": (10, "nan nan 3.98 5.99 4.19 7.87 6.47 4.22 6.54 5.08 6.44 7.27 8.74 4.49 8.79 5.34 8.48 6.59 10.13 3.74 10.32 4.9 10.05 6.54"),
    "4": (10, "11.51 5.78 11.48 7.06 11.4 8.73 13.26 5.87 13.32 7.2 13.5 8.29 15.59 4.59 15.59 6.82 15.47 8.63 17.85 4.53 17.77 5.6 17.68 8.28"),
    "5": (15, "4.19 2.04 4.65 4.26 4.28 5.31 6.35 2.15 6.32 3.63 6.23 5.04 8.35 2.01 7.95 3.05 8 4.75 10.4 2.27 10.24 3.4 9.79 5.56"),
    "6": (15, "4.77 2.22 4.78 3.75 4.66 5.81 6.58 2.22 6.53 3.31 6.11 5.33 8.71 2.05 8.5 3.3 8.35 4.72 10.6 2.16 10.71 3.11 10.2 4.73"),
    "7": (15, "6.34 3.72 5.62 7.06 4.73 17.31 8.35 3.63 7.51 6.59 6.29 10.7 10.54 4.48 9.18 6.55 8.63 12.66 12.38 4.14 11.17 6.93 10.54 10.07"),
    "9": (15, "5.06 2.64 4.72 5.46 4.26 10.69 7.1 3.65 6.71 5.99 5.92 8.02 9.16 3.38 8.51 5.91 8.18 8.97 nan nan 10.49 5.26 10.26 7.14"),
    "10": (15, "5.67 3.79 5.33 6.44 3.94 9.49 8.23 3.16 7.55 6.76 6.51 8.84 9.6 3.09 9.39 6.3 8.66 8.68 12 3.5 11.41 6 10.59 8.81"),
    "1 PS": (10, "6.31 6.3 6.66 11.58 6.86 16.25 8.84 6.78 8.93 11.99 8.81 16.76 10.88 6.9 10.87 12.5 10.46 17.84 12.74 6.48 12.49 11.88 11.88 15.85"),
}  # fmt: skip
# ruff: enable[E501]
# The same table's volume (mL) at the lowest pressure and 100%, which sets the size of each infant's impedance.
STROKE_ML = {"1": 1.58, "2": 0.37, "4": 0.62, "5": 1.3, "6": 0.53, "7": 1.8, "9": 2.76, "10": 2.43, "1 PS": 1.29}


def protocol(seed, infant, model, seconds=10):
    """An infant who obeys one of the thesis's models, in its time-varying form, at the settings of table C.4."""
    rng = np.random.default_rng(seed)
    frequency_hz, text = TABLE_C4[infant]
    levels = 0.980665 * np.array(text.split(), float).reshape(4, 3, 2)
    rows = levels[:, [1] if model == 1 else [1, 2, 0]].reshape(-1, 2)
    mean, amplitude = rows[np.isfinite(rows[:, 0])].T
    size, height, angular = amplitude / amplitude.max(), (mean - mean.min()) / np.ptp(mean), 2 * np.pi * frequency_hz

    impedance, angle = 1000 * amplitude[0] / (angular * STROKE_ML[infant]), rng.uniform(0.6, 1.0)
    resistance = 0.6 + 0.3 * mean[0] / mean + (0.2 * size * (mean / mean[0]) ** 0.5 if model > 1 else 0.1)
    resistance = resistance * impedance * np.cos(angle)
    v0 = rng.uniform(10, 30)
    gas_share = v0 / 950.3 * angular * impedance * np.sin(angle) / 1000
    volume = v0 * (1 + gas_share * rng.uniform(0.2, 1.2) * height ** rng.uniform(0.6, 1.8))
    volume = volume * size ** (gas_share * rng.uniform(0, 0.2) if model == 3 else 0)
    p = (1 - gas_share) * v0 / volume
    tissue_to_gas = p / (1 - p) * size ** (rng.uniform(-0.2, 0.2) if model == 2 else 0)

    # Flow is the given here, and pressure follows from the equation of motion.
    time_s = np.arange(seconds * 100) / 100
    compliance = volume * (1 + tissue_to_gas) / 950.3
    stroke = amplitude / np.hypot(resistance * angular / 1000, 1 / compliance)
    inhaled = stroke[:, None] * (1 - np.cos(angular * time_s)) / 2
    flow = stroke[:, None] * angular * np.sin(angular * time_s) / 2000
    now = (volume[:, None] + p[:, None] * inhaled) * (1 + tissue_to_gas[:, None]) / 950.3
    pressure = resistance[:, None] * flow + (inhaled - stroke[:, None] / 2) / now
    pressure += (mean - pressure.mean(axis=1))[:, None]
    pressure, flow = sensed(pressure.ravel(), flow.ravel(), rng, fine_hz=100)
    truth = {"resistance": resistance, "compliance": now.mean(axis=1), "volume": volume}
    return SimpleNamespace(pressure=pressure, flow=flow, seconds=seconds, **truth)


def stiff_lung(seed, model):
    """Settings and true volumes for a lung so stiff, and growing so much, that its gas compliance shows."""
    rng = np.random.default_rng(seed)
    mean, amplitude = np.array(TABLE_C4["1"][1].split(), float).reshape(-1, 2).T
    size, height = amplitude / amplitude.max(), (mean - mean.min()) / np.ptp(mean)
    v0 = rng.uniform(15, 50)
    volume = v0 * (1 + rng.uniform(1.5, 2.5) * height ** rng.uniform(0.7, 1.5)) * size ** (-0.05 if model == 3 else 0)
    p = rng.uniform(0.6, 0.9) * v0 / volume
    compliance = (volume + p * 1.5 * size / 2) / 950.3 * (1 + p / (1 - p) * size ** (0.1 if model == 2 else 0))
    reactance = -1000 / (2 * np.pi * 10 * compliance)
    error = 0.005 * np.hypot(60, reactance)
    settings = {
        "start_s": 10.0 * np.arange(12),
        "frequency_hz": 10.0,
        "mean_pressure_mbar": mean,
        "amplitude_mbar": amplitude,
        "vthf_ml": 1.5 * size,
        "resistance_mbar_s_per_l": rng.normal(60, error),
        "reactance_mbar_s_per_l": rng.normal(reactance, error),
        "impedance_error_mbar_s_per_l": error,
    }
    return pd.DataFrame(settings), volume


def manoeuvre(seed, support="ventilated", frequency_hz=10, step_s=20, bursts=False):
    """Pressure steps up and down on a lung that opens late, closes late and stiffens when overfull.

    The lung has a tube with turbulent resistance and inertance, a leak, and its own breathing.
    """
    rng = np.random.default_rng(seed)
    steps = np.array([6, 8, 10, 12, 14, 16, 14, 12, 10, 8, 6], float)
    closing, opening = rng.choice([7, 9, 11]), rng.uniform(12.5, 14)
    falling = np.arange(len(steps)) > steps.argmax()
    opened = 0.45 + 0.55 / (1 + np.exp(-np.where(falling, (steps - closing) / 0.25, (steps - opening) / 0.8)))
    compliance = rng.uniform(0.35, 0.7) * opened / (1 + 0.07 * (steps - 6))

    fine_hz = 1000
    time_s = np.arange(len(steps) * step_s * fine_hz) / fine_hz
    step = (time_s // step_s).astype(int)
    forcing = np.sin(2 * np.pi * frequency_hz * time_s) * rng.uniform(1.2, 2.5)
    paused = (time_s % step_s > step_s - 4) & (time_s % step_s < step_s - 1) & bursts
    inflating = (time_s % rng.uniform(1.2, 1.6) < 0.38) & (support == "ventilated") & ~paused
    pressure = signal.sosfilt(signal.bessel(2, 5, fs=fine_hz, output="sos"), steps[step] + 12 * inflating)
    pressure = pressure + forcing * (paused | (not bursts))
    breath_phase = np.cumsum(1 + 0.25 * np.sin(0.7 * time_s)) / fine_hz * rng.uniform(0.8, 1.1)
    muscle = rng.uniform(2, 4) * np.maximum(np.sin(2 * np.pi * breath_phase), 0) ** 2
    elastance = signal.lfilter([1 / 1500], [1, 1 / 1500 - 1], 1000 / compliance[step] - 1000 / compliance[0])
    elastance += 1000 / compliance[0]

    inertance, linear, turbulent = 0.15, rng.uniform(40, 70), 300
    flow, volume, flows = 0.0, 0.0, []
    for drive, stiffness in zip((pressure + muscle).tolist(), elastance.tolist(), strict=True):
        friction = (linear + turbulent * abs(flow)) / fine_hz / 2
        flow = (flow * (inertance - friction) + (drive - stiffness * volume) / fine_hz) / (inertance + friction)
        volume += flow / fine_hz
        flows.append(flow)
    flow = np.convolve(flows, [0.5, 0.5])[:-1] + pressure / 4000
    pressure, flow = sensed(pressure, flow, rng, fine_hz)
    angular = 2 * np.pi * frequency_hz
    reactance = angular * inertance - 1000 / (angular * compliance)
    return SimpleNamespace(
        pressure=pressure, flow=flow, steps=steps, reactance=reactance, best=steps[reactance.argmax()]
    )


def diaphragm_emg(seed, seconds=120, rate_hz=1000, heart_ratio=5.0, by="peak", apnoea=True):
    """Bursts of muscle noise on a tonic level, with a heartbeat, mains hum, drift and movement; in µV.

    The heartbeat is `heart_ratio` times the EMG: its R wave against the bursts' peaks (three times their RMS) if `by`
    is "peak", or its RMS against that of the whole EMG if "rms". Its rate, size and shape vary, and some beats are
    ectopic.
    """
    rng = np.random.default_rng(seed)
    time_s = np.arange(int(seconds * rate_hz)) / rate_hz
    drive, efforts = np.zeros(len(time_s)), []
    period_s, now = rng.uniform(0.8, 1.5), 1.0
    while now < seconds - 2:
        rise_s, peak = period_s * rng.uniform(0.25, 0.4), 10 * rng.lognormal(0, 0.25)
        if not (apnoea and 0.4 * seconds < now < 0.4 * seconds + 15):
            since = time_s - now
            drive += peak * np.clip(np.minimum(since / rise_s, 1 - (since - rise_s) / (0.6 * rise_s)), 0, 1) ** 0.8
            efforts.append((now, now + rise_s, peak))
        now += period_s * max(rng.lognormal(0, 0.15), 0.75)
    tonic = rng.uniform(1, 2.5)
    # Made at twice the rate, then filtered as an amplifier would; the spectrum peaks near 70 Hz.
    muscle = signal.sosfilt(
        signal.butter(2, (25, 160), "bandpass", fs=2000, output="sos"), rng.normal(size=seconds * 2000)
    )
    muscle = signal.resample_poly(muscle, rate_hz, 2000)[: len(time_s)]
    muscle *= (tonic + drive) / muscle.std()

    heart, now, beat_s = np.zeros(len(time_s)), 0.1, 60 / rng.uniform(110, 190)
    width_s, s_wave = rng.uniform(0.005, 0.009), rng.uniform(0.2, 0.9)
    while now < seconds:
        near = slice(max(int((now - 0.2) * rate_hz), 0), int((now + 0.35) * rate_hz))
        ectopic, breath = rng.random() < 0.02, np.sin(2 * np.pi * now / period_s)
        r = width_s * (2 if ectopic else 1 + 0.08 * breath)
        waves = [
            (-0.09, 0.015, 0.12),
            (-2 * r, r, -0.15),
            (0, r, 1),
            (2.2 * r, r, -s_wave - 0.1 * breath),
            (0.17, 0.035, 0.3),
        ]
        shape = sum(size * np.exp(-(((time_s[near] - now - at) / wide) ** 2) / 2) for at, wide, size in waves)
        heart[near] += shape * (-1.2 if ectopic else 1 + 0.15 * breath)
        now += beat_s * (1 + 0.08 * np.sin(now / 5) + rng.normal(0, 0.025))
    heart *= heart_ratio * rng.choice([-1, 1]) * (3 * (10 + tonic) if by == "peak" else muscle.std() / heart.std())

    movement = 300 + 80 * np.sin(0.9 * time_s)
    for at in rng.uniform(0, seconds, seconds // 20):
        movement += rng.normal(0, 300) * np.exp(-(((time_s - at) / 0.15) ** 2)) * np.cos(2 * np.pi * 4 * (time_s - at))
    hum = 6 * np.sin(2 * np.pi * (rng.choice([50, 60]) + rng.normal(0, 0.03)) * time_s)
    raw = muscle + heart + movement + hum + rng.normal(0, 0.5, len(time_s))
    start_s, end_s, peak = np.array(efforts).T
    return SimpleNamespace(raw=raw, rate_hz=rate_hz, start_s=start_s, end_s=end_s, peak=peak + tonic, tonic=tonic)


def onset_f1(true_s, found_s, within_s=0.15):
    """Efforts lie over 0.3 s apart, so an onset can match only one."""
    found_s = np.asarray(found_s)
    hits = sum(len(found_s) > 0 and np.abs(found_s - onset).min() <= within_s for onset in true_s)
    return 2 * hits / (len(true_s) + len(found_s))
