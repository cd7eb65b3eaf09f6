"""A kernel between groups of rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.model.findings import Finding


@dataclass(frozen=True, kw_only=True)
class Dependence:
    """Says with what weight k_gh the scores of any two groups are multiplied (methods.md, V12)."""

    groups: Grouping
    products: Callable[[Floats], Floats]
    """From the groups' values (G × q) to Σ k_gh v_g v_h', q × q."""
    count: int | None
    """What stands for the number of clusters in the factor and the degrees of freedom; None for the rows."""
    source: str
    """What the information comes from, such as "20 periods with 2 lags"."""
    independent: str
    """What they are worth some number of, such as "independent stretches of time"."""
    notices: Sequence[Finding] = ()
