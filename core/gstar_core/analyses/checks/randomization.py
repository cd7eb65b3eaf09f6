"""What `randomization` refuses before it reads a row."""

import pyarrow as pa

from gstar_core.analyses.checks.variance import check_variance
from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.language.formula import read_formula
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.model.support import Needs
from gstar_core.spec.randomization import RandomizationRequest

NEEDS = Needs("randomization", Supply.PLAIN_REGRESSION)


def check(request: RandomizationRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    estimator, columns = check_model(request, schema, limits, NEEDS, uses=("time",))
    require_one_cluster_column(request, "randomization inference", or_none=True)
    request.refuse("vcov", because="randomization inference studentizes by CV1")
    check_variance(request, estimator, "CV1")
    if request.assignments is not None:
        request.refuse("strata", because="the list of assignments already describes the design")
        require_one_cluster_column(request, "a list of assignments")
    formula = read_formula(request.formula, schema, limits)
    if any(
        request.treatment in v.columns for term in (formula.outcomes, *formula.effects, *formula.slopes) for v in term
    ):
        raise InputError("invalid_treatment", "the treatment cannot be in the outcome or a fixed effect", "treatment")
    if not any(request.treatment in variable.columns for term in formula.terms for variable in term):
        raise InputError("invalid_treatment", f"no term of the formula uses '{request.treatment}'", "treatment")
    return columns
