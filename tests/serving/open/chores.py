"""Work for another process, which must be able to import it."""

import os

from pvinet.errors import PvinetError


def until_stopped(greeting, tell, stop):
    tell(greeting, os.getpid())
    return stop.wait(60)


def refuse():
    raise PvinetError("Refused.")
