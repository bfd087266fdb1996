"""The slow files of a Dräger export: measurements, settings, modes, alarms and alarm limits."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, tzinfo
from statistics import median

import numpy as np
import pandas as pd

from pvinet.errors import PvinetError
from pvinet.io.devices.draeger import of_kind
from pvinet.io.devices.log_tables import changes, long, read_numbers, wide
from pvinet.io.limits import MAX_SPAN_DAYS, MAX_TITLE_LINES
from pvinet.io.sources import Source, naming
from pvinet.io.table.cells import shown, split_cells, to_number
from pvinet.io.table.clock import find_timing
from pvinet.io.table.columns import MBAR_PER_CMH2O, Column
from pvinet.io.table.header import HEAD_ROWS, is_blank
from pvinet.io.table.layout import Head, split_head
from pvinet.io.table.lines import LineBuffer, garbled_lines, text_line, text_lines
from pvinet.io.table.stamps import DAY_S
from pvinet.options import ReadOptions
from pvinet.ventilator_log import ALARM_LIMITS, MEASUREMENTS, SETTINGS, VentilatorLog

# Labels and units are compared in ASCII letters and digits, because the encoding of signs such as Δ is not reliable.
_MEASURED = {
    "pip": "pip_mbar", "peep": "peep_mbar", "pmean": "map_mbar", "phf": "amplitude_mbar", "vtmand": "vt_mand_ml",
    "vtimand": "vti_mand_ml", "vtemand": "vte_mand_ml", "vtspon": "vt_spon_ml", "vtespon": "vte_spon_ml",
    "vthf": "vt_hf_ml", "mv": "mv_l_min", "mvi": "mvi_l_min", "mve": "mve_l_min", "rr": "rr_per_min",
    "rrmand": "rr_mand_per_min", "rrspon": "rr_spon_per_min", "leak": "leak_percent", "fio2": "fio2_percent",
    "dco2": "dco2_ml2_s", "cdyn": "compliance_ml_mbar", "r": "resistance_mbar_s_l",
}  # fmt: skip
_SET = {
    "peep": "peep_mbar", "pinsp": "pinsp_mbar", "pmax": "pmax_mbar", "psupp": "pressure_support_mbar",
    "vti": "vt_target_ml", "ti": "ti_s", "timax": "ti_max_s", "slope": "slope_s", "rr": "rr_per_min",
    "flowtrigger": "flow_trigger_l_min", "fio2": "fio2_percent", "maphf": "map_mbar", "amplhf": "amplitude_mbar",
    "amplhfmax": "amplitude_max_mbar", "fhf": "frequency_hz", "vthf": "vt_hf_target_ml",
}  # fmt: skip
_LIMITS = {"mvehl": "mv_high_l_min", "mvell": "mv_low_l_min", "piphl": "pip_high_mbar", "rrhl": "rr_high_per_min"}
# By the end of our name for a quantity: the factor from each unit that it may be logged in.
_FACTORS: dict[str, dict[str, float]] = {
    "_ml_mbar": {"mlmbar": 1, "lbar": 1, "mlcmh2o": 1 / MBAR_PER_CMH2O},
    "_mbar_s_l": {"mbarls": 1, "mbarsl": 1, "cmh2ols": MBAR_PER_CMH2O},
    "_ml2_s": {"10ml2s": 10, "10mls": 10, "ml2s": 1, "mls": 1},
    "_mbar": {"mbar": 1, "hpa": 1, "cmh2o": MBAR_PER_CMH2O, "": 1},
    "_ml": {"ml": 1, "l": 1000},
    "_l_min": {"lmin": 1, "mlmin": 0.001, "": 1},
    "_per_min": {"1min": 1, "min": 1, "bpm": 1, "": 1},
    "_percent": {"": 1, "vol": 1},
    "_hz": {"hz": 1, "": 1},
    "_s": {"s": 1, "sec": 1, "ms": 0.001, "": 1},
}
_MODES = {
    "PC-AC": "SIPPV", "PC-SIMV": "SIMV", "PC-CMV": "CMV", "PC-PSV": "PSV", "PC-MMV": "MMV", "PC-HFO": "HFOV",
    "SPN-CPAP": "CPAP",
}  # fmt: skip
# The rows that describe one action, such as a mode and its "/VG", are logged within this time.
_TOGETHER_S = 1.0
_GARBLED = "Rows whose text is in an unknown code page, and is garbled until the file is saved as UTF-8"
_SPOILT = "Slow files whose 'Time [ms]' is rounded or in another unit, as after saving in a spreadsheet, skipped"

Event = tuple[float, dict[str, str]]


def read_draeger_log(files: Sequence[Source], start_time: datetime | None) -> VentilatorLog:
    """Times count from `start_time`, or without it from the first row that was logged."""
    reader = _SlowReader()
    measured = pd.concat([pd.DataFrame({"time_s": []}), *reader.measurements(files)], ignore_index=True)
    events = {kind: reader.events(files, f"slow_{kind}") for kind in ("setting", "text", "alarmstate", "alarmsetting")}
    times = np.concatenate([measured["time_s"], *([time for time, _ in rows] for rows in events.values())])
    # One garbled stamp must not stretch the log over years.
    middle_s = start_time.timestamp() if start_time and start_time.tzinfo else median(times.tolist() or [0.0])
    reach_s = MAX_SPAN_DAYS * DAY_S
    near = times[np.abs(times - middle_s) <= reach_s]
    reader.problems["Rows of slow data with an unreadable time, skipped"] += len(times) - len(near)
    if not (start_time and start_time.tzinfo):
        start_time = datetime.fromtimestamp(near.min(), reader.zone) if len(near) else None
    origin_s = start_time.timestamp() if start_time else 0.0
    measured = measured[(measured["time_s"] - middle_s).abs() <= reach_s]
    settings, texts, alarms, limits = (
        [(round(time - origin_s, 3), row) for time, row in rows if abs(time - middle_s) <= reach_s]
        for rows in events.values()
    )
    return VentilatorLog(
        device="Dräger",
        start_time=start_time,
        measurements=wide(_by_second(measured.assign(time_s=(measured["time_s"] - origin_s).round(3))), MEASUREMENTS),
        settings=changes(wide(reader.carried_forward(settings, _SET), SETTINGS)),
        modes=_modes(texts),
        alarms=long(reader.alarm_rows(alarms), name=str, active=bool),
        alarm_limits=changes(wide(reader.carried_forward(limits, _LIMITS), ALARM_LIMITS)),
        messages=long(((t, row.get("id", ""), row.get("text", "")) for t, row in texts), id=str, text=str),
        notes=tuple(f"{problem}: {count:,}." for problem, count in reader.problems.items() if count),
    )


class _SlowReader:
    """Reads slow files, and keeps count of what it has to skip."""

    def __init__(self) -> None:
        self.problems: Counter[str] = Counter()
        self.zone: tzinfo = UTC

    def measurements(self, files: Sequence[Source]) -> Iterator[pd.DataFrame]:
        for head, block in self._blocks(files, "slow_measurement"):
            wanted = [
                (c, name, self._factor(name, c.unit)) for c in head.columns if (name := _MEASURED.get(_key(c.label)))
            ]
            time = _epoch_column(head)
            numbers, unreadable = read_numbers(block, head, [time, *(column for column, _, _ in wanted)])
            self.problems["Measurements that are not a number, left as missing"] += unreadable
            frame = {"time_s": numbers[time.index] / 1000}
            # Where a quantity comes in both litres and millilitres, the smaller unit has more digits.
            for column, name, factor in sorted(wanted, key=lambda found: found[2] or 0):
                values = numbers[column.index] * (factor or np.nan)
                frame[name] = np.where(np.isnan(frame[name]), values, frame[name]) if name in frame else values
            yield pd.DataFrame(frame).dropna(how="all")

    def events(self, files: Sequence[Source], kind: str) -> list[Event]:
        events = []
        for head, block in self._blocks(files, kind):
            names = [_key(column.name) for column in head.columns]
            self.problems[_GARBLED] += len(garbled_lines(block))
            for line in text_lines(block):
                row = dict(zip(names, (cell.strip() for cell in split_cells(line, head.separator)), strict=False))
                if not is_blank(line) and _key(row.get("timems", "")) != "timems":
                    events.append((_epoch_s(to_number(row.get("timems", ""), None)), row))
        return sorted(events, key=lambda event: 0 if math.isnan(event[0]) else event[0])

    def carried_forward(self, events: Sequence[Event], names: dict[str, str]) -> pd.DataFrame:
        state: dict[str, float] = {}
        last: dict[str, tuple[float, float]] = {}
        rows = {}
        for time, row in events:
            name = names.get(_key(row.get("id", "")))
            factor = self._factor(name, row.get("unit", "")) if name else None
            value = to_number(row.get("valuenew", ""), None)
            if name is None or factor is None:
                continue
            self.problems["Settings whose new value is not a number, taken as off"] += value is None
            last_time, last_factor = last.get(name, (-math.inf, factor))
            if value == value and (time - last_time > _TOGETHER_S or factor <= last_factor):
                state[name], last[name] = round((math.nan if value is None else value) * factor, 9), (time, factor)
                rows[time] = {"time_s": time, **state}
        return pd.DataFrame(list(rows.values()), columns=["time_s", *state])

    def alarm_rows(self, events: Sequence[Event]) -> Iterator[tuple[float, str, bool]]:
        for time, row in events:
            state, name = _key(row.get("statenew", "")), row.get("name") or row.get("id")
            if name and state in ("active", "notactive"):
                yield time, name, state == "active"
            else:
                self.problems["Alarm rows without a name or state, skipped"] += 1

    def _factor(self, name: str, unit: str) -> float | None:
        factor = next(units for ending, units in _FACTORS.items() if name.endswith(ending)).get(_key(unit))
        self.problems[f"Entries of {name} in the unknown unit {shown(unit)}, skipped"] += factor is None
        return factor

    def _blocks(self, files: Sequence[Source], kind: str) -> Iterator[tuple[Head, bytes]]:
        """Blocks of rows, each with the header of its file."""
        for file in of_kind(files, kind):
            with naming(file.name):
                blocks = _whole_lines(file)
                lines = next(blocks, b"").split(b"\n", MAX_TITLE_LINES)
                at = next((i for i, line in enumerate(lines) if b"time [ms]" in line[:200].lower()), None)
                if at is None:
                    self.problems["Slow files without a 'Time [ms]' column, skipped"] += any(map(bytes.strip, lines))
                    continue
                sample = [
                    text for line in lines[at + 1 : at + HEAD_ROWS] if not is_blank(text := text_line(line).strip("\r"))
                ]
                head = split_head(text_line(lines[at]).strip("\r"), sample)
                if not _has_epoch(head):
                    self.problems[_SPOILT] += 1
                    continue
                self._learn_zone(head)
                for block in itertools.chain([b"\n".join(lines[at + 1 :])], blocks):
                    yield head, block

    def _learn_zone(self, head: Head) -> None:
        if self.zone is UTC and head.rows:
            options = ReadOptions(time_column=str(_epoch_column(head).index + 1))
            columns = [column for column in head.columns if _key(column.name) in ("timems", "date", "time")]
            try:
                anchor = find_timing(columns, head.rows, None, options).anchor
            except PvinetError:  # the epoch is enough to read the rows
                return
            self.zone = (anchor and anchor[0].tzinfo) or UTC


def _whole_lines(file: Source) -> Iterator[bytes]:
    """The logger ends every line, so a last line without an end was cut unless it ends as the one before does."""
    buffer = LineBuffer(None, strict=True)
    block = b""
    for data, _ in file.blocks():
        if block:
            yield block
        block = buffer.feed(data)
    block += buffer.feed(b"", final=True)
    last, before = buffer.unfinished_line, block[-10_000:].rstrip(b"\r\n").rpartition(b"\n")[2]
    whole = last and all(last.count(mark) >= before.count(mark) for mark in b",;\t")
    yield block + (last + b"\n" if whole else b"")


def _key(text: str) -> str:
    return re.sub(r"[^a-z0-9]", "", text.lower())


def _epoch_s(milliseconds: float | None) -> float:
    return milliseconds / 1000 if milliseconds is not None and 0 < milliseconds < 1e13 else math.nan


def _epoch_column(head: Head) -> Column:
    for column in head.columns:
        if _key(column.name) == "timems":
            return column
    raise PvinetError("Its columns cannot be told apart. Export it again.")


def _has_epoch(head: Head) -> bool:
    """Whether any of the first stamps is in milliseconds with all 13 digits. A spreadsheet saves 1.55135E+12."""
    index = _epoch_column(head).index
    stamps = [row[index].lower() for row in head.rows if index < len(row)]
    whole = (stamp for stamp in stamps if sum(map(str.isdigit, stamp.partition("e")[0])) >= 13)
    return not stamps or any((to_number(stamp, None) or 0) >= 1e12 for stamp in whole)


def _by_second(measured: pd.DataFrame) -> pd.DataFrame:
    """Join the half-empty rows in which one second arrives."""
    measured = measured.sort_values("time_s", kind="stable")
    time = measured["time_s"]
    burst = (time.diff() > 0.5).cumsum()
    return measured.groupby(
        [burst.to_numpy(), (time - time.groupby(burst).transform("first")).to_numpy() // 0.999]
    ).first()


def _modes(texts: Sequence[Event]) -> pd.DataFrame:
    """A mode is without volume guarantee, unless a "/VG" is logged with it or after it."""
    words = [(time, (row.get("text") or row.get("id", "")).upper()) for time, row in texts]
    rows: list[tuple[float, str, bool]] = []
    # Of rows with the same stamp, the mode is taken first.
    for time, text in sorted(words, key=lambda word: (word[0], not word[1].startswith("MODE"))):
        if mode := re.match(r"MODE\s+([^\s/]+)", text):
            rows.append((time, _MODES.get(mode[1], mode[1]), "/VG" in text))
        elif "/VG" in text and rows:
            began, name, _ = rows[-1]
            rows.append((began if time - began <= _TOGETHER_S else time, name, True))
    return changes(long(rows, mode=str, volume_guarantee=bool).drop_duplicates("time_s", keep="last"))
