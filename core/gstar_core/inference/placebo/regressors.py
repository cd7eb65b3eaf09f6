"""Regressors that are known to be noise, as combinations of a fixed set of sparse columns."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats, Ints, Matrix, product, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.columns import DesignMatrix
from gstar_core.fit.effects import Dummies, dummy_products
from gstar_core.threads import cached_property

NOISE_PATTERNS = 4


@dataclass(frozen=True)
class CellColumns:
    """The few sparse columns of which every placebo is a combination (methods.md, P1).

    They are X (N × F·J): each of F features times each of J cells' dummies. A feature of None is the constant.
    """

    cells: Grouping
    features: list[Floats | None]

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.features) * self.cells.count

    def _values(self, weights: Floats | None) -> list[Floats | None]:
        return [product(weights, feature) for feature in self.features]

    def with_vector(self, values: Floats) -> Floats:
        """X'v."""
        return np.concatenate([self.cells.sum(each) for each in self._values(values)])

    def with_columns(self, columns: DesignMatrix, weights: Floats | None) -> Floats:
        """X'WZ, for a model's regressors Z."""
        return np.vstack([columns.sums(each, self.cells) for each in self._values(weights)])

    def with_dummies(self, sets: list[Dummies], weights: Floats | None) -> Matrix:
        """X'WD, for the dummies D of some fixed effects."""
        parts = [dummy_products([self.cells], sets, each) for each in self._values(weights)]
        return sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")

    def gram(self, weights: Floats | None) -> Matrix:
        """X'WX."""
        rows = [
            [sparse.diags_array(self.cells.sum(both)) for both in self._values(each)] for each in self._values(weights)
        ]
        return sparse.block_array(rows, format="csr")

    def dot(self, coefficients: Floats) -> Floats:
        """Xb, which is one placebo row by row."""
        parts = zip(coefficients.reshape(len(self.features), -1), self.features, strict=True)
        total: Floats = np.sum([weighted(part[self.cells.codes], feature) for part, feature in parts], axis=0)
        return total


@dataclass(frozen=True, kw_only=True)
class Placebos:
    """Draws placebos of one design, as coefficients on `columns` (methods.md, P1).

    The cells are the clusters, or the clusters in each period.
    """

    design: str
    columns: CellColumns
    owners: Grouping
    """Each cell's cluster."""
    periods: Ints
    """Each cell's period, numbered with its gaps."""
    n_treated: int
    rho: float
    delta: float

    @cached_property
    def _distinct_periods(self) -> tuple[Ints, Ints]:
        return np.unique(self.periods, return_inverse=True)

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """The coefficients of `count` placebos, F·J × `count`."""
        periods, ranks = self._distinct_periods
        shape = (self.owners.count, count)
        owners = self.owners.codes
        if self.design == "ar1":
            return self._autoregressive(rng, count)
        treated = rng.permuted(np.broadcast_to(np.arange(shape[0])[:, None] < self.n_treated, shape), axis=0)[owners]
        if self.design == "did":
            treated &= ranks[:, None] >= rng.integers(1, len(periods), shape)[owners]
        return treated.astype(float)

    def _autoregressive(self, rng: np.random.Generator, count: int) -> Floats:
        """A stationary AR(1) series in each cluster, mixed with any noise for single rows."""
        periods, ranks = self._distinct_periods
        series = np.zeros((self.owners.count, count))
        values = np.empty((len(ranks), count))
        for rank, kept in enumerate([0.0, *self.rho ** np.diff(periods)]):
            series = kept * series + np.sqrt((1 - kept**2) / (1 - self.rho**2)) * rng.standard_normal(series.shape)
            values[ranks == rank] = series[self.owners.codes[ranks == rank]]
        if len(self.columns.features) == 1:
            return self.delta * values
        # In each cell a random unit vector mixes fixed normal patterns, which gives independent normal rows again.
        mixing = rng.standard_normal((len(self.columns.features) - 1, *values.shape))
        return np.vstack([self.delta * values, *((1 - self.delta) * mixing / np.linalg.norm(mixing, axis=0))])
