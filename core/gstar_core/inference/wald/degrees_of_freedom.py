"""Degrees of freedom that depend on the contrast."""

import numpy as np

from gstar_core.arrays import Floats, chunks, weighted
from gstar_core.errors import unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.leverage.effective_clusters import cluster_shares, effective_number
from gstar_core.inference.leverage.term_covariances import Moments
from gstar_core.inference.variance.sandwich import Sandwich
from gstar_core.inference.wald.satterthwaite import equicorrelated, hotelling, satterthwaite
from gstar_core.model.support import Needs
from gstar_core.spec.requests import DfRule, Vcov

VCOV_OF_RULE: dict[DfRule, Vcov] = {
    "bell_mccaffrey": "CV2",
    "imbens_kolesar": "CV2",
    "young": "CV1",
    "hansen": "CV3",
    "bester_conley_hansen": "CV1",
}
DATA_BASED: tuple[DfRule, ...] = ("effective_clusters", "bell_mccaffrey", "imbens_kolesar", "young", "hansen")
DATA_BASED_DF = Needs("data-based df", Supply.HAT_MATRIX)
_POWER = {"CV1": 0.0, "CV2": -0.5}
_CONTRASTS_AT_ONCE = 32


def data_based(sandwich: Sandwich, rule: DfRule, alphas: Floats, rho: float | None) -> tuple[Floats, Floats]:
    """For each column α: the degrees of freedom, and the factor by which the rule rescales the variance."""
    df, rescaling = np.empty(alphas.shape[1]), np.ones(alphas.shape[1])
    at_once = int(np.clip(np.sqrt(2**24 / sandwich.model.clusters.count), 1, _CONTRASTS_AT_ONCE))
    for part in chunks(len(df), 1, at_once):
        some = alphas[:, part]
        if rule == "effective_clusters":
            df[part] = effective_clusters(sandwich, some, rho) - 1
        elif rule == "imbens_kolesar":
            df[part] = _imbens_kolesar(sandwich, some)
        else:
            df[part], expected = satterthwaite(_moments(sandwich, some))
            if rule != "bell_mccaffrey":
                unbiased = (some**2).sum(axis=0) / sandwich.terms[0].factor
                rescaling[part] = unbiased / np.where(expected > 0, expected, np.nan)
    return np.where(df > 1e-3, df, np.nan), rescaling


def hotelling_df(sandwich: Sandwich, alphas: Floats) -> float:
    needed = 8 * alphas.shape[1] * sandwich.model.clusters.count * (3 * alphas.shape[1] + 2 * len(alphas))
    sandwich.model.limits.require("max_memory_bytes", needed, "the memory for this joint test, in bytes,", "hypotheses")
    return hotelling(_moments(sandwich, alphas))


def effective_clusters(sandwich: Sandwich, alphas: Floats, rho: float | None) -> Floats:
    """G*; without a `rho`, at 1 where that exists and else at 0."""
    model = sandwich.model
    own, totals = cluster_shares(model.quick_hat(model.clusters), model.sample.counts, alphas)
    rhos = totals.any(axis=0).astype(float) if rho is None else rho
    return np.array([effective_number(shares) for shares in ((1 - rhos) * own + rhos * totals).T])


def _moments(sandwich: Sandwich, alphas: Floats) -> Moments:
    vcov = sandwich.options.vcov
    if vcov == "CV2" and sandwich.weighted_cv2 is not None:
        return sandwich.weighted_cv2.moments(alphas)
    if vcov == "CV3":
        return sandwich.model.jackknife(sandwich.model.clusters).moments(alphas)
    return sandwich.model.hat(sandwich.model.clusters).moments(alphas, _POWER[vcov])


def _imbens_kolesar(sandwich: Sandwich, alphas: Floats) -> Floats:
    model = sandwich.model
    hat, residuals, counts = model.hat(model.clusters), model.projection.residuals, model.sample.counts
    if sandwich.weighted_cv2 is not None:
        raise unsupported("df", "imbens_kolesar takes only frequency weights; try df = bell_mccaffrey")
    moments, sizes = _moments(sandwich, alphas), hat.clusters.sum(counts)
    pairs = float(sizes @ (sizes - 1))
    # Fixed effects nested in the clusters remove the shared error, and single rows have none.
    if hat.nested.groupings or pairs == 0:
        return satterthwaite(moments)[0]
    squares = float(residuals @ weighted(residuals, counts))
    shared = (float((hat.clusters.sum(weighted(residuals, counts)) ** 2).sum()) - squares) / pairs
    sums = hat.loadings(np.ones(len(residuals)))
    idiosyncratic = max(squares / sizes.sum() - shared, 0)
    return equicorrelated(moments, hat.adjusted_totals(alphas, -0.5, sums), sums, idiosyncratic, shared)
