"""The `equations` of a `regression`: each is checked, fitted and judged as a request of its own."""

from contextlib import AbstractContextManager
from dataclasses import replace
from functools import reduce
from operator import and_

import numpy as np
import pyarrow as pa

from gstar_core.errors import InputError, reworded, unsupported
from gstar_core.fit.estimator import Estimator, Input
from gstar_core.fit.several_outcomes import for_several_outcomes
from gstar_core.language.formula import Formula, read_formula
from gstar_core.language.grammar import parse
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model
from gstar_core.model.equations import joined
from gstar_core.model.fitted import Model, build_model
from gstar_core.spec.regression import Equation, EquationRow, RegressionRequest


def _in_equation(name: str) -> AbstractContextManager[None]:
    return reworded(before=f"in equation {name}, ")


def _own_request(request: RegressionRequest, equation: Equation) -> RegressionRequest:
    subsets = [each for each in (request.subset, equation.subset) if each is not None]
    for subset in subsets:
        parse(subset, "subset")  # So that its brackets cannot pair with those that join them.
    changes = {
        "formula": equation.formula or request.formula,
        "estimator": equation.estimator or request.estimator,
        "subset": " & ".join(f"({each})" for each in subsets) or None,
    }
    return request.model_copy(update=changes | {"hypotheses": []})


def equation_requests(
    request: RegressionRequest, schema: pa.Schema, limits: Limits
) -> dict[str, tuple[RegressionRequest, Formula]]:
    """By name. The request's own `formula` comes first, unless an equation takes it."""
    given = [Equation(formula=each) if isinstance(each, str) else each for each in request.equations]
    if all(each.formula not in (None, request.formula) for each in given):
        given.insert(0, Equation())
    if len(given) < 2:
        raise unsupported("equations", "'equations' must make at least two equations")
    found = []
    for number, equation in enumerate(given, 1):
        with _in_equation(equation.name or str(number)):
            own = _own_request(request, equation)
            found.append((own, read_formula(own.formula, schema, limits)))
    outcomes = [formula.outcomes[0].name for _, formula in found]
    names = [
        each.name or (outcome if outcomes.count(outcome) == 1 and outcome.isidentifier() else f"eq{number}")
        for number, (each, outcome) in enumerate(zip(given, outcomes, strict=True), 1)
    ]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(
            "invalid_value", f"two equations are named '{twice[0]}'; give each its own 'name'", "equations"
        )
    return dict(zip(names, found, strict=True))


def check_equations(
    request: RegressionRequest, schema: pa.Schema, limits: Limits, uses: tuple[str, ...]
) -> tuple[Estimator, list[str]]:
    """The estimator that stands for them all, and the columns to read."""
    equations = equation_requests(request, schema, limits)
    estimators = []
    columns = []
    limits.require("max_formula_length", sum(map(len, request.hypotheses)), "the hypotheses' length", "hypotheses")
    if any(formula.shifts for _, formula in equations.values()):
        uses = ("unit", "time")
    for name, (own, formula) in equations.items():
        with _in_equation(name):
            estimator, needed = check_model(own, schema, limits, uses=uses)
            if len(formula.outcomes) > 1:
                raise unsupported("equations", "the formula must have one outcome")
            if Input.SEVERAL_OUTCOMES not in estimator.takes:
                raise unsupported("estimator", f"{estimator.name} has no joint variance with other equations")
        estimators.append(estimator)
        columns += needed
    if request.sent("small_sample") and request.small_sample not in ("clusters", "none"):
        detail = "equations have different N and K, so the factor is 'clusters' or 'none'"
        request.cannot_honour("small_sample", detail)
    if request.multiway == "eigenvalue_scaled":
        request.cannot_honour("multiway", "eigenvalue_scaled needs one sample on which to scale the regressors")
    if request.weight_type == "frequency" and not request.cluster:
        raise unsupported("weight_type", "equations take frequency weights only with clusters")
    return _joint_estimator(estimators), list(dict.fromkeys(columns))


def _joint_estimator(estimators: list[Estimator]) -> Estimator:
    return for_several_outcomes(replace(estimators[0], supplies=reduce(and_, (each.supplies for each in estimators))))


def joint_model(request: RegressionRequest, table: pa.Table, limits: Limits) -> Model:
    """Fits each equation on its own rows, and joins them into one model."""
    models = {}
    for name, (own, _) in equation_requests(request, table.schema, limits).items():
        with _in_equation(name):
            models[name] = build_model(own, table, limits)
    return joined(models, _joint_estimator([each.estimator for each in models.values()]), request, table)


def with_its_psus(equation: Model, joint: Model) -> Model:
    """An equation's model, with the joint model's sampling units on its rows."""
    rows = np.searchsorted(joint.sample.rows, equation.sample.rows)
    return equation if joint.psus is None else replace(equation, psus=joint.psus.take(rows))


def equation_rows(joint: Model) -> list[EquationRow]:
    """The table `equations`."""
    return [
        EquationRow(
            equation=name,
            formula=each.specification.formula,
            estimator=each.estimator.name,
            subset=each.specification.subset,
            n_obs=each.sample.n_obs,
            n_clusters=with_its_psus(each, joint).clusters.count,
            r_squared=each.fit.statistics.get("r_squared"),
            log_likelihood=each.fit.statistics.get("log_likelihood"),
        )
        for name, each in joint.equations.items()
    ]
