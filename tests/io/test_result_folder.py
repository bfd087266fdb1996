"""A folder holds one whole result, whatever happens to the process that writes it."""

import errno
import os
import shutil
import sys
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

import pvinet
from pvinet.exports import write_export
from pvinet.io.writing import files, swap
from pvinet.io.writing.folder import wait_until_whole, whole_result
from pvinet.io.writing.ownership import TABLE_FILES

STORED = Path(__file__).parents[1] / "stored" / "result_1"
MINE = {"notes.txt": b"mine", "plots/breaths.csv": b"mine too", "events.parquet": b"PAR1 by pandas"}
OLD = {path.name: path.read_bytes() for path in STORED.iterdir()} | {
    "report.html": "<title>A · pvinet report</title>".encode(),
    "monitor/state.json": b'{"pushed": true}',
}
NEW = {name: OLD[name] + b"\n" for name in ("summary.json", *TABLE_FILES)} | {"alarms.parquet": b"pvinet_summary B"}
CHANGING = {"open", "os.rename", "os.link", "os.symlink", "os.remove", "os.mkdir", "os.rmdir"}
watchers = []
sys.addaudithook(lambda event, arguments: watchers and event in CHANGING and watchers[0](event, arguments))


def fill(folder, content):
    for name, data in content.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


def shown(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and ".pvinet" not in path.parts)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def replace(folder, watcher=None):
    """Write NEW. `watcher` is called before each call to the system that may change a file."""

    def on_event(event, arguments):
        if event != "open" or arguments[2] & (os.O_WRONLY | os.O_RDWR):
            watchers.clear()
            try:
                watcher(event, arguments)
            finally:
                watchers.append(on_event)

    watchers[:] = [on_event] * bool(watcher)
    try:
        with whole_result(folder) as draft:
            fill(draft.folder, NEW)
    finally:
        watchers.clear()


@pytest.fixture(params=[True, False], ids=["links", "as on Windows"])
def links(request, monkeypatch):
    if request.param and sys.platform == "win32":
        pytest.skip("Windows makes no links")
    monkeypatch.setattr(swap, "_LINKS", request.param)
    monkeypatch.setattr(files, "_PAUSES_S", ())
    monkeypatch.setattr(os, "fsync", lambda _: None)
    return request.param


def test_a_kill_at_any_moment_leaves_one_result_whole(tmp_path, links):
    """A copy taken before a call is what a kill at that moment leaves."""
    folder, left = fill(tmp_path / "out", OLD | MINE), []
    replace(folder, lambda *_: left.append(shutil.copytree(folder, tmp_path / str(len(left)), symlinks=True)))
    assert shown(folder) == NEW | MINE and [path.name for path in folder.glob("*/")] == ["plots"]
    ends = []
    for killed in left:
        seen = shown(killed)
        if links or "summary.json" in seen:
            assert seen in (OLD | MINE, NEW | MINE)
        assert any(seen.items() <= (side | MINE).items() for side in (OLD, NEW))
        wait_until_whole(killed)
        ends.append([OLD | MINE, NEW | MINE].index(shown(killed)))
        replace(killed)
        assert shown(killed) == NEW | MINE and not any(path.is_symlink() for path in killed.rglob("*"))
    assert ends == sorted(ends) and ends.count(0) > 10 < ends.count(1)


@pytest.mark.parametrize("lasting", [False, True], ids=["once", "from then on"])
def test_a_refused_write_leaves_one_result_whole_and_the_error_tells_which(tmp_path, links, lasting):
    for refused in count():
        folder, calls = fill(tmp_path / str(refused), OLD | MINE), count()

        def refuse(_, arguments, calls=calls, refused=refused):
            if (call := next(calls)) == refused or (lasting and call > refused):
                raise PermissionError(errno.EACCES, "Access is denied", str(arguments[0]))

        try:
            replace(folder, refuse)
            expected = [NEW | MINE]
        except PermissionError as error:
            assert ".pvinet" not in error.filename
            expected = [OLD | MINE] if links or not lasting else [OLD | MINE, NEW | MINE]
        if lasting and not links:
            wait_until_whole(folder)
        assert shown(folder) in expected
        if next(calls) <= refused:
            break
    assert refused > 30


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    header, *lines = pvinet.example_path().read_text().splitlines(keepends=True)
    content = {"A.csv": lines[:1200], "B.csv": lines[3000:4000]}
    folder = fill(
        tmp_path_factory.mktemp("in"), {name: "".join([header, *rows]).encode() for name, rows in content.items()}
    )
    return folder / "A.csv", folder / "B.csv"


def test_scoring_again_replaces_all_of_a_result_and_nothing_else(cli, recordings, tmp_path):
    a, b = recordings
    cli("score", a, "--out", tmp_path, "--report", "--export", "parquet", "--export", "ventiliser")
    assert len(shown(tmp_path)) == 11
    by_ventiliser = {"C_predicted_Breaths_Raw.csv": b"breath_number,pressure_flow_correlation\n1,0.4021873456120931\n"}
    mine = {"notes.txt": b"mine", "report of A.html": (tmp_path / "report.html").read_bytes(), **by_ventiliser}
    fill(tmp_path, mine | {".0123abcd.breaths.csv": b"left by a kill"})
    pd.read_csv(tmp_path / "events.csv").to_csv(tmp_path / "events.csv", sep=";", encoding="utf-8-sig", quoting=1)
    done = cli("score", b, "--out", tmp_path)
    assert "earlier result there, of A." in done.stdout and "report.html, breaths.parquet" in done.stdout
    assert set(shown(tmp_path)) == {"summary.json", *TABLE_FILES, *mine}
    assert pvinet.load(tmp_path).summary["input"]["name"] == "B"


def test_a_file_of_the_users_is_never_overwritten(cli, recordings, tmp_path):
    for name, flags in (("events.csv", []), ("report.html", ["--report"]), ("summary.json", [])):
        folder = fill(tmp_path / name[0], {name: b"start_s,end_s,label\n"})
        done = cli("score", recordings[0], "--out", folder, *flags)
        assert done.returncode == 2 and f"{folder / name} is not part of" in done.stderr
        assert [path.name for path in folder.iterdir()] == [name]


def test_a_failed_report_a_second_run_and_excel_leave_the_old_result(cli, recordings, tmp_path, monkeypatch, links):
    folder, rename = fill(tmp_path, OLD), os.replace

    def held_by_excel(source, target):
        if str(folder / "breaths.csv") in (str(source), str(target)):
            raise PermissionError(errno.EACCES, "It is being used by another process", str(source), 32, str(target))
        rename(source, target)

    def failure(*arguments):
        done = cli("score", recordings[1], "--out", folder, *arguments)
        assert done.returncode == 2 and shown(folder) == OLD
        return done.stderr

    with monkeypatch.context() as patched:
        patched.setattr("pvinet.report.page.write_report", lambda _, path: (path / "no folder").touch())
        assert "No such file" in failure("--report")
    with swap.swapping(folder):
        assert "Another pvinet" in failure()
    monkeypatch.setattr(os, "replace", held_by_excel)
    assert f"{folder / 'breaths.csv'}: It is being used by another process. If it is open in Excel" in failure()
    with pytest.raises(PermissionError) as refusal:
        files.write_text(folder / "breaths.csv", "")
    assert refusal.value.filename == str(folder / "breaths.csv")


def test_saving_keeps_only_the_exports_of_the_same_result(recordings, tmp_path):
    a, b = (pvinet.score(path, detector="rules") for path in recordings)
    exported = {path.name for name in ("parquet", "ventiliser") for path in write_export(a, tmp_path, name)}
    write_export(b, tmp_path, "ventiliser")
    for result, extras in ((a, exported), (pvinet.load, exported), (b, set())):
        (result(tmp_path) if callable(result) else result).save(tmp_path)
        assert set(shown(tmp_path)) == {"summary.json", *TABLE_FILES, *extras}
