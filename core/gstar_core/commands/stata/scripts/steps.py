"""The commands of a do-file that make, change, drop, name and order variables and rows."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Bools, Ints
from gstar_core.commands.stata.brackets import split
from gstar_core.commands.stata.columns import matches
from gstar_core.commands.stata.lines import Line, read_line
from gstar_core.commands.stata.scripts.memory import MISSING, Column, Memory, UnknownError, Values, with_traits
from gstar_core.commands.stata.scripts.values import Expression, Session, as_nan
from gstar_core.commands.stata.settings import Panel, declare_base, read_panel, saved_panel
from gstar_core.commands.stata.varlists import Piece, read_varlist
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.data.stata_traits import stata_traits

NEW_VARIABLE = re.compile(r"(?:(byte|int|long|float|double|str[0-9L]*) )?([^\s=:]+) ?= ?(.+)")
_TYPES = {"byte": pa.int8(), "int": pa.int16(), "long": pa.int32(), "double": pa.float64()}
_RANGES = {"byte": (-127, 100), "int": (-32_767, 32_740), "long": (-2_147_483_647, 2_147_483_620)}

_MOST_PASSES = 500
"""Of a `replace` that carries values down the rows: the longest run that it may fill."""
_KEEPS_ONE = re.compile(r"keep _n==(1|_N)|drop _n(>1|!=1|~=1|!=_N|<_N)")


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
        given = self.line.qualifiers
        return self.in_range() & (self.expression(given["if"]).holds() if "if" in given else True)

    def in_range(self) -> Bools:
        """The rows that meet its `in`."""
        memory, given = self.session.memory, self.line.qualifiers
        count = len(memory.rows)
        rows = np.ones(count, bool)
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
        return found[1] or self.session.default_type, found[2], found[3]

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


def columns_of(varlist: str, session: Session) -> list[str]:
    return Step(read_line("step"), session).columns(varlist)


def where(rows: Bools, values: Values, otherwise: Values | None = None) -> Values:
    if otherwise is not None and otherwise.dtype != values.dtype:
        raise unreadable("a text and a number cannot share a variable")
    return np.where(rows, values, ("" if values.dtype == object else MISSING) if otherwise is None else otherwise)


def first_of_each(groups: Ints) -> Bools:
    """Whether each row is the first of its group."""
    is_first = np.zeros(len(groups), bool)
    is_first[np.unique(groups, return_index=True)[1]] = True
    return is_first


def generate(step: Step) -> None:
    storage, name, text = step.assignment()
    if step.line.qualifiers and re.search(r"\bsum\(", text):
        raise not_honoured("sum() with 'if' or 'in'")
    place = _place(step, [name], default=len(step.session.memory.columns))
    expression = step.expression(text)
    values = where(step.chosen(), expression.values())
    step.store(name, storage, values, expression.missing_values | ({"."} if step.line.qualifiers else set()))
    step.session.memory.move([name], place)


def clone(step: Step) -> None:
    _, name, old = step.assignment()
    step.finish()
    memory = step.session.memory
    if step.line.qualifiers:
        raise not_honoured("clonevar of some rows")
    memory.require_new(name)
    memory.copy_column(memory.variables().find(old), name)


def replace_values(step: Step) -> None:
    """Stata goes down the rows, and sees its own changes. That comes to repeating the statement until nothing moves."""
    memory = step.session.memory
    _, name, text = step.assignment()
    name = memory.variables().find(name)
    step.finish()
    condition_text = step.line.qualifiers.get("if", "1")
    if re.search(r"\bsum\(", condition_text) or (step.line.qualifiers and re.search(r"\bsum\(", text)):
        raise not_honoured("sum() with 'if' or 'in'")
    expression, condition = step.expression(text), step.expression(condition_text)
    in_range = step.in_range()
    old = memory.read(name)
    for _ in range(_MOST_PASSES):
        changed = memory.copy()
        values = where(in_range & condition.holds(), expression.values(), old)
        assign(changed, name, values, expression.missing_values)
        new = changed.read(name)
        if name not in expression.shifted | condition.shifted or (new == expression.replaced.get(name, old)).all():
            memory.columns, memory.sorted_by = changed.columns, changed.sorted_by
            return
        expression.replaced[name] = condition.replaced[name] = new
    raise not_honoured(f"a replace that carries '{name}' down more than {_MOST_PASSES} rows")


def assign(memory: Memory, name: str, values: Values, missing_values: set[str]) -> None:
    """Gives a variable new values. The storage of whole numbers is widened as needed, but never a float's."""
    kind = memory.columns[name].field.type
    if values.dtype != object and kind not in (pa.float32(), pa.float64()):
        numbers = np.nan_to_num(as_nan(values))
        largest = np.abs(numbers).max(initial=0)
        is_small = kind in (pa.bool_(), pa.int8(), pa.int16())
        if (numbers == np.trunc(numbers)).all() and largest < 2**31:
            kind = pa.int16() if is_small and largest < 2**15 else pa.int32()
        else:
            is_from_stata = stata_traits(memory.columns[name].field).is_from_stata
            kind = pa.float64() if not is_small and (is_from_stata or largest > 2**15) else pa.float32()
    memory.write(name, values, kind, sorted({*memory.missing_values(name), *missing_values}))


def keep_or_drop(step: Step) -> None:
    memory, keeps = step.session.memory, step.line.name == "keep"
    step.finish()
    if bool(step.line.varlist) == bool(step.line.qualifiers):
        raise unreadable(f"{step.line.name} takes either variables or a condition")
    if step.line.varlist:
        _keep_or_drop_variables(step, keeps=keeps)
        return
    condition = re.sub(r"[ ()]", "", step.line.qualifiers.get("if", ""))
    one = _KEEPS_ONE.fullmatch(f"{step.line.name} {condition}")
    if one is None or step.groups is None or "in" in step.line.qualifiers:
        memory.keep(step.chosen() == keeps)
        return
    _keep_one_of_each(step, step.groups, is_the_last="_N" in one[0])


def _keep_one_of_each(step: Step, groups: Ints, *, is_the_last: bool = False) -> None:
    session = step.session
    is_kept = first_of_each(groups[::-1])[::-1] if is_the_last else first_of_each(groups)
    session.last_sample = session.last_sample if session.memory.ties is None else session.memory.ties[1]
    session.memory.keep_one_of_each(groups, is_kept)


def _keep_or_drop_variables(step: Step, *, keeps: bool) -> None:
    """A word may stand for variables that a line which was not followed has made."""
    memory = step.session.memory
    memory.variables()
    named, unseen = set[str](), dict[str, UnknownError]()
    for word in re.sub(r" ?- ?", "-", step.line.varlist).split():
        try:
            named.update(step.columns(word))
        except UnknownError as why:
            is_abbreviated = "*" not in word and any(name.startswith(word) for name in memory.columns)
            if is_abbreviated or not re.fullmatch(r"[\w*]+", word):
                raise
            named.update(name for name in memory.columns if matches(word, name))
            unseen["" if word == "_all" else word.partition("*")[0]] = why
    memory.columns = {name: column for name, column in memory.columns.items() if (name in named) == keeps}
    memory.unseen = unseen if keeps else memory.unseen
    memory.sorted_by = memory.sorted_by if memory.columns.keys() >= set(memory.sorted_by) else ()


def drop_duplicates(step: Step) -> None:
    """`duplicates drop` keeps the first of the rows that agree in the variables named, or in all."""
    action, _, varlist = step.line.varlist.partition(" ")
    step.line.options.has("force")
    step.finish()
    if action != "drop" or step.line.qualifiers or step.groups is not None:
        raise not_honoured(f"duplicates {action[:20]} in this form")
    _keep_one_of_each(step, step.session.memory.ranks(step.columns(varlist or "_all")))


def rename(step: Step) -> None:
    """`rename old new`, `rename (a b) (c d)`, `rename a* b*` and `rename varlist, lower`."""
    memory, sides = step.session.memory, [side.strip("()") for side in split(step.line.varlist, " ")]
    lowers = step.line.options.has("low:er")
    step.finish()
    if lowers:
        olds = step.columns(step.line.varlist)
        news = [name.lower() for name in olds]
    elif len(sides) == 2 and all(re.fullmatch(r"\w*\*\w*", side) for side in sides):
        olds = step.columns(sides[0])
        start, _, end = sides[0].partition("*")
        news = [sides[1].replace("*", name.removeprefix(start).removesuffix(end)) for name in olds]
    elif len(sides) == 2 and not re.search(r"[*?#=.]", step.line.varlist):
        olds = step.columns(sides[0])
        news = sides[1].split()
    else:
        raise not_honoured("a rename with such patterns")
    if len(olds) != len(news) or len(set(news)) < len(news):
        raise unreadable("rename needs one new name for each variable")
    for name in set(news) - set(olds):
        memory.require_new(name)
    names = dict(zip(olds, news, strict=True))
    columns = [Column(each.field.with_name(names.get(old, old)), each.values) for old, each in memory.columns.items()]
    memory.columns = {each.field.name: each for each in columns}
    memory.sorted_by = tuple(names.get(name, name) for name in memory.sorted_by)


def order(step: Step) -> None:
    names = list(dict.fromkeys(step.columns(step.line.varlist)))
    step.line.options.has("first")
    place = _place(step, names, default=len(step.session.memory.columns) if step.line.options.has("last") else 0)
    step.finish()
    step.session.memory.move(names, place)


def _place(step: Step, names: list[str], default: int) -> int:
    """Where the options before() and after() put these columns, among the others."""
    others = [name for name in step.session.memory.columns if name not in names]
    for option, shift in (("b:efore", 0), ("a:fter", 1)):
        if neighbour := step.line.options.take(option):
            found = step.session.memory.variables().find(neighbour)
            return others.index(found) + shift if found in others else default
    return default


def sort(step: Step) -> None:
    """`sort`, and `gsort`, where a minus reverses a variable's order."""
    is_stable = step.line.options.has("s:table")
    step.finish()
    if step.line.qualifiers:
        raise not_honoured("a sort of some rows")
    varlist, descending = step.line.varlist, ""
    if step.line.name == "gsort":
        descending = " ".join(re.findall(r"- ?(\w+)", varlist))
        varlist = " ".join(re.sub(r"[-+]", " ", varlist).split())
    keys = step.columns(varlist)
    step.session.memory.sort(keys, step.session.line, is_stable=is_stable, descending=step.columns(descending))


def forget_the_panel(session: Session) -> None:
    columns = session.memory.columns
    for name, column in columns.items():
        if (traits := stata_traits(column.field)).role:
            columns[name] = Column(with_traits(column.field, replace(traits, role="", delta="")), column.values)


def set_panel(statement: str, session: Session) -> None:
    """`xtset` and `tsset`, which also sort the data; and the older `iis` and `tis`, which each name one variable."""
    memory = session.memory
    command = statement.partition(" ")[0]
    if command in ("iis", "tis"):
        old, new = saved_panel(memory.variables()), read_panel(statement, memory.variables()).unit
        panel = replace(old, unit=new) if command == "iis" else Panel(unit=old.unit, time=new)
        memory.forget_the_order(UnknownError(session.line, f"the order that {command} leaves is not known"))
    else:
        panel = read_panel(statement, memory.variables())
    forget_the_panel(session)
    for name, role, delta in ((panel.unit, "unit", None), (panel.time, "time", panel.delta)):
        if name is not None:
            column = memory.columns[name]
            traits = replace(stata_traits(column.field), role=role, delta=str(delta or ""))
            memory.columns[name] = Column(with_traits(column.field, traits), column.values)
    if panel.time is not None and command.endswith("set"):
        memory.sort([*filter(None, (panel.unit, panel.time))], session.line)


def declare(statement: str, session: Session) -> None:
    """`fvset base`, and the characteristics that choose xi's base level."""
    memory = session.memory
    variables = memory.variables()
    changed = declare_base(statement, variables, session.limits)
    if changed is None and (statement.startswith("fvset") or "_dta[" in statement):
        raise not_honoured(f"'{statement[:40]}'")
    for name in changed or ():
        column = memory.columns[name]
        memory.columns[name] = Column(with_traits(column.field, variables.traits(name)), column.values)
