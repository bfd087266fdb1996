"""Reads complete spans in order: lung flow, key points, muscle pressure, efforts and the signs of interactions."""

from typing import NamedTuple

import numpy as np

from rulebased.averaging import average_pressure, fit_averaging, new_edges
from rulebased.cuts import CUTS, Cuts
from rulebased.cycles import ARTEFACT, DROP, END, HFOV, INFLATION, INSPIRATION_END, RISE, START, TEMPO, UNASSISTED
from rulebased.effort import TRIGGERING_S, find_efforts
from rulebased.kernels import kernel, subroutine
from rulebased.labels import KEY_POINTS, RATE_HZ
from rulebased.leak import ML_PER_SAMPLE, new_leak, observe_span
from rulebased.mechanics import fit_mechanics, new_mechanics, resisted
from rulebased.records import Record, record
from rulebased.signs import PERIODS, SIGNS, cycling_signs, expiration_signs, inflation_signs, read_clock
from rulebased.states import LONGEST_CYCLE, flow_points, pressure_points
from rulebased.thresholds import Thresholds
from rulebased.traces import Traces, lowest, samples

# Times are for newborns, and are multiplied by the tempo.
# Read on either side of a span: an effort begins before its cycle, and may outlast it.
_CONTEXT_S = 0.3
# Pressure has settled this long after cycling.
_SETTLING_S = 0.15
# An inflation this soon after the start of the signal may have begun before it.
_LEAD_IN_S = 0.05
# Resistance and elastance each need the other, so the first inflation is fitted again from its own result.
_FIRST_ROUNDS = 2
# The time constant that smooths muscle pressure, in samples.
_MUSCLE_SMOOTHING = 0.7
# Efforts are weighed against the lung's usual recoil, which is taken to be at least this.
_LEAST_RECOIL_MBAR = 2.0
# An expiration this far from the last PEEP has a new one.
_NEW_PEEP_MBAR = 5.0


class Reading(NamedTuple):
    """What `SpanReader.read` finds. The last two are per sample, from the first span's start to the last one's end."""

    key_points: np.ndarray  # spans by KEY_POINTS
    signs: np.ndarray  # per span, of type SIGNS
    effort: np.ndarray  # above zero in an effort
    muscle_pressure: np.ndarray  # mbar


class SpanReader:
    """Reads one stretch of signal. It looks `context` samples to either side of a span."""

    def __init__(self, population: str, limits: Thresholds) -> None:
        tempo = TEMPO[population]
        self.context = int(_CONTEXT_S * tempo * RATE_HZ)
        self._limits, self._cuts = limits, CUTS[population]
        # The span that is being read is `start` to `end`; its traces reach from `first` to `last`. `ease` is outward
        # over inward conductance, `painted` the samples of effort that the last span ended with.
        self._state = state = record(
            "tempo peep peep_weight recoil peak_flow ease eased top carried_mbar",
            "context first last start end rise drop inspiration_end next_rise followed painted stop period since_rise "
            "next_timed stacked",
        )
        state["tempo"], state["context"], state["ease"] = tempo, self.context, 0.8
        self._leak, self._lung = new_leak(tempo, limits.moving_l_per_min), new_mechanics(population)
        self._edges, self._periods = new_edges(), np.zeros(PERIODS, np.int64)
        self._runs = np.empty((LONGEST_CYCLE, 2), np.int64)

    def read(self, pressure: np.ndarray, flow: np.ndarray, marks: np.ndarray, spans: np.ndarray) -> Reading:
        """Read the next spans: rows as in `rulebased.cycles`, with positions that index the signals."""
        points, signs = np.full((len(spans), len(KEY_POINTS)), np.nan), np.zeros(len(spans), SIGNS)
        whole = Reading(points, signs, np.full(len(flow), -1.0), np.zeros(len(flow)))
        traces = Traces(*np.empty((len(Traces._fields), len(flow))))
        memory = self._state, self._leak, self._lung, self._edges, self._periods, self._runs
        _read(flow, pressure, marks, spans, traces, whole, self._limits, self._cuts, *memory)
        judged = slice(spans[0, START], spans[-1, END])
        return whole._replace(effort=whole.effort[judged], muscle_pressure=whole.muscle_pressure[judged])


@kernel
def _read(
    flow: np.ndarray,
    pressure: np.ndarray,
    marks: np.ndarray,
    spans: np.ndarray,
    x: Traces,
    out: Reading,
    limits: Thresholds,
    cuts: Cuts,
    states: np.ndarray,
    leaks: np.ndarray,
    lungs: np.ndarray,
    edges: np.ndarray,
    periods: np.ndarray,
    runs: np.ndarray,
) -> None:
    s, leak, lung = states[0], leaks[0], lungs[0]
    for k in range(len(spans)):
        readable = _enter(s, spans[k], marks)
        start, end, rise, inspiration_end, sign = s["start"], s["end"], s["rise"], s["inspiration_end"], out.signs[k]
        sign["disturbed"] = _is_marked(marks, s["first"], s["last"], ARTEFACT)
        sign["cut_off"] = 0 <= rise < samples(s, _LEAD_IN_S)
        # A cycle that the end of the signal cut short has not given back its gas.
        if readable and inspiration_end >= 0 and s["last"] > end:
            observe_span(leak, pressure, flow, start, inspiration_end + samples(s, _SETTLING_S), end, lung["tidal_ml"])
        _trace(s, x, pressure, flow, leak, lung["peak_flow"], readable)
        # An inflation that was under way when the signal began has no edge, and its volume is unknown.
        teaches = readable and not sign["cut_off"] and rise >= 0
        if teaches:
            fit_averaging(lung, edges, s, x)
        average_pressure(lung, s, x)
        if teaches:
            for _ in range(_FIRST_ROUNDS if lung["fits"] == 0 else 0):
                fit_mechanics(lung, s, x, limits.moving_l_per_min, cuts)
                lung["fits"] = lung["bend_pressure"] = lung["bend_flow"] = 0.0
            fit_mechanics(lung, s, x, limits.moving_l_per_min, cuts)
        _estimate_muscle(s, x, lung, out.muscle_pressure)
        if rise >= 0:
            sign["timed"], sign["early_share"] = read_clock(s, periods, s["period"])
        s["next_timed"] = read_clock(s, periods, s["since_rise"] + s["next_rise"] - end)[0]
        find_efforts(s, x, sign, out.effort, limits, cuts)
        if inspiration_end >= 0:
            flow_points(x.flow, start, inspiration_end, end, limits.moving_l_per_min, runs, out.key_points[k])
        if rise >= 0:
            pressure_points(x.lift, rise, s["drop"], end, runs, out.key_points[k])
            inflation_signs(s, x, flow, sign, limits, cuts)
            cycling_signs(s, x, lung, sign, limits)
            expiration_signs(s, x, lung, out.effort, sign, limits, cuts)
            if sign["opening"] < 1 or sign["timed"]:
                for i in range(PERIODS - 1):
                    periods[i] = periods[i + 1]
                periods[-1] = s["period"]
        _carry_effort(s, x, sign, limits, cuts)


@subroutine
def _carry_effort(s: Record, x: Traces, sign: Record, limits: Thresholds, cuts: Cuts) -> None:
    """An effort that gets a second inflation is not at rest when that begins."""
    goes_on = s["rise"] >= 0 and sign["gap_s"] < cuts.stacked_gap_s * s["tempo"]
    s["stacked"] = s["stacked"] + 1 if goes_on and sign["exhaled_share"] < 2 * limits.stacked_share else 0
    s["carried_mbar"] = x.muscle[s["end"] - 1] if 0 < s["stacked"] <= 2 else 0.0


@subroutine
def _enter(s: Record, span: np.ndarray, marks: np.ndarray) -> bool:
    """Make this the span that is being read. False if it holds signal that nothing should be learnt from."""
    start, end, rise = span[START], span[END], span[RISE]
    s["start"], s["end"], s["rise"], s["drop"], s["inspiration_end"] = (
        start,
        end,
        rise,
        span[DROP],
        span[INSPIRATION_END],
    )
    s["first"], s["last"] = max(start - s["context"], 0), min(end + s["context"], len(marks))
    s["period"] = s["since_rise"] + rise - start
    s["since_rise"] = end - rise if rise >= 0 else s["since_rise"] + end - start
    s["followed"], s["next_rise"] = 0, s["last"]
    for i in range(end, s["last"]):
        if marks[i] & (INFLATION | UNASSISTED):
            s["followed"] = 1
        if marks[i] & INFLATION:
            s["next_rise"] = i
            break
    return not _is_marked(marks, start, end, ARTEFACT | HFOV)


@subroutine
def _is_marked(marks: np.ndarray, start: int, end: int, bits: int) -> bool:
    seen, own = 0, marks[start:end]
    for i in range(len(own)):
        seen |= int(own[i])
    return seen & bits > 0


@subroutine
def _trace(
    s: Record, x: Traces, pressure: np.ndarray, flow: np.ndarray, leak: Record, peak_flow: float, readable: bool
) -> None:
    """Fill lift, flow and volume, and bring PEEP up to date: the pressure in expiration, most where flow is least."""
    first, last, offset, conductance = s["first"], s["last"], leak["offset"], leak["conductance"]
    start, end = s["start"] - first, s["end"] - first
    # Loops that count from zero over slices compile to vector instructions.
    lift, lung_flow, volume, total = x.lift[first:last], x.flow[first:last], x.volume[first:last], 0.0
    _smooth(pressure[first:last], lift)
    _smooth(flow[first:last], lung_flow)
    for i in range(len(lift)):
        lung_flow[i] -= offset + conductance * lift[i]
    for i in range(len(lift)):
        total += lung_flow[i] * ML_PER_SAMPLE
        volume[i] = total
    if s["peep_weight"] == 0:
        s["peep"] = lift[lowest(lift, start, end)]
    weights = level = 0.0
    for i in range(max(s["inspiration_end"] + samples(s, _SETTLING_S) - first, start), end, 3):
        busy = 5 / peak_flow * lung_flow[i]
        weight = 1 / (1 + busy * busy)
        weights, level = weights + weight, level + weight * lift[i]
    if readable and weights > 0:
        if weights > 3 and abs(level / weights - s["peep"]) > _NEW_PEEP_MBAR:
            s["peep_weight"] = 0.0
        s["peep_weight"] = 0.6 * s["peep_weight"] + weights
        s["peep"] += (level - weights * s["peep"]) / s["peep_weight"]
    peep, base = s["peep"], volume[start]
    for i in range(len(lift)):
        lift[i] -= peep
        volume[i] -= base


@subroutine
def _smooth(values: np.ndarray, out: np.ndarray) -> None:
    out[0], out[-1] = values[0], values[-1]
    for i in range(len(values) - 2):
        out[i + 1] = (values[i] + 2 * values[i + 1] + values[i + 2]) / 4


@subroutine
def _estimate_muscle(s: Record, x: Traces, lung: Record, shown: np.ndarray) -> None:
    """The volume that the lung began with is unknown, so muscle pressure counts from its low before the breath."""
    first, last = s["first"], s["last"]
    elastance, inward, peak_flow = lung["elastance"], lung["resistance"], lung["peak_flow"]
    lift, flow, volume, muscle = x.felt[first:last], x.flow[first:last], x.volume[first:last], x.muscle[first:last]
    outward, follow = inward / min(max(s["ease"], 0.3), 1.3), 1 / (1 + _MUSCLE_SMOOTHING * s["tempo"])
    for i in range(len(muscle)):
        drag = resisted(flow[i], peak_flow) * (inward if flow[i] > 0 else outward)
        muscle[i] = elastance * volume[i] + drag - lift[i]
    level = muscle[0]
    for i in range(len(muscle)):
        level = muscle[i] = (1 - follow) * level + follow * muscle[i]
    start, anchor = s["start"] - first, max(s["rise"], s["start"]) - first
    rest = muscle[lowest(muscle, max(min(start, anchor - samples(s, TRIGGERING_S)), 0), anchor + 1)]
    rest = min(rest, muscle[start] - s["carried_mbar"]) if s["carried_mbar"] > 0 else rest
    for i in range(len(muscle)):
        muscle[i] -= rest
    own, shown = muscle[start:], shown[s["start"] : s["end"]]
    for i in range(len(shown)):
        shown[i] = own[i]
    s["recoil"], s["peak_flow"] = max(elastance * lung["tidal_ml"], _LEAST_RECOIL_MBAR), peak_flow
