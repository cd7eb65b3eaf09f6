"""The options of the tests that work from one estimate for each cluster."""

from dataclasses import dataclass
from typing import Literal

from gstar_core.fit.supplies import Supply
from gstar_core.model.support import Needs
from gstar_core.spec.randomization import ClusterEstimatesMethod

NEEDS = Needs("cluster-estimates", Supply.PLAIN_REGRESSION)


@dataclass(frozen=True, kw_only=True)
class EstimateOptions:
    """As the fields of `cluster-estimates` with the same names. Each method reads only those that it takes."""

    method: ClusterEstimatesMethod
    confidence: float
    treatment: str | None = None
    time: str | None = None
    replications: int = 9999
    seed: int = 0
    may_draw_fewer: bool = False
    """Whether `replications` is only a default, which a large design may cut."""
    df: Literal["clusters", "effective_clusters"] = "clusters"
    rho: float = 2.0
    cell_size: str | None = None
