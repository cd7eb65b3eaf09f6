"""What an analysis is, as the service and the workers see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import pyarrow as pa

from gstar_core.analyses.adviser import Adviser
from gstar_core.analyses.resolution import resolved
from gstar_core.analyses.result_labels import labelled
from gstar_core.limits import Limits
from gstar_core.plans import Block, Plan, finished, together
from gstar_core.spec.requests import Request
from gstar_core.spec.results import Result

__all__ = ["Analysis", "Block", "Plan", "finished", "together"]

RequestT = TypeVar("RequestT", bound=Request)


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
        own_check, own_plan = self.check, self.plan

        def check(request: RequestT, schema: pa.Schema, limits: Limits) -> list[str]:
            return resolved(request, own_check, schema, limits).columns

        def plan(request: RequestT, table: pa.Table, limits: Limits) -> Plan[Result]:
            if request.is_spelled_out:
                wording = Adviser(self, request).wording_refusals
                with wording():
                    planned = own_plan(request, table, limits)
                return planned.within(wording).then(partial(labelled, schema=table.schema))
            found = resolved(request, own_check, table.schema, limits)
            return plan(found.request, table, limits).then(found.shown_in)

        # Here, so that neither an analysis nor one of the places that run it can forget commands, advice or labels.
        object.__setattr__(self, "check", check)
        object.__setattr__(self, "plan", plan)

    def run(self, request: RequestT, table: pa.Table, limits: Limits) -> Result:
        columns = self.check(request, table.schema, limits)
        return self.plan(request.pinned(), table.select(columns), limits).run()
