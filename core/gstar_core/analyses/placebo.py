"""`placebo`: how often each test rejects a regressor that is known to be noise."""

from functools import partial

import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.options import seed_of
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.placebo import count_rejections
from gstar_core.inference.placebo.options import BOOTSTRAPS, PlaceboOptions
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.model.support import Needs
from gstar_core.plans import Plan
from gstar_core.spec.levels import PlaceboRequest, PlaceboResult
from gstar_core.spec.results import Result

NEEDS = Needs("placebo", Supply.PLAIN_REGRESSION)


def check(request: PlaceboRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    columns = check_model(request, schema, limits, NEEDS, uses=() if request.design == "cluster" else ("time",))[1]
    require_one_cluster_column(request, "a placebo")
    request.refuse("hypotheses", because="the test is always that of the added placebo")
    if request.design != "cluster" and request.time is None:
        raise InputError("missing_option", f"the design {request.design} needs 'time', the column of periods", "time")
    if request.design == "ar1":
        request.refuse("n_treated", because="ar1 treats no clusters")
    else:
        request.refuse("rho", "delta", because="only the design ar1 uses it")
    if not any(method in BOOTSTRAPS for method in request.methods):
        request.refuse("bootstrap_replications", because="no bootstrap is among the methods")
    if set(request.methods) == {"HC1"}:
        request.refuse("levels", because="HC1 does not cluster")
    return columns


def placebo_options(request: PlaceboRequest) -> PlaceboOptions:
    """The options of a pinned request."""
    return PlaceboOptions(
        design=request.design,
        time=request.time,
        methods=request.methods,
        levels=request.levels or request.cluster,
        n_treated=request.n_treated,
        rho=request.rho,
        delta=request.delta,
        replications=request.replications,
        bootstrap_replications=request.bootstrap_replications,
        seed=seed_of(request),
        confidence=request.confidence,
    )


def plan(request: PlaceboRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    options = placebo_options(request)
    model = model_for(request, table, limits, draws_by_row=options.has_row_noise)
    return count_rejections(model, options).then(partial(result_of, PLACEBO, request, model))


PLACEBO = Analysis(
    name="placebo",
    summary=SUMMARIES["placebo"],
    description=DESCRIPTIONS["placebo"],
    queued=True,
    request_type=PlaceboRequest,
    result_type=PlaceboResult,
    example={
        "dataset": "example:states",
        "formula": "log_wage ~ age + female | state + year",
        "cluster": "state",
        "design": "did",
        "time": "year",
        "levels": ["state_year", "state"],
        "replications": 400,
        "seed": 1,
    },
    check=check,
    plan=plan,
)
