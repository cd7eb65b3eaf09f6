"""What programs can rely on, as plain statements about each route, schema, command and Python name.

Run as a module, it prints them for whichever gstar is first on the path.
"""

import dataclasses
import importlib
import inspect
import json
import re
import sys
from pathlib import Path

import typer
from typer.testing import CliRunner

from gstar_service.cli import app
from gstar_service.settings import ServiceSettings

PYTHON_NAMES = {
    "gstar": None,
    "gstar_core": None,
    "gstar_core.analyses.base": ["Analysis", "Block", "Plan", "finished", "together"],
    "gstar_core.analyses.registry": ["ANALYSES"],
    "gstar_core.data.readers": None,
    "gstar_core.limits": ["Limits"],
    "gstar_service.cli": ["app"],
    "gstar_service.formats": None,
    "gstar_service.formats.plots": ["Plot", "plots_of"],
    "gstar_service.page": ["router"],
    "gstar_service.terminal": ["add_commands"],
}
"""What the manual names or a package exports. None stands for all of the module's `__all__`."""
_DEFAULT_KEYS = {"default", "x-default"}
NEEDS = "needs "
"""Starts a statement that asks something of the caller. Those may go, and all others must stay."""
_UPPER_BOUNDS, _LOWER_BOUNDS = ("maximum", "maxItems", "maxLength"), ("minimum", "minItems", "minLength")
_BOUNDS = (*_UPPER_BOUNDS, *_LOWER_BOUNDS, "exclusiveMaximum", "exclusiveMinimum")


def _values(name, schema, *, is_input):
    for alternative in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _values(name, alternative, is_input=is_input)
    kinds = schema.get("type") or schema.get("$ref", "").rpartition("/")[2] or []
    yield from (f"{name} is {kind}" for kind in ([kinds] if isinstance(kinds, str) else kinds))
    yield from (f"{name} = {value}" for value in schema.get("enum", ()))
    if is_input:
        yield from (f"{NEEDS}{name} {bound} {schema[bound]}" for bound in _BOUNDS if bound in schema)
    if "items" in schema:
        yield from _values(f"{name}[]", schema["items"], is_input=is_input)


def _schema(name, schema):
    is_input = "Request" in name
    for field, values in schema["properties"].items():
        yield from [field] if name.endswith("Form") else _values(field, values, is_input=is_input)
        if is_input and not name.endswith("Form"):
            yield from (f"{field} defaults to {json.dumps(values[key])}" for key in values.keys() & _DEFAULT_KEYS)
    yield from (f"{NEEDS if is_input else 'always has '}{field}" for field in schema.get("required", ()))


def _route(operation):
    yield f"id {operation['operationId']}"
    for parameter in operation.get("parameters", ()):
        name = f"{parameter['in']} {parameter['name']}"
        yield from _values(name, parameter["schema"], is_input=True)
        yield from [NEEDS + name] * parameter.get("required", False)
    for media_type, content in operation.get("requestBody", {}).get("content", {}).items():
        yield from _values(f"body {media_type}", content.get("schema", {}), is_input=True)
    for status, response in operation["responses"].items():
        yield f"answers {status}"
        for media_type, content in response.get("content", {}).items() if status.startswith("2") else ():
            yield from _values(f"{status} {media_type}", content.get("schema", {}), is_input=False)


def _http():
    document = json.loads(CliRunner().invoke(app, ["openapi"]).stdout)
    for path, operations in document["paths"].items():
        yield from ((f"{verb.upper()} {path}", _route(operation)) for verb, operation in operations.items())
    yield from ((name, _schema(name, schema)) for name, schema in document["components"]["schemas"].items())


def _flags(command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from (f"argument {place} is {each.name}" for place, each in enumerate(arguments, 1))
    for each in command.params:
        if each not in arguments:
            yield from (flag if each.is_flag else f"{flag} VALUE" for flag in each.opts)
        yield from [f"{each.opts[0]} from {each.envvar}"] * bool(each.envvar)
        yield from [f"{NEEDS}{each.opts[0]}"] * each.required


def _terminal():
    group = typer.main.get_command(app)
    yield "gstar", _flags(group)
    yield from ((f"gstar {name}", _flags(group.get_command(None, name))) for name in group.list_commands(None))
    limits = dataclasses.fields(importlib.import_module("gstar_core.limits").Limits)
    yield "settings", (f"GSTAR_{name.upper()}" for name in (*ServiceSettings.model_fields, *(f.name for f in limits)))


def _arguments(function):
    for place, each in enumerate(inspect.signature(function).parameters.values(), 1):
        is_named = each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
        yield f"takes {each.name}" if is_named else f"takes any {each.kind.description} argument"
        yield from [f"argument {place} is {each.name}"] * (each.kind == each.POSITIONAL_OR_KEYWORD)
        yield from [NEEDS + each.name] * (is_named and each.default is each.empty)


def _python_object(thing):
    if inspect.isclass(thing):
        yield from (f"is {base.__name__}" for base in thing.__mro__[1:-1])
        yield from (f"has {name}" for name in dir(thing) if not name.startswith("_"))
    if inspect.isclass(thing) or inspect.isfunction(thing):
        yield from _arguments(thing)
    elif isinstance(thing, dict):
        yield from (f"holds {key}" for key in thing)


def _python():
    for path, names in PYTHON_NAMES.items():
        module = importlib.import_module(path)
        yield from ((f"{path}.{name}", _python_object(getattr(module, name))) for name in names or module.__all__)


def _clients(checkout):
    yield "R package", re.findall(r"^(?:export|S3method)\(.*\)", (checkout / "clients/r/NAMESPACE").read_text(), re.M)
    syntax = re.search(r"^ *syntax .*?\[,(.*?)\*\]", (checkout / "clients/stata/gstar.ado").read_text(), re.M | re.S)
    yield "Stata command", re.findall(r"(\w+)(?:\(.*?\))?", syntax[1])


def interface(checkout):
    subjects = (*_http(), *_terminal(), *_python(), *_clients(Path(checkout)))
    return {subject: list(dict.fromkeys(statements)) for subject, statements in subjects}


def _asks_no_more(demand, earlier):
    """Whether a demand was made before, or loosens a bound that was."""
    what, _, amount = demand.rpartition(" ")
    if not what.endswith(_BOUNDS):
        return demand in earlier
    sign = 1 if "max" in what.rpartition(" ")[2].lower() else -1
    before = [float(each.removeprefix(what)) for each in earlier if each.rpartition(" ")[0] == what]
    return any(sign * float(amount) >= sign * each for each in before)


def breaks(released, today):
    """The changes that could stop a program that was written against the release."""
    found = [f"{subject} is gone" for subject in released if subject not in today]
    for subject in released.keys() & today.keys():
        before, now = released[subject], today[subject]
        found += [f"{subject} lost: {each}" for each in before if not each.startswith(NEEDS) and each not in now]
        # A bound on a field that the release lacked binds no old program.
        known = {each.partition(" is ")[0] for each in before}
        for demand in (each for each in now if each.startswith(NEEDS) and not _asks_no_more(each, before)):
            name, *bound = demand.removeprefix(NEEDS).rsplit(" ", 2)
            if not (bound and bound[0] in _BOUNDS) or name in known:
                found.append(f"{subject} now {demand}")
    return found


if __name__ == "__main__":
    print(json.dumps(interface(sys.argv[1])))
