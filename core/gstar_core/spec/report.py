"""The request and result of `report`."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gstar_core.spec.diagnostics import ClusterRow, DistributionRow, SummaryRow, TreatmentRequest
from gstar_core.spec.fields import ColumnOrNone, Many, One, Text
from gstar_core.spec.levels import LevelTestRow, RejectionRate
from gstar_core.spec.requests import IntervalRequest, SimulationRequest
from gstar_core.spec.results import CoefficientRow, CurvePoint, Estimate, Figure, HistogramBin, Record, Result

ErrorLaw = Literal[
    "equicorrelated",
    "small_clusters_noisier",
    "treated_noisier",
    "effects_vary",
    "skewed",
    "serially_correlated",
    "first_dimension_only",
    "second_dimension_only",
    "loadings_vary",
    "persistent_shocks",
]
Reliability = Literal["good", "caution", "unreliable"]
STRESS_LEVEL = 0.05
"""That of the simulated tests, whatever the request's `confidence`."""
HIGHEST_RATE = 0.07
"""Of rejections, for a test that holds that level."""


class ReportRequest(TreatmentRequest, IntervalRequest, SimulationRequest):
    levels: Annotated[Many[Text], Field(max_length=5)] = Field(default_factory=list)
    """Other columns by which one might cluster."""
    treatment: ColumnOrNone = None
    """The column that was assigned to whole clusters. Default: the one behind the tested term, if it looks like a
    treatment. `[]` says that there is none."""
    strata: ColumnOrNone = None
    """The blocks within which treatment was assigned. Default: those for which the formula has effects. `[]` says that
    there are none."""
    assigned_by: ColumnOrNone = None
    """The column by whose groups the tested regressor was assigned, if the clusters cut them up. Default: one of
    `levels` or a factor of the formula, if the data show that. `[]` says that there is none."""
    rebuild: Annotated[Many[Text], Field(max_length=4000)] | None = None
    """As for `randomization`: the other columns that follow from the treatment. `[]` says that none does."""
    placebo: One[bool] = False
    """Also count how often each method rejects 1,000 placebos."""


class _Method(Record):
    hypothesis: str
    level: str
    method: str


class MethodRow(Estimate, _Method):
    """One hypothesis, tested by one method at one level of clustering."""

    null_value: Figure = None
    confidence_set: list[list[Figure]] | None = None
    recommended: bool = False
    df_num: int | None = None
    """The number of restrictions in a joint test."""
    replications: int | None = None
    """The draws behind a simulated p-value."""
    enumerated: bool | None = None
    """Whether they are all the possible draws."""
    p_value_se: Figure = None
    """The p-value's simulation error."""
    description: str | None = None
    """The method in a phrase."""
    strata: str | None = None
    """Those within which randomization inference reassigned the treatment."""
    note: str | None = None
    """That those strata are a guess, why its estimate is not the regression's, or why its p-value is 1."""


class StressRow(_Method):
    """How often one method rejects a true null at 5%, on outcomes simulated for this very design."""

    worst_rate: Figure
    worst_law: ErrorLaw
    std_error: Figure
    """The simulation error of the worst rate."""
    power: Figure
    """How often it finds an effect that a test which knew the errors' variance would find 80% of the time."""
    equicorrelated: Figure
    """The rate under that error model; so are the next nine."""
    small_clusters_noisier: Figure
    treated_noisier: Figure
    effects_vary: Figure
    skewed: Figure
    serially_correlated: Figure = None
    """Null without periods."""
    first_dimension_only: Figure = None
    """This and the next three are null without multiway clustering."""
    second_dimension_only: Figure = None
    loadings_vary: Figure = None
    persistent_shocks: Figure = None
    """Null unless the periods are one of the dimensions."""
    samples: int
    """For each error model."""
    recommended: bool = False


class StudyDesign(Record):
    """The design as the request gave it, or as it was read from the data."""

    tested: str
    """The hypothesis that the recommendation is for."""
    treatment: str | None
    time: str | None
    strata: str | None
    assigned_by: str | None
    """A column that is coarser than the request's clusters, by which the tested regressor was assigned."""
    n_treated: int | None
    """The clusters, at the level of assignment, whose treatment shows in the estimate."""
    n_control: int | None
    n_always_treated: int | None = None
    """Those of the controls that have the treatment throughout, so that the model's effects absorb it."""
    adoption_periods: list[str]
    """Those in which some cluster's treatment begins, if it never ends."""
    found: list[str]
    """The request's fields that were not sent, but read from the data."""
    description: str
    """All of this in words."""


class SkippedMethod(Record):
    method: str
    level: str
    reason: str


class Recommendation(Record):
    """For the first hypothesis."""

    hypothesis: str
    level: str
    method: str
    """The result to report."""
    reliability: Reliability
    """`unreliable` says that no method can be trusted for this design."""
    estimate: Figure
    """The regression's."""
    test_estimate: Figure = None
    """The one that the p-value and the interval are for, where the test has another than the regression."""
    p_value: Figure
    conf_low: Figure
    conf_high: Figure
    methods_agree: bool
    rule: str
    """The branch of the documented rules that was taken."""
    reason: str
    warning_signs: list[str]
    decision_tree: str
    """The branch of Lee and Steigerwald's (2017) decision tree."""
    paragraph: str
    """For a paper, with citations."""
    references: list[str]
    assumption: str | None = None
    """What must hold for the recommended test to be valid."""
    worst_rate: Figure = None
    """That of the recommended test in `stress_test`; null where rules decide."""
    power: Figure = None
    cautions: str | None = None
    """The warnings about the design and the methods, in a few sentences."""
    folded_warnings: list[str] = Field(default_factory=list)
    """The codes of the warnings that `cautions` stands for."""
    plotted_method: str | None = None
    """The method whose draws `p_value_curve` and `histogram` show."""


class ReportResult(Result):
    main_table: ClassVar[str] = "methods"

    recommendation: Recommendation
    methods: list[MethodRow]
    skipped: list[SkippedMethod]
    coefficients: list[CoefficientRow]
    """With CV1 errors; under a `command` or `conventions`, with those that the program prints."""
    summary: list[SummaryRow]
    distributions: list[DistributionRow]
    clusters: list[ClusterRow]
    level_tests: list[LevelTestRow]
    rejection_rates: list[RejectionRate]
    p_value_curve: list[CurvePoint]
    """Of the recommended method if it simulates, else of WCR-C; so is the histogram."""
    histogram: list[HistogramBin]
    design: StudyDesign | None = None
    stress_test: list[StressRow] = Field(default_factory=list)
