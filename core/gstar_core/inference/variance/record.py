"""What a variance is: the bread comes from the fit, so each method only makes the meat."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gstar_core.arrays import Bools, Floats, chunks
from gstar_core.data.grouping import Grouping
from gstar_core.inference.dependence import Dependence
from gstar_core.inference.leverage.term_covariances import TermCovariances
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.model.advice import Remedy
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model
from gstar_core.model.support import Needs
from gstar_core.spec.requests import SmallSample

VANISHING = 1e-14
"""A variance below this share of the iid one is rounding noise."""


@dataclass(frozen=True)
class ScoreProducts:
    """One summand of the meat: a factor times the cross-products of some scores, one row for each cluster.

    With a `partner`, the scores are multiplied by the partner's instead, both ways round (methods.md, V1 and V6).
    """

    factor: float
    scores: Floats
    partner: Floats | None = None

    def covariance(self, alphas: Floats) -> Floats:
        """Its part in the covariance (q × q) of contrasts α (k × q)."""
        products = np.zeros((alphas.shape[1],) * 2)
        for rows in chunks(len(self.scores), alphas.shape[1], max(2**16, alphas.shape[1] ** 2)):
            terms = self.scores[rows] @ alphas
            products += terms.T @ (terms if self.partner is None else self.partner[rows] @ alphas)
        return self.factor * (products if self.partner is None else products + products.T)


@dataclass(frozen=True)
class ClusterTerm:
    """One grouping in a clustered variance, as a bootstrap needs it to studentize its draws in the same way."""

    groups: Grouping
    factor: float
    """On the sum of squared scores; negative for an intersection that is counted twice."""
    used: Bools | slice
    """The groups that count."""


@dataclass(frozen=True, kw_only=True)
class Variance:
    """The meat of a sandwich variance, from which that of any contrast follows (methods.md, V1)."""

    candidates: list[list[ScoreProducts]]
    """Each is a sum of parts. A test uses the one that is least favourable to rejection."""
    df: float
    terms: Sequence[ClusterTerm] = ()
    notices: Sequence[Finding] = ()
    is_survey: bool = False
    term_covariances: Callable[[Floats], TermCovariances] | None = None
    """For contrasts α (k × q) of a fit with a hat matrix: what the data-based degrees of freedom need."""
    multipliers: Callable[[Floats], Floats | None] | None = None
    """For such contrasts: what multiplies the weighted residuals in each cluster's term (N × q), if nothing else
    enters it."""
    name: str = "multiway"
    """What it is called where it turns out negative."""
    if_negative: Sequence[Remedy] | None = None
    """What to advise then, if not another rule for multiway clusters."""
    dependence: Dependence | None = None
    """The kernel of a variance that has no clusters."""
    n_independent: float = np.inf
    """How many independent units such a variance is worth."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    """What it chose where the request left it open."""

    def covariances(self, alphas: Floats) -> list[Floats]:
        """The covariance (q × q) of contrasts α (k × q) under each candidate."""
        return [np.sum([part.covariance(alphas) for part in parts], axis=0) for parts in self.candidates]

    def variances(self, alphas: Floats) -> Floats:
        """Each contrast's variance: the largest under the candidates."""
        largest: Floats = np.max([matrix.diagonal() for matrix in self.covariances(alphas)], axis=0)
        return largest


@dataclass(frozen=True, kw_only=True)
class VarianceMethod:
    """A value of the request's `vcov`."""

    estimate: Callable[[Model, VarianceOptions], Variance]
    needs: Needs
    """Its name, and what the estimator must supply."""
    options: Collection[str] = ()
    """Which it honours of `small_sample`, `singular` and `multiway`. The others are refused."""
    factors: Collection[SmallSample] = ()
    """The values of `small_sample` that it honours, if not all."""
    uses_clusters: bool = True
    required: Sequence[str] = ()
    """The fields without which it cannot be had."""
    check_sample: Callable[[Sequence[str], str], None] = lambda cluster_columns, weight_type: None
    """Refuses the cluster columns, or the type of weights, that it cannot take."""

    def takes_factor(self, small_sample: SmallSample) -> bool:
        """Whether it honours this value of `small_sample`."""
        return "small_sample" in self.options or small_sample in self.factors
