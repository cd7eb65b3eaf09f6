"""The commands of a do-file that code a variable anew: as indicators, ranks, classes, numbers or texts."""

import re

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Bools, Floats
from gstar_core.commands.stata.scripts.functions import numbers_in, texts_of
from gstar_core.commands.stata.scripts.memory import MISSING, MISSING_NUMBERS, Values
from gstar_core.commands.stata.scripts.steps import Step, assign, where
from gstar_core.commands.stata.scripts.values import as_nan, is_missing
from gstar_core.commands.translation import not_honoured, unreadable

_VALUE = r"(?:-?(?:[0-9]{1,20}+\.?[0-9]{0,20}+|\.[0-9]{1,20}+)|\.[a-z]?|min|max)"
_OF_THE_REST = r"(?:\*|else|mis\w*|nonm\w*)"
_ITEM = rf"(?>{_VALUE}(?:/{_VALUE})?|{_OF_THE_REST})"
_RULE = re.compile(rf'\(? ?({_ITEM}(?:[ ,]++{_ITEM}){{0,500}}+) ?= ?({_VALUE})(?![\w.])(?: ?"[^"]*")? ?\)? ?')


def numbered(step: Step) -> None:
    """`tabulate, generate()` makes a dummy for each value by its rank, and `encode` numbers texts in byte order."""
    memory, options = step.session.memory, step.line.options
    new = options.take("g:enerate") or ""
    names = step.columns(step.line.varlist.removeprefix("(").removesuffix(")"))
    options.has("nol:abel", "nof:req", "sort")
    if len(names) != 1:
        raise unreadable(f"{step.line.name} with generate() takes one variable")
    values = memory.read(names[0])
    rows = step.chosen() & ~is_missing(values)
    ranks = np.full(len(rows), MISSING)
    distinct, places = np.unique(values[rows], return_inverse=True)
    ranks[rows] = places + 1
    if step.line.name.startswith("en"):
        step.store(new, "long", ranks)
        return
    step.session.limits.require("max_design_width", len(distinct), "the number of dummies", "script")
    for rank in range(1, len(distinct) + 1):
        step.store(f"{new}{rank}", "byte", where(rows, 1.0 * (ranks == rank)))
    step.session.results = {"N": float(rows.sum()), "r": float(len(distinct))}


def recode(step: Step) -> None:
    """The first rule that fits a value holds, and a value that none fits stays."""
    memory, text = step.session.memory, re.sub(r" ?/ ?", "/", step.line.varlist)
    start = re.search(rf"\(|(?<= )(?:{_VALUE}(?![\w.])|{_OF_THE_REST} ?=)", text)
    rules = text[start.start() :] if start else ""
    if start is None or _RULE.sub("", rules) or step.groups is not None:
        raise not_honoured("these rules of recode")
    olds = step.columns(text[: start.start()].strip())
    generated = step.line.options.take("g:enerate")
    prefix = step.line.options.take("pre:fix")
    news = generated.split() if generated else [(prefix or "") + old for old in olds]
    step.line.options.has("l:abel", "t:est")
    keeps_the_rest = step.line.options.has("c:opyrest") or news == olds
    step.finish()
    if len(news) != len(olds):
        raise unreadable("recode needs one new name for each variable")

    rows = step.chosen()
    for old, new in zip(olds, news, strict=True):
        if len(memory.missing_values(old)) > 1 and re.search(r"\.(?![0-9])", re.sub(r'"[^"]*"|=[^ )]*', "", rules)):
            raise not_honoured(f"a rule for one of the missing values of '{old}'")
        values = memory.read(old)
        is_a_float = memory.columns[old].field.type == pa.float32()
        recoded = _recoded(values, rules, rows, np.float32 if is_a_float else np.float64)
        if new != old:
            memory.require_new(new)
            memory.copy_column(old, new)
        held = {name for name, number in MISSING_NUMBERS.items() if (recoded == number).any()}
        assign(memory, new, where(rows, recoded, values if keeps_the_rest else None), held)


def _recoded(values: Values, rules: str, rows: Bools, precision: type[np.floating]) -> Floats:
    """The values under the rules, whose numbers Stata first rounds to the precision of the variable."""
    known = as_nan(values)[rows & ~is_missing(values)]
    named = MISSING_NUMBERS | {"min": known.min(initial=MISSING), "max": known.max(initial=-MISSING)}

    def number(text: str) -> float:
        return named[text] if text in named else float(precision(text))

    recoded = values.copy()
    is_left = np.ones(len(values), bool)
    for rule in _RULE.finditer(rules):
        fits = np.zeros(len(values), bool)
        for item in rule[1].replace(",", " ").split():
            low, _, high = item.partition("/")
            if re.fullmatch(_OF_THE_REST, item):
                fits |= is_missing(values) if item[0] == "m" else ~is_missing(values) if item[0] == "n" else True
            else:
                fits |= (values >= number(low)) & (values <= number(high or low))
        recoded[fits & is_left] = named[rule[2]] if rule[2] in named else float(rule[2])
        is_left &= ~fits
    return recoded


def xtile(step: Step) -> None:
    """Each class holds the values up to and including its quantile, so equal values stay together."""
    _, name, text = step.assignment()
    count = step.line.options.take("n:quantiles") or "2"
    numbers = as_nan(step.expression(text).values())
    rows = step.chosen() & ~np.isnan(numbers)
    if not re.fullmatch(r"[0-9]{1,6}", count) or not 2 <= int(count) <= rows.sum() or step.groups is not None:
        raise not_honoured("xtile within groups, or with more classes than rows,")
    # No value lies between the k-th and a mean of it and the next, so the k-th serves as the quantile.
    ranks = -(-rows.sum() * np.arange(1, int(count)) // int(count))
    quantiles = np.sort(numbers[rows])[ranks - 1]
    step.store(name, "long", where(rows, np.searchsorted(quantiles, numbers) + 1.0))


def _old_and_new_names(step: Step) -> list[tuple[str, str]]:
    olds = step.columns(step.line.varlist or "_all")
    generated = step.line.options.take("g:enerate")
    news = olds if step.line.options.has("replace") else (generated or "").split()
    if len(news) != len(olds) or step.line.qualifiers:
        raise unreadable(f"{step.line.name} needs replace, or one new name for each variable")
    for new in set(news) - set(olds):
        step.session.memory.require_new(new)
    return list(zip(olds, news, strict=True))


def destring(step: Step) -> None:
    """A variable stays as it is if it is numeric already, or if without `force` any of its texts is no number."""
    memory = step.session.memory
    names = _old_and_new_names(step)
    is_forced = step.line.options.has("force")
    kind = pa.float32() if step.line.options.has("float") else pa.float64()
    step.finish()
    for old, new in names:
        texts = memory.read(old)
        if pa.types.is_temporal(memory.columns[old].field.type) or (texts.dtype != object and new != old):
            raise not_honoured(f"destring of '{old}', which is no text here,")
        if texts.dtype == object:
            numbers = numbers_in(texts)
            if is_forced or all(text.strip() in ("", ".") for text in set(texts[is_missing(numbers)])):
                memory.write(new, numbers, kind)


def tostring(step: Step) -> None:
    memory = step.session.memory
    names = _old_and_new_names(step)
    step.finish()
    for old, new in names:
        if (values := memory.read(old)).dtype != object:
            memory.write(new, texts_of(values, most_digits=10), pa.string())
