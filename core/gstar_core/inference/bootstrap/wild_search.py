"""Confidence sets by search, for the bootstraps whose draws must be worked out again at each null."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gstar_core.arrays import Floats, Ints
from gstar_core.inference.bootstrap.wild_blocks import DrawnArrays
from gstar_core.inference.simulation import SimulatedTests, WildWeights
from gstar_core.inference.simulation.grid_search import add_searched_set
from gstar_core.inference.simulation.p_values import PValueRule, count_around
from gstar_core.inference.wald.tests import Row
from gstar_core.threads import cached_property

NEAR_ESTIMATE = np.array([-8, -6, -4.5, -3.5, *np.linspace(-3, 3, 13), 3.5, 4.5, 6, 8])
"""The grid of t = (estimate − null)/error for a likelihood, which says nothing far from its maximum."""
_BISECTIONS = 22
Simulator = Callable[[Floats], Floats]
"""From weights (G × n) to statistics (nulls × n)."""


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
            add_searched_set(tests, row, self.grid, p_values, self._p_values_at, _BISECTIONS)

    def _p_values_at(self, points: Floats) -> Floats:
        """Those at some values of t, from all of the draws."""
        observed, simulate = self.method.at(points[:, None] * self.row["std_error"])
        counts = np.sum([self._tallies(simulate(piece), observed) for piece in self.weights.all_pieces()], axis=0)
        return np.array([self.p_value_rule.p_value(each) for each in counts])
