"""Evidence for the alarms that need many breaths: leak, and changes from the patient's own baseline.

Ticks are added up into blocks. An alarm looks at its last `wait_s` of blocks, and a change counts only if each third
of them shows it, so that one long pause or a suction is not a sustained change. A block joins the baseline only after
it has been looked at for the last time, and not if a fault covered it, until that has settled.
A change must also lie outside the patient's own swings, or have a cause that does.
"""

import math
from typing import NamedTuple

import numpy as np

from pvinet.pipeline.alarms import baseline as b
from pvinet.pipeline.alarms import causes
from pvinet.pipeline.alarms import machine as m
from pvinet.pipeline.alarms import measures as q
from pvinet.pipeline.alarms.baseline import HIGHEST, LOWEST, STEP, USUAL, Baseline
from pvinet.pipeline.alarms.causes import rise
from pvinet.pipeline.alarms.conditions import OSCILLATING, READABLE
from pvinet.pipeline.alarms.machine import ABSENT, DOUBTFUL
from pvinet.pipeline.alarms.measures import TICKS
from pvinet.pipeline.alarms.settings import Sections
from rulebased.interpreting import plain
from rulebased.kernels import kernel, subroutine
from rulebased.ticks import TICK_S

# Each trend's row among the limits and in a reading. A reading's rows hold the measures behind each trend's latest
# evidence, then what is known of ventilation and of interactions, which are learnt at different ages.
TRENDS = (m.LARGE_LEAK, m.LOW_VENTILATION, m.HIGH_VENTILATION, m.ASYNCHRONY_SURGE)
LEAK, LOW, HIGH, SURGE = range(4)
_VENTILATION, _INTERACTIONS = len(TRENDS), len(TRENDS) + b.ROWS

_BLOCK_S = {"neonatal": 5.0, "adult": 10.0}
# Flow without the leak should balance. Where it is this far out, suction or a sudden leak makes it meaningless.
_UNBALANCED_SHARE = 0.5
# A share of fewer breaths than these says little.
_FEWEST_BREATHS = 30
# Each third must show this much of the change that raises an alarm.
_THIRD_SHARE = np.array([0.9, 0.67, 0.67, 0.67])
# A recording may begin with minutes of crying. Until the baseline has this many spells, calming down is no alarm, and
# a surge must be twice as large.
_SPELLS_FOR_A_RHYTHM = 9
# Falling asleep or waking moves a patient's own rate, and their interactions, further than any one minute does.
_SLEEP_STEPS = 2.0
# An old leak takes a larger share whenever breaths are small. It is reported once if it is usually over its
# limit, and otherwise only this far beyond it. This far under the level that clears it, it has been mended.
_OLD_LEAK_MARGIN = 0.15


class _Limits(NamedTuple):
    block_ticks: int
    settle_blocks: int
    memory_blocks: int
    swings: float
    forget_s: float
    levels: np.ndarray  # at which each trend is raised and cleared
    third_blocks: np.ndarray


class _Memory(NamedTuple):
    """Arrays that the kernel changes in place."""

    state: np.ndarray
    blocks: np.ndarray  # a ring; the block being filled is number `state["count"]`
    spoiled: np.ndarray
    reading: np.ndarray
    evidence: np.ndarray  # each trend's latest
    shown: np.ndarray  # for how many blocks each trend's condition has gone on
    sums: np.ndarray  # of the three thirds, the newest first, and of all three
    thirds: np.ndarray  # their measures
    ventilation: Baseline
    interactions: Baseline


# `former` is the usual minute volume before a lower one took its place, and counts until block `former_until`.
_STATE = np.dtype(
    [
        *((name, np.int64) for name in ("count", "filled", "innocent", "former_until", "leak_reported")),
        *((name, float) for name in ("hfov_s", "former")),
    ]
)


class Trends:
    """Follows one patient's ticks."""

    def __init__(self, settings: Sections, population: str) -> None:
        block_s, baseline = _BLOCK_S[population], settings["baseline"]
        sections = [settings[m.LABELS[alarm]] for alarm in TRENDS]
        raising = ("leak_percent", "change_percent", "change_percent", "rise_percent")
        self._limits = limits = _Limits(
            round(block_s / TICK_S),
            math.ceil(max(baseline["settle_s"], baseline["shortest_s"] + b.SPELL_S) / block_s),
            math.ceil(baseline["memory_s"] / block_s),
            baseline["swings"],
            baseline["forget_after_s"],
            np.array([(s[name], s["clear_percent"]) for s, name in zip(sections, raising, strict=True)]) / 100,
            np.array([math.ceil(section["wait_s"] / block_s / 3) for section in sections]),
        )
        ring = 3 * int(limits.third_blocks.max()) + limits.settle_blocks + 2
        reading = np.full((_INTERACTIONS + b.ROWS, q.MEASURES), np.nan)
        self._memory = _Memory(
            *(np.zeros(1, _STATE), np.zeros((ring, q.COLUMNS)), np.zeros(ring), reading),
            *(np.zeros(len(TRENDS)), np.zeros(len(TRENDS)), np.zeros((4, q.COLUMNS)), np.zeros((3, q.MEASURES))),
            b.new_baseline(baseline["shortest_s"], baseline["memory_s"], known_of(LOW, reading)),
            b.new_baseline(baseline["shortest_s"], baseline["memory_s"], known_of(SURGE, reading)),
        )

    def push(
        self, ticks: np.ndarray, marks: np.ndarray, tallies: np.ndarray, quality: np.ndarray, evidence: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Fill in the trends' evidence. Returns readings, and per tick its reading and the machine's `innocent`."""
        readings = np.empty((len(ticks) // self._limits.block_ticks + 2, *self._memory.reading.shape))
        readings[0], latest = self._memory.reading, np.empty((2, len(ticks)), np.int64)
        _follow(ticks, marks, tallies, quality, self._limits, self._memory, evidence, readings, latest)
        return readings, latest[0], latest[1]


def known_of(trend: int, reading: np.ndarray) -> np.ndarray:
    """The rows of a reading that hold the baseline of a trend."""
    first = _INTERACTIONS if trend == SURGE else _VENTILATION
    return reading[first : first + b.ROWS]


@kernel
def _follow(
    ticks: np.ndarray,
    marks: np.ndarray,
    tallies: np.ndarray,
    quality: np.ndarray,
    limits: _Limits,
    memory: _Memory,
    evidence: np.ndarray,
    readings: np.ndarray,
    latest: np.ndarray,
) -> None:
    state, blocks, found, reading, made = memory.state[0], memory.blocks, memory.evidence, plain(memory.reading), 0
    readings, latest = plain(readings), plain(latest)
    for k in range(len(ticks)):
        if quality[k] == READABLE:
            q.add_tick(plain(ticks[k]), marks[k], plain(tallies[k]), plain(blocks[state["count"] % len(blocks)]))
            state["hfov_s"] = 0.0
        state["hfov_s"] += TICK_S * (quality[k] == OSCILLATING)
        state["filled"] += 1
        if state["filled"] == limits.block_ticks:
            _end_block(limits, memory, evidence[k])
            made += 1
            for row in range(len(reading)):
                for which in range(q.MEASURES):
                    readings[made, row, which] = reading[row, which]
        latest[0, k], latest[1, k] = made, state["innocent"]
        for trend in range(len(TRENDS)):
            if quality[k] == READABLE:
                evidence[k, TRENDS[trend]] = found[trend] + TICK_S * state["filled"] * (found[trend] > 0)
            elif quality[k] == OSCILLATING and state["hfov_s"] > limits.block_ticks * TICK_S:
                evidence[k, TRENDS[trend]] = ABSENT


@subroutine
def _end_block(limits: _Limits, memory: _Memory, now: np.ndarray) -> None:
    state, blocks, spoiled, reading = memory.state[0], memory.blocks, memory.spoiled, memory.reading
    count, ring, known = state["count"], len(blocks), memory.ventilation.known
    if not _is_usable(blocks[count % ring], known, limits):
        blocks[count % ring] = 0
    for trend in (LOW, SURGE):
        baseline, age = memory.interactions if trend == SURGE else memory.ventilation, _age(trend, limits)
        if state["hfov_s"] > limits.forget_s:
            b.forget(baseline)
        if count >= age and not spoiled[(count - age) % ring]:
            b.learn(blocks[(count - age) % ring], baseline)
    for trend in range(len(TRENDS)):
        if trend != LEAK and memory.shown[trend] >= limits.settle_blocks:
            _settle(trend, limits, memory)
        _measure_thirds(trend, limits.third_blocks[trend], memory)
        memory.evidence[trend] = found = _weigh(trend, limits, memory)
        going_on = found > 0 or (found == DOUBTFUL and memory.shown[trend] > 0)
        memory.shown[trend] = memory.shown[trend] + 1 if going_on else 0

    mended = reading[LEAK, q.LEAK] < limits.levels[LEAK, 1] - _OLD_LEAK_MARGIN
    state["leak_reported"] = memory.evidence[LEAK] > 0 or (state["leak_reported"] and not mended)
    old_leak = not causes.has_leak_grown(reading[LEAK], known)
    untriggered = (
        causes.is_by_rate(reading[LOW], known) or rise(q.TRIGGER_FAULTY, reading[LOW], known) > causes.MANY_MORE
    )
    mechanical = causes.is_fall_mechanical(reading[LOW], known)
    state["innocent"] = old_leak << m.LARGE_LEAK | untriggered << m.LOW_VENTILATION | mechanical << m.APNOEA
    # A patient who has leaked from the first breath on still needs a baseline. And a deep sleep, once it has been
    # reported, is one of this patient's swings.
    faulty_s = max(
        max(now[m.CIRCUIT_WATER], now[m.APNOEA], now[m.NO_BREATH], memory.evidence[HIGH]),
        max(memory.evidence[LEAK] * (not old_leak), memory.evidence[LOW] * mechanical),
    )
    for age in range(min(math.ceil(faulty_s / TICK_S / limits.block_ticks), ring)):
        spoiled[(count - age) % ring] = 1
    state["count"], state["filled"] = count + 1, 0
    blocks[(count + 1) % ring] = spoiled[(count + 1) % ring] = 0


@subroutine
def _is_usable(block: np.ndarray, known: np.ndarray, limits: _Limits) -> bool:
    gross = block[q.LUNG_INFLOW] + block[q.LUNG_OUTFLOW]
    if not math.isnan(known[USUAL, q.VOLUME]):
        gross = max(gross, 2 * block[TICKS] * math.exp(known[USUAL, q.VOLUME]))
    balanced = abs(block[q.LUNG_INFLOW] - block[q.LUNG_OUTFLOW]) <= _UNBALANCED_SHARE * gross
    return bool(balanced and 2 * block[TICKS] >= limits.block_ticks)


@subroutine
def _age(trend: int, limits: _Limits) -> int:
    """How many blocks back the trends that share this one's baseline look."""
    thirds = limits.third_blocks
    return int(3 * (thirds[SURGE] if trend == SURGE else max(thirds[LOW], thirds[HIGH])))


@subroutine
def _add_up(blocks: np.ndarray, last: int, length: int, sums: np.ndarray) -> None:
    q.clear(sums)
    for at in range(last - length + 1, last + 1):
        q.add(plain(blocks[at % len(blocks)]), sums)


@subroutine
def _measure_thirds(trend: int, length: int, memory: _Memory) -> None:
    for third in range(3):
        sums = plain(memory.sums[third])
        _add_up(memory.blocks, memory.state[0]["count"] - third * length, length, sums)
        q.measure(sums, plain(memory.thirds[third]))
    sums = plain(memory.sums[3])
    _add_up(memory.sums, 2, 3, sums)
    q.measure(sums, plain(memory.reading[trend]))


@subroutine
def _settle(trend: int, limits: _Limits, memory: _Memory) -> None:
    """Make the level that has been reported the baseline, if it is where it has been since."""
    state, blocks, sums, since = memory.state[0], memory.blocks, memory.sums[0], memory.thirds[0]
    last = state["count"] - _age(trend, limits)
    _add_up(blocks, last, limits.settle_blocks, sums)
    q.measure(sums, since)
    which = q.INTERACTING if trend == SURGE else q.VOLUME
    readable = 4 * sums[TICKS] >= 3 * limits.settle_blocks * limits.block_ticks
    if not (readable and abs(memory.reading[trend, which] - since[which]) < limits.levels[trend, 1] / 2):
        return
    baseline = memory.interactions if trend == SURGE else memory.ventilation
    if trend == LOW:
        usual = baseline.known[USUAL, q.VOLUME]
        state["former"] = max(usual, state["former"]) if state["count"] < state["former_until"] else usual
        state["former_until"] = state["count"] + limits.memory_blocks
    b.forget(baseline)
    for at in range(last - limits.settle_blocks + 1, last + 1):
        b.learn(blocks[at % len(blocks)], baseline)
    q.clear(memory.spoiled)


@subroutine
def _weigh(trend: int, limits: _Limits, memory: _Memory) -> float:
    known = (memory.interactions if trend == SURGE else memory.ventilation).known
    whole, thirds, sums = memory.reading[trend], memory.thirds, memory.sums
    if trend != LEAK and math.isnan(known[USUAL, q.VOLUME]):
        return ABSENT
    level, third_ticks = limits.levels[trend], limits.third_blocks[trend] * limits.block_ticks
    if 4 * sums[0, TICKS] < third_ticks or (trend == SURGE and sums[3, q.BREATHS] < _FEWEST_BREATHS):
        return DOUBTFUL
    shown = 0
    while shown < 3 and 4 * sums[shown, TICKS] >= third_ticks:
        if not _change(trend, thirds[shown], known) >= _THIRD_SHARE[trend] * level[0]:
            break
        shown += 1
    # The network can tell a leak from suction, which otherwise takes the last third to rule out.
    if trend == LEAK and shown == 2 and 2 * sums[1, q.LEAK_MARKS] > sums[1, TICKS]:
        shown = 3
    if shown == 3 and _change(trend, whole, known) >= level[0] and _deserves_alarm(trend, known, limits, memory):
        return float(3 * third_ticks * TICK_S)
    return DOUBTFUL if _change(trend, thirds[0], known) >= level[1] else ABSENT


@subroutine
def _change(trend: int, now: np.ndarray, known: np.ndarray) -> float:
    """How far some measures are gone in the direction that a trend's alarm is for."""
    if trend == LEAK:
        return float(now[q.LEAK])
    if trend == SURGE:
        return max(rise(q.INTERACTING, now, known), rise(q.TRIGGER_FAULTY, now, known))
    change = math.exp(rise(q.VOLUME, now, known)) - 1
    return change if trend == HIGH else -change


@subroutine
def _deserves_alarm(trend: int, known: np.ndarray, limits: _Limits, memory: _Memory) -> bool:
    """Whether a change that is large and sustained is also more than this patient's own breathing does."""
    state, now = memory.state[0], memory.reading[trend]
    if trend == LEAK:
        grown = causes.has_leak_grown(memory.thirds[0], known) and causes.has_leak_grown(memory.thirds[1], known)
        if memory.shown[LEAK] or grown:
            return True
        # The same opening takes a larger share of less ventilation. Then that is the cause, and has its own alarm.
        fall = max(_change(LOW, memory.thirds[0], known), _change(LOW, memory.thirds[1], known))
        level = limits.levels[LEAK, 0]
        chronic = not state["leak_reported"] and not known[USUAL, q.LEAK] < level
        return bool((chronic or now[q.LEAK] >= level + _OLD_LEAK_MARGIN) and not fall >= limits.levels[LOW, 1])
    if trend == SURGE:
        level = limits.levels[SURGE, 0] * (2 if memory.interactions.filed[0] < _SPELLS_FOR_A_RHYTHM else 1)
        for which in (q.INTERACTING, q.TRIGGER_FAULTY):
            if rise(which, now, known) >= level and _steps_outside(which, _SLEEP_STEPS, now, known, limits):
                return True
        return False
    if trend == LOW:
        if causes.is_fall_mechanical(now, known):
            return True
        if causes.is_own_slowing(now, known):
            has_rhythm = memory.ventilation.filed[0] >= _SPELLS_FOR_A_RHYTHM
            return bool(has_rhythm and _steps_outside(q.VOLUME, -_SLEEP_STEPS, now, known, limits))
        return _steps_outside(q.VOLUME, -1.0, now, known, limits)
    if state["count"] < state["former_until"] and now[q.VOLUME] - state["former"] < math.log1p(limits.levels[HIGH, 0]):
        return False  # a recovery
    cause = causes.of_rise(now, known)
    sure = cause != causes.SOFTER or -rise(causes.stiffness(now, known), now, known) > causes.SURELY_SOFTER
    if cause <= causes.IMPOSED and sure:
        return True
    return cause != causes.OWN_BREATHING and _steps_outside(q.VOLUME, 1.0, now, known, limits)


@subroutine
def _steps_outside(which: int, steps: float, now: np.ndarray, known: np.ndarray, limits: _Limits) -> bool:
    """Whether a measure is so many ordinary steps above its ordinary range, or below it if they are negative."""
    beyond = now[which] - known[HIGHEST, which] if steps > 0 else known[LOWEST, which] - now[which]
    return bool(beyond > abs(steps) * limits.swings * known[STEP, which])
