"""Driving the viewer that the annotator and the study page share."""

from playwright.sync_api import expect


def settle(page):
    page.evaluate("() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")
    expect(page.locator("#saved")).to_have_attribute("aria-busy", "false")
    assert not page.locator("#cause").text_content()


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    settle(page)
