"""Work in independent blocks of draws, which any process can run in any order."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, Generic, TypeVar

from numpy.typing import NDArray

from gstar_core.threads import MOST_THREADS, WORTH_A_THREAD, in_parallel

Block = Mapping[str, NDArray[Any]]
"""What one block of draws yields: numeric arrays only, so that it can be stored without pickle."""

T = TypeVar("T")
ResultT = TypeVar("ResultT", covariant=True)


@dataclass(frozen=True)
class Plan(Generic[ResultT]):
    """An analysis after its pass over the data: independent blocks of draws, and how to combine them.

    One pinned request on one table gives the same plan in every process, and block `i` the same arrays.
    """

    block_sizes: Sequence[int]
    """The draws in each block; empty where nothing is simulated."""
    run_block: Callable[[int], Block]
    combine: Callable[[Sequence[Block]], ResultT]
    """Takes every block, in order."""

    def then(self, finish: Callable[[ResultT], T]) -> "Plan[T]":
        return Plan(self.block_sizes, self.run_block, lambda blocks: finish(self.combine(blocks)))

    def run(self) -> ResultT:
        return self.combine([self.run_block(index) for index in range(len(self.block_sizes))])


def finished(result: T) -> Plan[T]:
    """The plan of an analysis that draws nothing."""
    return Plan((), lambda _: {}, lambda _: result)


def together(plans: Sequence[Plan[T]]) -> Plan[list[T]]:
    """One plan from several, with their blocks in turn."""
    places = [(plan, block) for plan in plans for block in range(len(plan.block_sizes))]
    starts = list(accumulate((len(plan.block_sizes) for plan in plans), initial=0))
    return Plan(
        [plan.block_sizes[block] for plan, block in places],
        lambda place: places[place][0].run_block(places[place][1]),
        lambda blocks: [
            plan.combine(blocks[start:stop]) for plan, (start, stop) in zip(plans, pairwise(starts), strict=True)
        ],
    )


def in_bundles(plan: Plan[T]) -> Plan[T]:
    """For a plan that takes longer to make than to draw, so that no second worker joins: threads share each bundle."""
    count = len(plan.block_sizes)
    bundles = [range(first, min(first + MOST_THREADS, count)) for first in range(0, count, MOST_THREADS)]

    def run_block(index: int) -> Block:
        blocks = in_parallel(plan.run_block, bundles[index], WORTH_A_THREAD)
        return {f"{place}_{name}": values for place, block in enumerate(blocks) for name, values in block.items()}

    def apart(bundle: Block, place: int) -> Block:
        return {name.partition("_")[2]: bundle[name] for name in bundle if name.startswith(f"{place}_")}

    return Plan(
        [sum(plan.block_sizes[index] for index in each) for each in bundles],
        run_block,
        lambda drawn: plan.combine(
            [apart(drawn[index // MOST_THREADS], index % MOST_THREADS) for index in range(count)]
        ),
    )
