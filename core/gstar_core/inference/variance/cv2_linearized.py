"""CV2L, Bell and McCaffrey's variance for a likelihood model."""

from gstar_core.fit.supplies import Supply
from gstar_core.inference.leverage import hat_of
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.variance.record import Variance, VarianceMethod
from gstar_core.inference.variance.sandwich import ClusterScores, clustered_sandwich
from gstar_core.model.fitted import Model
from gstar_core.model.linearized import linearized
from gstar_core.model.support import Needs


def cv2_linearized(model: Model, options: VarianceOptions) -> Variance:
    """CV2 of the least-squares problem that stands for the likelihood at its maximum (methods.md, V11).

    That problem's weights are the inverse variances of its residuals if the likelihood is right. So its rows are
    scaled by their roots, and then adjusted as if they had no weights.
    """
    working, linear = linearized(model)
    hat = hat_of(working, linear.groups(model.clusters))
    return clustered_sandwich(
        model,
        options,
        scores=lambda _: ClusterScores(hat.unbiased_scores),
        factor=lambda _: 1.0,
        term_covariances=lambda alphas: hat.term_covariances(alphas, -0.5),
    )


CV2L = VarianceMethod(estimate=cv2_linearized, needs=Needs("CV2L", Supply.LINEARIZATION))
