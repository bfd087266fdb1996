"""Annotated sets as people type them: read alike, or refused by file and line."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvinet.annotated_set import read_annotations, read_manifest, write_annotations, write_manifest
from pvinet.errors import PvinetError
from tests.evaluation.by_hand import rows

HEADER = "recording,annotations,patient,population,labels,labelled_by,weight_kg"


def manifest(folder, *lines):
    for name in ("a.csv", "b.csv", "labels.csv"):
        (folder / name).touch()
    (folder / "manifest.csv").write_text("\n".join([HEADER, *lines]) + "\n")
    return folder


@pytest.mark.parametrize(
    "content",
    [
        b"start_s,end_s,label\n2.5,3,late_trigger\n1,,pip_start\n2.5,3,late_trigger\n",
        b"\xef\xbb\xbfLabel;Start_s;End_s\r\n\r\nPIP start;1;1\r\n Late-Trigger ;2,5;3\r\n;;\r\n",
        "start_s\tend_s\tlabel\r\n1\t1\tpip_start\r\n2.5\t3\tlate_trigger\r\n".encode("utf-16"),
    ],
    ids=["unsorted and repeated", "German spreadsheet", "Unicode text"],
)
def test_spellings_of_one_annotation_file(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    assert read_annotations(tmp_path / "a.csv").to_numpy().tolist() == [[1, 1, "pip_start"], [2.5, 3, "late_trigger"]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("3,4,late_triger", "Did you mean 'late_trigger'"),
        ("3,4,double trigger", "Did you mean 'multiple_trigger'"),
        ("3,4,hiccup", "listed in the manifest"),
        ("4,3,effort", "ends before it starts"),
        ("-1,3,effort", "starts before the recording"),
        ("3,,effort", "lacks a time"),
        ("soon,4,effort", "soon"),
        ("3,4,pip_start", "a key point is a moment"),
        ("3,3,breath", "has no length"),
        ("1,3,breath", "overlaps the breath before"),
    ],
)
def test_a_wrong_annotation_is_named_by_file_and_line(tmp_path, row, message):
    (tmp_path / "a.csv").write_text(f"start_s,end_s,label\n0,2,breath\n\n{row}\n5,6,effort\n")
    with pytest.raises(PvinetError, match=rf"a\.csv.*line 4.*{message}"):
        read_annotations(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("c.csv,labels.csv,b,adult,effort,me,", "There is no"),
        ("a.csv,labels.csv,b,adult,effort,me,", "Line 2 has the same recording"),
        ("b.csv,labels.csv,,adult,effort,me,", "patient is empty"),
        ("b.csv,labels.csv,b,child,effort,me,", "neonatal, adult"),
        ("b.csv,labels.csv,b,adult,efort,me,", "Did you mean 'effort'"),
        ("b.csv,labels.csv,b,neonatal,effort,me,850", "in kg"),
    ],
)
def test_a_wrong_manifest_row_is_named_by_line(tmp_path, row, message):
    with pytest.raises(PvinetError, match=rf"manifest\.csv, line 3: .*{re.escape(message)}"):
        read_manifest(manifest(tmp_path, "a.csv,labels.csv,a,neonatal,effort,me,1.2", row))


def test_what_is_no_set_is_told_how_to_become_one(tmp_path):
    (tmp_path / "day.csv").write_text("time,pressure,flow\n0,5,0\n")
    for path in (tmp_path, tmp_path / "day.csv"):
        with pytest.raises(PvinetError, match="`pvinet annotate`"):
            read_manifest(path)


def test_a_manifest_survives_writing(tmp_path):
    manifest(tmp_path, "a.csv,labels.csv,007,Neonatal,Effort; hiccup,=me,1.2", "b.csv,labels.csv,NA,adult,,you,")
    entries = read_manifest(tmp_path)
    assert [(e.patient, e.labels, e.weight_kg) for e in entries] == [
        ("007", ("effort", "hiccup"), 1.2),
        ("NA", (), None),
    ]
    assert entries[1].new_labels == ("hiccup",)
    write_manifest(tmp_path / "again.csv", entries)
    assert read_manifest(tmp_path / "again.csv") == entries
    assert ",=me" not in (tmp_path / "again.csv").read_text()


@given(st.sets(st.tuples(st.integers(0, 10**9), st.integers(0, 5000)), max_size=8))
def test_annotations_survive_writing_to_the_millisecond(tmp_path, drawn):
    spans = [(start / 1000, (start + length) / 1000) for start, length in drawn]
    write_annotations(tmp_path / "a.csv", rows(effort=spans))
    back = read_annotations(tmp_path / "a.csv")
    assert sorted(zip(back["start_s"], back["end_s"], strict=True)) == sorted(spans)


def test_a_wrong_table_does_not_replace_a_good_file(tmp_path):
    write_annotations(tmp_path / "a.csv", rows(effort=[(1, 2)]))
    with pytest.raises(PvinetError, match="ends before"):
        write_annotations(tmp_path / "a.csv", rows(effort=[(4, 3)]))
    assert read_annotations(tmp_path / "a.csv")["end_s"].tolist() == [2]


def test_weights_as_people_type_them(tmp_path):
    lines = ("a.csv,labels.csv,A,neonatal,breath,me,1.8 kg", 'b.csv,labels.csv,B,neonatal,breath,me,"1,2"')
    assert [entry.weight_kg for entry in read_manifest(manifest(tmp_path, *lines))] == [1.8, 1.2]
