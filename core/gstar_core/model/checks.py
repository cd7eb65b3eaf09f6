"""What can be refused from a request and the data's column names alone."""

import pyarrow as pa

from gstar_core.errors import InputError, unsupported
from gstar_core.fit.estimator import Estimator, Input
from gstar_core.fit.fitting import estimator_for
from gstar_core.fit.supplies import Supply
from gstar_core.language.formula import Formula, read_formula, term_name
from gstar_core.language.grammar import parse
from gstar_core.language.hypotheses import has_patterns, read_hypothesis
from gstar_core.language.terms import INTERCEPT, Coefficient
from gstar_core.limits import Limits
from gstar_core.model.support import Needs, require_one_column
from gstar_core.sample.selection import Ids, needed_columns
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.requests import Request, SimulationRequest

MULTIWAY = Needs("multiway", Supply.SCORES_AT_ANY_LEVEL)
_ID_FIELDS = (
    "cluster",
    "unit",
    "time",
    "strata",
    "fpc",
    "treatment",
    "bootstrap_cluster",
    "finer",
    "levels",
    "assigned_by",
    "cell_size",
    "latitude",
    "longitude",
)


def id_fields(request: Request) -> Ids:
    """The names of columns that the request gives, by field."""

    def flat(value: object) -> list[str]:
        return [name for item in value for name in flat(item)] if isinstance(value, list) else [str(value)]

    return {field: flat(value) for field in _ID_FIELDS if (value := getattr(request, field, None)) is not None}


def check_model(
    request: Request,
    schema: pa.Schema,
    limits: Limits,
    needs: Needs | None = None,
    *,
    uses: tuple[str, ...] = (),
    needs_outcome: bool = True,
    needs_coefficients: bool = True,
) -> tuple[Estimator, list[str]]:
    """The estimator, and the columns to read. `uses` names the panel fields that the analysis itself honours."""
    formula = read_formula(request.formula, schema, limits, needs_outcome=needs_outcome)
    if needs_coefficients and not formula.has_coefficients:
        raise InputError("invalid_formula", "the formula has no coefficient to estimate", "formula")
    columns = needed_columns(request, formula, id_fields(request), schema, limits)
    estimator = estimator_for(request, formula)
    if needs is not None:
        needs.require(estimator)
    _check_inputs(estimator, request, formula)
    if len(request.cluster) > 1:
        MULTIWAY.require(estimator, "cluster")
    if request.weights is None:
        request.refuse("weight_type", because="the request names no 'weights'")
    if formula.shifts:
        _check_shifts(request, formula)
    else:
        request.refuse("time_step", because="the formula has no lag, lead or difference")
    if not formula.shifts and Input.PANEL not in estimator.takes:
        request.refuse(*(name for name in ("unit", "time") if name not in uses), because="nothing here uses a panel")
    if isinstance(request, SimulationRequest):
        limits.require("max_replications", request.replications, "the number of replications", "replications")
    _check_hypotheses(estimator, request, formula, limits)
    return estimator, columns


def _check_shifts(request: Request, formula: Formula) -> None:
    name = formula.shifts[0].name
    if request.time is None:
        raise InputError("missing_option", f"{name} needs 'time', the column of periods", "time")
    if request.unit is None and len(request.cluster) > 1:
        raise InputError("missing_option", f"{name} needs 'unit', the column of panel ids", "unit")


def _check_inputs(estimator: Estimator, request: Request, formula: Formula) -> None:
    name = estimator.name
    takes = estimator.takes
    if formula.instruments and Input.INSTRUMENTS not in takes:
        raise unsupported("estimator", f"{name} takes no instruments; estimator = ols is two-stage least squares")
    if (formula.effects or formula.slopes) and Input.ABSORBED_EFFECTS not in takes:
        raise unsupported("formula", f"{name} absorbs no fixed effects; write them as C(x) among the regressors")
    if len(formula.outcomes) != 1 and Input.SEVERAL_OUTCOMES not in takes:
        raise unsupported("estimator", f"{name} takes one outcome")
    if Input.PANEL in takes and request.unit is None and len(request.cluster) != 1:
        raise InputError("missing_option", f"{name} needs 'unit', the column of panel ids", "unit")
    if Input.WEIGHTS not in takes:
        request.refuse("weights", because=f"{name} takes no weights")
    if Input.FULLER_ALPHA not in takes:
        request.refuse("fuller_alpha", because="only estimator = fuller uses it")
    estimator.check(request, formula)


def _check_hypotheses(estimator: Estimator, request: Request, formula: Formula, limits: Limits) -> None:
    """Catches a misspelt term before a job is queued, where the formula alone gives the terms' names.

    `regression` answers at once, and its smooth functions need the estimates.
    """
    terms = [term for term in (*formula.terms, *formula.endogenous) if not any(v.is_factor for v in term)]
    known = [INTERCEPT, *(Coefficient(term_name(t), frozenset((v.node, None) for v in t)) for t in terms)]
    factors = {name for variable in formula.variables if variable.is_factor for name in variable.columns}
    factors.update(formula.sources if any(shift.name in factors for shift in formula.shifts) else ())
    limits.require("max_formula_length", sum(map(len, request.hypotheses)), "the hypotheses' length", "hypotheses")
    program = request.origin.program
    for text in request.hypotheses:
        if any(name in text for name in factors) or has_patterns(text) or (factors and program.spellings):
            continue
        if estimator.names_follow_formula and not isinstance(request, RegressionRequest):
            read_hypothesis(text, known, program=program)
        elif not (program.spellings or any(text.endswith(coefficient.name) for coefficient in known)):
            parse(text, "hypotheses")


def require_one_cluster_column(request: Request, what: str, *, or_none: bool = False) -> None:
    """Refuses a request with several cluster columns, or with none unless `what` takes that."""
    require_one_column(len(request.cluster), what, or_none=or_none)
