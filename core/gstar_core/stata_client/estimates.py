"""What Stata holds in e() after an estimation command."""

import re
from dataclasses import dataclass, field
from typing import Any

_BY_ITS_LABEL = re.compile(r'" ?: ?\w+')
_IS_LEFT_OUT = re.compile(r"([0-9]+b?|c)?o[A-Z0-9]*|[0-9]+b(?!n)[A-Z0-9]*")
"""The operators of a part that is a base level, or omitted."""


def parts_of(name: str) -> list[tuple[str, str]]:
    """The operators and the variable of each part of a name, such as `1b.race#c.age`."""
    return [part.rpartition(".")[::2] for part in name.split("#")]


@dataclass(kw_only=True)
class Estimates:
    """What Stata holds in e() after one command."""

    command: str
    panel: str = ""
    """A `tsset` line with its semicolon, where a period is not one unit of time."""
    sample: str = ""
    n_obs: float = 0
    coefficients: list[tuple[str, float]] = field(default_factory=list)
    """Each name is as in e(b), after its equation and a colon."""

    @property
    def on_its_sample(self) -> str:
        """The command, in which e(sample) stands in for `if` and `in`."""
        # Only a condition can hold a value by its label, whose colon would pass for that of a prefix.
        command = _BY_ITS_LABEL.sub('"', self.command)
        return f"{self.panel}ereturn repost, esample({self.sample}); {command}"

    @property
    def estimated(self) -> list[tuple[str, float]]:
        """The main equation's coefficients, less the base levels and omitted terms, which Stata holds as zeros."""
        kept = []
        main = self.coefficients[0][0].partition(":")[0] if self.coefficients else ""
        for full_name, value in self.coefficients:
            equation, _, name = full_name.partition(":")
            is_left_out = value == 0 and any(_IS_LEFT_OUT.fullmatch(operators) for operators, _ in parts_of(name))
            if equation == main and not is_left_out:
                kept.append((name, value))
        return kept

    @property
    def for_an_audit(self) -> dict[str, Any]:
        """The fields of a `ProgramFit`. With absorbed effects only Stata has a constant, so that is left out."""
        slopes = [(name, value) for name, value in self.estimated if name != "_cons"]
        return {"n_obs": self.n_obs, "terms": [name for name, _ in slopes], "estimates": [value for _, value in slopes]}
