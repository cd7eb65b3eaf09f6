"""Goodman-Bacon's (2021) two-by-two comparisons, whose weighted mean is the two-way fixed effects estimate."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Floats, Ints, weighted
from gstar_core.sample.assignment import Assignment
from gstar_core.spec.trends import ComparisonKind

KINDS: tuple[ComparisonKind, ...] = ("never_treated", "not_yet_treated", "already_treated")
"""What the controls are during a comparison."""
MOST_CELLS = 1_000_000
"""Cohorts times periods."""


@dataclass(frozen=True, kw_only=True)
class Comparisons:
    """Each is one cohort's change at its adoption, less that of another whose treatment stays as it is meanwhile."""

    starts: Ints
    """The treated cohort's first treated period."""
    control_starts: Ints
    kinds: Ints
    """Places in `KINDS`."""
    weights: Floats
    """They add up to 1."""
    estimates: Floats
    is_exact: bool
    """Whether a unit's weight in a period is always its own times the period's, as in a balanced panel."""

    @property
    def weight_on_already_treated(self) -> float:
        """The weight of the comparisons that go wrong if effects change with time."""
        return float(self.weights[self.kinds == KINDS.index("already_treated")].sum())


def two_by_two_comparisons(
    assignment: Assignment, weights: Floats | None, outcome: Floats | None = None
) -> Comparisons | None:
    """Every comparison of two cohorts (methods.md, H9), or None if there is none or there are too many.

    Unless the panel is balanced the weights are those of the nearest balanced one, and two cohorts are compared in the
    periods that both have. The weights do not depend on the outcome, and without one the estimates are zero.
    """
    assert assignment.periods is not None
    periods = assignment.periods.codes
    n_periods = assignment.periods.count
    dates, of_units = np.unique(assignment.starts, return_inverse=True)
    if len(dates) * n_periods > MOST_CELLS:
        return None

    # The weight and the mean outcome of each cohort in each period.
    cells = of_units[assignment.units.codes] * n_periods + periods
    sizes = np.bincount(cells, weights, len(dates) * n_periods).reshape(-1, n_periods)
    means = np.zeros(sizes.shape)
    if outcome is not None:
        totals = np.bincount(cells, weighted(outcome, weights), sizes.size).reshape(sizes.shape)
        np.divide(totals, sizes, out=means, where=sizes > 0)
    of_cohorts = sizes.sum(axis=1)
    of_periods = sizes.sum(axis=0) / sizes.sum()

    # An earlier cohort is a control while it is treated, and a later one while it is not.
    is_on = np.arange(n_periods) >= dates[:, None]
    treated: Floats = np.where(is_on & (sizes > 0), 1.0, 0.0)
    untreated: Floats = np.where(~is_on & (sizes > 0), 1.0, 0.0)
    is_earlier = dates < dates[:, None]

    def shared(own: Floats, controls: Floats | float) -> Floats:
        """For each cohort and each control, a weighted sum over the periods in which that can be its control."""
        scaled = own * of_periods
        sums: Floats = np.where(is_earlier, scaled @ (treated * controls).T, scaled @ (untreated * controls).T)
        return sums

    before = shared(untreated, 1.0)
    after = shared(treated, 1.0)
    gaps_before = shared(untreated * means, 1.0) - shared(untreated, means)
    gaps_after = shared(treated * means, 1.0) - shared(treated, means)
    unscaled = np.outer(of_cohorts, of_cohorts) * before * after
    pairs = np.nonzero(unscaled)
    if not len(pairs[0]):
        return None
    is_never = dates[pairs[1]] == n_periods
    return Comparisons(
        starts=dates[pairs[0]],
        control_starts=dates[pairs[1]],
        kinds=np.where(is_never, 0, 1 + is_earlier[pairs]),
        weights=unscaled[pairs] / unscaled.sum(),
        estimates=gaps_after[pairs] / after[pairs] - gaps_before[pairs] / before[pairs],
        is_exact=_is_balanced(assignment, weights, of_periods),
    )


def _is_balanced(assignment: Assignment, weights: Floats | None, of_periods: Floats) -> bool:
    """Whether each unit has every period, with these shares of its weight."""
    assert assignment.periods is not None
    units = assignment.units
    cells = assignment.cells
    if cells.count < units.count * np.count_nonzero(of_periods):
        return False
    rows = cells.representative
    expected = units.sum(weights)[units.codes[rows]] * of_periods[assignment.periods.codes[rows]]
    return bool(np.allclose(cells.sum(weights), expected, rtol=1e-9, atol=0))
