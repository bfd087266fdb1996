from datetime import UTC, datetime, time, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pvinet
from pvinet import tables
from pvinet.io.periods import Exclusion, choose_period, parse_time, read_exclusions, write_exclusions
from pvinet.options import Selection
from pvinet.selection import edits_for
from rulebased.labels import INTERACTIONS, LEFT_OUT

NIGHT = datetime(2024, 1, 31, 23, 0)


def rows(frame):
    return frame.reset_index(drop=True)


def test_a_period_has_the_very_rows_of_the_whole_recording(night, whole):
    part = pvinet.score(night, start="23:59:10.5", end=time(0, 0, 25))
    pd.testing.assert_frame_equal(part.breaths, rows(whole.breaths.query("10.5 <= start_s < 85")))
    assert part.summary["period"] == {"start_s": 10.5, "end_s": 85, "excluded": []}
    assert part.summary["duration_s"] == 90
    assert part.summary["scored_s"] == pytest.approx(74.5 - sum(part.summary["excluded_s"].values()))
    inflations = part.breaths.query("artefact == 0 and kind != 'unassisted'")
    index = 100 * inflations[list(INTERACTIONS)].any(axis=1).mean()
    assert part.summary["asynchrony_index_percent"] == pytest.approx(index, abs=0.006)


def test_an_exclusion_takes_its_breaths_and_alarms_with_it(night, whole, tmp_path):
    assert {"signal_lost", "disconnection"} <= set(whole.alarms["label"])
    (tmp_path / "x.csv").write_text("Start;End;Reason\n00:00:03;00:00:18;Absaugen, tief\n44,5;50;\n", "cp1252")
    part = pvinet.score(night, exclude=tmp_path / "x.csv")
    clear = "(end_s <= 44.5 or start_s >= 50) and (end_s <= 63 or start_s >= 78)"
    pd.testing.assert_frame_equal(part.breaths, rows(whole.breaths.query(clear)))
    marked = part.events.query("label in ('gap', 'excluded')")
    assert marked[["start_s", "end_s", "label"]].to_numpy().tolist() == [
        [40, 44.5, "gap"],
        [44.5, 50, "excluded"],
        [63, 78, "excluded"],
    ]
    assert marked["time"].iloc[-1] == "2024-02-01T00:00:03.000"
    assert part.summary["excluded_s"]["excluded"] == 20.5
    assert part.summary["period"]["excluded"][1]["reason"] == "Absaugen, tief"
    assert "disconnection" not in set(part.alarms["label"])


def test_an_alarm_that_sounds_on_into_the_period_is_kept(night, whole):
    alarm = whole.alarms.query("label == 'disconnection'").iloc[0]
    part = pvinet.score(night, start=alarm.raised_s + 0.5, end=timedelta(seconds=74))
    assert part.alarms[["start_s", "end_s", "label"]].to_numpy().tolist() == [[alarm.start_s, 74, "disconnection"]]


def test_the_report_is_of_the_period(night, tmp_path):
    write_exclusions(tmp_path / "x.csv", [Exclusion(20, 25, "<b>suction")])
    part = pvinet.score(night, start=10, end=35, exclude=tmp_path / "x.csv")
    assert part.plot("timeline").axes[0].get_xlim() == (10, 35)
    pvinet.Result(part.breaths, part.events, part.alarms, part.summary).save(tmp_path, report=True)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "of this 25 s period could be scored" in page and "23:59:25: &lt;b&gt;suction" in page


moments = st.integers(0, 8999).map(lambda sample: sample / 100)
spans = st.lists(moments, min_size=2, max_size=2, unique=True).map(sorted)


@settings(max_examples=20)
@given(period=spans, excluded=st.lists(spans, max_size=3), cut=moments)
def test_rows_agree_with_each_other_whatever_is_chosen(night, whole, tmp_path_factory, period, excluded, cut):
    file = tmp_path_factory.mktemp("exclusions") / "x.csv"
    write_exclusions(file, [Exclusion(*span) for span in excluded])
    editor = edits_for(night, Selection.from_arguments(*period, file, None))
    cut = whole.breaths["start_s"][whole.breaths["start_s"] <= cut].max()
    pieces = []
    for last in (False, True):
        frames = {name: getattr(whole, name) for name in tables.NAMES}
        frames = {name: frame[(frame["start_s"] < cut) != last] for name, frame in frames.items()}
        found = {name: {column: frame[column].to_numpy() for column in frame} for name, frame in frames.items()}
        pieces.append(editor.apply(found, last))
    breaths, events, _ = (tables.to_frame(tables.concatenate([p[name] for p in pieces])) for name in tables.NAMES)

    assert events["start_s"].is_monotonic_increasing
    counts = events["label"].value_counts()
    assert counts.get("inflation", 0) == (breaths["kind"] != "unassisted").sum()
    assert {label: counts.get(label, 0) for label in INTERACTIONS} == breaths[list(INTERACTIONS)].sum().to_dict()

    def painted(intervals):
        samples = np.arange(9000) + 0.5
        return sum(((samples > 100 * start) & (samples < 100 * end) for start, end in intervals), np.zeros(9000, int))

    def left_out(table):
        return painted(table.loc[table["label"].isin(LEFT_OUT), ["start_s", "end_s"]].to_numpy())

    assert (left_out(events) == (painted([period]) * (left_out(whole.events) + painted(excluded)) > 0)).all()


@pytest.mark.parametrize(
    ("text", "clock", "seconds"),
    [
        ("90", None, 90),
        ("90,5 s", None, 90.5),
        ("1.5h", NIGHT, 5400),
        ("0:14:30", None, 870),
        ("23:30", NIGHT, 1800),
        ("12:30 am", NIGHT, 5400),
        ("22:45", NIGHT, -900),
        ("1.2.2024 0:30", NIGHT, 5400),
        ("2/1/2024 00:30", NIGHT, 5400),
        ("2024-02-01T01:30+01:00", NIGHT.replace(tzinfo=UTC), 5400),
    ],
)
def test_times_as_people_type_them(text, clock, seconds):
    assert parse_time(text, clock, 7200) == seconds


@pytest.mark.parametrize(
    ("text", "clock", "message"),
    [
        ("noon", NIGHT, "is not a time"),
        ("nan", NIGHT, "is not a time"),
        ("-5", NIGHT, "is not a time"),
        ("25:00", NIGHT, "is not a time"),
        ("2024-02-30 10:00", NIGHT, "is not a time"),
        ("1,200", NIGHT, "decimal comma or thousands"),
        ("14:30", None, "has no clock"),
        ("14:30", NIGHT, "comes 3 times.*2024-02-01 14:30"),
        ("23:00", NIGHT.replace(second=20), "comes 4 times"),
        ("2024-02-01 14:30Z", NIGHT, "has a time zone"),
    ],
)
def test_a_doubtful_time_is_refused(text, clock, message):
    with pytest.raises(pvinet.PvinetError, match=message):
        parse_time(text, clock, 3 * 86_400)


@pytest.mark.parametrize(
    ("start", "end", "table", "message"),
    [
        ("60", "30", None, "is not after the start"),
        ("23:59:40", "23:59:20", None, "is not after the start"),
        ("100", None, None, "runs from 2024-01-31 23:59:00 to 2024-02-01 00:00:30"),
        (None, "23:00", None, "lies outside"),
        (None, None, "from,to\n1,2", "header start,end,reason"),
        (None, None, "start,end\n1,2\n5,", "line 3: A time is missing"),
        (None, None, "start_s,end_s\n1000,2000", "line 2: The row lies outside"),
    ],
)
def test_an_impossible_period_is_refused(night, tmp_path, start, end, table, message):
    (tmp_path / "x.csv").write_text(table or "")
    with pytest.raises(pvinet.PvinetError, match=message):
        choose_period(night, start, end, table and tmp_path / "x.csv")


def test_a_reason_stays_text(night, tmp_path):
    written = [Exclusion(1, 2.5, '=1+1, "deep";\nsuction'), Exclusion(3, 4, "")]
    write_exclusions(tmp_path / "x.csv", written)
    assert "'=1+1" in (tmp_path / "x.csv").read_text()
    assert read_exclusions(tmp_path / "x.csv", night) == written
