"""What can be refused from a request and the data's column names alone."""

import pyarrow as pa

from gstar_core.errors import InputError, unsupported
from gstar_core.language.formula import Formula, read_formula, term_name
from gstar_core.language.hypotheses import read_hypothesis
from gstar_core.language.syntax import parse
from gstar_core.language.terms import INTERCEPT, Coefficient
from gstar_core.limits import Limits
from gstar_core.model.support import family_of, require_support
from gstar_core.sample.selection import Ids, needed_columns
from gstar_core.spec.requests import (
    LIKELIHOOD_ESTIMATORS,
    PANEL_ESTIMATORS,
    Request,
    SimulationRequest,
    VarianceRequest,
)

_ID_FIELDS = ("cluster", "unit", "time", "strata", "fpc", "treatment", "bootstrap_cluster", "finer", "levels")


def ids_of(request: Request) -> Ids:
    def flat(value: object) -> list[str]:
        return [name for item in value for name in flat(item)] if isinstance(value, list) else [str(value)]

    return {field: flat(value) for field in _ID_FIELDS if (value := getattr(request, field, None)) is not None}


def check_model(
    analysis: str | None,
    request: Request,
    schema: pa.Schema,
    limits: Limits,
    *,
    uses: tuple[str, ...] = (),
    needs_outcome: bool = True,
) -> tuple[Formula, list[str]]:
    """The formula and the columns to read. `uses` names the panel fields that the analysis itself honours."""
    formula = read_formula(request.formula, schema, limits, needs_outcome=needs_outcome)
    columns = needed_columns(request, formula, ids_of(request), schema, limits)
    if analysis is not None:
        require_support(analysis, request, formula)
    _check_estimator(request, formula)
    if len(request.cluster) > 1:
        require_support("multiway", request, formula, "cluster")
    if request.weights is None:
        request.refuse("weight_type", because="the request names no 'weights'")
    if request.estimator not in PANEL_ESTIMATORS:
        request.refuse(*(name for name in ("unit", "time") if name not in uses), because="nothing here uses a panel")
    if isinstance(request, SimulationRequest):
        limits.require("max_replications", request.replications, "the number of replications", "replications")
    _check_hypotheses(request, formula, limits)
    return formula, columns


def _check_estimator(request: Request, formula: Formula) -> None:
    estimator = request.estimator
    if estimator == "gmm" and not formula.instruments:
        raise unsupported("estimator", "gmm needs instruments, as in 'y ~ x | endogenous ~ z1 + z2'")
    if formula.instruments and estimator not in ("ols", "gmm"):
        raise unsupported("estimator", f"{estimator} takes no instruments; estimator = ols is two-stage least squares")
    if estimator == "gmm" and len(formula.outcomes) > 1:
        raise unsupported("estimator", "gmm takes one outcome")
    if formula.effects and estimator in (*LIKELIHOOD_ESTIMATORS, *PANEL_ESTIMATORS):
        raise unsupported("formula", f"{estimator} absorbs no fixed effects; write them as C(x) among the regressors")
    if estimator not in PANEL_ESTIMATORS:
        return
    if len(formula.outcomes) != 1:
        raise unsupported("estimator", f"{estimator} takes one outcome")
    if request.unit is None and len(request.cluster) != 1:
        raise InputError("missing_option", f"{estimator} needs 'unit', the column of panel ids", "unit")
    if estimator != "first_difference":
        request.refuse("weights", because=f"{estimator} takes no weights")
    elif request.time is None:
        raise InputError("missing_option", "first_difference needs 'time', the column of periods", "time")
    if estimator == "nested_random_effects" and (request.unit is None or len(request.cluster) != 1):
        raise InputError("missing_option", "nested_random_effects needs a 'unit' inside one coarser 'cluster'", "unit")


def _check_hypotheses(request: Request, formula: Formula, limits: Limits) -> None:
    """Catches a misspelt term before a job is queued, where the formula alone gives the terms' names."""
    terms = [term for term in (*formula.terms, *formula.endogenous) if not any(v.is_factor for v in term)]
    known = [INTERCEPT, *(Coefficient(term_name(t), frozenset((v.node, None) for v in t)) for t in terms)]
    factors = [name for variable in formula.variables if variable.is_factor for name in variable.columns]
    names_are_plain = family_of(request, formula) in ("ols", "2sls", "gmm")
    limits.require("max_formula_length", sum(map(len, request.hypotheses)), "the hypotheses' length", "hypotheses")
    for text in request.hypotheses:
        if any(name in text for name in factors):
            continue
        if names_are_plain:
            read_hypothesis(text, known)
        elif not any(text.endswith(coefficient.name) for coefficient in known):
            parse(text, "hypotheses")


def require_one_cluster_column(request: Request, what: str, *, or_none: bool = False) -> None:
    if len(request.cluster) > 1 or not (request.cluster or or_none):
        raise unsupported("cluster", f"{what} takes one cluster column")


def check_variance(request: VarianceRequest, formula: Formula, vcov: str) -> None:
    """`vcov` is the estimator in use, which a bootstrap takes from its variant."""
    require_support(vcov, request, formula, "vcov")
    if vcov != "CV1":
        request.refuse("small_sample", because=f"it is CV1's factor, and the variance here is {vcov}")
    if vcov != "CV3":
        request.refuse("singular", because="only CV3 deletes clusters")
    if len(request.cluster) < 2 or vcov == "iid":
        request.refuse("multiway", "cluster_factor", because="it applies to multiway clustering only")
    elif vcov == "CV2":
        raise unsupported("vcov", "CV2 has no multiway form; try vcov = CV3")
    if vcov == "iid" and request.weight_type == "probability":
        raise unsupported("vcov", "iid errors are not valid with probability weights; try vcov = CV1 and cluster = []")
