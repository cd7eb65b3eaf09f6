"""The pairs cluster bootstrap, which resamples whole clusters."""

from collections.abc import Sequence

import numpy as np

from gstar_core.arrays import Floats, chunks, qr_triangle
from gstar_core.errors import listing
from gstar_core.fit.supplies import Supply
from gstar_core.inference.bootstrap.pairs_kernel import (
    CrossProductResampler,
    RefittingResampler,
    Resampler,
    draw_counts,
)
from gstar_core.inference.cautions import cautions
from gstar_core.inference.cautions.design_warnings import MethodInUse
from gstar_core.inference.instruments import strength_notices
from gstar_core.inference.leverage import has_hat, hat_of
from gstar_core.inference.leverage.nesting import FEW_LEVELS
from gstar_core.inference.leverage.of_a_model import nesting_in
from gstar_core.inference.simulation import SimulatedTests
from gstar_core.inference.simulation.confidence_sets import AffineDraws
from gstar_core.inference.simulation.draws import seeded_generator, split_evenly
from gstar_core.inference.simulation.p_values import PValueRule
from gstar_core.inference.simulation.statistics import products_over_clusters, wald_statistics
from gstar_core.inference.simulation.tables import (
    add_unrestricted_intervals,
    join_blocks,
    require_memory_for_draws,
    require_upper_tail,
)
from gstar_core.inference.variance import estimate_variance
from gstar_core.inference.variance.options import variance_options
from gstar_core.inference.variance.parameter_counts import counted_parameters
from gstar_core.inference.variance.record import VANISHING
from gstar_core.inference.variance.registry import variance_settings
from gstar_core.inference.wald import WaldTests, t_test
from gstar_core.inference.wald.distributions import critical_value
from gstar_core.inference.wald.tests import with_adjusted_p_values
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.model.own_coefficients import reported_coefficients
from gstar_core.plans import Block, Plan
from gstar_core.spec.bootstrap import BootstrapRow, PairsBootstrapRequest
from gstar_core.spec.results import CoefficientRow


def _refits_are_quicker(model: Model) -> bool:
    """Than to invert, in each draw, the cross-products of all the fixed effects that cut across the clusters."""
    levels = nesting_in(model, model.clusters).n_crossed
    return not has_hat(model, model.clusters) or (levels > FEW_LEVELS and levels**3 > 2**11 * len(model.sample.rows))


class _PairsBootstrap:
    """Draws resamples in blocks, and turns their fits into errors and percentile-t tests (methods.md, B8)."""

    def __init__(self, model: Model, request: PairsBootstrapRequest) -> None:
        self.model, self.request, fit = model, request, model.fit
        self.options = variance_options(request, model.estimator, "CV1")
        self.tester = WaldTests(
            is_simulated=True,
            model=model,
            variance=estimate_variance(model, self.options),
            confidence=request.confidence,
        )
        self.rows = self.tester.tests(model.hypotheses)
        # Orthonormal contrasts give the same tests, and keep a joint test's variance well scaled.
        self.triangles = [qr_triangle(fit.whitened(hypothesis.matrix)) for hypothesis in model.hypotheses]
        contrasts = [np.linalg.solve(t.T, h.matrix) for t, h in zip(self.triangles, model.hypotheses, strict=True)]
        self.spans = np.cumsum([0, *map(len, contrasts)])
        count, width = model.clusters.count, len(fit.estimates)
        reported = reported_coefficients(model, model.clusters)
        main = reported & ~np.array([coefficient.is_control for coefficient in fit.coefficients])
        self.reported = main if main.any() else reported
        self.resample: Resampler
        if not fit.has(Supply.HAT_MATRIX) or _refits_are_quicker(model):
            self.resample, work = (
                RefittingResampler(fit, model.clusters, np.vstack(contrasts)),
                2**11 * len(model.sample.rows),
            )
        else:
            hat = hat_of(model, model.clusters)
            self.resample, width = CrossProductResampler(fit, hat, np.vstack(contrasts), model.limits), hat.width
            work = 8 * width**2 * (count + 4 * width)
        self.numbers_each = count * (2 + int(self.spans[-1])) + 3 * width**2
        # Blocks and their counts depend on the clusters alone, so that one seed resamples alike for every model.
        self.stream_size = max(2**16 // count, 1)
        self.block_sizes = split_evenly(request.replications, int(np.clip(2**32 // work, 1, 2**14)))

    def _counts(self, start: int, stop: int) -> Floats:
        assert self.request.seed is not None
        size, count = self.stream_size, self.model.clusters.count
        streams = range(start // size, (stop - 1) // size + 1)
        drawn = np.vstack([draw_counts(seeded_generator(self.request.seed, stream), size, count) for stream in streams])
        return drawn[start % size :][: stop - start]

    def _factors(self, counts: Floats) -> Floats:
        """CV1's factor in each resample, which has its own number of rows."""
        model, small_sample = self.model, self.options.small_sample
        factors = np.full(len(counts), self.tester.variance.terms[0].factor)
        if small_sample in ("clusters", "none"):
            return factors
        counted = counted_parameters(model, model.dimensions, small_sample)
        rows, n_obs = counts @ model.clusters.sum(model.sample.counts), model.sample.n_obs
        result: Floats = (
            factors * (n_obs - counted) / (n_obs - 1) * (rows - 1) / np.where(rows > counted, rows - counted, np.nan)
        )
        return result

    def run_block(self, block: int) -> Block:
        start, coefficients = sum(self.block_sizes[:block]), self.model.fit.coefficients
        moments, singular, parts = np.zeros((3, len(coefficients))), 0, []
        for part in chunks(self.block_sizes[block], self.numbers_each):
            counts = self._counts(start + part.start, start + part.stop)
            found, factors = self.resample(counts), self._factors(counts)
            moments += [
                np.nansum(found.changes**power, axis=0) if power else np.isfinite(found.changes).sum(axis=0)
                for power in range(3)
            ]
            singular += int(np.isnan(found.changes[:, self.reported]).any(axis=1).sum())
            statistics = []
            for low, high in zip(self.spans, self.spans[1:], strict=False):
                totals = found.totals[:, low:high].T
                covariances = factors * products_over_clusters(found.scores[:, :, low:high].T)
                covariances[:, :, ~(covariances[0, 0] > VANISHING * self.model.fit.dispersion)] = np.nan
                single = totals[0] / np.sqrt(covariances[0, 0])
                statistics.append([wald_statistics(totals, covariances) if len(totals) > 1 else single, totals[0]])
            parts.append(np.array(statistics))
        return {"draws": np.concatenate(parts, axis=2), "moments": moments, "singular": np.array([singular])}

    def combine(self, blocks: Sequence[Block]) -> Findings:
        model, request, df = self.model, self.request, self.tester.variance.df
        found = SimulatedTests(
            p_value_rule=PValueRule(request.tail),
            confidence=request.confidence,
            replications=request.replications,
            enumerated=False,
            return_draws=request.return_draws,
        )
        for row, triangle, (statistics, changes) in zip(
            self.rows, self.triangles, join_blocks(blocks, "draws"), strict=True
        ):
            if np.isnan(row["statistic"]):
                found.add_untestable(row)
            elif len(triangle) > 1:
                found.add(row, statistics)
            else:
                statistics = statistics * np.sign(triangle[0, 0])
                done = found.add_affine(row, AffineDraws.fixed(statistics), row["std_error"])
                quantile = critical_value(request.confidence, df)
                add_unrestricted_intervals(done, statistics, changes * triangle[0, 0], request.confidence, quantile)
        found.add_romano_wolf()
        found.warn_if_coarse(request.replications)
        if singular := int(join_blocks(blocks, "singular").sum()):
            message = f"{singular:,} resamples cannot estimate every coefficient, so the rest are a selected sample"
            found.warn("singular_resamples", message)
        coefficients = self._coefficients(np.sum([block["moments"] for block in blocks], axis=0), found)
        warnings = cautions(model, model.hypotheses, MethodInUse("the pairs bootstrap"), shows_all=True)
        tests = [BootstrapRow(**row) for row in with_adjusted_p_values(found.rows)]
        return Findings(
            tables={"coefficients": coefficients, "tests": tests, "singular_resamples": singular, **found.plots()},
            tested=model.hypotheses,
            notices=[*self.tester.notices, *warnings, *strength_notices(model), *found.notices],
            settings=variance_settings(self.options, 1),
            shows_all=True,
        )

    def _coefficients(self, moments: Floats, found: SimulatedTests) -> list[CoefficientRow]:
        fit, df = self.model.fit, self.tester.variance.df
        count = np.where(moments[0] > 1, moments[0], np.nan)
        variances = (moments[2] - moments[1] ** 2 / count) / (count - 1)
        exists = variances > VANISHING * fit.dispersion * (fit.bread**2).sum(axis=1)
        if not exists.all():
            names = listing([fit.coefficients[index].name for index in np.flatnonzero(~exists)])
            found.warn(
                "zero_variance", "the resamples give no spread of estimates, and so no standard error", about=names
            )
        errors = np.sqrt(np.where(exists, variances, np.nan))
        return [
            CoefficientRow(term=coefficient.name, **t_test(estimate, error, 0, df, self.request.confidence))
            for coefficient, estimate, error in zip(fit.coefficients, fit.estimates, errors, strict=True)
        ]


def pairs_bootstrap(model: Model, request: PairsBootstrapRequest) -> Plan[Findings]:
    require_memory_for_draws(request, model.limits, request.replications, len(model.hypotheses))
    if any(hypothesis.is_joint for hypothesis in model.hypotheses):
        require_upper_tail(request, "a joint test")
    pairs = _PairsBootstrap(model, request)
    return Plan(pairs.block_sizes, pairs.run_block, pairs.combine)
