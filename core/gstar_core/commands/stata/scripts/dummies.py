"""The command `xi`, which makes variables of factors' dummies and of their products."""

import re
from itertools import product

import numpy as np

from gstar_core.commands.stata.scripts.memory import Values
from gstar_core.commands.stata.scripts.steps import Step, where
from gstar_core.commands.stata.scripts.values import as_missing, as_nan, is_missing
from gstar_core.commands.stata.xi import XiFactor, xi_names
from gstar_core.commands.translation import not_honoured
from gstar_core.data.stata_traits import stata_traits

_TERM = re.compile(r"[iI]\.(\w+)(?:\*[iI]\.(\w+)|([*|])(\w+))?")
"""`i.a`, `i.a*i.b`, `i.a*x`, or `i.a|x`, which has only the products."""
_Parts = tuple[tuple[str, str | None], ...]
"""The variables of a product, each with the number of its level if it is a factor."""


def xi(step: Step) -> None:
    """Its dummies take the place of those that an earlier xi made."""
    memory = step.session.memory
    prefix = step.line.options.take("pre:fix") or "_I"
    n_left_out = 0 if step.line.options.has("noomit") else 1
    if step.line.qualifiers:
        raise not_honoured("xi of some rows")
    made: dict[_Parts, Values] = {}
    names: dict[_Parts, str] = {}
    for word in step.line.varlist.split():
        own = _variables_of(word, step, n_left_out)
        made |= own
        step.session.limits.require("max_design_width", len(made), "the number of dummies", "script")
        n_digits = max((len(parts[0][1] or "") for parts in own), default=1)
        names |= {parts: _name(prefix, parts, n_digits) for parts in own}
    if len(set(names.values())) < len(names):
        raise not_honoured("xi of variables whose names begin alike")
    memory.columns = {name: column for name, column in memory.columns.items() if not name.startswith(prefix)}
    memory.unseen.pop(prefix, None)
    for parts, values in made.items():
        step.store(names[parts], "byte" if parts[-1][1] else "double", values)


def _variables_of(word: str, step: Step, n_left_out: int) -> dict[_Parts, Values]:
    """Those that one word makes, in Stata's order."""
    term = _TERM.fullmatch(word)
    if term is None:
        raise not_honoured(f"'{word[:40]}' in xi")
    first = _dummies(term[1], step, n_left_out)
    second = _dummies(term[2], step, n_left_out) if term[2] else {}
    main_effects = {} if term[3] == "|" else first | second
    if term[4]:
        (name,) = step.columns(term[4])
        second = {((name, None),): step.session.memory.read(name)}
    step.session.limits.require("max_design_width", len(first) * len(second), "the number of dummies", "script")
    return main_effects | {
        (*a, *b): as_missing(as_nan(first[a]) * as_nan(second[b])) for a, b in product(first, second)
    }


def _dummies(word: str, step: Step, n_left_out: int) -> dict[_Parts, Values]:
    """Whole numbers from 0 are numbered by their values, and any other levels by their ranks."""
    memory = step.session.memory
    (name,) = step.columns(word)
    traits = stata_traits(memory.columns[name].field)
    if traits.omit or traits.omits_prevalent:
        raise not_honoured(f"xi of '{name}', which has a base level of its own,")
    values = memory.read(name)
    is_known = ~is_missing(values)
    levels = np.unique(values[is_known])
    step.session.limits.require("max_design_width", len(levels), "the number of dummies", "script")
    is_by_value = levels.dtype != object and bool(((levels >= 0) & (levels < 1e9) & (levels % 1 == 0)).all())
    return {
        ((name, str(int(level) if is_by_value else rank)),): where(is_known, 1.0 * (values == level))
        for rank, level in list(enumerate(levels, 1))[n_left_out:]
    }


def _name(prefix: str, parts: _Parts, n_digits: int) -> str:
    """`n_digits` are those of the first factor's largest level, which shorten a product with a number."""
    factors = [XiFactor(column=name, base="", has_constant=True) for name, number in parts if number]
    names = xi_names(prefix, factors, dict(parts))
    if len(dict(parts)) < len(parts) or (parts[-1][1] is None and n_digits > 3):
        raise not_honoured(f"this product of '{parts[0][0]}' in xi")
    if parts[-1][1] is not None:
        return names[0]
    shortest = len(f"{prefix}{parts[0][0][:3]}X_{parts[0][1]}")
    return next(name for name in names if len(name) <= shortest + 6 - n_digits)
