"""The tables with which `did` says how far its result rests on parallel trends."""

from typing import Literal

from gstar_core.spec.report import Reliability
from gstar_core.spec.results import Figure, Record

RestrictionName = Literal["smoothness", "relative_magnitudes"]
ComparisonKind = Literal["never_treated", "not_yet_treated", "already_treated"]


class SensitivityRow(Record):
    """Rambachan and Roth's interval for the overall effect, under one bound on the failure of parallel trends."""

    restriction: RestrictionName
    bound: float
    conf_low: Figure
    conf_high: Figure
    df: Figure
    """Null for the normal law."""
    method: str
    """The variance, and its rule for the degrees of freedom."""
    reliability: Reliability


class BreakdownRow(Record):
    """Where the finding stops holding under one kind of restriction."""

    restriction: RestrictionName
    bound: Figure
    """The least bound whose interval is not wholly on the estimate's side of zero."""
    reliability: Reliability
    description: str
    """The finding in words, with the event times behind it."""


class MissedTrendRow(Record):
    """A linear difference in trends that a test of the periods before treatment finds only so often."""

    test: Literal["joint", "pointwise"]
    """The pre-trend test of `tests`, or whether any interval before treatment excludes zero."""
    power: float
    slope: float
    """Per period, in the direction of the overall estimate."""
    bias: float
    """What such a trend adds to the overall estimate."""
    bias_if_passed: float
    """The same, on average over the samples in which the test finds nothing."""
    share: Figure
    """`bias` over the overall estimate."""
    description: str | None = None
    """The first row in words."""


class ComparisonRow(Record):
    """Goodman-Bacon's two-by-two comparisons of one kind, together."""

    kind: ComparisonKind
    """What the controls are during the comparison."""
    weight: float
    estimate: Figure
    """Their weighted mean. Null if there is none."""
    n_comparisons: int


class ComparisonPair(Record):
    """One cohort's change at its adoption, less that of one group of controls."""

    cohort: str
    control: str
    """The controls' first treated period, or `never` or `always`."""
    kind: ComparisonKind
    weight: float
    estimate: float
