"""A regression of a do-file, with the data as they are at its line."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Bools, Ints
from gstar_core.commands.stata.estimation import Setting
from gstar_core.commands.stata.lines import read_line
from gstar_core.commands.stata.pasted import estimation_of, tests_after
from gstar_core.commands.stata.postestimation import Tests
from gstar_core.commands.stata.scripts.memory import Memory, UnknownError
from gstar_core.commands.stata.scripts.prefixes import Command
from gstar_core.commands.stata.scripts.steps import Step
from gstar_core.commands.stata.scripts.values import Session
from gstar_core.commands.translation import Beside, not_honoured

_CHOSEN = "__chosen"
_MOST_GROUPS = 100


@dataclass(frozen=True, kw_only=True)
class Regression:
    """An estimation command with its macros expanded, and the tests that follow it."""

    line: int
    statement: str
    is_quiet: bool
    """Whether a log would lack its table."""
    memory: Memory
    columns: frozenset[str]
    chosen: Bools | None
    """The rows that meet its `if` and `in`, if it has either."""
    group: str | None = None
    """Under `by`, the values that its rows share."""
    reader_of_tests: Tests
    tests: list[tuple[int, str]] = field(default_factory=list)
    """The line and the hypothesis of each."""

    @property
    def command(self) -> str:
        """As it would be pasted, for `table()`."""
        return self.statement if self.chosen is None else f"ereturn repost, esample({_CHOSEN})\n{self.statement}"

    @property
    def drops_the_predicted(self) -> bool:
        """Whether Stata's command leaves out the rows whose outcome a dummy predicts perfectly."""
        return Command.of(self.statement).is_one_of("logi:t", "logistic", "prob:it")

    def table(self, others: Collection[str] = ()) -> pa.Table:
        """The columns that it needs, and any `others` that are known. Its panel and base levels are in their traits."""
        columns = self.memory.columns
        known = (name for name in others if name in columns and not isinstance(columns[name].values, UnknownError))
        table = self.memory.table({*self.columns, *known})
        return table if self.chosen is None else table.append_column(_CHOSEN, pa.array(self.chosen.astype(np.int8)))

    def without_rows(self, are_left_out: Bools) -> "Regression":
        return replace(self, chosen=~are_left_out & (True if self.chosen is None else self.chosen))

    def by_group(self, groups: Ints, keys: Sequence[str]) -> list["Regression"]:
        """One for each group that has any of its rows."""
        numbers, firsts = np.unique(groups, return_index=True)
        if len(numbers) > _MOST_GROUPS:
            raise not_honoured(f"'by' with over {_MOST_GROUPS} groups")
        labels = [
            ", ".join(f"{key} = {'.' if value is None else value}" for key, value in row.items())
            for row in self.memory.table(keys).take(firsts).to_pylist()
        ]
        parts = (replace(self.without_rows(groups != n), group=label) for n, label in zip(numbers, labels, strict=True))
        return [part for part in parts if np.any(part.chosen)]

    def rows_sent(self, rows: Ints) -> Ints:
        """Where some rows of its table stood in the data that were sent."""
        return self.memory.rows[rows]


def read_regression(statement: str, session: Session, groups: Ints | None, *, is_quiet: bool) -> Regression:
    """Raises `UnknownError` if it depends on a line that could not be followed."""
    memory, line = session.memory, read_line(statement)
    variables = memory.variables()
    chosen = Step(line, session, groups).chosen() if line.qualifiers.keys() & {"if", "in"} else None
    # The rows are chosen here, where subscripts, lags and e(sample) are known, so the command's own `if` is not read.
    command = estimation_of(statement, variables, Setting(has_its_rows=True), session.limits, Beside())
    columns = frozenset(command.finish().named)
    for name in sorted(columns):
        memory.stored(name)
    return Regression(
        line=session.line,
        statement=statement,
        is_quiet=is_quiet,
        memory=memory.copy(),
        columns=columns,
        chosen=chosen,
        reader_of_tests=tests_after(command),
    )
