"""Splits a request with several outcomes into one request for each."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Floats
from gstar_core.errors import reworded, unsupported
from gstar_core.fit.fitting import outcome_values
from gstar_core.language.grammar import parse, require_length
from gstar_core.language.syntax import Call, Chain, Name, Node
from gstar_core.language.writing import source_of, text_of
from gstar_core.limits import Limits
from gstar_core.model.fitted import Model
from gstar_core.spec.bootstrap import FamilyRequest
from gstar_core.spec.requests import Request

MOST_OUTCOMES = 200
RequestT = TypeVar("RequestT", bound=Request)
FamilyT = TypeVar("FamilyT", bound=FamilyRequest)


def _outcomes(formula: str) -> Sequence[Node]:
    """What stands in the `c(...)` on the left of a formula, if anything does."""
    tree = parse(formula, "formula")
    left = tree.operands[0] if isinstance(tree, Chain) and tree.operators[0] == "~" else None
    return list(dict.fromkeys(left.arguments)) if isinstance(left, Call) and left.function in ("c", "cbind") else []


def _with_outcome(formula: str, outcome: Node) -> str:
    tree = parse(formula, "formula")
    assert isinstance(tree, Chain)
    return source_of(replace(tree, operands=(outcome, *tree.operands[1:])), "formula")


def has_several_outcomes(request: Request) -> bool:
    """Whether the formula of a checked request has two or more outcomes."""
    return len(_outcomes(request.formula)) > 1


def outcome_formulas(formula: str, limits: Limits) -> dict[str, str]:
    """Each of several outcomes, with its own formula. It is empty for a formula with one."""
    require_length(formula, limits, "the formula's length", "formula")
    outcomes = _outcomes(formula)
    if len(outcomes) > MOST_OUTCOMES:
        raise unsupported("formula", f"a family takes at most {MOST_OUTCOMES} outcomes, and this has {len(outcomes):,}")
    return {text_of(each): _with_outcome(formula, each) for each in outcomes} if len(outcomes) > 1 else {}


def members_of(request: FamilyT, limits: Limits) -> dict[str, FamilyT]:
    """Each outcome, with the request that tests it alone."""
    formulas = outcome_formulas(request.formula, limits)
    alone = request.model_copy(update={"index": False}) if request.index else request
    origin = replace(request.origin, sent={})
    return {name: alone.model_copy(update={"formula": each}).coming_from(origin) for name, each in formulas.items()}


def for_outcome(name: str) -> AbstractContextManager[None]:
    """Says in any refusal which outcome it is about."""
    return reworded(before=f"for the outcome {name}, ")


def check_each_outcome(
    check: Callable[[FamilyT, pa.Schema, Limits], list[str]], request: FamilyT, schema: pa.Schema, limits: Limits
) -> list[str]:
    """The analysis's own check, of the request or of each of its outcomes."""
    members = members_of(request, limits)
    if not members:
        request.refuse("index", because="an index needs several outcomes, as in c(y1, y2) ~ x")
        return check(request, schema, limits)
    return list(dict.fromkeys(column for member in members.values() for column in check(member, schema, limits)))


def outcome_columns(models: Sequence[Model], n_rows: int) -> Floats:
    """The outcome of each model in a column, with a row for each of the data's and NaN outside its sample."""
    columns = np.full((n_rows, len(models)), np.nan)
    for place, model in enumerate(models):
        columns[model.sample.rows, place] = outcome_values(model.formula.outcomes[0], model.sample)
    return columns


def on_new_outcome(request: RequestT, table: pa.Table, name: str, values: Floats) -> tuple[RequestT, pa.Table]:
    """The request and its data, with an outcome of gstar's own making. NaN is missing."""
    while name in table.column_names:
        name += "_"
    formula = _with_outcome(request.formula, Name(name))
    column = pa.array(values, mask=np.isnan(values))
    return request.model_copy(update={"formula": formula}), table.append_column(name, column)
