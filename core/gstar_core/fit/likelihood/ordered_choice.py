"""The likelihood of an outcome with ordered categories, for any symmetric distribution of the latent error."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from gstar_core.arrays import Floats, some_rows, weighted
from gstar_core.data.grouping import Grouping, level_label
from gstar_core.fit.columns import DesignMatrix, LevelTable
from gstar_core.fit.effects import Effects
from gstar_core.fit.estimator import Design
from gstar_core.fit.likelihood.base import Likelihood, ReportedCoefficients, invalid_outcome
from gstar_core.fit.likelihood.linearization import linearization, with_a_floor
from gstar_core.fit.record import Linearization
from gstar_core.fit.regressors import Regressors
from gstar_core.fit.response import Curve, Response
from gstar_core.language.terms import named_coefficient

MOST_CATEGORIES = 50


@dataclass(frozen=True, kw_only=True)
class LatentError:
    """The distribution of the error in the unseen variable that the cut points divide into categories."""

    curve: Curve
    quantile: Callable[[Floats], Floats]
    log_cdf: Callable[[Floats], Floats]
    log_density: Callable[[Floats], Floats]
    log_density_slope: Callable[[Floats], Floats]


class OrderedChoice(Likelihood):
    """Each row's chance is that of the interval between its category's two cut points (methods.md, F9).

    The parameters are those of the regressors without the intercept, then the cut points, which take its place.
    """

    def __init__(self, name: str, design: Design, outcome: Floats, error: LatentError) -> None:
        regressors, weights = design.regressors, design.weights
        basis = regressors.basis.times(np.eye(regressors.basis.width)[:, 1:])
        self.error, self.basis, self.weights, self.offset = error, basis, weights, design.offset
        values, codes = np.unique(outcome, return_inverse=True)
        if not 2 <= len(values) <= MOST_CATEGORIES:
            raise invalid_outcome(
                f"{name} takes 2 to {MOST_CATEGORIES} categories, and the outcome has {len(values):,}"
            )
        self.categories = Grouping("", codes, len(values))
        self.response = Response(error.curve, tuple(map(level_label, values)))
        totals = self.categories.sum(weights)
        if not totals.all():
            raise invalid_outcome("a category of the outcome is empty")
        shares = totals / totals.sum()
        cuts = error.quantile(np.cumsum(shares)[:-1])
        self.start = np.concatenate([np.zeros(basis.width), cuts + (0 if self.offset is None else self.offset.mean())])
        self.null_log_likelihood = float(totals @ np.log(shares)) if self.offset is None else None
        self.reported = _with_cut_points(regressors, len(cuts))

    def _edge(self, distance: Floats, log_chance: Floats) -> tuple[Floats, Floats]:
        """The density and its slope at one end of each row's interval, over the row's chance."""
        finite = np.where(np.isfinite(distance), distance, 0)
        ratio = np.exp(self.error.log_density(distance) - log_chance)
        return ratio, self.error.log_density_slope(finite) * ratio

    def _rows(self, parameters: Floats) -> tuple[Floats, tuple[Floats, Floats], tuple[Floats, Floats]]:
        index, codes = self.basis.dot(parameters[: self.basis.width]), self.categories.codes
        index = index if self.offset is None else index + self.offset
        cuts = np.concatenate([[-np.inf], parameters[self.basis.width :], [np.inf]])
        low, high = cuts[codes] - index, cuts[codes + 1] - index
        # The distribution is symmetric, and its lower tail keeps more digits.
        mirrored, log_cdf = low + high > 0, self.error.log_cdf
        upper, lower = log_cdf(np.where(mirrored, -low, high)), log_cdf(np.where(mirrored, -high, low))
        log_chance = upper + np.log(-np.expm1(lower - upper))
        return log_chance, self._edge(low, log_chance), self._edge(high, log_chance)

    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        log_chance, (low, low_slope), (high, high_slope) = self._rows(parameters)
        basis, by_category, weights = self.basis, self.categories.sum, self.weights
        at_low, at_high = weighted(low**2 + low_slope, weights), weighted(high**2 - high_slope, weights)
        between, low, high = weighted(-low * high, weights), weighted(low, weights), weighted(high, weights)
        gradient = np.concatenate([basis.total(low - high), by_category(high)[:-1] - by_category(low)[1:]])
        mixed = -basis.sums(at_high + between, self.categories)[:-1] - basis.sums(at_low + between, self.categories)[1:]
        beside = np.diag(by_category(between)[1:-1], 1)
        cuts = np.diag(by_category(at_high)[:-1] + by_category(at_low)[1:]) + beside + beside.T
        hessian = np.block([[basis.gram(at_low + at_high + 2 * between), mixed.T], [mixed, cuts]])
        return self._total(log_chance), gradient, hessian

    def scores(self, parameters: Floats, groups: Grouping) -> Floats:
        _, (low, _), (high, _) = self._rows(parameters)
        low, high, count = weighted(low, self.weights), weighted(high, self.weights), self.categories.count
        cells = Grouping("", groups.codes * count + self.categories.codes, groups.count * count)
        cuts = cells.sum(high).reshape(-1, count)[:, :-1] - cells.sum(low).reshape(-1, count)[:, 1:]
        return np.hstack([self.basis.sums(low - high, groups), cuts])

    def linearized(self, parameters: Floats) -> Linearization:
        """An observation's Hessian is that of three rows: its interval's lower end, its upper end, and its width."""
        _, (low, low_slope), (high, high_slope) = self._rows(parameters)
        basis, n_rows, count = self.basis, self.basis.n_rows, self.categories.count
        rows, between = np.tile(np.arange(n_rows), 3), low * high
        weights = some_rows(self.weights, rows)
        slopes = weighted(np.concatenate([-low, high, np.zeros(n_rows)]), weights)
        curvatures = np.concatenate([low**2 + low_slope - between, high**2 - high_slope - between, between])
        lower, upper = (np.eye(count, basis.width + count - 1, basis.width - shift) for shift in (1, 0))
        lower[0] = 0
        cuts = LevelTable(
            self.categories.codes[rows] + count * np.arange(3).repeat(n_rows),
            None,
            np.vstack([lower, upper, upper - lower]),
        )
        signs, ends = np.repeat([-1.0, -1.0, 0.0], n_rows), basis.take(rows).times(np.eye(basis.width, len(parameters)))
        lookups = (LevelTable(part.codes, weighted(signs, part.values), part.table) for part in ends.lookups)
        columns = DesignMatrix(ends.dense * signs, ends.mixing, (*lookups, cuts))
        working = Effects([], with_a_floor(weighted(curvatures, weights), slopes))
        return replace(linearization(columns, working, slopes, self.reported.transform, rows), signs=signs)

    def index_change(self, step: Floats) -> Floats:
        change: Floats = np.abs(self.basis.dot(step[: self.basis.width])) + np.abs(step[self.basis.width :]).max()
        return change


def _with_cut_points(regressors: Regressors, n_cuts: int) -> ReportedCoefficients:
    cuts, linear = (named_coefficient(f"cut{cut + 1}", is_control=True) for cut in range(n_cuts)), regressors.transform
    coefficients = (*regressors.coefficients[1:], *cuts)
    transform = linalg.block_diag(linear[1:, 1:], np.eye(n_cuts))[-len(coefficients) :]
    transform[-n_cuts:, :-n_cuts] = -linear[0, 1:]
    return ReportedCoefficients(
        coefficients=coefficients,
        transform=transform,
        directions=linear[[*range(1, len(linear)), *[0] * n_cuts]],
        aliases={dropped: np.append(alias[1:], [-alias[0]] * n_cuts) for dropped, alias in regressors.aliases.items()},
    )
