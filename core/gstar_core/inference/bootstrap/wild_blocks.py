"""One hypothesis under a wild bootstrap: what a block of draws yields, and what the blocks add up to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.inference.simulation import SimulatedTests, WildWeights
from gstar_core.inference.simulation.tables import join_blocks
from gstar_core.plans import Block


@dataclass(frozen=True)
class DrawnArrays:
    """One hypothesis's arrays in all of the blocks."""

    blocks: Sequence[Block]
    index: int

    def __getitem__(self, name: str) -> Floats:
        """The array of that name, with every block's draws along its last axis."""
        return join_blocks(self.blocks, f"{self.index}_{name}")

    def by_block(self, name: str) -> list[Floats]:
        """The array of that name in each block, without the copy that joining them makes."""
        return [block[f"{self.index}_{name}"] for block in self.blocks]


class WildTest(Protocol):
    """One hypothesis under one form of the wild bootstrap."""

    def draw(self, weights: Floats) -> dict[str, Floats]:
        """What these weights (groups × n) yield: arrays whose last axes are joined over all draws."""

    def finish(self, tests: SimulatedTests, arrays: DrawnArrays) -> None:
        """Adds its row and its confidence set to the `tests`, from what all draws yielded."""


def run_block(tests: Sequence[WildTest | None], weights: WildWeights, block: int) -> Block:
    """One block of draws for every hypothesis. They share the weights, as a step-down adjustment needs."""
    pieces: dict[str, list[Floats]] = {}
    for piece in weights.pieces(block):
        for index, test in enumerate(tests):
            for name, values in (test.draw(piece) if test else {}).items():
                pieces.setdefault(f"{index}_{name}", []).append(values)
    return {name: np.concatenate(parts, axis=-1) for name, parts in pieces.items()}
