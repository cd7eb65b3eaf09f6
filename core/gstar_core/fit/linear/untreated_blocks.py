"""The untreated rows' fit, cluster by cluster: what leaving a cluster out does to it, with no refit."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gstar_core.arrays import Floats, Ints, as_dense, some_rows, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.effects import Dummies, Effects, SemidefiniteFactor, dummy_products
from gstar_core.fit.linear.untreated import UntreatedFit
from gstar_core.threads import cached_property

MOST_SHARED = 3000
"""The parameters that clusters may have in common. With more, each deletion is fitted afresh."""
_SINGULAR = 1e-7


@dataclass(frozen=True)
class ClusterBlock:
    """One cluster's rows of the shared columns Z, in those of the columns that are not zero there."""

    cluster: int
    rows: Ints
    places: Ints
    columns: Floats


@dataclass(frozen=True)
class Deletion:
    """Applies (I − H)⁻¹ for one cluster's untreated rows, whose scaled columns √W Z are `basis` times `root`."""

    basis: Floats
    root: Floats
    lower: Floats
    """Cholesky's factor of I − H, in the coordinates of the orthonormal `basis`."""

    def solve(self, coordinates: Floats) -> Floats:
        return np.asarray(linalg.cho_solve((self.lower, True), coordinates, check_finite=False))


class UntreatedBlocks:
    """The K columns Z that clusters share, net of the effects that lie inside clusters (methods.md, X7).

    They are the dummies of the other effects, and then the controls. Their coefficients are γ.
    """

    def __init__(self, fit: UntreatedFit, clusters: Grouping) -> None:
        self.fit = fit
        self.clusters = clusters
        inside = [each for each in fit.effects.sets if each.nested_in(clusters)]
        self.nested = Effects(inside, fit.weights)
        self.crossed = Effects([each for each in fit.effects.sets if each not in inside], fit.weights)
        self.width = self.crossed.n_levels + fit.basis.width

    @cached_property
    def inverse(self) -> Floats:
        """(Z'WZ)⁻, K × K."""
        inverse = np.eye(self.width)
        if n_levels := self.crossed.n_levels:
            products = self.nested.swept_products(self.crossed.sets)
            inverse[:n_levels, :n_levels] = SemidefiniteFactor(products, self.crossed.sizes).inverse()
        return inverse

    @cached_property
    def _nested_fits(self) -> list[Floats]:
        """For each nested set, its levels' coefficients in the fit of each crossed dummy."""
        if not (self.nested.sets and self.crossed.sets):
            return [np.zeros((each.count, 0)) for each in self.nested.sets]
        links = dummy_products(self.nested.sets, self.crossed.sets, self.fit.weights)
        return self.nested.split(self.nested.solve(as_dense(links)))

    def block(self, cluster: int) -> ClusterBlock:
        rows = self.clusters.rows_of(cluster)
        levels, dummies = dummies_in(self.crossed.sets, rows)
        for each, fits in zip(self.nested.sets, self._nested_fits, strict=True):
            own_levels, codes = np.unique(each.codes[rows], return_inverse=True)
            dummies -= weighted(fits[own_levels[:, None], levels][codes], some_rows(each.values, rows))
        places = np.append(levels, np.arange(self.crossed.n_levels, self.width))
        if self.fit.basis.width:
            dummies = np.hstack([dummies, self.fit.basis.take(rows).written_out()])
        return ClusterBlock(cluster, rows, places, dummies)

    def blocks(self) -> Iterator[ClusterBlock]:
        return map(self.block, range(self.clusters.count))

    def inverse_among(self, places: Ints) -> Floats:
        return self.inverse if len(places) == self.width else self.inverse[places[:, None], places]

    def deletion(self, block: ClusterBlock) -> Deletion | None:
        """None if some parameter cannot be estimated without the cluster."""
        weights = self.fit.weights[block.rows]
        scaled = weighted(block.columns[weights > 0], np.sqrt(weights[weights > 0]))
        basis, root = np.linalg.qr(scaled) if len(scaled) > scaled.shape[1] else (np.eye(len(scaled)), scaled)
        hat = root @ self.inverse_among(block.places) @ root.T
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky(np.eye(len(hat)) - hat)
            if lower.diagonal().min(initial=1) ** 2 > _SINGULAR:
                return Deletion(basis, root, lower)
        return None

    def sums(self, values: Floats, groups: Grouping) -> Floats:
        """Each group's products (groups × K) of Z with a vector."""
        levels = np.empty((groups.count, 0))
        if self.crossed.sets:
            levels = as_dense(dummy_products([groups], self.crossed.sets, values))
            for each, fits in zip(self.nested.sets, self._nested_fits, strict=True):
                levels -= dummy_products([groups], [each], values) @ fits
        return np.hstack([levels, self.fit.basis.sums(values, groups)])

    def weights_of(self, combinations: Floats) -> Floats:
        """The weights (N × r) by which combinations (K × r) of γ follow from the outcome."""
        coefficients = self.inverse @ combinations
        fitted = self.fit.basis.dot(coefficients[self.crossed.n_levels :])
        if self.crossed.sets:
            fitted += self.nested.sweep(self.crossed.times(coefficients[: self.crossed.n_levels]))
        return weighted(fitted, self.fit.weights)

    def net_of_nested(self, multipliers: Floats) -> Floats:
        """The weights (N × q) on the outcome, of these on the outcome less its nested effects."""
        if not self.nested.sets:
            return multipliers
        fitted = self.nested.times(self.nested.solve(self.nested.sums(multipliers)))
        return multipliers - weighted(fitted, self.fit.weights)


def dummies_in(sets: list[Dummies], rows: Ints) -> tuple[Ints, Floats]:
    """The levels that some rows have, among those of all the sets in order, and their dummies in those rows."""
    starts = np.cumsum([0, *(each.count for each in sets)])
    codes = np.array([start + each.codes[rows] for start, each in zip(starts, sets, strict=False)], np.intp)
    levels, columns = np.unique(codes, return_inverse=True)
    dummies = np.zeros((len(rows), len(levels)))
    for each, own in zip(sets, columns.reshape(len(sets), len(rows)), strict=True):
        dummies[np.arange(len(rows)), own] = 1 if each.values is None else each.values[rows]
    return levels, dummies
