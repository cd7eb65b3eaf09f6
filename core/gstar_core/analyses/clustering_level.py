"""`clustering-level`: whether a finer level of clustering is enough."""

from functools import partial

import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.options import seed_of
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.fit.supplies import Supply
from gstar_core.inference.clustering_level import choose_level
from gstar_core.inference.simulation import Draws
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.model.support import Needs
from gstar_core.plans import Plan
from gstar_core.spec.levels import ClusteringLevelRequest, ClusteringLevelResult
from gstar_core.spec.results import Result

NEEDS = Needs("clustering-level", Supply.HAT_MATRIX)


def check(request: ClusteringLevelRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    columns = check_model(request, schema, limits, NEEDS)[1]
    require_one_cluster_column(request, "clustering-level")
    return columns


def plan(request: ClusteringLevelRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    model = model_for(request, table, limits, draws_by_row=not request.finer or [] in request.finer)
    draws = Draws(replications=request.replications, seed=seed_of(request), confidence=request.confidence)
    tests = choose_level(model, request.finer, draws, by_score_variance=request.method == "score_variance")
    return tests.then(partial(result_of, CLUSTERING_LEVEL, request, model))


CLUSTERING_LEVEL = Analysis(
    name="clustering-level",
    summary=SUMMARIES["clustering-level"],
    description=DESCRIPTIONS["clustering-level"],
    queued=True,
    request_type=ClusteringLevelRequest,
    result_type=ClusteringLevelResult,
    example={
        "dataset": "example:states",
        "formula": "log_wage ~ policy + age | state + year",
        "cluster": "state",
        "finer": "state_year",
        "hypotheses": "policy",
        "replications": 999,
        "seed": 1,
    },
    check=check,
    plan=plan,
)
