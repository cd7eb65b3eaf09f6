"""Tests each level against each coarser one, and picks the finest that is not rejected."""

from collections.abc import Sequence
from itertools import pairwise

from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.inference.clustering_level.level_tests import ibragimov_muller_test, p_value_of, score_variance_tests
from gstar_core.inference.simulation import wild_weights
from gstar_core.model.findings import Finding, Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, together
from gstar_core.spec.levels import ChosenLevel, ClusteringLevelRequest, LevelTestRow


def _levels(model: Model, request: ClusteringLevelRequest) -> list[Grouping]:
    levels = [*(model.sample.cells(names) for names in request.finer or [[]]), model.clusters]
    for finer, coarser in pairwise(levels):
        if not finer.nested_in(coarser):
            detail = f"'{finer.name}' is not nested in '{coarser.name}'; list nested levels from finest to coarsest"
            raise InputError("not_nested", detail, "finer")
        if finer.count == coarser.count:
            raise InputError("not_nested", f"'{finer.name}' and '{coarser.name}' are the same clusters", "finer")
    return levels


def choose_level(model: Model, request: ClusteringLevelRequest) -> Plan[Findings]:
    assert request.seed is not None
    levels, plans, notices = _levels(model, request), [], list[Finding]()
    is_score_test = request.method == "score_variance"
    for hypothesis in model.hypotheses if is_score_test else model.single_hypotheses(request.method):
        for index, finer in enumerate(levels[:-1]):
            coarser = levels[index + 1 :]
            weights = wild_weights(finer.count, request.replications, request.seed)
            if is_score_test:
                plans.append(score_variance_tests(model, hypothesis, finer, coarser, weights))
            else:
                plans += [ibragimov_muller_test(model, hypothesis, (finer, each), weights, notices) for each in coarser]

    def findings(parts: list[list[LevelTestRow]]) -> Findings:
        rows, names = [row for part in parts for row in part], [level.name for level in levels]
        texts, chosen, untested = [hypothesis.text for hypothesis in model.hypotheses], [], []
        for text in texts:
            own = [row for row in rows if row.hypothesis == text]
            chosen.append(ChosenLevel(hypothesis=text, level=_chosen_level(own, names, 1 - request.confidence)))
        for row in rows:
            if row.p_value is None:
                message = f"the scores vary too little to test '{row.finer}' against '{row.coarser}'"
                untested.append(Finding("no_statistic", message, subjects=[row.hypothesis]))
        return Findings(tables={"tests": rows, "chosen": chosen}, tested=model.hypotheses, notices=notices + untested)

    return together(plans).then(findings)


def _chosen_level(rows: Sequence[LevelTestRow], names: Sequence[str], level: float) -> str:
    """The finest level that is not rejected against the next. One that cannot be tested is passed over."""
    p_values = {(row.finer, row.coarser): p_value_of(row) for row in rows}
    return next((pair[0] for pair in pairwise(names) if (p_values[pair] or 0) > level), names[-1])
