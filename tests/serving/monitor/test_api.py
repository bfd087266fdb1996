import json

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from serving.monitor import bed, pushing, ward
from serving.monitor.limits import MAX_MESSAGE_SAMPLES
from serving.web.guard import MAX_MESSAGE_BYTES

SAMPLES = "/api/beds/cot/samples"


@pytest.fixture
def client(open_ward, serve, tmp_path, monkeypatch):
    """A monitor for pushed samples, on which a slow test does not look like a stalled source."""
    for module, name in ((bed, "STALE_AFTER_S"), (bed, "STALLED_AFTER_S"), (pushing, "STALLED_AFTER_S")):
        monkeypatch.setattr(module, name, 1e6)
    return serve(open_ward(out=tmp_path))


def test_beds_share_no_state_whichever_way_they_are_fed(infant, client, tmp_path):
    with connect(f"ws://{client.base_url.netloc.decode()}/api/beds/other/samples", proxy=None) as socket:
        for start in range(0, 12_000, 700):
            client.post("/api/beds/noise/samples", json={"pressure": [start % 37] * 99, "flow": [None, 1e300, 3] * 33})
            receipt = client.post(SAMPLES, json=infant.message(start, start + 700)).json()
            socket.send(json.dumps(infant.message(start, start + 700) | {"start": None}))
            assert json.loads(socket.recv()) == receipt
        socket.send("{")
        assert "JSON" in json.loads(socket.recv())["detail"]
        with pytest.raises(ConnectionClosed):
            socket.send(" " * (MAX_MESSAGE_BYTES + 1))
            socket.recv()
    for name in ("cot", "other"):
        infant.assert_same_tables(tmp_path / client.delete(f"/api/beds/{name}").json()["folder"], clock=True)
    assert client.post(SAMPLES, json=infant.message(0, 10)).json() == {"accepted": 10, "next": 10}


def test_numbered_samples_can_be_sent_twice_and_unnumbered_ones_show_a_stall(infant, client, monkeypatch):
    assert client.post(SAMPLES, json=infant.message(0, 100)).json() == {"accepted": 100, "next": 100}
    assert client.post(SAMPLES, json=infant.message(60, 130)).json() == {"accepted": 30, "next": 130}
    assert client.post(SAMPLES, json=infant.message(0, 50)).json() == {"accepted": 0, "next": 130}
    monkeypatch.setattr(pushing, "STALLED_AFTER_S", 0)
    monkeypatch.setattr(pushing, "time", type("Later", (), {"monotonic": lambda now=pushing.time.monotonic: now() + 9}))
    assert client.post(SAMPLES, json={"pressure": [5], "flow": [0]}).json()["next"] >= 130 + 900


def test_values_are_those_of_a_known_waveform(client):
    seconds = np.arange(4000) % 120 / 100
    rising = np.exp(-seconds / 0.08)
    flow = np.where(seconds < 0.4, 6 * rising, -6 * np.exp(-np.abs(seconds - 0.4) / 0.08))
    pressure = 5 + 15 * (np.clip(seconds / 0.05, 0, 1) - np.clip((seconds - 0.4) / 0.05, 0, 1))
    flow = np.convolve(flow, np.ones(5) / 5)[:4000]
    client.post(SAMPLES, json={"pressure": pressure.tolist(), "flow": flow.tolist()})
    volume_ml = -flow[120:240].clip(max=0).sum() / 6
    expected = {
        "pip_mbar": 20,
        "peep_mbar": 5,
        "rate_per_min": 50,
        "vte_ml": volume_ml,
        "minute_volume_l": volume_ml / 20,
    }
    values = client.get("/api/beds/cot").json()["values"]
    assert {name: values[name] for name in expected} == pytest.approx(expected, rel=0.05)
    assert client.get("/api/beds/cot/trends").json()["rate_per_min"][2] == pytest.approx(50, rel=0.05)
    waves = client.get("/api/beds/cot/waves", params={"seconds": 3}).json()
    assert waves["start_s"] == 37 and waves["flow"] == pytest.approx(flow[3700:], abs=0.006)


def test_an_alarm_reaches_the_event_stream_and_the_metrics(infant, client):
    with client.stream("GET", "/api/events", params={"bed": "cot"}) as stream:
        client.post("/api/beds/other/samples", json=infant.message(0, 1000))
        client.post(SAMPLES, json=infant.message(0, 5800))
        received = []
        for line in stream.iter_lines():
            received += [json.loads(line[5:])] if line.startswith("data:") else []
            if received and received[-1].get("label") == "disconnection":
                break
    assert {item["bed"] for item in received} == {"cot"} and any("vte_ml" in item for item in received)
    families = text_string_to_metric_families(client.get("/metrics").text)
    samples = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    assert samples["pvinet_samples_total", "cot"] == 5800
    assert samples["pvinet_alarm_active", "cot", "disconnection"] == 1
    assert samples["pvinet_alarm_active", "other", "disconnection"] == 0
    acknowledged = client.post(f"/api/beds/cot/alarms/{received[-1]['id']}/acknowledge").json()
    assert acknowledged["alarms"][0]["acknowledged"]
    assert client.post("/api/beds/cot/alarms/other/acknowledge").status_code == 404
    assert client.get("/health").json()["beds"] == {"cot": "live", "other": "live"}
    assert SAMPLES.replace("cot", "{name}") in client.get("/openapi.json").json()["paths"]


def test_a_reader_that_never_reads_holds_up_nothing(infant, client):
    with client.stream("GET", "/api/events"):
        for round_number in range(8):
            message = infant.message(0, 4500) | {"start": None}
            assert client.post(SAMPLES, json=message).json()["next"] == 4500 * (round_number + 1)


@pytest.mark.parametrize(
    "content",
    [
        '{"pressure": [1], "flow": []}',
        '{"pressure": ["1"], "flow": [1]}',
        '{"pressure": [NaN], "flow": [1], "rate_hz": 50}',
        '{"pressure": [1], "flow": [1], "start": 1700000000000}',
        json.dumps(dict.fromkeys(["pressure", "flow"], [0] * (MAX_MESSAGE_SAMPLES + 1))),
        "[",
    ],
    ids=["unequal", "text", "unknown field", "epoch", "too many", "not JSON"],
)
def test_a_bad_message_is_refused_and_the_bed_goes_on(infant, client, content):
    client.post(SAMPLES, json=infant.message(0, 10))
    answer = client.post(SAMPLES, content=content, headers={"content-type": "application/json"})
    assert answer.status_code == 422 and len(answer.json()["detail"]) < 200
    assert client.post(SAMPLES, json=infant.message(10, 20)).json() == {"accepted": 10, "next": 20}


def test_names_beds_and_rate_are_limited(client, monkeypatch):
    monkeypatch.setattr(ward, "MAX_BEDS", 2)
    monkeypatch.setattr(pushing, "MAX_MESSAGES_PER_S", 1.001)
    message = {"pressure": [5], "flow": [0]}
    names = ["a.b", "<b>", "cot", "COT", "two", "three"]
    answers = [client.post(f"/api/beds/{name}/samples", json=message).status_code for name in names]
    assert answers == [422, 422, 200, 422, 200, 422]
    assert 429 in [client.post(SAMPLES, json=message).status_code for _ in range(10)]
