"""Random draws in blocks. A block's numbers depend only on the seed and its place, so any worker can make it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.spec.bootstrap import Distribution
from gstar_core.threads import FINISHED_PIECES, cached_property

WEBB_UP_TO = 12
_POINTS: dict[str, Floats] = {
    "rademacher": np.array([1.0, -1.0]),
    "webb": np.sqrt([1, 1, 0.5, 0.5, 1.5, 1.5]) * [1, -1, 1, -1, 1, -1],
}
_SIGNS_OF_BYTE = _POINTS["rademacher"].take(np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1))
_GOLDEN = (1 + math.sqrt(5)) / 2


def seeded_generator(seed: int, *place: int) -> np.random.Generator:
    """The random numbers of one place under a seed. Those of different places are independent."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=place))


def split_evenly(total: int, most: int) -> list[int]:
    """The fewest nearly equal sizes of at most `most` that add up to `total`."""
    count = -(-total // max(most, 1))
    return [total // count + (index < total % count) for index in range(count)]


@dataclass(frozen=True, kw_only=True)
class WildWeights:
    """Every combination of weights if there are no more than `replications`, and else that many at random."""

    distribution: Distribution
    n_groups: int
    replications: int
    seed: int
    stream: tuple[int, ...] = ()
    """Keeps apart several sets of weights from one seed."""

    @property
    def n_possible(self) -> float:
        """How many combinations of weights there are; infinite if they cannot be listed."""
        is_countable = self.distribution in _POINTS and self.n_groups < 64
        return len(_POINTS[self.distribution]) ** self.n_groups if is_countable else np.inf

    @property
    def enumerated(self) -> bool:
        """Whether every combination is used, so that there is no simulation error."""
        return self.n_possible <= self.replications

    @property
    def total(self) -> int:
        """The number of draws that are made."""
        return int(min(self.n_possible, self.replications))

    @cached_property
    def block_sizes(self) -> list[int]:
        """The draws in each block."""
        return split_evenly(self.total, int(np.clip(2**23 // self.n_groups, 16, 2**17)))

    def pieces(self, block: int) -> Iterator[Floats]:
        """A block's weights, as G × n arrays small enough for the processor's cache."""
        rng = seeded_generator(self.seed, *self.stream, block)
        start = sum(self.block_sizes[:block])
        most = max(2**15 // self.n_groups, min(48, 2**21 // self.n_groups))
        for count in split_evenly(self.block_sizes[block], most):
            yield FINISHED_PIECES.add(self._listed(start, count) if self.enumerated else self._drawn(rng, count))
            start += count

    def all_pieces(self) -> Iterator[Floats]:
        """Every block's weights, in order."""
        for block in range(len(self.block_sizes)):
            yield from self.pieces(block)

    def _listed(self, start: int, count: int) -> Floats:
        points = _POINTS[self.distribution]
        places = len(points) ** np.arange(self.n_groups)[:, None]
        listed: Floats = points[np.arange(start, start + count) // places % len(points)]
        return listed

    def _drawn(self, rng: np.random.Generator, count: int) -> Floats:
        shape = (self.n_groups, count)
        size = self.n_groups * count
        match self.distribution:
            case "rademacher":
                octets = np.frombuffer(rng.bytes(-(-size // 8)), np.uint8)
                return _SIGNS_OF_BYTE.take(octets, axis=0).ravel()[:size].reshape(shape)
            case "webb":
                return _POINTS["webb"].take(rng.integers(0, 6, shape, np.uint8))
            case "mammen":
                return np.where(rng.random(shape) < _GOLDEN / math.sqrt(5), 1 - _GOLDEN, _GOLDEN)
            case "normal":
                return rng.standard_normal(shape)
        return rng.gamma(4, 0.5, shape) - 2


def wild_weights(
    n_groups: int,
    replications: int,
    seed: int,
    *,
    distribution: Distribution | Literal["auto"] = "auto",
    stream: tuple[int, ...] = (),
) -> WildWeights:
    """By default Rademacher's, or Webb's where few groups have too few patterns of signs."""
    if distribution == "auto":
        distribution = "webb" if n_groups <= WEBB_UP_TO else "rademacher"
    return WildWeights(
        distribution=distribution, n_groups=n_groups, replications=replications, seed=seed, stream=stream
    )
