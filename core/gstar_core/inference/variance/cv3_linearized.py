"""CV3L, the jackknife of a likelihood model with one Newton step in place of each refit."""

from functools import partial

from gstar_core.data.grouping import Grouping
from gstar_core.fit.supplies import Supply
from gstar_core.inference.leverage import jackknife_of
from gstar_core.inference.leverage.singular_deletions import losing_a_coefficient
from gstar_core.inference.variance.cv3 import counted_deletions, jackknife_factor
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.variance.record import Variance, VarianceMethod
from gstar_core.inference.variance.sandwich import ClusterScores, clustered_sandwich
from gstar_core.model.fitted import Model
from gstar_core.model.linearized import linearized
from gstar_core.model.support import Needs


def cv3_linearized(model: Model, options: VarianceOptions) -> Variance:
    """CV3 of the least-squares problem that stands for the likelihood at its maximum (methods.md, V11)."""
    return clustered_sandwich(
        model,
        options,
        scores=partial(_steps, model, options),
        factor=jackknife_factor,
    )


CV3L = VarianceMethod(
    estimate=cv3_linearized, needs=Needs("CV3L", Supply.LINEARIZATION), options=("singular", "multiway")
)


def _steps(model: Model, options: VarianceOptions, groups: Grouping) -> ClusterScores:
    working, linear = linearized(model)
    jackknife = jackknife_of(working, linear.groups(groups))
    # The pass that makes the scores also finds the deletions, so they come first.
    scores = jackknife.scores
    singular = losing_a_coefficient(model, groups, jackknife.hat.deletions, linear.bread)
    return counted_deletions(model, groups, scores, singular, options)
