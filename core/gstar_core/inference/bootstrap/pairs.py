"""The pairs cluster bootstrap, which draws G of the G clusters with replacement and fits the model again."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gstar_core.arrays import Bools, Floats, chunks, qr_triangle
from gstar_core.errors import listing
from gstar_core.fit.supplies import Supply
from gstar_core.inference.bootstrap.pairs_kernel import (
    CrossProductResampler,
    RefittingResampler,
    ResampledFits,
    Resampler,
    draw_counts,
)
from gstar_core.inference.cautions import cautions
from gstar_core.inference.cautions.design_warnings import MethodInUse
from gstar_core.inference.instruments import strength_notices
from gstar_core.inference.leverage import has_hat, hat_of
from gstar_core.inference.leverage.nesting import FEW_LEVELS
from gstar_core.inference.leverage.of_a_model import nesting_in
from gstar_core.inference.simulation import Draws, SimulatedTests
from gstar_core.inference.simulation.confidence_sets import AffineDraws
from gstar_core.inference.simulation.draws import seeded_generator, split_evenly
from gstar_core.inference.simulation.options import require_no_direction
from gstar_core.inference.simulation.p_values import PValueRule
from gstar_core.inference.simulation.statistics import products_over_clusters, wald_statistics
from gstar_core.inference.simulation.tables import add_unrestricted_intervals, join_blocks
from gstar_core.inference.variance import estimate_variance
from gstar_core.inference.variance.options import VarianceOptions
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
from gstar_core.spec.bootstrap import BootstrapRow
from gstar_core.spec.results import CoefficientRow

_REFIT_COST = 2**11
"""The rough cost of a refit for each row, in multiplications."""
_BLOCK_COST = 2**32
_LARGEST_BLOCK = 2**14


def pairs_bootstrap(model: Model, draws: Draws, variance: VarianceOptions) -> Plan[Findings]:
    """Bootstrap standard errors of every coefficient, and a percentile-t test of each hypothesis, by CV1."""
    draws.require_memory(model.limits, draws.replications, len(model.hypotheses))
    if any(hypothesis.is_joint for hypothesis in model.hypotheses):
        require_no_direction(draws.tail, "a joint test")
    pairs = _PairsBootstrap(model, draws, variance)
    return Plan(pairs.block_sizes, pairs.run_block, pairs.combine)


def _refits_are_quicker(model: Model) -> bool:
    """Whether to refit is quicker than to invert, in each draw, the products of the effects that cross the clusters."""
    levels = nesting_in(model, model.clusters).n_crossed
    is_wide = levels > FEW_LEVELS and levels**3 > _REFIT_COST * len(model.sample.rows)
    return is_wide or not has_hat(model, model.clusters)


def _main_coefficients(model: Model) -> Bools:
    """Those whose loss makes a resample singular: not the clusters' own, nor the controls if there are others."""
    reported = reported_coefficients(model, model.clusters)
    main: Bools = reported & ~np.array([coefficient.is_control for coefficient in model.fit.coefficients])
    return main if main.any() else reported


class _PairsBootstrap:
    """Draws resamples in blocks, and turns their fits into errors and percentile-t tests (methods.md, B8).

    A resample's statistic is t* = (b* − b)/se*, with CV1's error from the resample itself.
    """

    def __init__(self, model: Model, draws: Draws, options: VarianceOptions) -> None:
        self.model = model
        self.draws = draws
        self.options = options
        self.variance = estimate_variance(model, options)
        self.tester = WaldTests(model=model, variance=self.variance, confidence=draws.confidence, is_simulated=True)
        self.rows = self.tester.tests(model.hypotheses)
        self.main = _main_coefficients(model)

        # Orthonormal contrasts give the same tests, and keep a joint test's variance well scaled.
        fit = model.fit
        self.triangles = [qr_triangle(fit.whitened(hypothesis.matrix)) for hypothesis in model.hypotheses]
        contrasts = [
            np.linalg.solve(triangle.T, hypothesis.matrix)
            for triangle, hypothesis in zip(self.triangles, model.hypotheses, strict=True)
        ]
        self.starts = np.cumsum([0, *map(len, contrasts)])
        """Where each hypothesis's contrasts begin among them all."""

        n_clusters = model.clusters.count
        self.resample: Resampler
        if not fit.has(Supply.HAT_MATRIX) or _refits_are_quicker(model):
            self.resample = RefittingResampler(fit, model.clusters, np.vstack(contrasts))
            width = len(fit.estimates)
            cost = _REFIT_COST * len(model.sample.rows)
        else:
            hat = hat_of(model, model.clusters)
            self.resample = CrossProductResampler(fit, hat, np.vstack(contrasts), model.limits)
            width = hat.width
            cost = 8 * width**2 * (n_clusters + 4 * width)
        self.numbers_each = n_clusters * (2 + int(self.starts[-1])) + 3 * width**2
        self.block_sizes = split_evenly(draws.replications, int(np.clip(_BLOCK_COST // cost, 1, _LARGEST_BLOCK)))

    def _counts(self, start: int, stop: int) -> Floats:
        """How often each cluster is drawn in the resamples of these numbers, n × G.

        They come from streams whose length depends on G alone, so that one seed resamples alike for every model.
        """
        n_clusters = self.model.clusters.count
        length = max(2**16 // n_clusters, 1)
        streams = range(start // length, (stop - 1) // length + 1)
        drawn = np.vstack(
            [draw_counts(seeded_generator(self.draws.seed, each), length, n_clusters) for each in streams]
        )
        return drawn[start % length :][: stop - start]

    def _factors(self, counts: Floats) -> Floats:
        """CV1's factor in each resample, whose (N − 1)/(N − K) has its own number of rows."""
        model = self.model
        small_sample = self.options.small_sample
        factors = np.full(len(counts), self.variance.terms[0].factor)
        if small_sample in ("clusters", "none"):
            return factors
        counted = counted_parameters(model, model.dimensions, small_sample)
        n_obs = model.sample.n_obs
        rows = counts @ model.clusters.sum(model.sample.observations)
        residual_df = np.where(rows > counted, rows - counted, np.nan)
        own: Floats = factors * (n_obs - counted) / (n_obs - 1) * (rows - 1) / residual_df
        return own

    def _statistics(self, fits: ResampledFits, factors: Floats) -> Floats:
        """For each hypothesis, the resamples' t or F statistics and the changes in its first contrast: H × 2 × n."""
        statistics = []
        for start, stop in pairwise(self.starts):
            changes = fits.totals[:, start:stop].T
            covariances = factors * products_over_clusters(fits.scores[:, :, start:stop].T)
            has_variance = covariances[0, 0] > VANISHING * self.model.fit.dispersion
            covariances[:, :, ~has_variance] = np.nan
            if len(changes) > 1:
                statistics.append([wald_statistics(changes, covariances), changes[0]])
            else:
                statistics.append([changes[0] / np.sqrt(covariances[0, 0]), changes[0]])
        return np.array(statistics)

    def run_block(self, block: int) -> Block:
        """A block's statistics, and the count, sum and sum of squares of each coefficient's changes."""
        start = sum(self.block_sizes[:block])
        moments = np.zeros((3, len(self.model.fit.coefficients)))
        n_singular = 0
        parts = []
        for part in chunks(self.block_sizes[block], self.numbers_each):
            counts = self._counts(start + part.start, start + part.stop)
            fits = self.resample(counts)
            changes = fits.changes
            moments += [np.isfinite(changes).sum(axis=0), np.nansum(changes, axis=0), np.nansum(changes**2, axis=0)]
            n_singular += int(np.isnan(changes[:, self.main]).any(axis=1).sum())
            parts.append(self._statistics(fits, self._factors(counts)))
        return {"draws": np.concatenate(parts, axis=2), "moments": moments, "singular": np.array([n_singular])}

    def combine(self, blocks: Sequence[Block]) -> Findings:
        """The standard errors, tests and warnings that follow from all the resamples."""
        model = self.model
        simulated = self._tests(join_blocks(blocks, "draws"))
        n_singular = int(join_blocks(blocks, "singular").sum())
        if n_singular:
            cause = f"{n_singular:,} resamples cannot estimate every coefficient, so the rest are a selected sample"
            simulated.warn("singular_resamples", cause)
        coefficients = self._coefficients(np.sum([block["moments"] for block in blocks], axis=0), simulated)

        of_the_design = cautions(model, model.hypotheses, MethodInUse("the pairs bootstrap"), shows_all=True)
        tests = [BootstrapRow(**row) for row in with_adjusted_p_values(simulated.rows)]
        return Findings(
            tables={"coefficients": coefficients, "tests": tests, "singular_resamples": n_singular} | simulated.plots(),
            tested=model.hypotheses,
            notices=[*self.tester.notices, *of_the_design, *strength_notices(model), *simulated.notices],
            settings=variance_settings(self.options, 1),
            shows_all=True,
        )

    def _tests(self, drawn: Floats) -> SimulatedTests:
        """The percentile-t tests, from what `_statistics` gave."""
        draws = self.draws
        simulated = SimulatedTests(
            p_value_rule=PValueRule(draws.tail),
            confidence=draws.confidence,
            replications=draws.replications,
            enumerated=False,
            return_draws=draws.return_draws,
        )
        for row, triangle, (statistics, changes) in zip(self.rows, self.triangles, drawn, strict=True):
            if np.isnan(row["statistic"]):
                simulated.add_untestable(row)
            elif len(triangle) > 1:
                simulated.add(row, statistics)
            else:
                # Back from the orthonormal contrast to the hypothesis's own sign and units.
                scale = triangle[0, 0]
                signed = statistics * np.sign(scale)
                tested = simulated.add_affine(row, AffineDraws.fixed(signed), row["std_error"])
                quantile = critical_value(draws.confidence, self.variance.df)
                add_unrestricted_intervals(tested, signed, changes * scale, draws.confidence, quantile)
        simulated.add_romano_wolf()
        simulated.warn_if_coarse(draws.replications)
        return simulated

    def _coefficients(self, moments: Floats, simulated: SimulatedTests) -> list[CoefficientRow]:
        """A t test of each coefficient, with the standard deviation of its resampled estimates as the error."""
        fit = self.model.fit
        counts, sums, squares = moments
        counts = np.where(counts > 1, counts, np.nan)
        variances = (squares - sums**2 / counts) / (counts - 1)
        exists = variances > VANISHING * fit.dispersion * (fit.bread**2).sum(axis=1)
        if not exists.all():
            names = listing([fit.coefficients[index].name for index in np.flatnonzero(~exists)])
            cause = "the resamples give no spread of estimates, and so no standard error"
            simulated.warn("zero_variance", cause, about=names)
        errors = np.sqrt(np.where(exists, variances, np.nan))
        return [
            CoefficientRow(term=coefficient.name, **t_test(estimate, error, 0, self.variance.df, self.draws.confidence))
            for coefficient, estimate, error in zip(fit.coefficients, fit.estimates, errors, strict=True)
        ]
