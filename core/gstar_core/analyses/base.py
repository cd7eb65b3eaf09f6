"""What an analysis is, as the service and the workers see it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import pyarrow as pa

from gstar_core.analyses.adviser import Adviser
from gstar_core.analyses.resolution import Resolved, resolved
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
        own_check = self.check
        own_plan = self.plan

        def check(request: RequestT, schema: pa.Schema, limits: Limits) -> list[str]:
            return resolved(request, own_check, schema, limits).columns

        def plan(request: RequestT, table: pa.Table, limits: Limits) -> Plan[Result]:
            if request.is_spelled_out:
                wording = Adviser(self, request).wording_refusals
                with wording():
                    planned = own_plan(request, table, limits)
                return planned.within(wording).then(partial(labelled, schema=table.schema))
            return self.plan_resolved(self.resolve(request, table.schema, limits), table, limits)

        # Here, so that neither an analysis nor one of the places that run it can forget commands, advice or labels.
        object.__setattr__(self, "check", check)
        object.__setattr__(self, "plan", plan)

    def resolve(self, request: RequestT, schema: pa.Schema, limits: Limits) -> Resolved[RequestT]:
        """Reads the request's command and conventions, and checks it. With `plan_resolved` that is done only once."""
        return resolved(request, self.check, schema, limits)

    def plan_resolved(self, checked: Resolved[RequestT], table: pa.Table, limits: Limits) -> Plan[Result]:
        """The plan of a resolved request, on a table with its columns. A seed is drawn if the request has none."""
        return self.plan(checked.request.pinned(), table, limits).then(checked.shown_in)

    def run(self, request: RequestT, table: pa.Table, limits: Limits) -> Result:
        """Checks a request, and computes its result in this process."""
        checked = self.resolve(request, table.schema, limits)
        return self.plan_resolved(checked, table.select(checked.columns), limits).run()
