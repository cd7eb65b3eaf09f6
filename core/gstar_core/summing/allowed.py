"""What can be answered from sums. Everything else is refused by name, before a row is read."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from gstar_core.data.sums.description import Description, Nested
from gstar_core.fit.estimator import Input
from gstar_core.fit.fitting import estimator_for
from gstar_core.language.formula import Formula, read_formula
from gstar_core.language.grammar import parse
from gstar_core.language.on_sums import OF_ALL_ROWS, degree, needs_rows, on_stand_ins, product
from gstar_core.language.syntax import Call, Name, Node, descendants, spelled
from gstar_core.language.variables import BASE_RULES, Term
from gstar_core.limits import Limits
from gstar_core.model.checks import id_fields
from gstar_core.sample.selection import id_parts
from gstar_core.spec.did import DidRequest
from gstar_core.spec.requests import Request

_ANALYSES = (
    "regression",
    "effective-clusters",
    "diagnostics",
    "cluster-estimates",
    "wild-bootstrap",
    "pairs-bootstrap",
    "randomization",
    "clustering-level",
    "did",
    "report",
    "table",
)
_NOT_NET_OF_EFFECTS = ("did", "cluster-estimates")
"""They fit some cells apart from the others."""
LEVEL_FIELDS = ("cluster", "levels", "bootstrap_cluster", "finer", "assigned_by")
"""Those that name clusters."""
_OPTIONS = {
    "margins": "marginal effects",
    "equations": "a joint fit of several equations",
    "index": "an index of outcomes",
    "placebo": "a placebo run",
    "is_survey": "a survey design",
}
_BY_REGRESSIONS = ("twfe", "sun_abraham", "etwfe")


def has_analytic_weights(request: Request) -> bool:
    """Whether it has weights that do not count observations."""
    return request.weights is not None and request.weight_type != "frequency"


def formula_of(request: Request, schema: pa.Schema, limits: Limits) -> Formula:
    """The formula of a checked request."""
    return read_formula(request.formula, schema, limits, needs_outcome=False)


def id_columns_of(request: Request, schema: pa.Schema, only: Sequence[str] = ()) -> dict[str, str]:
    """The columns that a request names as ids or as a treatment, each with its field; or those of some fields."""
    fields = {name: value for name, value in id_fields(request).items() if name in only or not only}
    if isinstance(request, DidRequest) and request.cohort is not None and not only:
        fields["cohort"] = [request.cohort]
    return {part: field for field, names in fields.items() for name in names for part in id_parts(name, schema)}


def terms_of(formula: Formula) -> Iterator[Term]:
    """Every term, with each outcome and offset as one."""
    yield from ((each,) for each in (*formula.outcomes, *formula.offsets))
    yield from (*formula.terms, *formula.endogenous, *formula.instruments, *formula.effects, *formula.slopes)


def require_summable(analysis: str, models: Sequence[Request], schema: pa.Schema, limits: Limits) -> None:
    """Refuses an analysis, or an option of one of its models, that depends on more than sums within cells."""
    if analysis not in _ANALYSES:
        raise needs_rows(f"the {analysis} analysis needs the rows themselves", None)
    for model in models:
        _require_summable_options(analysis, model)
        formula = formula_of(model, schema, limits)
        if Input.SUMS not in (estimator := estimator_for(model, formula)).takes:
            cause = f"{estimator.name} needs the rows themselves, as sums serve only least squares and instruments"
            raise needs_rows(cause, "estimator")
        if formula.shifts:
            cause = f"{formula.shifts[0].name} needs each unit's other rows"
            raise needs_rows(cause, "formula", "add it to the data as a column")
        for variable in formula.variables:
            if _reads_all_rows(variable.node) or variable.base == BASE_RULES["frequent"]:
                mend = "write powers as I(x^2), leave out scale(), and name a base level"
                raise needs_rows(f"{variable.name} depends on all rows at once", "formula", mend)
        if model.subset is not None and _reads_all_rows(parse(model.subset, "subset")):
            raise needs_rows("row_number() needs the rows in one table", "subset")
    if len({(each.weights, has_analytic_weights(each)) for each in models}) > 1:
        raise needs_rows("models with different weights cannot share their sums", "weights", "send a table for each")


def _reads_all_rows(node: Node) -> bool:
    return any(isinstance(each, Call) and each.function in OF_ALL_ROWS for each in descendants(node))


def _require_summable_options(analysis: str, model: Request) -> None:
    by_row = {"cluster": not model.cluster, "bootstrap_cluster": getattr(model, "bootstrap_cluster", None) == []}
    if analysis == "clustering-level":
        finer = id_fields(model).get("finer") and getattr(model, "finer", None)
        by_row["finer"] = not finer or [] in finer
    for field in filter(by_row.get, by_row):
        cause = "treating single rows as clusters needs the rows themselves"
        raise needs_rows(cause, field, f"name a column in '{field}'")
    for name, what in _OPTIONS.items():
        if getattr(model, name, None):
            raise needs_rows(f"{what} needs the rows themselves", "strata" if name == "is_survey" else name)
    if isinstance(model, DidRequest) and has_analytic_weights(model) and model.method not in _BY_REGRESSIONS:
        cause = f"{model.method} with analytic or probability weights needs the rows themselves"
        raise needs_rows(cause, "method", "send method = etwfe")


def require_within(
    analysis: str, models: Sequence[Request], sums: Description, schema: pa.Schema, limits: Limits
) -> None:
    """Refuses a model that needs more of its columns than these sums hold."""
    for model in models:
        _require_same_weights(model, sums)
        for name, field in id_columns_of(model, schema).items():
            on_stand_ins(Name(name), schema, field, as_key=True)
        if model.subset is not None:
            on_stand_ins(parse(model.subset, "subset"), schema, "subset", as_key=True)
        formula = formula_of(model, schema, limits)
        if sums.nested is not None:
            _require_same_effects(analysis, model, formula, sums, sums.nested, schema)
        fits_a_logit = isinstance(model, DidRequest) and model.method == "callaway_santanna"
        for term in terms_of(formula):
            for variable in term:
                is_a_control = fits_a_logit and term in formula.terms
                on_stand_ins(variable.node, schema, "formula", as_key=variable.is_factor or is_a_control)
            if numbers := [variable.node for variable in term if not variable.is_factor]:
                on_stand_ins(product(numbers), schema, "formula")


def _require_same_effects(
    analysis: str, model: Request, formula: Formula, sums: Description, nested: Nested, schema: pa.Schema
) -> None:
    """Sums net of nested effects hold each cluster's cross-products, and not each cell's."""
    effect = "^".join(nested.effect)
    net = f"sums net of the many effects of {effect}"
    own = [term for term in formula.effects if {each.node for each in term} == set(map(Name, nested.effect))]
    if not own or model.drop_singletons != nested.drops_singletons or model.subset != sums.subset:
        cause = f"{net} serve only models that absorb {effect}, with the same 'subset' and 'drop_singletons'"
        raise needs_rows(cause, "formula")
    if analysis in _NOT_NET_OF_EFFECTS or (analysis == "table" and getattr(model, "treatment", None)):
        what = "the means by 'treatment' in a table" if analysis == "table" else f"the {analysis} analysis"
        raise needs_rows(f"{net} do not serve {what}", None)
    levels = id_columns_of(model, schema, LEVEL_FIELDS)
    for name, field in id_columns_of(model, schema).items():
        if name in nested.columns or (name in levels and name not in nested.within):
            raise needs_rows(f"{net} cannot have '{name}' in '{field}'", field)

    def varies(node: Node) -> bool:
        return bool(degree(on_stand_ins(node, schema, "formula"), sums.measures))

    if formula.offsets or not all(varies(each.node) for each in formula.outcomes):
        raise needs_rows(f"{net} take no offset, and no outcome that is constant in each cell", "formula")
    for term in terms_of(formula):
        has_levels = any(name in nested.columns for each in term for name in each.columns)
        is_mixed = any(each.is_factor for each in term) and any(
            varies(each.node) for each in term if not each.is_factor
        )
        if (has_levels and term not in own) or is_mixed:
            text = ":".join(spelled(each.node) for each in term)
            raise needs_rows(f"{net} do not hold {text}", "formula", "write each level's part as I((g == 1) * x)")


def _require_same_weights(model: Request, sums: Description) -> None:
    if (model.weights, has_analytic_weights(model)) == (sums.weights, not sums.weights_are_counts):
        return
    if sums.weights is None:
        raise needs_rows("these sums were made without weights", "weights", "summarize the rows again with them")
    kind = "frequency" if sums.weights_are_counts else "analytic"
    mend = f"send weights = {sums.weights} and weight_type = {kind}"
    raise needs_rows("sums keep the weights with which they were made", "weights", mend)
