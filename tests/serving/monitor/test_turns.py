"""Beds take turns, and neither their number nor one that hangs changes another's rows."""

import math
import threading
import time
from types import SimpleNamespace

from serving.monitor import turns
from serving.monitor.sources import Replay
from tests.serving.harness import until


def test_turns_come_one_at_a_time_and_in_order_however_long_the_queue(monkeypatch):
    monkeypatch.setattr(turns, "_LONGEST_TURN_S", 0.01)
    monkeypatch.setattr(turns, "time", SimpleNamespace(monotonic=lambda: 0))  # so no single turn is ever too long
    seen = []

    def work(number):
        with turns.turn():
            seen.append(number)
            time.sleep(0.01)
            seen.append(number)

    threads = [threading.Thread(target=work, args=(number,)) for number in range(8)]
    with turns.turn():
        for thread in threads:
            last = turns._last
            thread.start()
            until(lambda last=last: turns._last is not last)
        assert not seen
    for thread in threads:
        thread.join()
    assert seen == sorted([*range(8)] * 2)


def test_beds_at_any_pace_get_the_tables_of_score_while_one_hangs(infant, open_ward, tmp_path):
    speeds = {"a": 60, "b": 97, "c": 250, "d": 1000, "e": math.inf}
    with turns.turn():
        ward = open_ward({name: Replay(infant.recording, speed) for name, speed in speeds.items()}, tmp_path)
        until(lambda: all(bed.ended for bed in ward.beds.values()))
    ward.close()
    for name in speeds:
        infant.assert_same_tables(tmp_path / name)
