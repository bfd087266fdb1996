"""VSCapture, the free logger for Dräger's serial port: one file for each wave, with rows stamped as they arrive."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from pvinet.errors import PvinetError
from pvinet.io.table.clock import Clock, Timing, counting_notes, epoch_moment
from pvinet.io.table.columns import Signal
from pvinet.io.table.layout import Layout, choose_waveforms, describe_columns, split_head
from pvinet.io.table.stamps import epoch_s, split_stamp, to_datetime
from pvinet.options import ReadOptions

WAVE_FILES = ("Airway_pressureDrgWaveExport.csv", "Flow_inspiratory_expiratoryDrgWaveExport.csv")
VSCAPTURE_LINE = re.compile(r"[0-9]{2}[-/][0-9]{2}[-/][0-9]{4} [0-9:.]{8,12},[0-9]{13},-?[0-9.]+,(?:\w+Start)?$")
_USUAL_RATE_HZ = 50
_BREAK_S = 1.0
_EPOCH_MS = Clock((1,), "the rows' times of arrival", 1e-3)
_ANY_FILE = re.compile(r".*DrgWaveExport\.csv(?:\.gz)?|DrgVent\w*Export\w*\.csv(?:\.gz)?", re.IGNORECASE)


def is_vscapture_file(name: str) -> bool:
    """Whether a file's name is one that the logger gives to any wave or to its slow data."""
    return _ANY_FILE.fullmatch(PurePosixPath(name).name) is not None


def wave_names(names: Iterable[str]) -> tuple[list[str], list[str]]:
    """Those of the names that are of the pressure file, and those of the flow file."""
    plain = {name: name.lower().removesuffix(".gz") for name in names}
    pressure, flow = ([name for name in plain if plain[name].endswith(wanted.lower())] for wanted in WAVE_FILES)
    return pressure, flow


def one_wave_error() -> PvinetError:
    """Why a single file is not a recording."""
    return PvinetError(
        "This is one wave of a VSCapture recording. Give the folder that holds both "
        f"{WAVE_FILES[0]} and {WAVE_FILES[1]}, under those names."
    )


def wave_layout(lines: Sequence[str], options: ReadOptions) -> Layout:
    """One file's rows. The ventilator's mark of inspiration after the value is never read, so no detector sees it."""
    head = split_head(None, lines)
    columns = describe_columns(["local time", "epoch [ms]", "value"])
    decimal = {"point": ".", "comma": ","}.get(options.decimal or "")
    timing = Timing(_EPOCH_MS)
    return Layout(
        "VSCapture", head.separator, decimal, columns, (Signal(columns[2], ""),), (), timing, sample=head.rows
    )


def paired_layout(wave: Layout, options: ReadOptions) -> Layout:
    """Pressure and flow side by side, dated by the first rows of one of them."""
    columns = describe_columns(["Airway pressure [mbar]", "Flow [L/min]"])
    signals = choose_waveforms(columns, replace(options, pressure_column=None, flow_column=None))
    timed = sorted((s, row[0]) for row in wave.sample if (s := _EPOCH_MS.seconds(row, wave.decimal)) > 0)
    anchor = None
    if timed:
        seconds, text = timed[len(timed) // 2]
        stamp = split_stamp(text)
        readings = [to_datetime(stamp, order) for order in ("dmy", "mdy")] if stamp else []
        local = min(filter(None, readings), key=lambda moment: abs(epoch_s(moment) - seconds), default=None)
        if moment := epoch_moment(seconds, local):
            anchor = (moment, seconds - timed[0][0] if options.rate_hz else seconds)
    if options.rate_hz:
        timing = Timing(None, anchor, notes=counting_notes(options.rate_hz, []))
    else:
        timing = Timing(_EPOCH_MS, anchor, break_s=_BREAK_S)
    return replace(
        wave, columns=columns, signals=signals, timing=timing, rate_hz=options.rate_hz, usual_rate_hz=_USUAL_RATE_HZ
    )
