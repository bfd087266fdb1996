"""Efforts from a channel that sees the muscles: diaphragm activity, oesophageal pressure or muscle pressure."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

from pvinet.annotated_set import REVIEWED
from pvinet.errors import PvinetError
from pvinet.io.annotations import intervals_to_table
from pvinet.io.table.cells import shown
from pvinet.labelling.adding import Labelling
from pvinet.options import ScoreOptions, check_choice
from pvinet.pipeline.offline import score_in_memory
from pvinet.pipeline.population import guess_population
from pvinet.recording import Channel, Recording
from rulebased.cycles import TEMPO
from rulebased.intervals import paint, runs
from rulebased.labels import RATE_HZ


@dataclass(frozen=True)
class _Signal:
    """Amplitudes are in mbar or µV. Times are for newborns, and grow with the population's tempo."""

    title: str
    usual_names: str
    smoothing_s: float
    onset: float  # above the resting level
    least_peak: float
    # Whether more than the inspiratory muscles moves it: the heart, the chest wall, the expiratory muscles.
    restless: bool = False


# 0.5 µV is the usual trigger level of Edi. The heart and the gullet move oesophageal pressure by up to 2 mbar.
SIGNALS = {
    "edi": _Signal("diaphragm activity", r"ea?di", 0.03, 0.2, 0.5),
    "oesophageal": _Signal("oesophageal pressure", r"p_?o?es|o?esoph", 0.05, 0.3, 2.0, restless=True),
    "muscle": _Signal("muscle pressure", r"p_?mus|muscle", 0.012, 0.2, 0.4),
}
_MBAR_PER_UNIT = {"kpa": 10.0, "pa": 0.01, "mmhg": 1.333}
# The resting level is the lowest that lasts, within a window that always holds an expiration.
_RESTING_WINDOW_S, _RESTING_PERCENTILE = 6, 20
# A peak is an effort of its own if the signal falls by this share of it on both sides.
_SEPARATE = 0.5
# Past its last summit, an effort that has lost this share of its peak is falling.
_FALLING = 0.05
# In a restless signal, a peak under this share of the highest nearby may as well be expiratory muscles letting go,
# and one under this many times the least may be the heart.
_DOUBTFUL_SHARE, _DOUBTFUL_FACTOR = 0.2, 1.5
# And an effort begins where its slope reaches this share of its steepest: before that, they are letting go.
_KNEE = 0.12
# A transducer that zeroes itself reads within the first of 0, and moves by less than the second, for this long.
_ZEROED_MBAR, _ZEROED_SWING_MBAR, _ZEROED_S = 1.0, 0.15, 0.7
# A balloon that follows inflations this closely lies in the chest of a patient at rest.
_PASSIVE_CORRELATION = 0.7


def from_reference(
    recording: Recording, kind: str, channel: str | None = None, options: ScoreOptions | None = None
) -> Labelling:
    """Label efforts, each from its onset to the start of its final fall.

    Args:
        recording: With the reference among its `channels`.
        kind: `edi` (an envelope in µV, not raw EMG), `oesophageal` or `muscle` (of either sign).
        channel: The channel's name, if it is not a usual one.
        options: For the population, and the cycles by which oesophageal pressure is corrected.
    """
    check_choice("reference", kind, tuple(SIGNALS))
    options = options or ScoreOptions()
    population = options.population if options.population != "auto" else str(guess_population(recording))
    name = _channel_name(recording, kind, channel)
    drive, present = _at_100_hz(recording.channels[name], len(recording.flow))
    about, tempo, passive = SIGNALS[kind], TEMPO[population], False
    if kind == "oesophageal":
        present &= ~_zeroed(drive)
    drive = ndimage.gaussian_filter1d(drive, about.smoothing_s * tempo * RATE_HZ / 2)
    if kind == "oesophageal":
        breaths = score_in_memory(recording, replace(options, population=population)).breaths
        # The lung is not empty where a stacked inflation starts.
        starts_s = breaths.loc[breaths["stacked_volume_ml"] == 0, "start_s"].to_numpy()
        recoil = _chest_wall_recoil(drive, np.nan_to_num(recording.flow), starts_s)
        passive = np.ptp(recoil) > 0 and np.ptp(drive) > 0 and np.corrcoef(recoil, drive)[0, 1] > _PASSIVE_CORRELATION
        drive = recoil - drive
    elif kind == "muscle" and np.percentile(drive, [1, 99]).sum() < 0:
        drive = -drive
    drive -= _resting_level(drive, tempo)
    efforts = _efforts(drive, about, tempo)
    if about.restless:
        present &= ~paint(efforts[_are_doubtful(drive, efforts, about, tempo)] + [0, 1], len(drive))
    efforts = efforts[present[efforts].all(axis=1)]
    if not len(efforts) and not passive:
        raise PvinetError(
            f"Channel {shown(name)} shows no effort. Check that it holds {about.title}, or give --channel."
        )
    found = {"effort": efforts / RATE_HZ} | ({} if present.all() else {REVIEWED: runs(present) / RATE_HZ})
    labelled_by = f"derived by pvinet from {about.title} ({name})"
    return Labelling(intervals_to_table(found), ("effort",), labelled_by, population)


def _channel_name(recording: Recording, kind: str, wanted: str | None) -> str:
    pattern = rf"\b({SIGNALS[kind].usual_names})" if wanted is None else f"^{re.escape(wanted)}$"
    fitting = [name for name in recording.channels if re.search(pattern, name, re.IGNORECASE)]
    if len(fitting) != 1:
        raise PvinetError(
            f"Cannot tell which channel of {recording.name} is {SIGNALS[kind].title}. Its extra channels are: "
            f"{', '.join(map(shown, recording.channels)) or 'nothing'}. Name one with --channel."
        )
    return fitting[0]


def _at_100_hz(channel: Channel, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The values with gaps bridged, and where they were really there."""
    known = np.isfinite(channel.values)
    if not known.any():
        return np.zeros(length), np.zeros(length, bool)
    own, wanted = np.arange(len(known)), np.arange(length) * channel.rate_hz / RATE_HZ
    values = np.interp(own, own[known], channel.values[known]) * _MBAR_PER_UNIT.get(channel.unit.casefold(), 1.0)
    values = ndimage.uniform_filter1d(values, max(round(channel.rate_hz / RATE_HZ), 1))
    # A few lost samples hide no effort.
    reach = 2 * round(0.025 * channel.rate_hz) + 1
    known = ndimage.minimum_filter1d(ndimage.maximum_filter1d(known, reach), reach)
    return np.interp(wanted, own, values), (np.interp(wanted, own, known) > 0.5) & (wanted < len(known) + reach)


def _zeroed(pressure: np.ndarray) -> np.ndarray:
    """Where the transducer was open to the air, with the swings into and out of that."""
    size = round(_ZEROED_S * RATE_HZ)
    swing = ndimage.maximum_filter1d(pressure, size) - ndimage.minimum_filter1d(pressure, size)
    return ndimage.maximum_filter1d((swing < _ZEROED_SWING_MBAR) & (np.abs(pressure) < _ZEROED_MBAR), 2 * size)


def _chest_wall_recoil(pressure: np.ndarray, flow: np.ndarray, starts_s: np.ndarray) -> np.ndarray:
    """What the oesophagus would read with the muscles at rest: volume times the chest wall's elastance.

    The elastance is that of the later half of each expiration's volume, when the muscles have relaxed.
    """
    edges = np.unique(np.concatenate([[0], np.rint(starts_s * RATE_HZ), [len(flow) - 1]])).astype(int)
    volume = np.cumsum(flow)
    volume -= np.interp(np.arange(len(flow)), edges, volume[edges])  # leak and offset
    elastances = []
    for start, end in pairwise(edges):
        top = start + volume[start:end].argmax()
        half, tenth = (top + np.argmax(volume[top : end + 1] <= share * volume[top]) for share in (0.5, 0.1))
        if volume[half] > volume[tenth]:
            elastances.append((pressure[half] - pressure[tenth]) / (volume[half] - volume[tenth]))
    return volume * max(np.median(elastances or [0]), 0)


def _resting_level(drive: np.ndarray, tempo: float) -> np.ndarray:
    step = 5
    size = round(_RESTING_WINDOW_S * tempo * RATE_HZ / step)
    level = ndimage.percentile_filter(drive[::step], _RESTING_PERCENTILE, size)
    return np.interp(np.arange(len(drive)), np.arange(0, len(drive), step), level)


def _efforts(drive: np.ndarray, kind: _Signal, tempo: float) -> np.ndarray:
    """Rows of (onset, start of the final fall) in samples."""
    window = round(_RESTING_WINDOW_S * tempo * RATE_HZ)
    # A trace below the resting level on each side lets the first and last effort count.
    peaks, shape = signal.find_peaks(np.pad(drive, 1), height=kind.least_peak, prominence=kind.least_peak, wlen=window)
    peaks = peaks[shape["prominences"] >= _SEPARATE * shape["peak_heights"]] - 1
    # A flat top that noise has dented shows as several equal peaks.
    troughs = np.array([a + drive[a:b].argmin() for a, b in pairwise(peaks)], int)
    apart = drive[troughs] <= _SEPARATE * np.minimum(drive[peaks[:-1]], drive[peaks[1:]])
    edges = np.concatenate([[0], troughs[apart], [len(drive)]]) if len(peaks) else np.empty(0, int)
    efforts = []
    for start, end in pairwise(edges):
        piece = drive[start:end]
        top = int(piece.argmax())
        resting = np.flatnonzero(piece[:top] <= max(piece[: top + 1].min(), 0) + kind.onset)
        if len(resting):
            onset = _knee(piece, resting[-1], top) if kind.restless else resting[-1]
            efforts.append((start + onset + 1, start + _final_fall(piece, top)))
    return np.array(efforts, int).reshape(-1, 2)


def _knee(piece: np.ndarray, earliest: int, top: int) -> int:
    rise = piece[earliest : top + 1]
    return earliest + int(np.argmin(rise - _KNEE * np.diff(rise).max() * np.arange(len(rise))))


def _are_doubtful(drive: np.ndarray, efforts: np.ndarray, kind: _Signal, tempo: float) -> np.ndarray:
    highest = ndimage.maximum_filter1d(drive, round(_RESTING_WINDOW_S * tempo * RATE_HZ))
    peaks = np.array([drive[start : end + 1].max() for start, end in efforts])
    return peaks < np.maximum(_DOUBTFUL_SHARE * highest[efforts[:, 1]], _DOUBTFUL_FACTOR * kind.least_peak)


def _final_fall(piece: np.ndarray, top: int) -> int:
    piece = piece[: top + np.append(piece[top:] < _SEPARATE * piece[top], True).argmax()]
    summits, _ = signal.find_peaks(piece[top:], height=_SEPARATE * piece[top], prominence=2 * _FALLING * piece[top])
    last = top + (summits[-1] if len(summits) else 0)
    return int(last + np.flatnonzero(piece[last:] >= piece[last] - _FALLING * piece[top])[-1])
