"""A do-file's audit, a trial's power, a family of outcomes and a balance table, on the page."""

import json

import pytest
from playwright.sync_api import expect

from gstar_core.data.examples import example_table
from tests.page.steps import click, downloaded, run, snippet
from tests.page.test_page import INTERPRETERS, run_copied, with_every_client

SCRIPT = (
    "use raw\r\nuse schools, clear // café\r\nforeach y in score passed {\r\n  reg `y' treated, cl(school)\r\n}\r\n"
)
LOG = "Number of obs = 7\n score | Coef. Std. Err.\n treated | 1 1 1 0.3 0 1\n"


@pytest.fixture(scope="module")
def clients(tmp_path_factory):
    return with_every_client(tmp_path_factory.mktemp("library"))


def results_in(text):
    return text.partition("\nSettings")[0].rstrip()


def assert_the_code_repeats_it(page, folder, clients):
    with page.expect_response("**/result?format=json") as answer:
        downloaded(page)
    printed = page.request.get(answer.value.url.replace("=json", "=text")).text()
    for language in INTERPRETERS:
        code = snippet(page, language)
        assert results_in(run_copied(code, language, folder, clients)) == results_in(printed), code


def test_a_do_file_its_log_and_its_data_are_chosen_together(page, service_url, tmp_path, clients):
    example_table("schools").to_pandas().to_stata(data := tmp_path / "schools.dta", write_index=False)
    (script := tmp_path / "my tables.do").write_bytes(SCRIPT.encode("cp1252"))
    (log := tmp_path / "tables.log").write_text(LOG)
    page.goto(service_url)
    page.set_input_files("#file", [script, data, log])
    expect(page.locator("#data-name")).to_have_text("schools.dta")
    expect(page.locator("#field-script")).to_have_value(SCRIPT.replace("\r", ""))
    page.locator("#more summary").click()
    page.fill("#field-replications", "19")
    expect(run(page).locator("figure")).to_have_count(1)
    rows = json.loads(downloaded(page))["tests"]
    assert [(row["line"], row["log"]) for row in rows] == [(4, "differs"), (4, "not found")]
    assert 'script("./my tables.do") log("./tables.log")' in snippet(page, "Stata")
    assert_the_code_repeats_it(page, tmp_path, clients)


def test_a_typed_do_file_stands_in_for_the_examples_models(page, service_url):
    page.goto(service_url)
    click(page, "schools")
    page.select_option("#analysis", "audit")
    page.fill("#field-script", "gen high = score > 50\nreg high treated")
    expect(page.locator("#field-models")).to_be_disabled()
    run(page)
    assert [(row["line"], row["outcome"]) for row in json.loads(downloaded(page))["tests"]] == [(2, "high")]
    assert "must be files" in snippet(page, "Stata")


def test_a_trial_is_planned_without_data(page, service_url, tmp_path, clients):
    page.goto(service_url)
    click(page, "Or plan a trial, without data")
    page.locator("#more summary").click()
    for name, value in {"clusters": "20, 40", "cluster_size": "25", "icc": "0.2", "replications": "100"}.items():
        page.fill(f"#field-{name}", value)
    expect(run(page).locator("figure")).to_have_count(1)
    assert [row["n_clusters"] for row in json.loads(downloaded(page))["designs"]] == [20, 40]
    assert snippet(page, "Stata").startswith("gstar power,")
    assert_the_code_repeats_it(page, tmp_path, clients)


def test_a_family_and_a_balance_table(page, service_url, tmp_path, clients):
    page.goto(service_url)
    click(page, "schools")
    page.select_option("#analysis", "randomization")
    page.fill("#field-formula", "c(score, passed) ~ treated")
    page.check("#field-index")
    run(page)
    assert all(row["p_romano_wolf"] >= row["p_value"] for row in json.loads(downloaded(page))["tests"])
    assert_the_code_repeats_it(page, tmp_path, clients)

    page.select_option("#analysis", "table")
    page.fill("#field-models", "c(baseline, female) ~ treated")
    page.select_option("#field-brackets", "")
    page.fill("#field-keep", "")
    page.select_option("#field-treatment", "treated")
    page.check("#field-balance")
    page.fill("#field-rows", "Sample = All")
    run(page)
    assert len(json.loads(downloaded(page))["arms"]) == 4
    assert_the_code_repeats_it(page, tmp_path, clients)
