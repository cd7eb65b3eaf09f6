"""What an analysis is, as the service and the workers see it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import pyarrow as pa

from gstar_core.analyses.adviser import Adviser
from gstar_core.analyses.resolution import Resolved, resolved
from gstar_core.analyses.result_labels import labelled
from gstar_core.data.streams import Data
from gstar_core.data.sums.description import description_of
from gstar_core.data.sums.files import notes_on_sums
from gstar_core.limits import Limits
from gstar_core.plans import Block, Plan, finished, together
from gstar_core.spec.requests import Request
from gstar_core.spec.results import Result
from gstar_core.summing.allowed import require_summable, require_within
from gstar_core.summing.route import check_route, table_for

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
    models: Callable[[RequestT, pa.Schema, Limits], Sequence[Request]] = lambda request, schema, limits: [request]
    """A checked request as one for each model that it fits, from which follow the sums that it needs."""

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
        checked = resolved(request, self.check, schema, limits)
        if (sums := description_of(schema)) is None:
            return checked
        models = self.models(checked.request, schema, limits) if request.needs_data else []
        require_summable(self.name, models, schema, limits)
        require_within(self.name, models, sums, schema, limits)
        return replace(checked, columns=schema.names)

    def check_size(self, checked: Resolved[RequestT], data: Data, limits: Limits) -> None:
        """Refuses, without reading a row, a request that needs more rows at once than fit in memory."""
        check_route(self.name, partial(self.models, checked.request, data.schema, limits), data, limits)

    def plan_resolved(self, checked: Resolved[RequestT], data: Data, limits: Limits) -> Plan[Result]:
        """The plan of a resolved request, on data with its columns. A seed is drawn if the request has none.

        Where the rows are too many, its first stage sums them.
        """
        request = checked.request.pinned()
        table = table_for(self.name, partial(self.models, request, data.schema, limits), data, limits)

        def on(rows: pa.Table) -> Plan[Result]:
            planned = self.plan(request, rows, limits).then(checked.shown_in)
            notes = notes_on_sums(rows.schema)
            return planned.then(lambda result: result.model_copy(update={"notes": notes})) if notes else planned

        return table.followed_by(on) if isinstance(table, Plan) else on(table)

    def run(self, request: RequestT, table: Data, limits: Limits) -> Result:
        """Checks a request, and computes its result in this process."""
        checked = self.resolve(request, table.schema, limits)
        return self.plan_resolved(checked, table.select(checked.columns), limits).run()
