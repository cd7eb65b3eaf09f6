"""CV2, Bell and McCaffrey's variance, which is unbiased under iid errors."""

from dataclasses import dataclass

from gstar_core.arrays import Floats
from gstar_core.fit.supplies import Supply
from gstar_core.inference.leverage import hat_of
from gstar_core.inference.leverage.hat_matrix import HatMatrix
from gstar_core.inference.leverage.term_covariances import TermCovariances
from gstar_core.inference.variance.cv2_weighted import WeightedCV2
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.variance.record import Variance, VarianceMethod
from gstar_core.inference.variance.sandwich import ClusterScores, clustered_sandwich
from gstar_core.model.fitted import Model
from gstar_core.model.support import Needs


def cv2(model: Model, options: VarianceOptions) -> Variance:
    """Each cluster's residuals are stretched by the root of what the fit takes from them (methods.md, V3).

    With instruments the hat matrix is that of the second stage, as in estimatr.
    """
    hat = hat_of(model, model.clusters)
    adjusted = WeightedCV2(hat, model.sample) if model.sample.weights_are_not_counts else _PlainCV2(hat)
    return clustered_sandwich(
        model,
        options,
        scores=lambda _: ClusterScores(adjusted.scores),
        factor=lambda _: 1.0,
        term_covariances=adjusted.term_covariances,
        multipliers=adjusted.multipliers,
    )


CV2 = VarianceMethod(estimate=cv2, needs=Needs("CV2", Supply.HAT_MATRIX | Supply.SECOND_STAGE))


@dataclass(frozen=True)
class _PlainCV2:
    """Without weights, or with weights that count rows."""

    hat: HatMatrix

    @property
    def scores(self) -> Floats:
        """Z_g'(I − H_gg)^(−1/2) û_g, G × k."""
        return self.hat.unbiased_scores

    def term_covariances(self, alphas: Floats) -> TermCovariances:
        """How the clusters' terms for these contrasts covary under independent errors."""
        return self.hat.term_covariances(alphas, -0.5)

    def multipliers(self, alphas: Floats) -> Floats:
        """(I − H_gg)^(−1/2) z_g for these contrasts, N × q."""
        return self.hat.adjusted_regressors(alphas, -0.5)
