"""Respiratory impedance under an oscillation: the one routine behind both HFOV and forced oscillation.

At 100 Hz a cycle has 5 to 20 samples, so peaks read off the samples, and sums over them, are up to a fifth too small.
Each window is therefore fitted with the oscillation's harmonics on a slow baseline, and everything is read off the fit.
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from pvinet.errors import PvinetError
from rulebased.labels import RATE_HZ

Floats = NDArray[np.float64]

# Oscillators run at 5-20 Hz; the margin allows for their clocks and for our estimate.
LOWEST_HZ, HIGHEST_HZ = 4.7, 20.5
# The search starts lower, so that a harmonic of something slower is not taken for the oscillation.
_SEARCH_FROM_HZ = 3.0
# Enough for a square wave that has passed through a patient circuit.
_HARMONICS = 7
# Two components can be told apart when they drift by this many cycles over a window.
_RESOLVED_CYCLES = 1.5
# Twice the longest cycle: anything shorter cannot be told from its baseline.
_SHORTEST_WINDOW_S = 0.4
_CYCLE_POINTS = 96


@dataclass(frozen=True)
class Oscillation:
    """One entry per window. Harmonics are complex amplitudes, the fundamental first; 0 where one is not resolved."""

    frequency_hz: Floats
    mean_pressure_mbar: Floats
    pressure_harmonics_mbar: NDArray[np.complex128]
    flow_harmonics_l_per_s: NDArray[np.complex128]
    amplitude_mbar: Floats  # peak to peak
    volume_ml: Floats  # peak to peak
    pressure_drift_mbar: Floats  # range of the baseline
    pressure_noise: Floats  # what the fit leaves near the fundamental, as a share of it (RMS)
    flow_noise: Floats

    @property
    def impedance_mbar_s_per_l(self) -> NDArray[np.complex128]:
        """Resistance + j reactance at the fundamental; NaN without flow."""
        flow = self.flow_harmonics_l_per_s[:, 0]
        unknown = np.full(len(flow), complex(np.nan, np.nan))
        return np.divide(self.pressure_harmonics_mbar[:, 0], flow, out=unknown, where=np.abs(flow) > 1e-9)

    def select(self, rows: NDArray) -> "Oscillation":
        """Some of the windows, by mask or by index."""
        return Oscillation(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def join(parts: list["Oscillation"]) -> "Oscillation":
        """The windows of all parts."""
        return Oscillation(*(np.concatenate([getattr(p, field.name) for p in parts]) for field in fields(Oscillation)))


def fit_oscillation(
    pressure_mbar: ArrayLike, flow_l_per_min: ArrayLike, rate_hz: float = RATE_HZ, frequency_hz: ArrayLike | None = None
) -> Oscillation:
    """Fit one window of pressure and flow, or one window per row. The frequency is found unless it is given.

    >>> phase = 2 * np.pi * 12 * np.arange(200) / 100
    >>> fit = fit_oscillation(10 + 8 * np.sin(phase) - 3 * np.cos(phase), 6 * np.sin(phase))
    >>> complex(fit.impedance_mbar_s_per_l[0].round()), float(fit.volume_ml[0].round(2))
    ((80-30j), 2.65)
    """
    pressure, flow = (np.atleast_2d(np.asarray(signal, float)) for signal in (pressure_mbar, flow_l_per_min))
    if pressure.shape != flow.shape or pressure.shape[1] < _SHORTEST_WINDOW_S * rate_hz:
        raise PvinetError(f"Pressure and flow must be equally long, and at least {_SHORTEST_WINDOW_S} s.")
    if not (np.isfinite(pressure).all() and np.isfinite(flow).all()):
        raise PvinetError("Pressure or flow has missing samples. Fit only windows that are complete.")
    count, length = pressure.shape
    found = find_frequency(pressure, rate_hz)[0] if frequency_hz is None else np.asarray(frequency_hz, float)
    frequency = np.broadcast_to(found, count).copy()

    taper = _taper(length)
    design = _design(frequency, length, rate_hz)
    signals = np.stack([pressure, flow / 60], axis=-1)
    weighted = (design * taper[:, None]).transpose(0, 2, 1)
    # The ridge only keeps the empty columns of unresolved harmonics solvable.
    terms = np.linalg.solve(weighted @ design + 1e-9 * np.eye(design.shape[2]), weighted @ signals)
    harmonics = terms[:, 3::2] - 1j * terms[:, 4::2]
    baseline = (design[:, :, :3] @ terms[:, :3])[..., 0]
    noise = _noise_near(signals - design @ terms, frequency, rate_hz) / np.maximum(np.abs(harmonics[:, 0]), 1e-12)
    angular = 2 * np.pi * frequency[:, None] * np.arange(1, _HARMONICS + 1)
    # Where harmonics are missing the fit overshoots a square wave's corners. The samples say how high a peak can be.
    highest = np.ptp(pressure - baseline, axis=1) / np.cos(np.pi * np.minimum(frequency / rate_hz, 0.4))
    return Oscillation(
        frequency_hz=frequency,
        mean_pressure_mbar=baseline @ taper / taper.sum(),
        pressure_harmonics_mbar=harmonics[..., 0],
        flow_harmonics_l_per_s=harmonics[..., 1],
        amplitude_mbar=np.minimum(_peak_to_peak(harmonics[..., 0]), highest),
        volume_ml=1000 * _peak_to_peak(harmonics[..., 1] / (1j * angular)),
        pressure_drift_mbar=np.ptp(baseline[:, taper > 0.25], axis=1),
        pressure_noise=noise[:, 0],
        flow_noise=noise[:, 1],
    )


def find_frequency(windows: Floats, rate_hz: float = RATE_HZ) -> tuple[Floats, Floats]:
    """Frequency (Hz) and peak-to-peak size of each row's strongest component above breathing. Cheaper than a fit."""
    length = windows.shape[1]
    taper, slow = _taper(length), _baseline_terms(length)
    weighted = slow * taper[:, None]
    level = windows - windows @ weighted @ np.linalg.solve(slow.T @ weighted, slow.T)
    padded = fft.next_fast_len(4 * length, real=True)
    spectrum = np.abs(fft.rfft((level * taper).astype(np.float32), padded))
    first = int(np.ceil(_SEARCH_FROM_HZ * padded / rate_hz))
    peak = first + spectrum[:, first:-1].argmax(axis=1)
    before, top, after = (
        np.log(spectrum[np.arange(len(peak)), peak + step] + 1e-12).astype(float) for step in (-1, 0, 1)
    )
    # A Hann window's main lobe is all but a parabola on a log scale.
    shift = np.clip(0.5 * (before - after) / np.minimum(before - 2 * top + after, -1e-12), -1, 1)
    return (peak + shift) * rate_hz / padded, 4 * np.exp(top) / taper.sum()


def _taper(length: int) -> Floats:
    return np.hanning(length + 2)[1:-1]


def _baseline_terms(length: int) -> Floats:
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, length), 2).astype(float)


def _design(frequency_hz: Floats, length: int, rate_hz: float) -> Floats:
    """Per window: three baseline columns, then a cosine and a sine for each harmonic."""
    turn = np.exp(2j * np.pi * frequency_hz[:, None] * np.arange(length) / rate_hz)
    waves = np.cumprod(np.repeat(turn[..., None], _HARMONICS, axis=2), axis=2)
    waves *= _resolved(frequency_hz, length, rate_hz)[:, None]
    slow = np.broadcast_to(_baseline_terms(length), (len(frequency_hz), length, 3))
    return np.concatenate([slow, waves.view(float)], axis=2)


def _resolved(frequency_hz: Floats, length: int, rate_hz: float) -> NDArray[np.bool_]:
    """Which harmonics can be measured. One above half the rate folds back, and counts if it lands on a free spot."""
    folded = np.abs((frequency_hz[:, None] * np.arange(1, _HARMONICS + 1) + rate_hz / 2) % rate_hz - rate_hz / 2)
    apart_hz = _RESOLVED_CYCLES * rate_hz / length
    taken = np.tril(np.abs(folded[:, :, None] - folded[:, None, :]) < apart_hz, -1).any(axis=2)
    resolved = ~taken & (folded > _SEARCH_FROM_HZ + apart_hz) & (rate_hz - 2 * folded > apart_hz)
    resolved[:, 0] = True
    return resolved


def _noise_near(residuals: Floats, frequency_hz: Floats, rate_hz: float) -> Floats:
    """Amplitude of a sine with the power that the residuals have within half the fundamental's frequency of it."""
    length = residuals.shape[1]
    taper = _taper(length)
    power = np.abs(fft.rfft(residuals * taper[:, None], axis=1)) ** 2
    near = np.abs(fft.rfftfreq(length, 1 / rate_hz) / frequency_hz[:, None] - 1) <= 0.5
    return 2 * np.sqrt((power * near[..., None]).sum(axis=1) / (length * (taper**2).sum()))


def _peak_to_peak(harmonics: NDArray) -> Floats:
    cycle = np.exp(2j * np.pi * np.outer(np.arange(1, _HARMONICS + 1), np.arange(_CYCLE_POINTS) / _CYCLE_POINTS))
    return np.ptp((harmonics @ cycle).real, axis=1)
