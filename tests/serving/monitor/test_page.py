import re

import numpy as np
from playwright.sync_api import expect

from serving.monitor import bed
from serving.monitor.api import new_monitor_app
from tests.serving.browser import open_page
from tests.serving.harness import served

PAINTED = "canvas => canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean)"
CUT = """() => [...document.querySelectorAll(".card, .card :is(p, h2, h3), #values *")].filter((node) => {
    const [box, room] = [node, node.parentElement.closest(".panel, #ward") ?? document.body].map((each) =>
        each.getBoundingClientRect());
    return box.width && (box.top < room.top || box.bottom > room.bottom + 1 || node.scrollWidth > node.clientWidth + 1);
}).map((node) => node.textContent)"""


def test_nothing_is_cut_on_a_small_laptop_even_under_the_notice_that_saving_has_failed(infant, open_ward, serve):
    client = serve(open_ward())
    client.post("/api/beds/cot/samples", json=infant.message(0, 4000))
    status = client.get("/api/beds?preview=true").json()
    values = dict.fromkeys(status["beds"][0]["values"], 88.8) | {"minute_volume_l": 0.48}
    one = status["beds"][0] | {"state": "live", "values": values, "unsaved": "Cannot save log.csv. " * 9}
    with open_page(client.base_url, 1366, 768) as page:
        page.route("**/api/beds?*", lambda route: route.fulfill(json=status))
        for count in (4, 9, 20, 1):
            status["beds"] = [one | {"name": f"cot{number}"} for number in range(count)]
            expect(page.locator(".card:visible")).to_have_count(count * (count > 1))
            expect(page.locator("#unsaved")).to_contain_text("log.csv")
            assert not page.evaluate(CUT)


def test_an_alarm_appears_is_acknowledged_and_a_stopped_source_goes_stale(infant, open_ward, monkeypatch, stack):
    ward = open_ward()

    def push(name, start, end):
        ward.inlet(name).push(infant.recording.pressure[start:end], infant.recording.flow[start:end], start)

    # Until the source is meant to stop, a slow test must not look like a stalled one.
    monkeypatch.setattr(bed, "STALE_AFTER_S", 1e6)
    monkeypatch.setattr(bed, "STALLED_AFTER_S", 1e6)
    with served(lambda web: new_monitor_app(ward, web)) as client:
        push("cot", 0, 4000)
        page = stack.enter_context(open_page(client.base_url, 1024, 600))
        expect(page.locator("#state")).to_have_text("Live")
        expect(page.locator("#alarm-name")).to_have_text("No alarm")
        expect(page.locator("#peep_mbar")).to_have_text(re.compile(r"[56]\.\d"))
        expect(page.locator("footer")).to_contain_text("not a medical device")
        assert page.locator("#waves").evaluate(PAINTED)

        push("cot", 4000, 5800)
        expect(page.locator("#alarm-name")).to_have_text("!!! Disconnection")
        expect(page.locator("#alarm-reason")).to_contain_text("mbar")
        expect(page.locator("#peep_mbar")).to_have_text("–")
        page.click("#sound")
        page.click("#acknowledge")
        expect(page.locator("#alarm-priority")).to_contain_text("acknowledged")
        assert ward.beds["cot"].bell.sounding()[0]["acknowledged"]

        expect(page.locator("#trust")).to_have_text("")
        push("Bölcső_2", 0, 3000)
        expect(page.locator(".card")).to_have_count(2)
        expect(page.locator(".card").last).to_contain_text("Disconnection")
        page.locator(".card").first.click()
        expect(page.locator("#title")).to_have_text("Bölcső_2")

        monkeypatch.undo()
        expect(page.locator("#state")).to_have_text("Stale")
        expect(page.locator("#stale")).to_contain_text("No data for")
        expect(page.locator("#peep_mbar")).to_have_text("–")
        expect(page.locator("#alarm-name")).to_have_text("!! Signal lost")

        with open_page(client.base_url) as docs:
            docs.goto(f"{client.base_url}docs")
            expect(docs.locator("main")).to_contain_text("POST /api/beds/{name}/samples")
    expect(page.locator("#offline")).to_be_visible()


def test_inverted_flow_shows_beside_the_asynchrony_without_a_folder(infant, open_ward, stack):
    ward = open_ward()
    pressure, flow = (np.tile(signal[:4000], 2) for signal in (infant.recording.pressure, infant.recording.flow))
    ward.inlet("cot").push(pressure, -flow, 0)
    with served(lambda web: new_monitor_app(ward, web)) as client:
        page = stack.enter_context(open_page(client.base_url))
        expect(page.locator("h3", has_text="Asynchrony")).to_contain_text("unsupported")
        expect(page.locator("#distrust")).to_contain_text("flow seems inverted")
