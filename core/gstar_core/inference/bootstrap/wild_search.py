"""Confidence sets by search, for the bootstraps whose draws must be worked out again at each null."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.inference.bootstrap.wild_blocks import DrawnArrays
from gstar_core.inference.simulation import SimulatedTests, WildWeights
from gstar_core.inference.simulation.p_values import PValueRule, count_around
from gstar_core.inference.simulation.set_search import Intervals
from gstar_core.inference.wald.tests import Row
from gstar_core.threads import cached_property

# The grids on which confidence sets are searched for, as values of t = (estimate − null)/error. A likelihood far from
# its maximum says nothing, so a test that fits it under each null stays near the estimate.
WHOLE_LINE = np.concatenate([[-1e6], 3 * np.tan(np.linspace(-np.pi / 2, np.pi / 2, 65)[1:-1]), [1e6]])
NEAR_ESTIMATE = np.array([-8, -6, -4.5, -3.5, *np.linspace(-3, 3, 13), 3.5, 4.5, 6, 8])
_BISECTIONS = 22
Simulator = Callable[[Floats], Floats]
"""From weights (G × n) to statistics (nulls × n)."""


def shown_points(grid: Floats) -> Ints:
    """The places in a grid of the points that a curve of p-values shows, in the order of rising nulls."""
    return np.flatnonzero(np.abs(grid) < 12)[::-1]


class PointwiseBootstrap(Protocol):
    """Gives, at some distances of the estimate from the null, the observed statistics and a way to simulate them."""

    def at(self, distances: Floats) -> tuple[Floats, Simulator]:
        """The observed statistic at each of the `distances` (nulls × q), and what simulates them all."""


@dataclass(frozen=True, kw_only=True)
class GridSearchedTest:
    """Finds the confidence set on a grid of nulls, and each end of it by bisection (methods.md, B3).

    The grid holds values of t = (estimate − null)/error.
    """

    method: PointwiseBootstrap
    row: Row
    distance: Floats
    """The estimates less their values under the hypothesis."""
    grid: Floats
    """Rising; empty for a joint test. An end of it that is not rejected stands for infinity."""
    weights: WildWeights
    p_value_rule: PValueRule

    @cached_property
    def _at_null_and_grid(self) -> tuple[Floats, Simulator]:
        """The statistics and their simulator at the hypothesis's own null, and then at each point of the grid."""
        on_grid = self.grid[:, None] * self.row["std_error"] if len(self.grid) else np.empty((0, len(self.distance)))
        return self.method.at(np.vstack([self.distance, on_grid]))

    def _tallies(self, simulated: Floats, observed: Floats) -> Ints:
        """At each null, how many draws lie above the observed statistic, tie with it, and lie below: nulls × 3."""
        return np.array([count_around(*pair, self.p_value_rule.tail) for pair in zip(simulated, observed, strict=True)])

    def draw(self, weights: Floats) -> dict[str, Floats]:
        """The draws' statistics at the hypothesis's own null. On the grid, only their tallies are kept."""
        observed, simulate = self._at_null_and_grid
        simulated = simulate(weights)
        return {"statistics": simulated[0], "tallies": self._tallies(simulated, observed)[1:, :, None].astype(float)}

    def finish(self, tests: SimulatedTests, arrays: DrawnArrays) -> None:
        """Adds the test's row, and its confidence set if it has a grid."""
        observed, _ = self._at_null_and_grid
        statistic = observed[0]
        row = self.row | {"statistic": statistic}
        if "wald" in row:
            row["wald"] = statistic * len(self.distance)
        if np.isnan(statistic):
            tests.warn("no_statistic", "the model cannot be fitted under this null", about=row["hypothesis"])
            tests.add_untestable(row | {"conf_low": None, "conf_high": None, "df": None})
            return
        row = tests.add(row if len(self.grid) else row | {"conf_low": None, "conf_high": None}, arrays["statistics"])
        if len(self.grid):
            p_values = np.array([self.p_value_rule.p_value(counts) for counts in arrays["tallies"].sum(axis=2)])
            shown = shown_points(self.grid)
            intervals, untested = self._intervals(p_values, 1 - tests.confidence - 1e-12)
            if len(untested):
                tests.warn("untested_nulls", self._untested(untested), about=row["hypothesis"])
            tests.add_set(row, intervals, row["std_error"], self.grid[shown], lambda _: p_values[shown])

    def _untested(self, points: Floats) -> str:
        """Words for the values of t at which there is no test."""
        nearest = self.row["estimate"] - points[np.abs(points).argmin()] * self.row["std_error"]
        return (
            f"some values cannot be tested, the nearest being {nearest:.4g}, because the "
            "model has no fit or no variance there. The confidence set includes those that adjoin it, and omits those "
            "that rejected values cut off"
        )

    def _intervals(self, p_values: Floats, level: float) -> tuple[Intervals, Floats]:
        """The confidence set in values of t, from the grid's p-values; and the points tried that have no p-value."""
        accepted = _not_rejected(p_values, level)
        untested = [self.grid[np.isnan(p_values)]]

        # Each end lies between two neighbours of which one is rejected. All ends are bisected at once.
        crossings = np.flatnonzero(accepted[1:] != accepted[:-1])
        inside = self.grid[np.where(accepted[crossings], crossings, crossings + 1)]
        outside = self.grid[np.where(accepted[crossings], crossings + 1, crossings)]
        for _ in range(_BISECTIONS if len(crossings) else 0):
            middle = (inside + outside) / 2
            observed, simulate = self.method.at(middle[:, None] * self.row["std_error"])
            counts = np.sum([self._tallies(simulate(piece), observed) for piece in self.weights.all_pieces()], axis=0)
            at_the_middle = np.array([self.p_value_rule.p_value(each) for each in counts])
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
