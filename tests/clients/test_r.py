"""The R package, in real R against a real server."""

import dataclasses
import json
import shutil
import subprocess
from pathlib import Path
from typing import get_args

import pytest

from gstar_core import __version__
from gstar_core.analyses.registry import ANALYSES
from gstar_core.data.readers import ReadOptions
from gstar_core.spec.randomization import ClusterEstimatesRequest
from tests.clients.tools import CLIENTS, install_r_package, r_installations
from tests.support.processes import Server, eventually, free_port

KEY = "a-key-only-for-these-tests"
EVERY_ANALYSIS = r"""
library(gstar)
for (call in jsonlite::parse_json(file("stdin"))) {
  fields <- lapply(call$fields, unlist)
  result <- suppressWarnings(do.call(getExportedValue("gstar", call$name), fields))
  pdf(NULL)
  plot(result)
  stopifnot(nrow(glance(result)) == 1, identical(capture.output(summary(result)), capture.output(result)))
  figures <- lapply(Filter(is.numeric, as.data.frame(result)), function(column) sprintf("%a", as.double(column)))
  cat(jsonlite::toJSON(list(figures = figures, printed = capture.output(result))), "\n")
}
"""


@pytest.fixture(scope="module", params=r_installations() or [None], ids=str)
def r_environment(request, tmp_path_factory):
    return install_r_package(tmp_path_factory.mktemp("library"), folder=request.param)


def run_tests(name, env, folder):
    # testthat leaves files beside a script that fails.
    script = shutil.copy(Path(__file__).with_name(name), folder)
    command = ["Rscript", "-e", "testthat::test_file(commandArgs(TRUE), 'check', stop_on_failure = TRUE)", script]
    assert "FAIL 0 | WARN 0 | SKIP 0" in run(command, env | {"CLOSED_URL": f"http://127.0.0.1:{free_port()}"})


def run(command, env, **options):
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=600, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_r_cmd_check_is_clean(r_environment, tmp_path):
    # Without a repository to ask, the check stays on this machine.
    (tmp_path / "src" / "contrib").mkdir(parents=True)
    (tmp_path / "src" / "contrib" / "PACKAGES").touch()
    (tmp_path / "profile").write_text(f'options(repos = c(CRAN = "{tmp_path.as_uri()}"))\n')
    env = r_environment | {"R_PROFILE_USER": str(tmp_path / "profile")}
    run(["R", "CMD", "build", CLIENTS / "r"], env, cwd=tmp_path)
    log = run(["R", "CMD", "check", "--no-manual", f"gstar_{__version__}.tar.gz"], env, cwd=tmp_path)
    assert "Status: OK" in log, log


def test_every_readers_option_is_known(r_environment):
    known = run(["Rscript", "-e", "cat(gstar:::reader_options)"], r_environment).split()
    assert set(known) == {option.name for option in dataclasses.fields(ReadOptions)}


def test_a_seed_is_drawn_for_the_methods_that_take_one(r_environment):
    methods = get_args(ClusterEstimatesRequest.model_fields["method"].annotation)
    drawing = {each for each in methods if ClusterEstimatesRequest.model_construct(method=each).draws}
    assert set(run(["Rscript", "-e", "cat(gstar:::drawing_methods)"], r_environment).split()) == drawing


def test_fits_of_other_packages(service_url, tmp_path):
    env = install_r_package(tmp_path, "fixest", "lfe", "estimatr", "lmtest", "sandwich", "modelsummary", "broom")
    run_tests("with_fits.R", env | {"GSTAR_URL": service_url}, tmp_path)


def test_audits_of_fits_and_scripts(service_url, tmp_path):
    env = install_r_package(tmp_path, "fixest", "lfe", "estimatr", "plm", "lmtest", "sandwich")
    run_tests("audits.R", env | {"GSTAR_URL": service_url}, tmp_path)


def test_every_analysis_returns_the_servers_figures_bit_for_bit(r_environment, service_url, http, tmp_path):
    calls, jobs = [], []
    for name, analysis in ANALYSES.items():
        fields = dict(analysis.example)
        if analysis.queued:
            fields |= {"seed": 5, "replications": 99}
        added_by_r = {"return_vcov": True} if name == "regression" else {}
        jobs.append(http.post(f"/v1/{name}?async=true&wait=100", json=fields | added_by_r).json())
        calls.append(
            {"name": "gstar_" + name.replace("-", "_"), "fields": {"data": fields.pop("dataset", None), **fields}}
        )
    (script := tmp_path / "every.R").write_text(EVERY_ANALYSIS)
    lines = run(["Rscript", script], r_environment | {"GSTAR_URL": service_url}, input=json.dumps(calls)).splitlines()
    for job, line in zip(jobs, lines, strict=True):
        answer, rows = json.loads(line), job["result"][ANALYSES[job["analysis"]].result_type.main_table]
        figures = {
            name: [None if cell == "NA" else float.fromhex(cell) for cell in cells]
            for name, cells in answer["figures"].items()
        }
        assert figures.keys() >= {name for name, value in rows[0].items() if type(value) is float}
        assert figures == {name: [row[name] for row in rows] for name in figures}
        assert answer["printed"] == http.get(job["links"]["result"], params={"format": "text"}).text.splitlines()


def test_data_frames_methods_and_errors_and_that_nothing_stays(r_environment, tmp_path):
    with Server(tmp_path, api_keys=KEY) as server:
        run_tests("against_service.R", r_environment | {"GSTAR_URL": server.url, "GSTAR_API_KEY": KEY}, tmp_path)
        assert server.http.get("/v1/jobs", headers={"X-API-Key": KEY}).json()["jobs"] == []
        eventually(lambda: not server.files())
