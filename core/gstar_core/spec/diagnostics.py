"""The requests and results of `effective-clusters` and `diagnostics`."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gstar_core.spec.fields import Many, Number, One, Text
from gstar_core.spec.requests import Request, Share
from gstar_core.spec.results import Figure, Record, Result


class TreatmentRequest(Request):
    treatment: One[Text] | None = None
    """A cluster is treated if this column is non-zero in any of its rows, unless the model's effects absorb that.
    Default: the tested term, if it is 0 or 1."""


class EffectiveClustersRequest(TreatmentRequest):
    rho: Annotated[Many[Number[Share]], Field(min_length=1, max_length=101)] = Field(default=[0.0, 1.0])
    """The assumed correlations of errors within a cluster."""


class EffectiveClustersRow(Record):
    hypothesis: str
    dimension: str
    rho: float
    n_clusters: int
    g_star: Figure
    n_treated: int | None
    n_control: int | None
    g_star_treated: Figure
    g_star_control: Figure


class EffectiveClustersResult(Result):
    main_table: ClassVar[str] = "effective_clusters"

    effective_clusters: list[EffectiveClustersRow]


class DiagnosticsRequest(TreatmentRequest):
    max_clusters: Number[Annotated[int, Field(ge=1, le=1_000_000)]] = 5000
    """The most clusters listed for each dimension and hypothesis. Summaries always use all."""


class SummaryRow(Record):
    """One hypothesis in one way of clustering."""

    dimension: str
    hypothesis: str
    estimate: Figure
    n_clusters: int
    size_min: int
    size_median: float
    size_mean: float
    size_max: int
    g_star_0: Figure
    """The effective number of clusters at rho = 0."""
    g_star_1: Figure
    n_treated: int | None
    n_control: int | None
    singular_deletions: int
    """Clusters whose deletion leaves the model singular."""
    icc_residual: Figure
    """The intraclass correlation of the residuals."""
    icc_regressor: Figure
    """That of the tested regressor, after the others are partialled out."""
    moulton_factor: Figure
    """The ratio of the true to the iid variance if errors and regressor are equicorrelated."""


class DistributionRow(Record):
    """How one measure varies over clusters."""

    dimension: str
    hypothesis: str | None
    measure: Literal["n_obs", "leverage", "partial_leverage", "estimate_without"]
    min: Figure
    q1: Figure
    median: Figure
    mean: Figure
    q3: Figure
    max: Figure
    coefficient_of_variation: Figure


class ClusterRow(Record):
    dimension: str
    cluster: str
    hypothesis: str
    n_obs: int
    leverage: Figure
    partial_leverage: Figure
    estimate_without: Figure
    """Null if the estimate does not exist without this cluster."""
    singular: bool
    treated: bool | None


class SerialCorrelation(Record):
    """Wooldridge's test. Without serial correlation, differenced residuals correlate at -0.5 with their lag."""

    correlation: Figure
    std_error: Figure
    statistic: Figure
    """F with 1 and `df` degrees of freedom."""
    df: Figure
    p_value: Figure
    n_obs: int


class DiagnosticsResult(Result):
    main_table: ClassVar[str] = "summary"

    summary: list[SummaryRow]
    distributions: list[DistributionRow]
    clusters: list[ClusterRow]
    """By falling partial leverage, after the clusters without which the estimate does not exist."""
    serial_correlation: SerialCorrelation | None = None
