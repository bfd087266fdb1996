"""Running the two commands as a user would, and waiting for what they do."""

import re
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx

from serving.web.options import WebOptions
from serving.web.ports import listen
from serving.web.server import serving

# Only a test that is about to fail waits this long.
PATIENCE_S = 120


def until(condition):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + PATIENCE_S
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value


@contextmanager
def command(*arguments, port=0, **popen):
    """A real pvinet process that serves a page. Yields it and the page's address."""
    line = [sys.executable, "-m", "pvinet", *map(str, arguments), "--port", str(port)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, **popen) as process:
        try:
            addresses = (re.search(r"http://\S+/", text.decode()) for text in process.stdout)
            yield process, next(filter(None, addresses))[0]
        finally:
            process.kill()


@contextmanager
def served(make_app, **options):
    """A client for an application that a real server in this process serves on loopback."""
    web = WebOptions(port=0, **options)
    with listen(web) as listener, serving(make_app(web), listener) as address, client_for(address) as client:
        yield client


def client_for(address):
    return httpx.Client(base_url=address, trust_env=False, verify=False, timeout=PATIENCE_S)
