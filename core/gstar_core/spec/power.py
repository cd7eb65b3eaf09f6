"""The request and result of `power`."""

from typing import Annotated, ClassVar

from pydantic import Field

from gstar_core.spec.fields import ColumnOrNone, Many, Number, One, Text
from gstar_core.spec.report import Reliability
from gstar_core.spec.requests import IntervalRequest, Share, SimulationRequest
from gstar_core.spec.results import Figure, Record, Result

MOST_DESIGNS = 24
MOST_CLUSTERS = 20_000
FEWEST_CLUSTERS = 4
_Count = Number[Annotated[int, Field(ge=FEWEST_CLUSTERS, le=MOST_CLUSTERS)]]
_Size = Number[Annotated[float, Field(ge=1, le=1e7)]]
_Explained = Number[Annotated[float, Field(ge=0, lt=1)]]


class PowerRequest(IntervalRequest, SimulationRequest):
    """A trial that will assign a treatment to whole clusters. Describe the clusters by a few numbers, or send pilot
    data with a `formula` and a `cluster`. Each combination of the values in the lists is one design."""

    needs_a_model: ClassVar[bool] = False
    needs_data: ClassVar[bool] = False

    clusters: Many[_Count] = Field(default_factory=list)
    """The number of clusters, treated and control together. With pilot data the default is theirs."""
    treated: Many[Number[Annotated[float, Field(gt=0, lt=MOST_CLUSTERS)]]] = Field(default_factory=list)
    """The share of the clusters that are treated, or from 2 on their number. Default: half, or as in `treatment`."""
    cluster_size: Many[_Size] = Field(default_factory=list)
    """The mean number of observations in a cluster."""
    size_variation: Number[Annotated[float, Field(ge=0, le=5)]] = 0
    """The standard deviation of the clusters' sizes over their mean. The sizes then follow a lognormal distribution."""
    cluster_sizes: Annotated[Many[_Size], Field(max_length=MOST_CLUSTERS)] = Field(default_factory=list)
    """The size of every cluster, in place of `clusters`, `cluster_size` and `size_variation`."""
    icc: Many[Number[Share]] = Field(default_factory=list)
    """The intraclass correlation: the share of the outcome's variance that lies between clusters."""
    r_squared_between: _Explained = 0
    """The share of the variance between clusters that the controls and strata explain."""
    r_squared_within: _Explained = 0
    """The share of the variance within clusters that the controls explain."""
    cluster_controls: Number[Annotated[int, Field(ge=0, le=50)]] = 0
    """The number of controls that are constant within clusters."""
    stratum_size: Number[Annotated[int, Field(ge=2, le=MOST_CLUSTERS)]] | None = None
    """Assign the treatment within strata of so many clusters, each with a fixed effect. 2 makes pairs."""
    strata: ColumnOrNone = None
    """In pilot data, the column of the strata within which the treatment will be assigned."""
    treatment: One[Text] | None = None
    """In pilot data, the pilot's own treatment, which the formula must hold lest its effect count as noise."""
    take_up: Number[Annotated[float, Field(gt=0, le=1)]] = 1
    """How much assignment raises the share who get the treatment. Effects are then on those whom it moves."""
    effect: Number[Annotated[float, Field(ge=-100, le=100)]] | None = None
    """The effect at which to give the power, in standard deviations of the outcome. Default: each design's `mde`."""
    power: Number[Annotated[float, Field(ge=0.5, lt=1)]] = 0.8
    """The power that defines the smallest detectable effect."""
    confidence: Number[Annotated[float, Field(ge=0.5, le=0.99)]] = 0.95
    """One less the level of the two-sided test."""
    replications: Number[Annotated[int, Field(ge=1, le=2**53)]] = 4000
    """The number of trials to simulate for each design."""


class _OfADesign(Record):
    design: int
    """Its number, from 1."""


class DesignRow(_OfADesign):
    """One design. Effects are in standard deviations of the outcome."""

    n_clusters: int
    n_treated: int
    cluster_size: float
    size_variation: float
    icc: float
    r_squared_between: float
    r_squared_within: float
    std_error: float
    """The true standard error of the estimate, over the assignments."""
    df: float
    """CV2's degrees of freedom, by Bell and McCaffrey's rule."""
    mde: float
    """The minimum detectable effect: the one that CV2's test finds with the request's `power`."""
    mde_in_units: Figure = None
    """The same in the units of the pilot's outcome."""
    effect: float
    power: float
    """That of CV2's test, at `effect`."""
    method: str
    """The test that a report chose most often in the simulated trials."""
    reliability: Reliability
    """The label that it gave most often."""
    simulated_power: Figure = None
    """The share of those trials in which the report's test found `effect`."""
    simulated_power_se: Figure = None
    """Its simulation error."""
    simulated_mde: Figure = None
    """The effect that it found with the request's `power`. Null if that is over three times `mde`."""
    simulated_level: Figure = None
    """The share in which it rejected when there was no effect."""


class PowerPoint(_OfADesign):
    """One point of a design's power curve."""

    effect: float
    power: float
    simulated_power: Figure = None


class PowerResult(Result):
    """`n_obs`, `n_dropped` and `n_clusters` are those of the pilot data, and without any are zero or empty."""

    main_table: ClassVar[str] = "designs"

    designs: list[DesignRow]
    power_curve: list[PowerPoint]
