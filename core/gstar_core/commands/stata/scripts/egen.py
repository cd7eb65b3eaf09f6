"""egen's common statistics of groups and of rows, and its `group()`, `tag()` and `std()`."""

import re
from collections.abc import Callable

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.commands.stata.options import number_in
from gstar_core.commands.stata.scripts.memory import MISSING, Values
from gstar_core.commands.stata.scripts.steps import Step, first_of_each, where
from gstar_core.commands.stata.scripts.summaries import percentile
from gstar_core.commands.stata.scripts.values import as_missing, as_nan, is_missing
from gstar_core.commands.translation import not_honoured, unreadable

Statistic = Callable[[Floats], float]
_STATISTICS: dict[str, Statistic] = {
    "mean": np.mean,
    "total": np.sum,
    "sum": np.sum,
    "count": len,
    "min": np.min,
    "max": np.max,
    "sd": lambda values: float(values.std(ddof=1)) if len(values) > 1 else np.nan,
    "median": lambda values: percentile(values, 50),
}
_OF_A_ROW = {
    **dict.fromkeys(("rowmean", "rmean"), "mean"),
    **dict.fromkeys(("rowtotal", "rsum"), "total"),
    **dict.fromkeys(("rowmin", "rmin"), "min"),
    **dict.fromkeys(("rowmax", "rmax"), "max"),
    **dict.fromkeys(("rownonmiss", "robs", "rowmiss", "rmiss"), "count"),
    "rowsd": "sd",
    "rowmedian": "median",
}


def egen(step: Step) -> None:
    storage, name, text = step.assignment()
    found = re.fullmatch(r"(\w+) ?\((.+)\)", text)
    if found is None:
        raise unreadable(f"cannot read '{text[:60]}' as a function of egen")
    function, argument = found.groups()
    rows = step.chosen()
    by = step.line.options.take("by")
    groups = step.session.memory.ranks(step.columns(by)) if by else step.groups
    if function in (*_STATISTICS, "pctile"):
        values = _of_groups(step, function, argument, rows, groups)
    elif groups is not None:
        raise not_honoured(f"egen's {function[:40]}() within groups")
    elif function in _OF_A_ROW:
        values = _of_rows(step, function, argument, rows)
    elif function == "std":
        numbers = np.where(rows, as_nan(step.expression(argument).values()), np.nan)
        with np.errstate(all="ignore"):
            centred = numbers - _by_group(numbers, None, _STATISTICS["mean"])
            values = as_missing(centred / _by_group(numbers, None, _STATISTICS["sd"]))
    elif function in ("group", "tag"):
        values = _numbers_or_tags(step, function, step.columns(argument), rows)
        storage = "double" if storage == "float" and len(rows) > 2**24 else storage
    else:
        raise not_honoured(f"egen's {function[:40]}()")
    step.store(name, storage, values)


def gegen(step: Step) -> None:
    """That of gtools, for the functions that give whole numbers. It may store others more precisely than egen."""
    if not step.assignment()[2].startswith(("tag(", "group(", "count(")):
        raise not_honoured("this function of gegen", "write egen")
    egen(step)


def _if_empty(step: Step, statistic: str) -> float:
    is_a_total = statistic in ("total", "sum") and not step.line.options.has("m:issing")
    return 0.0 if is_a_total or statistic == "count" else np.nan


def _of_groups(step: Step, function: str, argument: str, rows: Bools, groups: Ints | None) -> Values:
    if step.groups is None and groups is not None and re.search(r"\b_[nN]\b|\[", argument):
        raise not_honoured("a subscript with egen's option by()")
    values = step.expression(argument).values()
    numbers = np.where(is_missing(values), np.nan, 0.0) if function == "count" else as_nan(values)
    percent = number_in(step.line.options.take("p") or "50") if function == "pctile" else 50
    if not 0 < percent < 100:
        raise unreadable("p() must lie between 0 and 100")
    statistic = _STATISTICS.get(function, lambda part: percentile(part, percent))
    statistics = _by_group(np.where(rows, numbers, np.nan), groups, statistic, _if_empty(step, function))
    return where(rows, as_missing(statistics))


def _of_rows(step: Step, function: str, varlist: str, rows: Bools) -> Values:
    table = np.array([as_nan(step.session.memory.read(each)) for each in step.columns(varlist)])
    statistic = _OF_A_ROW[function]
    owners = np.tile(np.arange(len(rows)), len(table))
    statistics = _by_group(table.ravel(), owners, _STATISTICS[statistic], _if_empty(step, statistic))[: len(rows)]
    return where(rows, as_missing(len(table) - statistics if function in ("rowmiss", "rmiss") else statistics))


def _numbers_or_tags(step: Step, function: str, keys: list[str], rows: Bools) -> Values:
    """`group()` numbers the groups from 1, and `tag()` is 1 in the first row of each and else 0."""
    memory = step.session.memory
    step.line.options.has("l:abel", "lname")
    if not step.line.options.has("m:issing"):
        rows = rows & ~np.any([is_missing(memory.read(each)) for each in keys], axis=0)
    groups = memory.ranks(keys)
    if function == "tag":
        tags = 1.0 * (rows & first_of_each(np.where(rows, groups, -1)))
        memory.require_order(tags)
        return tags
    numbers = np.full(len(rows), MISSING)
    numbers[rows] = np.unique(groups[rows], return_inverse=True)[1] + 1
    return numbers


def _by_group(numbers: Floats, groups: Ints | None, statistic: Statistic, if_empty: float = np.nan) -> Floats:
    """For each row, a statistic of its group's numbers that are not NaN."""
    groups = np.zeros(len(numbers), np.intp) if groups is None else groups
    is_known = ~np.isnan(numbers)
    order = np.argsort(groups[is_known], kind="stable")
    present, starts = np.unique(groups[is_known][order], return_index=True)
    statistics = np.full(groups.max(initial=0) + 1, if_empty)
    if len(present):
        statistics[present] = [statistic(part) for part in np.split(numbers[is_known][order], starts[1:])]
    return statistics[groups]
