"""What reaches the disk, and what must not."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from pvinet.annotated_set import read_manifest
from serving.annotate import collection, sheet


def breath(start_s, *labels):
    return [[start_s, start_s + 1, label] for label in ("breath", "reviewed", *labels)]


def edit(client, add, seen=(), remove=(), by="Ada", recording=0, **more):
    body = {"span": add[0][:2], "seen": seen, "remove": remove, "add": add, "labelled_by": by, **more}
    return client.post(f"{client.recordings[recording]}/edits", json=body)


def undo(client, answer):
    return client.post(f"{client.recordings[0]}/edits/{answer.json()['undo']}/undo")


def saved(folder, *more):
    return read_manifest(folder / "set")[0].read_annotations()[["start_s", "end_s", "label", *more]].values.tolist()


def test_a_recording_is_in_the_manifest_only_while_it_has_labels(annotating, recordings, tmp_path):
    client = annotating(*recordings, blind=True, own=["hiccup"])
    assert not (tmp_path / "set" / "manifest.csv").exists()
    made = edit(client, breath(2, "hiccup"), by="=Dr Ágnes")
    (entry,) = read_manifest(tmp_path / "set")
    assert (entry.patient, entry.labelled_by, entry.new_labels) == ("first", "=Dr Ágnes", ("hiccup",))
    assert "effort" not in entry.labels and "'=Dr Ágnes" in entry.annotations.read_text("utf-8")
    before = entry.annotations.read_bytes()

    undone = undo(client, made)
    assert not (tmp_path / "set" / "manifest.csv").exists()
    undo(client, undone)
    assert entry.annotations.read_bytes() == before
    reopened = annotating(tmp_path / "set")
    edit(reopened, breath(0), recording=1, by="Bo")
    assert [(e.patient, e.labelled_by) for e in read_manifest(tmp_path / "set")][1:] == [("second", "Bo")]


def test_two_servers_cannot_overwrite_each_other(annotating, recordings, tmp_path):
    one, other = (annotating(recordings[0], blind=True) for _ in range(2))
    mine = edit(one, breath(2, "late_cycling"))
    assert edit(other, breath(2), by="Bo").status_code == 409
    seen = breath(2, "late_cycling")
    assert edit(other, [[2, 3, "late_trigger"]], seen, remove=seen[2:], by="Bo").status_code == 200
    assert undo(one, mine).status_code == 409
    assert {row[2]: row[3] for row in saved(tmp_path, "labelled_by")} == {
        "breath": "Ada",
        "reviewed": "Ada",
        "late_trigger": "Bo",
    }

    # Both try each of four breaths at once: one wins each, and no winner is lost.
    attempts = [(client, start_s) for start_s in (5, 6, 7, 8) for client in (one, other)]
    with ThreadPoolExecutor(8) as pool:
        codes = list(pool.map(lambda pair: edit(pair[0], breath(pair[1])).status_code, attempts))
    assert [sorted(codes[i : i + 2]) for i in (0, 2, 4, 6)] == [[200, 409]] * 4
    assert [row[0] for row in saved(tmp_path) if row[2] == "breath"] == [2, 5, 6, 7, 8]


def test_impossible_edits_change_nothing(annotating, recordings, tmp_path):
    client = annotating(recordings[0], blind=True)
    edit(client, breath(2))
    for add, seen, cause in (
        ([[9, 10, "late_trigger"]], [], "has been reviewed"),
        (breath(9, "effort"), [], "not being labelled for effort"),
        (breath(19.5), [], "ends at 20"),
        (breath(2.5), breath(2), "overlaps"),
        (breath(-1), [], "before the recording"),
    ):
        assert cause in edit(client, add, seen).json()["detail"]
    assert edit(client, breath(9), by=" ").status_code == 422
    assert client.get("/api/recordings/0123").status_code == 404
    assert saved(tmp_path) == breath(2)


@pytest.mark.parametrize(("module", "writer"), [(sheet, "write_annotations"), (collection, "write_manifest")])
def test_a_failed_write_is_reported_and_leaves_a_sound_set(
    annotating, recordings, tmp_path, monkeypatch, module, writer
):
    def full(*_):
        raise OSError(28, "No space left on device")

    client = annotating(recordings[0], blind=True)
    monkeypatch.setattr(module, writer, full)
    assert "No space left" in edit(client, breath(2)).json()["detail"]
    monkeypatch.undo()
    assert not (tmp_path / "set" / "manifest.csv").exists()
    assert edit(client, breath(2), resent=True).status_code == 200
    assert saved(tmp_path) == breath(2)


def test_an_edit_whose_answer_was_lost_is_saved_once_and_can_be_undone(annotating, recordings, tmp_path):
    first, seen = annotating(recordings[0], blind=True), breath(2, "late_cycling")
    edit(first, seen)
    change = ([[2, 3, "late_trigger"]], seen, seen[2:])
    edit(first, *change)
    restarted = annotating(tmp_path / "set")
    again = edit(restarted, *change, resent=True)
    assert again.status_code == 200 and saved(tmp_path) == breath(2, "late_trigger")
    assert edit(restarted, breath(2), resent=True).status_code == 409
    undo(restarted, again)
    assert saved(tmp_path) == seen

    (tmp_path / "set" / "manifest.csv").write_text("half a manifest")
    assert edit(restarted, breath(5)).status_code == 503


def test_each_login_resumes_under_the_name_that_it_last_used(annotating, recordings, tmp_path, monkeypatch):
    def resumed(login):
        monkeypatch.setattr("getpass.getuser", lambda: login)
        return annotating(tmp_path / "set", by="").get("/api/set").json()["labelled_by"]

    monkeypatch.setattr("getpass.getuser", lambda: "ada")
    client = annotating(recordings[0], blind=True, by="Ada")
    assert resumed("ada") == "Ada"
    edit(client, breath(2), by="Dr Ágnes")
    assert [resumed("bo"), resumed("ada")] == ["bo", "Dr Ágnes"]
    (tmp_path / "set" / ".annotate.names.json").unlink()
    assert resumed("ada") == "Dr Ágnes"


def test_a_set_from_elsewhere_keeps_its_classes_scope_and_columns(annotating, recordings, tmp_path):
    (tmp_path / "set").mkdir()
    (tmp_path / "set" / "manifest.csv").write_text(
        f"recording,annotations,patient,population,labels,labelled_by,ward\n{recordings[0]},a.csv,7,neonatal,effort,Edi,B"
    )
    (tmp_path / "set" / "a.csv").write_text("start_s,end_s,label,note\n1,1.3,effort,weak\n")
    client = annotating(tmp_path / "set")
    assert edit(client, [[4, 4.3, "effort"]], seen=[[0, 20, "reviewed"]]).status_code == 200
    (entry,) = read_manifest(tmp_path / "set")
    assert (entry.labels, entry.labelled_by, entry.extra) == (("effort",), "Edi; Ada", {"ward": "B"})
    assert saved(tmp_path, "note") == [[0, 20, "reviewed", ""], [1, 1.3, "effort", "weak"], [4, 4.3, "effort", ""]]


def test_a_blind_recording_is_never_scored_even_if_reopened_without_the_flag(annotating, recordings, monkeypatch):
    monkeypatch.setattr("serving.annotate.desk.propose", None)
    edit(annotating(recordings[0], blind=True), breath(2))
    client = annotating(recordings[0])
    assert list(client.get(f"{client.recordings[0]}/labels?from_s=0&to_s=20").json()) == ["rows"]
    assert client.get(f"{client.recordings[0]}/queues/teaching").status_code == 404
    stretches = client.get(f"{client.recordings[0]}/queues/random").json()
    assert sorted(item["start_s"] for item in stretches) == [0, 10]


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["missing.csv"], "missing.csv"),
        (["--labels", "efort"], "efforts"),
        (["--class", "late_triger"], "late_trigger"),
        (["--class", "apnoea"], "another name"),
        (["--labelled-by", " "], "--labelled-by"),
        (["--data", "real"], "clinical"),
        (["--model", "missing.onnx"], "missing.onnx"),
        (["."], "neither recordings"),
    ],
)
def test_mistakes_are_explained_and_leave_no_set(cli, recordings, tmp_path, monkeypatch, arguments, remedy):
    monkeypatch.chdir(tmp_path)
    done = cli("annotate", recordings[0], "--port", 0, *arguments)
    assert done.returncode == 2 and remedy in done.stderr
    assert not list(tmp_path.iterdir())
