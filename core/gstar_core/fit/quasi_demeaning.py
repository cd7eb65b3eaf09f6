"""Random effects by feasible GLS: least squares after a share of each unit's mean is removed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import optimize

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.columns import Columns, Lookup
from gstar_core.fit.effects.absorption import Effects
from gstar_core.fit.least_squares import project, regressor_warnings, require_estimable
from gstar_core.fit.orthonormalization import rewhiten
from gstar_core.fit.record import Fit, Geometry, Projection
from gstar_core.fit.regressors import COLLINEAR, Regressors, build_regressors
from gstar_core.language.terms import INTERCEPT, TermColumns, named
from gstar_core.limits import Limits
from gstar_core.spec.results import Notice

_NO_EFFECTS = Effects([], None)


class _Panel:
    """The pooled fit, and its regressors' and residuals' means by unit. GLS on those residuals corrects that fit."""

    def __init__(self, regressors: Regressors, terms: Sequence[TermColumns], outcome: Floats, units: Grouping) -> None:
        require_estimable(regressors, _NO_EFFECTS, len(outcome))
        self.regressors, self.terms, self.outcome, self.units = regressors, terms, outcome, units
        self.theta, self.residuals = project(regressors, outcome, _NO_EFFECTS)
        self.sizes = units.sum(None)
        self.means = np.column_stack([regressors.basis.sums(None, units), units.sum(self.residuals)])
        self.means /= self.sizes[:, None]

    def less(self, table: Floats) -> tuple[Columns, Floats]:
        """The regressors and residuals, less their unit's row of a table."""
        basis, codes = self.regressors.basis, self.units.codes
        columns = replace(basis, lookups=(*basis.lookups, Lookup(codes, None, -table[:, :-1])))
        return columns, self.residuals - table[codes, -1]

    def within_variance(self) -> float:
        columns, values = self.less(self.means)
        basis = rewhiten(columns, Effects([self.units], None)).basis
        rss = float(((values - basis.dot(basis.total(values))) ** 2).sum())
        df, total = len(values) - self.units.count - basis.width, float(self.outcome @ self.outcome)
        if df < 1 or rss <= max(1e-14 * float(self.residuals @ self.residuals), 1e-26 * total):
            detail = f"the outcome has no variation left within '{self.units.name}', so random effects are not defined"
            raise InputError("no_within_variation", detail, "unit")
        return rss / df

    def between_variance(self) -> float:
        vectors, lengths, _ = np.linalg.svd(self.means[:, :-1], full_matrices=False)
        vectors = vectors[:, lengths * np.sqrt(self.sizes.mean()) > COLLINEAR]
        if (df := self.units.count - vectors.shape[1]) < 1:
            detail = f"{self.units.count} units are too few to estimate their variance beside the regressors' means"
            raise InputError("too_few_clusters", detail, "unit")
        return float(((self.means[:, -1] - vectors @ (self.means[:, -1] @ vectors)) ** 2).sum() / df)

    def fit(self, table: Floats, statistics: dict[str, float]) -> Fit:
        pooled = self.regressors
        columns, values = self.less(table)
        whitened = rewhiten(columns, _NO_EFFECTS)
        if len(whitened.kept) < columns.width:
            raise InputError(
                "no_within_variation",
                "the unit effects explain nearly all; absorb them after '|' in a model with estimator = ols",
                "unit",
            )
        regressors = replace(pooled, basis=whitened.basis, transform=pooled.transform @ whitened.transform)
        step, residuals = project(regressors, values, _NO_EFFECTS)
        theta = self.theta + whitened.transform @ step
        fitted, within = pooled.basis.dot(theta), Effects([self.units], None)
        statistics["r_squared"] = _squared_correlation(fitted, self.outcome, fitted)
        statistics["within_r_squared"] = _squared_correlation(within.sweep(fitted), within.sweep(self.outcome), fitted)
        projection = Projection(regressors.basis, _NO_EFFECTS, residuals)
        warnings = regressor_warnings(pooled)
        if statistics["sigma_u"] == 0:
            message = f"the variance of the '{self.units.name}' effects is estimated as zero"
            warnings += (Notice(code="zero_variance_component", message=message),)
        return Fit(
            pooled.coefficients,
            pooled.dropped,
            pooled.transform @ theta,
            regressors.transform,
            projection.scores,
            float(residuals @ residuals) / (len(residuals) - len(theta)),
            len(theta),
            _NO_EFFECTS,
            self.terms,
            Geometry(projection, regressors.transform),
            statistics,
            warnings,
            projection,
            aliases=pooled.aliases,
        )


def _squared_correlation(first: Floats, second: Floats, scale: Floats) -> float:
    first, second = first - first.mean(), second - second.mean()
    if first @ first <= 1e-24 * (scale @ scale):
        return np.nan
    return float((first @ second) ** 2 / (first @ first) / (second @ second))


def _components(idiosyncratic: float, unit: float, shares: Floats, cluster: float = 0.0) -> dict[str, float]:
    return {
        "sigma_e": np.sqrt(idiosyncratic),
        "sigma_u": np.sqrt(unit),
        "rho": (unit + cluster) / (unit + cluster + idiosyncratic),
        "theta": float(np.median(shares)),
        "theta_min": float(shares.min()),
        "theta_max": float(shares.max()),
    }


def random_effects(regressors: Regressors, terms: Sequence[TermColumns], outcome: Floats, units: Grouping) -> Fit:
    """With Swamy and Arora's variance components, as Stata's `xtreg, re`."""
    panel = _Panel(regressors, terms, outcome, units)
    idiosyncratic = panel.within_variance()
    unit = max(panel.between_variance() - idiosyncratic * float((1 / panel.sizes).mean()), 0)
    shares = 1 - np.sqrt(idiosyncratic / (panel.sizes * unit + idiosyncratic))
    return panel.fit(shares[:, None] * panel.means, _components(idiosyncratic, unit, shares))


def correlated_random_effects(
    regressors: Regressors, terms: Sequence[TermColumns], outcome: Floats, units: Grouping, limits: Limits
) -> Fit:
    """Adds Mundlak's unit mean of each regressor, unless the others span it."""
    n_rows, means = len(outcome), []
    needed = 16 * n_rows * len(regressors.coefficients)
    limits.require("max_memory_bytes", needed, "the memory for the unit means, in bytes,", "formula")
    for term in terms:
        for index, coefficient in enumerate(term.coefficients):
            if coefficient in regressors.coefficients and not units.holds_constant(
                column := term.column(index, n_rows)
            ):
                mean = replace(named(f"mean({coefficient.name})", is_control=coefficient.is_control), is_unit_mean=True)
                values = units.sum(column) / units.sizes
                if np.abs(values).max() > 1e-12 * np.abs(column).max():
                    means.append(TermColumns((mean,), values[units.codes]))
    wider = build_regressors([*terms, *means], INTERCEPT in regressors.coefficients, _NO_EFFECTS, n_rows, limits)
    aliases = {dropped: alias for dropped, alias in wider.aliases.items() if not dropped.is_unit_mean}
    return random_effects(replace(wider, dropped=regressors.dropped, aliases=aliases), [*terms, *means], outcome, units)


def nested_random_effects(
    regressors: Regressors, terms: Sequence[TermColumns], outcome: Floats, units: Grouping, clusters: Grouping
) -> Fit:
    """Effects for clusters and for units inside them, with all three variances by maximum likelihood."""
    if units.count == clusters.count or not units.nested_in(clusters):
        raise InputError("not_nested", f"'{units.name}' must be finer than '{clusters.name}' and nested in it", "unit")
    panel = _Panel(regressors, terms, outcome, units)
    panel.within_variance()  # Refuses a panel without it.
    likelihood = _NestedLikelihood(panel, Grouping(clusters.name, clusters.codes[units.representative], clusters.count))
    ratios = likelihood.maximize()
    deviance, _, rss = likelihood.deviance(ratios)
    weights, totals, cluster_means = likelihood.weighted_means(ratios)
    unit_share, cluster_share = 1 - np.sqrt(weights / panel.sizes), 1 - 1 / np.sqrt(1 + ratios[1] * totals)
    from_clusters = (cluster_share[:, None] * cluster_means)[likelihood.owners.codes]
    variance, n_rows = rss / len(outcome), len(outcome)
    statistics = _components(variance, ratios[0] * variance, unit_share, ratios[1] * variance)
    statistics["sigma_cluster"] = np.sqrt(ratios[1] * variance)
    statistics["log_likelihood"] = -(deviance + n_rows * (1 + np.log(2 * np.pi / n_rows))) / 2
    return panel.fit(unit_share[:, None] * panel.means + (1 - unit_share[:, None]) * from_clusters, statistics)


class _NestedLikelihood:
    """Profiled over the coefficients and σ_e², as a function of the ratios σ_u²/σ_e² and σ_cluster²/σ_e²."""

    def __init__(self, panel: _Panel, owners: Grouping) -> None:
        self.panel, self.owners = panel, owners
        columns, values = panel.less(panel.means)
        products = columns.total(values)
        self.within = np.block([[columns.gram(None), products[:, None]], [products, values @ values]])

    def weighted_means(self, ratios: Floats) -> tuple[Floats, Floats, Floats]:
        """Each unit's GLS weight, their sums by cluster, and the clusters' means under them."""
        weights = self.panel.sizes / (1 + self.panel.sizes * ratios[0])
        totals = self.owners.sum(weights)
        return weights, totals, self.owners.sum(weights[:, None] * self.panel.means) / totals[:, None]

    def deviance(self, ratios: Floats) -> tuple[float, Floats, float]:
        """−2 log L up to a constant, its gradient, and the GLS sum of squares."""
        panel, codes, n_rows = self.panel, self.owners.codes, len(self.panel.outcome)
        weights, totals, cluster_means = self.weighted_means(ratios)
        cluster_weights, spread = totals / (1 + ratios[1] * totals), panel.means - cluster_means[codes]
        gram = self.within + (spread.T * weights) @ spread + (cluster_means.T * cluster_weights) @ cluster_means
        residual = np.append(-np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]), 1)
        rss = float(residual @ gram @ residual)
        by_cluster = cluster_weights * (cluster_means @ residual)
        by_unit = weights * (panel.means @ residual - ratios[1] * by_cluster[codes])
        shrunk = float(weights**2 @ (ratios[1] / (1 + ratios[1] * totals))[codes])
        gradient = np.array([weights.sum() - shrunk, cluster_weights.sum()])
        gradient -= n_rows / rss * np.array([by_unit @ by_unit, by_cluster @ by_cluster])
        determinant = np.log1p(panel.sizes * ratios[0]).sum() + np.log1p(totals * ratios[1]).sum()
        return float(n_rows * np.log(rss) + determinant), gradient, rss

    def maximize(self) -> Floats:
        counts = np.array([self.panel.units.count, self.owners.count])
        rows_each = len(self.panel.outcome) / counts
        baseline = self.deviance(1 / rows_each)[0]

        # On this scale both parameters have a standard error near one.
        def ratios(point: Floats) -> Floats:
            result: Floats = np.expm1(point / np.sqrt(counts)) / rows_each
            return result

        def objective(point: Floats) -> tuple[float, Floats]:
            deviance, gradient, _ = self.deviance(ratios(point))
            return deviance - baseline, gradient * (ratios(point) + 1 / rows_each) / np.sqrt(counts)

        bounds = [(0, 40 * root) for root in np.sqrt(counts)]
        options = {"ftol": 1e-16, "gtol": 1e-9, "maxiter": 500}
        found = optimize.minimize(
            objective, np.sqrt(counts), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        if np.abs(np.where(found.x > 0, found.jac, np.minimum(found.jac, 0))).max() > 1e-3:
            raise InputError(
                "not_converged", "the variance components did not converge; try estimator = random_effects", "estimator"
            )
        return ratios(found.x)
