"""Finds a confidence set on a grid of nulls, for the tests that must be worked out again at each."""

from collections.abc import Callable

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.inference.simulation.set_search import Intervals
from gstar_core.inference.simulation.tables import SimulatedTests
from gstar_core.inference.wald.tests import Row

WHOLE_LINE = np.concatenate([[-1e6], 3 * np.tan(np.linspace(-np.pi / 2, np.pi / 2, 65)[1:-1]), [1e6]])
"""A grid of t = (estimate − null)/error for weak instruments, whose sets can reach to infinity."""
_FARTHEST_SHOWN = 12


def shown_points(grid: Floats) -> Ints:
    """The places in a grid of the points that a curve of p-values shows, in the order of rising nulls."""
    return np.flatnonzero(np.abs(grid) < _FARTHEST_SHOWN)[::-1]


def add_searched_set(
    tests: SimulatedTests,
    row: Row,
    grid: Floats,
    p_values: Floats,
    p_values_at: Callable[[Floats], Floats],
    bisections: int,
) -> None:
    """Gives a row its confidence set and its curve, from the p-values on a rising grid of t (methods.md, B3).

    Each end of the set is found by so many `bisections`. An end of the grid that is not rejected stands for infinity.
    """
    intervals, untested = _intervals(grid, p_values, p_values_at, 1 - tests.confidence - 1e-12, bisections)
    if len(untested):
        nearest = row["estimate"] - untested[np.abs(untested).argmin()] * row["std_error"]
        cause = (
            f"some values cannot be tested, the nearest being {nearest:.4g}, because the "
            "model has no fit or no variance there. The confidence set includes those that adjoin it, and omits those "
            "that rejected values cut off"
        )
        tests.warn("untested_nulls", cause, about=row["hypothesis"])
    shown = shown_points(grid)
    tests.add_set(row, intervals, row["std_error"], grid[shown], lambda _: p_values[shown])


def _intervals(
    grid: Floats, p_values: Floats, p_values_at: Callable[[Floats], Floats], level: float, bisections: int
) -> tuple[Intervals, Floats]:
    """The confidence set in values of t, and the points tried that have no p-value."""
    accepted = _not_rejected(p_values, level)
    untested = [grid[np.isnan(p_values)]]

    # Each end lies between two neighbours of which one is rejected. All ends are bisected at once.
    crossings = np.flatnonzero(accepted[1:] != accepted[:-1])
    inside = grid[np.where(accepted[crossings], crossings, crossings + 1)]
    outside = grid[np.where(accepted[crossings], crossings + 1, crossings)]
    for _ in range(bisections if len(crossings) else 0):
        middle = (inside + outside) / 2
        at_the_middle = p_values_at(middle)
        holds = ~(at_the_middle < level)
        untested.append(middle[np.isnan(at_the_middle)])
        inside = np.where(holds, middle, inside)
        outside = np.where(holds, outside, middle)
    ends = [-np.inf] * int(accepted[0]) + inside.tolist() + [np.inf] * int(accepted[-1])
    return list(zip(ends[::2], ends[1::2], strict=True)), np.concatenate(untested)


def _not_rejected(p_values: Floats, level: float) -> Bools:
    """Which points of the grid are in the confidence set.

    A point without a p-value is not rejected, so the set runs on through it. Alone, it makes no piece of its own.
    """
    rejected = p_values < level
    runs = np.cumsum(rejected)
    return ~rejected & np.isin(runs, runs[p_values >= level])
