"""Which rows an R call's `data` keeps of the frame that comes with the request."""

import re
from dataclasses import replace

from gstar_core.commands.r.arguments import Arguments
from gstar_core.commands.r.expressions import Expressions
from gstar_core.commands.r.syntax import name_and_value, r_call, shown
from gstar_core.commands.r.texts import texts_of
from gstar_core.commands.translation import Columns, not_honoured
from gstar_core.language.syntax import EMPTY, Call, Chain, Name, Node, Prefix, String
from gstar_core.language.writing import call, joined, negation
from gstar_core.limits import Limits

_READS_A_FILE = re.compile(r"read[._]\w+|readRDS|fread|import")
_READS_IN_PART = ("nrows", "n_max", "skip", "range")
_KEEPS_ALL_ROWS = ("as.data.frame", "as_tibble", "as.data.table", "setDT", "ungroup", "droplevels", "zap_labels")
_ORDERS_THE_ROWS = ("arrange", "group_by")
_NOT_RUN = "gstar runs no R code, so send the data that it gives, and only name them here"


class Frame:
    """Follows steps such as `subset(frame, x > 1)`, `frame[x > 1, ]` and `na.omit(filter(frame, x > 1))`."""

    def __init__(self, data: Node | None, columns: Columns, limits: Limits) -> None:
        self._columns = columns
        self._limits = limits
        self._n_tested = 0
        self.conditions: list[Node] = []
        """In gstar's language."""
        self.visible = [name for name in columns if name != "row_names"]
        """The columns that `select()` has left, since `na.omit()` and a formula's dot take those alone."""
        self.named: set[str] = set()
        self.keeps_unused_levels = True
        if data is not None:
            self._read(data)

    def _read(self, frame: Node) -> None:
        match frame:
            case Name() | Call("$" | "[[", (Name(), String())):
                pass
            case Call(function, arguments) if _READS_A_FILE.fullmatch(function):
                if any(name_and_value(each)[0] in _READS_IN_PART for each in arguments):
                    raise not_honoured(f"data = {shown(frame)}", _NOT_RUN)
            case Call("[", (before, rows, *chosen)) if len(chosen) <= 1:
                self._read(before)
                self._index(before, rows, chosen[0] if chosen else None, frame)
            case Call(function, (before, *others)) if name_and_value(before)[0] in (None, "x", ".data", "object"):
                self._step(r_call(function, *others), name_and_value(before)[1])
            case _:
                raise not_honoured(f"data = {shown(frame)}", _NOT_RUN)

    def _index(self, before: Node, rows: Node, chosen: Node | None, whole: Node) -> None:
        if chosen is None and isinstance(rows, String | Call) and texts_of(rows):
            rows, chosen = EMPTY, rows
        names = [] if chosen in (None, EMPTY) else texts_of(chosen or EMPTY)
        if names is None or (rows != EMPTY and texts_of(rows) is not None):
            why = "only a condition and names of columns can stand in its brackets"
            raise not_honoured(f"data = {shown(whole)}", why)
        if rows != EMPTY:
            self._keep(rows, before)
        self.visible = self._known(names) or self.visible

    def _step(self, step: Call, before: Node) -> None:
        has_names = any(name_and_value(each)[0] for each in step.arguments)
        takes_columns = step.function in ("filter", "select", "drop_na", *_ORDERS_THE_ROWS) and not has_names
        takes_nothing = step.function in ("na.omit", *_KEEPS_ALL_ROWS) and not step.arguments
        if not (takes_columns or takes_nothing or step.function == "subset"):
            raise not_honoured(f"{step.function}() in 'data'", _NOT_RUN)
        self._read(before)
        match step.function:
            case "subset":
                given = Arguments(step, ("subset", "select"))
                if (condition := given.take("subset")) is not None:
                    self._keep(condition, before)
                if (chosen := given.take("select")) is not None:
                    self.visible = self._selected((chosen,), before)
                given.finish()
            case "filter":
                for condition in step.arguments:
                    self._keep(condition, before)
            case "select":
                self.visible = self._selected(step.arguments, before)
            case "drop_na" | "na.omit":
                names = self._counted(self._selected(step.arguments, before) or self.visible)
                self.conditions.append(joined("&", [negation(call("is.na", Name(name))) for name in names]))
        is_chosen_later = step.function in ("subset", "filter", "drop_na", "na.omit")
        self.keeps_unused_levels = step.function != "droplevels" and (self.keeps_unused_levels or is_chosen_later)

    def _keep(self, condition: Node, frame: Node) -> None:
        expressions = Expressions(self._columns, frame)
        self.conditions.append(expressions.condition(self.with_complete_cases(condition, frame)))
        self.named |= expressions.named

    def with_complete_cases(self, condition: Node, frame: Node | None) -> Node:
        """An R condition with each `complete.cases()` written out."""
        match condition:
            case Chain(operands):
                return replace(condition, operands=tuple(self.with_complete_cases(each, frame) for each in operands))
            case Prefix(_, operand):
                return replace(condition, operand=self.with_complete_cases(operand, frame))
            case Call("which", (inner,)):
                return self.with_complete_cases(inner, frame)
            case Call("complete.cases", arguments) if arguments:
                names = self._counted(self.visible if arguments == (frame,) else self._selected(arguments, frame))
                tests: list[Node] = [Prefix("!", r_call("is.na", Name(name))) for name in names]
                return r_call("I", joined("&", tests))
        return condition

    def _selected(self, choices: tuple[Node, ...], frame: Node | None) -> list[str]:
        """The columns that `a, b`, `c("a", "b")`, `frame[, c("a", "b")]` or `-a` stands for."""
        removed = tuple(each.operand for each in choices if isinstance(each, Prefix) and each.operator == "-")
        if removed and len(removed) == len(choices):
            names = self._selected(removed, frame)
            return [name for name in self.visible if name not in names]
        expressions = Expressions(self._columns, frame)
        names = []
        for each in choices:
            match each:
                case Call("c", items):
                    names += self._selected(items, frame)
                case Call("[", (own, *rows, chosen)) if own == frame and rows in ([], [EMPTY]) and texts_of(chosen):
                    names += self._selected((chosen,), frame)
                case String(name):
                    names.append(expressions.known(name))
                case _ if (column := expressions.column_name(each)) is not None:
                    names.append(column)
                case _:
                    raise not_honoured(f"{shown(each)} as a choice of columns in 'data'", "name them one by one")
        return names

    def _known(self, names: list[str]) -> list[str]:
        return list(map(Expressions(self._columns, None).known, names))

    def _counted(self, names: list[str]) -> list[str]:
        """The columns of one more test for complete rows."""
        if not names:
            raise not_honoured("a choice of no columns in 'data'")
        self._n_tested += len(names)
        self._limits.require("max_design_width", self._n_tested, "the number of tests for complete rows", "command")
        self.named.update(names)
        return names
