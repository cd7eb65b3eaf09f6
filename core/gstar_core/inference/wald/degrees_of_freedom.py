"""Degrees of freedom that depend on the contrast."""

import numpy as np

from gstar_core.arrays import Floats, chunks, weighted
from gstar_core.errors import unsupported
from gstar_core.fit.estimator import Estimator
from gstar_core.fit.supplies import Supply
from gstar_core.inference.leverage import hat_of, quick_hat_of
from gstar_core.inference.leverage.effective_clusters import cluster_shares, effective_number
from gstar_core.inference.leverage.term_covariances import TermCovariances
from gstar_core.inference.variance.record import Variance
from gstar_core.inference.variance.registry import VARIANCES
from gstar_core.inference.wald.satterthwaite import equicorrelated_df, hotelling_eta, satterthwaite_df
from gstar_core.model.fitted import Model
from gstar_core.model.support import Needs, require_one_column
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
_CONTRASTS_AT_ONCE = 32


def require_rule(estimator: Estimator, vcov: Vcov, rule: DfRule, n_cluster_columns: int) -> None:
    """Refuses a rule for degrees of freedom that does not go with this estimator, variance or clustering."""
    if rule in ("clusters", "normal", "residual"):
        return
    VARIANCES[vcov].needs.require(estimator, "vcov")
    require_one_column(n_cluster_columns, f"df = {rule}", or_none=rule != "bester_conley_hansen")
    if (rule, vcov) == ("bell_mccaffrey", "CV2L"):
        return
    if rule == "bell_mccaffrey":
        if Supply.LINEARIZATION in estimator.supplies:
            raise unsupported("df", f"df = {rule} does not go with {vcov}", mend="try vcov = CV2L")
        Needs(rule, VARIANCES["CV2"].needs.any_of).require(estimator, "df")
    elif rule in DATA_BASED:
        DATA_BASED_DF.require(estimator, "df")
    if vcov != VCOV_OF_RULE.get(rule, vcov) or not VARIANCES[vcov].uses_clusters:
        mend = f"try vcov = {VCOV_OF_RULE.get(rule, 'CV1')}"
        raise unsupported("df", f"df = {rule} does not go with {vcov}", mend=mend)


def data_based_df(
    model: Model, variance: Variance, rule: DfRule, alphas: Floats, rho: float | None
) -> tuple[Floats, Floats]:
    """For each column α: the degrees of freedom, and the factor by which the rule rescales the variance."""
    df = np.empty(alphas.shape[1])
    rescaling = np.ones(alphas.shape[1])
    at_once = int(np.clip(np.sqrt(2**24 / model.clusters.count), 1, _CONTRASTS_AT_ONCE))
    for part in chunks(len(df), 1, at_once):
        some = alphas[:, part]
        if rule == "effective_clusters":
            df[part] = _effective_clusters(model, some, rho) - 1
        elif rule == "imbens_kolesar":
            df[part] = _imbens_kolesar(model, variance, some)
        else:
            df[part], expected = satterthwaite_df(_term_covariances(variance, some))
            if rule != "bell_mccaffrey":
                unbiased = (some**2).sum(axis=0) / variance.terms[0].factor
                rescaling[part] = unbiased / np.where(expected > 0, expected, np.nan)
    return np.where(df > 1e-3, df, np.nan), rescaling


def hotelling_df(model: Model, variance: Variance, alphas: Floats) -> float:
    """η, the degrees of freedom of the HTZ test of these contrasts (k × q)."""
    needed = 8 * alphas.shape[1] * model.clusters.count * (3 * alphas.shape[1] + 2 * len(alphas))
    model.limits.require("max_memory_bytes", needed, "the memory for this joint test, in bytes,", "hypotheses")
    return hotelling_eta(_term_covariances(variance, alphas))


def _effective_clusters(model: Model, alphas: Floats, rho: float | None) -> Floats:
    """G*; without a `rho`, at 1 where that exists and else at 0."""
    own, totals = cluster_shares(quick_hat_of(model, model.clusters), model.sample, alphas)
    rhos = totals.any(axis=0).astype(float) if rho is None else rho
    return np.array([effective_number(shares) for shares in ((1 - rhos) * own + rhos * totals).T])


def _imbens_kolesar(model: Model, variance: Variance, alphas: Floats) -> Floats:
    hat = hat_of(model, model.clusters)
    residuals = model.projection.residuals
    counts = model.sample.counts
    if model.sample.weights_are_not_counts:
        raise unsupported("df", "imbens_kolesar takes only frequency weights", mend="try df = bell_mccaffrey")
    terms = _term_covariances(variance, alphas)
    sizes = hat.clusters.sum(counts)
    pairs = float(sizes @ (sizes - 1))
    # Fixed effects nested in the clusters remove the shared error, and single rows have none.
    if hat.nested.intercepts or pairs == 0:
        return satterthwaite_df(terms)[0]
    squares = float(residuals @ weighted(residuals, counts))
    shared = (float((hat.clusters.sum(weighted(residuals, counts)) ** 2).sum()) - squares) / pairs
    sums = hat.loadings(hat.nested.sweep(np.ones(len(residuals))))
    idiosyncratic = max(squares / sizes.sum() - shared, 0)
    return equicorrelated_df(terms, hat.adjusted_totals(alphas, -0.5, sums), sums, idiosyncratic, shared)


def _term_covariances(variance: Variance, alphas: Floats) -> TermCovariances:
    assert variance.term_covariances is not None
    return variance.term_covariances(alphas)
