"""The classical variance, for errors that are independent and alike."""

from collections.abc import Sequence

import numpy as np

from gstar_core.errors import unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.variance.parameter_counts import BY_LEVELS, counted_parameters, unclustered_df
from gstar_core.inference.variance.record import ScoreProducts, Variance, VarianceMethod
from gstar_core.model.fitted import Model
from gstar_core.model.support import Needs
from gstar_core.spec.requests import SmallSample


def iid(model: Model, options: VarianceOptions) -> Variance:
    """The model's own variance of one error in every direction, whatever the clusters (methods.md, V8)."""
    fit = model.fit
    scores = np.sqrt(np.nan_to_num(fit.dispersion)) * np.eye(len(fit.estimates))
    return Variance(
        candidates=[[ScoreProducts(_factor(model, options.small_sample), scores)]],
        df=np.inf if fit.dispersion_is_known else unclustered_df(model, options.small_sample),
    )


def _factor(model: Model, small_sample: SmallSample) -> float:
    """What turns gstar's estimate of the errors' variance into another program's."""
    n_obs = model.sample.n_obs
    is_known = model.fit.dispersion_is_known
    if small_sample == "none" and not is_known:
        return model.df_residual / (n_obs - model.fit.effects.rank)
    if small_sample in BY_LEVELS:
        return (n_obs - 1 if is_known else model.df_residual) / max(
            n_obs - counted_parameters(model, [], small_sample), 1
        )
    return 1.0


def _check_weights(cluster_columns: Sequence[str], weight_type: str) -> None:
    if weight_type == "probability":
        raise unsupported(
            "vcov", "iid errors are not valid with probability weights", mend="try vcov = CV1 and cluster = []"
        )


IID = VarianceMethod(
    estimate=iid,
    needs=Needs("iid", Supply.CLASSICAL_VARIANCE),
    factors=("none", *BY_LEVELS),
    uses_clusters=False,
    check_sample=_check_weights,
)
