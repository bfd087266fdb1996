"""From raw diaphragm EMG to an envelope, and from the envelope to breathing efforts. Any unit of voltage will do."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage, signal

from pvinet.errors import PvinetError
from rulebased.intervals import runs
from rulebased.labels import RATE_HZ

Floats = NDArray[np.float64]

# Below this little of the muscle's spectrum is left above the high-pass filter.
LOWEST_RATE_HZ = 200
# Movement, P and T waves and most of the QRS complex lie below this; most of the diaphragm's power lies above.
_HIGH_PASS_HZ = 40
_LOW_PASS_HZ = 250
_MAINS_HZ = (50, 60)
_QRS_BAND_HZ = (10, 35)
_SHORTEST_BEAT_S = 0.24  # 250 a minute
_WIDEST_GATE_S = 0.14
# Long enough to bridge a gate, short against a newborn's inspiration of 0.3 s.
_RMS_WINDOW_S = 0.25
# Each block gets its own gate, since electrodes and posture change. The margin absorbs the filters' edges.
_BLOCK_S, _MARGIN_S = 60, 2
_SHORTEST_STRETCH_S = 3
# A saturated or unplugged amplifier repeats one value; muscle does not.
_FLAT_S = 0.2
# A sigh is two or three times a usual effort.
_ARTEFACT_RATIO = 5
# The envelope of noise alone seldom swings by this factor, so an apnoea yields no efforts.
_PEAK_RATIO = 1.9
# Smaller bumps, as a share of the usual swing, are ripple on an effort or on the tonic level.
_PEAK_SHARE = 0.2
# The envelope is rounded, so it has dropped by about this much when the muscle starts to relax.
_END_SHARE = 0.85
_LONGEST_EFFORT_S = 3
EFFORT_COLUMNS = ("start_s", "peak_s", "end_s", "peak", "tonic", "amplitude", "area", "interval_s")


def emg_envelope(raw: ArrayLike, rate_hz: float) -> Floats:
    """The RMS envelope at 100 Hz, in the signal's unit, without heartbeat, mains hum and movement.

    Heartbeats are cut out ("gated"), and the RMS is taken over what is left, so nothing is filled in. The envelope is
    NaN where the signal is missing or flat, and where movement swamps it.

    >>> envelope = emg_envelope(np.random.default_rng(0).normal(size=10_000), rate_hz=1000)
    >>> len(envelope)
    1000
    """
    values = np.asarray(raw)
    if not rate_hz >= LOWEST_RATE_HZ:
        raise PvinetError(
            f"Raw EMG needs {LOWEST_RATE_HZ} samples a second or more, and this has {rate_hz:g}. "
            "Export it at the amplifier's own rate or, if it is an envelope already, say so with --envelope."
        )
    envelope = np.full(int(len(values) * RATE_HZ / rate_hz), np.nan)
    block, margin = _BLOCK_S * RATE_HZ, _MARGIN_S * RATE_HZ
    for first in range(0, len(envelope), block):
        wanted = np.arange(first, min(first + block, len(envelope)))
        # The last block reaches back, so that it too has enough heartbeats to learn from.
        start = int(max(min(first - margin, len(envelope) - block), 0) * rate_hz / RATE_HZ)
        part = values[start : int((first + block + margin) * rate_hz / RATE_HZ)].astype(float)
        rms = np.full(len(part), np.nan)
        for stretch in _usable_stretches(part, rate_hz):
            rms[stretch] = _gated_rms(part[stretch], rate_hz)
        envelope[wanted] = np.interp(wanted * rate_hz / RATE_HZ - start, np.arange(len(rms)), rms)
    swamped = envelope > _ARTEFACT_RATIO * _usual(envelope, np.fmax)
    envelope[ndimage.maximum_filter1d(swamped, RATE_HZ // 2)] = np.nan
    return envelope


def find_efforts(envelope: ArrayLike) -> pd.DataFrame:
    """One row per effort of a 100 Hz envelope.

    An effort runs from `start_s`, the onset of activity, to `end_s`, the start of its final fall. `peak`, `tonic` (the
    level before the effort) and their difference `amplitude` have the envelope's unit. `area` is the burst's area above
    the tonic level, in that unit times seconds. `interval_s` is the time since the previous peak.

    >>> envelope = 1 + 4 * np.sin(np.pi * np.arange(1000) / 100) ** 8
    >>> find_efforts(envelope)[["peak_s", "peak", "interval_s"]].iloc[3].tolist()
    [3.5, 5.0, 1.0]
    """
    level = np.asarray(envelope, float)
    swing = _usual(level, np.fmax) - _usual(level, np.fmin)
    rows = []
    for start, stop in runs(np.isfinite(level)):
        part = level[start:stop]
        peaks = _peaks(part, swing[start:stop])
        edges = [0, *peaks, len(part) - 1]
        for before, peak, after in zip(edges, peaks, edges[2:], strict=False):
            onset, end, tonic, area = _measure(part, before, peak, after)
            times = (start + np.array([onset, peak, end])) / RATE_HZ
            interval_s = (peak - before) / RATE_HZ if before else np.nan
            rows.append((*times, part[peak], tonic, part[peak] - tonic, area, interval_s))
    return pd.DataFrame(rows, columns=list(EFFORT_COLUMNS), dtype=float)


def _usable_stretches(raw: Floats, rate_hz: float) -> list[slice]:
    size = int(_FLAT_S * rate_hz) | 1
    flat = ndimage.maximum_filter1d(ndimage.minimum_filter1d(np.append(raw[1:] == raw[:-1], False), size), size)
    return [slice(*run) for run in runs(np.isfinite(raw) & ~flat) if np.ptp(run) >= _SHORTEST_STRETCH_S * rate_hz]


def _band(values: Floats, low_hz: float, high_hz: float, rate_hz: float) -> Floats:
    sections = signal.butter(3, (low_hz, min(high_hz, 0.48 * rate_hz)), "bandpass", fs=rate_hz, output="sos")
    return signal.sosfiltfilt(sections, values)


def _gated_rms(raw: Floats, rate_hz: float) -> Floats:
    muscle, beats = _band(raw, _HIGH_PASS_HZ, _LOW_PASS_HZ, rate_hz), _heartbeats(raw, rate_hz)
    muscle = _without_hum(muscle, ~_gates(muscle, beats, rate_hz), rate_hz)
    kept = ~_gates(muscle, beats, rate_hz)
    window = signal.windows.hann(int(_RMS_WINDOW_S * rate_hz) | 1)
    power, weight = (signal.oaconvolve(part, window, "same") for part in (muscle**2 * kept, kept.astype(float)))
    # In the middle of a wide gate the window holds too few samples to go by.
    sure = weight > 0.4 * window.sum()
    if not sure.any():
        return np.full(len(raw), np.nan)
    return np.interp(np.arange(len(raw)), np.flatnonzero(sure), np.sqrt(np.maximum(power[sure], 0) / weight[sure]))


def _without_hum(values: Floats, kept: NDArray[np.bool_], rate_hz: float) -> Floats:
    """Subtract the mains' tones, as measured between heartbeats. A notch filter would ring after every beat."""
    frequencies, power = signal.welch(values * kept, rate_hz, nperseg=int(2 * rate_hz))
    window = signal.windows.hann(int(2 * rate_hz) | 1)
    weight = signal.oaconvolve(kept.astype(float), window, "same")
    for tone_hz in (mains * order for mains in _MAINS_HZ for order in (1, 2, 3, 4)):
        away_hz = np.abs(frequencies - tone_hz)
        if tone_hz < rate_hz / 2 - 1 and power[away_hz <= 0.5].max() > 3 * np.median(power[away_hz <= 5]):
            tone = np.exp(2j * np.pi * tone_hz * np.arange(len(values)) / rate_hz)
            size = signal.oaconvolve(values * kept / tone, window, "same") / weight
            values = values - 2 * (size * tone).real
    return values


def _heartbeats(raw: Floats, rate_hz: float) -> NDArray[np.intp]:
    """Samples at the middle of each QRS complex; none if the signal shows no heartbeat."""
    narrow, wide = (_band(raw, _QRS_BAND_HZ[0], high_hz, rate_hz) for high_hz in (_QRS_BAND_HZ[1], _LOW_PASS_HZ))
    # A very sharp complex, or one that the amplifier has filtered, stands out better in the wide band.
    strength = min((_strength(band, rate_hz) for band in (narrow, wide)), key=lambda size: np.quantile(size, 0.7))
    if np.quantile(strength, 0.25) > 0.25:
        return np.empty(0, np.intp)
    beats = signal.find_peaks(strength, height=0.4, distance=_SHORTEST_BEAT_S * rate_hz)[0]
    reach = int(_WIDEST_GATE_S * rate_hz / 2)
    shapes = np.pad(wide, reach)[beats[:, None] + np.arange(2 * reach)]
    if len(beats) < 3:
        return np.empty(0, np.intp)
    # Heartbeats look alike; the peaks of a signal that has been cleaned already do not.
    alike = np.median(np.corrcoef(np.median(shapes, axis=0), shapes)[0, 1:]) > 0.5
    return beats if alike else np.empty(0, np.intp)


def _strength(band: Floats, rate_hz: float) -> Floats:
    """Amplitude as a share of a heartbeat's. Any 1.5 s hold a beat, so the median of their maxima is one's size."""
    amplitude = np.abs(signal.hilbert(band, fft.next_fast_len(len(band)))[: len(band)])
    return amplitude / np.median([part.max() for part in np.array_split(amplitude, int(len(band) / (1.5 * rate_hz)))])


def _gates(muscle: Floats, beats: NDArray[np.intp], rate_hz: float) -> NDArray[np.bool_]:
    """True around each heartbeat, for as long as heartbeats raise the power of the quieter moments."""
    gates = np.zeros(len(muscle), bool)
    if len(beats):
        reach = int(_WIDEST_GATE_S * rate_hz / 2)
        around = np.clip(beats[:, None] + np.arange(-2 * reach, 2 * reach + 1), 0, len(muscle) - 1)
        power = ndimage.uniform_filter1d(muscle**2, max(int(0.015 * rate_hz), 1))
        profile = np.median(power[around], axis=0)
        raised = np.flatnonzero(profile[reach:-reach] > 1.5 * np.quantile(profile, 0.25)) + reach
        if len(raised):
            gates[around[:, raised[0] : raised[-1] + 1]] = True
    return gates


def _usual(envelope: Floats, extreme: np.ufunc) -> Floats:
    """For each sample, the usual top (`np.fmax`) or bottom (`np.fmin`) of the breaths in the minutes around it."""
    size = _LONGEST_EFFORT_S * RATE_HZ
    if not len(envelope):
        return envelope
    extremes = pd.Series(extreme.reduceat(envelope, np.arange(0, len(envelope), size)))
    # The upper quartile still finds the breaths when most of the time is apnoea.
    usual = extremes.rolling(41, center=True, min_periods=1).quantile(0.75 if extreme is np.fmax else 0.5)
    return np.repeat(usual.to_numpy(), size)[: len(envelope)]


def _peaks(level: Floats, swing: Floats) -> NDArray[np.intp]:
    """Peaks that stand clear of the valleys on both sides."""
    smooth = ndimage.gaussian_filter1d(level, 0.04 * RATE_HZ)
    peaks, found = signal.find_peaks(smooth, prominence=_PEAK_SHARE * swing, wlen=2 * _LONGEST_EFFORT_S * RATE_HZ)
    peaks = peaks[smooth[peaks] > _PEAK_RATIO * (smooth[peaks] - found["prominences"])]
    return np.unique([peak - 5 + level[peak - 5 : peak + 6].argmax() for peak in peaks if peak >= 5]).astype(np.intp)


def _measure(level: Floats, before: int, peak: int, after: int) -> tuple[float, float, float, float]:
    """Onset and end (samples), tonic level and area of the effort at `peak`, between its neighbours' peaks."""
    reach = _LONGEST_EFFORT_S * RATE_HZ
    first = max(before, peak - reach)
    rise, fall = level[first : peak + 1], level[peak : min(after, peak + reach) + 1]
    # The lowest sample is a dip of the noise, so the floor is taken from all that lies near it.
    tonic = float(np.median(rise[rise <= rise.min() + 0.2 * (rise[-1] - rise.min())]))
    height = level[peak] - tonic
    low, high = (_crossing(rise[::-1], tonic + share * height) for share in (0.2, 0.5))
    # The foot is lost in the noise: follow the slope down to the tonic level.
    onset = peak - min(low + (low - high) * 0.2 / 0.3, len(rise) - 1 - rise.argmin() + 0.1 * RATE_HZ, peak - before)
    relaxed = int(np.ceil(_crossing(fall, tonic + 0.1 * height)))
    end = peak + max(np.flatnonzero(fall[: relaxed + 1] >= tonic + _END_SHARE * height)[-1], 1)
    area = float(np.trapezoid(level[int(onset) : peak + relaxed + 1] - tonic)) / RATE_HZ
    return onset, end, tonic, area


def _crossing(descent: Floats, threshold: float) -> float:
    """Samples until a descent from a peak first passes a threshold, or until its lowest point if it never does."""
    below = np.flatnonzero(descent < threshold)
    if not len(below):
        return float(descent.argmin())
    return below[0] - (threshold - descent[below[0]]) / (descent[below[0] - 1] - descent[below[0]])
