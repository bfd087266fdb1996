"""From samples to logits that line up with them: one row per sample, and one per `STEPS_PER_FRAME` samples.

The network answers a little differently according to where its steps, frames and blocks fall in a breath, and so a
close call can hang on the row at which a file begins. An adult is read three times as fast as a newborn, which leaves
time for three views, a third of a block apart. That spreads them evenly over the step and the frame too, so most of the
difference cancels in their mean.
"""

import numpy as np

from pvinet.pipeline.cnn import heads
from pvinet.pipeline.cnn.inference import Inference, Logits
from pvinet.pipeline.cnn.model import Model


class Views:
    """Samples in; logits out, in pieces, as soon as every view has them."""

    def __init__(self, model: Model, population: str) -> None:
        count = heads.SAMPLES_PER_STEP[population]
        self._views = [_View(model, population, i * heads.FRAMES_PER_BLOCK) for i in range(count)]
        self._ahead: list[Logits] = [[] for _ in self._views]

    def push(self, pressure: np.ndarray, flow: np.ndarray, last: bool = False) -> Logits:
        """After the `last` samples, the logits reach a little beyond them."""
        if len(self._views) == 1:
            return self._views[0].push(pressure, flow, last)
        for view, pieces in zip(self._views, self._ahead, strict=True):
            pieces += view.push(pressure, flow, last)
        means = []
        while all(self._ahead):
            pieces = [own.pop(0) for own in self._ahead]
            frames = min(len(frame_logits) for _, frame_logits in pieces)
            steps = frames * heads.STEPS_PER_FRAME
            for own, (step_logits, frame_logits) in zip(self._ahead, pieces, strict=True):
                if len(frame_logits) > frames:
                    own.insert(0, (step_logits[steps:], frame_logits[frames:]))
            means.append((_mean([own[:steps] for own, _ in pieces]), _mean([own[:frames] for _, own in pieces])))
        return means


class _View:
    """The network on a stream whose first sample is held for so many `early_frames` before it."""

    def __init__(self, model: Model, population: str, early_frames: int) -> None:
        self._population, self._per_step = population, heads.SAMPLES_PER_STEP[population]
        self._inference, self._delay_frames = Inference(model), model.info.delay_frames
        self._waiting = np.empty((2, 0))
        self._samples_to_add = early_frames * heads.STEPS_PER_FRAME
        self._frames_to_drop = early_frames + self._delay_frames * self._per_step

    def push(self, pressure: np.ndarray, flow: np.ndarray, last: bool) -> Logits:
        signals = np.concatenate([self._waiting, [pressure, flow]], axis=1)
        if self._samples_to_add and len(flow):
            signals, self._samples_to_add = np.pad(signals, ((0, 0), (self._samples_to_add, 0)), "edge"), 0
        whole = signals.shape[1] - (0 if last else signals.shape[1] % (heads.STEPS_PER_BLOCK * self._per_step))
        self._waiting = signals[:, whole:]
        steps = heads.network_input(signals[0, :whole], signals[1, :whole], self._population)
        if last:
            absent = (self._delay_frames + 1) * heads.STEPS_PER_FRAME
            steps = np.pad(steps, ((0, absent + -(len(steps) + absent) % heads.STEPS_PER_BLOCK), (0, 0)))
        return [self._lined_up(*logits) for logits in self._inference.push(steps)]

    def _lined_up(self, steps: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._per_step > 1:
            steps, frames = steps.repeat(self._per_step, axis=0), frames.repeat(self._per_step, axis=0)
        late = min(self._frames_to_drop, len(frames))
        self._frames_to_drop -= late
        return steps[late * heads.STEPS_PER_FRAME :], frames[late:]


def _mean(arrays: list[np.ndarray]) -> np.ndarray:
    return sum(arrays[1:], arrays[0]) / len(arrays)
