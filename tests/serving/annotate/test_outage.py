"""No label is lost when the server dies or its disk is full. In real Chromium."""

from urllib.parse import urlsplit

from playwright.sync_api import expect

from serving.annotate import sheet
from tests.serving.annotate.test_labelling import place, press, saved, settle, spans
from tests.serving.browser import open_page
from tests.serving.harness import command, until


def draw_first_breath(page):
    page.emulate_media(reduced_motion="reduce")
    settle(page)
    press(page, "Home")
    page.mouse.move(*place(page, 1))
    page.mouse.down()
    page.mouse.move(*place(page, 2))
    page.mouse.up()
    settle(page)


def ends_s(folder):
    return [round(end_s) for _, end_s in spans(saved(folder), "breath")]


def test_edits_outlive_a_killed_server(recordings, tmp_path):
    arguments = ["annotate", recordings[0], "--out", tmp_path / "set", "--blind", "--labelled-by", "Ada"]
    with command(*arguments) as (process, address), open_page(address) as page:
        draw_first_breath(page)
        # Six edits are under way when it dies.
        held = []
        page.route("**/edits", lambda route: held.append(route))
        for end_s in range(3, 9):
            page.mouse.click(*place(page, end_s))
        process.kill()
        process.wait()
        page.unroute("**/edits")
        expect(page.locator("#kept")).to_contain_text("6 edits are not saved yet")
        heading = page.locator("#breath").text_content()
        for key in ("Enter", "3", "Escape", "Escape", "ArrowLeft", "x"):
            page.keyboard.press(key)
        expect(page.locator("#pause")).to_be_visible()
        assert page.locator("#breath").text_content() == heading and ends_s(tmp_path) == [2]

        with command("annotate", tmp_path / "set", port=urlsplit(address).port):
            expect(page.locator("#pause")).to_be_hidden()
            settle(page)
            assert ends_s(tmp_path) == [2, 3, 4, 5, 6, 7, 8]
            assert set(saved(tmp_path)["label"]) == {"breath", "reviewed"}
            assert page.request.get(f"{address}api/set").json()["labelled_by"] == "Ada"


def test_edits_outlive_a_full_disk_and_a_closed_tab(annotating, recordings, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    address = str(annotating(recordings[0], blind=True).base_url)
    with open_page(address) as page:
        draw_first_breath(page)
        monkeypatch.setattr(sheet, "write_annotations", full)
        page.mouse.click(*place(page, 3))
        expect(page.locator("#obstacle")).to_contain_text("No space left")
        page.close()
        monkeypatch.undo()
        assert ends_s(tmp_path) == [2]
        later = page.context.new_page()
        later.goto(address)
        until(lambda: ends_s(tmp_path) == [2, 3])
        settle(later)
        assert later.evaluate("localStorage.length") == 0
