import subprocess
import sys

import pytest

from gstar_core.errors import InputError
from gstar_core.formats import choose_format


@pytest.mark.parametrize(
    ("name", "accept", "expected"),
    [
        (None, None, "json"),
        (None, "*/*", "json"),
        ("CSV", "text/html", "csv"),
        ("tex", None, "latex"),
        (None, "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8", "html"),
        (None, "application/json, text/plain, */*", "json"),
        (None, "text/csv, application/json", "csv"),
        (None, "text/csv;q=0.5, application/x-stata-dta", "dta"),
        (None, "application/json;q=0, */*", "text"),
        (None, "Text/Markdown; charset=utf-8", "markdown"),
        (None, "text/*", "text"),
    ],
)
def test_the_name_wins_and_then_the_accept_header(name, accept, expected):
    assert choose_format(name, accept).name == expected


def test_an_unknown_format_is_refused():
    with pytest.raises(InputError, match="did you mean 'latex'"):
        choose_format("latx", None)
    with pytest.raises(InputError, match="text/csv") as caught:
        choose_format(None, "image/png")
    assert caught.value.code == "not_acceptable"


def test_importing_the_formats_loads_no_heavy_library():
    script = "import sys, gstar_core.formats; print({'matplotlib', 'pandas', 'scipy'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "set()\n"
    )
