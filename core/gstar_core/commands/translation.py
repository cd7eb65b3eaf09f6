"""What a command asks for, in gstar's terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from gstar_core.errors import InputError
from gstar_core.language.program_names import variable_text
from gstar_core.language.syntax import EMPTY, Chain, Name, Node, Number
from gstar_core.language.writing import in_identity, joined, source_of
from gstar_core.spec.fields import Source
from gstar_core.spec.programs import Program
from gstar_core.spec.requests import Conventions
from gstar_core.spec.results import Notice

Columns = Mapping[str, pa.Field]
"""The data's, in their order, each with its type and its labels."""


def unreadable(detail: str) -> InputError:
    return InputError("invalid_command", detail, "command")


def not_honoured(what: str, why: str = "") -> InputError:
    return InputError("unsupported_command", f"{what[:120]} cannot be honoured{f': {why}' if why else ''}", "command")


def different_errors(why: str) -> Notice:
    message = f"the standard errors differ from your program's, because {why}"
    return Notice(code="differs_from_program", message=message)


@dataclass(frozen=True)
class Beside:
    """Fields that were sent beside the command, and stand in for what it leaves open."""

    cluster: Sequence[str] | None = None
    unit: str | None = None
    time: str | None = None


@dataclass(kw_only=True)
class Translation:
    """A command's model as trees of gstar's language, and its options as fields of a request."""

    outcome: Node = EMPTY
    regressors: list[Node] = field(default_factory=list)
    effects: list[Node] = field(default_factory=list)
    endogenous: list[Node] = field(default_factory=list)
    instruments: list[Node] = field(default_factory=list)
    conditions: list[Node] = field(default_factory=list)
    """Those that a row must meet. `restrict` adds one."""
    hypotheses: list[str] = field(default_factory=list)
    """From the lines that follow the fit, such as Stata's `lincom`."""
    program: Program = field(default_factory=Program)
    has_constant: bool = True
    has_scale: bool = False
    """Whether R's classical variance of this likelihood depends on a dispersion or on the weights' scale."""
    is_own: bool = False
    """Whether it is gstar's own command, with no other program's estimator or variance to follow."""
    conventions: Conventions | None = None
    stated: dict[str, Any] = field(default_factory=dict)
    """Fields that the command spells out. To send another value is a conflict."""
    implied: dict[str, Any] = field(default_factory=dict)
    """Its program's defaults, where those differ from its `conventions`. A field that is sent replaces one."""
    staggered: dict[str, str] = field(default_factory=dict)
    """From fixest's `sunab()`: the fields of `did`."""
    named: set[str] = field(default_factory=set)
    """Columns that it names, though the model may not use them."""
    notices: list[Notice] = field(default_factory=list)

    @property
    def formula(self) -> Source:
        """The model as a formula of gstar's, which carries its tree."""
        if self.endogenous and not self.instruments:
            raise unreadable("the command has endogenous variables, but no instrument for them")
        right = joined("+", self.regressors or [Number(1)])
        if not self.has_constant:
            terms = self.regressors or [Number(1)]
            right = Chain((*terms, Number(1)), ("+",) * (len(terms) - 1) + ("-",))
        parts = [right, *(joined("+", terms) for terms in (self.effects, self.endogenous) if terms)]
        instruments = [joined("+", self.instruments)] if self.endogenous else []
        return source_of(joined("~", [self.outcome, joined("|", parts), *instruments]), "formula")

    def state(self, **fields: Any) -> None:
        for name, value in fields.items():
            if self.stated.setdefault(name, value) != value:
                raise unreadable(f"the command sets '{name}' twice, to {self.stated[name]} and to {value}")

    def restrict(self, condition: Node) -> None:
        """Keeps only the rows that meet this condition too."""
        if condition not in self.conditions:
            self.conditions.append(condition)
            self.stated["subset"] = source_of(joined("&", self.conditions), "subset")

    def weigh_by(self, weights: Node) -> None:
        """Takes a column, or an expression, for the weights."""
        self.state(weights=weights.name if isinstance(weights, Name) else source_of(in_identity(weights), "weights"))

    def spell(self, variable: Node, *spellings: str) -> None:
        """Notes the program's names for a variable of the formula. In a factor's, `LEVEL` stands for the level."""
        text = variable_text(variable)
        more = tuple((text, each) for each in spellings if (text, each) not in self.program.spellings)
        self.program = replace(self.program, spellings=self.program.spellings + more)

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code=code, message=message))

    def differs(self, why: str) -> None:
        self.notices.append(different_errors(why))

    def clusters(self, beside: Beside) -> Sequence[str] | None:
        """None where neither the command nor the request asks for robust errors."""
        found: Sequence[str] | None = self.stated.get("cluster", beside.cluster)
        return found
