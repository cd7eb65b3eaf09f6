"""The requests and results of `randomization` and `cluster-estimates`."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field

from gstar_core.spec.bootstrap import FamilyRequest, FamilyResult
from gstar_core.spec.fields import Choice, ColumnOrNone, Many, Number, One, Text
from gstar_core.spec.requests import IntervalRequest, SimulationRequest
from gstar_core.spec.results import Figure, HypothesisRow, Record, Result, SimulatedRow


class RandomizationRequest(FamilyRequest):
    treatment: One[Text]
    """The column that was assigned by cluster. With `time`, each cluster's whole path is reassigned."""
    strata: ColumnOrNone = None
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


class RandomizationResult(FamilyResult):
    tests: list[RandomizationRow]
    index: list[RandomizationRow] = Field(default_factory=list)
    """The tests of Anderson's index, which are not adjusted."""
    n_treated: int
    n_control: int


ClusterEstimatesMethod = Literal[
    "ibragimov_muller",
    "donald_lang",
    "sign_change",
    "conley_taber",
    "ferman_pinto",
    "rearrangement",
    "adjusted_permutation",
]


class ClusterEstimatesRequest(IntervalRequest, SimulationRequest):
    method: Choice[ClusterEstimatesMethod] = "ibragimov_muller"
    """`ibragimov_muller` and `sign_change` are for a regressor that varies within clusters, and `donald_lang` for one
    that does not. The other four are for few treated clusters: they need `treatment`, and in a panel `time`."""
    treatment: ColumnOrNone = None
    """The column that sets treated clusters apart from controls. It makes `ibragimov_muller` a two-sample test."""
    df: Choice[Literal["clusters", "effective_clusters"]] = "clusters"
    """For `donald_lang`: G less the cluster-level coefficients, or G* - 1."""
    rho: Number[Annotated[float, Field(gt=0, le=1000)]] = 2.0
    """For `rearrangement`: how many times a control's standard deviation that of the treated cluster's estimate may
    be."""
    cell_size: One[Text] | None = None
    """For `ferman_pinto` on rows that are means: the column of how many observations each is the mean of. It does not
    weight the regression."""

    @property
    def draws(self) -> bool:
        """Whether the method takes `replications` and `seed`."""
        return self.method in ("sign_change", "conley_taber", "ferman_pinto", "adjusted_permutation")

    def pinned(self) -> Self:
        # The other methods refuse a seed, and a worker checks the pinned request again.
        return super().pinned() if self.draws else self


class ClusterEstimatesRow(HypothesisRow):
    n_clusters: int
    """The clusters that the test uses."""
    replications: int | None = None
    enumerated: bool | None = None
    ties: int | None = None
    p_value_se: Figure = None
    confidence_set: list[list[Figure]] | None = None
    n_treated: int | None = None
    n_control: int | None = None
    rejected: bool | None = None
    """The decision at the level 1 - `confidence`. Hagemann's two tests reject also where the p-value equals it."""
    p_value_rank: Figure = None
    """For `conley_taber` and `ferman_pinto` with one treated cluster: from its rank among all, itself included."""
    variance_constant: Figure = None
    """For `ferman_pinto`: A in the variance A + B h of a cluster's estimate, where h falls with the cells' sizes."""
    variance_slope: Figure = None
    """For `ferman_pinto`: B."""
    w: Figure = None
    """For `rearrangement`: the weight. Null if none holds the level."""
    largest_rho: Figure = None
    """For `rearrangement`: the largest `rho` at which the test rejects. Null if it rejects at none."""
    p_value_unadjusted: Figure = None
    """For `adjusted_permutation`: twice the share of relabellings in the nearer tail."""
    adjusted_level: Figure = None
    """For `adjusted_permutation`: the largest share in one tail that rejects."""
    assumption: str | None = None
    """What a test for few treated clusters takes for granted."""
    note: str | None = None
    """Why its estimate is not the regression's, or why its p-value is 1."""


class ClusterEstimate(Record):
    hypothesis: str
    cluster: str
    n_obs: int
    estimate: Figure
    """Null where it cannot be estimated. For `donald_lang`, the cluster's intercept."""
    treated: bool | None = None
    std_error: Figure = None
    """For `ferman_pinto`: the root of the variance that is fitted under the null."""


class ClusterEstimatesResult(Result):
    main_table: ClassVar[str] = "tests"

    tests: list[ClusterEstimatesRow]
    clusters: list[ClusterEstimate]
