"""The commands of docs/guide/tutorial.md, as they stand there."""

import re
import shlex
from contextlib import nullcontext
from pathlib import Path

import pvinet
from pvinet.pipeline.cnn.model import load_model

TUTORIAL = Path(__file__).parents[2] / "docs" / "guide" / "tutorial.md"


def test_the_tutorial_leads_from_recordings_to_a_model_of_ones_own(tracked, cli, monkeypatch):
    # As if Ctrl-C were pressed as soon as the annotation page is up.
    monkeypatch.setattr("serving.annotate.command.stop_requests", lambda: nullcontext(True))
    printed = {}
    for line in "".join(re.findall(r"```sh\n(.*?)```", TUTORIAL.read_text(), re.DOTALL)).splitlines():
        program, *arguments = shlex.split(line)
        done = cli(*arguments)
        assert (program, done.returncode) == ("pvinet", 0), f"{line}\n{done.stderr}"
        printed[arguments[0]] = done.stdout
    assert "Open http://127.0.0.1" in printed["annotate"]
    assert "Learnt from 9 patients" in printed["finetune"] and "Tested on 3 other patients" in printed["finetune"]
    versions = [pvinet.load(folder).summary["model"]["version"] for folder in ("before", "after")]
    assert versions == [load_model().version, load_model("unit.onnx").version]
