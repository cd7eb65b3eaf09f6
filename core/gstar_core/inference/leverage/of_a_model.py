"""A model's hat matrix and jackknife under some clusters, each made once however many methods use it."""

from gstar_core.data.grouping import Grouping
from gstar_core.inference.leverage.hat_matrix import HatMatrix, crossed_effects
from gstar_core.inference.leverage.jackknife import Jackknife
from gstar_core.model.fitted import Model

_QUICK_LEVELS = 300
_QUICK_NUMBERS = 5e7


def hat_of(model: Model, clusters: Grouping) -> HatMatrix:
    return model.remembered((hat_of, clusters), lambda: HatMatrix(model.fit.geometry.projection, clusters))


def quick_hat_of(model: Model, clusters: Grouping) -> HatMatrix:
    """`hat_of`, or where many fixed effects cut across the clusters, that of the regressors alone.

    Both give the same partial leverage; only `hat_of` knows every singular deletion.
    """
    projection = model.fit.geometry.projection
    levels = sum(grouping.count for grouping in crossed_effects(projection.effects, clusters))
    if model.remembers((hat_of, clusters)) or (
        levels <= _QUICK_LEVELS and clusters.count * levels**2 <= _QUICK_NUMBERS
    ):
        return hat_of(model, clusters)
    return model.remembered((quick_hat_of, clusters), lambda: HatMatrix(projection.without_effects(), clusters))


def jackknife_of(model: Model, clusters: Grouping) -> Jackknife:
    return model.remembered((jackknife_of, clusters), lambda: Jackknife(model.fit, hat_of(model, clusters)))
