"""The page as Dataverse opens it, and in a platform's frame."""

import pytest
from playwright.sync_api import expect

from tests.support import dataverse
from tests.support.network import Site
from tests.support.processes import Server

KEY = "a-key-only-for-these-tests"


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    with Site() as site, Site() as bucket:
        dataverse.install(site, bucket)
        settings = {"api_keys": KEY, "fetch_hosts": f"{site.host} {bucket.host}", "allowed_origins": f"{site.url}/"}
        with Server(tmp_path_factory.mktemp("platform"), **settings) as server:
            server.http.headers["X-API-Key"] = KEY
            yield server, site, bucket


def give_key(page):
    page.get_by_label("API key").fill(KEY)
    page.get_by_role("button", name="Use key").click()


def test_dataverse_opens_its_file_in_the_page(page, platform):
    server, site, _ = platform
    page.goto(dataverse.launch(site, server.http.get("/v1/dataverse/manifest").json()))
    for _ in range(2):
        give_key(page)
        expect(page.locator("#data-name")).to_have_text("écoles.csv")
        assert page.url == f"{server.url}/"
        page.reload()
    give_key(page)
    page.locator("#analysis").select_option("regression")
    page.locator("#field-command").fill("reg score treated, cluster(school)")
    page.get_by_role("button", name="Run", exact=True).click()
    expect(page.frame_locator("#document").locator("body")).to_contain_text("treated")


def test_only_an_allowed_origin_may_frame_the_page(browser, platform):
    server, allowed, other = platform
    for site in (allowed, other):
        site.answers["/"] = (200, {"Content-Type": "text/html"}, f'<iframe src="{server.url}/"></iframe>'.encode())
        with browser.new_context() as context:
            (page := context.new_page()).goto(site.url)
            assert page.frames[1].get_by_label("API key").count() == (site is allowed)
