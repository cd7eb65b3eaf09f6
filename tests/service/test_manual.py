"""The README and the pages under docs/ say what is so."""

import json
import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.clients.tools import install_r_package, program
from tests.support.processes import environment

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], f"{path}#{anchor}"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.match("README|tutorial|tables|commands", page.name)],
    ids=lambda page: page.name,
)
def test_the_examples_run_and_print_what_is_shown(page, service_url, http, tmp_path):
    program("curl")
    blocks = re.findall(r"```(\w+)\n(.*?)```", page.read_text(), re.DOTALL)
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    env, printed = environment(PATH=path, MPLBACKEND="Agg"), ""
    for language, command in {"sh": ["sh", "-e"], "python": [sys.executable], "r": ["Rscript"]}.items():
        code = "".join(text for kind, text in blocks if kind == language and not text.startswith("make "))
        if code and language == "r":
            (library := tmp_path / "library").mkdir()
            env = install_r_package(library, *set(re.findall(r"\b(?!gstar)(\w+)::", code))) | {"GSTAR_URL": service_url}
        if code:
            (script := tmp_path / "script").write_text(code.replace("http://127.0.0.1:8000", service_url))
            done = subprocess.run(
                [*command, script], cwd=tmp_path, env=env, capture_output=True, text=True, check=False
            )
            assert done.returncode == 0, done.stderr
            printed += done.stdout
    assert printed
    assert [text for kind, text in blocks if kind == "text" and text not in printed] == []
    for text in (text for kind, text in blocks if kind == "json"):
        assert http.post("/v1/table?wait=100", json=json.loads(text)).json()["status"] == "succeeded"
