"""One hypothesis under the wild bootstrap: what a block of draws yields, and what the blocks add up to."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from gstar_core.analyses.base import Block
from gstar_core.arrays import Floats, Ints
from gstar_core.data.grouping import Grouping
from gstar_core.inference.bootstrap.reweighted_scores import Flips
from gstar_core.inference.bootstrap.wild_instruments import NullByNull, Simulator
from gstar_core.inference.bootstrap.wild_kernel import WildErrors, WildKernel, WildTerm, unpack
from gstar_core.inference.simulation.confidence_sets import Intervals
from gstar_core.inference.simulation.draws import WildWeights
from gstar_core.inference.simulation.p_values import Tails, tally
from gstar_core.inference.simulation.tables import SimulatedTests, add_unrestricted_intervals, joined
from gstar_core.inference.variance.sandwich import Sandwich
from gstar_core.inference.wald.distributions import critical_value
from gstar_core.inference.wald.tests import Row
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.spec.bootstrap import Variant
from gstar_core.spec.requests import Vcov

_BISECTIONS = 22


def vcov_of(variant: Variant) -> Vcov:
    return "CV3" if variant[-1] in "VB" else "CV1"


class WildTest(Protocol):
    def draw(self, weights: Floats) -> dict[str, Floats]:
        """Arrays whose last axes are joined over pieces and blocks."""

    def finish(self, tests: SimulatedTests, arrays: dict[str, Floats]) -> None: ...


def run_block(tests: Sequence[WildTest | None], weights: WildWeights, block: int) -> Block:
    pieces: dict[str, list[Floats]] = {}
    for piece in weights.pieces(block):
        for index, test in enumerate(tests):
            for name, values in (test.draw(piece) if test else {}).items():
                pieces.setdefault(f"{index}_{name}", []).append(values)
    return {name: np.concatenate(parts, axis=-1) for name, parts in pieces.items()}


def arrays_of(blocks: Sequence[Block], index: int) -> dict[str, Floats]:
    prefix = f"{index}_"
    return {name.removeprefix(prefix): joined(blocks, name) for name in blocks[0] if name.startswith(prefix)}


class LeastSquaresBootstrap:
    """What the hypotheses of one model share."""

    def __init__(self, sandwich: Sandwich, groups: Grouping, variant: Variant) -> None:
        self.sandwich, self.model, self.groups, self.variant = sandwich, sandwich.model, groups, variant
        self.terms = [
            WildTerm(
                flips=Flips(self.model.projection, groups, term.groups),
                factor=term.factor,
                jackknife=self.model.jackknife(term.groups) if vcov_of(variant) == "CV3" else None,
                used=term.used,
            )
            for term in sandwich.terms
        ]
        self.n_alone = len(sandwich.variance.candidates) - 1
        self.may_be_negative = not self.n_alone and any(term.factor < 0 for term in self.terms)
        self.imposes_null = variant.startswith("WCR")

    def test(self, hypothesis: Hypothesis, row: Row) -> WildTest:
        model = self.model
        alphas, triangle = np.linalg.qr(model.fit.whitened(hypothesis.matrix))
        residuals, basis = model.projection.residuals, model.projection.basis
        if not self.imposes_null:
            vectors = [residuals]
        elif hypothesis.is_joint:
            distance = np.linalg.solve(triangle.T, model.estimates_of(hypothesis) - hypothesis.values)
            vectors = [residuals + basis.dot(alphas @ distance)]
        else:
            vectors = [residuals, basis.dot(alphas[:, 0] * row["std_error"] / triangle[0, 0])]
        flipped = vectors
        if self.variant[-1] in "SB":
            flipped = model.hat(self.groups).jackknifed(vectors, alphas if self.imposes_null else alphas[:, :0])
        errors = WildErrors(removed=vectors, flipped=flipped)
        if hypothesis.is_joint:
            return _JointTest(row, WildKernel(self.terms, self.n_alone, alphas, errors))
        return _SingleTest(
            self, row, WildKernel(self.terms, self.n_alone, alphas @ triangle / row["std_error"], errors)
        )


@dataclass(frozen=True)
class _JointTest:
    row: Row
    kernel: WildKernel

    def draw(self, weights: Floats) -> dict[str, Floats]:
        return {"statistics": self.kernel.joint(weights)}

    def finish(self, tests: SimulatedTests, arrays: dict[str, Floats]) -> None:
        tests.add(self.row, arrays["statistics"][0])


@dataclass(frozen=True)
class _SingleTest:
    bootstrap: LeastSquaresBootstrap
    row: Row
    kernel: WildKernel

    def draw(self, weights: Floats) -> dict[str, Floats]:
        return {"affine": self.kernel.affine(weights)}

    def finish(self, tests: SimulatedTests, arrays: dict[str, Floats]) -> None:
        draws, error = unpack(arrays["affine"], may_be_negative=self.bootstrap.may_be_negative), self.row["std_error"]
        row = tests.add_affine(self.row, draws, error)
        if not self.bootstrap.imposes_null:
            quantile = critical_value(tests.confidence, self.row["df"])
            add_unrestricted_intervals(
                row, draws.statistics(0), draws.numerators[0] * error, tests.confidence, quantile
            )


@dataclass(frozen=True)
class SearchedTest:
    """Finds the confidence set on a `grid` of t = (estimate − null)/error, and each end of it by bisection."""

    method: NullByNull
    row: Row
    distance: Floats
    grid: Floats
    """Rising; empty for a joint test. An end of it that is not rejected stands for infinity."""
    weights: WildWeights
    tails: Tails

    @cached_property
    def _at_null_and_grid(self) -> tuple[Floats, Simulator]:
        on_grid = self.grid[:, None] * self.row["std_error"] if len(self.grid) else np.empty((0, len(self.distance)))
        return self.method.at(np.vstack([self.distance, on_grid]))

    def _tallies(self, simulated: Floats, observed: Floats) -> Ints:
        return np.array([tally(*pair, self.tails.tail) for pair in zip(simulated, observed, strict=True)])

    def draw(self, weights: Floats) -> dict[str, Floats]:
        observed, simulate = self._at_null_and_grid
        simulated = simulate(weights)
        return {"statistics": simulated[0], "tallies": self._tallies(simulated, observed)[1:, :, None].astype(float)}

    def finish(self, tests: SimulatedTests, arrays: dict[str, Floats]) -> None:
        statistic = self._at_null_and_grid[0][0]
        row = (
            self.row
            | {"statistic": statistic}
            | ({"wald": statistic * len(self.distance)} if "wald" in self.row else {})
        )
        if np.isnan(statistic):
            tests.warn("no_statistic", f"{row['hypothesis']}: the model cannot be fitted under this null")
            tests.add_untestable(row | {"conf_low": None, "conf_high": None, "df": None})
            return
        row = tests.add(row, arrays["statistics"])
        if len(self.grid):
            p_values = np.array([self.tails.p_value(counts) for counts in arrays["tallies"].sum(axis=2)])
            shown = np.abs(self.grid) < 12
            intervals = self._intervals(p_values, 1 - tests.confidence - 1e-12)
            tests.add_set(row, intervals, row["std_error"], self.grid[shown][::-1], lambda _: p_values[shown][::-1])

    def _intervals(self, p_values: Floats, level: float) -> Intervals:
        accepted = p_values >= level
        crossings = np.flatnonzero(accepted[1:] != accepted[:-1])
        inside = self.grid[np.where(accepted[crossings], crossings, crossings + 1)]
        outside = self.grid[np.where(accepted[crossings], crossings + 1, crossings)]
        for _ in range(_BISECTIONS if len(crossings) else 0):
            middle = (inside + outside) / 2
            observed, simulate = self.method.at(middle[:, None] * self.row["std_error"])
            counts = np.sum([self._tallies(simulate(piece), observed) for piece in self.weights.all_pieces()], axis=0)
            holds = np.array([self.tails.p_value(each) >= level for each in counts])
            inside, outside = np.where(holds, middle, inside), np.where(holds, outside, middle)
        ends = [-np.inf] * int(accepted[0]) + inside.tolist() + [np.inf] * int(accepted[-1])
        return list(zip(ends[::2], ends[1::2], strict=True))
