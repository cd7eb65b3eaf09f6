"""The K in CV1's factor (N − 1)/(N − K). Programs differ in which of the absorbed levels they count."""

from collections.abc import Sequence

import numpy as np

from gstar_core.data.grouping import Grouping
from gstar_core.fit.effects import Effects
from gstar_core.language.expressions import evaluate
from gstar_core.language.variables import Term
from gstar_core.model.fitted import Model
from gstar_core.sample.selection import id_parts
from gstar_core.spec.requests import SmallSample

BY_LEVELS: tuple[SmallSample, ...] = ("fixest", "pyfixest", "reghdfe", "ivreghdfe")
"""These miss some of the redundant levels, so their K can exceed the rank."""


def counted_parameters(model: Model, dimensions: Sequence[Grouping], small_sample: SmallSample) -> int:
    fit = model.fit

    def is_nested(levels: Grouping) -> bool:
        return any(levels.nested_in(clusters) for clusters in dimensions)

    if small_sample in BY_LEVELS and fit.effects.sets:
        sets = [model.sample.effect(term) for term in model.formula.effects]
        crossed = [each for each in sets if not is_nested(each)]
        if small_sample == "fixest" and dimensions and (terms := _crossed_by_name(model)) is not None:
            crossed = [model.sample.effect(term) for term in terms]
        count = fit.n_slopes + _levels_counted(model, crossed, len(crossed) < len(sets), small_sample)
        return count if count < model.sample.n_obs else fit.n_parameters
    nested = list(filter(is_nested, fit.effects.intercepts))
    if small_sample in ("areg", "clusters", "none") or not nested:
        return fit.n_parameters
    if small_sample == "felm":
        return fit.n_slopes + 1
    free = 0 if len(nested) == len(fit.effects.sets) else fit.effects.rank - Effects(nested, fit.effects.weights).rank
    return fit.n_slopes + (small_sample == "xtreg") + free


def unclustered_df(model: Model, small_sample: SmallSample) -> int:
    """N − K, for tests without clusters. fixest takes its own count of K here too."""
    if small_sample not in ("fixest", "pyfixest"):
        return model.df_residual
    return model.sample.n_obs - counted_parameters(model, [], small_sample)


def _crossed_by_name(model: Model) -> list[Term] | None:
    """The effects that name no cluster column, if each cluster column is an effect itself; otherwise None.

    fixest then goes by the names, and misses that firms are nested in the states of `| firm + state`.
    """

    def columns(term: Term) -> set[str]:
        return {name for variable in term for name in variable.columns}

    formula = model.formula
    clusters = [set(id_parts(name, model.sample.table.schema)) for name in model.specification.cluster]
    factors = [*map(columns, formula.effects), *(columns(term[:-1]) for term in formula.slopes)]
    if not clusters or any(each not in factors for each in clusters):
        return None
    single = {name for each in clusters if len(each) == 1 for name in each}
    return [term for term in formula.effects if columns(term) not in clusters and single.isdisjoint(columns(term))]


def _levels_counted(model: Model, crossed: list[Grouping], has_nested: bool, small_sample: SmallSample) -> int:
    slopes = model.formula.slopes
    if small_sample in ("fixest", "pyfixest"):
        of_slopes = sum(model.sample.effect(term[:-1]).count for term in slopes)
        return bool(crossed or has_nested) + sum(each.count - 1 for each in crossed) + of_slopes
    count = sum(_varying_levels(model, term) for term in slopes)
    for place, each in enumerate(crossed):
        # What it adds to the one earlier set with which it has the most in common.
        added = (Effects([earlier, each], None).rank - earlier.count for earlier in crossed[:place])
        count += min(added, default=each.count - has_nested)
    return count + has_nested if small_sample == "reghdfe" else count or 1


def _varying_levels(model: Model, slope: Term) -> int:
    levels, values = model.sample.effect(slope[:-1]), evaluate(slope[-1].node, model.sample.table, "formula")
    has_intercepts = frozenset(slope[:-1]) in map(frozenset, model.formula.effects)
    varies = values != (values[levels.representative][levels.codes] if has_intercepts else 0)
    return int(np.count_nonzero(np.bincount(levels.codes, varies)))
