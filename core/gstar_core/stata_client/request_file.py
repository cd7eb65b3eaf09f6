"""Reads the file that Stata's `gstar` command writes: on each line a keyword, a space, and text as it was typed.

The keywords are those of `_ONCE`. After them come the estimates that the command follows, if any. Each set begins with
`cmdline`, and has its `sample` (a variable that marks it), its `N`, and a line `b NUMBER NAME` for each coefficient.
For an audit of a do-file, each line of that and of its log comes after `script` or `log`.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from gstar_core.errors import InputError, unsupported
from gstar_core.spec.parsing import form_fields
from gstar_core.stata_client.estimates import Estimates

_OF_AN_OWN_MODEL = ("if", "in", "weight", "absorb", "endogenous", "instruments", "dataset")
_ONCE = (
    *("analysis", "anything", "formula", "cluster", "robust", "vce", "subset", "hypotheses", "level", "reps"),
    *("models", "options", *_OF_AN_OWN_MODEL),
    # What the command worked out: the variable of weights, the one that marks the sample where lags need every
    # observation, and the panel of xtset.
    *("wvar", "marker", "unit", "time", "delta"),
)
_WEIGHT_TYPES = {"pweight": "probability", "fweight": "frequency"}
_WITHOUT_A_MATRIX = {("multiway", "max_se"), ("df", "young"), ("df", "hansen")}
_OPTION = re.compile(r"\s*(\w+)(?:\s*(\())?")
_QUOTED_OR_BRACKET = re.compile(r'"[^"]*"|[()]')
_WORD = re.compile(r'`"(.*?)"\'|"([^"]*)"|(\S+)')
_LONGEST_OPTIONS = 20_000


@dataclass(frozen=True)
class StataRequest:
    analysis: str
    fields: dict[str, Any]
    """With `dataset`, if the data are not Stata's."""
    to_check: list[Estimates]


def read_request(text: str) -> StataRequest:
    """The request that a command stands for."""
    typed, estimates, files = _read_lines(text)
    _refuse_conflicts(typed, follows=bool(estimates))
    delta = _delta(typed["delta"]) if typed["time"] else 1
    for each in estimates if delta != 1 else ():
        each.panel = f"tsset {typed['unit']} {typed['time']}, delta({delta:.15g}); "
    options = list(_options(typed["options"]))
    to_check = [] if ("nocheck", "true") in options else estimates
    form = [*_model(typed, estimates), *_clusters(typed), *_named_options(typed)]
    form += (option for option in options if option != ("nocheck", "true"))
    sent = {name for name, _ in form}
    if estimates and "dataset" in sent:
        raise InputError("conflicting_fields", "the last estimates have their own data", "dataset")

    if estimates or typed["marker"]:
        panel = {"unit": typed["unit"], "time": typed["time"]}
        if delta != 1 and not estimates and "time" not in sent:
            panel["time_step"] = repr(delta)
        form += ((name, value) for name, value in panel.items() if value and name not in sent)
    has_a_matrix = not _WITHOUT_A_MATRIX & {(name, value.lower()) for name, value in form}
    if typed["analysis"] == "regression" and not estimates and "return_vcov" not in sent and has_a_matrix:
        form.append(("return_vcov", "true"))
    fields = form_fields(form) | files
    if typed["analysis"] == "audit" and estimates:
        # An audit checks each fit itself, so that one which differs costs only its own row.
        fields.pop("command", None)
        fields["models"] = list(_audited(typed["models"].split(), estimates, are_checked=bool(to_check)))
        to_check = []
    return StataRequest(typed["analysis"], fields, to_check)


def _audited(names: list[str], estimates: list[Estimates], *, are_checked: bool) -> Iterator[dict[str, Any]]:
    for place, each in enumerate(estimates):
        model = {"command": each.on_its_sample, "fit": each.for_an_audit if are_checked else {}}
        yield model | ({"name": names[place]} if place < len(names) else {})


def _unreadable(line: str) -> InputError:
    mend = "install the Stata command of this gstar's version"
    return InputError("invalid_value", f"cannot read the line {line[:60]!r} of Stata's request; {mend}", "stata")


def _number(text: str, line: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise _unreadable(line) from None


def _delta(text: str) -> float:
    """The length of a period, which Stata keeps in its hexadecimal format, as in +1.4000000000000X+002 for 5."""
    if parts := re.fullmatch(r"\+?([0-9a-f]\.[0-9a-f]{1,13})X([-+][0-3][0-9a-f]{2})", text, re.IGNORECASE):
        return float.fromhex(f"{parts[1]}p{int(parts[2], 16)}")
    return _number(text or "1", f"delta {text}")


def _read_lines(text: str) -> tuple[dict[str, str], list[Estimates], dict[str, str]]:
    """What was typed, what was estimated, and the texts of the do-file and the log."""
    files: dict[str, list[str]] = {}
    typed = dict.fromkeys(_ONCE, "")
    estimates: list[Estimates] = []
    for line in filter(None, re.split(r"\r?\n", text)):
        keyword, _, rest = line.partition(" ")
        if keyword in ("script", "log"):
            files.setdefault(keyword, []).append(rest)
            continue
        rest = rest.strip()
        if keyword in typed and not typed[keyword]:
            typed[keyword] = rest
        elif keyword == "cmdline":
            estimates.append(Estimates(command=rest))
        elif estimates and keyword == "sample":
            estimates[-1].sample = rest
        elif estimates and keyword == "N":
            estimates[-1].n_obs = _number(rest, line)
        elif estimates and keyword == "b":
            number, _, name = rest.partition(" ")
            estimates[-1].coefficients.append((name, _number(number, line)))
        else:
            raise _unreadable(line)
    return typed, estimates, {name: "\n".join(lines) + "\n" for name, lines in files.items()}


def _refuse_conflicts(typed: dict[str, str], *, follows: bool) -> None:
    def has(*names: str) -> bool:
        return any(typed[name] for name in names)

    n_variances = sum(map(has, ("cluster", "robust", "vce")))
    rules = {
        "give variables or formula(); the last estimates have their own model and sample": (
            follows and has(*_OF_AN_OWN_MODEL)
        ),
        "give one of cluster(), robust and vce()": n_variances > 1 or (has("anything", "formula") and not n_variances),
        "models() goes with gstar table or gstar audit, and no variables": (
            has("models") and not (follows and typed["analysis"] in ("table", "audit"))
        ),
        "a do-file, or a design from numbers, has no 'if', 'in', weights, absorb() or instruments": (
            not (follows or has("anything", "formula")) and has(*_OF_AN_OWN_MODEL[:-1])
        ),
        "with formula(), write fixed effects and instruments in the formula": (
            has("formula") and has("absorb", "endogenous", "instruments")
        ),
        "with dataset(), use formula(), subset() and weights()": has("dataset")
        and has("anything", "if", "in", "weight"),
    }
    for message, is_broken in rules.items():
        if is_broken:
            raise InputError("conflicting_fields", message)


def _model(typed: dict[str, str], estimates: list[Estimates]) -> Iterator[tuple[str, str]]:
    for each in estimates:
        yield "models" if typed["models"] else "command", each.on_its_sample
    if typed["anything"]:
        command = f"gstar {typed['anything']}"
        if typed["endogenous"] or typed["instruments"]:
            command += f" ({typed['endogenous']} = {typed['instruments']})"
        yield "command", command + (f", absorb({typed['absorb']})" if typed["absorb"] else "")
    if typed["marker"] and not estimates:
        yield "subset", typed["marker"] + (f" & ({typed['subset']})" if typed["subset"] else "")
    elif typed["subset"]:
        yield "subset", typed["subset"]


def _clusters(typed: dict[str, str]) -> Iterator[tuple[str, str]]:
    kind, *columns = typed["vce"].split() or [""]
    is_robust = bool(kind) and "robust".startswith(kind) and not columns
    is_clustered = len(kind) > 1 and "cluster".startswith(kind) and columns
    if kind and not (is_robust or is_clustered):
        detail = f"vce({typed['vce'][:40]}) cannot be honoured; write vce(cluster name) or vce(robust)"
        raise unsupported("vce", detail, mend="vcov() chooses among the clustered variances")
    if is_robust or typed["robust"]:
        yield "cluster", "[]"
    for column in columns or _words(typed["cluster"]):
        yield "cluster", re.sub(r"\bi\.", "", column).replace("#", "^")


def _named_options(typed: dict[str, str]) -> Iterator[tuple[str, str]]:
    """The fields for which the command has options of its own."""
    fields = {
        "formula": typed["formula"],
        "dataset": typed["dataset"],
        "replications": typed["reps"],
        "weights": typed["wvar"],
        "weight_type": _WEIGHT_TYPES.get(typed["weight"], ""),
    }
    yield from ((name, value) for name, value in fields.items() if value)
    if level := typed["level"]:
        if not re.fullmatch(r"[0-9]{1,2}(\.[0-9]*)?", level):
            raise InputError("invalid_value", "level() takes a percentage, such as 90", "confidence")
        yield "confidence", str(Decimal(level) / 100)
    if hypotheses := typed["hypotheses"]:
        are_quoted = hypotheses.startswith(('"', '`"'))
        yield from (("hypotheses", each) for each in (_words(hypotheses) if are_quoted else [hypotheses]))


def _words(text: str) -> list[str]:
    """Those in quotes may hold spaces."""
    return ["".join(groups) for groups in _WORD.findall(text)]


def _options(text: str) -> Iterator[tuple[str, str]]:
    """Any other option is the field of that name, which the analysis honours or refuses."""
    if len(text) > _LONGEST_OPTIONS:
        raise InputError("invalid_value", f"the options take more than {_LONGEST_OPTIONS:,} characters")
    start = 0
    while start < len(text):
        if not (option := _OPTION.match(text, start)):
            raise InputError("invalid_value", f"cannot read the option {text[start:].strip()[:60]!r}")
        if option[2]:
            start = _end_of_brackets(text, option.start(2))
            yield from ((option[1], word) for word in _words(text[option.end() : start - 1]))
        else:
            start = option.end()
            yield option[1], "true"


def _end_of_brackets(text: str, start: int) -> int:
    """The place after the bracket that closes the one at `start`. Brackets in quotes do not count."""
    depth = 0
    for mark in _QUOTED_OR_BRACKET.finditer(text, start):
        depth += (mark[0] == "(") - (mark[0] == ")")
        if not depth:
            return mark.end()
    raise InputError("invalid_value", f"a ')' is missing after {text[start:][:60]!r}")
