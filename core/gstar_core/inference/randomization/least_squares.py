"""Randomization inference for least squares, whose confidence sets need no search."""

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.errors import InputError
from gstar_core.inference.randomization.assignments import Assignments
from gstar_core.inference.randomization.moving_terms import MovingTerms
from gstar_core.inference.randomization.options import RandomizationOptions
from gstar_core.inference.randomization.ranking import Ranking, hypotheses_that_move
from gstar_core.inference.randomization.statistics import OF_THE_ACTUAL_ASSIGNMENT, ReassignedStatistics
from gstar_core.inference.simulation import SimulatedTests
from gstar_core.inference.simulation.confidence_sets import AffineDraws
from gstar_core.plans import Block
from gstar_core.threads import in_parallel

_FEWEST_IN_A_PIECE = 16


class LeastSquaresRanking(Ranking):
    """Each assignment gives five numbers, from which its statistic follows at every null (methods.md, R1)."""

    def __init__(self, moving: MovingTerms, options: RandomizationOptions, shared: Assignments | None) -> None:
        super().__init__(moving.model, moving, hypotheses_that_move(moving, options), options, shared)
        cv1_factor = self.tester.variance.terms[0].factor if options.statistic == "t" else None
        self.statistics = ReassignedStatistics(moving, self.hypotheses, self.rows, cv1_factor)
        self.actual = self.statistics(self.paths.actual[None])
        """Each hypothesis's numbers under the actual assignment."""
        for numbers, hypothesis in zip(self.actual, self.hypotheses, strict=True):
            if np.isnan(numbers[0, 0]) and not hypothesis.is_joint:
                raise InputError("invalid_treatment", "the tested term is collinear with the controls", "formula")

    def run_block(self, block: int) -> Block:
        numbers_each = self.statistics.fits.numbers_each
        pieces = in_parallel(
            self.statistics, self.assignments.pieces(block, numbers_each), _FEWEST_IN_A_PIECE * numbers_each
        )
        return {str(index): np.hstack(parts) for index, parts in enumerate(zip(*pieces, strict=True))}

    def _add_test(self, tests: SimulatedTests, index: int, numbers: Floats) -> None:
        row = self.rows[index]
        is_joint = self.hypotheses[index].is_joint
        is_studentized = self.options.statistic == "t"
        if np.isnan(row["statistic"]) and is_studentized:
            tests.add_untestable(row | {"p_value_excluding_observed": None})
            return

        # The actual assignment always counts. An enumeration holds it already.
        self._require_valid_draws(row, numbers)
        if not self.assignments.enumerated:
            numbers = np.column_stack([numbers, self.actual[index] if is_joint else OF_THE_ACTUAL_ASSIGNMENT])

        if is_joint:
            observed = float(self.actual[index][0, 0])
            simulated = numbers[0]
            row = tests.add(row, simulated, observed)
        else:
            scale = self.statistics.scales[index]
            observed = (row["estimate"] - row["null_value"]) / scale
            unit = 1 if is_studentized else scale
            draws = AffineDraws.from_rows(numbers)
            row = tests.add_affine(row | {"statistic": observed * unit}, draws, scale, unit)
            simulated = draws.statistics(observed)
            self.estimates[index] = (numbers[0] + observed * numbers[1]) * scale
        self._leave_out_the_actual(tests, row, simulated, observed)
