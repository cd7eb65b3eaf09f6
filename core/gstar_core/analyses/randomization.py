"""`randomization`: tests that reassign the treatment as the design could have."""

from functools import partial

import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.checks.randomization import check
from gstar_core.analyses.families import check_each_outcome, family_plan, has_several_outcomes
from gstar_core.analyses.options import randomization_options
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.inference.randomization import randomization_tests
from gstar_core.limits import Limits
from gstar_core.plans import Plan
from gstar_core.spec.randomization import RandomizationRequest, RandomizationResult
from gstar_core.spec.results import Result


def plan(request: RandomizationRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    if has_several_outcomes(request):
        options_for = partial(randomization_options, request)
        return family_plan(RANDOMIZATION, request, table, limits, options_for, draws_by_row=not request.cluster)
    model = model_for(request, table, limits, draws_by_row=not request.cluster)
    options = randomization_options(request, model.estimator)
    return randomization_tests(model, options).then(partial(result_of, RANDOMIZATION, request, model))


RANDOMIZATION = Analysis(
    name="randomization",
    summary=SUMMARIES["randomization"],
    description=DESCRIPTIONS["randomization"],
    queued=True,
    request_type=RandomizationRequest,
    result_type=RandomizationResult,
    example={
        "dataset": "example:schools",
        "formula": "score ~ treated + baseline | district",
        "cluster": "school",
        "treatment": "treated",
        "strata": "district",
        "seed": 1,
    },
    check=partial(check_each_outcome, check),
    plan=plan,
)
