"""Randomization inference: compares the actual assignment's statistic with those of the others."""

from gstar_core.fit.supplies import Supply
from gstar_core.inference.randomization.assignments import Assignments
from gstar_core.inference.randomization.least_squares import LeastSquaresRanking
from gstar_core.inference.randomization.moving_terms import moving_terms_of
from gstar_core.inference.randomization.options import RandomizationOptions
from gstar_core.inference.randomization.ranking import Ranking
from gstar_core.inference.randomization.searched import SearchedRanking
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan


def randomization_tests(
    model: Model, options: RandomizationOptions, shared: Assignments | None = None
) -> Plan[Findings]:
    """Tests the treatment's terms, under the design's assignments or those that are `shared` with other outcomes."""
    ranking: Ranking
    if model.fit.has(Supply.HAT_MATRIX):
        ranking = LeastSquaresRanking(moving_terms_of(model, options.design), options, shared)
    else:
        ranking = SearchedRanking(model, options, shared)
    return Plan(ranking.assignments.block_sizes, ranking.run_block, ranking.combine)
