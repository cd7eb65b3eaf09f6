"""Finds the codes of warnings and errors in gstar's source, and each error's HTTP status."""

import ast
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_GENERATED = "clients/python/gstar/functions"
_WARNING_MAKERS = ("Finding", "Notice", "warn", "_warn")
_STATUSES = {"InputError": 422, "Grammar": 422, "LimitError": 413, "UnavailableError": 503}
"""By the name of what makes the error. A `StatusError` is given its own, and a plain `GstarError` has none."""


@cache
def _modules() -> list[ast.Module]:
    paths = (
        path for folder in ("core", "worker", "service", "clients/python") for path in (_ROOT / folder).rglob("*.py")
    )
    # The generated functions have no codes, and must be replaceable even after a merge has left them unreadable.
    return [ast.parse(path.read_text("utf-8")) for path in paths if path.parent != _ROOT / _GENERATED]


@cache
def _constants() -> dict[str, ast.expr]:
    """The texts that modules name at their top level, such as `STAGGERED = "staggered_adoption"`."""
    return {
        ast.unparse(node.targets[0]): node.value
        for module in _modules()
        for node in module.body
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Constant)
    }


def _texts_of(node: ast.expr) -> Iterator[str]:
    """The texts that an expression may stand for, as far as that can be seen without running it."""
    match node:
        case ast.Constant(value=str(text)):
            yield text
        case ast.Name(id=name) if name in _constants():
            yield from _texts_of(_constants()[name])
        case ast.IfExp(body=first, orelse=second):
            yield from (*_texts_of(first), *_texts_of(second))


def _calls() -> Iterator[tuple[str, int | None, str]]:
    """For each call that is given a text first: its function's name, any number before that text, and the text."""
    for call in (node for module in _modules() for node in ast.walk(module) if isinstance(node, ast.Call)):
        arguments = [*(each.value for each in call.keywords if each.arg == "code"), *call.args]
        status = None
        if arguments and isinstance(arguments[0], ast.Constant) and isinstance(arguments[0].value, int):
            status = arguments[0].value
            arguments = arguments[1:]
        name = getattr(call.func, "id", None) or getattr(call.func, "attr", "")
        yield from ((name, status, code) for argument in arguments[:1] for code in _texts_of(argument))


def warning_codes() -> set[str]:
    return {code for name, _, code in _calls() if name in _WARNING_MAKERS}


def error_statuses() -> dict[str, set[int]]:
    """Each error's code, with the statuses that it is raised with."""
    statuses: dict[str, set[int]] = defaultdict(set)
    for name, status, code in _calls():
        if name in (*_STATUSES, "GstarError", "StatusError") or (name == "__init__" and status):
            statuses[code].update(filter(None, [status or _STATUSES.get(name)]))
    return dict(statuses)


def all_texts() -> set[str]:
    """Every text in the source. A code that is not among them can no longer occur."""
    nodes = (node for module in _modules() for node in ast.walk(module))
    return {node.value for node in nodes if isinstance(node, ast.Constant) and isinstance(node.value, str)}
