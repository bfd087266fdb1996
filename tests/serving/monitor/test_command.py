import json
import os
import subprocess
import sys

import pytest

from tests.serving.harness import client_for, command, until

WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys("fastapi starlette uvicorn torch pandas polars matplotlib".split()))
from pvinet.cli.main import main
main()
"""


def test_standard_input_gives_the_files_of_score_without_any_extra(infant, tmp_path):
    line = [sys.executable, "-c", WITHOUT_EXTRAS, "monitor", "-", "--no-web", "--weight", "1.4", "--out", tmp_path]
    done = subprocess.run(line, input=infant.text(), capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    infant.assert_same_tables(tmp_path)
    ours, theirs = (json.loads((folder / "summary.json").read_text()) for folder in (tmp_path, infant.scored))
    assert ours | {"input": None} == theirs | {"input": None}
    assert b"disconnection raised (high)" in done.stdout


def test_a_kill_during_an_alarm_loses_no_row_and_repeats_none(infant, tmp_path):
    growing, out, cut = tmp_path / "growing.csv", tmp_path / "out", 5800
    growing.write_bytes(infant.text(0, cut) + infant.lines[cut][:7])
    arguments = ["monitor", "piped=-", growing, "--follow", "--push", "--weight", 1.4, "--out", out]

    def reached(client, seconds):
        return [bed["position_s"] for bed in client.get("/api/beds").json()["beds"]] == [seconds] * 3

    with command(*arguments, stdin=subprocess.PIPE) as (process, address), client_for(address) as client:
        process.stdin.write(infant.text(0, cut))
        process.stdin.flush()
        client.post("/api/beds/pushed/samples", json=infant.message(0, cut))
        until(lambda: reached(client, cut / 100))
        process.kill()
    # What a kill in the middle of a write leaves behind.
    for path in (out / "piped" / "breaths.csv", *out.glob("*/monitor/samples_*.bin")):
        path.write_bytes(path.read_bytes() + path.read_bytes()[-30:-5])
    os.truncate(out / "growing" / "events.csv", (out / "growing" / "events.csv").stat().st_size - 100)

    with command(*arguments, stdin=subprocess.PIPE) as (process, address), client_for(address) as client:
        until(lambda: "disconnection" in client.get("/api/beds/pushed").text)
        # The logger has outlived the monitor, and sends no second header.
        process.stdin.write(b"".join(infant.lines[cut:]))
        process.stdin.flush()
        growing.write_bytes(infant.text())
        for start in (cut - 300, 9000):
            client.post("/api/beds/pushed/samples", json=infant.message(start, start + 4000))
        until(lambda: reached(client, 120))
        process.terminate()
        assert process.wait() == 0
    for name in ("piped", "growing", "pushed"):
        infant.assert_same_tables(out / name, clock=name == "pushed")
        breaths = json.loads((out / name / "summary.json").read_text())["breaths"]
        assert breaths == json.loads((infant.scored / "summary.json").read_text())["breaths"]


def test_a_killed_replay_goes_on_where_it_was(infant, tmp_path, cli):
    arguments = ["monitor", infant.path, "--weight", 1.4, "--out", tmp_path]
    with command(*arguments, "--speed", 15) as (_, address), client_for(address) as client:
        until(lambda: client.get("/api/beds/infant").json()["position_s"] > 10)
    assert 1 < len((tmp_path / "breaths.csv").read_bytes().splitlines()) < 100
    for _ in range(2):
        assert cli(*arguments, "--speed", 0, "--no-web").returncode == 0
        infant.assert_same_tables(tmp_path)


def test_the_demo_is_eventful(cli):
    done = cli("monitor", "--demo", "--no-web")
    assert "disconnection raised" in done.stdout and "obstruction raised" in done.stdout


def test_a_folder_of_other_results_is_left_alone(infant, tmp_path, cli):
    other, out = tmp_path / "other.csv", tmp_path / "out"
    other.write_bytes(infant.text(500, 1500))
    flags = ["--no-web", "--speed", 0, "--weight", 1.4, "--out"]
    assert cli("monitor", infant.path, *flags, out).returncode == 0
    assert "another recording" in cli("monitor", other, *flags, out).stderr
    assert "other options" in cli("monitor", infant.path, "--tube", 3, *flags, out).stderr
    infant.assert_same_tables(out)
    assert "did not write" in cli("monitor", other, *flags, infant.scored).stderr


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ([], "--demo"),
        (["--demo", "--host", "0.0.0.0"], "PVINET_TOKEN"),
        (["--demo", "--allow-hosts", "ward"], "PVINET_TOKEN"),
        (["--demo", "--token", "short"], "16 to 200"),
        (["--demo", "--speed", "nan"], "real time"),
        (["--push", "--no-web"], "--no-web"),
        (["-", "-"], "only one bed"),
        (["a=-", "a=-"], "its own name"),
        (["x.edf", "--follow"], "replay"),
        (["missing.csv", "--no-web"], "missing.csv"),
    ],
)
def test_mistakes_are_explained(cli, monkeypatch, arguments, remedy):
    monkeypatch.delenv("PVINET_TOKEN", raising=False)
    done = cli("monitor", *arguments)
    assert done.returncode == 2 and remedy in done.stderr


@pytest.mark.parametrize(("content", "remedy"), [(b"", "Send a header"), (b"a,b,c\n" + b"1,2,3\n" * 50, "--pressure")])
def test_input_that_is_no_recording_is_refused(cli, monkeypatch, tmp_path, content, remedy):
    (tmp_path / "input").write_bytes(content)
    with (tmp_path / "input").open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        done = cli("monitor", "-", "--no-web", "--out", tmp_path / "out")
    assert done.returncode == 2 and remedy in done.stderr
    assert not list((tmp_path / "out").glob("*.*"))
