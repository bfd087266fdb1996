"""The ward file, the demo's beds, and starting at boot."""

import json
import shlex
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from pvinet.options import ReadOptions, ScoreOptions
from serving.monitor.ward_file import read_ward
from tests.serving.harness import client_for, until


def test_each_bed_has_its_own_source_and_options(infant, cli, tmp_path):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / "bare.csv").write_bytes(b"t,p,f\n" + b"".join(infant.lines[:1500]))
    (tmp_path / "ward.csv").write_text(
        "Bed;Source;Weight;tube;pressure_column;flow_column;pressure_unit;flow_unit;rate;Note\n"
        f"Cot 1;{infant.path};1,4\ncot2;logs\\bare.csv;;3,5;p;f;mbar;L/min;50 Hz;by the window\n",
        "utf-8-sig",
    )
    done = cli("monitor", "--ward", tmp_path / "ward.csv", "--weight", 3, "--no-web", "--speed", 0, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    infant.assert_same_tables(tmp_path / "Cot_1")
    summary = json.loads((tmp_path / "cot2" / "summary.json").read_bytes())
    assert (summary["options"]["weight_kg"], summary["options"]["tube_mm"]) == (3, 3.5)
    assert summary["duration_s"] == pytest.approx(30, abs=0.02)


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("bed,file\na,x.csv", "columns bed and source"),
        ("bed,source,wieght_kg\na,push,1", "Did you mean weight_kg"),
        ("bed,source,weight_kg\na,push,850", "line 2"),
        ("bed,source\na,push\nA,push", "line 3: There is a bed a"),
        ("bed,source\na,x.csv\nb,./x.csv", "same source"),
        ("bed,source\n../a,push", "needs a name"),
        ("bed,source,follow\na,x.csv,maybe", "yes or no"),
        ("bed,source\na,x.csv", "Bed a: "),
    ],
)
def test_a_doubtful_ward_file_is_refused(cli, tmp_path, content, remedy):
    (tmp_path / "ward.csv").write_text(content)
    done = cli("monitor", "--ward", tmp_path / "ward.csv", "--no-web", "--out", tmp_path / "out")
    assert done.returncode == 2 and remedy in done.stderr and not (tmp_path / "out").exists()


def test_a_ward_file_reads_weights_as_people_write_them(tmp_path):
    (tmp_path / "ward.csv").write_text("bed\tsource\tweight_kg\na\tpush\t850 g\nb\tPush\t1.8 kg\nc\tpush\t\n")
    beds = read_ward(tmp_path / "ward.csv", ScoreOptions(), ReadOptions())
    assert [bed.scoring.weight_kg for bed in beds] == [0.85, 1.8, None]


def test_the_demo_has_as_many_beds_as_asked(cli):
    done = cli("monitor", "--demo", "--beds", 2, "--no-web")
    assert "simulated_infant: 240 s" in done.stdout and "simulated_infant_2: 240 s" in done.stdout


@pytest.fixture
def at_boot(cli, infant, tmp_path, monkeypatch):
    """Write a starter in a folder with an awkward name."""
    (folder := tmp_path / "Ward 5 & 100%").mkdir()
    monkeypatch.chdir(folder)
    (folder / "log.csv").write_bytes(infant.text(0, 1000))
    (folder / "the ward.csv").write_text("bed,source,weight_kg\ncot1,log.csv,1.4\ncot2,push,0.9\n")
    return lambda *more: cli("monitor", "--ward", "the ward.csv", "--out", "$saved 50%", *more)


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="there is no systemd to check the unit")
def test_the_unit_is_valid_and_its_command_monitors_the_ward(infant, at_boot, tmp_path):
    assert "systemctl enable --now pvinet.service" in at_boot("--at-boot", "pvinet.service", "--port", 0).stdout
    checked = subprocess.run(["systemd-analyze", "verify", "./pvinet.service"], capture_output=True, text=True)
    assert checked.returncode == 0 and "pvinet.service" not in checked.stderr
    lines = next(tmp_path.glob("*/pvinet.service")).read_text().replace("%%", "%").replace("$$", "$").splitlines()
    unit = dict(line.split("=", 1) for line in lines if "=" in line)
    line, folder = shlex.split(unit["ExecStart"]), unit["WorkingDirectory"]
    with subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        try:
            with client_for(next(text for text in process.stdout if "http://" in text).split()[1]) as client:
                assert client.post("/api/beds/cot2/samples", json=infant.message(0, 1000)).status_code == 200
                assert "but for cot2" in client.post("/api/beds/cot3/samples", json=infant.message(0, 1)).text
                until(lambda: client.get("/api/beds/cot1").json()["position_s"] == 10)
                beds = client.get("/api/beds").json()["beds"]
            assert [(bed["source"], bed["weight_kg"]) for bed in beds] == [("file", 1.4), ("push", 0.9)]
        finally:
            process.terminate()
    assert process.returncode == 0 and len(list(tmp_path.glob("*/$saved 50%/cot?/breaths.csv"))) == 2


def test_the_task_for_windows_runs_the_command_without_a_time_limit(at_boot, tmp_path):
    assert "schtasks /Create /TN pvinet" in at_boot("--at-boot=pvinet.xml").stdout
    task = {node.tag.partition("}")[2]: node.text for node in ElementTree.parse("pvinet.xml").iter()}
    assert task["Arguments"] == '-P -m pvinet monitor --follow --port 8750 --ward "the ward.csv" --out "$saved 50%"'
    assert (task["Command"], task["WorkingDirectory"]) == (sys.executable, str(tmp_path / "Ward 5 & 100%"))
    assert "BootTrigger" in task and task["ExecutionTimeLimit"] == "PT0S"
    assert "PVINET_TOKEN" in at_boot("--at-boot", "pvinet.xml", "--token", "s" * 20).stderr
    assert "pvinet.service" in at_boot("--at-boot", "the ward.csv").stderr


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such limit")
def test_a_ward_may_need_more_files_than_a_process_starts_with(infant, tmp_path):
    (tmp_path / "short.csv").write_bytes(infant.text(0, 1500))
    command = [sys.executable, "-m", "pvinet", "monitor", *[tmp_path / "short.csv"] * 20, "--no-web", "--out", "ward"]
    subprocess.run(["sh", "-c", 'ulimit -Sn 16 && exec "$@"', "sh", *command], cwd=tmp_path, check=True)
    tables = [path.read_bytes() for path in tmp_path.glob("ward/*/breaths.csv")]
    assert tables == [tables[0]] * 20 and tables[0].count(b"\n") > 5
