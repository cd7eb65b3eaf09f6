"""The commands of a do-file that make, change, drop or describe variables."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.commands.stata.brackets import split
from gstar_core.commands.stata.lines import Line
from gstar_core.commands.stata.scripts.memory import MISSING, Column, Values, with_traits
from gstar_core.commands.stata.scripts.values import Expression, Session, as_missing, as_nan, is_missing
from gstar_core.commands.stata.settings import read_panel
from gstar_core.commands.stata.varlists import Piece, read_varlist
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.data.stata_traits import stata_traits

NEW_VARIABLE = re.compile(r"(?:(byte|int|long|float|double|str[0-9L]*) )?([^\s=:]+) ?= ?(.+)")
_TYPES = {"byte": pa.int8(), "int": pa.int16(), "long": pa.int32(), "double": pa.float64()}
_RANGES = {"byte": (-127, 100), "int": (-32_767, 32_740), "long": (-2_147_483_647, 2_147_483_620)}


def percentile(values: Floats, percent: float) -> float:
    """Stata's, which is the mean of two neighbours where the share falls just between them."""
    return float(np.percentile(values, percent, method="averaged_inverted_cdf"))


def _deviation(values: Floats) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else np.nan


_STATISTICS: dict[str, Callable[[Floats], float]] = {
    "mean": np.mean,
    "total": np.sum,
    "sum": np.sum,
    "count": len,
    "min": np.min,
    "max": np.max,
    "sd": _deviation,
    "median": lambda values: percentile(values, 50),
}
_ZERO_IF_EMPTY = ("total", "sum", "count")
_OF_A_ROW = {"rowmean": "mean", "rowtotal": "total", "rowmin": "min", "rowmax": "max", "rownonmiss": "count"}


@dataclass(frozen=True)
class Step:
    """One statement on the data, under the groups of its `by` prefix."""

    line: Line
    session: Session
    groups: Ints | None = None

    def columns(self, varlist: str) -> list[str]:
        """Those of a varlist without operators."""
        terms = read_varlist(varlist, self.session.memory.variables(), self.session.limits)
        if any(term != (Piece(column=term[0].column),) for term in terms):
            raise not_honoured(f"the operator in '{varlist[:60]}'")
        return [term[0].column for term in terms]

    def expression(self, text: str) -> Expression:
        return Expression(text, self.session, self.groups)

    def chosen(self) -> Bools:
        """The rows that meet its `if` and `in`."""
        memory, given = self.session.memory, self.line.qualifiers
        count = len(memory.rows)
        rows = self.expression(given["if"]).holds() if "if" in given else np.ones(count, bool)
        if "in" in given:
            ends = re.fullmatch(r"([0-9]{1,15}|f)(?: ?/ ?([0-9]{1,15}|[lL]))?", given["in"])
            if ends is None:
                raise not_honoured(f"'in {given['in'][:40]}'")
            memory.require_order()
            first = int(ends[1].replace("f", "1"))
            last = first if ends[2] is None else int(ends[2]) if ends[2].isdigit() else count
            rows &= (np.arange(1, count + 1) >= first) & (np.arange(1, count + 1) <= last)
        return rows

    def finish(self) -> None:
        """Refuses a weight, or an option that has not been taken."""
        if "weight" in self.line.qualifiers:
            raise not_honoured(f"the weights of {self.line.name}")
        self.line.options.refuse_the_rest(self.line.name)

    def assignment(self) -> tuple[str, str, str]:
        """The type of storage, the variable and the expression of `[type] name = expression`."""
        found = NEW_VARIABLE.fullmatch(self.line.varlist)
        if found is None:
            raise unreadable(f"cannot read '{self.line.varlist[:60]}' as an assignment")
        return found[1] or "float", found[2], found[3]

    def store(self, name: str, storage: str, values: Values, missing_values: set[str] | None = None) -> None:
        """Makes a variable, which is a float unless its type is given."""
        self.finish()
        self.session.memory.require_new(name)
        if storage in _RANGES:
            whole, (low, high) = np.trunc(as_nan(values)), _RANGES[storage]
            values = np.where(np.isnan(whole) | ((whole >= low) & (whole <= high)), values, MISSING)
        if storage.startswith("str") and storage[3:].isdigit() and any(len(str(v)) > int(storage[3:]) for v in values):
            raise not_honoured(f"the type {storage}", "it would cut the texts")
        self.session.memory.write(name, values, _TYPES.get(storage, pa.float32()), sorted(missing_values or ()))


def _where(rows: Bools, values: Values, otherwise: Values | None = None) -> Values:
    if otherwise is not None and otherwise.dtype != values.dtype:
        raise unreadable("a text and a number cannot share a variable")
    return np.where(rows, values, ("" if values.dtype == object else MISSING) if otherwise is None else otherwise)


def generate(step: Step) -> None:
    storage, name, text = step.assignment()
    if step.line.qualifiers and re.search(r"\bsum\(", text):
        raise not_honoured("sum() with 'if' or 'in'")
    expression = step.expression(text)
    values = _where(step.chosen(), expression.values())
    step.store(name, storage, values, expression.missing_values | ({"."} if step.line.qualifiers else set()))


def replace_values(step: Step) -> None:
    """`replace`, which widens a whole number's storage as needed, but never a float's."""
    memory = step.session.memory
    _, name, text = step.assignment()
    name = memory.variables().find(name)
    step.finish()
    expression = step.expression(text)
    new = expression.values()
    condition = step.expression(step.line.qualifiers.get("if", "1"))
    condition.values()
    if name in expression.shifted | condition.shifted or (step.line.qualifiers and re.search(r"\bsum\(", text)):
        raise not_honoured(f"a replace of '{name}' from its other rows", "Stata sees its own changes as it goes down")
    values = _where(step.chosen(), new, memory.read(name))
    kind = memory.columns[name].field.type
    if values.dtype != object and kind not in (pa.float32(), pa.float64()):
        numbers = np.nan_to_num(as_nan(values))
        is_small = pa.types.is_boolean(kind) or kind in (pa.int8(), pa.int16())
        is_whole = (numbers == np.trunc(numbers)).all() and np.abs(numbers).max(initial=0) < 2**31
        was_long = not is_small and (stata_traits(memory.columns[name].field).is_from_stata or numbers.max() > 2**15)
        kind = (kind if is_small else pa.int32()) if is_whole else pa.float64() if was_long else pa.float32()
    stays_small = kind in (pa.int8(), pa.int16(), pa.bool_()) and np.nan_to_num(np.abs(as_nan(values))).max() < 2**15
    kind = pa.int16() if stays_small else pa.int32() if pa.types.is_integer(kind) or kind == pa.bool_() else kind
    memory.write(name, values, kind, sorted({*memory.missing_values(name), *expression.missing_values}))


def egen(step: Step) -> None:
    """egen's common statistics of groups and of rows, `group()` and `std()`."""
    memory, options = step.session.memory, step.line.options
    storage, name, text = step.assignment()
    found = re.fullmatch(r"(\w+) ?\((.+)\)", text)
    if found is None:
        raise unreadable(f"cannot read '{text[:60]}' as a function of egen")
    function, argument = found.groups()
    rows, by = step.chosen(), options.take("by")
    groups = memory.ranks(step.columns(by)) if by else step.groups
    if function in _STATISTICS:
        values = step.expression(argument).values()
        numbers = np.where(is_missing(values), np.nan, 0.0) if function == "count" else as_nan(values)
        needs_a_value = function in ("total", "sum") and options.has("m:issing")
        statistics = _by_group(np.where(rows, numbers, np.nan), groups, function, needs_a_value=needs_a_value)
        step.store(name, storage, _where(rows, as_missing(statistics)))
    elif groups is not None:
        raise not_honoured(f"egen's {function[:40]}() within groups")
    elif function in _OF_A_ROW:
        table = np.array([as_nan(memory.read(each)) for each in step.columns(argument)])
        owners = np.tile(np.arange(len(rows)), len(table))
        needs_a_value = function == "rowtotal" and options.has("m:issing")
        statistics = _by_group(table.ravel(), owners, _OF_A_ROW[function], needs_a_value=needs_a_value)
        step.store(name, storage, _where(rows, as_missing(statistics[: len(rows)])))
    elif function == "std":
        numbers = np.where(rows, as_nan(step.expression(argument).values()), np.nan)
        with np.errstate(all="ignore"):
            standardized = (numbers - _by_group(numbers, None, "mean")) / _by_group(numbers, None, "sd")
        step.store(name, storage, as_missing(standardized))
    elif function == "group":
        keys = step.columns(argument)
        options.has("l:abel")
        if not options.has("m:issing"):
            rows &= ~np.any([is_missing(memory.read(each)) for each in keys], axis=0)
        numbers = np.full(len(rows), MISSING)
        numbers[rows] = np.unique(memory.ranks(keys)[rows], return_inverse=True)[1] + 1
        step.store(name, "double" if storage == "float" and len(rows) > 2**24 else storage, numbers)
    else:
        raise not_honoured(f"egen's {function[:40]}()")


def _by_group(numbers: Floats, groups: Ints | None, statistic: str, *, needs_a_value: bool = False) -> Floats:
    """For each row, a statistic of its group's numbers that are not NaN."""
    groups = np.zeros(len(numbers), np.intp) if groups is None else groups
    is_known = ~np.isnan(numbers)
    order = np.argsort(groups[is_known], kind="stable")
    present, starts = np.unique(groups[is_known][order], return_index=True)
    statistics = np.full(
        groups.max(initial=0) + 1, 0.0 if statistic in _ZERO_IF_EMPTY and not needs_a_value else np.nan
    )
    if len(present):
        statistics[present] = [_STATISTICS[statistic](part) for part in np.split(numbers[is_known][order], starts[1:])]
    return statistics[groups]


def keep_or_drop(step: Step) -> None:
    memory, keeps = step.session.memory, step.line.name == "keep"
    step.finish()
    if bool(step.line.varlist) == bool(step.line.qualifiers):
        raise unreadable(f"{step.line.name} takes either variables or a condition")
    if step.line.qualifiers:
        memory.keep(step.chosen() == keeps)
        return
    named = set(step.columns(step.line.varlist))
    memory.columns = {name: column for name, column in memory.columns.items() if (name in named) == keeps}
    memory.unseen = {} if keeps else memory.unseen
    memory.sorted_by = memory.sorted_by if memory.columns.keys() >= set(memory.sorted_by) else ()


def rename(step: Step) -> None:
    """`rename old new`, and `rename (a b) (c d)`."""
    memory, sides = step.session.memory, [side.strip("()") for side in split(step.line.varlist, " ")]
    step.finish()
    if len(sides) != 2 or re.search(r"[*?#=.]", step.line.varlist):
        raise not_honoured("a rename with patterns")
    olds, news = step.columns(sides[0]), sides[1].split()
    if len(olds) != len(news) or len(set(news)) < len(news):
        raise unreadable("rename needs one new name for each variable")
    for name in set(news) - set(olds):
        memory.require_new(name)
    names = dict(zip(olds, news, strict=True))
    columns = [Column(each.field.with_name(names.get(old, old)), each.values) for old, each in memory.columns.items()]
    memory.columns = {each.field.name: each for each in columns}
    memory.sorted_by = tuple(names.get(name, name) for name in memory.sorted_by)


def numbered(step: Step) -> None:
    """`tabulate, generate()` makes a dummy for each value by its rank, and `encode` numbers texts in byte order."""
    memory, options = step.session.memory, step.line.options
    new, names = options.take("g:enerate") or "", step.columns(step.line.varlist)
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
        step.store(f"{new}{rank}", "byte", _where(rows, 1.0 * (ranks == rank)))


def sort(step: Step) -> None:
    is_stable = step.line.options.has("s:table")
    step.finish()
    if step.line.qualifiers:
        raise not_honoured("a sort of some rows")
    step.session.memory.sort(step.columns(step.line.varlist), step.session.line, is_stable=is_stable)


def forget_the_panel(session: Session) -> None:
    columns = session.memory.columns
    for name, column in columns.items():
        if (traits := stata_traits(column.field)).role:
            columns[name] = Column(with_traits(column.field, replace(traits, role="", delta="")), column.values)


def set_panel(statement: str, session: Session) -> None:
    """`xtset` and `tsset`, which also sort the data."""
    memory = session.memory
    panel = read_panel(statement, memory.variables())
    forget_the_panel(session)
    for name, role, delta in ((panel.unit, "unit", None), (panel.time, "time", panel.delta)):
        if name is not None:
            column = memory.columns[name]
            traits = replace(stata_traits(column.field), role=role, delta=str(delta or ""))
            memory.columns[name] = Column(with_traits(column.field, traits), column.values)
    if panel.time is not None:
        memory.sort([*filter(None, (panel.unit, panel.time))], session.line)


def summarize(step: Step) -> None:
    """What `summarize` and `count` leave in `r()`."""
    options, rows = step.line.options, step.chosen()
    has_detail, is_mean_only = options.has("d:etail"), options.has("mean:only")
    step.finish()
    if step.groups is not None or (not step.line.varlist and not step.line.name.startswith("cou")):
        raise not_honoured(f"the results of this {step.line.name}")
    if not step.line.varlist:
        step.session.results = {"N": float(rows.sum())}
        return
    numbers = as_nan(step.session.memory.read(step.columns(step.line.varlist)[-1]))[rows]
    numbers = numbers[~np.isnan(numbers)]
    results = {"N": float(len(numbers))}
    if len(numbers):
        results |= {name: float(_STATISTICS[name](numbers)) for name in ("mean", "sum", "min", "max")}
    if len(numbers) > 1 and not is_mean_only:
        results |= {"sd": _deviation(numbers), "Var": float(numbers.var(ddof=1))}
    if len(numbers) and has_detail:
        results |= {f"p{percent}": percentile(numbers, percent) for percent in (1, 5, 10, 25, 50, 75, 90, 95, 99)}
    step.session.results = results
