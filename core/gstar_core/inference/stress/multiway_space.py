"""Coordinates for errors where the clusters cross each other, as states cross years.

The rows of one cell, such as a state in a year, share every cluster. So a few coordinates stand for each cell, as they
do for a cluster in `ClusterSpace`. An outcome is laid out as G × S × n: the G clusters of the dimension that has the
most, and S slots for the coordinates of each one's cells. The effects nested in that dimension then act on each
cluster's slots alone.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats, Ints, chunks, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.inference.leverage.hat_matrix import HatMatrix
from gstar_core.inference.stress.cluster_space import MOST_NUMBERS, ClusterSpace, too_large
from gstar_core.inference.stress.tests import flat, single

MOST_SLOTS = 12_000
"""In one outcome."""
_MOST_SWEPT = 10**8


class MultiwaySpace:
    """The cells' coordinates, and what fitting the model does to them (stress-test.md, S4)."""

    def __init__(self, space: ClusterSpace, hat: HatMatrix) -> None:
        """`space` is that of the cells, with the tested regressors first. `hat` is by the largest dimension."""
        self.space = space
        self.cells = space.clusters
        n_coordinates = space.columns[0].shape[1]

        # Each cluster's cells take its slots in turn. Those of a cluster with fewer cells stay empty.
        owners = self.cells.within(hat.clusters)
        ranks = np.empty(self.cells.count, np.intp)
        ranks[owners.order] = np.arange(self.cells.count) - owners.starts[owners.codes[owners.order]]
        self.shape = owners.count, int(owners.sizes.max()) * n_coordinates
        self.size: int = self.shape[0] * self.shape[1]
        n_rows = len(self.cells.codes)
        if self.size > MOST_SLOTS or n_rows * hat.width > MOST_NUMBERS or n_rows * self.shape[1] > _MOST_SWEPT:
            raise too_large("the cells in which the clusters cross are too many")
        first_slots = owners.codes * self.shape[1] + ranks * n_coordinates
        self._slots: Ints = (first_slots[:, None] + np.arange(n_coordinates)).ravel()
        """Where each coordinate of each cell stands."""

        axes = space.axes()
        self.tested = single(flat(self.laid_out(space.columns[0])))
        """The q orthonormal regressors behind the hypothesis, GS × q."""
        fitted = self._coordinates(axes, hat.combination(hat.whitener))
        self._others = single(fitted - self.tested @ (self.tested.T @ fitted))
        """The other regressors and the crossed effects."""
        self._sweeps = self._nested_sweeps(axes, hat) if hat.nested.sets else None

    def _coordinates(self, axes: sparse.csr_array, columns: Floats) -> Floats:
        """Those of some columns (N × n), GS × n."""
        return flat(self.laid_out(axes @ weighted(columns, self.space.weights)))

    def _nested_sweeps(self, axes: sparse.csr_array, hat: HatMatrix) -> Floats:
        """For each cluster, what takes its nested effects out of its slots: G × S × S."""
        n_slots = self.shape[1]
        places = np.arange(len(self._slots)), self._slots % n_slots
        by_slot = sparse.csc_array(
            axes.T @ sparse.csr_array((np.ones(len(self._slots)), places), (len(places[0]), n_slots))
        )
        parts = [
            self._coordinates(axes, hat.nested.sweep(by_slot[:, some].toarray()))
            for some in chunks(n_slots, by_slot.shape[0], 2**22)
        ]
        return single(np.hstack(parts).reshape(*self.shape, n_slots))

    def laid_out(self, by_cell: Floats) -> Floats:
        """Coordinates by cell (cells × m × n) in their slots, G × S × n."""
        slots = np.zeros((self.size, by_cell.shape[-1]), by_cell.dtype)
        slots[self._slots] = flat(by_cell)
        return slots.reshape(*self.shape, -1)

    def restricted_residuals(self, outcomes: Floats) -> Floats:
        """The residuals (G × S × n) of the fit that imposes the null."""
        swept = outcomes.copy() if self._sweeps is None else self._sweeps @ outcomes
        swept -= (self._others @ (self._others.T @ flat(outcomes))).reshape(swept.shape)
        return swept

    def owners(self, groups: Grouping) -> Ints:
        """Each slot's group, among groups that are made of whole cells. An empty slot has the first."""
        owners = np.zeros(self.size, np.intp)
        owners[self._slots] = groups.codes[self.cells.representative].repeat(len(self._slots) // self.cells.count)
        return owners

    def sums_with(self, multipliers: Floats, groups: Grouping) -> sparse.csr_array:
        """The map (groups·q × GS) from an outcome to each group's products with multipliers (cells × m × q)."""
        values = single(flat(self.laid_out(multipliers)))
        q = values.shape[1]
        places = (self.owners(groups)[:, None] * q + np.arange(q)).ravel(), np.arange(self.size).repeat(q)
        return sparse.csr_array((values.ravel(), places), (groups.count * q, self.size))


def largest_of(dimensions: Sequence[Grouping]) -> Grouping:
    """The dimension with the most clusters."""
    return max(dimensions, key=lambda clusters: clusters.count)
