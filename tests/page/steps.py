"""What a user does on the page."""

from pathlib import Path

from playwright.sync_api import expect


def click(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def run(page):
    click(page, "Run")
    expect(page.locator("#run")).to_be_enabled()
    assert page.locator("#run-error").text_content() == ""
    return page.frame_locator("#document")


def downloaded(page, label="JSON"):
    with page.expect_download() as download:
        click(page, f"Download {label}")
    return Path(download.value.path()).read_bytes()


def snippet(page, language):
    click(page, language)
    return page.locator("#snippet").text_content()
