import random
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pvinet
from pvinet.io.live import LineDecoder
from pvinet.io.table.lines import text_lines
from pvinet.io.table.rows import parse_block, parse_lines
from pvinet.options import ReadOptions
from tests.io import exports, loggers
from tests.io.damage import as_bits, assert_all_ways_agree, compiled, damaged, live
from tests.io.exports import HEADER, START, table


def content(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def troubled():
    """Jitter at 250 Hz, empty cells, a garbled line, a gap and a clock that is set back."""
    jitter = random.Random(0)
    lines = table(
        6, 250, row=lambda t, p, f: f"{t + jitter.uniform(-0.003, 0.003) + 9 * (t > 2) - 60 * (t > 4):.3f},{p},{f}"
    )
    for index in (300, 301, *range(700, 740)):
        lines[index] = lines[index].rpartition(",")[0] + ",NaN"
    lines[1200] = "?"
    return lines


ROWS = exports.samples(12, 50)
EXPORTS = {
    "troubled": troubled(),
    "draeger": exports.draeger_fast(),
    "pb840": exports.pb840(36),
    "servo": exports.servo_u(6),
    "stamped breaths": loggers.ventmap(ROWS, [t + 7 * (t >= 5) for t, _, _ in ROWS]),
    "stamped rows": loggers.ventmap(ROWS, loggers.arrivals([t + 7 * (t >= 5) for t, _, _ in ROWS], 0.1), each_row=True),
    "labchart": loggers.labchart(6) + loggers.labchart(3, 200, 20, swapped=True) + loggers.labchart(0.1, 50, 30),
    "tracker": exports.servo_tracker(5),
    "quoted": table(9, row=lambda *row: ",".join(f'"{number:.3f}"'.replace(".", ",") for number in row)),
    "every digit": table(6, 100, HEADER.replace(",", ";"), lambda t, p, f: f"{t};{p};{f / 1e4}".replace(".", ",")),
    "savetxt": table(4, header="# t[s] p[mbar] flow[L/min]", row=lambda *row: " ".join(f"{x: .18e}" for x in row)),
    "dated": table(6, row=lambda t, p, f: f"{datetime(2024, 1, 31, 23, 59, 58) + timedelta(0, t)}Z,{p:.2f},{f:.2f}"),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_live_samples_are_those_of_the_file_bit_for_bit(save, name):
    recording = pvinet.read(save(EXPORTS[name]))
    expected = as_bits(list(recording.chunks()))
    for size in (13, 1000):
        chunks, decoder = live(content(EXPORTS[name]), size)
        assert as_bits(chunks) == expected
        assert (decoder.start_time, decoder.notes) == (recording.start_time, recording.notes)
    assert_all_ways_agree(content(EXPORTS[name]), 5000)


def test_bytes_one_at_a_time_in_utf16():
    text = "\r\n".join(table(0.3))
    assert as_bits(live(text.encode("utf-16"), 1)[0]) == as_bits(live(text.encode(), 10_000)[0])


def test_even_rows_come_out_at_once():
    decoder, lines = LineDecoder(), exports.draeger_fast()
    decoder.feed(content(lines[:21]))
    assert [(chunk.start, len(chunk.flow)) for chunk in decoder.feed(content(lines[21:23]) + b"155")] == [(20, 2)]
    assert decoder.start_time == START


@pytest.mark.parametrize(
    "trouble",
    [
        ["x" * 1_100_000],
        ["nonsense"] * 2000,
        ["time [s],pressure [psi],flow [L/min]", "1,2,3", HEADER],
        [f"{1e9 + index / 100},5,1" for index in range(100)],
    ],
    ids=["endless line", "noise", "header not understood", "clock years ahead"],
)
def test_a_stream_goes_on_after_anything(trouble):
    lines = table()
    chunks, _ = live(content(lines[:201] + trouble + lines[201:]), 30_000)
    assert chunks[-1].flow[-150:].tolist() == [float(line.split(",")[2]) for line in lines[-150:]]
    assert chunks[-1].start < 1000


@settings(max_examples=60)
@given(st.sampled_from(sorted(EXPORTS)), st.integers(0, 2**32), st.sampled_from([None, ReadOptions(rate_hz=100)]))
def test_damage_never_crashes_and_all_ways_of_reading_agree(name, seed, options):
    assert_all_ways_agree(damaged(content(EXPORTS[name]), random.Random(seed)), 1500, options)


@given(st.lists(st.from_regex(r"-?[0-9]{0,25}(\.[0-9]{0,25})?([eE][-+]?[0-9]{0,3})?", fullmatch=True), max_size=40))
def test_the_scanner_rounds_any_number_as_python_does(cells):
    layout = compiled(content(table(1)))[1].layout
    block = content([f"1,{cell},{cell}" for cell in cells] + table(9)[1:])
    fast, slow = (parse_block(block, layout, in_bulk) for in_bulk in (True, False))
    assert np.nan_to_num(fast.table, nan=7).tobytes() == np.nan_to_num(slow.table, nan=7).tobytes()
    assert fast.unreadable == slow.unreadable


def test_short_files_and_streams_import_nothing_heavy(save):
    code = "import sys, pvinet, pvinet.io.live; pvinet.read(sys.argv[1]).flow; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code, save(exports.draeger_fast(60))], text=True).split()
    assert "pvinet.io.formats.decoder" in modules
    assert not {"pandas", "polars", "scipy", "numba"} & set(modules)


@given(st.lists(st.text("0123456789-+.,eE_ naif#\r\x1c١", max_size=6), min_size=1, max_size=3))
def test_numpy_reads_plain_rows_as_python_does(cells):
    layout = compiled(content(table(1)))[1].layout
    lines = [f"{index / 100},{index / 7!r},-{index}e-3" for index in range(600)]
    for index, cell in enumerate(cells):
        lines[260 * index] = f"{index},{cell},1"
    block = "\n".join([*lines, ""]).encode()
    fast, slow = parse_block(block, layout, False), parse_lines(enumerate(text_lines(block)), layout)
    assert (fast.table.tobytes(), fast.unreadable) == (slow.table.tobytes(), slow.unreadable)
