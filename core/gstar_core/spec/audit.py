"""The request and result of `audit`."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gstar_core.spec.fields import Many, One, Text
from gstar_core.spec.parsing import text_or_object
from gstar_core.spec.report import Reliability, ReportRequest
from gstar_core.spec.requests import IntervalRequest, SimulationRequest
from gstar_core.spec.results import Figure, Record, Result


class AuditModel(ReportRequest):
    """One regression. What it leaves out is as in the request."""

    needs_a_model: ClassVar[bool] = False

    name: One[Annotated[str, Field(min_length=1, max_length=200)]] | None = None
    """What to call it."""


class AuditRequest(IntervalRequest, SimulationRequest):
    needs_a_model: ClassVar[bool] = False

    script: One[Annotated[str, Field(min_length=1, max_length=1_000_000)]] | None = None
    """The text of a Stata do-file. The data are those of its first `use`. It is read, and never executed."""
    models: Annotated[Many[Annotated[Text | AuditModel, text_or_object(AuditModel)]], Field(max_length=1000)] = Field(
        default_factory=list
    )
    """In place of a script: formulas, Stata or R commands, or objects with a `name` and a report's fields."""
    log: One[Annotated[str, Field(min_length=1, max_length=20_000_000)]] | None = None
    """The text of Stata's log, against which each regression is checked."""
    keep: Annotated[Many[Text], Field(max_length=200)] = Field(default_factory=list)
    """The terms to test; `*` stands for any characters. Default: the one that each regression's report would test."""


class AuditRow(Record):
    """One term or hypothesis of one regression: its printed result, and the one to trust."""

    model: int
    """The regression, from 1, in the order in which they ran."""
    line: int | None = None
    """Where the regression or the test stands in the script."""
    name: str | None = None
    outcome: str
    term: str
    n_obs: int
    estimate: Figure = None
    printed_std_error: Figure = None
    printed_p_value: Figure = None
    method: str | None = None
    p_value: Figure = None
    conf_low: Figure = None
    conf_high: Figure = None
    g_star: Figure = None
    reliability: Reliability | None = None
    survives: bool | None = None
    """For a printed result that is significant: whether a test that can be trusted finds it so too."""
    log: Literal["agrees", "differs", "not found"] | None = None
    reason: str
    """Why this method, or why none could be chosen."""


class AuditedModel(Record):
    model: int
    line: int | None = None
    command: str
    """Or its formula. Macros are expanded."""
    clusters: str
    n_clusters: int | None = None


class NotRunRow(Record):
    line: int | None = None
    depends_on_line: int | None = None
    """The line that gstar could not follow, and that may have changed what this one uses."""
    command: str
    reason: str


class AuditResult(Result):
    """`n_obs` is the number of rows that were sent."""

    main_table: ClassVar[str] = "tests"

    headline: str
    """How many significant results do not survive."""
    tests: list[AuditRow]
    not_run: list[NotRunRow]
    regressions: list[AuditedModel]
