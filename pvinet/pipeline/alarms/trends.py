"""Evidence for the alarms that need many breaths: leak, and changes from the patient's own baseline.

Ticks are added up into blocks. An alarm looks at its last `wait_s` of blocks, and a change counts only if each third
of them shows it, so that one long pause or a suction is not a sustained change. A block joins the baseline only after
it has been looked at for the last time, and never if an alarm's condition covered it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pvinet.pipeline.alarms import machine as m
from pvinet.pipeline.alarms import tallies as c
from pvinet.pipeline.alarms.conditions import OSCILLATING, READABLE
from pvinet.pipeline.alarms.machine import ABSENT, DOUBTFUL
from pvinet.pipeline.alarms.settings import Sections
from rulebased import ticks as t
from rulebased.cycles import CONDITION_MARKS
from rulebased.kernels import kernel, subroutine
from rulebased.ticks import TICK_S

# Columns of a block: sums over its readable ticks, and all 0 if it is of no use.
(
    TICKS,
    INFLOW,
    OUTFLOW,
    LUNG_INFLOW,
    LUNG_OUTFLOW,
    PRESSURE,
    INFLATING,  # the block's swing of pressure, times its ticks
    LEAK_MARKS,
    EFFORTS,
    BREATHS,
    INTERACTING,
    TRIGGER_FAULTY,
    FAILED,
    WORKED,
) = range(14)
_COLUMNS = WORKED + 1

# Each trend's row among the limits and in a reading; two more rows of a reading hold the baselines.
TRENDS = (m.LARGE_LEAK, m.LOW_VENTILATION, m.HIGH_VENTILATION, m.ASYNCHRONY_SURGE)
LEAK, LOW, HIGH, SURGE, USUAL, USUAL_INTERACTIONS = range(6)

_BLOCK_S = {"neonatal": 5.0, "adult": 10.0}
# Flow without the leak should balance. Where it is this far out, suction or a sudden leak makes it meaningless.
_UNBALANCED_SHARE = 0.5
# A share of fewer breaths than these says little.
_FEWEST_BREATHS = 30
# Each third must show this much of the change that raises an alarm.
_THIRD_SHARE = np.array([0.9, 0.67, 0.67, 0.67])
# A rise in a share of breaths or of volume that is large enough to be taken for a cause.
MANY_MORE = 0.2
# An opening wanders by less than this factor.
_GROWN = 1.75
_LEAK_MARK = CONDITION_MARKS["large_leak"]
_SPOILING = (m.LARGE_LEAK, m.CIRCUIT_WATER, m.APNOEA, m.NO_BREATH, *TRENDS[1:])


class _Limits(NamedTuple):
    block_ticks: int
    shortest_ticks: float
    memory_ticks: float
    forget_s: float


class _Memory(NamedTuple):
    """Arrays that the kernel changes in place."""

    state: np.ndarray
    blocks: np.ndarray  # a ring; the block being filled is number `state["count"]`
    spoiled: np.ndarray
    reading: np.ndarray  # the sums behind each trend's latest evidence, then the baselines
    levels: np.ndarray  # each trend's latest evidence
    thirds: np.ndarray


_STATE = np.dtype(
    [
        ("count", np.int64),
        ("filled", np.int64),
        ("innocent", np.int64),
        *((name, float) for name in ("low", "high", "hfov_s")),
    ]
)


class Trends:
    """Follows one patient's ticks."""

    def __init__(self, settings: Sections, population: str) -> None:
        block_s, baseline = _BLOCK_S[population], settings["baseline"]
        sections = [settings[m.LABELS[alarm]] for alarm in TRENDS]
        raising = ("leak_percent", "change_percent", "change_percent", "rise_percent")
        self._levels = (
            np.array([(s[name], s["clear_percent"]) for s, name in zip(sections, raising, strict=True)]) / 100
        )
        self._third_blocks = np.array([math.ceil(section["wait_s"] / block_s / 3) for section in sections])
        ticks = (baseline["shortest_s"] / TICK_S, max(baseline["memory_s"], 2 * baseline["shortest_s"]) / TICK_S)
        self._limits = _Limits(round(block_s / TICK_S), *ticks, baseline["forget_after_s"])
        ring = 3 * int(self._third_blocks.max()) + 2
        arrays = ((ring, _COLUMNS), ring, (USUAL_INTERACTIONS + 1, _COLUMNS), len(TRENDS), (3, _COLUMNS))
        self._memory = _Memory(np.zeros(1, _STATE), *(np.zeros(shape) for shape in arrays))

    def push(
        self, ticks: np.ndarray, marks: np.ndarray, tallies: np.ndarray, quality: np.ndarray, evidence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fill in the trends' evidence. Returns readings, and per tick its reading and the machine's `innocent`."""
        readings = np.empty((len(ticks) // self._limits.block_ticks + 2, *self._memory.reading.shape))
        readings[0], latest = self._memory.reading, np.empty((2, len(ticks)), np.int64)
        inputs = (ticks, marks, tallies, quality)
        _follow(*inputs, self._limits, self._levels, self._third_blocks, self._memory, evidence, readings, latest)
        return readings, latest[0], latest[1]


@subroutine
def leak(sums: np.ndarray) -> float:
    """The share of the gas that went in and did not come back."""
    return 1 - sums[OUTFLOW] / sums[INFLOW] if sums[INFLOW] > 0 else 0.0


@subroutine
def ventilation_l_per_min(sums: np.ndarray) -> float:
    """Minute volume, without the leak."""
    return (sums[LUNG_INFLOW] + sums[LUNG_OUTFLOW]) / 2 / max(sums[TICKS], 1.0)


@subroutine
def share(sums: np.ndarray, column: int) -> float:
    """The share of breaths that a column counts."""
    return sums[column] / sums[BREATHS] if sums[BREATHS] > 0 else 0.0


@subroutine
def is_by_rate(sums: np.ndarray, usual: np.ndarray) -> bool:
    """Whether rate has changed by more than tidal volume, in the direction of minute volume."""
    if not sums[TICKS] or not usual[BREATHS]:
        return False
    rate = sums[BREATHS] / sums[TICKS] * usual[TICKS] / usual[BREATHS]
    volume = 1 + _change(HIGH, sums, usual)
    return bool((rate * rate < volume) == (volume < 1))


@subroutine
def do_triggers_fail(sums: np.ndarray, usual: np.ndarray) -> bool:
    """Whether clearly more breaths have a trigger fault."""
    return share(sums, TRIGGER_FAULTY) - share(usual, TRIGGER_FAULTY) > MANY_MORE


@subroutine
def _has_leak_grown(sums: np.ndarray, usual: np.ndarray) -> bool:
    """Whether clearly more gas is lost per mbar."""
    lost, usually_lost = sums[INFLOW] - sums[OUTFLOW], usual[INFLOW] - usual[OUTFLOW]
    return bool(lost * usual[PRESSURE] > _GROWN * usually_lost * sums[PRESSURE])


@subroutine
def _is_only_smaller_breaths(thirds: np.ndarray, usual: np.ndarray, levels: np.ndarray) -> bool:
    """The same opening takes a larger share of less ventilation. Then that is the cause, and has its own alarm."""
    fallen = max(_change(LOW, thirds[0], usual), _change(LOW, thirds[1], usual)) >= levels[LOW, 1]
    return bool(usual[TICKS] > 0 and fallen and not _has_leak_grown(thirds[0], usual))


@kernel
def _follow(
    ticks: np.ndarray,
    marks: np.ndarray,
    tallies: np.ndarray,
    quality: np.ndarray,
    limits: _Limits,
    levels: np.ndarray,
    third_blocks: np.ndarray,
    memory: _Memory,
    evidence: np.ndarray,
    readings: np.ndarray,
    latest: np.ndarray,
) -> None:
    state, blocks, found, made = memory.state[0], memory.blocks, memory.levels, 0
    for k in range(len(ticks)):
        if quality[k] == READABLE:
            _add(ticks[k], marks[k], tallies[k], state, blocks[state["count"] % len(blocks)])
            state["hfov_s"] = 0.0
        state["hfov_s"] += TICK_S * (quality[k] == OSCILLATING)
        state["filled"] += 1
        if state["filled"] == limits.block_ticks:
            _end_block(limits, levels, third_blocks, memory, evidence[k])
            made += 1
            _copy(memory.reading, readings[made])
        latest[0, k], latest[1, k] = made, state["innocent"]
        for trend in range(len(TRENDS)):
            if quality[k] == READABLE:
                evidence[k, TRENDS[trend]] = found[trend] + TICK_S * state["filled"] * (found[trend] > 0)
            elif quality[k] == OSCILLATING and state["hfov_s"] > limits.block_ticks * TICK_S:
                evidence[k, TRENDS[trend]] = ABSENT


@subroutine
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    # Numba compiles loops in a fraction of the time that it needs for operations on whole arrays.
    for row in range(len(source)):
        for column in range(_COLUMNS):
            target[row, column] = source[row, column]


@subroutine
def _add(tick: np.ndarray, mark: int, tally: np.ndarray, state: Any, block: np.ndarray) -> None:
    state["low"] = min(state["low"], tick[t.PRESSURE_LOW]) if block[TICKS] else tick[t.PRESSURE_LOW]
    state["high"] = max(state["high"], tick[t.PRESSURE_HIGH]) if block[TICKS] else tick[t.PRESSURE_HIGH]
    block[TICKS] += 1
    block[PRESSURE] += tick[t.PRESSURE]
    block[INFLATING] = block[TICKS] * (state["high"] - state["low"])
    block[LEAK_MARKS] += mark & _LEAK_MARK > 0
    for offset in range(LUNG_OUTFLOW - INFLOW + 1):
        block[INFLOW + offset] += tick[t.INFLOW + offset]
    for offset in range(WORKED - EFFORTS + 1):
        block[EFFORTS + offset] += tally[c.EFFORTS + offset]


@subroutine
def _end_block(limits: _Limits, levels: np.ndarray, third_blocks: np.ndarray, memory: _Memory, now: np.ndarray) -> None:
    state, blocks, spoiled, reading = memory.state[0], memory.blocks, memory.spoiled, memory.reading
    count, ring = state["count"], len(blocks)
    block = blocks[count % ring]
    gross = 2 * block[TICKS] * max(ventilation_l_per_min(block), ventilation_l_per_min(reading[USUAL]))
    if (
        2 * block[TICKS] < limits.block_ticks
        or abs(block[LUNG_INFLOW] - block[LUNG_OUTFLOW]) > _UNBALANCED_SHARE * gross
    ):
        block[:] = 0
    if state["hfov_s"] > limits.forget_s:
        reading[USUAL:] = 0
    for usual, age in (
        (USUAL, 3 * max(third_blocks[LOW], third_blocks[HIGH])),
        (USUAL_INTERACTIONS, 3 * third_blocks[SURGE]),
    ):
        if count >= age and not spoiled[(count - age) % ring]:
            _learn(blocks[(count - age) % ring], limits, reading[usual])
    for trend in range(len(TRENDS)):
        _add_thirds(blocks, count, third_blocks[trend], memory.thirds, reading[trend])
        memory.levels[trend] = _weigh(trend, memory.thirds, reading, third_blocks[trend], levels[trend], limits)
        if (
            trend == LEAK
            and memory.levels[LEAK] > 0
            and _is_only_smaller_breaths(memory.thirds, reading[USUAL], levels)
        ):
            memory.levels[LEAK] = DOUBTFUL
    old_leak = not _has_leak_grown(reading[LEAK], reading[USUAL])
    untriggered = is_by_rate(reading[LOW], reading[USUAL]) or do_triggers_fail(reading[LOW], reading[USUAL])
    state["innocent"] = old_leak << m.LARGE_LEAK | untriggered << m.LOW_VENTILATION

    for alarm in _SPOILING:
        held_s = now[alarm]
        for trend in range(len(TRENDS)):
            held_s = memory.levels[trend] if TRENDS[trend] == alarm else held_s
        # A patient who has leaked from the first breath on still needs a baseline.
        if held_s > 0 and not (alarm == m.LARGE_LEAK and old_leak):
            for age in range(min(math.ceil(held_s / TICK_S / limits.block_ticks), ring)):
                spoiled[(count - age) % ring] = 1
    state["count"], state["filled"] = count + 1, 0
    blocks[(count + 1) % ring] = spoiled[(count + 1) % ring] = 0


@subroutine
def _add_thirds(blocks: np.ndarray, last: int, length: int, thirds: np.ndarray, whole: np.ndarray) -> None:
    """Add up the three runs of `length` blocks that end with block `last`, the newest first."""
    thirds[:] = 0
    row = last % len(blocks)
    for third in range(3):
        for _ in range(length):
            for column in range(_COLUMNS):
                thirds[third, column] += blocks[row, column]
            row = row - 1 if row else len(blocks) - 1
    for column in range(_COLUMNS):
        whole[column] = thirds[0, column] + thirds[1, column] + thirds[2, column]


@subroutine
def _weigh(
    trend: int, thirds: np.ndarray, reading: np.ndarray, length: int, level: np.ndarray, limits: _Limits
) -> float:
    usual, whole = reading[USUAL_INTERACTIONS if trend == SURGE else USUAL], reading[trend]
    if trend != LEAK and usual[TICKS] < limits.shortest_ticks:
        return ABSENT
    third_ticks = length * limits.block_ticks
    if 4 * thirds[0, TICKS] < third_ticks or (trend == SURGE and min(whole[BREATHS], usual[BREATHS]) < _FEWEST_BREATHS):
        return DOUBTFUL
    newest = _change(trend, thirds[0], usual)
    shown = 0
    while shown < 3 and 4 * thirds[shown, TICKS] >= third_ticks:
        if _change(trend, thirds[shown], usual) < _THIRD_SHARE[trend] * level[0]:
            break
        shown += 1
    # The network can tell a leak from suction, which otherwise takes the last third to rule out.
    if trend == LEAK and shown == 2 and 2 * thirds[1, LEAK_MARKS] > thirds[1, TICKS]:
        shown = 3
    if shown == 3 and _change(trend, whole, usual) >= level[0]:
        return 3 * third_ticks * TICK_S
    return ABSENT if newest < level[1] else DOUBTFUL


@subroutine
def _change(trend: int, sums: np.ndarray, usual: np.ndarray) -> float:
    """How far some blocks are gone in the direction that a trend's alarm is for."""
    if trend == LEAK:
        return leak(sums)
    if trend == SURGE:
        any_kind = share(sums, INTERACTING) - share(usual, INTERACTING)
        return max(any_kind, share(sums, TRIGGER_FAULTY) - share(usual, TRIGGER_FAULTY))
    change = ventilation_l_per_min(sums) / max(ventilation_l_per_min(usual), 1e-3) - 1
    return change if trend == HIGH else -change


@subroutine
def _learn(block: np.ndarray, limits: _Limits, usual: np.ndarray) -> None:
    kept = min((limits.memory_ticks - block[TICKS]) / usual[TICKS], 1.0) if usual[TICKS] else 1.0
    for column in range(_COLUMNS):
        usual[column] = kept * usual[column] + block[column]
