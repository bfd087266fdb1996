"""The `cnn` detector: runs the network over a stream and reads marks and findings from its logits."""

import numpy as np

from pvinet.pipeline.cnn import heads
from pvinet.pipeline.cnn.decoding import Marker, key_points, pool
from pvinet.pipeline.cnn.inference import Inference
from pvinet.pipeline.cnn.model import Model
from pvinet.pipeline.cnn.signs import check_signs, samples_before
from pvinet.pipeline.detector import Findings, Window, sigmoid
from rulebased.cycles import END, MARK_TYPE, START
from rulebased.thresholds import THRESHOLDS

# Few simulated patients pull harder, and above this the estimate runs away.
_STRONGEST_MBAR = 80.0


class CnnDetector:
    """See `pvinet.pipeline.detector.Detector`."""

    after = 0

    def __init__(self, model: Model, population: str, threads: int = 1) -> None:
        self._model, self._population = model, population
        self._limits = THRESHOLDS[population]
        self.before = samples_before(self._limits)
        self._per_step = heads.SAMPLES_PER_STEP[population]
        self._per_frame = self._per_step * heads.STEPS_PER_FRAME
        labels = model.info.labels
        calibration, thresholds = model.info.calibration.get(population, {}), model.info.thresholds.get(population, {})
        self._slopes, self._intercepts = np.array([calibration.get(label, (1.0, 0.0)) for label in labels]).T
        self._thresholds = np.array([thresholds.get(label, 0.5) for label in labels])

        self._inference, self._marker = Inference(model, threads), Marker(population)
        self._waiting = np.empty((2, 0))
        self._unmarked = 0
        self._frames_to_drop = model.info.delay_frames
        # Logits that `judge` has yet to use, from frame `_first_frame` on.
        self._steps: list[np.ndarray] = []
        self._frames: list[np.ndarray] = []
        self._first_frame = 0
        self._stacked_before = np.array([-1.0])

    def mark(self, pressure: np.ndarray, flow: np.ndarray) -> np.ndarray:
        self._unmarked += len(flow)
        signals = np.concatenate([self._waiting, [pressure, flow]], axis=1)
        whole = signals.shape[1] - signals.shape[1] % (heads.STEPS_PER_BLOCK * self._per_step)
        self._waiting = signals[:, whole:]
        return self._run(heads.network_input(signals[0, :whole], signals[1, :whole], self._population))

    def finish(self) -> np.ndarray:
        last = heads.network_input(self._waiting[0], self._waiting[1], self._population)
        absent = (self._model.info.delay_frames + 1) * heads.STEPS_PER_FRAME
        absent += -(len(last) + absent) % heads.STEPS_PER_BLOCK
        return self._run(np.pad(last, ((0, absent), (0, 0))), last=True)

    def _run(self, steps: np.ndarray, last: bool = False) -> np.ndarray:
        marks = [np.empty(0, MARK_TYPE)]
        self._marker.expect(steps)
        for step_logits, frame_logits in self._inference.push(steps, last):
            late = min(self._frames_to_drop, len(frame_logits))
            self._frames_to_drop -= late
            self._steps.append(step_logits[late * heads.STEPS_PER_FRAME :])
            self._frames.append(frame_logits[late:])
            marks.append(self._marker.mark(self._steps[-1], self._frames[-1]))
        joined = np.concatenate(marks)[: self._unmarked]
        self._unmarked -= len(joined)
        return joined

    def judge(self, window: Window, spans: np.ndarray) -> Findings:
        steps, frames = np.concatenate(self._steps), np.concatenate(self._frames)
        # From here on, `shift` turns a position in the window into one among the kept logits.
        shift = window.start - self._first_frame * self._per_frame
        start, end = spans[0, START] + shift, spans[-1, END] + shift
        used = end // self._per_frame
        self._steps, self._frames = [steps[used * heads.STEPS_PER_FRAME :]], [frames[used:]]
        self._first_frame += used

        points, surest = key_points(window.flow, steps, spans, shift, self._per_step)
        first, last = heads.inner_frames(spans[:, START] + shift, spans[:, END] + shift, self._population)
        opening = (spans[:, START] + shift) // self._per_frame
        logits, evidence = pool(frames[:, heads.CYCLE_COLUMNS], opening, first, last)
        probability = sigmoid(self._slopes * logits + self._intercepts)
        evidence = (evidence * self._per_frame - shift).clip(spans[:, START, None, None], spans[:, END, None, None])
        check_signs(
            *(window.pressure, window.flow, spans, probability, self._thresholds),
            *(evidence, self._stacked_before, self._limits),
        )
        flagged = probability >= self._thresholds

        def muscle_pressure() -> np.ndarray:
            # Held through each frame: its neighbours may not be at hand, so a line between them would hang on chunks.
            mbar = np.minimum(heads.MUSCLE_SCALE_MBAR * np.sinh(frames[:, 0].astype(float)), _STRONGEST_MBAR)
            return mbar.repeat(self._per_frame)[start:end]

        effort = steps[:, heads.EFFORT].repeat(self._per_step)[start:end].astype(float)
        return Findings(
            points,
            sigmoid(surest),
            flagged[:, 0],
            probability[:, 1:],
            flagged[:, 1:],
            evidence[:, 1:],
            effort,
            muscle_pressure,
        )
