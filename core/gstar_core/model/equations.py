"""Several equations, each with its own regressors and rows, as one model with a joint variance: Stata's `suest`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce

import numpy as np
import pyarrow as pa

from gstar_core.fit.estimator import Estimator
from gstar_core.fit.several_outcomes import on_their_own_rows
from gstar_core.language.syntax import Name
from gstar_core.language.variables import Variable
from gstar_core.model.fitted import Model
from gstar_core.sample.selection import Sample
from gstar_core.sample.weights import weight_values
from gstar_core.spec.requests import Request


def joined(equations: Mapping[str, Model], estimator: Estimator, request: Request, table: pa.Table) -> Model:
    """Its sample has the rows of any equation, and its coefficients are named `equation:term`."""
    first = next(iter(equations.values()))
    rows = reduce(np.union1d, (each.sample.rows for each in equations.values()))
    weights = None if request.weights is None else weight_values(request.weights, table)[rows]
    sample = Sample(
        table=table.take(rows),
        rows=rows,
        weights=weights if weights is None or first.sample.weights_are_counts else weights / weights.mean(),
        weights_are_counts=first.sample.weights_are_counts,
        n_dropped=dict.fromkeys(first.sample.n_dropped, 0) | {"no_equation": len(table) - len(rows)},
        warnings=tuple(notice for each in equations.values() for notice in each.sample.warnings),
    )
    names = [Variable(node=Name(name), is_factor=False, name=name, columns=()) for name in equations]
    places = [np.searchsorted(rows, each.sample.rows) for each in equations.values()]
    fit = on_their_own_rows([each.fit for each in equations.values()], names, places, sample)
    return replace(
        first.testing(request.hypotheses),
        formula=replace(first.formula, terms=(), effects=(), slopes=(), endogenous=(), instruments=()),
        estimator=estimator,
        sample=sample,
        fit=replace(fit, supplies=estimator.supplies),
        equations=equations,
        _remembered={},
    )


def equations_of(model: Model) -> dict[str, Model]:
    """By what their coefficients' names begin with. A model with one outcome is its own."""
    if model.equations:
        return {f"{name}:": each for name, each in model.equations.items()}
    parts = zip(model.formula.outcomes, model.fit.parts, strict=False)
    return {f"{outcome.name}:": model.with_fit(fit) for outcome, fit in parts} or {"": model}
