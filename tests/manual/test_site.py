"""The site builds without a warning, and a server shows it with no other host."""

import re
import tomllib
from html.parser import HTMLParser

import pytest
from markdown import markdown
from playwright.sync_api import expect

from gstar_service.http.routes import manual
from gstar_worker.problems import StatusError
from tests.page.conftest import browser, page  # noqa: F401
from tools.site import building
from tools.site.building import DOCS, ROOT, BuildError, build, pages
from tools.site.mathematics import Mathematics


class Page(HTMLParser):
    """The ids and links of a built page, and its text outside code and mathematics."""

    def __init__(self, text):
        super().__init__()
        self.ids, self.links, self.prose, self._depth = set(), set(), [], 0
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.ids |= {value for name, value in attrs if name == "id"}
        self.links |= {value for name, value in attrs if name in ("href", "src")}
        self._depth += tag in ("code", "math", "script", "style")

    def handle_endtag(self, tag):
        self._depth -= tag in ("code", "math", "script", "style")

    def handle_data(self, data):
        if not self._depth:
            self.prose.append(data)


@pytest.fixture(scope="module")
def site():
    """Where `make docs` puts it, since the server looks there."""
    build(ROOT / "build" / "site", is_strict=True)
    return {
        path.name: Page(path.read_text("utf-8")) for path in manual.site_folder().glob("*.html") if path.stem != "404"
    }


def test_the_navigation_lists_every_page_once():
    parts = tomllib.loads((DOCS / "site.toml").read_text("utf-8"))["project"]["nav"]
    assert [name for part in parts for name in part] == ["Start", "Guides", "Reference", "Methods", "Operating"]
    assert sorted(re.findall(r"[\w-]+\.md", str(parts))) == sorted(pages()), "list each page in docs/site.toml"


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\(docs/([\w-]+\.md)", (ROOT / "README.md").read_text("utf-8")))
    assert {path.name for path in DOCS.glob("*.md")} - linked == {"index.md"}, "add the page to the README's table"


def test_the_wheel_is_built_with_the_tools_that_are_tested():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    hook = project["tool"]["hatch"]["build"]["targets"]["wheel"]["hooks"]["custom"]
    assert hook["dependencies"] == project["project"]["optional-dependencies"]["docs"]


def test_every_link_leads_somewhere(site):
    broken = []
    for name, own in site.items():
        for link in own.links:
            path, _, anchor = link.removeprefix("./").partition("#")
            is_there = (manual.site_folder() / path).exists() and (not anchor or anchor in site[path or name].ids)
            broken += [] if is_there or link.startswith("http") else [f"{name}: {link}"]
    assert broken == []


def test_no_markup_is_left_as_it_was_typed(site):
    marks = re.compile(r"[$`]|\*\*|\]\(|\\[a-z|]|\|-|\n(?:-|\d\.) ")
    assert [(name, text) for name, own in site.items() for text in own.prose if marks.search(text)] == []


def test_a_link_to_nothing_fails_a_strict_build(tmp_path, monkeypatch):
    texts = dict.fromkeys(pages(), "# Title\n") | {"index.md": "# Title\n\n[Here](glossary.md#no-such-heading)\n"}
    monkeypatch.setattr(building, "pages", lambda: texts)
    with pytest.raises(BuildError, match="anchor does not exist"):
        build(tmp_path / "site", is_strict=True)


def test_a_build_replaces_no_other_folder(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(BuildError, match="something other than the manual"):
        build(tmp_path, is_strict=True)
    assert (tmp_path / "notes.txt").exists()


def test_formulas_become_mathml_and_prices_do_not():
    def html(text):
        return markdown(text, extensions=[Mathematics()])

    assert "<msub><mi>a</mi><mi>g</mi></msub>" in html("$a_g + b_g$")
    assert 'display="block"' in html("$$a^2$$")
    assert '<p id="V2">' in html("> **(V2)** $a$")
    assert "<math" not in html("from $5 to $6, or `$a$`")
    with pytest.raises(ValueError, match="unknown command"):
        html(r"$\nosuchthing$")


def test_a_server_gives_the_site_and_nothing_beside_it(site, http):
    assert "What gstar does" in http.get("/manual", follow_redirects=True).text
    assert http.get("/manual/site.css").headers["content-type"].startswith("text/css")
    for name in ("nothing.html", "assets", "%2e%2e/%2e%2e/service/gstar_service/page/index.html", "%00.html"):
        assert http.get(f"/manual/{name}").status_code == 404


def test_a_server_without_the_site_says_how_to_build_it(tmp_path, monkeypatch):
    monkeypatch.setattr(manual, "site_folder", lambda: tmp_path / "site")
    with pytest.raises(StatusError, match="make docs"):
        manual.manual_file("")


def test_the_page_leads_to_the_manual_whose_search_works(site, page, service_url):  # noqa: F811
    page.goto(service_url)
    page.get_by_role("link", name="Manual").click()
    page.get_by_role("button", name="Search").click()
    page.keyboard.type("Moulton")
    expect(page.locator("a[href*='methods.html'][href*='Moulton']").first).to_be_visible()


def test_no_page_is_wider_than_a_phone(site, page, service_url):  # noqa: F811
    page.set_viewport_size({"width": 375, "height": 700})
    too_wide = []
    for name in site:
        page.goto(f"{service_url}/manual/{name}")
        too_wide += [name] * page.evaluate("document.documentElement.scrollWidth > innerWidth")
    assert too_wide == []


def test_a_table_of_prose_is_whole_on_a_phone(site, page, service_url):  # noqa: F811
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(f"{service_url}/manual/which-method.html")
    last_column = page.get_by_text("It is close to CV1 here").bounding_box()
    assert last_column["width"] > 300
    assert last_column["x"] + last_column["width"] <= 375
