"""The manual hangs together."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def links(page):
    found = re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8"))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_and_named_files_exist(page):
    assert not [(path, to) for path, to in links(page) if not path.exists() or (to and to not in anchors(path))]
    named = re.findall(r"\b(?:pvinet|rulebased|training|serving|tests)/[\w/]+\.py\b", page.read_text("utf-8"))
    assert not [name for name in named if not (ROOT / name).exists()]


def test_the_readme_leads_to_every_page():
    listed = {path for index in (PAGES[0], ROOT / "docs" / "benchmark.md") for path, _ in links(index)}
    assert not {page.resolve() for page in PAGES[1:]} - listed
