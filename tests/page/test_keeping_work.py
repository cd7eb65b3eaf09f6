"""Nothing that a user has entered or started is lost or ignored."""

import json
from datetime import datetime, timedelta

import pytest
from playwright.sync_api import expect

from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from tests.page.steps import click, downloaded, run
from tests.support.processes import eventually

FORMULAS = ["score ~ treated", "score ~ treated + baseline", "passed ~ treated"]


@pytest.fixture
def file(page, service_url, tmp_path):
    """A file that the page has read, with three models in its table."""
    example_table("schools").to_pandas().to_csv(path := tmp_path / "d.csv", index=False)
    page.goto(service_url)
    page.set_input_files("#file", path)
    page.get_by_label("Cluster by").select_option("school")
    for formula in FORMULAS:
        page.fill("#field-formula", formula)
        click(page, "Add to table")
    return path


def expect_the_work(page, data="d.csv"):
    expect(page.locator("#data-name")).to_have_text(data)
    expect(page.locator("#upload")).to_be_hidden()
    expect(page.locator("#added-models code")).to_have_text(FORMULAS)
    expect(page.locator("#field-formula")).to_have_value(FORMULAS[-1])
    expect(page.get_by_label("Remove school")).to_be_enabled()


def result_of_run(page):
    run(page)
    return json.loads(downloaded(page))


def test_the_work_outlasts_other_files_and_examples(page, file):
    for name, content in (("paper.pdf", b"%PDF-1.7\n\0\1"), ("empty.csv", b"")):
        page.set_input_files("#file", {"name": name, "mimeType": "text/plain", "buffer": content})
        expect(page.locator("#data-error")).to_contain_text("still uses d.csv")
        expect_the_work(page)
    page.set_input_files("#file", file)
    expect(page.locator("#data-error")).to_be_hidden()
    expect_the_work(page)
    click(page, "schools")
    expect_the_work(page, "example:schools")
    click(page, "Take the example's model")
    expect(page.locator("#field-formula")).to_have_value(ANALYSES["report"].example["formula"])
    click(page, "Go to the table")
    assert [model["formula"] for model in result_of_run(page)["models"]] == FORMULAS


def test_the_file_outlasts_the_reference_an_edit_and_its_expiry(page, file, http):
    page.get_by_role("link", name="API reference").click()
    page.go_back()
    expect_the_work(page)

    def remove_from_the_server():
        source = page.evaluate("JSON.parse(sessionStorage.getItem('gstar /')).source")
        assert http.delete(f"/v1/datasets/{source['id']}").status_code == 204

    page.set_input_files("#file", file)
    expect(page.locator("#own-model")).to_be_visible()
    remove_from_the_server()
    page.select_option("#analysis", "regression")
    assert result_of_run(page)["n_obs"] == 1592

    file.write_text("a,b\n1,2\n")
    page.reload()
    expect_the_work(page)
    assert result_of_run(page)["n_obs"] == 1592

    remove_from_the_server()
    file.unlink()
    page.reload()
    expect(page.locator("#data-error")).to_contain_text("Choose it again")
    expect(page.locator("#added-models code")).to_have_text(FORMULAS)


def test_a_tables_options_apply_to_its_models_which_can_be_edited(page, file):
    click(page, "Edit model 2")
    expect(page.locator("#field-formula")).to_have_value(FORMULAS[1])
    page.select_option("#analysis", "wild-bootstrap")
    page.fill("#field-formula", "score ~ treated + female")
    click(page, "Save as model 2")
    result = result_of_run(page)
    assert [model["formula"] for model in result["models"]] == [FORMULAS[0], "score ~ treated + female", FORMULAS[2]]
    assert [model["variant"] for model in result["models"]] == [None, "WCR-C", None]

    page.get_by_label("Cluster by").select_option("district")
    page.get_by_label("Brackets").select_option("none")
    models = result_of_run(page)["models"]
    assert [(model["clustered_by"], model["variant"]) for model in models] == [(["district"], None)] * 3

    click(page, "Edit model 1")
    page.fill("#field-formula", "reg score treated, cluster(school)")
    click(page, "Save as model 1")
    click(page, "Run")
    expect(page.locator("#run-error")).to_contain_text("but the command says")


def test_a_reload_picks_up_the_running_job(page, service_url, http):
    page.goto(service_url)
    click(page, "schools")
    page.select_option("#analysis", "pairs-bootstrap")
    page.get_by_text("More options").click()
    page.get_by_label("Replications").fill("10000000")
    with page.expect_response("**/v1/pairs-bootstrap*") as submitted:
        click(page, "Run")
    link = submitted.value.json()["links"]["self"]
    expect(page.locator("#work-stage")).to_contain_text("Computing")
    page.reload()
    expect(page.locator("#work-stage")).to_contain_text("Computing")
    assert http.get(link).json()["status"] in ("queued", "running")
    click(page, "Cancel")
    eventually(lambda: page.wait_for_timeout(10) or http.get(link).status_code == 404)

    # One that ends while the page is away is shown on return.
    page.get_by_label("Replications").fill("99")
    page.route("**/v1/jobs/*", lambda route: None)
    click(page, "Run")
    page.wait_for_function("() => JSON.parse(sessionStorage.getItem('gstar /')).running?.job")
    page.goto(f"{service_url}/healthz")
    page.unroute_all(behavior="ignoreErrors")
    page.go_back()
    expect(page.frame_locator("#document").locator("h1")).to_contain_text("Pairs")
    expect(page.locator("#stale")).to_be_hidden()


def test_a_dataset_is_kept_no_longer_than_asked_or_allowed(http):
    dataset = http.post("/v1/datasets", content=b"a,b\n1,2\n").json()
    path = f"/v1/datasets/{dataset['id']}"
    assert http.post(f"{path}/keep?seconds=1e9").status_code == 204
    longest = datetime.fromisoformat(http.get(path).json()["expires_at"])
    assert longest - datetime.fromisoformat(dataset["expires_at"]) < timedelta(minutes=5)
    assert http.post(f"{path}/keep?seconds=0").status_code == 422
    assert http.post("/v1/datasets/example:schools/keep").json()["code"] == "built_in_dataset"
    assert http.post(f"{path}/keep?seconds=1").status_code == 204
    eventually(lambda: http.get(path).status_code == 404)
    assert http.post(f"{path}/keep").status_code == 404
