"""The page, in headless Chromium against a real server."""

import dataclasses
import json
import os
import subprocess
import sys
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.examples import example_table
from gstar_core.data.readers import ReadOptions
from gstar_core.formats import encode
from tests.clients.tools import install_r_package, program
from tests.page.steps import click, downloaded, run, snippet
from tests.support.processes import Server, eventually

KEY = "a-key-only-for-these-tests"
MARKUP = "<img src=x onerror=alert(1)>"
INTERPRETERS = {"curl": "sh", "Terminal": "sh", "R": "Rscript", "Python": sys.executable}
ODD_CLUSTER = '@id; it\'s "$(touch marker)", \\'


@pytest.fixture(scope="module")
def keyed(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("keyed"), api_keys=KEY) as server:
        server.http.headers["X-API-Key"] = KEY
        yield server


def open_with_key(page, server):
    page.goto(server.url)
    page.get_by_label("API key").fill(KEY)
    click(page, "Use key")
    expect(page.locator("#key-form")).to_be_hidden()


def with_every_client(library):
    program("curl")
    env = install_r_package(library)
    return env | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), env["PATH"]])}


def run_copied(code, language, folder, env):
    (script := folder / "script").write_text(code)
    command = [INTERPRETERS[language], script]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, check=True).stdout


def test_an_example_becomes_a_report(page, service_url, http):
    page.goto(service_url)
    click(page, "schools")
    expect(page.locator("#columns td:first-child")).to_have_text(example_table("schools").column_names)
    report = run(page)
    job = http.post("/v1/report?wait=100", json=dict(ANALYSES["report"].example)).json()
    expect(report.locator(".verdict")).to_contain_text(job["result"]["recommendation"]["method"])
    assert report.locator("figure").count() >= 5
    # The style is in force, and the frame is as tall as the report.
    expect(report.locator(".verdict")).to_have_css("border-left-width", "5px")
    frame = page.locator("#document")
    eventually(lambda: frame.evaluate("frame => frame.clientHeight >= frame.contentDocument.body.scrollHeight"))
    assert json.loads(downloaded(page)) == job["result"]
    assert downloaded(page, "LaTeX") == http.get(job["links"]["result"], params={"format": "latex"}).content

    expect(page.locator("#stale")).to_be_hidden()
    click(page, "female as regressor")
    expect(page.locator("#stale")).to_be_visible()
    click(page, "Copy")
    expect(page.locator("#copy")).to_have_text("Copied")
    assert "'formula=score ~ treated + baseline'" in page.evaluate("navigator.clipboard.readText()")
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_every_analysis_runs_its_example(page, service_url, http):
    page.goto(service_url)
    for name, analysis in ANALYSES.items():
        click(page, "schools")
        page.select_option("#analysis", name)
        click(page, analysis.example["dataset"].removeprefix("example:"))
        assert page.locator("[id^=field-]").count() == len(analysis.request_type.model_fields)
        run(page)
        job = http.post(f"/v1/{name}?async=true&wait=100", json=dict(analysis.example)).json()
        assert json.loads(downloaded(page)) == job["result"]


def test_the_buttons_edit_a_typed_formula(page, service_url):
    page.goto(service_url)
    click(page, "schools")
    formula = page.get_by_label("Formula", exact=True)
    formula.fill("score ~ I(female + 1 | passed) | treated ~ baseline")
    click(page, "district as fixed effect")
    click(page, "passed as outcome")
    click(page, "classroom as regressor")
    expect(formula).to_have_value("passed ~ I(female + 1 | passed) + classroom | district | treated ~ baseline")
    click(page, "district as regressor")
    expect(formula).to_have_value("passed ~ I(female + 1 | passed) + classroom + district | treated ~ baseline")
    expect(page.locator("#columns [aria-pressed=true]")).to_have_text(["x", "cluster", "x", "y"])


def test_odd_names_stay_text_and_the_copied_code_gives_the_same_result(page, keyed, tmp_path):
    frame = example_table("schools").to_pandas().rename(columns={"score": MARKUP, "school": ODD_CLUSTER})
    frame.to_csv(file := tmp_path / '-it\'s "a";$(touch marker),.csv', index=False)
    open_with_key(page, keyed)
    page.set_input_files("#file", file)
    for name in (f"{MARKUP} as outcome", "treated as regressor", f"{ODD_CLUSTER} as cluster"):
        click(page, name)
    page.select_option("#analysis", "wild-bootstrap")
    page.get_by_label("Hypotheses").fill("treated\n-treated = -4")
    page.get_by_label("Subset").fill("baseline > 40")
    page.get_by_text("More options").click()
    page.get_by_label("Replications").fill("199")
    page.get_by_label("Bootstrap cluster").select_option("[]")
    page.get_by_label("Return draws").check()
    expect(run(page).locator(".model")).to_have_text(f"`{MARKUP}` ~ treated")
    assert [frame.locator("main img").count() for frame in page.frames] == [0, 0]

    (job,) = keyed.http.get("/v1/jobs").json()["jobs"]
    expected = keyed.http.get(job["links"]["result"], params={"format": "text"}).text.partition("\nSettings")[0]
    (tmp_path / "library").mkdir()
    env = with_every_client(tmp_path / "library") | {"GSTAR_API_KEY": KEY}
    for language in INTERPRETERS:
        code = snippet(page, language)
        assert run_copied(code, language, tmp_path, env).partition("\nSettings")[0] == expected, code
        assert KEY not in code
    assert "plain names" in snippet(page, "Stata")
    assert not (tmp_path / "marker").exists()
    for job in keyed.http.get("/v1/jobs").json()["jobs"]:
        keyed.http.delete(job["links"]["self"])
    click(page, "Remove from server")
    eventually(lambda: not keyed.files())


def test_a_dropped_file_can_be_read_again_and_copied_as_stata(page, service_url):
    page.goto(service_url)
    rows = "y,x,g\n" + "".join(f"{row % 7},{row % 3},{row % 5}\n" for row in range(40))
    files = page.evaluate_handle(
        "text => { const files = new DataTransfer(); files.items.add(new File([text], 'd.csv')); return files }", rows
    )
    page.dispatch_event("#drop", "drop", {"dataTransfer": files})
    expect(page.locator("#data-size")).to_have_text("40 rows, 3 columns")
    page.get_by_label("Formula", exact=True).fill("y ~ x | g")
    page.get_by_label("Cluster by").select_option("g")
    page.get_by_label("Subset").fill("x >= 1")
    assert snippet(page, "Stata").replace(" ///\n   ", "").splitlines() == [
        'import delimited "d.csv", case(preserve) asdouble clear',
        f'gstar y x, absorb(g) cluster(g) analysis(report) subset("x >= 1") url("{service_url}")',
    ]
    page.get_by_label("Formula", exact=True).fill("log(y) ~ x")
    assert 'gstar, formula("log(y) ~ x") cluster(g)' in snippet(page, "Stata")

    page.get_by_text("Read the file differently").click()
    page.get_by_label("Header row").fill("0")
    click(page, "Read again")
    expect(page.locator("#columns td:first-child")).to_have_text(["v1", "v2", "v3"])
    assert "-F header_row=0" in snippet(page, "curl")


def test_statas_code_for_commands_has_every_field_or_says_why_not(page, service_url):
    def code(fields, analysis="table", url="http://127.0.0.1:1", name="d.dta"):
        request = {"url": url, "analysis": analysis, "fields": fields, "source": {"name": name, "columns": []}}
        script = """async (request) => {
            const { LANGUAGES } = await import("/page/snippets.js");
            const all = await import("/page/analyses.js");
            return LANGUAGES.Stata({ ...request, options: all.default[request.analysis].options });
        }"""
        return page.evaluate(script, request).replace(" ///\n   ", "").splitlines()

    page.goto(service_url)
    fields = {"command": "reg y x if x ~= 1", "cluster": ["g"], "hypotheses": ["x = 1"], "seed": "7"}
    assert code(fields, "wild-bootstrap") == [
        'use "d.dta", clear',
        "* Run your command here.",
        'gstar, analysis(wild-bootstrap) cluster(g) hypotheses("x = 1") seed(7) url("http://127.0.0.1:1")',
    ]
    models = [json.dumps({"command": command, "brackets": "p_value"}) for command in ("reg y x", "areg y x, a(g)")]
    table = {"models": models, "formula": "y ~ z", "keep": ["x*"], "labels": ["log(x) = Size"], "seed": "7"}
    assert code(table)[-2:] == [
        "estimates store model2",
        'gstar, analysis(table) models(model1 model2) keep("x*") labels("log(x) = Size") seed(7) brackets(p_value) '
        'url("http://127.0.0.1:1")',
    ]
    for lines, reason in (
        (code(fields, "report", url="http://127.0.0.1:1/$x"), "address"),
        (code(fields, "report", name=None), "on the server"),
        (code(fields | {"subset": "x > 0"}, "report"), "command's if"),
        (code(fields | {"command": "lm(y ~ x, d)"}, "report"), "a Stata command"),
        (code(table | {"models": [*models, "y ~ x"]}), "a Stata command"),
        (code(table | {"models": [*models, "reg y z"]}), "differ only"),
        (code(table | {"labels": ["x = $cost"]}), "cannot hold"),
    ):
        (line,) = lines
        assert line.startswith("* gstar's Stata command cannot make this request.")
        assert reason in line


def test_labels_are_shown_as_text_and_can_be_searched(page, service_url, tmp_path):
    frame = example_table("schools").to_pandas()[["score", "treated", "female"]].assign(g=lambda rows: rows.index % 12)
    frame = frame.assign(**{f"spare{number}": 0 for number in range(8)})
    codes = {"female": {0: "Boy", 1: MARKUP}}
    frame.to_stata(file := tmp_path / "d.dta", write_index=False, variable_labels={"g": MARKUP}, value_labels=codes)
    page.goto(service_url)
    page.set_input_files("#file", file)
    page.get_by_text("2 value labels").click()
    expect(page.locator(".codes li")).to_have_text(["0 = Boy", f"1 = {MARKUP}"])
    page.get_by_label("Find a column").fill("onerror")
    expect(page.locator("#columns td:first-child")).to_have_text([f"g{MARKUP}"])
    page.get_by_label("Cluster by").select_option(label=f"g ({MARKUP})")
    page.get_by_label("Formula", exact=True).fill("score ~ C(female)")
    page.select_option("#analysis", "regression")
    result = run(page)
    expect(result.locator("tr", has_text="C(female)[T.1]").first).to_contain_text(MARKUP)
    assert [frame.locator("main img").count() for frame in page.frames] == [0, 0]
    shown = "".join(frame.locator("body").text_content() for frame in page.frames)
    assert shown.count("[few_clusters]") == 1


def test_a_member_and_missing_marks_can_be_set_and_copied(page, service_url, tmp_path):
    rows = "y,x,g\n-99,1,1\nnot asked,2,2\n" + "".join(f"{row % 7},{row % 3},{row % 5}\n" for row in range(40))
    with zipfile.ZipFile(file := tmp_path / "both.zip", "w") as archive:
        archive.writestr("first.csv", rows.replace("y", "z"))
        archive.writestr("second & last.csv", rows)
    page.goto(service_url)
    page.set_input_files("#file", file)
    expect(page.locator("#data-error")).to_contain_text("'member'")
    page.get_by_label("File in a zip").fill("second & last.csv")
    page.get_by_label("Missing marks").fill("-99\nnot asked\n")
    click(page, "Read again")
    expect(page.locator("#columns td.n")).to_have_text(["2", "0", "0"])
    page.select_option("#analysis", "regression")
    page.get_by_label("Formula", exact=True).fill("y ~ x")
    page.get_by_label("Cluster by").select_option("g")
    (tmp_path / "library").mkdir()
    env = with_every_client(tmp_path / "library")
    for language in INTERPRETERS:
        assert "= 2 (missing)" in run_copied(snippet(page, language), language, tmp_path, env)


def test_the_page_offers_every_readers_option(page, service_url):
    page.goto(service_url)
    offered = page.locator("#reading-form [name]").evaluate_all("inputs => inputs.map(({ name }) => name)")
    assert set(offered) == {option.name for option in dataclasses.fields(ReadOptions)}


def test_errors_are_shown_whole_and_mark_their_field(page, service_url, http):
    page.goto(service_url)
    page.set_input_files("#file", {"name": "empty.csv", "mimeType": "text/csv", "buffer": b"a,b\n"})
    expect(page.locator("#data-error")).to_have_text(http.post("/v1/datasets", content=b"a,b\n").json()["detail"])
    click(page, "schools")
    # The first is refused at once, and the second by the worker.
    for subset in (f"`{MARKUP}` > 0", "score > 1000"):
        page.get_by_label("Subset").fill(subset)
        page.get_by_label("Subset").press("Enter")
        problem = http.post("/v1/report?wait=60", json={**ANALYSES["report"].example, "subset": subset}).json()
        expect(page.locator("#run-error")).to_have_text(
            problem["detail"].replace("'subset'", "“Subset”"), ignore_case=True
        )
        expect(page.get_by_label("Subset")).to_have_attribute("aria-invalid", "true")
        expect(page.locator("#run")).to_be_enabled()
    expect(page.locator("#result")).to_be_hidden()


def test_a_wrong_key_then_progress_and_cancelling(page, keyed):
    page.goto(keyed.url)
    page.get_by_label("API key").fill("not-the-key")
    click(page, "Use key")
    expect(page.locator("#key-error")).to_have_text("this server does not know that API key")
    open_with_key(page, keyed)
    click(page, "schools")
    page.select_option("#analysis", "pairs-bootstrap")
    page.get_by_text("More options").click()
    page.get_by_label("Replications").fill("10000000")
    click(page, "Run")
    expect(page.locator("#work-stage")).to_contain_text("Computing")
    assert 0 < page.locator("#work progress").evaluate("bar => bar.value") < 1
    click(page, "Cancel")
    expect(page.locator("#run")).to_be_enabled()
    expect(page.locator("#run-error")).to_be_hidden()
    eventually(lambda: not keyed.http.get("/v1/jobs").json()["jobs"])


def test_leaving_the_page_lets_the_data_expire_in_ten_minutes(page, keyed):
    def life():
        (dataset,) = keyed.http.get("/v1/datasets").json()["datasets"]
        return datetime.fromisoformat(dataset["expires_at"]) - datetime.now(UTC)

    open_with_key(page, keyed)
    page.set_input_files("#file", {"name": "d.csv", "mimeType": "text/csv", "buffer": b"a,b\n1,2\n"})
    expect(page.locator("#data-name")).to_have_text("d.csv")
    assert life() > timedelta(hours=23)
    page.goto(f"{keyed.url}/healthz")
    eventually(lambda: life() <= timedelta(minutes=10))
    open_with_key(page, keyed)
    eventually(lambda: life() > timedelta(hours=23))
    click(page, "Remove from server")
    eventually(lambda: not keyed.files())


def test_four_models_are_added_to_a_table_and_survive_a_reload(page, service_url, http, tmp_path):
    example_table("schools").to_pandas().to_csv(file := tmp_path / "d.csv", index=False)
    page.goto(service_url)
    page.set_input_files("#file", file)
    page.get_by_label("Cluster by").select_option("school")
    models = [{"formula": "score ~ treated"}, {"formula": "passed ~ treated", "subset": "female"}]
    models += [{"command": "areg score treated ///\n base, a(district)"}, {"command": "lm(score ~ treated * female)"}]
    for model in (*models[:2], {"formula": "score ~ 1"}, *models[2:]):
        for name in sorted({"subset", *model}):
            page.fill(f"#field-{name}", model.get(name, ""))
        click(page, "Add to table")
    click(page, "Remove model 3")
    click(page, "Go to the table")
    page.get_by_label("Brackets").select_option("p_value")
    page.get_by_label("Labels").fill("treated = Program")
    expect(run(page).locator("table")).to_contain_text("Program")
    result = json.loads(downloaded(page))
    fields = {"cluster": "school", "brackets": "p_value", "seed": result["settings"]["seed"], "models": models}
    expected = http.post("/v1/table?wait=100", json={"dataset": "example:schools", **fields}).json()["result"]
    assert [row["bootstrap_p_value"] for row in result["estimates"]] == [
        row["bootstrap_p_value"] for row in expected["estimates"]
    ]

    page.reload()
    expect(page.frame_locator("#document").locator("table")).to_contain_text("Program")
    expect(page.locator("#data-size")).to_have_text("1,592 rows, 8 columns")
    expect(page.locator("#added-models li")).to_have_count(4)
    expect(page.locator("#stale")).to_be_hidden()
    assert downloaded(page, "Word") == encode(result, "word")
    (tmp_path / "library").mkdir()
    env = with_every_client(tmp_path / "library")
    for language in INTERPRETERS:
        assert run_copied(snippet(page, language), language, tmp_path, env).startswith(
            encode(result, "text").decode()[:2000]
        )


def test_a_pasted_command_stands_in_for_the_formula_also_after_a_reload(page, service_url):
    page.goto(service_url)
    click(page, "schools")
    page.get_by_label("paste a Stata or R command").fill("reg passed treated i.district, cl(school)")
    page.reload()
    expect(page.locator("#field-formula")).to_be_disabled()
    expect(run(page).locator(".model")).to_contain_text("passed ~ treated")
    page.get_by_label("paste a Stata or R command").clear()
    expect(page.locator("#field-formula")).to_be_enabled()
    expect(page.locator("#field-formula")).to_have_value(ANALYSES["report"].example["formula"])


def test_the_keyboard_passes_a_long_list_of_columns_in_one_step(page, service_url):
    rows = ",".join(f"v{number}" for number in range(150)) + "\n" + ",".join("1" * 150) + "\n"
    page.goto(service_url)
    page.set_input_files("#file", {"name": "d.csv", "mimeType": "text/csv", "buffer": rows.encode()})
    # Unlike focus(), this waits until the upload has shown the box.
    page.get_by_label("Find a column").click()
    for key in ("Tab", "Enter", "ArrowDown", "ArrowDown", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#field-formula")).to_have_value("v0 ~ v2")
    presses = 0
    while page.evaluate("document.activeElement.id") != "run" and presses < 15:
        presses += page.keyboard.press("Tab") or 1
    assert presses < 15


@pytest.mark.parametrize("name", ["report", "did", "table"])
def test_axe_finds_nothing_serious_and_plots_fit_a_phone(name, page, service_url):
    def findings():
        found = Axe().run(page, options={"iframes": False}).response["violations"]
        return [(each["id"], each["nodes"][0]["html"]) for each in found if each["impact"] in ("serious", "critical")]

    page.set_viewport_size({"width": 375, "height": 700})
    page.goto(service_url)
    assert findings() == []
    click(page, "schools")
    click(page, "Add to table")
    assert findings() == []
    page.select_option("#analysis", name)
    click(page, ANALYSES[name].example["dataset"].removeprefix("example:"))
    page.locator("#more").evaluate("details => details.open = true")
    run(page)
    assert findings() == []
    html = downloaded(page, "HTML").decode()
    page.goto(f"{service_url}/healthz")
    page.set_content(html)
    assert findings() == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    # A drawing is shrunk by at most a tenth, so that its text can be read.
    scales = page.locator("svg:visible").evaluate_all(
        "all => all.map(svg => svg.clientWidth / svg.viewBox.baseVal.width)"
    )
    assert (min(scales, default=1) > 0.9, bool(scales)) == (True, name != "table")


def test_a_file_chosen_before_the_scripts_load_is_read(page, service_url):
    held = []
    page.route("**/main.js", lambda route: held.append(route))
    page.goto(service_url, wait_until="commit")
    page.set_input_files("#file", {"name": "d.csv", "mimeType": "text/csv", "buffer": b"a,b\n1,2\n"})
    eventually(lambda: page.wait_for_timeout(10) or held)[0].continue_()
    expect(page.locator("#data-name")).to_have_text("d.csv")


def test_only_the_pages_own_files_are_served(http):
    assert "script-src 'self';" in http.get("/").headers["content-security-policy"]
    assert http.get("/page/main.js").headers["content-type"].startswith("text/javascript")
    for name in ("__init__.py", "none.js", "..%2Fformats%2Fresult.css"):
        assert http.get(f"/page/{name}").json()["code"] == "not_found"
