import gzip
import io
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pytest

import pvinet
from pvinet.errors import PvinetError
from pvinet.io import read_channels, sources
from tests.io import exports
from tests.io.exports import HEADER, assert_is_wave, table

PLAIN = "\n".join(table()) + "\n"
SEMICOLONS = PLAIN.replace(",", ";").replace(".", ",")


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return buffer.getvalue()


SPELLINGS = {
    "plain": PLAIN,
    "byte order mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "code page": ("Gerät 1\n" + SEMICOLONS.replace("pressure", "Atemwegsdruck").replace("flow", "Débit")).encode(
        "cp1252"
    ),
    "decimal commas": SEMICOLONS,
    "quoted decimal commas": "\n".join('"' + line.replace(";", '","') + '"' for line in SEMICOLONS.splitlines()),
    "spaces": PLAIN.replace(",", " "),
    "padded": PLAIN.replace(",", " , "),
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "capitals": PLAIN.upper(),
    "titles": "Pressure and flow export\nWeight,1.2\n2024-01-31,12:00\n\n" + PLAIN,
    "commented header": "# " + PLAIN,
    "blank rows": PLAIN.replace("\n1.0", "\n\n,,\n1.0") + ",,\n\n",
    "no last line end": PLAIN.rstrip(),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "units on a second line": PLAIN.replace(HEADER, "time,pressure,flow\ns,mbar,L/min"),
    "typographic minus": PLAIN.replace("-", "\u2212"),
    "header repeated": PLAIN.replace("\n2.000", f"\n{HEADER}\n2.000"),
    "other order and units": table(
        4, 100, "flow_ml_s,t_ms,Paw (kPa)", lambda t, p, f: f"{f / 0.06},{t * 1e3},{p / 10}"
    ),
    "litres a second": table(4, 100, "Time,P [hPa],Flow in L/s", lambda t, p, f: f"{t},{p},{f / 60:e}"),
    "cmH2O": table(4, 100, "t/s,pressure [cm H₂O],flow [L·min⁻¹]", lambda t, p, f: f"{t},{p / 0.980665},{f}"),
    "thousands": table(4, 100, "ms\tpaw_mbar\tflow_lpm", lambda t, p, f: f"{round(t * 1e3):,}\t{p}\t{f}"),
    "index and other pressures": table(
        4, 100, f",Pes [mbar],PEEP [mbar],{HEADER}", lambda t, p, f: f"{round(t * 100)},{-p},5,{t},{p},{f}"
    ),
    "durations": table(row=lambda t, p, f: f"0 days 00:00:{t:05.2f},{p},{f}"),
    "full-width digits": PLAIN.replace("7", "７"),
    "gzip": gzip.compress(PLAIN.encode()),
    "zip": zipped(**{"data/infant.csv": PLAIN, "README.txt": "words", "__MACOSX/._infant.csv": "x"}),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_ordinary_files_need_no_flags(save, spelling):
    recording = pvinet.read(save(SPELLINGS[spelling], "no ending"))
    assert_is_wave(recording)
    assert recording.notes == []


def stamped(spell, start=datetime(2024, 1, 31, 23, 59, 58), names="time"):
    header = f"{names};pressure [mbar];flow [L/min]"
    return table(4, 100, header, lambda t, p, f: f"{spell(start + timedelta(seconds=t))};{p};{f}")


@pytest.mark.parametrize(
    ("pattern", "names", "start"),
    [
        ("%Y-%m-%dT%H:%M:%S.%f", "time", "2024-01-31T23:59:58"),
        ("%Y-%m-%d %H:%M:%S.%f+02:00", "stamp", "2024-01-31T23:59:58+02:00"),
        ("%d.%m.%Y;%H:%M:%S,%f", "Datum;Uhrzeit", "2024-01-31T23:59:58"),
        ("%m/%d/%y %I:%M:%S.%f %p", "time", "2024-01-31T23:59:58"),
        ("%d %b %Y %H:%M:%S.%f", "when", "2024-01-31T23:59:58"),
        ("%Y%m%dT%H%M%S.%f", "time", "2024-01-31T23:59:58"),
        ("%H:%M:%S.%f", "time", None),
        ("%M:%S.%f", "time", None),
    ],
)
def test_date_spellings_across_midnight(save, pattern, names, start):
    recording = pvinet.read(save(stamped(lambda moment: moment.strftime(pattern), names=names)))
    assert_is_wave(recording)
    assert (recording.start_time and recording.start_time.isoformat()) == start


def test_an_ambiguous_date_is_not_guessed(save):
    path = save(stamped(lambda moment: f"{moment:%m/%d/%Y %H:%M:%S.%f}", datetime(2024, 2, 3, 23, 59, 58)))
    recording = pvinet.read(path)
    assert_is_wave(recording)
    assert recording.start_time is None
    assert "--date-order" in recording.notes[0]
    assert pvinet.read(path, date_order="mdy").start_time == datetime(2024, 2, 3, 23, 59, 58)


@pytest.mark.parametrize("hours", [1, -1])
def test_daylight_saving_is_no_gap(save, hours):
    change = datetime(2024, 3, 31, 2)
    lines = stamped(lambda m: str(m + timedelta(hours=hours * (m >= change))), change - timedelta(seconds=2))
    recording = pvinet.read(save(lines))
    assert_is_wave(recording)
    assert "daylight saving" in recording.notes[0]


def with_header(header):
    return PLAIN.replace(HEADER, header)


AMBIGUOUS = {
    "--pressure-unit.*--flow-unit": (
        with_header("time,pressure,flow"),
        {"pressure_unit": "mbar", "flow_unit": "L/min"},
    ),
    "'psi'.*--pressure-unit": (with_header("time [s],pressure [psi],flow [L/min]"), {"pressure_unit": "hPa"}),
    "No flow column.*--flow-column": (with_header("time [s],paw [mbar],q"), {"flow_column": "Q", "flow_unit": "lpm"}),
    "--rate": (table(header="paw [mbar],flow [L/min]", row=lambda t, p, f: f"{p},{f}"), {"rate_hz": 100}),
    "steps of 1 .*--rate": (
        table(header="t,paw_mbar,flow_lpm", row=lambda t, p, f: f"{t * 100:.0f},{p},{f}"),
        {"rate_hz": 100},
    ),
    "--time-unit": (table(row=lambda t, p, f: f"{t * 1000},{p},{f}"), {"time_unit": "ms"}),
    "Several.*--pressure-column": (
        table(header=f"{HEADER},Paw [mbar]", row=lambda t, p, f: f"{t},0,{f},{p}"),
        {"pressure_column": "4"},
    ),
    "no header": (
        table()[1:],
        {"pressure_column": "2", "flow_column": "3", "time_column": "1", "pressure_unit": "mbar", "flow_unit": "L/min"},
    ),
    "beyond what an airway": (table(row=lambda t, p, f: f"{t},{p * 100},{f}"), {"pressure_unit": "Pa"}),
    "Choose one file.*--sheet": (zipped(**{"a.csv": "", "b.csv": PLAIN}), {"sheet": "b.csv"}),
}


@pytest.mark.parametrize("message", AMBIGUOUS)
def test_what_is_ambiguous_names_the_flag_that_settles_it(save, message):
    content, flags = AMBIGUOUS[message]
    with pytest.raises(PvinetError, match=message):
        _ = pvinet.read(save(content)).flow
    assert_is_wave(pvinet.read(save(content), **flags))


def test_inverted_flow_is_refused_until_its_sign_is_given(save):
    path = save(table(15, row=lambda t, p, f: f"{t},{p},{-f}"))
    with pytest.raises(PvinetError, match="--inspiration negative"):
        _ = pvinet.read(path).flow
    assert_is_wave(pvinet.read(path, inspiration="negative"), 15)
    assert pvinet.read(path, inspiration="positive").flow[25] < 0


@pytest.mark.parametrize(
    "row",
    [
        pytest.param(lambda t, p, f: f"{t},{7 - 1.5 * f},{f}", id="hard breathing on CPAP"),
        pytest.param(lambda t, p, f: f"{t},{12 + 15 * np.sin(63 * t)},{8 * np.sin(63 * t - 2)}", id="oscillation"),
        pytest.param(lambda t, p, f: f"{t},{p},{f + 0.5 * p}", id="large leak"),
        pytest.param(lambda t, p, f: f"{t},{p * (t > 12)},{f * (t > 12)}", id="flat start"),
    ],
)
def test_unusual_ventilation_is_not_refused(save, row):
    assert pvinet.read(save(table(15, row=row))).duration_s == 15


REFUSED = {
    "empty": "",
    "no samples": HEADER + "\n",
    "is flat": table(row=lambda t, p, f: f"{t},5,0"),
    "flow column holds no": table(row=lambda t, p, f: f"{t},{p},"),
    "not in order": [HEADER, *reversed(table()[1:])],
    "more cells": PLAIN.replace(".", ","),
    "1 samples a second": table(100, 1),
    "No table of numbers": "Dear colleague,\nthe file follows.\n",
    "do not continue": table(row=lambda t, p, f: f"{t},{p},{f}\n{t},{p + 3},{2 * f}"),
    "more empty lines": PLAIN + "\n" * 1_200_000,
    "'0.0 s' are neither": table(row=lambda t, p, f: f"{t} s,{p},{f}"),
    "PDF": b"%PDF-1.7",
    "too many to trust": table(row=lambda t, p, f: f"{t},{p},{f if t < 1 else 'error'}"),
    "limit of 1,000,000 bytes": b"7" * 1_100_000,
    "limit of 2,000 columns": "a," * 3000 + "\n1,2\n",
    "limit of 100 days": table(row=lambda t, p, f: f"{t + 3e7 * (t > 2)},{p},{f}"),
    "limit of 200 times": zipped(**{"a.csv": HEADER + "\0" * 17_000_000}),
    "cut short": gzip.compress(PLAIN.encode())[:-200],
    "not public": "\n".join(exports.fabian_log()),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_read_is_refused_with_its_cause(save, message):
    with pytest.raises(PvinetError, match=rf"recording\.csv: .*{message}"):
        _ = pvinet.read(save(REFUSED[message])).flow


def test_damaged_rows_are_counted_and_bridged(save):
    lines = table()
    lines[101] = "\x01garbled"
    lines[201] = lines[201][:12] + lines[202]
    lines[301] = "3.000000,,"
    recording = pvinet.read(save("\n".join(lines)[:-3]))
    assert_is_wave(recording, 3.99, tolerance=0.02)
    assert recording.skipped_rows == 3
    assert "line 102" in recording.notes[0]


def test_a_code_for_no_value_is_missing(save):
    recording = pvinet.read(save(table(row=lambda t, p, f: f"{t},{p},{-9999 if 1 <= t < 2 else f}")))
    assert np.flatnonzero(np.isnan(recording.flow)).tolist() == list(range(100, 200))
    assert "no airway can have, left as missing: 100" in recording.notes[0]


def test_inverted_flow_at_a_low_inflating_pressure_gets_a_note(save):
    recording = pvinet.read(save(table(15, row=lambda t, p, f: f"{t},{p / 5},{-f}")))
    assert recording.duration_s == 15
    assert "--inspiration negative" in recording.notes[0]


def test_without_a_clock_empty_rows_keep_their_place(save):
    lines = table(header="paw [mbar],flow [L/min]", row=lambda t, p, f: "," if 1 <= t < 2 else f"{p},{f}")
    assert np.flatnonzero(np.isnan(pvinet.read(save(lines), rate_hz=100).flow)).tolist() == list(range(100, 200))


def test_a_further_header_may_change_columns_and_units(save):
    second = table(header="flow [mL/s];time [ms];pressure [kPa]", row=lambda t, p, f: f"{f / 0.06};{t * 1e3};{p / 10}")
    assert_is_wave(pvinet.read(save(table(2) + second[:1] + second[201:])))


@pytest.mark.parametrize(
    ("export", "kind", "start", "tolerance"),
    [
        (exports.draeger_fast, "Dräger", exports.START, 2e-4),
        (exports.pb840, "PB-840", datetime(2016, 2, 17, 8, 43, 2, 525325), 0.03),
        (exports.servo_u, "Servo-u", datetime(2026, 2, 1, 23, 59, 58), 2e-4),
        (exports.servo_tracker, "Servo Tracker", datetime(2021, 5, 14, 15, 43, 13), 0.01),
        (exports.fabian_waves, "fabian waves", None, 0.01),
    ],
)
def test_devices_are_recognised_from_content(save, export, kind, start, tolerance):
    recording = pvinet.read(save(export()))
    assert (recording.format, recording.start_time, recording.skipped_rows) == (kind, start, 0)
    assert_is_wave(recording, tolerance=tolerance, edge=6)


def test_fabian_names_at_another_rate_give_no_units(save):
    with pytest.raises(PvinetError, match="no unit"):
        pvinet.read(save(table(header="Time,Pressure,Flow,Volume", row=lambda t, p, f: f"{t},{p},{f},1")))


def test_servo_tracker_integers_are_scaled_even_with_grouped_thousands(save):
    lines = exports.servo_tracker()
    lines[5:] = ["\t".join(f"{int(c):,}" if c.isdigit() else c for c in line.split("\t")) for line in lines[5:]]
    recording = pvinet.read(save(lines))
    assert_is_wave(recording, tolerance=0.01)
    assert (recording.channels["Edi"].unit, recording.channels["Edi"].values[0]) == ("uV", 2.5)


def test_pb840_counts_only_whole_rows_and_may_start_within_a_breath(save):
    lines = exports.pb840()[2:]
    lines[70:70] = ["3.1", "\xff4.2, 5.0", "\0\0\0BS, S:9,"]
    recording = pvinet.read(save(lines, encoding="latin-1"))
    assert_is_wave(recording, tolerance=0.03, edge=1)
    assert recording.skipped_rows == 2


def test_extra_channels_keep_their_own_rate(save):
    lines = table(4, 1000, f"{HEADER},EMG [uV],note", lambda t, p, f: f"{t},{p},{f},{np.sin(2500 * t)},fine")
    channels = pvinet.read(save(lines)).channels
    assert (list(channels), channels["EMG"].rate_hz, channels["EMG"].unit) == (["EMG"], 1000, "uV")
    np.testing.assert_allclose(channels["EMG"].values, np.sin(2.5 * np.arange(4000)), atol=1e-9)


def test_signals_without_pressure_or_flow(save):
    start = datetime(2024, 1, 31, 12)
    signals = read_channels(
        save(table(1, 2000, "time;x [g];y [g]", lambda t, p, f: f"{start + timedelta(0, t)};{t};1"))
    )
    assert (list(signals.channels), signals.start_time, signals.channels["x"].rate_hz) == (["x", "y"], start, 2000)
    np.testing.assert_array_equal(signals.channels["x"].values, np.arange(2000) / 2000)


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\r\n"), ("utf-8", "\r"), ("utf-16", "\n")])
def test_a_file_of_many_blocks(save, monkeypatch, encoding, end):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 1001)
    monkeypatch.setattr(sources.Source.blocks, "__defaults__", (1001,))
    assert_is_wave(pvinet.read(save(end.join(table()) + end, encoding=encoding)))
