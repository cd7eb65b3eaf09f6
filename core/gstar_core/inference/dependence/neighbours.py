"""Sums over all pairs of close points on a sphere, without ever listing the pairs.

A k-d tree sorts the points into small patches. Two patches that are wholly apart are skipped, two that are wholly
within reach need only their totals, and the others are compared point by point.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from gstar_core.arrays import Floats, Ints, chunks
from gstar_core.errors import LimitError
from gstar_core.threads import in_parallel

PATCH = 64
MOST_COMPARISONS = 4 * 10**10
_CACHE = 2**16
_PATCHES_AT_ONCE = 64


def _leaves(tree: cKDTree) -> Iterator[tuple[int, int]]:
    waiting = [tree.tree]
    while waiting:
        node = waiting.pop()
        if node.lesser is None:
            yield node.start_idx, node.end_idx - node.start_idx
        else:
            waiting += [node.greater, node.lesser]


class Neighbours:
    """Weights a pair by one, or with `tapers` by a line that falls to zero at `angle` (methods.md, V14)."""

    def __init__(self, points: Floats, angle: float, *, tapers: bool) -> None:
        self.angle = angle
        self.tapers = tapers
        self.reach = 2 * np.sin(angle / 2) if angle < np.pi else 3.0
        """As a chord."""
        self.tree = cKDTree(points, PATCH)
        self.points = points[self.tree.indices]
        self.starts, self.sizes = np.array(list(_leaves(self.tree))).T
        self.centres = np.add.reduceat(self.points, self.starts) / self.sizes[:, None]
        offsets = self.points - self.centres.repeat(self.sizes, axis=0)
        self.radii = np.maximum.reduceat(np.linalg.norm(offsets, axis=1), self.starts)
        self.ranks = np.argsort(np.argsort(self.radii))
        self.patches = cKDTree(self.centres)
        self._require_few_comparisons()

    def exist(self) -> bool:
        """Whether any two points are within reach."""
        nearest = (self.tree.query(self.points[part], [2])[0] for part in chunks(len(self.points), 1, 4096))
        return any(each.min() <= self.reach for each in nearest)

    def _require_few_comparisons(self) -> None:
        step = len(self.starts) // 200 + 1
        some = range(0, len(self.starts), step)
        work = step * sum(int(self.sizes[each] * self.sizes[self._partners(each)[1]].sum()) for each in some)
        if work > MOST_COMPARISONS:
            detail = (
                f"about {work:.1e} pairs of places must be compared, past the limit of {MOST_COMPARISONS:.0e}; lower "
                "'cutoff_km', or round the coordinates so that close places merge"
            )
            raise LimitError("limit_exceeded", detail, "cutoff_km")

    def _partners(self, patch: int) -> tuple[Ints, Ints]:
        """The narrower patches that are wholly within reach, and those that may be partly. So a pair comes up once."""
        centre = self.centres[patch]
        radius = self.radii[patch]
        near = np.array(self.patches.query_ball_point(centre, self.reach + 2 * radius), np.intp)
        near = near[self.ranks[near] < self.ranks[patch]]
        apart = np.linalg.norm(self.centres[near] - centre, axis=1)
        slack = radius + self.radii[near]
        is_inside = (apart + slack < self.reach) & (not self.tapers)
        return near[is_inside], near[~is_inside & (apart - slack <= self.reach)]

    def _weights(self, own: Floats, others: Floats) -> Floats:
        squares: Floats = cdist(own, others, "sqeuclidean")
        if not self.tapers:
            return (squares <= self.reach**2).astype(float)
        halves = np.sqrt(squares.clip(0, min(self.reach, 2) ** 2, out=squares), out=squares)
        halves /= 2
        weights: Floats = np.arcsin(halves, out=halves)
        weights *= -2 / self.angle
        weights += 1
        return weights

    def _half(self, patch: int, values: Floats, totals: Floats) -> Floats:
        inside, partly = self._partners(patch)
        rows = slice(self.starts[patch], self.starts[patch] + self.sizes[patch])
        own = self.points[rows]
        sizes = self.sizes[partly]
        sums = self._weights(own, own) @ values[rows] / 2 + totals[inside].sum(axis=0)
        candidates = np.repeat(self.starts[partly] - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
        for part in chunks(len(candidates), len(own), _CACHE):
            others = self.points.take(candidates[part], axis=0)
            sums += self._weights(own, others) @ values.take(candidates[part], axis=0)
        half: Floats = values[rows].T @ sums
        return half

    def products(self, values: Floats) -> Floats:
        """Σ k_gh v_g v_h' for the points' values, G × q."""
        values = values[self.tree.indices]
        totals = np.add.reduceat(values, self.starts)

        def of_some(patches: slice) -> Floats:
            halves = (self._half(patch, values, totals) for patch in range(patches.start, patches.stop))
            return sum(halves, np.zeros((values.shape[1],) * 2))

        at_once = max(_PATCHES_AT_ONCE, len(self.starts) // 64)
        half: Floats = np.sum(in_parallel(of_some, chunks(len(self.starts), 1, at_once), 1e6), axis=0)
        return half + half.T
