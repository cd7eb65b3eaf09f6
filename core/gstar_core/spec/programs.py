"""What a pasted command's own program does that no field of a request can say."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Literal, Self

from gstar_core.spec.results import Notice

if TYPE_CHECKING:
    # The terminal reads the requests for its help, which must not wait for Arrow and NumPy.
    import pyarrow as pa

LEVEL = "\0"
"""In a spelling, the place of a factor's level."""


@dataclass(frozen=True, kw_only=True)
class FitFacts:
    """What a program's rules may turn on, beyond the names and types of the columns."""

    data: pa.Table
    """Every row that was sent."""
    sample: pa.Table
    """The rows that were fitted."""
    n_dropped: Mapping[str, int]
    n_levels: int
    """Of all the fixed effects together."""
    n_absorbed: int
    """Their rank."""
    collinear: Sequence[str]
    """The names of the coefficients that were dropped."""


@dataclass(frozen=True, kw_only=True)
class Program:
    """A program's names for coefficients, its view of the data, and its review of a fit.

    This one is gstar itself, which changes nothing. R's and Stata's are in `commands`.
    """

    interaction: ClassVar[str] = ":"
    """What joins the parts of a coefficient's name."""
    brackets: ClassVar[tuple[tuple[str, str], ...]] = ()
    """What may enclose a coefficient's name, such as Stata's `_b[` and `]`."""

    spellings: tuple[tuple[str, str], ...] = ()
    """Pairs of a variable, as gstar spells it, and a name that the program has for it, such as `LEVEL.year`."""
    is_one_series: bool = False
    """Whether lags run through all rows, so that the clusters do not stand in for a panel's units."""
    first_stage_factor: Literal["xtreg", "xtivreg2", "ivreghdfe"] | None = None
    """The `small_sample` of its first stages' F tests, where the model's own variance has no such factor."""
    has_asymptotic_rmse: bool = False
    """Whether its root mean squared error takes no degrees of freedom for the coefficients."""

    def given(self, table: pa.Table) -> Self:
        """The program as it is for these data, if its names depend on them."""
        return self

    def whole_names(self, parts: Mapping[str, str | None]) -> list[str]:
        """A coefficient's names that are not joined from its parts. Those are its variables, with their levels."""
        return []

    def time_step(self, time: str, times: pa.ChunkedArray) -> tuple[float | None, list[Notice]]:
        """The length of a period for lags, if the request gives none and the program has a rule, and any doubt."""
        return None, []

    def level_as_written(self, variable: str, level: str) -> str:
        """The program's text for a level of a factor."""
        return level

    def view(self, table: pa.Table) -> pa.Table:
        """The data as the program would have them. It may refuse them."""
        return table

    def review(self, fit: FitFacts) -> list[Notice]:
        """Warnings of where the program would print other figures. It refuses a fit of another model."""
        return []
