"""The requests and results of `clustering-level` and `placebo`."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gstar_core.spec.fields import Choice, Many, MethodName, Number, Text
from gstar_core.spec.requests import IntervalRequest, Share, SimulationRequest
from gstar_core.spec.results import Figure, Record, Result

PlaceboMethod = Literal["HC1", "CV1", "CV2", "CV3", "WCR-C", "WCR-S"]
Level = Many[Text]
"""A column, or `[]` for no clustering."""


class ClusteringLevelRequest(IntervalRequest, SimulationRequest):
    finer: Annotated[Many[Level], Field(max_length=6)]
    """The levels below `cluster`, from finest to coarsest. `[]` alone, or first in the list, is no clustering."""
    method: Choice[Literal["score_variance", "ibragimov_muller"]] = "score_variance"
    """Compare the scores' variance at two levels, or the spread of estimates by coarse cluster."""


class LevelTestRow(Record):
    """A test of the finer level against the coarser."""

    hypothesis: str
    finer: str
    coarser: str
    n_finer: int
    n_coarser: int
    statistic: Figure
    """Standard normal for one coefficient, chi-squared for several; for Ibragimov and Müller, the estimates'
    variance."""
    df_num: int | None
    p_value: Figure
    """From the simulated statistics."""
    p_value_asymptotic: Figure
    replications: int
    enumerated: bool
    ties: int
    p_value_se: Figure


class ChosenLevel(Record):
    """The finest level that is not rejected against the next."""

    hypothesis: str
    level: str


class ClusteringLevelResult(Result):
    main_table: ClassVar[str] = "tests"

    tests: list[LevelTestRow]
    chosen: list[ChosenLevel]


class PlaceboRequest(IntervalRequest, SimulationRequest):
    design: Choice[Literal["cluster", "did", "ar1"]] = "cluster"
    """The noise regressor: a treatment of whole clusters, laws that start in random periods, or an AR(1) series in
    each cluster. The last two need `time`."""
    methods: Annotated[Many[MethodName[PlaceboMethod]], Field(min_length=1, max_length=6)] = Field(
        default=["HC1", "CV1", "CV2", "CV3", "WCR-C", "WCR-S"]
    )
    """The tests whose rejections are counted."""
    levels: Annotated[Many[Text], Field(max_length=6)] = Field(default_factory=list)
    """The columns by which the tests cluster. Default: `cluster`, by which the placebo is assigned."""
    n_treated: Number[Annotated[int, Field(ge=1, le=2**31)]] | None = None
    """Treated clusters in each placebo. Default: half."""
    rho: Number[Annotated[float, Field(ge=0, lt=1)]] = 0.5
    """The autocorrelation of `ar1`."""
    delta: Number[Share] = 0.9
    """The weight of `ar1`'s cluster series; the rest is independent noise in each row."""
    bootstrap_replications: Number[Annotated[int, Field(ge=19, le=99_999)]] = 999
    """Bootstrap draws for each placebo."""


class RejectionRate(Record):
    method: str
    level: str
    n_clusters: int
    rejection_rate: Figure
    std_error: Figure
    """The simulation error of the rate."""
    replications: int
    """The placebos for which the test exists."""


class PlaceboResult(Result):
    main_table: ClassVar[str] = "rejection_rates"

    rejection_rates: list[RejectionRate]
