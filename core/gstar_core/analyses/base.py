"""What an analysis is, as the service and the workers see it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, Generic, TypeVar

import pyarrow as pa
from numpy.typing import NDArray

from gstar_core.analyses.result_labels import labelled
from gstar_core.limits import Limits
from gstar_core.spec.requests import Request
from gstar_core.spec.results import Result

Block = Mapping[str, NDArray[Any]]
"""What one block of draws yields: numeric arrays only, so that it can be stored without pickle."""

T = TypeVar("T")
RequestT = TypeVar("RequestT", bound=Request)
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


@dataclass(frozen=True)
class Analysis(Generic[RequestT]):
    name: str
    """The last part of its route."""
    summary: str
    description: str
    queued: bool
    """Whether it runs as a job rather than at once."""
    request_type: type[RequestT]
    result_type: type[Result]
    example: Mapping[str, Any]
    """A request body on a built-in dataset."""
    check: Callable[[RequestT, pa.Schema, Limits], list[str]]
    """Refuses what is wrong before any row is read, and returns the columns that the analysis needs."""
    plan: Callable[[RequestT, pa.Table, Limits], Plan[Result]]
    """Takes a checked, pinned request and a table with at least those columns. Its result gets the table's labels."""

    def __post_init__(self) -> None:
        unlabelled = self.plan

        def plan(request: RequestT, table: pa.Table, limits: Limits) -> Plan[Result]:
            return unlabelled(request, table, limits).then(partial(labelled, schema=table.schema))

        # Here, so that neither an analysis nor one of the places that run it can forget them.
        object.__setattr__(self, "plan", plan)

    def run(self, request: RequestT, table: pa.Table, limits: Limits) -> Result:
        columns = self.check(request, table.schema, limits)
        return self.plan(request.pinned(), table.select(columns), limits).run()
