"""Randomization inference for likelihood models and instruments, whose confidence sets are found by a search."""

from collections.abc import Sequence

import numpy as np

from gstar_core.arrays import Floats, Ints
from gstar_core.errors import unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.randomization.assignments import Assignments
from gstar_core.inference.randomization.at_each_null import (
    Reassigned,
    ReassignedInstruments,
    ReassignedLikelihood,
    reduced_form_of,
)
from gstar_core.inference.randomization.moving_terms import moving_terms_of
from gstar_core.inference.randomization.options import RandomizationOptions, require_treatment_among_regressors
from gstar_core.inference.randomization.ranking import Ranking, hypotheses_that_move
from gstar_core.inference.simulation import SimulatedTests
from gstar_core.inference.simulation.grid_search import WHOLE_LINE, add_searched_set
from gstar_core.inference.simulation.p_values import count_around
from gstar_core.inference.wald.tests import Row
from gstar_core.language.hypotheses import Hypothesis, coefficient_hypothesis
from gstar_core.model.fitted import Model
from gstar_core.plans import Block
from gstar_core.threads import cached_property

_NEAR_ESTIMATE = np.array([-8, -5, -3.25, -2.5, -1.75, -1, 0, 1, 1.75, 2.5, 3.25, 5, 8])
"""The grid of t = (estimate − null)/error for a likelihood, which says nothing far from its maximum."""
_BISECTIONS_OF_REFITS = 9
_BISECTIONS = 22


def _of_the_endogenous_term(model: Model) -> list[Hypothesis]:
    """The hypotheses of an instrumented model, which can only be about its one endogenous coefficient."""
    stages = model.fit.stages
    if stages.endogenous.shape[1] > 1:
        raise unsupported("formula", "randomization inference takes one endogenous regressor")
    if not model.specification.hypotheses:
        return [coefficient_hypothesis(stages.n_exogenous, model.fit.coefficients)]
    if any(hypothesis.involved != [stages.n_exogenous] for hypothesis in model.hypotheses):
        name = model.fit.coefficients[-1].name
        raise unsupported("hypotheses", f"with instruments randomization inference tests {name} alone")
    return model.hypotheses


class SearchedRanking(Ranking):
    """Works out every assignment's statistic again at each null (methods.md, R3)."""

    _tests: Sequence[Reassigned]

    def __init__(self, model: Model, options: RandomizationOptions, shared: Assignments | None) -> None:
        if model.fit.has(Supply.FIRST_STAGE):
            require_treatment_among_regressors(model.formula, options.design.treatment)
            hypotheses = _of_the_endogenous_term(model)
            moving = moving_terms_of(reduced_form_of(model), options.design)
            self._tests = [ReassignedInstruments.of(model, moving, hypothesis) for hypothesis in hypotheses]
            self._grid = WHOLE_LINE
            self._bisections = _BISECTIONS
        else:
            moving = moving_terms_of(model, options.design)
            hypotheses = hypotheses_that_move(moving, options)
            self._tests = [ReassignedLikelihood(moving, hypothesis) for hypothesis in hypotheses]
            self._grid = _NEAR_ESTIMATE
            self._bisections = _BISECTIONS_OF_REFITS
        super().__init__(model, moving, hypotheses, options, shared)

        what = "the memory for the assignments and their sums, in bytes,"
        n_sums = 4 * len(moving.coefficients) ** 2 * (len(moving.paths.sources) + 1)
        needed = (self.assignments.total + 8 * n_sums) * (4 * model.clusters.count + 8 * n_sums)
        model.limits.require("max_memory_bytes", needed, what, "replications")
        self._observed = [float(each[0]) for each in self._at_the_nulls(self.paths.actual[None])]

    def _at_the_nulls(self, assignments: Ints) -> list[Floats]:
        """Each hypothesis's statistics under these assignments."""
        pairs = zip(self._tests, self.hypotheses, strict=True)
        return [test.over(assignments)(hypothesis.values) for test, hypothesis in pairs]

    def _drawn(self, block: int) -> list[Ints]:
        """One block's assignments, in pieces and in few bytes."""
        small = np.min_scalar_type(len(self.paths.sources))
        return [piece.astype(small) for piece in self.assignments.pieces(block, 1)]

    def run_block(self, block: int) -> Block:
        statistics = self._at_the_nulls(np.vstack(self._drawn(block)))
        return {str(index): each[None] for index, each in enumerate(statistics)}

    @cached_property
    def _every_assignment(self) -> Ints:
        """Those that were drawn, and last the actual one."""
        pieces = [piece for block in range(len(self.assignments.block_sizes)) for piece in self._drawn(block)]
        return np.vstack([*pieces, self.paths.actual.astype(pieces[0].dtype)])

    def _add_test(self, tests: SimulatedTests, index: int, numbers: Floats) -> None:
        row = self.rows[index]
        observed = self._observed[index]
        if np.isnan(observed):
            tests.warn("no_statistic", "the model has no fit or no variance under this null", about=row["hypothesis"])
            tests.add_untestable(row | dict.fromkeys(("conf_low", "conf_high", "df", "p_value_excluding_observed")))
            return

        # The actual assignment always counts. An enumeration holds it already.
        self._require_valid_draws(row, numbers)
        simulated = numbers[0] if self.assignments.enumerated else np.append(numbers[0], observed)
        row = row | {"statistic": observed}
        if "wald" in row:
            row["wald"] = observed * row["df_num"]
        row = tests.add(row, simulated)
        self._leave_out_the_actual(tests, row, simulated, observed)
        if not (self.hypotheses[index].is_joint or tests.only_p_values) and np.isfinite(row["std_error"]):
            self._add_set(tests, index, row)

    def _add_set(self, tests: SimulatedTests, index: int, row: Row) -> None:
        """Gives a row the set of nulls that its test does not reject."""
        at_a_null = self._tests[index].over(self._every_assignment)
        counted = slice(-1 if self.assignments.enumerated else None)

        def p_value(t: float) -> float:
            statistics = at_a_null(np.array([row["estimate"] - t * row["std_error"]]))
            counts = count_around(statistics[counted], statistics[-1], self.options.draws.tail)
            return tests.p_value_rule.p_value(counts)

        def p_values_at(points: Floats) -> Floats:
            return np.array([p_value(t) for t in points])

        add_searched_set(tests, row, self._grid, p_values_at(self._grid), p_values_at, self._bisections)
