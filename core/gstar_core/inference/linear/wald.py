"""t and Wald tests of an estimator that is linear in the outcome, from its clusters' terms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from gstar_core.arrays import Floats, chunks, weighted
from gstar_core.errors import InputError
from gstar_core.fit.linear import TermWeights
from gstar_core.inference.leverage.effective_clusters import effective_number
from gstar_core.inference.leverage.term_covariances import TermCovariances
from gstar_core.inference.linear.directions import per_weight
from gstar_core.inference.variance.cv1 import cv1_factor
from gstar_core.inference.variance.cv3 import jackknife_factor
from gstar_core.inference.variance.parameter_counts import counted_parameters
from gstar_core.inference.wald.degrees_of_freedom import DATA_BASED
from gstar_core.inference.wald.distributions import f_tail
from gstar_core.inference.wald.satterthwaite import hotelling_eta, satterthwaite_df
from gstar_core.inference.wald.tests import Row, t_test
from gstar_core.model.event_study import Average, Claim, LinearAverages
from gstar_core.model.findings import Finding
from gstar_core.spec.requests import DfRule, SmallSample, Vcov
from gstar_core.threads import cached_property

_ROUNDING = 1e-24
"""A variance below this share of what errors as large as the outcome would give is rounding noise."""


class _Moments:
    """How the clusters' terms covary if each observation has an independent error of one variance (methods.md, X12)."""

    def __init__(self, source: LinearAverages, terms: TermWeights) -> None:
        self._clusters = source.clusters
        self._terms = terms
        self._scaled = per_weight(terms.own, source.panel.sample.counts)
        self._gram = terms.columns.T @ per_weight(terms.columns, source.panel.sample.counts)
        self._across = np.empty(terms.loadings.shape)
        for cluster in range(self._clusters.count):
            rows = self._clusters.rows_of(cluster)
            self._across[:, cluster] = self._scaled[rows].T @ terms.columns[rows]

    def of(self, chosen: Sequence[int]) -> TermCovariances:
        """Those of some of the estimates, together."""
        used = np.flatnonzero(self._terms.loadings[chosen].any(axis=(0, 1)))
        loadings, across = self._terms.loadings[chosen][:, :, used], self._across[chosen][:, :, used]
        gram = self._gram[np.ix_(used, used)]
        own = np.stack(
            [self._clusters.sum(weighted(self._scaled[:, chosen], self._terms.own[:, each])) for each in chosen], axis=1
        )
        taken = np.einsum("jgr,kgr->gjk", loadings, across - loadings @ gram / 2)
        identity = np.eye(len(used))
        metric = np.block([[-gram, identity], [identity, 0 * identity]])
        return TermCovariances(own - taken - taken.transpose(0, 2, 1), list(np.dstack([loadings, across])), metric)


@dataclass(kw_only=True)
class LinearTests:
    """Tests averages of one estimator's cells under one variance, and collects their warnings."""

    source: LinearAverages
    vcov: Vcov
    small_sample: SmallSample
    confidence: float
    rule: DfRule = "clusters"
    rho: float | None = None
    notices: list[Finding] = field(default_factory=list)

    @cached_property
    def factor(self) -> float:
        """What multiplies the sum of the squared terms."""
        n_clusters = self.source.clusters.count
        if self.vcov == "CV1":
            model = self.source.model
            counted = counted_parameters(model, [self.source.clusters], self.small_sample)
            return cv1_factor(self.small_sample, n_clusters, model.sample.n_obs, min(counted, model.sample.n_obs - 1))
        return jackknife_factor(n_clusters) if self.vcov == "CV3" and self.small_sample != "none" else 1.0

    def terms(self, averages: Sequence[Average]) -> Floats:
        """The clusters' terms (G × q), scaled so that their cross-products are the averages' covariances."""
        return math.sqrt(self.factor) * self.source.estimator.terms(self.vcov, [each.members for each in averages])

    def tests(self, claims: Sequence[Claim]) -> list[Row]:
        single = [each for each in claims if not each.is_joint]
        rows = iter(self._t_tests(single) if single else [])
        return [
            {"hypothesis": each.name} | (self._joint_test(each) if each.is_joint else next(rows) | {"null_value": 0.0})
            for each in claims
        ]

    @property
    def _plain_df(self) -> float:
        if self.rule == "residual":
            return self.source.model.df_residual
        return np.inf if self.rule == "normal" else self.source.clusters.count - 1

    def _noise(self, averages: Sequence[Average]) -> Floats:
        outcome = self.source.estimator.outcome
        return np.asarray(_ROUNDING * np.mean(outcome**2) * self.source.information(averages).sum(axis=0))

    def _t_tests(self, claims: Sequence[Claim]) -> list[Row]:
        averages = [each.averages[0] for each in claims]
        variances = (self.terms(averages) ** 2).sum(axis=0)
        exists = variances > self._noise(averages)
        if not exists.all():
            cause = "each cluster's term is zero, so there is no standard error"
            consequence = "; this happens when the outcome is fitted exactly, or single clusters determine the estimate"
            names = [each.name for each in compress(claims, ~exists)]
            self.notices.append(Finding("zero_variance", cause, subjects=names, consequence=consequence))
        df = np.full(len(claims), float(self._plain_df))
        if self.rule in DATA_BASED and exists.any():
            df[~exists] = np.nan
            df[exists], rescaling = self.data_based_df(list(compress(averages, exists)))
            variances[exists] *= rescaling
            if (lost := exists & np.isnan(df)).any():
                cause = f"the rule {self.rule} leaves no degrees of freedom"
                names = [each.name for each in compress(claims, lost)]
                self.notices.append(Finding("no_degrees_of_freedom", cause, subjects=names))
        errors = np.sqrt(np.where(exists, variances, np.nan))
        return [t_test(each.estimate, errors[at], 0, df[at], self.confidence) for at, each in enumerate(averages)]

    def _effective_clusters(self, averages: Sequence[Average]) -> Floats:
        """G*, at `rho` or else at zero."""
        shares = self.source.information(averages)
        if self.rho:
            sample = self.source.panel.sample
            roots = np.sqrt(sample.weights) if sample.weights is not None and sample.counts is None else None
            pieces = self.source.row_weights_in_pieces(averages)
            totals = np.hstack([self.source.clusters.sum(per_weight(each, roots)) for each in pieces])
            has_totals = (totals**2).sum(axis=0) > 1e-18 * shares.sum(axis=0)
            shares = (1 - self.rho) * shares + self.rho * totals**2 * has_totals
        return np.array([effective_number(each) for each in shares.T])

    def _rescaling(self, averages: Sequence[Average], expected: Floats) -> Floats:
        """What makes each variance unbiased under independent errors, given its terms' `expected` sum of squares."""
        if self.vcov == "CV2":
            return np.ones(len(averages))
        weights = self.source.row_weights(averages)
        true = np.einsum("nq,nq->q", weights, per_weight(weights, self.source.panel.sample.counts))
        return np.asarray(true / self.factor / np.where(expected > 1e-12 * true, expected, np.nan))

    def data_based_df(self, averages: Sequence[Average]) -> tuple[Floats, Floats]:
        """For each average: the degrees of freedom, and the factor by which the rule rescales the variance."""
        df, rescaling = np.empty(len(averages)), np.ones(len(averages))
        if self.rule == "effective_clusters":
            df = self._effective_clusters(averages) - 1
        else:
            estimator = self.source.estimator
            for part in chunks(len(averages), 1, estimator.averages_at_once(self.vcov)):
                some = averages[part]
                moments = _Moments(self.source, estimator.term_weights(self.vcov, [each.members for each in some]))
                df[part], expected = np.hstack([satterthwaite_df(moments.of([at])) for at in range(len(some))])
                rescaling[part] = self._rescaling(some, expected)
        return np.where(df > 1e-3, df, np.nan), rescaling

    def joint_df(self, claim: Claim) -> tuple[float, float]:
        """The F test's second degrees of freedom, and what multiplies Wald's statistic over q to give it."""
        q, rescaling = len(claim.averages), 1.0
        if self.rule == "bester_conley_hansen":
            eta = self._plain_df
        elif self.rule == "effective_clusters":
            eta = self._effective_clusters(claim.averages).min() - 1
        elif self.rule in DATA_BASED:
            moments = _Moments(self.source, self.source.estimator.term_weights(self.vcov, claim.members)).of(range(q))
            eta = hotelling_eta(moments)
            rescaling = self._rescaling(claim.averages, np.einsum("gqq->q", moments.own)).max()
        else:
            return self._plain_df, 1.0
        return (eta - q + 1, (eta - q + 1) / eta / rescaling) if eta > q - 1 else (np.nan, np.nan)

    def _joint_test(self, claim: Claim) -> Row:
        q, terms = len(claim.averages), self.terms(claim.averages)
        sizes = np.sqrt(self.source.information(claim.averages).sum(axis=0))
        values, vectors = np.linalg.eigh((terms / sizes).T @ (terms / sizes))
        noise = max(1e-12 * values[-1], (self._noise(claim.averages) / sizes**2).max())
        if (rank := min(int(np.count_nonzero(values > noise)), self.source.clusters.count - 1)) < q:
            detail = f"'{claim.name}' makes {q} restrictions, but their variance has rank {rank}"
            raise InputError("too_many_restrictions", detail, "hypotheses", mend="test fewer")
        wald = float(((claim.estimates / sizes) @ vectors) ** 2 @ (1 / values))
        df, shrinking = self.joint_df(claim)
        if np.isnan(df):
            cause = "too few effective clusters for a joint test"
            self.notices.append(Finding("no_degrees_of_freedom", cause, subjects=[claim.name]))
        elif self.rule not in DATA_BASED and 4 * q > (g_star := self._effective_clusters(claim.averages).min()):
            cause = f"{q} restrictions are many for the {g_star:.1f} effective clusters that bear on them"
            consequence = ", so the test can reject far too often"
            self.notices.append(Finding("many_restrictions", cause, subjects=[claim.name], consequence=consequence))
        statistic = shrinking * wald / q
        return {"wald": wald, "df_num": q, "statistic": statistic, "df": df, "p_value": f_tail(statistic, q, df)}
