"""Each column's own requests: what it inherits, what its command says, and the bootstrap that goes with it."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from gstar_core.analyses.checks import regression as regression_checks
from gstar_core.analyses.checks import wild_bootstrap
from gstar_core.analyses.resolution import resolved
from gstar_core.commands import model_field
from gstar_core.errors import reworded, unsupported
from gstar_core.limits import Limits
from gstar_core.spec.bootstrap import WildBootstrapRequest
from gstar_core.spec.parsing import validated
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.requests import Origin, Request
from gstar_core.spec.results import Notice
from gstar_core.spec.table import Brackets, ColumnOptions, TableModel, TableRequest

_OF_THE_BOOTSTRAP = ("variant", "distribution", "bootstrap_cluster", "replications")
_OF_THE_MODEL = ("formula", "command")


@dataclass(frozen=True, kw_only=True)
class Column:
    number: int
    name: str | None
    regression: RegressionRequest
    bootstrap: WildBootstrapRequest | None
    brackets: Brackets
    needed: list[str]
    """Of the data's columns."""
    notices: list[Notice]


def in_model(number: int) -> AbstractContextManager[None]:
    return reworded(before=f"in model {number}, ")


def columns_of(request: TableRequest, schema: pa.Schema, limits: Limits) -> list[Column]:
    shared, columns = request.model_dump(include=set(ColumnOptions.model_fields), exclude_unset=True), []
    for number, model in enumerate(request.models or [TableModel()], 1):
        if isinstance(model, str):
            model = TableModel.model_validate({model_field(model): model})
        with in_model(number):
            columns.append(_column(number, model, shared, schema, limits))
    if not any(column.bootstrap for column in columns):
        request.refuse(*_OF_THE_BOOTSTRAP, because="no model has a bootstrap; send brackets = p_value for one")
    return columns


def _column(number: int, model: TableModel, shared: dict[str, Any], schema: pa.Schema, limits: Limits) -> Column:
    own = model.model_dump(exclude={"name"}, exclude_unset=True)
    replaced = {*own, *(_OF_THE_MODEL if own.keys() & set(_OF_THE_MODEL) else ())}
    inherited = {name: value for name, value in shared.items() if name not in replaced}
    options = ColumnOptions.model_validate(inherited | own)
    options.refuse("margins", "equations", "return_vcov", because="a table shows coefficients and hypotheses")
    fields = {name: value for name, value in (inherited | own).items() if name in RegressionRequest.model_fields}
    found = resolved(validated(RegressionRequest, fields), regression_checks.check, schema, limits, shared=inherited)
    bootstrap, needed = None, found.columns
    if options.shown_in_brackets != "none":
        bootstrap = _bootstrap(found.request, options)
        with reworded(after=". With brackets = none it has no bootstrap"):
            needed = [*needed, *wild_bootstrap.check(bootstrap, schema, limits)]
    else:
        model.refuse(*_OF_THE_BOOTSTRAP, because="this model has no bootstrap; send brackets = p_value for one")
    return Column(
        number=number,
        name=model.name,
        regression=found.request,
        bootstrap=bootstrap,
        brackets=options.shown_in_brackets,
        needed=needed,
        notices=found.notices,
    )


def _bootstrap(regression: RegressionRequest, options: ColumnOptions) -> WildBootstrapRequest:
    """Its variant sets its variance, so the factors of the column's own play no part in it."""
    if regression.needs_this_analysis:
        raise unsupported("brackets", "the wild bootstrap does not allow for this variance; send brackets = none")
    fields = regression.model_dump(include={*Request.model_fields, "confidence"}, exclude_unset=True)
    if regression.multiway in ("two_term", "max_se"):
        fields["multiway"] = regression.multiway
    fields |= options.model_dump(include={*_OF_THE_BOOTSTRAP, "seed"}, exclude_unset=True)
    origin = Origin(program=regression.origin.program)
    return validated(WildBootstrapRequest, fields).coming_from(origin)
