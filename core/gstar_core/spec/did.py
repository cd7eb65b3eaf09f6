"""The request and result of `did`."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gstar_core.spec.bootstrap import Distribution
from gstar_core.spec.fields import Choice, Many, MethodName, Number, One, Text
from gstar_core.spec.report import Reliability
from gstar_core.spec.requests import FROM_A_COMMAND, DfRule, IntervalRequest, Share, SimulationRequest, SmallSample
from gstar_core.spec.results import Estimate, Figure, Record, Result
from gstar_core.spec.trends import BreakdownRow, ComparisonPair, ComparisonRow, MissedTrendRow, SensitivityRow

Bounds = Annotated[Many[Number[Annotated[float, Field(ge=0, le=1e15)]]], Field(max_length=50)]
DidMethod = Literal["imputation", "callaway_santanna", "etwfe", "sun_abraham", "twfe"]
Adjustment = Literal["doubly_robust", "weighting", "regression"]
EventTime = Annotated[int, Field(ge=-(10**9), le=10**9)]
LinearVariant = Literal["WCR-C", "WCR-S", "WCR-V", "WCR-B", "WCU-C", "WCU-S", "WCU-V", "WCU-B"]
OF_THE_TESTS = ("vcov", "df", "rho", "small_sample", "variant")
"""The fields that take the place of gstar's own choice of a test."""


class DidRequest(IntervalRequest, SimulationRequest):
    """`formula` is `y ~ 1` or `y ~ controls`. The effects of `unit` and `time` are added to it."""

    time: One[Text] = FROM_A_COMMAND
    """The period: whole numbers, dates, or periods written as 201912, 2019Q4 or Oct 2019."""
    treatment: One[Text] | None = None
    """A column that is 1 from a unit's first treated period on, and else 0. Send this or `cohort`."""
    cohort: One[Text] | None = None
    """A column with each unit's first treated period. A unit is never treated if that is missing, is after the last
    period, or is 0 where the periods begin later."""
    method: Choice[DidMethod] = "imputation"
    """`imputation` predicts each treated row from all untreated ones. `callaway_santanna` compares each cohort's
    change with that of similar controls. `etwfe` and `sun_abraham` are regressions with a dummy for each cohort and
    period. `twfe` is the usual regression on a treatment dummy, which misleads if effects vary."""
    adjustment: Choice[Adjustment] = "doubly_robust"
    """How `callaway_santanna` allows for the controls: by a propensity score (`weighting`), by a `regression` of the
    outcome, or by both."""
    comparison: Choice[Literal["never", "not_yet"]] | None = None
    """The units that `callaway_santanna` compares a cohort with: the `never` treated, which is the default, or also
    those that are `not_yet` treated. The other methods have no choice."""
    anticipation: Number[Annotated[int, Field(ge=0, le=1000)]] = 0
    """The number of periods before treatment that may already be affected. They serve as no comparison, and get
    effects of their own, which the overall effect leaves out."""
    window: Annotated[Many[Number[EventTime]], Field(max_length=2)] = Field(default_factory=list)
    """The first and last event times to show and average. Rows outside it still get effects of their own."""
    vcov: MethodName[Literal["CV1", "CV2", "CV3"]] | None = None
    """The variance. Without this, `df` and `variant`, gstar chooses the tests as a report does."""
    df: Choice[DfRule] | None = None
    """The degrees of freedom, as in `regression`."""
    rho: Number[Share] | None = None
    """The correlation at which `df: effective_clusters` takes G* - 1."""
    small_sample: Choice[SmallSample] = "xtreg"
    """CV1's factor, as in `regression`."""
    variant: MethodName[LinearVariant] | None = None
    """A wild cluster bootstrap for every test and interval, in place of `vcov`."""
    distribution: Choice[Literal["auto", Distribution]] = "auto"
    """The distribution of the bootstrap's weights, also for the bands."""
    pre_periods: Number[Annotated[int, Field(ge=1, le=1000)]] | None = None
    """Test this many of the last event times before treatment, each by itself. By default all are tested, in as many
    groups as the clusters can bear."""

    smoothness: Bounds = Field(default_factory=list)
    """Bounds M for Rambachan and Roth's intervals: by how much the slope of the difference in trends may change from
    one period to the next, in the outcome's units. 0 allows any linear trend."""
    relative_magnitudes: Bounds = Field(default_factory=list)
    """Their other bounds: how many times its largest step before treatment the difference in trends may move in a
    period after it. Such as 0.5, 1 and 2."""

    @property
    def chooses_its_tests(self) -> bool:
        return self.vcov is None and self.df is None and self.variant is None


class _Tested(Estimate):
    method: str
    """The test and interval. CV2 with `bell_mccaffrey` is called CV2 here, as in a report."""
    confidence_set: list[list[Figure]] | None = None
    """Of a bootstrap: intervals as [low, high], with null for an open end."""
    replications: int | None = None
    n_treated: int
    """The clusters whose rows are averaged."""
    g_star: Figure = None
    """The effective number of clusters, at rho = 0."""


class _Hypothesis(Record):
    hypothesis: str


class _EventTime(Record):
    event_time: int
    """Since the first treated period, in the units of a numeric `time`, and else in periods."""


class _Cohort(Record):
    cohort: str
    """The first treated period."""


class DidTestRow(_Tested, _Hypothesis):
    df_num: int | None = None
    """The number of restrictions in a joint test."""
    p_value_se: Figure = None
    """The simulation error of the p-value."""
    reliability: Reliability | None = None
    """As in a report, where gstar chose the test; so are the next three."""
    worst_rate: Figure = None
    """How often the test rejects a true null at 5% on this design, under the worst of the simulated error models."""
    power: Figure = None
    reason: str | None = None


class EventTimeRow(_Tested, _EventTime):
    band_low: Figure = None
    """The bands cover all event times' effects at once, with the request's `confidence`."""
    band_high: Figure = None
    n_obs: int


class CohortRow(_Tested, _Cohort):
    """The average effect over a cohort's treated rows."""

    n_units: int
    n_obs: int
    share: Figure
    """Of all treated rows, or of their weight."""


class CellRow(_Cohort):
    """One cohort's effect in one period."""

    period: str
    event_time: int
    estimate: Figure
    n_treated: int
    n_obs: int


class DidDesign(Record):
    n_treated_units: int
    n_control_units: int
    """Those that are not treated in any period of the sample."""
    reference: int | None
    """The event time against which the earlier ones are measured, if it is the same for all cohorts."""
    pre_trend_groups: list[str]
    """The event times whose averages the pre-trend test sets to zero."""
    equals_callaway_santanna: bool
    """Whether the estimates are also those of Callaway and Sant'Anna."""
    description: str
    """The design and the estimator in words."""


class DidResult(Result):
    main_table: ClassVar[str] = "tests"

    design: DidDesign
    tests: list[DidTestRow]
    """The overall effect, and then the pre-trend test."""
    event_times: list[EventTimeRow]
    cohorts: list[CohortRow]
    cells: list[CellRow]
    """Empty for `twfe`."""
    missed_trends: list[MissedTrendRow] = Field(default_factory=list)
    sensitivity: list[SensitivityRow] = Field(default_factory=list)
    """A row for each of `smoothness`, and then for each of `relative_magnitudes`."""
    breakdown: list[BreakdownRow] = Field(default_factory=list)
    comparisons: list[ComparisonRow] = Field(default_factory=list)
    """For `twfe`, as is the next."""
    comparison_pairs: list[ComparisonPair] = Field(default_factory=list)
