"""Writes the parts of the manual and of the Python package that follow from the code."""

from pathlib import Path

from tools.reference import bibliography, codes, fields, python_functions, python_page

ROOT = Path(__file__).parents[2]
_NOTICE = "<!-- Written by `python -m tools.reference`, from {source}. Do not edit. -->"


def generated_files() -> dict[Path, str]:
    """Each file's text as it should be today."""
    pages = {
        "fields.md": (fields.page(), "the requests and results in core/gstar_core/spec"),
        "warnings.md": (codes.warnings_page(), "tools/reference/warnings.toml"),
        "errors.md": (codes.errors_page(), "tools/reference/errors.toml"),
        "python.md": (python_page.page(), "the signatures and docstrings"),
        "bibliography.md": (bibliography.page(), "methods/sources.py and tools/reference/works.toml"),
    }
    files = {
        ROOT / "docs" / name: f"{text}\n{_NOTICE.format(source=source)}\n" for name, (text, source) in pages.items()
    }
    return files | {
        ROOT / "clients/python/gstar/functions" / name: text for name, text in python_functions.modules().items()
    }
