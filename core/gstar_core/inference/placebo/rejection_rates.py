"""Counts how often each test rejects a regressor that is known to be noise."""

from collections.abc import Sequence

import numpy as np

from gstar_core.arrays import Floats, chunks
from gstar_core.data.grouping import NO_CLUSTERING, Grouping, intersection
from gstar_core.errors import InputError
from gstar_core.inference.leverage import hat_of
from gstar_core.inference.placebo.clustered_tests import PlaceboTests
from gstar_core.inference.placebo.hc1 import PlaceboHC1
from gstar_core.inference.placebo.options import BOOTSTRAPS, PlaceboOptions
from gstar_core.inference.placebo.regressors import NOISE_PATTERNS, CellColumns, Placebos
from gstar_core.inference.simulation import wild_weights
from gstar_core.inference.simulation.draws import seeded_generator, split_evenly
from gstar_core.inference.variance.cv1 import cv1_factor
from gstar_core.inference.variance.parameter_counts import counted_parameters
from gstar_core.model.findings import Finding, Findings, as_findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Block, Plan
from gstar_core.sample.periods import order_notices, period_notices, period_numbers, periods_in_order
from gstar_core.spec.levels import RejectionRate

ABSORBED = "placebo_absorbed"
PLACEBOS_IN_A_BLOCK = 50
"""They share the bootstrap's weights."""
_PLACEBOS, _WEIGHTS, _NOISE, _TRIAL = range(4)


def placebos_for(model: Model, options: PlaceboOptions) -> Placebos:
    """What draws placebos of the options' design on this model's clusters."""
    clusters = model.clusters
    sample = model.sample
    cells = clusters
    periods = np.zeros(clusters.count, np.intp)
    if options.time is not None:
        if sample.grouping(options.time).count < 2:
            raise InputError("invalid_time", f"'{options.time}' has one period in the sample", "time")
        cells = intersection([clusters, sample.grouping(options.time)])
        # A treatment needs only the periods' order, and a series their distances too.
        is_a_treatment = options.design == "did"
        numbers = (
            periods_in_order(sample, options.time).codes if is_a_treatment else period_numbers(sample, options.time)
        )
        periods = numbers[cells.representative]
    n_treated = options.n_treated or clusters.count // 2
    if n_treated > (most := clusters.count - (options.design == "cluster")):
        raise InputError("invalid_option", f"at most {most:,} of the clusters can be treated", "n_treated")
    noise = seeded_generator(options.seed, _NOISE).standard_normal(
        (NOISE_PATTERNS * options.has_row_noise, len(sample.rows))
    )
    owners = cells.within(clusters)
    return Placebos(
        design=options.design,
        columns=CellColumns(cells, [None, *noise]),
        owners=owners,
        periods=periods,
        n_treated=n_treated,
        rho=options.rho,
        delta=options.delta,
    )


class _Placebo:
    """Draws placebos in blocks, and counts each test's rejections."""

    def __init__(self, model: Model, options: PlaceboOptions) -> None:
        self.model = model
        self.options = options
        self.seed = options.seed
        if model.df_residual < 2 or np.isnan(model.fit.dispersion):
            raise InputError(
                "too_few_observations", "the model leaves no residuals for a placebo to explain", "formula"
            )
        self.placebos = placebos_for(model, options)
        self.methods = [method for method in dict.fromkeys(options.methods) if method != "HC1"]
        self.names = list(dict.fromkeys(options.levels))
        self.levels = [self._tests_at(model.clustered_by([name]).clusters) for name in self.names if self.methods]
        self.hc1 = None
        n_obs = model.sample.n_obs
        if "HC1" in options.methods:
            df = model.df_residual - 1
            self.hc1 = PlaceboHC1(model.projection, self.placebos.columns, model.sample.counts, n_obs / df, df)
        self.block_sizes = split_evenly(options.replications, PLACEBOS_IN_A_BLOCK)

        # A few placebos show at once whether the model absorbs them all.
        trial = self.placebos.draw(seeded_generator(self.seed, _TRIAL), 20)
        on_trial = self.levels[0].add(trial).estimates if self.levels else self._rejections(trial, 0)[0]
        if np.isnan(on_trial).all():
            detail = f"the model's fixed effects or dummies absorb a placebo of the design {options.design}"
            mend = "leave some of them out"
            if options.design == "cluster":
                mend += ", or name the period column as 'time' and set design to did"
            raise InputError(ABSORBED, detail, "design", mend=mend)

    def _tests_at(self, clusters: Grouping) -> PlaceboTests:
        """The clustered tests at one level. CV1's factor counts the placebo among the regressors."""
        model = self.model
        needed = 8 * clusters.count * self.options.bootstrap_replications * self.options.has_a_bootstrap
        model.limits.require(
            "max_memory_bytes", 2 * needed, "the memory for the bootstrap's weights, in bytes,", "levels"
        )
        factor = cv1_factor(
            "xtreg", clusters.count, model.sample.n_obs, counted_parameters(model, [clusters], "xtreg") + 1
        )
        return PlaceboTests(model.fit, hat_of(model, clusters), self.placebos.columns, factor, model.limits)

    def _rejections(self, coefficients: Floats, block: int) -> Floats:
        """For each test and placebo: 1, 0, or NaN where the test does not exist."""
        options = self.options
        rows = [] if self.hc1 is None else [self.hc1.rejects(coefficients, options.confidence)]
        for tests in self.levels:
            count = tests.clusters.count
            pieces = []
            parts = []
            if options.has_a_bootstrap:
                weights = wild_weights(count, options.bootstrap_replications, self.seed, stream=(_WEIGHTS, block))
                pieces = list(weights.all_pieces())
            for part in chunks(coefficients.shape[1], tests.numbers_each):
                added = tests.add(coefficients[:, part])
                parts.append(
                    [
                        tests.wild_p_values(added, m, pieces) if m in BOOTSTRAPS else tests.t_p_values(added, m)
                        for m in self.methods
                    ]
                )
            p_values = np.hstack(parts)
            rows += list(np.where(np.isnan(p_values), np.nan, p_values < 1 - options.confidence - 1e-12))
        return np.array(rows)

    def run_block(self, block: int) -> Block:
        """For each test, how many of a block's placebos it rejects, and how many it can test."""
        coefficients = self.placebos.draw(seeded_generator(self.seed, _PLACEBOS, block), self.block_sizes[block])
        rejections = self._rejections(coefficients, block)
        return {"counts": np.array([np.nansum(rejections, axis=1), np.isfinite(rejections).sum(axis=1)])}

    def combine(self, blocks: Sequence[Block]) -> Findings:
        """Each test's rejection rate, with its simulation error."""
        model = self.model
        options = self.options
        rates = []
        notices = []
        tests = [] if self.hc1 is None else [("HC1", NO_CLUSTERING, model.sample.n_obs)]
        tests += [(method, each.clusters.name, each.clusters.count) for each in self.levels for method in self.methods]
        counts = np.sum([block["counts"] for block in blocks], axis=0)
        for (method, level, n_clusters), (rejected, tested) in zip(tests, counts.T, strict=True):
            rate = rejected / tested if tested else np.nan
            error = np.sqrt(rate * (1 - rate) / max(tested, 1))
            rates.append(
                RejectionRate(
                    method=method,
                    level=level,
                    n_clusters=n_clusters,
                    rejection_rate=rate,
                    std_error=error,
                    replications=int(tested),
                )
            )
        if counts[1].min() < options.replications:
            message = "some placebos have no test, as the model spans them or their variance is zero; see replications"
            notices.append(Finding("invalid_draws", message))
        if "CV2" in self.methods and model.sample.weights_are_not_counts:
            message = "CV2 here adjusts rows scaled by the roots of the weights, unlike the weighted CV2 of regression"
            notices.append(Finding("cv2_on_scaled_rows", message))
        is_series = options.design == "ar1"
        if options.time is not None:
            notices += as_findings((period_notices if is_series else order_notices)(model.sample, options.time))
        settings = {
            "levels": self.names if self.levels else None,
            "n_treated": None if is_series else self.placebos.n_treated,
        }
        unused = {} if is_series else dict.fromkeys(("rho", "delta"))
        return Findings(tables={"rejection_rates": rates}, tested=(), notices=notices, settings=settings | unused)


def count_rejections(model: Model, options: PlaceboOptions) -> Plan[Findings]:
    """Adds many placebos to the model, one at a time, and counts how often each test rejects them."""
    placebo = _Placebo(model, options)
    return Plan(placebo.block_sizes, placebo.run_block, placebo.combine)
