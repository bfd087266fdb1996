"""The least-squares fit of one lung compartment to the relaxed part of each inflation. Units: mbar, mL and seconds.

Behind the tube, `pressure = P0 + elastance * volume + resistance * flow`, where flow and volume are what is left after
the leak. `P0` and elastance belong to the breath. Resistance is shared by the latest fitted breaths, as are four small
terms that keep the faults of sensors and tube out of it: see the names of the columns below.
"""

import math
from typing import NamedTuple

import numpy as np

from rulebased.cycles import DROP, END, START
from rulebased.interpreting import plain
from rulebased.kernels import kernel, subroutine
from rulebased.labels import RATE_HZ
from rulebased.states import LONGEST_CYCLE

ML_PER_S = 1000 / 60  # in one L/min
# Kim and others (2019), section 2.3.
POOLED_BREATHS = 30
LARGEST_ERROR_PERCENT = 15.0
# A relative error means nothing where pressure is near zero, as it is without PEEP.
LEAST_PRESSURE_MBAR = 2.0

# ACCELERATION takes up the inertia of gas and any lag between the two sensors; OUTFLOW, a higher resistance or another
# sensor gain in expiration; DRIFT, a flow offset that was taken for leak; CURVE, a tube other than the one assumed.
_VOLUME, _FLOW, _ACCELERATION, _OUTFLOW, _DRIFT, _CURVE, _TRACHEAL, _AIRWAY = range(8)
_TERMS = _TRACHEAL + 1
# Some breaths cannot tell OUTFLOW and DRIFT from the other terms. This share of a variance draws them towards zero.
_SHRINKAGE = 0.05
# CURVE differs from FLOW by only a few hundredths of its variance, so it gets a much smaller share.
_CURVE_SHRINKAGE = 0.001
# One breath's volume balance also holds any change in the lung's resting volume, so leak is averaged over several.
_LEAK_MEMORY = 1 - 1 / 8
# At a steady pressure, flow decays in step with volume and only their ratio shows. So the fitted part must hold most
# of the inflation's rise or fall in pressure, and a fair share of its volume.
_PRESSURE_SHARE, _VOLUME_SHARE = 0.6, 0.35
_FEWEST_BLOCKS = _TERMS
# A fit closer than one step of a pressure sensor earns no more weight in the pool.
_SENSOR_STEP_MBAR = 0.05
_LONGEST_LAG_S = 0.03

# Places in the state, and columns of the result.
_LAST_EFFORT, _FLOW_SUM, _PRESSURE_SUM, _NEXT_SLOT = range(4)
ELASTANCE, RESISTANCE, ERROR, PASSIVE = range(4)
# How much of a cycle may be used: none; its volume balance; its inflation too; its expiration too.
NOTHING, BALANCE, INFLATION, WHOLE = range(4)


class Setup(NamedTuple):
    """The tube, as in `rulebased.tube`, and lengths in samples."""

    linear: float
    curved: float
    inertance: float
    block: int  # samples that are averaged, against the steps of the flow sensor
    relaxation: int  # after an effort, until the muscles are taken to be at rest
    lead: int  # left out before an effort or the next cycle, which is noticed a little late
    expiration: int  # fitted after the inflation's end


def new_memory() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The state and the pool that `fit_cycles` carries from call to call, and its room to work in."""
    room = np.empty(LONGEST_CYCLE), np.empty((LONGEST_CYCLE, _AIRWAY + 1)), np.empty((3, _TERMS * _TERMS))
    return np.array([-math.inf, 0, 0, 0]), np.zeros((POOLED_BREATHS, _TERMS * _TERMS)), *room


@kernel
def fit_cycles(
    flow: np.ndarray,
    pressure: np.ndarray,
    effort: np.ndarray,
    cycles: np.ndarray,
    usable: np.ndarray,
    setup: Setup,
    state: np.ndarray,
    pool: np.ndarray,
    tracheal: np.ndarray,
    rows: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill the rows of `out` that can be fitted. The signals are equally long, and follow those of the last call."""
    cycles, pool, rows = plain(cycles), plain(pool), plain(rows)
    seen = 0
    for k in range(len(cycles)):
        start, end, drop = cycles[k, START], cycles[k, END], cycles[k, DROP]
        if usable[k] >= BALANCE:
            mean_mbar = _balance(flow[start:end], pressure[start:end], setup, state, tracheal)
        if usable[k] < INFLATION:
            continue
        _note_efforts(effort, seen, start, state)
        seen = start
        stop = min(drop + setup.expiration if usable[k] == WHOLE else drop, end - setup.lead)
        first, last, passive = _relaxed_part(effort, start, drop, stop, state[_LAST_EFFORT], setup)
        out[k, PASSIVE] = passive
        blocks = rows[: (last - first) // setup.block]
        if len(blocks) >= _FEWEST_BLOCKS:
            leak = state[_FLOW_SUM] / state[_PRESSURE_SUM]
            if _tabulate(flow[start:end], pressure[start:end], tracheal, mean_mbar, leak, first - start, setup, blocks):
                _fit(blocks, setup, state, pool, work, out[k])
    _note_efforts(effort, seen, len(effort), state)
    state[_LAST_EFFORT] -= len(effort)


@subroutine
def _balance(flow: np.ndarray, pressure: np.ndarray, setup: Setup, state: np.ndarray, tracheal: np.ndarray) -> float:
    """Fill `tracheal` and return its mean. Gas that does not return, over this pressure, is the leak's conductance."""
    flow_sum = pressure_sum = 0.0
    for i in range(len(flow)):
        q = flow[i] * ML_PER_S
        behind = pressure[i] - q * (setup.linear + setup.curved * math.sqrt(abs(q)))
        tracheal[i] = behind
        flow_sum += q
        pressure_sum += behind
    state[_FLOW_SUM] = _LEAK_MEMORY * state[_FLOW_SUM] + flow_sum
    state[_PRESSURE_SUM] = _LEAK_MEMORY * state[_PRESSURE_SUM] + max(pressure_sum, LEAST_PRESSURE_MBAR * len(flow))
    return pressure_sum / len(flow)


@subroutine
def _note_efforts(effort: np.ndarray, start: int, end: int, state: np.ndarray) -> None:
    for i in range(end - 1, start - 1, -1):
        if effort[i] > 0:
            state[_LAST_EFFORT] = i
            return


@subroutine
def _relaxed_part(
    effort: np.ndarray, start: int, drop: int, stop: int, last_effort: float, setup: Setup
) -> tuple[int, int, bool]:
    """The longest run of samples at rest before `stop`, and whether the whole inflation was at rest."""
    since = int(max(start, last_effort + 1 + setup.relaxation))
    first = last = start
    passive = since == start
    for i in range(start, stop + setup.lead):
        if effort[i] > 0:
            passive = passive and i >= drop
            if i - setup.lead - since > last - first:
                first, last = since, i - setup.lead
            since = i + 1 + setup.relaxation
    return (since, stop, passive) if stop - since > last - first else (first, last, passive)


@subroutine
def _tabulate(
    flow: np.ndarray,
    pressure: np.ndarray,
    tracheal: np.ndarray,
    mean_mbar: float,
    leak: float,
    first: int,
    setup: Setup,
    blocks: np.ndarray,
) -> bool:
    """Fill `blocks` with one cycle's means from sample `first` on. Returns whether they can tell the terms apart."""
    volume = drift = tidal = 0.0
    for i in range(first):
        volume += (flow[i] * ML_PER_S - leak * tracheal[i]) / RATE_HZ
        tidal = max(tidal, volume)
    share = 1 / setup.block
    for b in range(len(blocks)):
        at = first + b * setup.block
        volumes = flows = outflows = drifts = curves = behind = airway = 0.0
        for i in range(at, at + setup.block):
            q = flow[i] * ML_PER_S - leak * tracheal[i]
            volume += q * (1 / RATE_HZ)
            drift += tracheal[i] - mean_mbar
            volumes, flows, outflows, drifts = volumes + volume, flows + q, outflows + min(q, 0.0), drifts + drift
            curves += flow[i] * math.sqrt(abs(flow[i]))
            behind, airway = behind + tracheal[i], airway + pressure[i]
        change = flow[at + setup.block] + flow[at + setup.block - 1] - flow[at] - flow[max(at - 1, 0)]
        blocks[b, _VOLUME], blocks[b, _FLOW] = (volumes - flows * (0.5 / RATE_HZ)) * share, flows * share
        blocks[b, _ACCELERATION], blocks[b, _OUTFLOW] = change * (ML_PER_S * RATE_HZ / 2) * share, outflows * share
        blocks[b, _DRIFT], blocks[b, _TRACHEAL], blocks[b, _AIRWAY] = drifts * share, behind * share, airway * share
        blocks[b, _CURVE] = curves * share
    least_ml, most_ml = _column_bounds(blocks, _VOLUME)
    lowest, highest = _column_bounds(blocks, _AIRWAY)
    peep, pip = _bounds(pressure)
    enough_volume = most_ml - least_ml > _VOLUME_SHARE * max(tidal, most_ml)
    return bool(enough_volume and highest - lowest > _PRESSURE_SHARE * (pip - peep))


@subroutine
def _bounds(values: np.ndarray) -> tuple[float, float]:
    low = high = values[0]
    for i in range(1, len(values)):
        low, high = min(low, values[i]), max(high, values[i])
    return low, high


@subroutine
def _column_bounds(blocks: np.ndarray, column: int) -> tuple[float, float]:
    low = high = blocks[0, column]
    for b in range(1, len(blocks)):
        low, high = min(low, blocks[b, column]), max(high, blocks[b, column])
    return low, high


@subroutine
def _fit(
    blocks: np.ndarray, setup: Setup, state: np.ndarray, pool: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """Fit one breath together with the pool, which it joins if the fit is good."""
    own, joint, terms = plain(work[0]), plain(work[1]), plain(work[2])
    _moments(blocks, own)
    flow_size = math.sqrt(own[_FLOW * _TERMS + _FLOW] / len(blocks))
    _eliminate(own, _VOLUME)
    for i in range(len(own)):
        joint[i] = own[i]
    _solve(joint, terms)
    weight = 1 / (max(joint[-1], 0.0) / (len(blocks) - _TRACHEAL) + _SENSOR_STEP_MBAR**2)

    slot = int(state[_NEXT_SLOT])
    for i in range(len(own)):
        own[i] *= weight
        joint[i] = own[i]
    for other in range(POOLED_BREATHS):
        if other != slot:
            # The first row, which gives elastance, stays this breath's alone.
            for i in range(_TERMS, _TERMS * _TERMS):
                joint[i] += pool[other, i]
    _solve(joint, terms)

    out[ERROR] = _error_percent(blocks, terms)
    if out[ERROR] <= LARGEST_ERROR_PERCENT and terms[_VOLUME] > 0:
        # Resistance is the slope of the straight line that fits the curve best over the pool's flows.
        terms[_FLOW] += terms[_CURVE] * joint[_FLOW * _TERMS + _CURVE] / joint[_FLOW * _TERMS + _FLOW]
        out[ELASTANCE], out[RESISTANCE] = terms[_VOLUME], _resistance(terms, flow_size, setup)
        for i in range(len(own)):
            pool[slot, i] = own[i]
        state[_NEXT_SLOT] = (slot + 1) % POOLED_BREATHS


@subroutine
def _moments(blocks: np.ndarray, moments: np.ndarray) -> None:
    """Centre the terms, which takes out P0, and sum their products into the upper half of a flattened matrix."""
    for term in range(_TERMS):
        total = 0.0
        for b in range(len(blocks)):
            total += blocks[b, term]
        mean = total / len(blocks)
        for b in range(len(blocks)):
            blocks[b, term] -= mean
    for i in range(len(moments)):
        moments[i] = 0.0
    for b in range(len(blocks)):
        for row in range(_TERMS):
            value = blocks[b, row]
            for column in range(row, _TERMS):
                moments[row * _TERMS + column] += value * blocks[b, column]
    for term in range(_TERMS):
        # No pivot may be zero, even if a term is constant or repeats another.
        moments[term * _TERMS + term] += 1e-9 * (1 + moments[term * _TERMS + term])


@subroutine
def _eliminate(moments: np.ndarray, term: int) -> None:
    """One step of Gaussian elimination: take out of the later terms what this one explains."""
    pivot = term * _TERMS
    for row in range(term + 1, _TERMS):
        factor = moments[pivot + row] / moments[pivot + term]
        for column in range(row, _TERMS):
            moments[row * _TERMS + column] -= factor * moments[pivot + column]


@subroutine
def _solve(moments: np.ndarray, terms: np.ndarray) -> None:
    """Finish the elimination, volume being done. That leaves the residual sum of squares in the last place."""
    moments[_OUTFLOW * _TERMS + _OUTFLOW] += _SHRINKAGE * moments[_FLOW * _TERMS + _FLOW]
    moments[_DRIFT * _TERMS + _DRIFT] *= 1 + _SHRINKAGE
    moments[_CURVE * _TERMS + _CURVE] *= 1 + _CURVE_SHRINKAGE
    for term in range(_FLOW, _TRACHEAL):
        _eliminate(moments, term)
    for term in range(_TRACHEAL - 1, -1, -1):
        rest = moments[term * _TERMS + _TRACHEAL]
        for later in range(term + 1, _TRACHEAL):
            rest -= moments[term * _TERMS + later] * terms[later]
        terms[term] = rest / moments[term * _TERMS + term]


@subroutine
def _error_percent(blocks: np.ndarray, terms: np.ndarray) -> float:
    total = 0.0
    for b in range(len(blocks)):
        residual = blocks[b, _TRACHEAL]
        for term in range(_TRACHEAL):
            residual -= terms[term] * blocks[b, term]
        total += abs(residual) / max(blocks[b, _AIRWAY], LEAST_PRESSURE_MBAR)
    return 100 * total / len(blocks)


@subroutine
def _resistance(terms: np.ndarray, flow_size: float, setup: Setup) -> float:
    """A lag between the sensors shifts volume too, which reads as resistance. It shows as excess inertia."""
    total = terms[_FLOW] + setup.linear + 1.5 * setup.curved * math.sqrt(flow_size)
    lag_s = (terms[_ACCELERATION] - setup.inertance) / total if total > 0 else 0.0
    return float(max(terms[_FLOW] - terms[_VOLUME] * min(max(lag_s, -_LONGEST_LAG_S), _LONGEST_LAG_S), 0.0))
