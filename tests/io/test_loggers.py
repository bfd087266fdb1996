"""VSCapture, ventMAP and LabChart, and rates that differ from a format's usual one."""

import gzip
import random
import shutil
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pvinet
from pvinet.errors import PvinetError
from pvinet.io import find_recordings
from pvinet.io.formats.vscapture_folder import WavesDecoder
from pvinet.options import ReadOptions
from tests.io import exports
from tests.io.damage import as_bits, damaged
from tests.io.exports import START, assert_is_wave, samples, wave
from tests.io.loggers import FLOW, LOCAL, PRESSURE, arrivals, labchart, ventmap, vscapture


@pytest.fixture
def folder(save):
    return lambda files: [save(lines, f"cot/{name}") for name, lines in files.items()][-1].parent


def stretches(recording):
    """The start and end in seconds of each stretch between gaps."""
    return np.flatnonzero(np.diff(np.isfinite(recording.flow), prepend=False, append=False)).reshape(-1, 2) / 100


def decoded(files, chance=None):
    """All at once, or in random pieces of either file."""
    decoder = WavesDecoder(ReadOptions(), strict=False, in_bulk=chance is None)
    left, runs = list(files), []
    while any(left):
        side = chance.randrange(2) if chance else int(not left[0])
        size = chance.choice([7, 100, 3000]) if chance else 10**9
        runs += decoder.feed(side, left[side][:size])
        left[side] = left[side][size:]
    runs += decoder.finish()
    return decoder.sampler and as_bits(decoder.sampler.resample(runs)), decoder.notes()


@pytest.mark.parametrize("counting", [True, False])
@pytest.mark.parametrize(("rate_hz", "longest_s"), [(50, 0.1), (50, 0.7), (62.5, 0.2), (100, 0.3), (125, 0.1)])
def test_vscapture_bursts_change_no_sample(folder, rate_hz, longest_s, counting):
    rows = samples(40, rate_hz)
    recording = pvinet.read(folder(vscapture(rows, arrivals([row[0] for row in rows], longest_s, 1, counting))))
    assert_is_wave(recording, 40, tolerance=0.02, edge=7)
    assert recording.details["Rate"].startswith(f"{rate_hz} Hz")
    assert (recording.format, recording.notes, list(recording.channels)) == ("VSCapture", [], [])
    assert abs(recording.start_time - START) < timedelta(seconds=longest_s / 2)
    assert recording.start_time.utcoffset() == START.utcoffset()


def test_vscapture_by_a_file_its_zip_or_in_a_cohort(folder, save, tmp_path):
    path = folder(vscapture(samples(4, 50), form="%m/%d/%Y %H:%M:%S") | {"DrgVentExportData.csv": ["a,b"]})
    assert find_recordings(tmp_path) == [path]
    for source in (path / FLOW, shutil.make_archive(tmp_path / "cot", "zip", tmp_path, "cot")):
        assert_is_wave(pvinet.read(source), tolerance=0.02, edge=1)
        assert pvinet.read(source).start_time.isoformat() == pvinet.read(source, rate_hz=50).start_time.isoformat()
        assert pvinet.read(source).start_time.isoformat() == START.isoformat()
    with pytest.raises(PvinetError, match="one wave of a VSCapture"):
        pvinet.read(save((path / FLOW).read_bytes(), "renamed.csv"))
    flow = (path / FLOW).read_bytes()
    (path / FLOW).unlink()
    with pytest.raises(PvinetError, match=f"lacks {FLOW}"):
        pvinet.read(path)
    save(gzip.compress(flow), f"cot/{FLOW}.gz")
    assert pvinet.read(path).duration_s == 4


def test_vscapture_keeps_its_waves_in_step_when_one_loses_rows(folder):
    rows = samples(30, 50)
    files = vscapture(rows, arrivals([row[0] for row in rows], 0.1))
    files[PRESSURE] = [line for index, line in enumerate(files[PRESSURE]) if index % 200 != 99][:-49]
    files[FLOW] = files[FLOW][150:500] + files[FLOW][650:]
    recording = pvinet.read(folder(files))
    assert stretches(recording).ravel() == pytest.approx([0, 7, 10, 26], abs=0.03)
    present = np.isfinite(recording.flow)
    for found, truth in zip((recording.pressure, recording.flow), wave(np.flatnonzero(present) / 100), strict=True):
        np.testing.assert_allclose(found[present][:-1], truth[:-1], atol=0.06)
    assert "Rows of pressure that have no row of flow: 299." in recording.notes


def test_vscapture_files_that_were_stamped_separately(folder):
    rows = samples(20, 50)
    first, second = (vscapture(rows, arrivals([row[0] for row in rows], 0.2, seed)) for seed in (1, 2))
    recording = pvinet.read(folder({PRESSURE: first[PRESSURE], FLOW: second[FLOW]}))
    assert_is_wave(recording, 20, tolerance=0.02, edge=1)
    assert "paired in order" in recording.notes[0]


@pytest.mark.parametrize(
    ("stamp", "expected", "note"),
    [
        (lambda t: t + 1.2 * (t >= 12), [0, 12, 13.2, 21.2], None),
        (lambda t: t + 30 * (t >= 1), [0, 1, 31, 50], None),
        (lambda t: t + 7200 * (t >= 12), [0, 12, 7212, 7220], "one patient"),
        (lambda t: t - 500 * (t >= 12), [0, 12, 13, 21], "Jumps back"),
        (lambda t: max(t, 14) if t >= 12 else t, [0, 20], None),
        (lambda t: t + 9999 * (t in (0, 12)), [0, 20], None),
    ],
    ids=["break", "early break", "another day", "clock set back", "held up, nothing lost", "wild stamps"],
)
def test_vscapture_breaks(folder, stamp, expected, note):
    rows = samples(20, 50)
    recording = pvinet.read(folder(vscapture(rows, [stamp(row[0]) for row in rows])))
    assert stretches(recording).ravel() == pytest.approx(expected, abs=0.03)
    assert note in recording.notes[0] if note else not recording.notes


@pytest.mark.parametrize("drift", [0.008, -0.008])
def test_a_drifting_clock_is_followed_without_a_gap(folder, drift):
    rows = samples(250, 50)
    recording = pvinet.read(folder(vscapture(rows, [row[0] * (1 + drift) for row in rows])))
    assert stretches(recording).ravel() == pytest.approx([0, 250 * (1 + drift)], abs=0.75)


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_vscapture_in_any_pieces_whatever_the_damage(seed):
    chance, rows = random.Random(seed), samples(24, 50)
    times_s = [t * 1.02 + 3 * (t > 11) - 40 * (t > 19) for t, _, _ in rows]
    files = vscapture(rows, arrivals(times_s, chance.choice([0.1, 0.9]), seed, chance.random() < 0.5))
    contents = [damaged("\n".join(lines).encode(), chance) for lines in files.values()]
    assert decoded(contents, chance) == decoded(contents)


@pytest.mark.parametrize("late_s", [0, 0.08])
@pytest.mark.parametrize("each_row", [False, True])
@pytest.mark.parametrize("rate_hz", [50, 100])
def test_ventmap_takes_its_rate_and_breaks_from_the_stamps(save, rate_hz, each_row, late_s):
    rows = samples(16, rate_hz)
    times_s = [t + 60 * (t >= 2) + 1 * (t >= 10) + 5 * (t >= 15) for t, _, _ in rows]
    recording = pvinet.read(save(ventmap(rows, arrivals(times_s, late_s, counting=False), each_row)))
    assert stretches(recording).ravel() == pytest.approx([0, 2, 62, 70, 71, 76, 81, 82], abs=0.02 + late_s)
    np.testing.assert_allclose(recording.flow[:199], wave(np.arange(199) / 100)[1], atol=0.01)
    assert (recording.format, recording.notes, recording.skipped_rows) == ("PB-840", [], 0)
    assert abs(recording.start_time - LOCAL).total_seconds() <= late_s * 1.25


@pytest.mark.parametrize("each_row", [False, True])
def test_ventmap_over_the_autumn_clock_change(save, each_row):
    rows = samples(12, 50)
    stamps_s = [t - 3600 * (t >= 6) for t, _, _ in rows]
    lines = ventmap(rows, stamps_s, each_row, datetime(2023, 10, 29, 2, 59, 54), "%Y-%m-%d-%H-%M-%S.%f")
    recording = pvinet.read(save(lines))
    assert_is_wave(recording, 12, tolerance=0.02, edge=1)
    assert "daylight saving" in recording.notes[0]


def test_ventmap_says_when_its_rate_is_assumed_and_sees_a_later_stamp(save):
    later = ["2016-02-17-08-44-02.525325", *exports.pb840()[1:]]
    recording = pvinet.read(save(exports.pb840() + later))
    assert stretches(recording).ravel() == pytest.approx([0, 4, 60, 64], abs=0.02)
    assert "--rate 100" in recording.notes[0]
    assert pvinet.read(save(exports.pb840()), rate_hz=100).duration_s == 2


@pytest.mark.parametrize("jitter_s", [0, 0.002])
@pytest.mark.parametrize("rate_hz", [50, 125, 200])
def test_draeger_at_the_rate_of_its_stamps(save, rate_hz, jitter_s):
    chance = random.Random(0)
    rows = [f"{exports.draeger_stamp(t + chance.uniform(0, jitter_s))},{p},{f},1" for t, p, f in samples(8, rate_hz)]
    recording = pvinet.read(save([exports.draeger_fast(0)[0], *rows]))
    assert_is_wave(recording, 8, tolerance=0.02, edge=7)
    assert (recording.details["Rate"].split()[0], recording.notes) == (str(rate_hz), [])


def test_draeger_rows_that_all_come_twice_are_not_a_higher_rate(save):
    header, *rows = exports.draeger_fast()
    assert_is_wave(pvinet.read(save([header, *(row for row in rows for _ in range(2))])))


@pytest.mark.parametrize("lines", [exports.table(), labchart(), ventmap(samples())], ids=["table", "block", "breaths"])
def test_a_given_rate_that_the_file_contradicts_is_pointed_out(save, lines):
    for rate_hz in (50, 100):
        recording = pvinet.read(save(lines), rate_hz=rate_hz)
        assert recording.duration_s == 400 / rate_hz
        assert any("The file says 100 Hz" in note for note in recording.notes) == (rate_hz == 50)


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("comma", [False, True])
def test_labchart_blocks_have_their_own_clock_rate_and_units(save, timed, comma):
    lines = labchart(timed=timed) + labchart(0, after_s=30) + labchart(4, 400, 60, swapped=True, timed=timed)
    lines += labchart(0.1, 50, 70, timed=timed)
    recording = pvinet.read(save([line.replace(".", ",") if comma else line for line in lines]))
    assert stretches(recording).ravel() == pytest.approx([0, 4, 60, 64, 70, 70.1], abs=0.011)
    for first in (7, 6007):
        for found, truth in zip((recording.pressure, recording.flow), wave(np.arange(7, 390) / 100), strict=True):
            np.testing.assert_allclose(found[first : first + 383], truth, atol=0.01)
    assert (recording.format, recording.start_time, recording.notes) == ("LabChart", LOCAL, [])
    emg = recording.channels["EMG"]
    assert (emg.unit, emg.rate_hz, emg.values[[400, 61 * 400]].tolist()) == ("mV", 400, [100, 400])


def test_labchart_selections_undated_blocks_and_missing_units(save):
    assert pvinet.read(save(labchart(first_s=432))).start_time == LOCAL + timedelta(seconds=432)
    recording = pvinet.read(save([line for line in labchart() * 2 if not line.startswith("Excel")]))
    assert stretches(recording).ravel().tolist() == [0, 4, 5, 9]
    assert "clock is missing" in recording.notes[0]
    in_volts = [line.replace("mbar", "*") for line in labchart(after_s=9)]
    with pytest.raises(PvinetError, match=r"block starts at line 410.*'V'.*--pressure-unit"):
        pvinet.read(save(labchart() + in_volts)).flow  # noqa: B018
    assert pvinet.read(save(labchart() + in_volts), pressure_unit="mbar").duration_s == 13


def test_labchart_times_win_over_its_interval(save):
    assert_is_wave(pvinet.read(save([line.replace("\t10 ms", "\t5 ms") for line in labchart()])))


@pytest.mark.parametrize("line", ["% {} scale: {} unit: {}", "%{}\tscale {}\tunit {}", "% {} : Scale={}, Unit={}"])
def test_servo_tracker_scales_in_other_spellings(save, line):
    scales = [line.format("Pressure", "0.010000", "cmH2O"), line.format("Flow", "0.000100", "l/s")]
    assert_is_wave(pvinet.read(save(scales + exports.servo_tracker()[4:])), tolerance=0.01)


@pytest.mark.parametrize(
    ("name", "breaths", "gaps"),
    [("vscapture", 7, []), ("labchart_two_blocks.txt", 12, [[20, 1200]]), ("pb840_stamp_on_each_row.csv", 10, [])],
)
def test_inputs_from_the_field(reference_data, name, breaths, gaps):
    result = pvinet.score(reference_data / "field" / name, detector="rules")
    assert len(result.breaths) == breaths
    assert result.events.query("label == 'gap'")[["start_s", "end_s"]].to_numpy().tolist() == gaps
