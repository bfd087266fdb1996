"""From the network's logits to marks, key points and per-cycle scores."""

import math

import numpy as np

from pvinet.pipeline.cnn import heads
from rulebased import cycles
from rulebased.cycles import DROP, END, INSPIRATION_END, RISE, START
from rulebased.interpreting import plain
from rulebased.kernels import kernel, subroutine
from rulebased.labels import KEY_POINTS
from rulebased.thresholds import PEAK_SHARE, THRESHOLDS

_SPAN_MARKS = np.array([cycles.ARTEFACT, cycles.HFOV, *cycles.CONDITION_MARKS.values()], cycles.MARK_TYPE)
_BREATH, _INFLATION, _EFFORT = heads.BREATH, heads.INFLATION, heads.EFFORT
_LUNG_INFLATION, _PRESSURE_RISE = heads.PHASE_COLUMNS.start, heads.PRESSURE_COLUMNS.start
_LATE_TRIGGER = heads.CYCLE_HEADS.index("late_trigger")
_STEPS_PER_FRAME = heads.STEPS_PER_FRAME
_FIRST_SPAN_HEAD = heads.SPAN_COLUMNS.start
# An interaction's evidence is the frames whose logit comes this close to the cycle's highest, or is positive.
_EVIDENCE_MARGIN = 1.0
# An artefact hides every finding under it, so it must be about three times as likely as not. Once begun it lasts
# through doubt, or the cycles between two bursts of suction would be scored.
_ARTEFACT_LOGIT, _LASTING_ARTEFACT_LOGIT = 1.0, -2.0
# An inspiration begins at an even chance and lasts until it is under 38%, so that doubt does not split it. Any
# lower, and the short pause of a stacked pair in volume control is bridged.
_LASTING_LOGIT = -0.5
# Outward flow of this many times the smallest is a hard exhalation. The pressure that it raises is no inflation, unless
# the ventilator first brings flow to a stop.
_HARD_EXHALATION = 6
# The network measures a breath partly against the last inflation, although a sigh does not change the usual volume. So
# after one of this many times the median of the last few, an unassisted breath needs this much less of a logit.
_SIGH, _USUAL_OF, _AFTER_SIGH_LOGIT = 1.6, 5, 3.0
_EXPIRING, _BEGUN, _DELIVERING = range(3)


class Marker:
    """Turns the logits of one stretch into marks, in order."""

    def __init__(self, population: str) -> None:
        self._still = THRESHOLDS[population].moving_l_per_min
        self._flow, self._state = np.empty(0), np.array([_EXPIRING, False, False, False])
        # The sums of flow over the latest inflations, newest first.
        self._volumes = np.zeros(_USUAL_OF)

    def expect(self, flow: np.ndarray) -> None:
        """Take the flow whose logits are yet to come."""
        self._flow = np.concatenate([self._flow, flow])

    def mark(self, steps: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """One mark per sample. Logits beyond the last sample get none."""
        marks = np.empty(min(len(steps), len(self._flow)), cycles.MARK_TYPE)
        _mark(steps, frames, self._flow, self._still, _SPAN_MARKS, self._state, self._volumes, marks)
        self._flow = self._flow[len(steps) :]
        return marks


@kernel
def _mark(
    steps: np.ndarray,
    frames: np.ndarray,
    flow: np.ndarray,
    still: float,
    span_marks: np.ndarray,
    states: np.ndarray,
    volumes: np.ndarray,
    marks: np.ndarray,
) -> None:
    steps, frames, state = plain(steps), plain(frames), int(states[0])
    # A breath is a wave of its own. Until the inflow of an inflation has stopped, the patient only prolongs that.
    filling, inflating, unreadable = states[1] > 0, states[2] > 0, states[3] > 0
    for frame in range(len(frames)):
        unreadable = frames[frame, _FIRST_SPAN_HEAD] > (_LASTING_ARTEFACT_LOGIT if unreadable else _ARTEFACT_LOGIT)
        shared = cycles.ARTEFACT if unreadable else 0
        for head in range(1, len(span_marks)):
            if frames[frame, _FIRST_SPAN_HEAD + head] > 0:
                shared |= int(span_marks[head])
        for step in range(frame * _STEPS_PER_FRAME, min((frame + 1) * _STEPS_PER_FRAME, len(marks))):
            mark = shared
            needed = 0.0 if state == _EXPIRING else _LASTING_LOGIT
            likely = float(steps[step, _BREATH]) > needed
            if not likely and float(steps[step, _BREATH]) > needed - _AFTER_SIGH_LOGIT and not inflating:
                likely = flow[step] > still and _is_own_breath(steps, step) and _ends_in_sigh(volumes)
            if not likely or (state != _DELIVERING and flow[step] < -_HARD_EXHALATION * still):
                state = _EXPIRING
            else:
                state = _DELIVERING if state == _DELIVERING or flow[step] > -still else _BEGUN
                # Of the chance that this is a breath, the larger part decides which kind. Mostly the sign tells.
                logit = steps[step, _INFLATION]
                delivered = logit > 0 if abs(logit) > 2 else _chance(logit) > _chance(steps[step, _BREATH]) / 2
                mark |= cycles.INFLATION if delivered else 0 if filling else cycles.UNASSISTED
            if _is_inward(steps, step):
                mark |= cycles.INWARD
            if mark & cycles.INFLATION:
                _add_inflow(volumes, flow[step], not inflating)
            inflating = mark & cycles.INFLATION > 0
            # With a large leak, only the network's phase tells that the lung has stopped filling.
            filling = (filling or inflating) and mark & cycles.INWARD > 0 and flow[step] > still
            marks[step] = mark
    states[0], states[1], states[2], states[3] = state, int(filling), int(inflating), int(unreadable)


@subroutine
def _is_own_breath(steps: np.ndarray, step: int) -> bool:
    """Whether an effort is under way, with an inflation far less likely than a breath."""
    unaided = float(steps[step, _INFLATION]) < float(steps[step, _BREATH]) - _AFTER_SIGH_LOGIT
    return unaided and steps[step, _EFFORT] > 0


@subroutine
def _add_inflow(volumes: np.ndarray, flow: float, is_new: bool) -> None:
    if is_new:
        for k in range(len(volumes) - 1, -1, -1):
            volumes[k] = volumes[k - 1] if k else 0.0
    volumes[0] += max(flow, 0.0)


@subroutine
def _ends_in_sigh(volumes: np.ndarray) -> bool:
    """Whether the newest is far above more than half of those that are known."""
    known = smaller = 0
    for volume in volumes:
        known, smaller = known + int(volume > 0), smaller + int(0 < _SIGH * volume < volumes[0])
    return 2 * smaller > known


@subroutine
def _chance(logit: float) -> float:
    return 1 / (1 + math.exp(min(-float(logit), 50.0)))


@subroutine
def _is_inward(steps: np.ndarray, step: int) -> bool:
    """Whether lung inflation is the likeliest of the four phases."""
    own, first = steps[step, _LUNG_INFLATION], _LUNG_INFLATION
    return own > steps[step, first + 3] and own > steps[step, first + 2] and own > steps[step, first + 1]


def pool(frames: np.ndarray, opening: np.ndarray, first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per span and head, the highest logit in frames `first` to `last`, and the frames that bound its evidence.

    A late trigger shows at the very start of its cycle, so it is looked for from the `opening` frame on.
    """
    highest, evidence = np.empty((len(first), frames.shape[1])), np.empty((len(first), frames.shape[1], 2), np.int64)
    _pool(frames, opening, first, last, highest, evidence)
    return highest, evidence


@kernel
def _pool(
    frames: np.ndarray,
    opening: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    highest: np.ndarray,
    evidence: np.ndarray,
) -> None:
    frames, highest, evidence = plain(frames), plain(highest), plain(evidence)
    for k in range(len(first)):
        for head in range(frames.shape[1]):
            peak = opening[k] if head == _LATE_TRIGGER else first[k]
            top = frames[peak, head]
            for frame in range(peak + 1, last[k]):
                if frames[frame, head] > top:
                    peak, top = frame, frames[frame, head]
            highest[k, head] = top
            level = min(highest[k, head] - _EVIDENCE_MARGIN, 0.0)
            start, end = peak, peak + 1
            while start > first[k] and float(frames[start - 1, head]) > level:
                start -= 1
            while end < last[k] and float(frames[end, head]) > level:
                end += 1
            evidence[k, head, 0], evidence[k, head, 1] = start, end


def key_points(flow: np.ndarray, steps: np.ndarray, spans: np.ndarray, shift: int) -> tuple[np.ndarray, np.ndarray]:
    """Key points per span, and its highest inflation logit.

    Sample `i` has the logits of step `i + shift`.
    The network places the boundaries of phases and pressure states. Peak flows are read from the flow itself.
    """
    points, surest = np.full((len(spans), len(KEY_POINTS)), np.nan), np.full(len(spans), -50.0)
    _place(flow, steps, spans, shift, points, surest)
    return points, surest


@kernel
def _place(
    flow: np.ndarray, steps: np.ndarray, spans: np.ndarray, shift: int, points: np.ndarray, surest: np.ndarray
) -> None:
    spans, cells, inflation = plain(spans), plain(steps), plain(steps[:, _INFLATION])
    for k in range(len(spans)):
        start, end, rise, drop = spans[k, START], spans[k, END], spans[k, RISE], spans[k, DROP]
        if spans[k, INSPIRATION_END] < 0:
            continue
        inflow = start
        for i in range(start, spans[k, INSPIRATION_END]):
            if _is_inward(cells, i + shift):
                inflow = i
                break
        hold = _boundary(steps, inflow, end, _LUNG_INFLATION, 3, shift)
        outflow = _boundary(steps, hold, end, _LUNG_INFLATION + 1, 2, shift)
        rest = _boundary(steps, outflow, end, _LUNG_INFLATION + 2, 1, shift)
        points[k, 0], points[k, 3], points[k, 4], points[k, 7] = inflow, hold, outflow, rest
        points[k, 1], points[k, 2] = _plateau(flow, inflow, hold, 1.0)
        points[k, 5], points[k, 6] = _plateau(flow, outflow, rest, -1.0)
        if rise >= 0:
            points[k, 8], points[k, 9] = rise, _boundary(steps, rise, drop, _PRESSURE_RISE, 1, shift)
            points[k, 10], points[k, 11] = drop, _boundary(steps, drop, end, _PRESSURE_RISE + 2, 1, shift)
            for i in range(rise, drop):
                surest[k] = max(surest[k], float(inflation[i + shift]))


@subroutine
def _boundary(steps: np.ndarray, start: int, end: int, state: int, later: int, shift: int) -> int:
    """The likeliest sample at which `state` gives way to any of the `later` states that follow it, three at most."""
    rows = steps[start + shift : end + shift]
    own, first = plain(rows[:, state]), plain(rows[:, state + 1])
    second, third = plain(rows[:, state + min(later, 2)]), plain(rows[:, state + later])
    best, best_total, total = start, 0.0, 0.0
    for i in range(len(own)):
        rival = first[i]
        if later > 1:
            rival = second[i] if second[i] > rival else rival
            rival = third[i] if third[i] > rival else rival
        total += float(own[i]) - float(rival)
        if total > best_total:
            best, best_total = start + i + 1, total
    return best


@subroutine
def _plateau(flow: np.ndarray, start: int, end: int, sign: float) -> tuple[int, int]:
    """From the first to the last sample near the peak, lightly smoothed against the sensor's steps."""
    if end - start < 3:
        return start, end
    peak = -math.inf
    for i in range(start + 1, end - 1):
        height = sign * (flow[i - 1] + 2 * flow[i] + flow[i + 1])
        peak = height if height > peak else peak
    first, last, near = start + 1, end - 2, min(PEAK_SHARE * peak, peak)
    while sign * (flow[first - 1] + 2 * flow[first] + flow[first + 1]) < near:
        first += 1
    while sign * (flow[last - 1] + 2 * flow[last] + flow[last + 1]) < near:
        last -= 1
    return first, last + 1
