"""The annotation page in real Chromium."""

import json
import random

import pandas as pd
import pytest
from playwright.sync_api import expect

from pvinet.annotated_set import read_manifest
from rulebased.labels import INTERACTIONS, KEY_POINTS
from tests.serving.browser import open_page
from tests.serving.harness import command, until
from tests.serving.viewer import press, settle


def saved(folder, recording=0):
    return read_manifest(folder / "set")[recording].read_annotations()


def spans(table, label):
    return table.loc[table["label"] == label, ["start_s", "end_s"]].values.tolist()


def place(page, time_s):
    """Where a time is in the Breath lane, while all 20 s are on the screen."""
    box = page.locator("#waves").bounding_box()
    em = page.locator("#waves").evaluate("canvas => parseFloat(getComputedStyle(canvas).fontSize)")
    return box["x"] + 8 * em + (box["width"] - 9 * em) * time_s / 20, box["y"] + 1.6 * em


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=2)
    page.mouse.up()
    settle(page)


def grip(page, time_s, cursor):
    """The lowest point on a line down the canvas at which the pointer takes a shape."""
    x = place(page, time_s)[0]
    return x, page.locator("#waves").evaluate(
        """(canvas, [x, cursor]) => {
            const { top, bottom } = canvas.getBoundingClientRect();
            for (let y = bottom; y > top; y -= 2) {
                canvas.dispatchEvent(new PointerEvent("pointermove", { clientX: x, clientY: y }));
                if (canvas.style.cursor === cursor) return y - 4;
            }
        }""",
        [x, cursor],
    )


def test_a_corrected_label_is_kept_and_trains_a_model_that_scores(recordings, tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = ["annotate", *recordings, "--out", "set", "--labelled-by", "Ada", "--class", "hiccup"]
    with command(*arguments) as (process, address), open_page(address) as page:
        settle(page)
        page.click("[name=order]")
        press(page, "ArrowRight")
        heading, choice = page.locator("#breath").text_content(), page.locator("[name=failed_trigger]")
        proposed = choice.get_attribute("aria-pressed") == "true"
        assert not (tmp_path / "set" / "manifest.csv").exists()
        press(page, "3", "q")

        page.reload()
        settle(page)
        expect(page.locator("#breath")).to_have_text(heading)
        expect(page.locator("#state")).to_contain_text("Reviewed by Ada")
        expect(choice).to_have_attribute("aria-pressed", json.dumps(not proposed))
        table = saved(tmp_path)
        ((start_s, end_s),) = spans(table, "reviewed")
        assert spans(table, "breath") == spans(table, "hiccup") == [[start_s, end_s]]
        assert len(spans(table, "failed_trigger")) == (not proposed)
        assert ((table["end_s"] >= start_s) & (table["start_s"] <= end_s)).all()

        page.select_option("#recording", label="second")
        settle(page)
        page.click("[name=random]")
        press(page, "q", "Enter", "x", "Shift+Enter")
        process.terminate()
        assert b"Patients: 2" in process.stdout.read()
        page.keyboard.press("3")
        expect(page.locator("#pause")).to_contain_text("does not answer")
    assert len(spans(saved(tmp_path, 1), "breath")) > 3

    assert cli("evaluate", "set").returncode == 0
    done = cli("finetune", "set", "--out", "unit.onnx", "--steps", 2)
    assert done.returncode == 0, done.stderr
    assert cli("score", recordings[0], "--model", "unit.onnx", "--out", "scored").returncode == 0
    assert pd.read_csv("scored/breaths.csv")["p_hiccup"].gt(0).any()


def test_blind_labels_are_drawn_dragged_and_safe_from_another_tab(annotating, recordings, tmp_path):
    client = annotating(recordings[0], blind=True, labels="interactions,efforts,key_points", by="<b>Ada</b>")
    with open_page(client.base_url) as page, open_page(client.base_url) as other:
        for tab in (page, other):
            tab.emulate_media(reduced_motion="reduce")
            settle(tab)
            press(tab, "Home")
        expect(page.locator("[name=teaching]")).to_be_hidden()
        drag(page, place(page, 2), place(page, 5))
        page.mouse.click(*place(page, 8))
        settle(page)
        drawn_s = spans(saved(tmp_path), "peep_start")[1][0]
        press(page, "7", "ArrowUp", *["Shift+ArrowRight"] * 2)
        assert spans(saved(tmp_path), "peep_start")[1][0] == pytest.approx(drawn_s + 0.02)
        x, y = grip(page, 6.2, "crosshair")
        drag(page, (x, y), (place(page, 7.1)[0], y))
        expect(page.locator("#state")).to_contain_text("<b>Ada</b>")
        before = saved(tmp_path)
        assert spans(before, "breath") == [pytest.approx([2, 5], abs=0.03), pytest.approx([5, 8], abs=0.03)]
        assert spans(before, "late_cycling") == spans(before, "breath")[1:]
        assert spans(before, "effort") == [pytest.approx([6.2, 7.1], abs=0.03)]

        for label, row, column in (("expiratory_hold_start", 1, 0), ("effort", 0, 1)):
            time_s = spans(before, label)[row][column]
            x, y = grip(page, time_s, "ew-resize")
            drag(page, (x, y), (place(page, time_s + 0.3)[0], y))
            assert spans(saved(tmp_path), label)[row][column] == pytest.approx(time_s + 0.3, abs=0.03)
        press(page, "z", "z")
        pd.testing.assert_frame_equal(saved(tmp_path).reset_index(drop=True), before.reset_index(drop=True))

        other.mouse.move(*place(other, 4))
        other.mouse.down()
        other.mouse.move(*place(other, 6))
        other.mouse.up()
        expect(other.locator("#failure")).to_contain_text("Another tab")
        expect(other.locator("#progress")).to_contain_text("2 breaths")
        assert len(saved(tmp_path)) == len(before)


def test_any_keys_keep_the_labels_sound_and_undo_takes_them_all_back(annotating, recordings, tmp_path):
    keys = [*"x123780tbuedsjcnp", "Enter", "ArrowRight", "ArrowLeft", *["ArrowDown", "Shift+ArrowLeft"] * 3]
    with open_page(annotating(recordings[0]).base_url, 1000, 700) as page:
        settle(page)
        page.click("[name=order]")
        press(page, *random.Random(1).choices(keys, k=40), "Enter")
        table = saved(tmp_path)
        assert spans(table, "breath") == spans(table, "reviewed")
        for start_s, end_s in spans(table, "breath"):
            inside = table[(table["start_s"] >= start_s) & (table["end_s"] <= end_s)]
            assert not inside[inside["label"].isin(INTERACTIONS)]["label"].duplicated().any()
            assert set(KEY_POINTS[:8]) <= set(inside["label"])
        for name in KEY_POINTS[:8]:
            assert len(spans(table, name)) == len(spans(table, "breath"))
        press(page, *"z" * 40)
        until(lambda: not (tmp_path / "set" / "manifest.csv").exists())
