"""The protections that both pages share, on a real server."""

import re
from pathlib import Path

import pytest
from fastapi import WebSocket
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

import serving
from pvinet import style
from pvinet.errors import PvinetError
from serving.web.guard import MAX_MESSAGE_BYTES
from serving.web.options import WebOptions
from serving.web.ports import listen
from serving.web.server import new_app
from tests.serving.harness import served

TOKEN = "a-token-of-fair-length"
PACKAGE = Path(serving.__file__).parent


def small_app(options):
    app = new_app("test", PACKAGE / "monitor" / "static", options)
    app.post("/change")(lambda: "changed")

    @app.websocket("/socket")
    async def greet(socket: WebSocket):
        await socket.accept()
        await socket.send_text("hello")

    return app


def greeted(client, **arguments):
    try:
        with connect(f"ws://{client.base_url.netloc.decode()}/socket", proxy=None, **arguments) as socket:
            return socket.recv() == "hello"
    except InvalidStatus:
        return False


@pytest.fixture(scope="module")
def client():
    with served(small_app) as opened:
        yield opened


@pytest.mark.parametrize(
    "headers",
    [
        {"host": "other.example"},
        {"host": "localhost.other.example"},
        {"host": "["},
        {"origin": "http://other.example"},
        {"origin": "null"},
        {"origin": "http://127.0.0.1:1"},
        {"sec-fetch-site": "cross-site", "sec-fetch-dest": "script"},
    ],
    ids=str,
)
def test_foreign_hosts_and_origins_are_refused(client, headers):
    assert client.post("/change", headers=headers).status_code == 403
    assert client.get("/", headers=headers).status_code == 403


def test_the_page_itself_is_let_in(client):
    own = str(client.base_url).rstrip("/")
    assert client.post("/change", headers={"origin": own}).json() == "changed"
    page = client.get(
        "/", headers={"host": "localhost:9", "sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}
    )
    assert page.status_code == 200 and "default-src 'none'" in page.headers["content-security-policy"]
    assert greeted(client, origin=own) and not greeted(client, origin="http://other.example")


def test_large_messages_are_refused_unread(client):
    assert client.post("/change", content=b" " * (MAX_MESSAGE_BYTES + 1)).status_code == 413
    assert client.post("/change", content=iter([b" "])).status_code == 411


def test_a_token_guards_everything():
    with served(small_app, token=TOKEN, allow_hosts="Ward.example") as client:
        for path in ("/", "/openapi.json", "/shared/waves.js", "/?token=wrong-é"):
            assert client.get(path).status_code == 401
        bearer = {"authorization": f"Bearer {TOKEN}"}
        assert greeted(client, additional_headers=bearer) and not greeted(client)
        assert client.post("/change", headers={**bearer, "host": "ward.example"}).status_code == 200
        assert client.post("/change", headers={**bearer, "host": "other.example"}).status_code == 403
        answer = client.get("/", params={"token": TOKEN}, follow_redirects=True)
        assert answer.status_code == 200 and TOKEN not in str(answer.url)
        assert "HttpOnly" in answer.history[0].headers["set-cookie"]


def test_the_default_is_loopback_and_a_busy_port_is_explained(client):
    assert client.base_url.host == "127.0.0.1"
    with pytest.raises(PvinetError, match="in use"):
        listen(WebOptions(port=client.base_url.port))


def test_pages_name_no_other_server_and_never_parse_text_as_markup():
    files = [path for path in PACKAGE.glob("*/static/*") if path.suffix != ".svg"]
    assert len(files) > 10
    for path in files:
        # SVG's namespace is a name, which no browser fetches.
        text = path.read_text("utf-8").replace('"http://www.w3.org/2000/svg"', "")
        assert not re.search(r"https?://|innerHTML|outerHTML|insertAdjacentHTML", text), path


def test_pages_have_the_colours_of_the_plots():
    light = (PACKAGE / "web" / "static" / "base.css").read_text("utf-8").partition("}")[0]
    for name, colour in {**style.INTERACTION_COLOURS, "pressure": style.PRESSURE, "flow": style.FLOW}.items():
        assert f"--{name}: {colour.lower()};" in light
