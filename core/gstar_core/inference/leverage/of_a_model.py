"""A model's hat matrix and jackknife under some clusters, each made once however many methods use it."""

import numpy as np

from gstar_core.data.grouping import Grouping, intersection
from gstar_core.errors import LimitError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.leverage.hat_matrix import MANY_ROWS, Deletions, HatMatrix, fits_in_columns
from gstar_core.inference.leverage.identified_twice import identified_twice
from gstar_core.inference.leverage.jackknife import Jackknife
from gstar_core.inference.leverage.nesting import FEW_LEVELS, Nesting, crossed_effects, nesting_of
from gstar_core.inference.leverage.refitted_effects import RefittedEffects
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.fitted import Model

MOST_REFITTED_ROWS = 2 * 10**9
_QUICK_NUMBERS = 5e7


def nesting_in(model: Model, clusters: Grouping) -> Nesting:
    """The model's effects, sorted into those inside these clusters and those across them."""
    return model.remembered((nesting_in, clusters), lambda: nesting_of(model.fit.geometry.projection.effects, clusters))


def has_hat(model: Model, clusters: Grouping) -> bool:
    """Whether the effects that cut across these clusters are few enough for `hat_of`."""
    return fits_in_columns(model.fit.effects.n_levels) or fits_in_columns(nesting_in(model, clusters).n_crossed)


def _has_quick_cv3l(model: Model) -> bool:
    return model.fit.has(Supply.LINEARIZATION) and has_hat(model, intersection(model.dimensions))


CV3L_INSTEAD = Remedy("regression", {"vcov": "CV3L"}, suits=_has_quick_cv3l)


def hat_of(model: Model, clusters: Grouping) -> HatMatrix:
    """The hat matrix by cluster, with every fixed effect counted."""

    def make() -> HatMatrix:
        earlier = model.remembered(hat_of, list[HatMatrix])
        hat = HatMatrix(model.fit.geometry.projection, clusters, nesting_in(model, clusters), earlier)
        earlier.append(hat)
        return hat

    return model.remembered((hat_of, clusters), make)


def quick_hat_of(model: Model, clusters: Grouping) -> HatMatrix:
    """`hat_of`, or where many fixed effects cut across the clusters, that of the regressors alone.

    Both give the same partial leverage; only `hat_of` knows every singular deletion.
    """

    def choose() -> HatMatrix:
        projection = model.fit.geometry.projection
        levels = sum(each.count for each in crossed_effects(projection.effects, clusters))
        is_quick = levels <= FEW_LEVELS and clusters.count * levels**2 <= _QUICK_NUMBERS and fits_in_columns(levels)
        return hat_of(model, clusters) if is_quick else HatMatrix(projection.without_effects(), clusters)

    if model.remembers((hat_of, clusters)):
        return hat_of(model, clusters)
    return model.remembered((quick_hat_of, clusters), choose)


def quick_deletions_of(model: Model, clusters: Grouping) -> Deletions | None:
    """The deletions of `quick_hat_of`; None where a few of the rows already show that none loses a coefficient."""
    hat = quick_hat_of(model, clusters)
    if len(clusters.codes) < MANY_ROWS or hat.knows_its_deletions:
        return hat.deletions
    is_safe = model.remembered((identified_twice, hat), lambda: identified_twice(hat.projection, clusters))
    return None if is_safe else hat.deletions


def require_few_refits(model: Model, clusters: Grouping, what: str, *remedies: Remedy) -> None:
    """Refuses to fit something again for each cluster, if that takes too many rows in all."""
    if (work := clusters.count * len(clusters.codes)) > MOST_REFITTED_ROWS:
        detail = (
            f"{what} again without each of {clusters.count:,} clusters, which takes {work:,} rows in all, past the "
            f"limit of {MOST_REFITTED_ROWS:,}"
        )
        advice = Advice(model, *remedies, Remedy("regression", {"vcov": "CV1"}))
        raise LimitError("limit_exceeded", detail, "vcov", advice=advice)


def _refits_are_quicker(model: Model, clusters: Grouping) -> bool:
    """Whether to refit the effects without each cluster is quicker than to hold them as columns."""
    if (levels := nesting_in(model, clusters).n_crossed) <= FEW_LEVELS:
        return False
    n_rows = len(clusters.codes)
    k = model.fit.geometry.projection.basis.width
    # Rough costs in nanoseconds: the dummies' inverse and each cluster's block, against a pass for each cluster.
    as_columns = levels**3 / 10 + float((np.minimum(clusters.sizes, levels + k) ** 3.0).sum())
    refitting = clusters.count * (2e6 + 20 * n_rows * (k + 2))
    return clusters.count * n_rows <= MOST_REFITTED_ROWS and refitting < as_columns


def _deleting(model: Model, clusters: Grouping) -> HatMatrix:
    """What deletes each cluster: the hat matrix, or refits of the effects where that is too wide or slower."""
    if has_hat(model, clusters) and not _refits_are_quicker(model, clusters):
        return hat_of(model, clusters)
    projection = model.fit.geometry.projection
    require_few_refits(model, clusters, "the jackknife fits these many fixed effects")
    needed = 8 * (projection.basis.width + 1) * (len(clusters.codes) + 8 * projection.effects.n_levels)
    model.limits.require("max_memory_bytes", needed, "the memory for the jackknife, in bytes,", "formula")
    refitted = RefittedEffects(projection, clusters)
    # Of a singular deletion's many solutions, the usual one is the shortest with the effects as dummies.
    return hat_of(model, clusters) if len(refitted.deletions.owners) and has_hat(model, clusters) else refitted


def jackknife_of(model: Model, clusters: Grouping) -> Jackknife:
    """The least-squares estimates without each cluster, with any number of fixed effects."""
    return model.remembered((jackknife_of, clusters), lambda: Jackknife(model.fit, _deleting(model, clusters)))
