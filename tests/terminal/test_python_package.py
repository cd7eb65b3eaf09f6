"""`import gstar`, as the manual shows it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import gstar

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(("page", "shown"), [("clients.md", "We cluster by school"), ("formats.md", "treated &")])
def test_the_manuals_examples_run_without_the_web_service(page, shown):
    script = "\n".join(re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.DOTALL))
    script += "import sys; print({'celery', 'fastapi', 'gstar_service', 'gstar_worker', 'redis'} & set(sys.modules))"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert shown in printed
    assert printed.endswith("set()\n")


def test_a_file_is_read_analysed_and_written():
    lines = (f"{row % 7 + row % 3};{row % 7};{row % 5}" for row in range(40))
    loaded = gstar.read_table("\n".join(["y;x;g", *lines]).encode(), gstar.ReadOptions(separator=";"))
    result = gstar.analyse("regression", loaded.table, "y ~ x", cluster="g")
    assert gstar.encode(result, "csv") == gstar.encode(result.model_dump(mode="json"), "csv")
    assert gstar.encode(result, "csv").splitlines()[2].startswith(f"x,{result.coefficients[1].estimate!r},".encode())
    with pytest.raises(gstar.LimitError, match="max_rows"):
        gstar.analyse("regression", loaded.table, "y ~ x", cluster="g", limits=gstar.Limits(max_rows=10))
