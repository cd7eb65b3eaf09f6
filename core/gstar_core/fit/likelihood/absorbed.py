"""The maximum of a likelihood whose index has absorbed fixed effects."""

from dataclasses import replace
from functools import partial

import numpy as np

from gstar_core.arrays import Floats, weighted
from gstar_core.fit.columns import DesignMatrix
from gstar_core.fit.effects import Effects
from gstar_core.fit.estimator import Design, SeparationError
from gstar_core.fit.likelihood.base import Maximum, NoMaximumError, along_restrictions
from gstar_core.fit.likelihood.index_model import IndexModel
from gstar_core.fit.likelihood.linearization import linearization, with_a_floor
from gstar_core.fit.likelihood.newton_steps import Ascent, Point, level_sums
from gstar_core.fit.likelihood.separation import proved_by, separated_rows
from gstar_core.fit.record import Linearization
from gstar_core.fit.regressors import effects_of

_SCALING_ROUNDS = 3
_LAST_AIM = 1e-11
_VANISHING = 1e-9
"""A row whose curvature is below this share of the heaviest level's could be separated unnoticed."""


def _scaled_to_each_level(index: Floats, outcome: Floats, effects: Effects) -> Floats:
    """A start for an exponential mean, whose levels may differ by factors that would take Newton many steps."""
    means, scaled = weighted(np.exp(index), effects.weights), weighted(outcome, effects.weights)
    sets = [(levels, levels.sum(scaled), np.zeros(levels.count)) for levels in effects.intercepts]
    for levels, totals, logs in sets * (_SCALING_ROUNDS if len(sets) > 1 else 1):
        fitted = levels.sum(means)
        ratios = np.divide(totals, fitted, out=np.ones(levels.count), where=(fitted > 0) & (totals > 0))
        means *= ratios[levels.codes]
        logs += np.log(ratios)
    return sum((logs[levels.codes] for levels, _, logs in sets), index)


def _net_of(effects: Effects, basis: DesignMatrix, start: Floats | None) -> DesignMatrix:
    """The regressors less their fit on the effects, under those effects' weights."""
    lengths = np.sqrt(basis.gram(effects.weights).diagonal())
    levels = effects.solve(level_sums(basis, effects), lengths, _LAST_AIM, start)
    if basis.lookups:
        return DesignMatrix(basis.dense, basis.mixing, (*basis.lookups, *effects.tables(-levels)))
    return DesignMatrix(
        np.ascontiguousarray((effects.times(-levels, plus=basis.dot(np.eye(basis.width)))).T), np.eye(basis.width)
    )


def _may_hide_separation(ascent: Ascent) -> bool:
    curvatures, weights = ascent.point.curvatures, ascent.effects.weights
    at_risk = (ascent.model.escapes != 0) & (True if weights is None else weights > 0)
    heaviest = max(each.levels.sum(curvatures).max() for each in ascent.effects.sets)
    return bool(curvatures[at_risk].min(initial=np.inf) < _VANISHING * heaviest)


def _climbed(ascent: Ascent) -> None:
    """To the maximum; or else it names the separated rows, or says that the search failed."""
    failure = None
    try:
        for step in ascent.steps():
            if (rows := proved_by(step, ascent)) is not None:
                raise SeparationError(rows)
    except NoMaximumError as error:
        failure = error
    if failure is not None or _may_hide_separation(ascent):
        if (rows := separated_rows(ascent.basis, ascent.effects, ascent.model.escapes)) is not None:
            raise SeparationError(rows)
        if failure is not None:
            raise failure


def absorbed_maximum(design: Design, model: IndexModel, constant: Floats) -> Maximum:
    """`constant` is the best index without regressors or effects."""
    basis, transform, effects = design.regressors.basis, design.regressors.transform, design.effects
    start, index = np.zeros(basis.width), np.zeros(basis.n_rows) if design.offset is None else design.offset
    if effects.intercepts:
        index = _scaled_to_each_level(constant, model.outcome, effects) if model.is_exponential else constant
    elif design.has_intercept:
        start, index = basis.total(weighted(constant - index, effects.weights)), constant
    _climbed(ascent := Ascent(model, basis, effects, index))

    def linearized_at(point: Point) -> Linearization:
        working = effects.reweighted(with_a_floor(point.curvatures, point.slopes))
        linear = linearization(_net_of(working, basis, ascent.levels), working, point.slopes, transform)
        fitted = point.index if design.offset is None else point.index - design.offset
        absorbed_effects = partial(effects_of, design.terms, design.regressors.coefficients, fitted, working)
        return replace(linear, absorbed_effects=absorbed_effects, index=point.index)

    estimates, linear = transform @ (start + ascent.moved), linearized_at(ascent.point)

    def restricted(matrix: Floats, values: Floats) -> Linearization:
        shift, free = along_restrictions(matrix @ linear.bread, values - matrix @ estimates)
        # The effects move with the coefficients as the curvature says, which starts near the restricted maximum.
        columns = linear.projection.basis
        again = Ascent(model, columns.times(free), effects, ascent.point.index + columns.dot(shift))
        for _ in again.steps():
            pass
        return linearized_at(again.point)

    return Maximum(
        estimates=estimates,
        value=ascent.point.value,
        iterations=ascent.iterations,
        bread=linear.bread,
        scores=linear.projection.scores,
        linearized=lambda: linear,
        restricted=restricted,
        restricted_scores=lambda matrix, values, groups: restricted(matrix, values).parts_of_a_step(matrix, groups),
    )
