"""From a recording and its labels, complete or partial, to the frames that the network learns from."""

from collections.abc import Collection

import numpy as np

from pvinet.io.annotations import Spans
from pvinet.pipeline.cnn import heads
from rulebased.intervals import paint
from rulebased.labels import KEY_POINTS

UNKNOWN, NO, YES = -1, 0, 1
# People label a cycle without saying where in it the evidence lies. Such a label holds for the cycle's highest frame.
SOMEWHERE = 2

# Evidence of a frame or two would be a poor target: which frame it falls in is chance.
_FEWEST_FRAMES = 3

_NO_ROWS = np.empty((0, 2), np.int64)
PHASE_POINTS = tuple(KEY_POINTS[i] for i in (0, 3, 4, 7))
PRESSURE_POINTS = KEY_POINTS[8:]
_LUNG_INFLATION, _EXPIRATORY_HOLD = 0, 3


def frame_type(cycle_heads: int) -> np.dtype:
    """One frame of input and targets. `step` holds breath, inflation, effort, phase and pressure state."""
    return np.dtype(
        [
            ("input", np.float32, (heads.STEPS_PER_FRAME, len(heads.INPUTS))),
            ("step", np.int8, (heads.STEPS_PER_FRAME, 5)),
            ("span", np.int8, (len(heads.SPAN_HEADS),)),
            ("cycle", np.int8, (cycle_heads,)),
            ("cycle_number", np.int32),
            ("muscle", np.float32),
        ],
        align=True,
    )


def encode(
    pressure: np.ndarray,
    flow: np.ndarray,
    population: str,
    spans: Spans,
    labelled: Collection[str],
    cycle_heads: tuple[str, ...] = heads.CYCLE_HEADS,
    muscle_pressure: np.ndarray | None = None,
) -> np.ndarray:
    """Frames of `frame_type`. A frame that touches a gap has NaN input.

    For classes in `labelled`, absence means no (inside the `reviewed` spans, if there are any); for others it means
    unknown. Only a simulation has `muscle_pressure`, and only there does an interaction's row span just its evidence.
    """
    per_step = heads.SAMPLES_PER_STEP[population]
    per_frame = per_step * heads.STEPS_PER_FRAME
    frames = np.zeros(len(pressure) // per_frame, frame_type(len(cycle_heads)))
    n = len(frames) * per_frame
    frames["input"] = heads.network_input(pressure[:n], flow[:n], population).reshape(frames["input"].shape)
    centres = slice(per_frame // 2, None, per_frame)
    labels = _Labels(spans, labelled, n)

    steps = np.column_stack([target[per_step // 2 :: per_step] for target in _step_targets(labels, flow[:n])])
    frames["step"] = steps.reshape(frames["step"].shape)
    frames["span"] = np.column_stack([labels.target(name)[centres] for name in heads.SPAN_HEADS])
    frames["muscle"] = np.nan
    if muscle_pressure is not None:
        muscle = np.arcsinh(muscle_pressure[:n][centres] / heads.MUSCLE_SCALE_MBAR)
        frames["muscle"] = np.where(labels.unreadable[centres], np.nan, muscle)
    _encode_cycles(frames, labels, population, cycle_heads, exact=muscle_pressure is not None)
    return frames


class _Labels:
    """The labels of one recording, as per-sample arrays on demand."""

    def __init__(self, spans: Spans, labelled: Collection[str], n: int) -> None:
        self.spans, self.labelled, self.n = spans, labelled, n
        self.reviewed = self.mask("reviewed") if "reviewed" in spans else np.ones(n, bool)
        self.unreadable = self.mask("artefact") | self.mask("gap") | self.mask("hfov")

    def rows(self, label: str) -> np.ndarray:
        return self.spans.get(label, _NO_ROWS)

    def mask(self, label: str) -> np.ndarray:
        return paint(self.spans[label], self.n) if len(self.rows(label)) else np.zeros(self.n, bool)

    def target(self, label: str) -> np.ndarray:
        absent = np.where(self.reviewed, np.int8(NO), np.int8(UNKNOWN))
        return np.where(self.mask(label), np.int8(YES), absent if label in self.labelled else np.int8(UNKNOWN))

    def states(self, points: tuple[str, ...]) -> np.ndarray:
        """Which of the key points came last. Points that coincide take effect in the order of the cycle."""
        if not set(points) <= set(self.labelled):
            return np.full(self.n, UNKNOWN, np.int8)
        at = np.concatenate([self.rows(point)[:, 0] for point in points])
        state = np.repeat(np.arange(len(points)), [len(self.rows(point)) for point in points])
        order = np.lexsort((state == 0, at))
        lengths = np.diff(np.concatenate([[0], np.clip(at[order], 0, self.n), [self.n]]))
        states = np.repeat(np.concatenate([[UNKNOWN], state[order]]).astype(np.int8), lengths)
        return np.where(self.reviewed, states, np.int8(UNKNOWN))


def _step_targets(labels: _Labels, flow: np.ndarray) -> tuple[np.ndarray, ...]:
    inflation, effort = labels.target("inflation"), labels.target("effort")
    phase, pressure = labels.states(PHASE_POINTS), labels.states(PRESSURE_POINTS)
    if {"inflation", "unassisted_breath", *PHASE_POINTS} <= set(labels.labelled):
        inspiring = (inflation == YES) | ((phase == _LUNG_INFLATION) & labels.mask("unassisted_breath"))
        breath = np.where(labels.reviewed, inspiring, UNKNOWN).astype(np.int8)
    else:
        breath, likely_phase = _from_cycles(labels, np.nan_to_num(flow), inflation)
        phase = np.where(phase == UNKNOWN, likely_phase, phase)
    oscillating = labels.mask("hfov")
    breath[oscillating] = NO
    effort[labels.unreadable] = UNKNOWN
    for target in (phase, pressure):
        target[oscillating] = UNKNOWN
    for target in (breath, inflation, phase, pressure):
        target[labels.mask("disconnection")] = UNKNOWN
    return breath, inflation, effort, phase, pressure


def _from_cycles(labels: _Labels, flow: np.ndarray, inflation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What cycles without key points tell of the breath and phase heads.

    The rise to peak flow is surely inspiration. Nothing after the peak of expiration is, even if gas flows in.
    """
    breath, phase = np.full((2, labels.n), UNKNOWN, np.int8)
    for start, end in labels.rows("breath").clip(0, labels.n) if "breath" in labels.labelled else ():
        if end - start < 2:
            continue
        peak = start + flow[start : end - (end - start) // 4].argmax()
        trough = peak + flow[peak:end].argmin()
        if flow[peak] > 0:
            breath[start + (flow[start : peak + 1] >= flow[peak] / 2).argmax() : peak + 1] = YES
            phase[start : peak + 1][flow[start : peak + 1] > 0] = _LUNG_INFLATION
        if flow[trough] < 0:
            breath[trough:end] = NO
            phase[trough:end][flow[trough:end] > 0] = _EXPIRATORY_HOLD
    breath[~labels.reviewed] = phase[~labels.reviewed] = UNKNOWN
    breath[inflation == YES] = YES
    return breath, phase


def _encode_cycles(frames: np.ndarray, labels: _Labels, population: str, names: tuple[str, ...], exact: bool) -> None:
    per_frame = heads.SAMPLES_PER_STEP[population] * heads.STEPS_PER_FRAME
    cycles = labels.rows("breath")
    cycles = cycles[cycles[:, 0] < labels.n].clip(0, labels.n)
    frames["cycle"], frames["cycle_number"] = UNKNOWN, -1
    if not len(cycles):
        return
    first, last = heads.inner_frames(cycles[:, 0], cycles[:, 1], population)
    number = np.maximum(np.searchsorted(first, np.arange(len(frames)), side="right") - 1, 0)
    inner = (np.arange(len(frames)) >= first[0]) & (np.arange(len(frames)) < last[number])
    frames["cycle_number"] = np.where(inner, number, -1)

    def share_of_cycles(mask: np.ndarray) -> np.ndarray:
        total = np.concatenate([[0], np.cumsum(mask)])
        return (total[cycles[:, 1]] - total[cycles[:, 0]]) / np.maximum(cycles[:, 1] - cycles[:, 0], 1)

    readable = (share_of_cycles(labels.unreadable) == 0)[number]
    reviewed = (share_of_cycles(labels.reviewed) > 0.5)[number]
    for column, name in enumerate(names):
        target = np.where(reviewed & (name in labels.labelled) & (inner | exact), NO, UNKNOWN)
        rows = labels.rows(name)
        owner = np.maximum(np.searchsorted(cycles[:, 0], rows.sum(axis=1) // 2, side="right") - 1, 0)
        if exact:
            start = ((rows[:, 0] + per_frame // 2) // per_frame).clip(first[owner], last[owner] - 1)
            end = ((rows[:, 1] + per_frame // 2) // per_frame).clip(start + 1, last[owner])
            end = np.maximum(end, np.minimum(start + _FEWEST_FRAMES, last[owner]))
            target[paint(np.column_stack([start, end]), len(frames))] = YES
        else:
            target[inner & np.isin(number, owner)] = SOMEWHERE
        frames["cycle"][:, column] = np.where(readable, target, UNKNOWN)
