"""Random effects for clusters and for units inside them, as Stata's `mixed`."""

import numpy as np
from scipy import optimize

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.estimator import Design, Estimator, Input
from gstar_core.fit.quasi_demeaning import PooledPanel, pooled_regressors, variance_components
from gstar_core.fit.record import Fit
from gstar_core.fit.supplies import Supply
from gstar_core.language.formula import Formula
from gstar_core.spec.requests import Request


def nested_random_effects(design: Design, outcome: Floats) -> Fit:
    """All three variances are found by maximum likelihood, and the coefficients by GLS under them."""
    regressors, units, clusters = pooled_regressors(design), design.units, design.sample.grouping(design.cluster[0])
    if units.count == clusters.count or not units.nested_in(clusters):
        raise InputError("not_nested", f"'{units.name}' must be finer than '{clusters.name}' and nested in it", "unit")
    panel = PooledPanel(regressors, design.terms, outcome, units)
    panel.within_variance()  # Refuses a panel without it.
    likelihood = _NestedLikelihood(panel, units.within(clusters))
    ratios = likelihood.maximize()
    deviance, _, rss = likelihood.deviance(ratios)
    weights, totals, cluster_means = likelihood.weighted_means(ratios)
    unit_share, cluster_share = 1 - np.sqrt(weights / panel.sizes), 1 - 1 / np.sqrt(1 + ratios[1] * totals)
    from_clusters = (cluster_share[:, None] * cluster_means)[likelihood.owners.codes]
    variance, n_rows = rss / len(outcome), len(outcome)
    statistics = variance_components(variance, ratios[0] * variance, unit_share, ratios[1] * variance)
    statistics["sigma_cluster"] = np.sqrt(ratios[1] * variance)
    statistics["log_likelihood"] = -(deviance + n_rows * (1 + np.log(2 * np.pi / n_rows))) / 2
    return panel.fit(unit_share[:, None] * panel.means + (1 - unit_share[:, None]) * from_clusters, statistics)


class _NestedLikelihood:
    """The normal likelihood, as a function of the units' and the clusters' variance over that of the rows.

    The coefficients and the rows' variance are profiled out (methods.md, F7).
    """

    def __init__(self, panel: PooledPanel, owners: Grouping) -> None:
        self.panel, self.owners = panel, owners
        columns, values = panel.less_by_unit(panel.means)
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


def _check(request: Request, formula: Formula) -> None:
    if request.unit is None or len(request.cluster) != 1:
        raise InputError("missing_option", "nested_random_effects needs a 'unit' inside one coarser 'cluster'", "unit")


ESTIMATOR = Estimator(
    name="nested_random_effects",
    family="panel models",
    fit=nested_random_effects,
    takes=Input.PANEL,
    supplies=Supply.SCORES_AT_ANY_LEVEL | Supply.CLASSICAL_VARIANCE | Supply.HAT_MATRIX,
    check=_check,
    mixes_rows_of_a_unit=True,
    depends_on_clusters=True,
)
