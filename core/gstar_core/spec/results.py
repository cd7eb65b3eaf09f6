"""What every result holds, and the rows that several analyses share."""

import math
from typing import Annotated, Any, ClassVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from gstar_core.version import __version__


def _finite_or_none(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


Figure = Annotated[float | None, BeforeValidator(_finite_or_none)]
"""A number, or null where it does not exist or is infinite."""


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class AdvisedRequest(Record):
    """A request that works on the same data, in place of the one that was sent."""

    analysis: str
    fields: dict[str, Any]
    """All of its fields, apart from the data."""


class Notice(Record):
    """A reason to read the result with care."""

    code: str
    """Stable, for programs."""
    message: str
    """The cause, and what to try instead."""
    advice: list[AdvisedRequest] = Field(default_factory=list)
    """The requests that the message says to try."""


class LabelRow(Record):
    """A column's label, or that of one of its codes."""

    column: str
    code: str | None
    """As a term spells it: "2" in `C(region)[T.2]`. Null for the label of the column itself."""
    label: str


class Result(Record):
    """Every field that is a list of records is a table."""

    main_table: ClassVar[str]
    """The table that a one-table format shows unless told otherwise."""

    analysis: str
    """The analysis that made this result."""
    n_obs: int
    """Observations used. With frequency weights, their sum."""
    n_dropped: dict[str, int]
    """Rows left out, by reason."""
    n_clusters: dict[str, int]
    """The number of clusters in each cluster column."""
    dropped_terms: list[str]
    """Terms left out as collinear with earlier ones or with the fixed effects."""
    settings: dict[str, Any]
    """The request with every default resolved."""
    warnings: list[Notice]
    notes: list[str] = Field(default_factory=list)
    """How data sent with the request were read."""
    labels: list[LabelRow] = Field(default_factory=list)
    """The labels of the columns used. Of a column with more than 20 value labels, only those of codes named here."""
    version: str = __version__


class Estimate(Record):
    estimate: Figure = None
    std_error: Figure = None
    statistic: Figure = None
    """The t statistic; for a joint test, its F form."""
    df: Figure = None
    """Degrees of freedom (the denominator's, for a joint test); null for the normal and chi-squared distributions."""
    p_value: Figure = None
    conf_low: Figure = None
    conf_high: Figure = None


class _Term(Record):
    term: str


class _Hypothesis(Record):
    hypothesis: str


class CoefficientRow(Estimate, _Term):
    """One coefficient, tested against zero."""


class HypothesisRow(Estimate, _Hypothesis):
    """One hypothesis. The estimate is a'b."""

    null_value: Figure = None
    """The value of a'b under the hypothesis."""
    wald: Figure = None
    """The Wald statistic of a joint test."""
    df_num: int | None = None
    """The number of restrictions in a joint test."""
    p_holm: Figure = None
    """Adjusted over the request's hypotheses, where there are several; so are the next two."""
    p_bonferroni: Figure = None
    p_sidak: Figure = None


class SimulatedRow(HypothesisRow):
    """One hypothesis, tested against simulated statistics."""

    replications: int
    """The draws made."""
    enumerated: bool
    """Whether they are all the possible draws, so that there is no simulation error."""
    ties: int
    """Draws whose statistic equals the observed one to a relative 1e-9."""
    invalid_draws: int = 0
    """Draws that have no statistic and are left out."""
    p_value_se: Figure = None
    """The simulation error of the p-value."""
    confidence_set: list[list[Figure]] | None = None
    """Intervals as [low, high], with null for an open end. Its outer ends are conf_low and conf_high."""
    p_romano_wolf: Figure = None
    """Adjusted by step-down over the single restrictions of several outcomes, or over a bootstrap's several."""
    q_sharpened: Figure = None
    """With several outcomes, the least false discovery rate at which this test rejects."""
    outcome: str | None = None
    """With several outcomes, the one that it is about."""


class CurvePoint(Record):
    """The p-value at one value of the null."""

    hypothesis: str
    null_value: float
    p_value: Figure


class HistogramBin(Record):
    """How many simulated statistics fall in [low, high)."""

    hypothesis: str
    low: float
    high: float
    count: int
