import gzip
import io
import tracemalloc
import zipfile
from datetime import date, datetime, time

import edfio
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
import wfdb

import pvinet
from pvinet.errors import PvinetError
from pvinet.io import find_recordings, read_channels
from pvinet.recording import Recording
from tests.io.exports import HEADER, assert_is_wave, samples, wave

START = datetime(2024, 1, 31, 23, 59, 58)
NAMES = HEADER.split(",")


@pytest.fixture
def frame():
    return pd.DataFrame(samples(), columns=NAMES)


def test_data_frames_with_any_kind_of_time(frame):
    elapsed = pd.to_timedelta(frame[NAMES[0]].to_numpy(), unit="s").round("ms")
    signals = frame[NAMES[1:]]
    zoned = (START + elapsed).tz_localize("Europe/Budapest")
    for table, start in [
        (frame, None),
        (frame.set_index(NAMES[0]), None),
        (frame.astype(str), None),
        (pl.DataFrame(frame.to_dict("list")), None),
        (signals.set_index(elapsed), None),
        (signals.set_index(START + elapsed), START),
        (signals.assign(time=zoned), zoned[0]),
    ]:
        recording = pvinet.read(table)
        assert_is_wave(recording)
        assert recording.start_time == start


def test_an_array_needs_its_columns_named(frame, tmp_path):
    np.save(tmp_path / "array.npy", frame.to_numpy())
    flags = {"pressure_column": 2, "flow_column": 3, "pressure_unit": "mbar", "flow_unit": "L/min", "rate_hz": 100}
    for source in (frame.to_numpy(), tmp_path / "array.npy"):
        with pytest.raises(PvinetError, match="pressure-column"):
            pvinet.read(source)
        assert_is_wave(pvinet.read(source, **flags))


@pytest.mark.parametrize(("pressure", "flow"), [([1, 2], [1]), ([], []), (["a"], ["b"]), ([[1]], [[1]])])
def test_arrays_that_are_no_pair_of_signals(pressure, flow):
    with pytest.raises(PvinetError, match="ressure"):
        Recording.from_arrays(pressure, flow)


def test_parquet_longer_than_one_slice(tmp_path):
    index = np.arange(450_000)
    pressure, flow = wave(index / 100)
    columns = {
        "time": np.datetime64(START, "ms") + 10 * index,
        "paw_mbar": pressure,
        "flow_lpm": flow,
        "SpO2 [%]": index,
    }
    pl.DataFrame(columns).write_parquet(tmp_path / "long[1].parquet")
    recording = pvinet.read(tmp_path / "long[1].parquet")
    assert_is_wave(recording, 4500)
    assert (recording.format, recording.start_time, recording.channels["SpO2"].values[-1]) == (
        "Parquet",
        START,
        449_999,
    )


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the study"])
    for name in sheets:
        sheet = book.create_sheet(name)
        for row in [
            ["Infant 1"],
            [],
            NAMES,
            *((time(10, 0, int(t), round(t % 1 * 1e6)), p, f) for t, p, f in samples()),
        ]:
            sheet.append(row)
    book.save(path)
    return book


def test_the_sheet_with_the_recording_is_found(tmp_path):
    workbook(tmp_path / "one.xlsx", ["Waves"])
    recording = pvinet.read(tmp_path / "one.xlsx")
    assert_is_wave(recording)
    assert (recording.format, recording.start_time) == ("xlsx", None)
    workbook(tmp_path / "two.xlsx", ["Day 1", "Day 2"])
    with pytest.raises(PvinetError, match="--sheet"):
        pvinet.read(tmp_path / "two.xlsx")
    assert_is_wave(pvinet.read(tmp_path / "two.xlsx", sheet="day 2"))


def test_one_far_cell_does_not_allocate_the_whole_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(PvinetError, match="limit"):
        pvinet.read(tmp_path / "far.xlsx")


def edf_bytes(seconds=4):
    signals = [
        edfio.EdfSignal(np.arange(seconds * 1.0), 1, label="SpO2", physical_dimension="%"),
        edfio.EdfSignal(wave(np.arange(seconds * 200) / 200)[1] / 60, 200, label="Flow", physical_dimension="L/s"),
        edfio.EdfSignal(wave(np.arange(seconds * 100) / 100)[0], 100, label="Paw", physical_dimension="mbar"),
    ]
    buffer = io.BytesIO()
    edfio.Edf(signals, recording=edfio.Recording(startdate=date(2024, 1, 31)), starttime=START.time()).write(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(("pack", "seconds"), [(bytes, 1600), (gzip.compress, 4)])
def test_edf_with_a_rate_for_each_signal(save, pack, seconds):
    path = save(pack(edf_bytes(seconds)))
    recording = pvinet.read(path)
    assert_is_wave(recording, seconds, tolerance=0.003, edge=6)
    assert (recording.format, recording.start_time, list(recording.channels)) == ("EDF", START, ["SpO2"])
    assert [channel.rate_hz for channel in read_channels(path).channels.values()] == [1, 200, 100]


def test_bdf(tmp_path, frame):
    units = {NAMES[1]: ("Paw", "mbar"), NAMES[2]: ("Flow", "L/min")}
    signals = [edfio.BdfSignal(frame[n].to_numpy(), 100, label=a, physical_dimension=u) for n, (a, u) in units.items()]
    edfio.Bdf(signals).write(tmp_path / "infant.bdf")
    assert_is_wave(pvinet.read(tmp_path / "infant.bdf"))


@pytest.mark.parametrize("ending", ["xlsx", "parquet"])
def test_binary_tables_inside_archives(tmp_path, save, frame, ending):
    path = tmp_path / f"infant.{ending}"
    frame.to_excel(path) if ending == "xlsx" else pl.DataFrame(frame.to_dict("list")).write_parquet(path)
    with zipfile.ZipFile(tmp_path / "packed.zip", "w") as archive:
        archive.write(path, path.name)
    assert_is_wave(pvinet.read(tmp_path / "packed.zip"))
    assert_is_wave(pvinet.read(save(gzip.compress(path.read_bytes()), "packed.gz")))


def test_a_cut_edf_file_says_so(save):
    recording = pvinet.read(save(edf_bytes()[:-100]))
    assert recording.duration_s == 3
    assert "shorter" in recording.notes[0]


def test_wfdb_by_either_of_its_files(frame, tmp_path):
    signals = frame[NAMES[1:]].to_numpy()
    wfdb.wrsamp(
        "infant",
        100,
        ["mbar", "L/min"],
        ["Paw", "Flow"],
        signals,
        fmt=["16"] * 2,
        base_datetime=START,
        write_dir=str(tmp_path),
    )
    for name in ("infant.hea", "infant.dat"):
        recording = pvinet.read(tmp_path / name)
        assert_is_wave(recording, tolerance=0.001)
        assert (recording.format, recording.start_time) == ("WFDB", START)
    (tmp_path / "infant.dat").unlink()
    with pytest.raises(PvinetError, match=r"infant\.dat"):
        pvinet.read(tmp_path / "infant.hea")


def workbook_with_members_before_its_start():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "")
        archive.writestr("xl/workbook.xml", "")
    return buffer.getvalue()[:-6] + (9999).to_bytes(4, "little") + b"\0\0"


@pytest.mark.parametrize(
    "content",
    [
        pytest.param(b"\x93NUMPY\x01\x00\x0a\x00{'shape':(", id="fuzzed: array header left open"),
        pytest.param(workbook_with_members_before_its_start(), id="fuzzed: negative offset in a workbook"),
        pytest.param(b"PAR1" + bytes(100), id="parquet"),
        pytest.param(b"0       " + b"x" * 300, id="edf"),
        pytest.param(b"PK\x03\x04" + bytes(100), id="zip"),
    ],
)
def test_damaged_files_get_a_message(save, content):
    with pytest.raises(PvinetError, match=r"damaged|cannot be read"):
        pvinet.read(save(content))


def test_bdf_is_read_in_bounded_memory(tmp_path):
    waves = zip(wave(np.arange(60_000) / 100), ("Paw", "Flow"), ("mbar", "L/min"), strict=True)
    signals = [edfio.BdfSignal(values, 100, label=label, physical_dimension=unit) for values, label, unit in waves]
    edfio.Bdf([*signals, edfio.BdfSignal(np.arange(600 * 100.0), 100, label="EEG")]).write(tmp_path / "long.bdf")
    content = (tmp_path / "long.bdf").read_bytes()
    (tmp_path / "long.bdf").write_bytes(content + content[1024:] * 79)
    tracemalloc.start()
    recording = pvinet.read(tmp_path / "long.bdf")
    last = [chunk.start + len(chunk.flow) for chunk in recording.chunks()][-1]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert last == 80 * 60_000
    assert peak < 80 * len(content)


@pytest.mark.parametrize("layout", [False, True])
def test_wfdb_segments_have_their_own_units_and_may_start_with_a_gap(tmp_path, frame, layout):
    signals = frame[NAMES[1:]].to_numpy()
    folder = {"fmt": ["16"] * 2, "write_dir": str(tmp_path)}
    wfdb.wrsamp("a", 100, ["mbar", "L/min"], ["Paw", "Flow"], signals, **folder)
    wfdb.wrsamp("b", 100, ["mL/s", "kPa"], ["Flow", "Paw"], signals[:, ::-1] / [0.06, 10], **folder)
    (tmp_path / "plan.hea").write_text("plan 2 100 0\n~ 0 1/mV 16 0 0 0 0 Paw\n~ 0 1/mV 16 0 0 0 0 Flow\n")
    parts = ["plan 0"] * layout + ["~ 200", "a 400", "~ 100", "b 400"]
    (tmp_path / "cot.hea").write_text("\n".join([f"cot/{len(parts)} 2 100 1100", *parts, ""]))
    recording = pvinet.read(tmp_path / "cot.hea")
    gap = np.full((100, 2), np.nan)
    expected = np.concatenate([gap, gap, signals, gap, signals])
    np.testing.assert_allclose(np.column_stack([recording.pressure, recording.flow]), expected, atol=0.001)
    assert [path.name for path in find_recordings(tmp_path)] == ["cot.hea"] + ["plan.hea"] * (not layout)


def test_the_advice_for_npz_works(tmp_path, frame):
    path = tmp_path / "infant.npz"
    np.savez(path, pressure=frame[NAMES[1]], flow=frame[NAMES[2]], weight=1.2)
    with pytest.raises(PvinetError, match=r"--pressure-unit.*--flow-unit"):
        pvinet.read(path)
    units = {"pressure_unit": "mbar", "flow_unit": "L/min"}
    with pytest.raises(PvinetError, match="--rate"):
        pvinet.read(path, **units)
    assert_is_wave(pvinet.read(path, **units, rate_hz=100))
    np.savez_compressed(path, time_s=frame[NAMES[0]], paw_mbar=frame[NAMES[1]], flow_l_min=frame[NAMES[2]])
    assert_is_wave(pvinet.read(path))
    np.savez(path, one=frame.to_numpy(), other=np.zeros((5, 3)))
    with pytest.raises(PvinetError, match=r"'one', 'other'.*--sheet"):
        pvinet.read(path)
    assert_is_wave(pvinet.read(path, sheet="one", pressure_column="2", flow_column="3", time_column="1", **units))
