"""What a command asks for, in gstar's terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from gstar_core.errors import InputError
from gstar_core.spec.requests import Conventions
from gstar_core.spec.results import Notice

Columns = Mapping[str, pa.DataType]
"""The data's, in their order."""


def unreadable(detail: str) -> InputError:
    return InputError("invalid_command", detail, "command")


def not_honoured(what: str, why: str = "") -> InputError:
    return InputError("unsupported_command", f"{what[:120]} cannot be honoured{f': {why}' if why else ''}", "command")


@dataclass(frozen=True)
class Beside:
    """Fields that were sent beside the command, and stand in for what it leaves open."""

    cluster: Sequence[str] | None = None
    unit: str | None = None
    time: str | None = None


@dataclass(kw_only=True)
class Translation:
    outcome: str = ""
    regressors: list[str] = field(default_factory=list)
    effects: list[str] = field(default_factory=list)
    endogenous: list[str] = field(default_factory=list)
    instruments: list[str] = field(default_factory=list)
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
    def formula(self) -> str:
        right = " + ".join(self.regressors).replace("+ - ", "- ") or "1"
        parts = [f"{self.outcome} ~ {right}{'' if self.has_constant else ' - 1'}", " + ".join(self.effects)]
        if self.endogenous:
            parts.append(f"{' + '.join(self.endogenous)} ~ {' + '.join(self.instruments)}")
        return " | ".join(filter(None, parts))

    def state(self, **fields: Any) -> None:
        for name, value in fields.items():
            if self.stated.setdefault(name, value) != value:
                raise unreadable(f"the command sets '{name}' twice, to {self.stated[name]} and to {value}")

    def restrict(self, condition: str) -> None:
        earlier = self.stated.get("subset")
        self.stated["subset"] = condition if earlier is None else f"({earlier}) & ({condition})"

    def warn(self, code: str, message: str) -> None:
        self.notices.append(Notice(code=code, message=message))

    def differs(self, why: str) -> None:
        self.warn("differs_from_program", f"the standard errors differ a little from your program's, because {why}")

    def clusters(self, beside: Beside) -> Sequence[str] | None:
        """None where neither the command nor the request asks for robust errors."""
        found: Sequence[str] | None = self.stated.get("cluster", beside.cluster)
        return found
