"""From a folder of exports to the workbook, in real Chromium, checked against the library's own results."""

import re
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import expect

import pvinet
from pvinet.report import words
from rulebased.labels import INTERACTIONS
from tests.serving.browser import open_page
from tests.serving.harness import command
from tests.serving.viewer import press, settle

CELLS = [("=A1", "<b>caffeine</b>", 0.8), ("=A1", "<b>caffeine</b>", 0.9), ("B", "control", 1.1), ("C", "control", 1.4)]
SAMPLE = 12


def drag(page, from_share, to_share):
    """Across the waveforms, whose time axis is as wide as the overview under them."""
    box = page.locator("#overview").bounding_box()
    page.mouse.move(box["x"] + from_share * box["width"], 300)
    page.mouse.down()
    page.mouse.move(box["x"] + to_share * box["width"], 300, steps=2)
    page.mouse.up()
    settle(page)


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return download.value.path().open("rb")


def inflations(result):
    return result.breaths[(result.breaths["artefact"] == 0) & (result.breaths["kind"] != "unassisted")]


def test_a_study_is_done_without_another_command(exports):
    first = pvinet.score(exports / "cot1.csv", weight_kg=0.8)
    label = first.breaths[list(INTERACTIONS)].sum().idxmax()
    flagged, out = first.breaths[first.breaths[label] == 1], exports / "pvinet-results"
    arguments = ["open", exports, "--no-browser", "--jobs", 1, "--labelled-by", "Ada"]
    with command(*arguments) as (_, address), open_page(address, 1366, 768) as page:
        page.emulate_media(reduced_motion="reduce")
        for name, cell in zip(("patient", "group", "weight_kg"), ("=A1", "<b>caffeine</b>", "800"), strict=True):
            page.locator(f"[name={name}]").first.fill(cell)
        page.click("#run")
        expect(page.locator(".trouble").first).to_contain_text("800 g")
        page.locator("[name=weight_kg]").first.fill("800 g")
        page.locator("[name=patient]").nth(1).evaluate(
            """(input, text) => {
                const clipboardData = new DataTransfer();
                clipboardData.setData("text/plain", text);
                input.focus();
                input.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true, cancelable: true }));
            }""",
            "".join("\t".join(map(str, row)).replace(".", ",") + "\r\n" for row in CELLS[1:]),
        )
        page.click("#run")
        expect(page.locator("#stop")).to_be_visible()
        page.reload()
        expect(page.locator("#status")).to_have_text("4 recordings · 4 done")
        expect(page.locator("#paper th").nth(1)).to_have_text("<b>caffeine</b>")
        expect(page.locator("#results .trust")).to_have_count(4)

        count = page.locator(f"#results a[href$='find={label}']").first
        expect(count).to_have_text(str(len(flagged)))
        count.click()
        for number, time in enumerate(flagged["time"][:2], 1):
            settle(page)
            expect(page.locator("#following")).to_contain_text(f"{number} of {len(flagged)}")
            expect(page.locator("#chosen")).to_contain_text(time[11:22])
            page.keyboard.press("n")

        press(page, "Home", "m")
        drag(page, 0.5, 0.6)
        figure = ElementTree.parse(downloaded(page, "[data-command=svg]"))
        texts = [each.text for each in figure.iterfind(".//{*}text")]
        assert {"Pressure", "L/min", "9 Jan"} <= set(texts)
        assert [float(text.split()[0]) for text in texts if "/min)" in text] == [pytest.approx(6, abs=0.1)]
        assert downloaded(page, "[data-command=png]").read(4) == b"\x89PNG"

        press(page, "x")
        drag(page, 1 / 3, 2 / 3)
        page.fill("#reason", "=Suction")
        page.keyboard.press("Enter")
        expect(page.locator("#tab")).to_contain_text("=Suction")
        (file,) = out.glob("cot1.*.excluded.csv")
        assert pd.read_csv(file).iloc[0, :2].tolist() == pytest.approx([20, 40], abs=0.3)
        trimmed = pvinet.score(exports / "cot1.csv", weight_kg=0.8, exclude=file)
        assert len(trimmed.breaths) < 0.8 * len(first.breaths)
        kind = trimmed.breaths["kind"].mode()[0]
        expect(page.locator(f"#counts [name={kind}]")).to_contain_text(f" {trimmed.summary['kinds'][kind]['count']}")

        # The labeller sees late cycling in every other breath, and nothing else.
        press(page, "r")
        press(page, "n", "ArrowRight", *["7", "Enter", "Enter"] * (SAMPLE // 2))
        expect(page.locator("#sampled")).to_contain_text(f"{SAMPLE} of")
        drawn = pvinet.evaluation.draw_sample(trimmed, SAMPLE)
        answers = [drawn.assign(label="sampled"), drawn.assign(label="breath"), drawn[::2].assign(label="late_cycling")]
        saved = pd.read_csv(out / "annotated" / "cot1.annotations.csv")
        assert sorted(saved.iloc[:, :3].values.tolist()) == sorted(pd.concat(answers).values.tolist())
        labelled = pvinet.score(exports / "cot1.csv", weight_kg=0.8, exclude=file, labels=out / "annotated")
        checked = labelled.summary["checked_index"]
        page.click("[data-command=checked]")
        expect(page.locator(".headline strong")).to_have_text(words.percent(checked["percent"]))
        expect(page.locator("#narrower")).to_contain_text(f"about {checked['more_labels'][0]['breaths']} more")
        page.click("text=Back to the study")
        expect(page.locator("#results .checked").first).to_contain_text(words.percent(checked["low"]))
        book = openpyxl.load_workbook(downloaded(page, "#download"))

    others = [pvinet.score(exports / f"cot{n}.csv", weight_kg=CELLS[n - 1][2]) for n in (2, 3, 4)]
    one, two, three, four = (
        inflations(result).assign(per_kg=lambda rows, kg=cells[2]: rows["vte_ml"] / kg)
        for result, cells in zip([labelled, *others], CELLS, strict=True)
    )
    groups = [[pd.concat([one, two])], [three, four]]
    table = {row[0]: row[1:3] for row in book.worksheets[0].iter_rows(values_only=True)}
    assert table["Patients (n)"] in ((1, 2), ("1", "2"))
    for heading, measure, digit in (
        ("Asynchrony index (% of inflations)", lambda rows: 100 * rows[list(INTERACTIONS)].any(axis=1).mean(), 1),
        ("Tidal volume (mL/kg)", lambda rows: rows["per_kg"].median(), 0.1),
    ):
        written = [float(re.match(r"[\d.]+", cell)[0]) for cell in table[heading]]
        assert written == pytest.approx([np.median([*map(measure, group)]) for group in groups], abs=digit * 0.51)
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert any(cell.value == "=A1" for cell in cells) and not any(cell.data_type == "f" for cell in cells)
