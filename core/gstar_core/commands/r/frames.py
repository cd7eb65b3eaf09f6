"""Which rows an R call's `data` keeps of the frame that comes with the request."""

import re

from gstar_core.commands.r.calls import PIPE, Call, call_of, parts_of, strings_of
from gstar_core.commands.r.columns import column_of, plain
from gstar_core.commands.r.functions import with_calls_replaced
from gstar_core.commands.text import R_QUOTED, masked
from gstar_core.commands.translation import Columns, not_honoured
from gstar_core.language.syntax import written
from gstar_core.limits import Limits

_READS_A_FILE = r"read[._]\w+|readRDS|fread|import"
_KEEPS_ALL_ROWS = (
    *("as.data.frame", "as_tibble", "as.data.table", "setDT", "arrange", "group_by", "ungroup", "droplevels"),
    "zap_labels",
)
_NOT_RUN = "gstar runs no R code, so send the data that it gives, and only name them here"


class Frame:
    """Follows steps such as `subset(frame, x > 1)`, `frame[x > 1, ]` and `frame |> filter(x > 1) |> na.omit()`."""

    def __init__(self, text: str, columns: Columns, limits: Limits) -> None:
        self._limits, self._length = limits, 0
        self.conditions: list[str] = []
        self._visible = list(columns)
        """What `select()` has left, since `na.omit()` looks at those alone."""
        self._read(text)

    def _read(self, text: str) -> None:
        first, *steps = parts_of(text, PIPE)
        call = call_of(first)
        if indexed := re.fullmatch(r"(.+)\[(\0*)\]", masked(first, R_QUOTED)):
            self._read(first[: indexed.end(1)])
            self._index(first[slice(*indexed.span(2))], first)
        elif call and call.arguments and not re.fullmatch(_READS_A_FILE, call.function):
            self._step(Call(call.function, call.arguments[1:]), before=call.arguments[0][1])
        elif not (call and call.arguments) and not re.fullmatch(r"[\w.$]+", first):
            raise not_honoured(f"data = {first}", _NOT_RUN)
        for step in steps:
            call = call_of(step) or Call(step, [])
            self._step(Call(call.function, [each for each in call.arguments if each != (None, ".")]))

    def _index(self, text: str, whole: str) -> None:
        rows, *rest = parts_of(text, ",")
        is_a_condition = re.search(r"[=<>]|%in%|is\.na|is\.finite|complete\.cases", rows) and ":=" not in rows
        names = strings_of(rest[0]) if len(rest) == 1 else None
        if (rows and not is_a_condition) or (any(rest) and not names):
            raise not_honoured(f"data = {whole}", "only a condition and names of columns can stand in its brackets")
        self._keep(rows)
        self._visible = names or self._visible

    def _step(self, call: Call, before: str | None = None) -> None:
        function, texts = call.function, [text for name, text in call.arguments if name in (None, "subset")]
        is_known = function in ("filter", "select", "drop_na", *_KEEPS_ALL_ROWS) or (function, len(texts)) in (
            ("subset", 1),
            ("na.omit", 0),
        )
        if not is_known or len(texts) < len(call.arguments):
            raise not_honoured(f"{function}() in 'data'", _NOT_RUN)
        if before is not None:
            self._read(before)
        if function in ("filter", "subset"):
            for text in texts:
                self._keep(text)
        elif function == "select":
            self._visible = self._named(texts)
        elif function in ("drop_na", "na.omit"):
            self.conditions.append(self._complete(self._named(texts) or self._visible))

    def _keep(self, condition: str) -> None:
        def spelled_out(call: Call) -> str | None:
            if call.function != "complete.cases":
                return None
            texts = [plain(text) for _, text in call.arguments]
            is_a_frame = len(texts) == 1 and re.fullmatch(r"[\w.]+", texts[0]) and texts[0] not in self._visible
            if is_a_frame and "$" not in call.arguments[0][1]:
                return f"({self._complete(self._visible)})"
            return f"({self._complete(self._named(texts))})"

        self.conditions += [with_calls_replaced(condition, spelled_out)] if condition else []

    def _named(self, texts: list[str]) -> list[str]:
        if any(":" in masked(plain(text), R_QUOTED) for text in texts):
            raise not_honoured("a range of columns in 'data'", "name them one by one")
        if texts and all(text.startswith("-") for text in texts):
            removed = self._named([text[1:].strip() for text in texts])
            return [name for name in self._visible if name not in removed]
        return [name for text in texts for name in strings_of(text) or [column_of(text)]]

    def _complete(self, names: list[str]) -> str:
        condition = " & ".join(f"!is.na({written(name)})" for name in names)
        self._length += len(condition)
        self._limits.require("max_formula_length", self._length, "the length of the test for complete rows", "command")
        return condition
