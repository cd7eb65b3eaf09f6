"""Ferman and Pinto's bootstrap, which allows for the smaller variance of larger clusters."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints, chunks
from gstar_core.errors import InputError, unsupported
from gstar_core.inference.cluster_estimates.comparison import Comparison, require_common_path
from gstar_core.inference.cluster_estimates.comparison_tables import ComparisonTables, Interval, compared, decision
from gstar_core.inference.cluster_estimates.options import EstimateOptions
from gstar_core.inference.simulation.draws import seeded_generator
from gstar_core.inference.simulation.p_values import TIE, PValueRule
from gstar_core.inference.wald.tests import Row
from gstar_core.language.expressions import numbers
from gstar_core.language.on_sums import needs_rows
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan

ASSUMPTION = (
    "The {many} clusters are many, and the clusters' errors are independent and have the same distribution but for a "
    "variance that depends only on the sizes of their cells."
)
MOST_NUMBERS = 10_000_000
"""Fewer than for the other tests, as the interval's search visits every draw about 70 times."""
_SCAN = np.array([0.5, 1, 1.5, 2, 2.5, 3, 4, 6, 8, 12, 20, 50, 1e4])
"""The distances from the estimate, in standard errors, at which that search begins."""
_HALVINGS = 22


@dataclass(frozen=True)
class _Bootstrap:
    """The test of any null from one set of draws, for the clusters that have an estimate."""

    estimates: Floats
    treated: Bools
    inverse_sizes: Floats
    """The variance that each estimate would have from independent observations of variance one."""
    picks: Ints
    """Draws × clusters: whose residual each cluster receives."""

    @property
    def signs(self) -> Floats:
        """The weights (G) that give the treated clusters' mean less the controls'."""
        return np.asarray(np.where(self.treated, 1 / self.treated.sum(), -1 / (~self.treated).sum()))

    def residuals(self, null: float) -> Floats:
        """The estimates less the null's effect in the treated clusters, centred."""
        net = self.estimates - null * self.treated
        centred: Floats = net - net.mean()
        return centred

    def variance_fit(self, null: float) -> tuple[float, float]:
        """Least squares of the squared residuals on 1 and the inverse sizes, with neither coefficient negative."""
        squares = self.residuals(null) ** 2
        h = self.inverse_sizes
        centred = h - h.mean()
        slope = 0.0 if _are_equal(h) else max(float(centred @ squares / (centred @ centred)), 0.0)
        constant = float(squares.mean() - slope * h.mean())
        return (constant, slope) if constant >= 0 else (0.0, float(h @ squares / (h @ h)))

    def scales(self, null: float) -> Floats:
        """Each estimate's standard deviation under the null, by the fitted variance A + B·h."""
        constant, slope = self.variance_fit(null)
        return np.sqrt(constant + slope * self.inverse_sizes)

    def p_value(self, null: float) -> float:
        """The share of draws, the data included, whose difference between the arms is at least the observed one."""
        residuals = self.residuals(null)
        scales = self.scales(null)
        signs = self.signs
        standard = residuals / scales
        loadings = signs * scales
        observed = abs(signs @ residuals) * (1 - TIE)
        draws = (standard.take(self.picks[rows]) @ loadings for rows in chunks(*self.picks.shape))
        return (1 + sum(int((np.abs(each) >= observed).sum()) for each in draws)) / (1 + len(self.picks))


def _are_equal(inverse_sizes: Floats) -> bool:
    """Whether the clusters' sizes differ by no more than rounding."""
    return bool(np.ptp(inverse_sizes) <= 1e-9 * inverse_sizes.max())


def ferman_pinto_tests(model: Model, options: EstimateOptions) -> Plan[Findings]:
    """Resamples the clusters' residuals, each rescaled to the size of the cluster that gets it (few-treated.md)."""
    return compared(model, options, _test)


def _test(tables: ComparisonTables, comparison: Comparison) -> Row:
    """Tests one hypothesis, and inverts the test for its confidence set."""
    design = comparison.design
    weights = tables.model.sample.weights
    seed = tables.options.seed
    require_common_path(comparison, "ferman_pinto", tables.instead("conley_taber"))
    assert design.common_path is not None
    # The method works on the cells' means, so each cell has the same weight.
    shares = (1 if weights is None else weights) / design.cells.sum(weights)[design.cells.codes]
    used = comparison.few | comparison.many
    contrast = comparison.regressions.contrast(design.common_path, shares, used)
    estimates = comparison.estimates_by(contrast)
    inverse_sizes = contrast.of(contrast.rows / _observations(tables, comparison))
    estimate = comparison.difference(estimates)
    row = tables.begin(comparison, estimates, estimate, ASSUMPTION, needs_normal=False)
    if not tables.has_spread(comparison, estimates):
        return row

    n_used = int(used.sum())
    null = row["null_value"]
    picks = seeded_generator(seed).integers(n_used, size=(tables.draws(n_used, MOST_NUMBERS), n_used))
    bootstrap = _Bootstrap(estimates[used], design.treated[used], inverse_sizes[used], picks)
    p_value = bootstrap.p_value(null)
    error = float(np.linalg.norm(bootstrap.signs * bootstrap.scales(estimate)))
    # With the null among the points, the set holds it exactly when the test does not reject it.
    points = np.unique(np.concatenate([estimate - error * _SCAN, [estimate, null], estimate + error * _SCAN]))
    intervals = _accepted(lambda value: bootstrap.p_value(value) >= tables.alpha, points)
    row |= decision(p_value, p_value < tables.alpha, intervals)

    row["variance_constant"], row["variance_slope"] = bootstrap.variance_fit(null)
    row |= {"replications": len(picks), "enumerated": False}
    row["p_value_se"] = PValueRule().standard_error(p_value, len(picks))
    scales = np.full(len(used), np.nan)
    scales[used] = bootstrap.scales(null)
    tables.add_errors(scales)
    if comparison.few.sum() == 1:
        sizes = np.abs(bootstrap.residuals(null)) / scales[used]
        row["p_value_rank"] = float((sizes >= sizes[comparison.few[used]] * (1 - TIE)).mean())
    _warn(tables, comparison, inverse_sizes, row)
    return row


def _observations(tables: ComparisonTables, comparison: Comparison) -> Floats:
    """How many observations each row is the mean of."""
    sample = tables.model.sample
    name = tables.options.cell_size
    cells = comparison.design.cells
    counts = np.ones(len(sample.rows)) if sample.counts is None else sample.counts
    if sample.sums is not None and sample.weights_are_not_counts:
        raise needs_rows("ferman_pinto with analytic or probability weights needs the rows themselves", "method")
    if name is None:
        return counts
    sizes = numbers(name, sample.table, "cell_size")
    if len(faulty := np.flatnonzero(~((sizes > 1e-30) & (sizes < 1e30)))):
        detail = (
            f"a cell size must be positive and finite, unlike {sizes[faulty[0]]:g} in row {sample.rows[faulty[0]] + 1}"
        )
        raise InputError("invalid_cell_size", detail, "cell_size")
    if (sizes > 1).any() and np.array_equal(sizes, cells.sum(counts)[cells.codes]):
        detail = (
            f"'{name}' is the number of observations in each cell, which are counted already; leave 'cell_size' out"
        )
        raise unsupported("cell_size", detail)
    return counts * sizes


def _accepted(accepts: Callable[[float], bool], points: Floats) -> list[Interval]:
    """The intervals of nulls that are accepted, with each end found by halving between two of the `points`.

    The variances depend on the null, so there can be several.
    """
    verdicts = [(float(point), accepts(point)) for point in points]
    ends = [-np.inf] if verdicts[0][1] else []
    for (left, is_inside), (right, next_is_inside) in pairwise(verdicts):
        if is_inside != next_is_inside:
            inside, outside = (left, right) if is_inside else (right, left)
            for _ in range(_HALVINGS):
                middle = (inside + outside) / 2
                if accepts(middle):
                    inside = middle
                else:
                    outside = middle
            ends.append(inside)
    if verdicts[-1][1]:
        ends.append(np.inf)
    return list(zip(ends[::2], ends[1::2], strict=True))


def _warn(tables: ComparisonTables, comparison: Comparison, inverse_sizes: Floats, row: Row) -> None:
    """Warns where the sizes give no basis for the correction, or the draws for a rejection."""
    text = row["hypothesis"]
    few, many = comparison.arm_names
    sample = tables.model.sample
    tables.warn_of_few_controls(comparison)
    own = inverse_sizes[comparison.few]
    others = inverse_sizes[comparison.many]
    if tables.options.cell_size is None and comparison.design.cells.count == sample.n_obs:
        message = "each cell is one row, so the test knows no sizes to correct for; if rows are means, send 'cell_size'"
        tables.warn("no_cell_sizes", message)
    elif own.max() > 1.25 * others.max() or 1.25 * own.min() < others.min():
        side = "smaller" if own.max() > 1.25 * others.max() else "larger"
        message = f"a {few} cluster is {side} than every {many} one, so its variance is an extrapolation"
        tables.warn("unusual_size", message, about=text)
    if 1 / (1 + row["replications"]) >= tables.alpha:
        message = f"with {row['replications']} draws the p-value is never below {1 / (1 + row['replications']):.3g}"
        tables.warn("cannot_reject", message)
    elif np.isinf(row["confidence_set"]).any():
        message = "the interval has an open end, as a distant null inflates the fitted variances with it"
        tables.warn("cannot_reject", message, about=text)
