"""The modules of `gstar.functions`: functions with a typed and documented parameter for each field."""

import re
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

from gstar_core.analyses.registry import ANALYSES
from tools.reference.schemas import Field, fields_of

_NOTICE = "Written by `python -m tools.reference`, from the {}. Do not edit."
_IMPORTS = """
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

from gstar.calling import Clusters, Data, Models, NoColumn, ReaderOptions, call
from gstar.functions.choices import {choices}
from gstar.results import Result
"""
_WIDER_TYPES = {"cluster": "Clusters", "models": "Models"}
"""Where Python takes more than a request does: the clusters' own values, and fitted models."""
_LONG_CHOICE = re.compile(r"Literal\[(?:[^],]+, ){5,}[^]]+]")
_NOT_SENT = "A parameter that is left at None is not sent, and so has its default, or what a command or a fit implies."

LEADING = {
    "data": (
        'A pandas, polars or Arrow table, a dict of columns, a file\'s path, or "example:NAME". A fit of '
        "statsmodels or pyfixest may stand for both the data and the formula."
    ),
    "formula": "The model, as a formula such as `y ~ x | state + year`, or as a Stata or R command.",
}
TRAILING = {
    "url": "The server that computes. The default is GSTAR_URL, or without that this process.",
    "api_key": "Your key for that server. The default is GSTAR_API_KEY.",
    "**reading": (
        "How to read a file: `separator`, `decimal`, `encoding`, `sheet`, `header_row`, `missing` and `member`."
    ),
}


def function_name(analysis: str) -> str:
    return analysis.replace("-", "_")


def _takes_a_list(analysis: str) -> bool:
    return any(field.name == "models" for field in fields_of(analysis))


def _choice_name(field: Field) -> str:
    return field.name.title().replace("_", "")


def long_choices() -> dict[str, str]:
    """The lists of choices that are too long to stand in a signature, by the name that stands there instead."""
    choices: dict[str, str] = {}
    for field in (field for analysis in ANALYSES for field in fields_of(analysis)):
        literal = _LONG_CHOICE.search(field.python_type)
        if literal and literal[0] not in choices.values():
            choices.setdefault(_choice_name(field), literal[0])
    return choices


def _annotation(field: Field) -> str:
    if field.python_type == "str" and "`[]`" in field.description:
        return "str | NoColumn"
    annotation = _WIDER_TYPES.get(field.name, field.python_type)
    for name, literal in long_choices().items():
        annotation = annotation.replace(literal, name)
    return annotation


def parameters(analysis: str) -> list[str]:
    """The function's parameters as they stand in its signature."""
    keywords = [
        f"{field.name}: {_annotation(field)} | None = None" for field in fields_of(analysis) if field.name != "formula"
    ]
    formula = f"formula: {'Models' if _takes_a_list(analysis) else 'str'} | None = None"
    place = ["url: str | None = None", "api_key: str | None = None"]
    return ["data: Data = None", formula, "*", *keywords, *place, "**reading: Unpack[ReaderOptions]"]


def _wrapped(text: str, first: int = 4, later: int = 4) -> str:
    return textwrap.fill(text, 120, initial_indent=" " * first, subsequent_indent=" " * later, break_on_hyphens=False)


def _docstring(analysis: str) -> str:
    meanings = dict(LEADING)
    if _takes_a_list(analysis):
        meanings["formula"] = "The same as `models`. A mapping gives the models their names."
    for field in fields_of(analysis):
        meanings.setdefault(field.name, f"{field.description} {field.default}".strip())
    arguments = [_wrapped(f"{name}: {meaning}", 8, 12) for name, meaning in (meanings | TRAILING).items()]
    paragraphs = [
        f"{ANALYSES[analysis].summary}.",
        _wrapped(ANALYSES[analysis].description),
        _wrapped(_NOT_SENT),
        "\n".join(["    Args:", *arguments]),
        "    Raises:\n        GstarError: The request is refused. A result's warnings are issued as `GstarWarning`.",
    ]
    return '    """' + "\n\n".join(paragraphs) + '\n    """'


def _module(analysis: str) -> str:
    name = function_name(analysis)
    lines = [
        f'"""`gstar.{name}`. {_NOTICE.format("request")}"""',
        _IMPORTS.format(choices=", ".join(sorted(long_choices()))),
    ]
    lines += [f"def {name}({', '.join(parameters(analysis))},) -> Result:", _docstring(analysis)]
    return "\n".join([*lines, f'    return call("{analysis}", locals())\n'])


def _package() -> str:
    names = sorted(map(function_name, ANALYSES))
    lines = [f'"""A function for each analysis. {_NOTICE.format("list of analyses")}"""\n']
    lines += [f"from gstar.functions.{name} import {name}" for name in names]
    return "\n".join([*lines, f"\n__all__ = {names}\n"])


def _choices() -> str:
    lines = [
        f'"""The values that some parameters take. {_NOTICE.format("requests")}"""\n',
        "from typing import Literal\n",
    ]
    return "\n".join([*lines, *(f"{name} = {literal}" for name, literal in long_choices().items())])


def modules() -> dict[str, str]:
    """Each module's source by its file's name, with only the imports that it uses, and laid out by Ruff."""
    sources = {"__init__.py": _package(), "choices.py": _choices()}
    sources |= {f"{function_name(analysis)}.py": _module(analysis) for analysis in ANALYSES}
    with tempfile.TemporaryDirectory() as folder:
        for name, source in sources.items():
            Path(folder, name).write_text(source, "utf-8")
        settings = ["--quiet", "--no-cache", "--config", str(Path(__file__).parents[2] / "pyproject.toml")]
        for step in (["check", "--fix-only", "--select", "F401"], ["format"]):
            subprocess.run([sys.executable, "-m", "ruff", *step, *settings, folder], check=True)
        return {name: Path(folder, name).read_text("utf-8") for name in sources}
