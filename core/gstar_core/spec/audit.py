"""The request and result of `audit`."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from gstar_core.spec.fields import Many, One, Text
from gstar_core.spec.parsing import text_or_object
from gstar_core.spec.report import Reliability, ReportRequest
from gstar_core.spec.requests import IntervalRequest, SimulationRequest
from gstar_core.spec.results import Figure, Record, Result

_MOST_COEFFICIENTS = 100_000


class ProgramFit(BaseModel):
    """What the user's own program found. The clients for R, Python and Stata fill it in from a fit."""

    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True, allow_inf_nan=False)

    n_obs: One[float] | None = None
    terms: Annotated[Many[str], Field(max_length=_MOST_COEFFICIENTS)] = Field(default_factory=list)
    """The program's names for the coefficients that it estimated."""
    estimates: Many[float] = Field(default_factory=list)
    """One for each term. Unless gstar finds them all, and as many rows, the regression goes in `not_run`."""
    std_errors: Many[float | None] = Field(default_factory=list)
    """With `p_values`, the printed ones. Without them, gstar works those out."""
    p_values: Many[Annotated[float, Field(ge=0, le=1)] | None] = Field(default_factory=list)
    first_row: One[Annotated[int, Field(ge=1, le=2**40)]] = 1
    """Where its rows begin, if the data of several fits were sent one below the other."""
    n_rows: One[Annotated[int, Field(ge=1, le=2**40)]] | None = None
    """Default: all from there on."""
    columns: dict[Text, Text] = Field(default_factory=dict)
    """For each column of the model, the one that holds it in the data. Default: all, under their own names."""
    refusal: One[Annotated[str, Field(min_length=1, max_length=2000)]] | None = None
    """Why the client could not read the fit. It goes in `not_run`."""

    @model_validator(mode="after")
    def _has_one_figure_for_each_term(self) -> Self:
        count = len(self.terms)
        if len(self.estimates) != count or (len(self.std_errors), len(self.p_values)) not in ((0, 0), (count, count)):
            raise ValueError("a fit needs an estimate for each term, and an error and a p-value for each or for none")
        return self


class AuditModel(ReportRequest):
    """One regression. What it leaves out is as in the request."""

    needs_a_model: ClassVar[bool] = False

    name: One[Annotated[str, Field(min_length=1, max_length=200)]] | None = None
    """What to call it."""
    line: One[Annotated[int, Field(ge=1, le=10**9)]] | None = None
    """Where it stands in the user's script."""
    fit: ProgramFit | None = None


class AuditRequest(IntervalRequest, SimulationRequest):
    needs_a_model: ClassVar[bool] = False

    script: One[Annotated[str, Field(min_length=1, max_length=1_000_000)]] | None = None
    """The text of a Stata do-file, or in a client its path. It is read, and never executed."""
    models: Annotated[Many[Annotated[Text | AuditModel, text_or_object(AuditModel)]], Field(max_length=1000)] = Field(
        default_factory=list
    )
    """In place of a script: formulas, Stata or R commands, or objects with a `name` and a report's fields."""
    log: One[Annotated[str, Field(min_length=1, max_length=20_000_000)]] | None = None
    """The text of Stata's log, or in a client its path, against which each regression is checked."""
    file_name: One[Annotated[str, Field(min_length=1, max_length=1000)]] | None = None
    """The name of the data's file. If the script loads a file of that name, the data stand for it and not for the
    first. The terminal, R, Python and the page send that of a file by themselves."""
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
    replications: int | None = None
    """The draws behind `p_value`, if it rests on any."""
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
    name: str | None = None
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
