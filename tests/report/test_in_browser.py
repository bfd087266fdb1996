"""`open_page` fails a page that asks for anything but itself, or that breaks its security policy."""

import re

import pandas as pd
import pytest

import pvinet
from tests.io import exports
from tests.serving.browser import open_page

MARKUP = "<img src=x onerror=alert(1)> & $x^{$ {{7}}"
# A4 less the page's margins, in CSS pixels.
PRINTED_WIDTH, PRINTED_HEIGHT = 688, 1009

OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"
DEAD_LINKS = "[...document.querySelectorAll('a[href^=\"#\"]')].map(a => a.hash).filter(h => !document.querySelector(h))"
CUT_LABELS = """[...document.querySelectorAll('svg text')].filter(text => {
    const own = text.getBoundingClientRect(), figure = text.closest('svg').getBoundingClientRect();
    return own.left < figure.left - 2 || own.right > figure.right + 2;
}).map(text => text.textContent)"""
TALLEST_BLOCK = "Math.max(...[...document.querySelectorAll('.whole, figure')].map(e => e.offsetHeight))"


def check_layout(page):
    """On a screen, on a phone and on paper. Gives the number of printed pages."""
    assert page.evaluate(DEAD_LINKS) == []
    assert page.evaluate(CUT_LABELS) == []
    assert page.evaluate(OVERFLOW) == 0
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate(OVERFLOW) == 0
    page.emulate_media(media="print")
    page.set_viewport_size({"width": PRINTED_WIDTH, "height": PRINTED_HEIGHT})
    assert page.evaluate(OVERFLOW) == 0
    assert page.evaluate(TALLEST_BLOCK) < PRINTED_HEIGHT
    return len(re.findall(rb"/Type /Page\b", page.pdf(format="A4")))


def headline(page):
    return dict(zip(*(page.locator(f".headline {tag}").all_inner_texts() for tag in ("dt", "b")), strict=True))


def test_a_simulated_infant(infant, tmp_path):
    infant.save(tmp_path, report=True)
    found = {label for label in infant.summary["interactions"] if infant.breaths[label].any()}
    with open_page((tmp_path / "report.html").as_uri()) as page:
        assert page.locator("h1").inner_text() == "simulated_infant"
        assert headline(page)["Breaths"] == str((infant.breaths["artefact"] == 0).sum())
        headings = set(page.locator("h2").all_inner_texts())
        assert {"Findings", "Trends and timeline", "Loops", "Lung mechanics", "Method and limits"} <= headings
        shown = {text.partition(" · ")[0].lower().replace(" ", "_") for text in page.locator("h3").all_inner_texts()}
        assert shown == found != set()
        assert page.locator(".examples svg").count() == page.locator(".examples figcaption b").count() >= len(found)
        assert page.locator("svg:not([aria-label]), script").count() == 0
        assert infant.summary["model"]["version"] in page.locator("#method").inner_text()
        assert 4 <= check_layout(page) <= 9


def test_a_real_pb840_file(reference_data, tmp_path):
    lines = (reference_data / "pb840_breaths" / "patient03.csv").read_text().splitlines(keepends=True)[:9000]
    (tmp_path / "adult.csv").write_text("".join(lines))
    pvinet.score(tmp_path / "adult.csv").save(tmp_path, report=True)
    with open_page((tmp_path / "report.html").as_uri()) as page:
        assert page.locator("header").inner_text().count("Adult") == 1
        # The ventilator marks the start of each breath.
        assert int(headline(page)["Breaths"]) == pytest.approx(sum(line.startswith("BS") for line in lines), abs=3)
        assert "infants" not in page.locator("#findings").inner_text()
        assert check_layout(page) <= 9


def test_a_file_that_is_all_artefact(all_artefact, tmp_path):
    all_artefact.save(tmp_path, report=True)
    with open_page((tmp_path / "report.html").as_uri()) as page:
        assert (headline(page)["Breaths"], headline(page)["Asynchrony index"]) == ("0", "–")
        assert "No breath could be scored" in page.locator("#findings").inner_text()
        assert page.locator("#interactions, #loops, #mechanics").count() == 0
        assert check_layout(page) <= 2


def test_a_cohort_whose_file_names_hold_markup(cli, tmp_path):
    folder, out = tmp_path / "in", tmp_path / "out"
    folder.mkdir()
    try:
        (folder / f"{MARKUP}.csv").write_text("\n".join(exports.table(seconds=4)))
    except OSError:
        pytest.skip("this file system allows no markup in a name")
    (folder / "<b>broken.csv").write_text("pressure,flow\n")
    assert cli("batch", folder, "--out", out, "--report", "--jobs", 1).returncode == 1
    breaths = pd.read_csv(out / "cohort.csv")["scored_breaths"].sum()
    (cohort,) = out.glob("*.html")
    with open_page(cohort.as_uri()) as page:
        assert headline(page)["Breaths"] == f"{breaths:.0f}"
        assert page.locator("#failed b").all_inner_texts() == ["<b>broken.csv"]
        assert page.locator("#recordings a").all_inner_texts() == [f"{MARKUP}.csv"]
        assert page.locator("img").count() == 0
        linked = page.locator("#recordings a").evaluate("link => link.href")
        assert page.locator(".ranks a").all_inner_texts() == [f"{MARKUP}.csv"]
        (dot := page.locator(".strips .point").first).hover()
        assert dot.inner_text().startswith(f"{MARKUP}.csv: ")
        assert check_layout(page) <= 3
    with open_page(linked) as page:
        assert page.locator("h1").inner_text() == MARKUP
        assert page.title().startswith(MARKUP)
        assert page.locator("img").count() == 0
