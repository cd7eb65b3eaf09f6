"""Every example in the README and the manual runs, and prints what the page shows."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sysconfig
from contextlib import redirect_stdout
from io import StringIO

import matplotlib
import pytest
from typer.testing import CliRunner

from gstar_service.cli import app
from tests.clients.tools import install_r_package, program
from tests.manual.stand_ins import write_stand_ins
from tests.support.processes import environment
from tools.site.building import DOCS, ROOT

ADDRESS = "http://127.0.0.1:8000"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
A_BLOCK = re.compile(r"(<!-- not run: .+? -->\n+)?```(\w+)\n((?s:.*?))```")


def blocks_of(page, language):
    found = A_BLOCK.findall(page.read_text("utf-8"))
    return [text for excuse, kind, text in found if kind == language and not excuse]


def commands_in(script):
    """A command goes on after a backslash, or inside quotes."""
    command = ""
    for line in script.replace("\\\n", " ").splitlines(keepends=True):
        command += line
        try:
            words = shlex.split(command, comments=True)
        except ValueError:
            continue
        if words:
            yield command, words
        command = ""


def run(command, env):
    done = subprocess.run(command, env=env, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, (command, done.stdout, done.stderr)
    return done.stdout


def run_shell(script, service):
    """gstar's own commands run in this process, which saves each of them the time to start."""
    program("curl")
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    env = environment(PATH=path, URL=service.url, CURL_HOME=os.getcwd())
    if "$JOB" in script:
        report = {"dataset": "example:schools", "formula": "score ~ treated", "cluster": "school", "replications": 99}
        env["JOB"] = service.http.post("/v1/report?wait=100", json=report).json()["id"]
    if '"ID"' in script:
        with open("survey.dta", "rb") as file:
            dataset = service.http.post("/v1/datasets", content=file.read()).json()
        script = script.replace('"ID"', json.dumps(dataset["id"]))

    for command, words in commands_in(script.replace(ADDRESS, service.url)):
        if words[0] == "gstar" and "$(" not in command:
            done = CliRunner().invoke(app, words[1:], catch_exceptions=False)
            assert done.exit_code == 0, (command, done.output)
            yield done.stdout
        else:
            yield run(["sh", "-ec", command], env)


def run_python(script):
    matplotlib.use("Agg")
    with redirect_stdout(StringIO()) as printed:
        exec(script, {})
    return printed.getvalue()


def run_r(script, service, folder):
    (folder / "library").mkdir()
    env = install_r_package(folder / "library", *set(re.findall(r"\b(?!gstar)(\w+)::", script)))
    (folder / "script.R").write_text(script, "utf-8")
    return run(["Rscript", "script.R"], env | {"GSTAR_URL": service.url})


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    write_stand_ins(folder)
    # So that an error from the server fails curl.
    (folder / ".curlrc").write_text("fail-with-body\nsilent\n")
    return folder


@pytest.mark.filterwarnings("ignore::gstar.GstarWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(blocks_of(page, language) for language in ("sh", "python", "r", "text"))],
    ids=lambda page: page.name,
)
def test_the_examples_run_and_print_what_is_shown(page, service, files, tmp_path, monkeypatch):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("GSTAR_URL", raising=False)
    shell, python, r = ("".join(blocks_of(page, language)) for language in ("sh", "python", "r"))
    assert set(re.findall(r"https?://[\w.:-]+", shell + python + r)) <= {ADDRESS}, "mark that block as not run"

    printed = "".join(run_shell(shell, service)) + run_python(python)
    if r:
        printed += run_r(r, service, tmp_path)
    assert [text for text in blocks_of(page, "text") if text not in printed] == []

    for request in (json.loads(text) for text in blocks_of(page, "json") if '"models"' in text):
        assert service.http.post("/v1/table?wait=100", json=request).json()["status"] == "succeeded"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_in_the_repository_too(page):
    prose = re.sub(r"`[^`]*`|\$[^$\n]*\$", "", A_BLOCK.sub("", page.read_text("utf-8")))
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]
            assert anchor in slugs, f"{path}#{anchor}"
