"""The request and result of `table`."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from gstar_core.spec.bootstrap import Distribution, Variant
from gstar_core.spec.fields import Choice, Many, MethodName, Number, One, Text
from gstar_core.spec.parsing import text_or_object
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.requests import SimulationRequest
from gstar_core.spec.results import Estimate, Figure, Record, Result

MOST_MODELS = 24
Label = One[Annotated[str, Field(min_length=1, max_length=200)]]
Brackets = Literal["none", "p_value", "interval"]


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


class ColumnOptions(RegressionRequest, SimulationRequest):
    """What each model of a table may set for itself."""

    needs_a_model: ClassVar[bool] = False

    brackets: Choice[Brackets] | None = None
    """What the wild cluster bootstrap adds under each error. Default: `p_value` with a `variant`, else none."""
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

    def layout(self) -> dict[str, Any]:
        return self.model_dump(include={"keep", "drop", "labels", "digits", "stars"})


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
    """The bootstrap's, as intervals with null for an open end. Its outer ends are the two before."""
    replications: int | None = None
    stars: int = 0
    """By the bootstrap's p-value where there is one."""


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


class TableResult(Result):
    """`n_obs`, `n_dropped` and `n_clusters` are those of the first model."""

    main_table: ClassVar[str] = "estimates"

    estimates: list[TableEstimate]
    """In the order of the table's rows."""
    models: list[TableColumn]
    note: str
    """Says how the figures were made."""
