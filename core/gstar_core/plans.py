"""Work in stages, each made of independent blocks that any process can run in any order.

A stage's blocks are combined into the result, or into the next stage. So later work can depend on earlier work: a
report first runs its tests, then simulates them, and goes on simulating while its choice is in doubt.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, Generic, TypeVar

from numpy.typing import NDArray

from gstar_core.errors import GstarError
from gstar_core.threads import MOST_THREADS, WORTH_A_THREAD, in_parallel

Block = Mapping[str, NDArray[Any]]
"""What one block yields: numeric arrays only, so that it can be stored without pickle."""

T = TypeVar("T")
ResultT = TypeVar("ResultT", covariant=True)


@dataclass(frozen=True)
class Plan(Generic[ResultT]):
    """The next stage of an analysis: its blocks, and what follows from them.

    One pinned request on one table gives the same stages in every process, and each block the same arrays. A process
    that joins late makes the plan again and combines the earlier stages from their stored blocks, once each.
    """

    block_sizes: Sequence[int]
    """The work in each block, such as its draws, by which progress is counted. Empty where there is none to share."""
    run_block: Callable[[int], Block]
    combine: Callable[[Sequence[Block]], "ResultT | Plan[ResultT]"]
    """From every block of this stage, in order, to the result or the next stage."""

    def followed_by(self, make_next: "Callable[[ResultT], T | Plan[T]]") -> "Plan[T]":
        """This plan's stages, and then those of the plan that is made from its result, if one is."""

        def combine(blocks: Sequence[Block]) -> T | Plan[T]:
            outcome = self.combine(blocks)
            return outcome.followed_by(make_next) if isinstance(outcome, Plan) else make_next(outcome)

        return Plan(self.block_sizes, self.run_block, combine)

    def then(self, finish: Callable[[ResultT], T]) -> "Plan[T]":
        """The same stages, with `finish` applied to their result."""
        return self.followed_by(finish)

    def within(self, context: Callable[[], AbstractContextManager[None]]) -> "Plan[ResultT]":
        """The same plan, with each of its steps run in such a context. That may reword a refusal, but not end it."""

        def run_block(index: int) -> Block:
            with context():
                return self.run_block(index)

        def combine(blocks: Sequence[Block]) -> ResultT | Plan[ResultT]:
            with context():
                outcome = self.combine(blocks)
            return outcome.within(context) if isinstance(outcome, Plan) else outcome

        return Plan(self.block_sizes, run_block, combine)

    def or_refusal(self) -> "Plan[ResultT | GstarError]":
        """The same plan, but a refusal that combining any stage raises becomes its result."""

        def combine(blocks: Sequence[Block]) -> ResultT | GstarError | Plan[ResultT | GstarError]:
            try:
                outcome = self.combine(blocks)
            except GstarError as refusal:
                return refusal
            return outcome.or_refusal() if isinstance(outcome, Plan) else outcome

        return Plan(self.block_sizes, self.run_block, combine)

    def run(self, show: Callable[[int, int], None] = lambda done, total: None) -> ResultT:
        """Runs every stage in this process. Before each block, `show` gets the work done and the work known so far."""
        outcome: ResultT | Plan[ResultT] = self
        done = 0
        while isinstance(outcome, Plan):
            total = done + sum(outcome.block_sizes)
            blocks = []
            for index, size in enumerate(outcome.block_sizes):
                show(done, total)
                blocks.append(outcome.run_block(index))
                done += size
            outcome = outcome.combine(blocks)
        return outcome


def finished(result: T) -> Plan[T]:
    """The plan of work that is already done."""
    return Plan((), lambda _: {}, lambda _: result)


def together(plans: Sequence[Plan[T]]) -> Plan[list[T]]:
    """One plan for the results of several. Its first stage holds the first of each, its second the second, and so on.

    Within a stage, the plans are combined in their order.
    """
    return _side_by_side(list(plans))


def _side_by_side(outcomes: list[T | Plan[T]]) -> Plan[list[T]]:
    """The next stage of those outcomes that are still plans."""
    unfinished = {place: each for place, each in enumerate(outcomes) if isinstance(each, Plan)}
    owners = [(plan, index) for plan in unfinished.values() for index in range(len(plan.block_sizes))]
    starts = list(accumulate((len(plan.block_sizes) for plan in unfinished.values()), initial=0))

    def run_block(number: int) -> Block:
        plan, index = owners[number]
        return plan.run_block(index)

    def combine(blocks: Sequence[Block]) -> list[T] | Plan[list[T]]:
        advanced = list(outcomes)
        for (place, plan), (start, stop) in zip(unfinished.items(), pairwise(starts), strict=True):
            advanced[place] = plan.combine(blocks[start:stop])
        results = [each for each in advanced if not isinstance(each, Plan)]
        return results if len(results) == len(advanced) else _side_by_side(advanced)

    return Plan([plan.block_sizes[index] for plan, index in owners], run_block, combine)


def in_bundles(plan: Plan[T]) -> Plan[T]:
    """The same plan with its blocks in bundles, each of which threads share.

    It suits a plan that takes longer to make than to draw, so that no second worker would join it.
    """
    count = len(plan.block_sizes)
    bundles = [range(first, min(first + MOST_THREADS, count)) for first in range(0, count, MOST_THREADS)]

    def run_block(index: int) -> Block:
        blocks = in_parallel(plan.run_block, bundles[index], WORTH_A_THREAD)
        return {f"{place}_{name}": values for place, block in enumerate(blocks) for name, values in block.items()}

    def unbundled(bundle: Block, place: int) -> Block:
        prefix = f"{place}_"
        return {name.removeprefix(prefix): bundle[name] for name in bundle if name.startswith(prefix)}

    def combine(drawn: Sequence[Block]) -> T | Plan[T]:
        blocks = [unbundled(drawn[index // MOST_THREADS], index % MOST_THREADS) for index in range(count)]
        outcome = plan.combine(blocks)
        return in_bundles(outcome) if isinstance(outcome, Plan) else outcome

    return Plan([sum(plan.block_sizes[index] for index in bundle) for bundle in bundles], run_block, combine)
