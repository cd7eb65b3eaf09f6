"""The ways in which treatment could have been assigned. An assignment gives each cluster the number of a path."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gstar_core.arrays import Ints, chunks
from gstar_core.data.grouping import Grouping
from gstar_core.inference.simulation.draws import seeded_generator, split_evenly
from gstar_core.threads import cached_property


class AssignmentDesign(Protocol):
    """The equally likely assignments, which can be counted, listed and drawn."""

    @property
    def actual(self) -> Ints:
        """Each cluster's path in the data."""

    @property
    def n_possible(self) -> float:
        """How many assignments there are; infinite if too many to count exactly."""

    def listed(self, numbers: Ints) -> Ints:
        """The assignments with these numbers, n × G."""

    def drawn(self, rng: np.random.Generator, count: int) -> Ints:
        """So many assignments at random, with replacement: n × G."""


@dataclass(frozen=True)
class Permutations:
    """The actual paths, shuffled among the clusters of each stratum."""

    actual: Ints
    strata: Grouping
    """The G clusters, grouped into strata."""

    @cached_property
    def _arrangements(self) -> list[float]:
        """The number of distinct shuffles in each stratum; exact up to 2⁵³, and infinite past it."""
        arrangements = []
        for stratum in range(self.strata.count):
            counts = np.bincount(self.actual[self.strata.rows_of(stratum)]).tolist()
            if math.lgamma(sum(counts) + 1) - sum(math.lgamma(count + 1) for count in counts) > 36:
                return [math.inf]
            arrangements.append(float(math.prod(math.comb(sum(counts[index:]), n) for index, n in enumerate(counts))))
        return arrangements

    @property
    def n_possible(self) -> float:
        return math.prod(self._arrangements)

    def listed(self, numbers: Ints) -> Ints:
        # An assignment's number has one digit for each stratum, which is the rank of that stratum's shuffle.
        result = np.tile(self.actual, (len(numbers), 1))
        for stratum, count in enumerate(self._arrangements):
            if count > 1:
                members = self.strata.rows_of(stratum)
                numbers, ranks = np.divmod(numbers, int(count))
                result[:, members] = _arranged(self.actual[members], ranks, int(count))
        return result

    def drawn(self, rng: np.random.Generator, count: int) -> Ints:
        # Adding the stratum's number to a uniform key sorts the clusters by stratum, and at random within it.
        order = np.argsort(rng.random((count, len(self.actual))) + self.strata.codes[self.strata.order], axis=1)
        result = np.empty(order.shape, np.intp)
        result[:, self.strata.order] = self.actual[self.strata.order][order]
        return result


def _arranged(items: Ints, ranks: Ints, n_arrangements: int) -> Ints:
    """The arrangements of a multiset that have these ranks in dictionary order."""
    values, counts = np.unique(items, return_counts=True)
    left = np.tile(counts, (len(ranks), 1))
    ways = np.full(len(ranks), n_arrangements)
    result = np.empty((len(ranks), len(items)), np.intp)
    each = np.arange(len(ranks))
    for place in range(len(items)):
        # Of the arrangements that remain, so many have each value in this place. The rank falls among one value's.
        starting_with = ways[:, None] * left // (len(items) - place)
        ends = np.cumsum(starting_with, axis=1)
        chosen = (ends <= ranks[:, None]).sum(axis=1)
        ways = starting_with[each, chosen]
        ranks = ranks - ends[each, chosen] + ways
        left[each, chosen] -= 1
        result[:, place] = values[chosen]
    return result


@dataclass(frozen=True)
class ListedAssignments:
    """Assignments that the user gives, the actual one among them."""

    actual: Ints
    treated: list[Ints]
    paths: tuple[int, int]
    """That of a control cluster, and that of a treated one."""

    @property
    def n_possible(self) -> float:
        return len(self.treated)

    def listed(self, numbers: Ints) -> Ints:
        result = np.full((len(numbers), len(self.actual)), self.paths[0])
        for row, number in zip(result, numbers, strict=True):
            row[self.treated[number]] = self.paths[1]
        return result

    def drawn(self, rng: np.random.Generator, count: int) -> Ints:
        return self.listed(rng.integers(0, len(self.treated), count))


@dataclass(frozen=True)
class Assignments:
    """All of a design's assignments if there are no more than `replications`, and else that many at random."""

    design: AssignmentDesign
    replications: int
    seed: int

    @property
    def enumerated(self) -> bool:
        """Whether every possible assignment is used."""
        return self.design.n_possible <= self.replications

    @property
    def total(self) -> int:
        """The number of assignments that are used."""
        return int(min(self.design.n_possible, self.replications))

    @cached_property
    def block_sizes(self) -> list[int]:
        """The number of assignments in each block of the plan."""
        return split_evenly(self.total, int(np.clip(2**19 // len(self.design.actual), 16, 2**15)))

    def pieces(self, block: int, numbers_each: int) -> Iterator[Ints]:
        """A block's assignments, in pieces small enough for the cache when each takes `numbers_each` numbers."""
        size = self.block_sizes[block]
        start = sum(self.block_sizes[:block])
        if self.enumerated:
            whole = self.design.listed(np.arange(start, start + size))
        else:
            whole = self.design.drawn(seeded_generator(self.seed, block), size)
        # Large sums are read once for a whole piece, so a piece of a few assignments would wait for memory.
        for part in chunks(size, numbers_each, max(2**17, min(128 * numbers_each, 2**22))):
            yield whole[part]
