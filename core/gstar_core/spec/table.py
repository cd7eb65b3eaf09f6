"""The request and result of `table`."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from gstar_core.spec.bootstrap import Distribution, JointTestRow, Variant
from gstar_core.spec.fields import Choice, ColumnOrNone, Many, MethodName, Number, One, Text
from gstar_core.spec.parsing import text_or_object
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.report import Reliability
from gstar_core.spec.requests import SimulationRequest
from gstar_core.spec.results import Estimate, Figure, Record, Result

MOST_MODELS = 24
Label = One[Annotated[str, Field(min_length=1, max_length=200)]]
Brackets = Literal["none", "p_value", "interval", "randomization", "recommended"]
Braces = Literal["none", "romano_wolf", "q_value"]


def _from_pairs(labels: Any) -> Any:
    if not isinstance(labels, str | list):
        return labels
    pairs = [
        (each if isinstance(each, str) else "").partition("=")
        for each in ([labels] if isinstance(labels, str) else labels)
    ]
    if not all(sign for _, sign, _ in pairs):
        raise ValueError("write each as name = label")
    return {name.strip(): label.strip() for name, _, label in pairs}


_FROM_PAIRS = BeforeValidator(_from_pairs, json_schema_input_type=list[str] | dict[str, Label])


def _split_cells(cells: Any) -> Any:
    """A row's cells as texts. One text holds them all, with semicolons between."""
    if isinstance(cells, str):
        return [each.strip() for each in cells.split(";")]
    cells = cells if isinstance(cells, list) else [cells]
    return [str(each) if isinstance(each, int | float) else each for each in cells]


_Cells = Annotated[list[Annotated[str, Field(max_length=200)]], Field(min_length=1), BeforeValidator(_split_cells)]
_ROWS_FROM_PAIRS = BeforeValidator(_from_pairs, json_schema_input_type=list[str] | dict[str, list[str]])


class ColumnOptions(RegressionRequest, SimulationRequest):
    """What each model of a table may set for itself."""

    needs_a_model: ClassVar[bool] = False

    brackets: Choice[Brackets] | None = None
    """What stands under each error: the wild cluster bootstrap's `p_value` or `interval`, the p-value by
    `randomization`, or that of the test `recommended` by the model's report. With the last two, `strata` are those
    within which the treatment was assigned. Default: `p_value` with a `variant`, else none."""
    braces: Choice[Braces] | None = None
    """For a formula with several outcomes, the adjusted p-value under the brackets. Default: `romano_wolf` if the
    brackets hold a bootstrap or a randomization test."""
    treatment: ColumnOrNone = None
    """The column that was assigned. It adds a row with the outcome's mean among the controls."""
    variant: MethodName[Variant] | None = None
    """The wild bootstrap, as in `wild-bootstrap`. Default: WCR-C."""
    distribution: Choice[Literal["auto", Distribution]] = "auto"
    """The distribution of the bootstrap's weights."""
    bootstrap_cluster: Annotated[Many[Text], Field(max_length=6)] | None = None
    """What shares a weight in the bootstrap."""

    @property
    def shown_in_brackets(self) -> Brackets:
        return self.brackets or ("none" if self.variant is None else "p_value")


class TableModel(ColumnOptions):
    """One column. What it leaves out is as in the request."""

    name: Label | None = None
    """The column's heading. Default: its outcome."""
    panel: Label | None = None
    """The title of the panel that it stands in. Panels stand one under another."""


class TableRequest(ColumnOptions):
    models: Annotated[Many[Annotated[Text | TableModel, text_or_object(TableModel)]], Field(max_length=MOST_MODELS)] = (
        Field(default_factory=list)
    )
    """The columns. Each is a formula, a Stata or R command, or an object with a `name` and any of the other fields."""
    keep: Annotated[Many[Text], Field(max_length=200)] = Field(default_factory=list)
    """The terms to show, in this order; `*` stands for any characters. Default: all but the dummies of C(x)."""
    drop: Annotated[Many[Text], Field(max_length=200)] = Field(default_factory=list)
    """The terms to hide."""
    labels: Annotated[dict[str, Label], Field(max_length=1000), _FROM_PAIRS] = Field(default_factory=dict)
    """What to call terms, outcomes, fixed effects and clusters, as an object or as texts `name = label`.
    Default: the data's own labels."""
    digits: Number[Annotated[int, Field(ge=0, le=12)]] = 3
    """Decimal places. A row gets more if its standard error would otherwise have fewer than two digits."""
    stars: Annotated[Many[Number[Annotated[float, Field(gt=0, lt=1)]]], Field(max_length=4)] = Field(
        default=[0.1, 0.05, 0.01]
    )
    """A p-value gets a star for each of these that it is below. `[]` gives none."""
    rows: Annotated[dict[Text, _Cells], Field(max_length=50), _ROWS_FROM_PAIRS] = Field(default_factory=dict)
    """Rows of your own, each with a cell for every column or one for all: an object, or texts `name = a; b; c`."""
    outcome_mean: One[bool] = False
    """Add a row with each outcome's mean."""
    outcomes_as_rows: One[bool] = False
    """Give each outcome a row, and each term a column."""
    balance: One[bool] = False
    """A balance table for a formula such as `c(age, female) ~ treated`: a row for each variable, with each arm's
    mean, the differences, and a joint test. It needs `treatment`."""
    most_columns: Number[Annotated[int, Field(ge=1, le=1000)]] | None = None
    """In LaTeX, continue the table below after so many columns. Default: as many as fit a page."""

    @property
    def has_outcomes_as_rows(self) -> bool:
        """Whether the table is turned, as one of balance always is."""
        return self.outcomes_as_rows or self.balance

    def layout(self) -> dict[str, Any]:
        """The settings that every format reads."""
        turned = {"outcomes_as_rows": True} if self.has_outcomes_as_rows else {}
        return self.model_dump(include={"keep", "drop", "labels", "digits", "stars"}) | turned


class _OfAModel(Record):
    model: int
    """The column, from 1."""


class _Row(_OfAModel):
    term: str
    """Or the hypothesis, for a model that has `hypotheses`."""


class TableEstimate(Estimate, _Row):
    bootstrap_p_value: Figure = None
    bootstrap_low: Figure = None
    bootstrap_high: Figure = None
    confidence_set: list[list[Figure]] | None = None
    """The bootstrap's, as intervals with null for an open end. Its outer ends are the two before. Only
    `brackets: interval` computes these three."""
    replications: int | None = None
    stars: int = 0
    """By the p-value in brackets where there is one."""
    bracket_p_value: Figure = None
    """That of the test in brackets, whichever it is."""
    method: str | None = None
    """With `brackets: recommended`, the test that a report on this row chose, and its label."""
    reliability: Reliability | None = None
    p_romano_wolf: Figure = None
    """Adjusted over this term's estimates for all outcomes of one formula, as is the next."""
    q_sharpened: Figure = None


class TableColumn(_OfAModel):
    name: str | None
    outcome: str
    formula: str
    subset: str | None
    weights: str | None
    estimator: str
    vcov: str
    variant: str | None
    brackets: Brackets
    fixed_effects: list[str]
    """Those that are absorbed, and the factors whose dummies are not shown."""
    has_other_controls: bool
    """Whether further terms are not shown."""
    n_obs: int
    clustered_by: list[str]
    n_clusters: list[int]
    g_star: Figure = None
    """The effective number of clusters for the column's first row, at rho = 0; the least, with several dimensions."""
    r_squared: Figure = None
    within_r_squared: Figure = None
    pseudo_r_squared: Figure = None
    kleibergen_paap_f: Figure = None
    outcome_mean: Figure = None
    control_mean: Figure = None
    """With `treatment`, the outcome's mean among the controls of this model's sample."""
    trends: list[str] = Field(default_factory=list)
    """Those of `fixed_effects` that are groups' own slopes on a period."""
    braces: Braces = "none"
    panel: str | None = None
    column: int | None = None
    """The number that heads it, which starts again in each panel, or for each outcome if those are rows."""


class ArmRow(_OfAModel):
    """A variable of a balance table, in one arm of the treatment."""

    treatment: str
    arm: str
    mean: Figure
    std_deviation: Figure
    n_obs: int


class TableJointTest(JointTestRow):
    """The test of some terms on all outcomes of one formula."""

    models: list[int]
    terms: list[str]


class TableResult(Result):
    """`n_obs`, `n_dropped` and `n_clusters` are those of the first model."""

    main_table: ClassVar[str] = "estimates"

    estimates: list[TableEstimate]
    """In the order of the table's rows."""
    models: list[TableColumn]
    arms: list[ArmRow] = Field(default_factory=list)
    joint_tests: list[TableJointTest] = Field(default_factory=list)
    note: str
    """Says how the figures were made."""
