"""The README and the pages under docs/ say what is so."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest

from tests.clients.tools import program

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_first_call_gives_the_answer_shown(service_url):
    command, shown = re.search(r"```sh\ncurl (.*?)```\s+```text\n(.*?)```", PAGES[0].read_text(), re.DOTALL).groups()
    arguments = shlex.split(command.replace("\\\n", "").replace("http://127.0.0.1:8000", service_url))
    assert shown in subprocess.run([program("curl"), *arguments], capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], f"{path}#{anchor}"
