"""How kernels are interpreted, cached and compiled in the background."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pvinet
from pvinet import tables
from pvinet.io.writing.locks import try_lock
from pvinet.pipeline import precompile
from rulebased import kernel_cache, kernels
from rulebased.interpreting import Interpreted, plain
from rulebased.records import record
from training.simulator import simulate

KERNEL = """
import sys, numpy as np, parts
from rulebased.kernels import kernel, use_compiled

@kernel
def first(values):
    return parts.scaled(values[0])

use_compiled()
print(first(np.ones(1)), "numba" in sys.modules)
"""
WITHOUT_NUMBA = """
import sys, pvinet
for detector in ("cnn", "rules"):
    pvinet.score(sys.argv[1], detector=detector)
sys.exit("numba" in sys.modules)
"""
PARTS = "from rulebased.kernels import subroutine\nBY = {}\n@subroutine\ndef scaled(value):\n    return BY * value\n"


def compiled(function):
    kernel = kernels.kernel(function)
    kernel.use_compiled()
    return kernel


def test_a_kernel_gets_plain_numbers_and_changes_its_arrays():
    def add(values, states, table):
        assert type(values[0]) is type(states[0]["sum"]) is type(plain(table)[0, 0]) is float
        states[0]["sum"] += values[0]
        values[1] = 7
        return values[1:]

    values, state = np.array([2.0, 0]), record("sum")
    assert Interpreted(add)(values, state, np.zeros((1, 1))).sum() == 7
    assert (values.tolist(), state["sum"][0]) == ([2, 7], 2)


@pytest.mark.parametrize("step", [lambda v, s: v.sum(), lambda v, s: 1 / v[1], lambda v, s: s.__setitem__("n", 1.5)])
def test_what_only_numpy_can_do_is_done_again_from_the_start(step):
    def count(values, states):
        values[0] += 1
        states[0]["sum"] += 1
        step(values, states[0])

    values, state, run = np.zeros(2), record("sum", "n"), Interpreted(count)
    with np.errstate(divide="ignore"):
        run(values, state)
    assert run.failure
    assert (values[0], state["sum"][0]) == (1, 1)


@pytest.mark.parametrize("detector", ["cnn", "rules"])
@pytest.mark.parametrize("cohort", ["rare", "adult", "faults"])
def test_every_kernel_is_interpreted_on_plain_numbers_to_the_same_bits(detector, cohort, monkeypatch):
    patient = simulate(3, 90, cohort)
    recording = pvinet.Recording.from_arrays(patient.pressure, patient.flow)
    kernels.use_compiled()
    by_numba = pvinet.score(recording, detector=detector)
    monkeypatch.setattr(kernels.Kernel, "__call__", lambda kernel, *args: kernel.interpreted(*args))
    interpreted = pvinet.score(recording, detector=detector)
    assert {each.__name__: each.interpreted.failure for each in kernels.KERNELS if each.interpreted.failure} == {}
    for name in ("breaths", "events", "alarms"):
        assert getattr(interpreted, name).equals(getattr(by_numba, name)), name


def test_the_cache_is_used_without_numba_and_follows_a_constant_in_another_file(tmp_path):
    def run(by, **more):
        (tmp_path / "parts.py").write_text(PARTS.format(by))
        variables = {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": os.pathsep.join(sys.path)}
        command = [sys.executable, "-B", tmp_path / "main.py"]
        done = subprocess.run(command, env=os.environ | variables | more, capture_output=True, text=True, check=True)
        return *done.stdout.split(), "Compiling" in done.stderr

    (tmp_path / "main.py").write_text(KERNEL)
    assert [run(2), run(3), run(2)] == [("2.0", "True", True), ("3.0", "True", True), ("2.0", "False", False)]
    assert run(4, NUMBA_DISABLE_JIT="1") == ("4.0", "False", False)


def test_without_a_place_for_the_cache_kernels_still_compile(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(kernel_cache, "_places", lambda: [tmp_path / "file" / "below", tmp_path / "own"])
    assert kernel_cache.folder.__wrapped__() == tmp_path / "own"
    monkeypatch.setattr(kernel_cache, "folder", lambda: None)
    monkeypatch.setattr(kernels, "KERNELS", [])
    assert compiled(lambda values: len(values))(np.ones(2)) == 2


def test_a_damaged_cache_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "folder", lambda: tmp_path)
    monkeypatch.setattr(kernels, "KERNELS", [])

    def length(values):
        return len(values)

    for damage in (lambda whole: whole[:30], lambda whole: whole[:500] + bytes(len(whole) - 500), bytes):
        assert compiled(length)(np.ones(2)) == 2
        (path,) = tmp_path.iterdir()
        assert len(kernel_cache.load(path.name)) == 1
        path.write_bytes(damage(path.read_bytes()))


def test_machine_code_is_never_run_on_other_types_than_its_own(monkeypatch):
    monkeypatch.setattr(kernels, "KERNELS", [])
    corner = compiled(lambda table, places: table[1, 0] + places[0])
    table = np.arange(12.0).reshape(3, 4)
    for each, number in [(table, 1), (table, 0.5), (table.T, 1), (table[:, 1::2], 1), (table.astype(np.int64), 1)]:
        assert corner(each, (number,)) == each[1, 0] + number


def test_filling_the_cache_leaves_no_kernel_out(tmp_path):
    """One that is left out would start the compiler after every command."""
    precompile.fill_cache()
    assert [each.__name__ for each in kernels.KERNELS if not each.is_cached()] == []
    # Nor may one need more of Numba than `linking` provides, or meet types that the example does not have.
    patient, path = simulate(3, 400, "adult"), tmp_path / "adult.csv"
    signals = np.column_stack([np.arange(len(patient.flow)) / 100, patient.pressure, patient.flow])
    np.savetxt(
        path,
        np.delete(signals, range(9000, 9500), 0),
        "%.2f",
        ",",
        header="Time (s),Paw (mbar),Flow (L/min)",
        comments="",
    )
    subprocess.run([sys.executable, "-c", WITHOUT_NUMBA, path], check=True)


def test_the_background_compiler_starts_only_when_missed_and_yields_to_another(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "folder", lambda: tmp_path / "kernels")
    monkeypatch.setattr(kernels, "KERNELS", [SimpleNamespace(interpreted_samples=10**5, is_cached=lambda: False)])
    kernels.expect(10**5)
    assert precompile.compile_in_background() is None
    monkeypatch.delenv(precompile.SWITCH)
    with try_lock(tmp_path / "kernels" / "compiling.lock"):
        assert precompile.compile_in_background().wait() == 0
    assert not [*tmp_path.rglob("*.kernel")]
    kernels.KERNELS[0].is_cached = lambda: True
    assert precompile.compile_in_background() is precompile.compile_in_background(for_workers=True) is None


@given(
    st.lists(st.one_of(st.floats(), st.floats(-2e9, 2e9).map(lambda x: round(x, 3))), min_size=1, max_size=3),
    st.integers(-(2**62), 2**62) | st.integers(-9, 99),
    st.text(st.characters(codec="utf-8"), max_size=4) | st.sampled_from(["", "a b", "a,b", 'a"', "a\0", None]),
)
def test_many_rows_are_written_as_python_writes_each(numbers, whole, word):
    kernels.use_compiled()
    plain_numbers = [0.0, -0.0, np.nan, 0.0001, -0.00012, 999999999.99999, 10.0, *np.round(np.linspace(-7, 7, 300), 5)]
    table = {
        "start_s": np.array(plain_numbers),
        "label": np.resize(np.array(["effort", "gap"], object), len(plain_numbers)),
        "count": np.arange(len(plain_numbers)) - 100,
    }
    assert tables._spelled(table)
    for name, value in [*(("start_s", number) for number in numbers), ("count", whole), ("label", word)]:
        changed = table | {name: np.append(table[name][1:], np.array([value], table[name].dtype))}
        halves = (tables.where(changed, part) for part in (slice(200), slice(200, None)))
        assert tables.csv_rows(changed) == b"".join(map(tables.csv_rows, halves))


@pytest.mark.parametrize("detector", ["cnn", "rules"])
def test_a_signal_may_end_at_any_sample_of_an_inflation(detector, monkeypatch):
    """Interpreted, because compiled code would read beyond an array's end without a word."""
    monkeypatch.setattr(kernels.Kernel, "__call__", lambda kernel, *args: kernel.function(*args))
    infant = simulate(1, 8, mode="CMV", effort=0, inflating_mbar=15, rise_s=0.03, artefacts_per_hour=0)
    rise = infant.spans["inflation"][2, 0]
    for end in range(rise, rise + 16):
        cut = pvinet.Recording.from_arrays(infant.pressure[:end], infant.flow[:end])
        assert len(pvinet.score(cut, detector=detector, population="neonatal").breaths) in (2, 3)
