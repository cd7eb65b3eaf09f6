"""Tests each level against each coarser one, and picks the finest that is not rejected."""

from collections.abc import Sequence
from itertools import pairwise

from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.inference.clustering_level.level_tests import ibragimov_muller_test, p_value_of, score_variance_tests
from gstar_core.inference.simulation import Draws, wild_weights
from gstar_core.model.findings import Finding, Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, together
from gstar_core.spec.levels import ChosenLevel, LevelTestRow


def _levels(model: Model, finer_columns: Sequence[list[str]]) -> list[Grouping]:
    """The groupings from the finest to the model's own clusters. No columns stand for single rows."""
    levels = [*(model.sample.cells(names) for names in finer_columns or [[]]), model.clusters]
    for finer, coarser in pairwise(levels):
        if not finer.nested_in(coarser):
            detail = f"'{finer.name}' is not nested in '{coarser.name}'; list nested levels from finest to coarsest"
            raise InputError("not_nested", detail, "finer")
        if finer.count == coarser.count:
            raise InputError("not_nested", f"'{finer.name}' and '{coarser.name}' are the same clusters", "finer")
    return levels


def choose_level(
    model: Model, finer_columns: Sequence[list[str]], draws: Draws, *, by_score_variance: bool
) -> Plan[Findings]:
    """Tests each level against every coarser one: by the scores' variance, or else by Ibragimov and Müller's test."""
    levels = _levels(model, finer_columns)
    plans = []
    notices: list[Finding] = []
    for hypothesis in model.hypotheses if by_score_variance else model.single_hypotheses("ibragimov_muller"):
        for index, finer in enumerate(levels[:-1]):
            coarser = levels[index + 1 :]
            weights = wild_weights(finer.count, draws.replications, draws.seed)
            if by_score_variance:
                plans.append(score_variance_tests(model, hypothesis, finer, coarser, weights))
            else:
                plans += [ibragimov_muller_test(model, hypothesis, (finer, each), weights, notices) for each in coarser]

    def findings(parts: list[list[LevelTestRow]]) -> Findings:
        rows = [row for part in parts for row in part]
        names = [level.name for level in levels]
        chosen = []
        for hypothesis in model.hypotheses:
            own = [row for row in rows if row.hypothesis == hypothesis.text]
            chosen.append(
                ChosenLevel(hypothesis=hypothesis.text, level=_chosen_level(own, names, 1 - draws.confidence))
            )
        untested = [
            Finding(
                "no_statistic",
                f"the scores vary too little to test '{row.finer}' against '{row.coarser}'",
                subjects=[row.hypothesis],
            )
            for row in rows
            if row.p_value is None
        ]
        return Findings(tables={"tests": rows, "chosen": chosen}, tested=model.hypotheses, notices=notices + untested)

    return together(plans).then(findings)


def _chosen_level(rows: Sequence[LevelTestRow], names: Sequence[str], level: float) -> str:
    """The finest level that is not rejected against the next. One that cannot be tested is passed over."""
    p_values = {(row.finer, row.coarser): p_value_of(row) for row in rows}
    return next((pair[0] for pair in pairwise(names) if (p_values[pair] or 0) > level), names[-1])
