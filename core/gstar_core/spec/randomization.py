"""The requests and results of `randomization` and `cluster-estimates`."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field

from gstar_core.spec.bootstrap import ResamplingRequest, SimulatedResult
from gstar_core.spec.fields import Choice, Many, One, Text
from gstar_core.spec.requests import IntervalRequest, SimulationRequest
from gstar_core.spec.results import Figure, HypothesisRow, Record, Result, SimulatedRow


class RandomizationRequest(ResamplingRequest):
    treatment: One[Text]
    """The column that was assigned by cluster. With `time`, each cluster's whole path is reassigned."""
    strata: One[Text] | None = None
    """The blocks within which treatment was assigned."""
    statistic: Choice[Literal["t", "coefficient"]] = "t"
    """What is compared across assignments."""
    assignments: Annotated[list[Many[int | float | str]], Field(min_length=1, max_length=1_000_000)] | None = None
    """The equally likely assignments of the design, each as the list of its treated clusters."""
    rebuild: Annotated[Many[Text], Field(max_length=4000)] | None = None
    """The formula's other columns that follow from the treatment, such as an ever-treated dummy or a ready-made
    product, and so change with each assignment. By default they are found from the data; `[]` changes none."""


class RandomizationRow(SimulatedRow):
    """`p_value` counts the actual assignment among the draws, and ties count against the null."""

    p_value_excluding_observed: Figure
    """The share of the other assignments that are at least as extreme."""


class RandomizationResult(SimulatedResult):
    tests: list[RandomizationRow]
    n_treated: int
    n_control: int


class ClusterEstimatesRequest(IntervalRequest, SimulationRequest):
    method: Choice[Literal["ibragimov_muller", "donald_lang", "sign_change"]] = "ibragimov_muller"
    """`donald_lang` is for a regressor that is constant within clusters, the others for one that varies."""
    treatment: One[Text] | None = None
    """For Ibragimov and Müller's two-sample test: compare the estimates of treated and control clusters."""
    df: Choice[Literal["clusters", "effective_clusters"]] = "clusters"
    """For `donald_lang`: G less the cluster-level coefficients, or G* - 1."""

    def pinned(self) -> Self:
        # The other methods refuse a seed, and a worker checks the pinned request again.
        return super().pinned() if self.method == "sign_change" else self


class ClusterEstimatesRow(HypothesisRow):
    n_clusters: int
    """The clusters that the test uses."""
    replications: int | None = None
    enumerated: bool | None = None
    ties: int | None = None
    p_value_se: Figure = None
    confidence_set: list[list[Figure]] | None = None


class ClusterEstimate(Record):
    hypothesis: str
    cluster: str
    n_obs: int
    estimate: Figure
    """Null where it cannot be estimated. For `donald_lang`, the cluster's intercept."""
    treated: bool | None = None


class ClusterEstimatesResult(Result):
    main_table: ClassVar[str] = "tests"

    tests: list[ClusterEstimatesRow]
    clusters: list[ClusterEstimate]
