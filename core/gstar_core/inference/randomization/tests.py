"""Randomization inference: compares the actual assignment's statistic with those of the others."""

from collections.abc import Sequence

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.errors import InputError, listing, unsupported
from gstar_core.inference.cautions import remedies
from gstar_core.inference.cautions.hazards import rests_on_one
from gstar_core.inference.randomization.assignments import Assignments
from gstar_core.inference.randomization.moving_terms import moving_terms_of
from gstar_core.inference.randomization.options import RandomizationOptions
from gstar_core.inference.randomization.reassignment import ReassignedFits, Reassignment
from gstar_core.inference.simulation import SimulatedTests
from gstar_core.inference.simulation.confidence_sets import AffineDraws
from gstar_core.inference.simulation.options import require_no_direction
from gstar_core.inference.simulation.p_values import PValueRule, count_around
from gstar_core.inference.simulation.statistics import products_over_clusters, wald_statistics
from gstar_core.inference.simulation.tables import (
    join_blocks,
    no_valid_draws,
)
from gstar_core.inference.variance import estimate_variance
from gstar_core.inference.variance.registry import variance_settings
from gstar_core.inference.wald import WaldTests
from gstar_core.inference.wald.tests import Row, with_adjusted_p_values
from gstar_core.language.hypotheses import Hypothesis, coefficient_hypothesis
from gstar_core.language.terms import Coefficient
from gstar_core.model.advice import Advice
from gstar_core.model.findings import Findings, as_findings
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import involves, noise_ratio, size_ratio
from gstar_core.plans import Block, Plan
from gstar_core.sample.periods import order_notices
from gstar_core.spec.randomization import RandomizationRow


class _Randomization:
    """Takes each null's effect off the outcome, and ranks the actual statistic (methods.md, R1 and R2)."""

    def __init__(self, model: Model, options: RandomizationOptions, shared: Assignments | None) -> None:
        self.model = model
        self.options = options
        moving = moving_terms_of(model, options.design)
        self.paths, self.derived = moving.paths, moving.derived
        self.estimates: dict[int, Floats] = {}
        self.assignments = shared or Assignments(moving.design, options.draws.replications, options.draws.seed)
        self.hypotheses = self._hypotheses(moving.terms)
        options.draws.require_memory(model.limits, self.assignments.total, len(self.hypotheses))
        self.tester = WaldTests(
            is_simulated=True,
            model=model,
            variance=estimate_variance(model, options.variance),
            confidence=options.draws.confidence,
        )
        self.rows = self.tester.tests(self.hypotheses)
        self.treated = moving.treated_clusters(self.hypotheses[0])
        self.contrasts = [moving.contrast(hypothesis) for hypothesis in self.hypotheses]

        hat, q = moving.controls, len(moving.coefficients)
        projection, outcome = hat.projection, hat.projection.residuals
        needed = 24 * len(self.paths.sources) * model.clusters.count * q * (hat.width + q)
        model.limits.require("max_memory_bytes", needed, "the memory for the treatment's paths, in bytes,", "treatment")
        actual = moving.actual_columns()
        self.scales, outcomes = [], []
        for hypothesis, contrast, row in zip(self.hypotheses, self.contrasts, self.rows, strict=True):
            # The sharp null removes from the outcome the least effect that meets the hypothesis.
            effect = actual @ np.linalg.pinv(contrast)
            self.scales.append(self._scale(hypothesis, row))
            if hypothesis.is_joint:
                outcomes += [outcome - effect @ hypothesis.values, 0 * outcome]
            else:
                outcomes += [outcome - effect[:, 0] * row["estimate"], effect[:, 0] * self.scales[-1]]
        net = [projection.residualize(values) for values in outcomes]
        self.kernel = Reassignment(hat, moving.columns_by_path(), net)
        if any(
            np.isnan(each[0, 0]) and not h.is_joint
            for each, h in zip(self._draw(self.paths.actual[None]), self.hypotheses, strict=True)
        ):
            raise InputError("invalid_treatment", "the tested term is collinear with the controls", "formula")

    def _hypotheses(self, moving: list[Coefficient]) -> list[Hypothesis]:
        options, coefficients = self.options, self.model.fit.coefficients
        places = [index for index, coefficient in enumerate(coefficients) if coefficient in moving]
        if not places:
            raise InputError(
                "term_dropped", f"every term with '{options.design.treatment}' was dropped as collinear", "formula"
            )
        if not self.model.specification.hypotheses:
            schema = self.model.sample.table.schema
            direct = [index for index in places if involves(coefficients[index], options.design.treatment, schema)]
            return [coefficient_hypothesis(index, coefficients) for index in direct or places]
        for hypothesis in self.model.hypotheses:
            if not set(hypothesis.involved) <= set(places):
                raise unsupported(
                    "hypotheses", f"'{hypothesis.text[:80]}' names a term without '{options.design.treatment}'"
                )
            if hypothesis.is_joint:
                require_no_direction(options.draws.tail, "a joint test")
                if options.statistic != "t":
                    detail = "'statistic' cannot be honoured: a joint test compares Wald statistics"
                    raise unsupported("statistic", detail)
        return self.model.hypotheses

    def _scale(self, hypothesis: Hypothesis, row: Row) -> float:
        """The unit of t: the standard error, or for a coefficient that has none, anything of its size."""
        if np.isfinite(error := row.get("std_error", 1.0)):
            return float(error)
        plain = np.sqrt(self.model.fit.dispersion) * np.linalg.norm(self.model.fit.whitened(hypothesis.matrix))
        return float(plain if np.isfinite(plain) else abs(row["estimate"]) or 1)

    def _draw(self, assignments: Ints) -> list[Floats]:
        found = self.kernel(assignments, with_scores=self.options.statistic == "t")
        return [self._statistics(found, index) for index in range(len(self.hypotheses))]

    def _statistics(self, found: ReassignedFits, index: int) -> Floats:
        """The five numbers of each draw, or for a joint test its F statistic."""
        contrast, pair = self.contrasts[index] / self.scales[index], slice(2 * index, 2 * index + 2)
        leak = np.einsum("rq,nqs,rs->n", contrast, found.unidentified, contrast)
        totals = np.einsum("rq,nqm->rmn", contrast, found.estimates[:, :, pair])
        totals[:, :, leak > 1e-8 * ((contrast / self.kernel.scale) ** 2).sum()] = np.nan
        if found.scores is None:
            return np.vstack([totals[0], np.tile([[1.0], [0], [0]], len(leak))])
        scores = np.einsum("nqr,ngqm->rmgn", found.inverse @ contrast.T, found.scores[..., pair])
        factor = self.tester.variance.terms[0].factor
        if len(contrast) > 1:
            scale = np.linalg.norm(self.model.fit.whitened(self.hypotheses[index].matrix), axis=0)[:, None]
            return wald_statistics(
                totals[:, 0] / scale, factor * products_over_clusters(scores[:, 0] / scale[:, None])
            )[None]
        return np.vstack([totals[0], factor * products_over_clusters(scores[0])[np.triu_indices(2)]])

    def run_block(self, block: int) -> Block:
        pieces = [self._draw(piece) for piece in self.assignments.pieces(block, self.kernel.numbers_each)]
        return {str(index): np.hstack(parts) for index, parts in enumerate(zip(*pieces, strict=True))}

    def _add_test(self, found: SimulatedTests, index: int, numbers: Floats) -> None:
        options, row, scale = self.options, self.rows[index], self.scales[index]
        if np.isnan(row["statistic"]) and options.statistic == "t":
            found.add_untestable(row | {"p_value_excluding_observed": None})
            return
        is_joint = self.hypotheses[index].is_joint
        # Among all assignments, the actual one always has a statistic.
        if np.isfinite(numbers[0]).sum() <= (self.assignments.enumerated and self.assignments.total > 1):
            raise no_valid_draws(row["hypothesis"], numbers.shape[1] - self.assignments.enumerated)
        if not self.assignments.enumerated:
            numbers = np.column_stack(
                [numbers, self._draw(self.paths.actual[None])[index] if is_joint else [0, 1, 1, 0, 0]]
            )
        if is_joint:
            observed = float(self._draw(self.paths.actual[None])[index][0, 0])
            row = found.add(row, numbers[0], observed)
        else:
            observed, unit = (
                (row["estimate"] - row["null_value"]) / scale,
                scale if options.statistic == "coefficient" else 1,
            )
            row = found.add_affine(row | {"statistic": observed * unit}, AffineDraws.from_rows(numbers), scale, unit)
            self.estimates[index] = (numbers[0] + observed * numbers[1]) * scale
            numbers = AffineDraws.from_rows(numbers).statistics(observed)[None]
        row["ties"] = max(row["ties"] - 1, 0)
        above, _, below = count_around(numbers[0], observed, options.draws.tail)
        row["p_value_excluding_observed"] = found.p_value_rule.p_value(np.array([above, row["ties"], below]))

    def combine(self, blocks: Sequence[Block]) -> Findings:
        options, assignments = self.options, self.assignments
        p_value_rule = PValueRule(options.draws.tail, ties_count=True)
        found = SimulatedTests(
            p_value_rule=p_value_rule,
            confidence=options.draws.confidence,
            replications=assignments.total,
            enumerated=assignments.enumerated,
            return_draws=options.draws.return_draws,
        )
        for index in range(len(self.hypotheses)):
            self._add_test(found, index, join_blocks(blocks, index))
        treated = self.treated
        self._warn(found, treated)
        tests = [RandomizationRow(**row) for row in with_adjusted_p_values(found.rows)]
        counts = {"n_treated": int(treated.sum()), "n_control": int((~treated).sum())}
        return Findings(
            tables={"tests": tests, **counts, **found.plots()},
            tested=self.hypotheses,
            notices=[*self.tester.notices, *found.notices],
            settings=variance_settings(self.options.variance, 1) | {"rebuild": self.derived.names},
            statistics=found.statistics,
            estimates=self.estimates,
        )

    def _warn(self, found: SimulatedTests, treated: Bools) -> None:
        assignments = self.assignments
        found.warn_if_coarse(
            assignments.total, limited_by="the design allows no more" if assignments.enumerated else ""
        )
        if (ratio := size_ratio(self.model.clusters.sum(self.model.sample.weights), treated)) is not None:
            found.warn(
                "unusual_treated_size",
                f"the treated clusters are {ratio:.2g} times the size of the others; unless treatment was randomized, "
                "this test rejects too often when the fewer group is small, and too rarely when it is large",
            )
        if (ratio := noise_ratio(self.model, self.model.clusters, treated)) is not None:
            variance = remedies.HANSEN if rests_on_one(self.model, self.hypotheses) else remedies.BELL_MCCAFFREY
            found.warn(
                "unusual_treated_noise",
                f"the residual variance of the fewer group, treated or control, is {ratio:.2g} times the other's, so "
                "the test can reject with no effect on the mean",
                advice=Advice(self.model, variance),
            )
        treatment = f"'{self.options.design.treatment}'"
        if self.derived.names and self.options.design.rebuild is None:
            found.warn(
                "columns_rebuilt",
                f"{listing(self.derived.names)}: in these data each follows from {treatment}, so each draw rebuilds it",
            )
        if self.derived.held:
            found.warn(
                "columns_held_fixed",
                f"{listing(self.derived.held)}: each sets the treated clusters apart, but how it follows from "
                f"{treatment} is not known, so the draws hold it fixed. If it was made from the treatment, the test is "
                "not valid until the formula itself makes it, as an interaction with the column that was assigned",
            )
        if self.paths.n_filled:
            subject = "1 cluster lacks" if self.paths.n_filled == 1 else f"{self.paths.n_filled:,} clusters lack"
            message = f"{subject} some period; there the treatment is taken to stay as it was"
            found.warn("paths_filled", message)
            found.notices += as_findings(order_notices(self.model.sample, self.paths.periods.name))


def randomization_tests(
    model: Model, options: RandomizationOptions, shared: Assignments | None = None
) -> Plan[Findings]:
    """Tests the treatment's terms, under the design's assignments or those that are `shared` with other outcomes."""
    randomization = _Randomization(model, options, shared)
    return Plan(randomization.assignments.block_sizes, randomization.run_block, randomization.combine)
