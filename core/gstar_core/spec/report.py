"""The request and result of `report`."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gstar_core.spec.diagnostics import ClusterRow, DistributionRow, SummaryRow, TreatmentRequest
from gstar_core.spec.fields import Many, One, Text
from gstar_core.spec.levels import LevelTestRow, RejectionRate
from gstar_core.spec.requests import IntervalRequest, SimulationRequest
from gstar_core.spec.results import CoefficientRow, CurvePoint, Estimate, Figure, HistogramBin, Record, Result


class ReportRequest(TreatmentRequest, IntervalRequest, SimulationRequest):
    levels: Annotated[Many[Text], Field(max_length=5)] = Field(default_factory=list)
    """Other columns by which one might cluster."""
    strata: One[Text] | None = None
    """The blocks within which treatment was assigned."""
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
    reliability: Literal["good", "caution", "unreliable"]
    """`unreliable` says that no method can be trusted for this design."""
    estimate: Figure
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


class ReportResult(Result):
    main_table: ClassVar[str] = "methods"

    recommendation: Recommendation
    methods: list[MethodRow]
    skipped: list[SkippedMethod]
    coefficients: list[CoefficientRow]
    """With CV1 errors."""
    summary: list[SummaryRow]
    distributions: list[DistributionRow]
    clusters: list[ClusterRow]
    level_tests: list[LevelTestRow]
    rejection_rates: list[RejectionRate]
    p_value_curve: list[CurvePoint]
    """Of the recommended method if it simulates, else of WCR-C; so is the histogram."""
    histogram: list[HistogramBin]
