"""The parameter records that a fabian transport logger writes every two seconds."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from pvinet.errors import PvinetError
from pvinet.io.devices.fabian_clock import Record, in_real_time
from pvinet.io.devices.log_tables import changes, long, wide
from pvinet.io.limits import MAX_SPAN_DAYS
from pvinet.io.sources import Source
from pvinet.io.table.columns import MBAR_PER_CMH2O
from pvinet.io.table.lines import LineBuffer, text_line
from pvinet.io.table.stamps import split_stamp, to_datetime
from pvinet.ventilator_log import ALARM_LIMITS, MEASUREMENTS, SETTINGS, VentilatorLog

_MEASURED = {
    0: "pip_mbar", 1: "map_mbar", 2: "peep_mbar", 4: "compliance_ml_mbar", 6: "resistance_mbar_s_l", 7: "mv_l_min",
    8: "mv_mand_percent", 9: "vte_ml", 10: "vte_mand_ml", 11: "vte_spon_ml", 12: "leak_percent", 13: "rr_per_min",
    15: "vti_mand_ml", 16: "amplitude_mbar", 17: "vt_hf_ml", 18: "dco2_ml2_s", 19: "frequency_hz", 20: "fio2_percent",
}  # fmt: skip
_SET = {
    102: "pinsp_mbar", 103: "pressure_support_mbar", 104: "peep_mbar", 105: "fio2_percent", 107: "slope_s",
    109: "ti_s", 110: "te_s", 111: "rr_per_min", 114: "amplitude_mbar", 115: "frequency_hz", 116: "map_mbar",
    119: "vt_target_ml",
}  # fmt: skip
_LIMITS = {
    130: "mv_high_l_min", 131: "mv_low_l_min", 132: "pip_high_mbar", 133: "pip_low_mbar", 134: "rr_high_per_min",
    135: "leak_high_percent",
}  # fmt: skip
_MODES = {
    0: "standby", 1: "CMV", 2: "SIPPV", 3: "SIMV", 4: "SIMV-PS", 5: "PSV", 6: "CPAP", 7: "NCPAP", 8: "DUOPAP",
    9: "HFOV", 10: "O2 therapy", 15: "service",
}  # fmt: skip
_ALARMS = {
    201: "Battery flat", 207: "Excess pressure", 219: "Battery defect", 220: "Oxygen supply pressure",
    221: "Air supply pressure", 222: "Tube occlusion", 224: "Patient disconnected", 225: "ETT blocked",
    226: "Flow sensor defect", 227: "Clean flow sensor", 228: "Flow sensor disconnected", 229: "Oxygen sensor defect",
    230: "Oxygen sensor used up", 231: "Oxygen value diverges", 232: "Oxygen sensor calibration", 233: "MV high",
    234: "MV low", 235: "Pressure high", 236: "Pressure low", 237: "PEEP high", 238: "RR high", 239: "ETT leak high",
    240: "Apnea", 241: "DCO2 high", 242: "DCO2 low", 243: "etCO2 high", 244: "etCO2 low", 245: "PIP not reached",
    246: "Volume limited", 247: "Volume not reached", 248: "Power failure", 249: "Charge battery, 60 min",
    250: "Charge battery, 30 min", 251: "Charge battery, 15 min",
}  # fmt: skip
# Every code from here on is an alarm. Those after the published table come with newer firmware, and have no names.
_FIRST_ALARM, _LAST_PUBLISHED, _NOT_VALID = 201, 258, 223
_MODE, _OPTION_BITS, _PRESSURE_UNIT = 101, 125, 140
_CODES = [*_MEASURED, *_SET, *_LIMITS, _MODE, _OPTION_BITS, _PRESSURE_UNIT]
# Values from -32767 to -32764 mean that there is none. That differs from a pair which is absent or garbled.
_NO_VALUE = -32764
_FRAME_BEFORE, _FRAME_AFTER = 13, 12
_RECORD = re.compile(rb"^([^;\n]{0,60});(<[^\r\n]*)", re.MULTILINE)
_WAVE = re.compile(rb"^[^;\n]{0,60};[0-9A-Fa-f]{2}", re.MULTILINE)
_STAMP = re.compile(r"(.*[0-9]:[0-9]{2}:[0-9]{2}(?: ?[AP]M)?)(?:\D{1,2}([0-9]{3})|.{0,4})", re.IGNORECASE)
_PAIR = re.compile(r"(?:^|\|)([0-9]{1,3})=(-?[0-9]{1,9}(?:[.,][0-9]+)?)(?=\||$)")


def read_fabian_log(files: Sequence[Source]) -> VentilatorLog:
    """Read the files of one case, whatever their order."""
    counts: Counter[str] = Counter()
    places = {code: place for place, code in enumerate(_CODES)}
    records = in_real_time([list(_records(file, places, counts)) for file in files], counts)
    if not records:
        raise PvinetError("The fabian log holds no readable parameter record. Check that the export finished.")
    moments = sorted(records)
    middle = moments[len(moments) // 2]
    moments = [moment for moment in moments if abs(moment - middle) <= timedelta(days=MAX_SPAN_DAYS)]
    counts["garbled"] += len(records) - len(moments)
    values = np.full((len(moments), len(places)), math.nan)
    for row, moment in zip(values, moments, strict=True):
        row[: len(records[moment])] = records[moment]
    raw = pd.DataFrame(values, columns=list(places))
    # Every record repeats the alarms, so an unknown code that comes once is a garbled one.
    raw = raw.drop(columns=[code for code in places if code > _LAST_PUBLISHED and raw[code].count() < 2])
    time_s = pd.Series([(moment - moments[0]).total_seconds() for moment in moments])
    held = raw.ffill()
    held = held.mask(held <= _NO_VALUE)
    in_mbar = np.where(held[_PRESSURE_UNIT].bfill() == 1, MBAR_PER_CMH2O, 1.0)
    measured = _named(raw.mask(raw <= _NO_VALUE), _MEASURED, time_s, in_mbar)
    modes = _modes(held, time_s)
    # The general tidal volume stands in for that of inflations, except where it may be of a breath between them.
    mixed = modes["mode"].str.startswith("SIMV")
    mixed &= measured["vte_mand_ml"][mixed].notna().any()
    measured["vte_mand_ml"] = measured["vte_mand_ml"].fillna(measured["vte_ml"].mask(mixed))
    notes = [
        (counts["garbled"], "Garbled lines skipped: {:,}."),
        (counts["daylight saving"], "Jumps of one hour in the clock, taken as daylight saving and not as gaps: {:,}."),
        (counts["clock set"], "Jumps back of the clock, with time counted on: {:,}."),
        (counts["waves"], "Lines of hexadecimal waveforms, not decoded because their layout is not public: {:,}."),
    ]
    return VentilatorLog(
        device="fabian",
        start_time=moments[0],
        measurements=wide(measured, MEASUREMENTS),
        settings=changes(wide(_settings(_named(held, _SET, time_s, in_mbar), modes), SETTINGS)),
        modes=changes(modes[modes["mode"] != ""]),
        alarms=long(_alarm_rows(held, time_s), name=str, active=bool),
        alarm_limits=changes(wide(_named(held, _LIMITS, time_s, in_mbar), ALARM_LIMITS)),
        notes=tuple(text.format(count) for count, text in notes if count),
    )


def _records(file: Source, places: dict[int, int], counts: Counter[str]) -> Iterator[Record]:
    """`places` gives each code's place among the values, and grows with each new alarm."""
    buffer = LineBuffer(None, strict=True)
    for block in (buffer.feed(data) for data, _ in file.blocks()):
        yield from _block_records(block, places, counts)
    yield from _block_records(buffer.feed(b"", final=True) + buffer.unfinished_line + b"\n", places, counts)


def _block_records(block: bytes, places: dict[int, int], counts: Counter[str]) -> Iterator[Record]:
    waves = len(_WAVE.findall(block))
    counts["waves"] += waves
    counts["garbled"] += sum(bool(line.strip()) for line in block.split(b"\n")) - waves
    for stamp, payload in _RECORD.findall(block):
        moment = _moment(stamp.decode("latin-1").strip())
        # A second semicolon means that two lines have merged.
        pairs = [] if b";" in payload[_FRAME_BEFORE:-_FRAME_AFTER] else _PAIR.findall(_unframed(payload))
        found = {int(code): float(value.replace(",", ".")) for code, value in pairs}
        for code in found.keys() - places.keys():
            if code >= _FIRST_ALARM and code != _NOT_VALID:
                places[code] = len(places)
        values = np.array([found.get(code, math.nan) for code in places])
        if moment and pairs:
            counts["garbled"] -= 1
            yield moment, values


def _unframed(payload: bytes) -> str:
    """Framing is counted in characters, also where an editor has saved the log as UTF-8."""
    return text_line(payload)[_FRAME_BEFORE:-_FRAME_AFTER]


def _moment(text: str) -> datetime | None:
    match = _STAMP.fullmatch(text)
    stamp = split_stamp(match[1]) if match else None
    moment = to_datetime(stamp, "mdy" if "/" in text else "dmy") if stamp and stamp.time_s is not None else None
    return moment.replace(tzinfo=None) + timedelta(milliseconds=int(match[2] or 0)) if match and moment else None


def _named(raw: pd.DataFrame, names: dict[int, str], time_s: pd.Series, in_mbar: np.ndarray) -> pd.DataFrame:
    powers = {name: -1 if name.endswith("_ml_mbar") else int("_mbar" in name) for name in names.values()}
    return pd.DataFrame(
        {"time_s": time_s, **{name: raw[code] * in_mbar ** powers[name] for code, name in names.items()}}
    )


def _modes(held: pd.DataFrame, time_s: pd.Series) -> pd.DataFrame:
    """The lowest option bit says that ventilation is stopped, the next that volume guarantee is on."""
    bits = held[_OPTION_BITS].fillna(0).astype("int64")
    stopped = (bits & 1) == 1
    names = held[_MODE].map(lambda code: "" if math.isnan(code) else _MODES.get(code, f"mode {code:g}"))
    guarantee = ((bits & 2) == 2) & ~stopped
    return pd.DataFrame(
        {"time_s": time_s, "mode": names.mask(stopped, "standby").astype(str), "volume_guarantee": guarantee}
    )


def _settings(settings: pd.DataFrame, modes: pd.DataFrame) -> pd.DataFrame:
    """Under volume guarantee the set pressure or amplitude is the limit. Support is logged with PEEP included."""
    guarantee, oscillating = modes["volume_guarantee"], modes["mode"] == "HFOV"
    return settings.assign(
        pressure_support_mbar=settings["pressure_support_mbar"] - settings["peep_mbar"],
        pmax_mbar=settings["pinsp_mbar"].where(guarantee & ~oscillating),
        amplitude_max_mbar=settings["amplitude_mbar"].where(guarantee & oscillating),
        vt_hf_target_ml=settings["vt_target_ml"].where(oscillating),
        vt_target_ml=settings["vt_target_ml"].mask(oscillating),
    )


def _alarm_rows(held: pd.DataFrame, time_s: pd.Series) -> Iterator[tuple[float, str, bool]]:
    """Every record repeats each alarm's state: 0 none, 1 active, 2 over but not yet acknowledged."""
    for code in sorted(code for code in map(int, held) if code >= _FIRST_ALARM):
        unnamed = f"{'Technical' if code <= _LAST_PUBLISHED else 'Unknown'} alarm {code}"
        active = (held[code] == 1).to_numpy()
        for row in np.flatnonzero(np.diff(active, prepend=False)):
            yield time_s[row], _ALARMS.get(code, unnamed), active[row]
