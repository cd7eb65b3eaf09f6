"""What every randomization test shares: its assignments, its hypotheses, its table and its warnings."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.errors import InputError, listing, unsupported
from gstar_core.inference.cautions import remedies
from gstar_core.inference.cautions.hazards import rests_on_one
from gstar_core.inference.randomization.assignments import Assignments
from gstar_core.inference.randomization.moving_terms import MovingTerms
from gstar_core.inference.randomization.options import RandomizationOptions
from gstar_core.inference.simulation import SimulatedTests
from gstar_core.inference.simulation.options import require_no_direction
from gstar_core.inference.simulation.p_values import PValueRule, count_around
from gstar_core.inference.simulation.tables import join_blocks, no_valid_draws
from gstar_core.inference.variance import estimate_variance
from gstar_core.inference.variance.registry import variance_settings
from gstar_core.inference.wald import WaldTests
from gstar_core.inference.wald.tests import Row, with_adjusted_p_values
from gstar_core.language.hypotheses import Hypothesis, coefficient_hypothesis
from gstar_core.model.advice import Advice
from gstar_core.model.findings import Findings, as_findings
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import involves, noise_ratio, size_ratio
from gstar_core.plans import Block
from gstar_core.sample.periods import order_notices
from gstar_core.spec.randomization import RandomizationRow


def hypotheses_that_move(moving: MovingTerms, options: RandomizationOptions) -> list[Hypothesis]:
    """The model's hypotheses, which may name only terms that move; by default, each term of the treatment itself."""
    model = moving.model
    treatment = options.design.treatment
    coefficients = model.fit.coefficients
    places = [index for index, coefficient in enumerate(coefficients) if coefficient in moving.terms]
    if not places:
        raise InputError("term_dropped", f"every term with '{treatment}' was dropped as collinear", "formula")
    if not model.specification.hypotheses:
        direct = [index for index in places if involves(coefficients[index], treatment, model.sample.table.schema)]
        return [coefficient_hypothesis(index, coefficients) for index in direct or places]

    for hypothesis in model.hypotheses:
        if not set(hypothesis.involved) <= set(places):
            raise unsupported("hypotheses", f"'{hypothesis.text[:80]}' names a term without '{treatment}'")
        if hypothesis.is_joint:
            require_no_direction(options.draws.tail, "a joint test")
            if options.statistic != "t":
                raise unsupported("statistic", "'statistic' cannot be honoured: a joint test compares Wald statistics")
    return model.hypotheses


class Ranking(ABC):
    """Ranks the actual assignment's statistic among the others', at each null (methods.md, R2)."""

    def __init__(
        self,
        model: Model,
        moving: MovingTerms,
        hypotheses: list[Hypothesis],
        options: RandomizationOptions,
        shared: Assignments | None,
    ) -> None:
        self.model = model
        self.options = options
        self.paths = moving.paths
        self.derived = moving.derived
        self.assignments = shared or Assignments(moving.design, options.draws.replications, options.draws.seed)
        self.hypotheses = hypotheses
        reassigned = hypotheses if moving.model is model else hypotheses_that_move(moving, options)
        self.treated = moving.treated_clusters(reassigned[0])
        self.estimates: dict[int, Floats] = {}
        """For each single hypothesis of least squares, every draw's estimate under its null."""
        options.draws.require_memory(model.limits, self.assignments.total, len(hypotheses))

        variance = estimate_variance(model, options.variance)
        self.tester = WaldTests(is_simulated=True, model=model, variance=variance, confidence=options.draws.confidence)
        self.rows = self.tester.tests(hypotheses)

    @abstractmethod
    def run_block(self, block: int) -> Block:
        """Each hypothesis's numbers (any × n) under one block of assignments."""

    @abstractmethod
    def _add_test(self, tests: SimulatedTests, index: int, numbers: Floats) -> None:
        """Adds one hypothesis's row, from its numbers under all of the assignments that were drawn."""

    def _require_valid_draws(self, row: Row, numbers: Floats) -> None:
        """Refuses a test in which no assignment but the actual one has a statistic."""
        is_enumerated = self.assignments.enumerated
        n_certain = 1 if is_enumerated and self.assignments.total > 1 else 0
        if np.isfinite(numbers[0]).sum() <= n_certain:
            raise no_valid_draws(row["hypothesis"], numbers.shape[1] - is_enumerated)

    def _leave_out_the_actual(self, tests: SimulatedTests, row: Row, simulated: Floats, observed: float) -> None:
        """Adds the figures that do not count the actual assignment, which ties with itself."""
        row["ties"] = max(row["ties"] - 1, 0)
        above, _, below = count_around(simulated, observed, self.options.draws.tail)
        row["p_value_excluding_observed"] = tests.p_value_rule.p_value(np.array([above, row["ties"], below]))

    def combine(self, blocks: Sequence[Block]) -> Findings:
        """The tests and their warnings, from every block's numbers."""
        draws = self.options.draws
        tests = SimulatedTests(
            p_value_rule=PValueRule(draws.tail, ties_count=True),
            confidence=draws.confidence,
            replications=self.assignments.total,
            enumerated=self.assignments.enumerated,
            return_draws=draws.return_draws,
            only_p_values=draws.only_p_values,
        )
        for index in range(len(self.hypotheses)):
            self._add_test(tests, index, join_blocks(blocks, index))
        self._warn_of_the_design(tests)
        self._warn_of_guesses(tests)
        rows = [RandomizationRow(**row) for row in with_adjusted_p_values(tests.rows)]
        counts = {"n_treated": int(self.treated.sum()), "n_control": int((~self.treated).sum())}
        return Findings(
            tables={"tests": rows, **counts, **tests.plots()},
            tested=self.hypotheses,
            notices=[*self.tester.notices, *tests.notices],
            settings=variance_settings(self.options.variance, 1) | {"rebuild": self.derived.names},
            statistics=tests.statistics,
            estimates=self.estimates,
        )

    def _warn_of_the_design(self, tests: SimulatedTests) -> None:
        """Warns of few assignments, and of treated clusters that are unlike the others."""
        treated = self.treated
        assignments = self.assignments
        tests.warn_if_coarse(
            assignments.total, limited_by="the design allows no more" if assignments.enumerated else ""
        )
        if (ratio := size_ratio(self.model.clusters.sum(self.model.sample.weights), treated)) is not None:
            tests.warn(
                "unusual_treated_size",
                f"the treated clusters are {ratio:.2g} times the size of the others; unless treatment was randomized, "
                "this test rejects too often when the fewer group is small, and too rarely when it is large",
            )
        if (ratio := noise_ratio(self.model, self.model.clusters, treated)) is not None:
            variance = remedies.HANSEN if rests_on_one(self.model, self.hypotheses) else remedies.BELL_MCCAFFREY
            tests.warn(
                "unusual_treated_noise",
                f"the residual variance of the fewer group, treated or control, is {ratio:.2g} times the other's, so "
                "the test can reject with no effect on the mean",
                advice=Advice(self.model, variance),
            )

    def _warn_of_guesses(self, tests: SimulatedTests) -> None:
        """Says which columns the draws rebuild or hold fixed, and which periods were filled in."""
        treatment = f"'{self.options.design.treatment}'"
        if self.derived.names and self.options.design.rebuild is None:
            tests.warn(
                "columns_rebuilt",
                f"{listing(self.derived.names)}: in these data each follows from {treatment}, so each draw rebuilds it",
            )
        if self.derived.held:
            tests.warn(
                "columns_held_fixed",
                f"{listing(self.derived.held)}: each sets the treated clusters apart, but how it follows from "
                f"{treatment} is not known, so the draws hold it fixed. If it was made from the treatment, the test is "
                "not valid until the formula itself makes it, as an interaction with the column that was assigned",
            )
        if self.paths.n_filled:
            subject = "1 cluster lacks" if self.paths.n_filled == 1 else f"{self.paths.n_filled:,} clusters lack"
            message = f"{subject} some period; there the treatment is taken to stay as it was"
            tests.warn("paths_filled", message)
            tests.notices += as_findings(order_notices(self.model.sample, self.paths.periods.name))
