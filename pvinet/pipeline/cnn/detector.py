"""The `cnn` detector: runs the network over a stream and reads marks and findings from its logits."""

from collections import deque

import numpy as np

from pvinet.pipeline.cnn import heads
from pvinet.pipeline.cnn.decoding import Marker, key_points, pool
from pvinet.pipeline.cnn.inference import Logits
from pvinet.pipeline.cnn.model import Model
from pvinet.pipeline.cnn.signs import check_signs, samples_before
from pvinet.pipeline.cnn.views import Views
from pvinet.pipeline.detector import Findings, Window, sigmoid
from rulebased.cycles import END, MARK_TYPE, START
from rulebased.thresholds import THRESHOLDS

# Few simulated patients pull harder, and above this the estimate runs away.
_STRONGEST_MBAR = 80.0
_PER_FRAME = heads.STEPS_PER_FRAME


class CnnDetector:
    """See `pvinet.pipeline.detector.Detector`."""

    after = 0

    def __init__(self, model: Model, population: str) -> None:
        self._population = population
        self._limits = THRESHOLDS[population]
        self.before = samples_before(self._limits)
        labels = model.info.labels
        calibration, thresholds = model.info.calibration.get(population, {}), model.info.thresholds.get(population, {})
        self._slopes, self._intercepts = np.array([calibration.get(label, (1.0, 0.0)) for label in labels]).T
        self._thresholds = np.array([thresholds.get(label, 0.5) for label in labels])

        self._views, self._marker = Views(model, population), Marker(population)
        # Logits that `judge` has yet to use, from frame `_first_frame` on.
        self._logits: deque[tuple[np.ndarray, np.ndarray]] = deque()
        self._first_frame = 0
        self._stacked_before = np.array([-1.0])

    def mark(self, pressure: np.ndarray, flow: np.ndarray) -> np.ndarray:
        self._marker.expect(flow)
        return self._marks(self._views.push(pressure, flow))

    def finish(self) -> np.ndarray:
        return self._marks(self._views.push(np.empty(0), np.empty(0), last=True))

    def _marks(self, logits: Logits) -> np.ndarray:
        self._logits.extend(logits)
        return np.concatenate([np.empty(0, MARK_TYPE), *(self._marker.mark(*piece) for piece in logits)])

    def judge(self, window: Window, spans: np.ndarray) -> Findings:
        # Piece by piece, because `mark` may be adding more.
        pieces = [self._logits.popleft() for _ in range(len(self._logits))]
        steps, frames = map(np.concatenate, zip(*pieces, strict=True))
        # From here on, `shift` turns a position in the window into one among the kept logits.
        shift = window.start - self._first_frame * _PER_FRAME
        start, end = spans[0, START] + shift, spans[-1, END] + shift
        used = end // _PER_FRAME
        self._logits.appendleft((steps[used * _PER_FRAME :], frames[used:]))
        self._first_frame += used

        points, surest = key_points(window.flow, steps, spans, shift)
        first, last = heads.inner_frames(spans[:, START] + shift, spans[:, END] + shift, self._population, fine=True)
        opening = (spans[:, START] + shift) // _PER_FRAME
        logits, evidence = pool(frames[:, heads.CYCLE_COLUMNS], opening, first, last)
        probability = sigmoid(self._slopes * logits + self._intercepts)
        evidence = (evidence * _PER_FRAME - shift).clip(spans[:, START, None, None], spans[:, END, None, None])
        check_signs(
            *(window.pressure, window.flow, spans, probability, self._thresholds),
            *(evidence, self._stacked_before, self._limits),
        )
        flagged = probability >= self._thresholds

        def muscle_pressure() -> np.ndarray:
            # Held through each frame: its neighbours may not be at hand, so a line between them would hang on chunks.
            mbar = np.minimum(heads.MUSCLE_SCALE_MBAR * np.sinh(frames[:, 0].astype(float)), _STRONGEST_MBAR)
            return mbar.repeat(_PER_FRAME)[start:end]

        effort = steps[start:end, heads.EFFORT].astype(float)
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
