"""Heavy work in a process of its own."""

import os
import threading

import pytest

from pvinet.errors import PvinetError
from serving.open.aside import aside
from tests.serving.open import chores


def test_news_a_stop_an_error_and_a_death_all_arrive():
    heard, stop = [], threading.Event()
    assert aside(True, chores.until_stopped, "hello", tell=lambda *news: (heard.extend(news), stop.set()), stop=stop)
    assert heard[0] == "hello" and heard[1] != os.getpid()
    with pytest.raises(PvinetError, match="Refused"):
        aside(True, chores.refuse)
    with pytest.raises(PvinetError, match="died"):
        aside(True, os._exit, 1)
