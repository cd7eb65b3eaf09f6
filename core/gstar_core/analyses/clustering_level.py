"""`clustering-level`: whether a finer level of clustering is enough."""

from itertools import pairwise

import pyarrow as pa

from gstar_core.analyses.base import Analysis, Plan, together
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.clustering_level.level_tests import chosen_level, ibragimov_muller_test, score_variance_tests
from gstar_core.inference.simulation.draws import WildWeights, usual_distribution
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.model.fitted import Model, build_model
from gstar_core.model.support import Needs
from gstar_core.spec.levels import ChosenLevel, ClusteringLevelRequest, ClusteringLevelResult, LevelTestRow
from gstar_core.spec.results import Notice

NEEDS = Needs("clustering-level", Supply.HAT_MATRIX)


def check(request: ClusteringLevelRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    columns = check_model(request, schema, limits, NEEDS)[1]
    require_one_cluster_column(request, "clustering-level")
    return columns


def _levels(model: Model, request: ClusteringLevelRequest) -> list[Grouping]:
    levels = [*(model.sample.cells(names) for names in request.finer or [[]]), model.clusters]
    for finer, coarser in pairwise(levels):
        if not finer.nested_in(coarser):
            detail = f"'{finer.name}' is not nested in '{coarser.name}'; list nested levels from finest to coarsest"
            raise InputError("not_nested", detail, "finer")
        if finer.count == coarser.count:
            raise InputError("not_nested", f"'{finer.name}' and '{coarser.name}' are the same clusters", "finer")
    return levels


def plan(request: ClusteringLevelRequest, table: pa.Table, limits: Limits) -> Plan[ClusteringLevelResult]:
    assert request.seed is not None
    model = build_model(request, table, limits, draws_by_row=not request.finer or [] in request.finer)
    levels, plans, notices = _levels(model, request), [], list[Notice]()
    is_score_test = request.method == "score_variance"
    for hypothesis in model.hypotheses if is_score_test else model.single_hypotheses(request.method):
        for index, finer in enumerate(levels[:-1]):
            coarser = levels[index + 1 :]
            weights = WildWeights(usual_distribution(finer.count), finer.count, request.replications, request.seed)
            if is_score_test:
                plans.append(score_variance_tests(model, hypothesis, finer, coarser, weights))
            else:
                plans += [ibragimov_muller_test(model, hypothesis, (finer, each), weights, notices) for each in coarser]

    def result(parts: list[list[LevelTestRow]]) -> ClusteringLevelResult:
        rows, names = [row for part in parts for row in part], [level.name for level in levels]
        texts, chosen, untested = [hypothesis.text for hypothesis in model.hypotheses], [], []
        for text in texts:
            own = [row for row in rows if row.hypothesis == text]
            chosen.append(ChosenLevel(hypothesis=text, level=chosen_level(own, names, 1 - request.confidence)))
        for row in rows:
            if row.p_value is None:
                message = f"{row.hypothesis}: the scores vary too little to test '{row.finer}' against '{row.coarser}'"
                untested.append(Notice(code="no_statistic", message=message))
        header = model.header("clustering-level", notices + untested, model.hypotheses)
        return ClusteringLevelResult(**header, tests=rows, chosen=chosen)

    return together(plans).then(result)


CLUSTERING_LEVEL = Analysis(
    name="clustering-level",
    summary="Tests for the level of clustering",
    description=(
        "Tests each finer level, or no clustering, against each coarser one, by the score-variance test or by that of "
        "Ibragimov and Müller, and picks the finest level that is not rejected against the next."
    ),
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
