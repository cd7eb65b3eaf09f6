"""The form and the result, as a newcomer meets them."""

import json
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.image
import pytest
from playwright.sync_api import expect

from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import EXAMPLES
from tests.page.steps import click, downloaded, run


@pytest.fixture
def schools(page, service_url):
    page.goto(service_url)
    click(page, "schools")


def test_typing_a_name_chooses_that_one_cluster(page, service_url):
    rows = b"y,id,income,industry,ind_code,zone\n1,2,3,4,5,6\n"
    page.goto(service_url)
    page.set_input_files("#file", {"name": "d.csv", "mimeType": "text/csv", "buffer": rows})
    page.locator("#field-command").click()
    page.keyboard.press("Tab")
    page.keyboard.type("ind_code")
    page.keyboard.press("Tab")
    chosen = page.locator(".picked:has(#field-cluster) button")
    expect(chosen).to_have_text(["ind_code ×"])
    page.locator("#field-cluster").focus()
    for key in ("ArrowDown", "ArrowDown", "Enter", "ArrowDown"):
        page.keyboard.press(key)
    expect(chosen).to_have_text(["ind_code ×", "id ×", "y ×"])


def test_did_shows_its_design_at_once(page, schools):
    page.select_option("#analysis", "did")
    for name in ("unit", "time", "treatment", "cohort"):
        expect(page.locator(f"#main-fields #field-{name}")).to_be_visible()
    expect(page.locator("#field-treatment")).to_have_value("policy")


@pytest.mark.parametrize("example", EXAMPLES)
def test_an_example_can_be_switched_to_every_analysis(example, page, service_url):
    page.goto(service_url)
    # Only the result matters here, and its plots take longer than it does.
    page.route("**/result?format=html", lambda route: route.fulfill(body="<main></main>"))
    for name in ANALYSES:
        click(page, example)
        page.select_option("#analysis", name)
        run(page)
        assert json.loads(downloaded(page))["analysis"] == name


def test_the_paragraph_is_by_the_verdict_and_the_diagnostics_are_folded(page, schools):
    report = run(page)
    paragraph = json.loads(downloaded(page))["recommendation"]["paragraph"]
    expect(report.locator(".verdict + blockquote")).to_have_text(paragraph)
    report.get_by_role("button", name="Copy the paragraph").click()
    expect(report.get_by_role("button", name="Copied")).to_be_visible()
    assert page.evaluate("navigator.clipboard.readText()") == paragraph

    folded = report.locator("details:has(figure)").first
    expect(folded.locator("figure").first).to_be_hidden()
    folded.locator("summary").click()
    expect(folded.locator("figure").first).to_be_visible()
    page.wait_for_function("() => frames[0].innerHeight >= frames[0].document.body.scrollHeight")


def test_each_advice_is_a_button_that_runs_it(page, schools, http):
    page.select_option("#analysis", "regression")
    page.get_by_label("Variance").select_option("CV1")
    buttons = run(page).locator(".warnings button")
    advised = [each for warning in json.loads(downloaded(page))["warnings"] for each in warning["advice"]]
    expect(buttons).to_have_count(len(advised))
    place, request = next(each for each in enumerate(advised) if each[1]["analysis"] == "wild-bootstrap")
    expect(buttons.nth(place)).to_contain_text("Run wild-bootstrap")
    buttons.nth(place).click()
    expect(page.frame_locator("#document").locator("h1")).to_contain_text("Wild")
    result = json.loads(downloaded(page))
    fields = {**request["fields"], "dataset": "example:schools", "seed": result["settings"]["seed"]}
    assert result == http.post("/v1/wild-bootstrap?wait=60", json=fields).json()["result"]


def test_no_script_runs_in_the_results_frame(browser, service_url):
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(service_url)
        script = "parent.document.title = 'ran'"
        html = f'<script>{script}</script><img src="none" onerror="{script}"><main><h1>Done</h1></main>'
        page.route("**/result?format=html", lambda route: route.fulfill(body=html))
        click(page, "schools")
        page.select_option("#analysis", "regression")
        expect(run(page).locator("h1")).to_have_text("Done")
        assert page.title() != "ran"


def test_an_error_is_in_view_in_the_pages_words_and_leaves_no_mark(page, schools):
    page.set_viewport_size({"width": 375, "height": 600})
    error = page.locator("#run-error")
    click(page, "Remove school")
    click(page, "Run")
    expect(error).to_have_text(
        "Choose a column under “Cluster by”, or “(each row by itself)” for errors without clusters."
    )
    expect(error).to_be_in_viewport(ratio=1)
    expect(page.locator("#field-cluster")).to_be_in_viewport()

    page.get_by_label("Cluster by").select_option("school")
    page.select_option("#analysis", "regression")
    page.get_by_label("Variance").select_option("driscoll_kraay")
    page.get_by_label("Time", exact=True).select_option("district")
    click(page, "Run")
    expect(error).to_contain_text("so “Cluster by” must be “(each row by itself)”")
    expect(error).to_be_in_viewport(ratio=1)
    # The mend is in another input than the one that is marked.
    page.get_by_label("Variance").select_option("CV1")
    expect(page.locator("[aria-invalid]")).to_have_count(0)
    expect(error).to_be_hidden()

    page.fill("#field-formula", "score ~ weights + field")
    click(page, "Run")
    expect(error).to_contain_text("'weights'")


def test_a_command_pasted_as_a_formula_runs(page, schools):
    page.select_option("#analysis", "regression")
    for command in ("reg passed treated ///\n if female ~= 1, cl(district)", "feols(passed ~ treated, d, ~district)"):
        page.fill("#field-formula", command)
        run(page)
        result = json.loads(downloaded(page))
        assert (result["settings"]["command"], list(result["n_clusters"])) == (command, ["district"])
    # Unlike the example's, a cluster that the user chose is not overruled unasked.
    page.get_by_label("Cluster by").select_option("classroom")
    click(page, "Run")
    click(page, "Clear it and run")
    expect(page.locator("#run")).to_be_enabled()
    expect(page.locator("#run-error")).to_be_hidden()

    formulas = ["y ~ x", "~ x", "log(y) ~ x", "log(y + 1) ~ x", "c(a, b) ~ x", "`a b` ~ x", "a b ~ x", "a + b ~ x", "y"]
    commands = [". reg y x", "* note\nreg y x", "qui: reg y x", "m <- lm(y ~ x)", "m = lm(y ~ x)", "reg y x if x ~= 1"]
    script = "async (texts) => texts.filter((await import('/page/formula.js')).isCommand)"
    assert page.evaluate(script, formulas + commands) == commands


def test_a_plot_can_be_saved_and_a_cut_table_says_so(page, schools):
    page.select_option("#analysis", "regression")
    result = run(page)
    files = {}
    for kind in ("SVG", "PNG"):
        with page.expect_download() as download:
            result.get_by_label(f"Download as {kind}").click()
        assert download.value.suggested_filename == f"estimates-and-intervals.{kind.lower()}"
        files[kind] = Path(download.value.path())
    assert "treated" in ElementTree.parse(files["SVG"]).getroot().itertext()
    pixels = matplotlib.image.imread(files["PNG"], "png")
    assert pixels.shape[1] > 1000
    assert 0.5 < (pixels[..., :3] == 1).mean() < 0.999

    hint = result.get_by_text("Scroll the table sideways").first
    expect(hint).to_be_hidden()
    page.set_viewport_size({"width": 375, "height": 700})
    expect(hint).to_be_visible()
