"""Runs any method on the averages of an event study, whether they come from a regression or from a linear estimator."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gstar_core.analyses.options import seed_of
from gstar_core.arrays import Floats
from gstar_core.inference.cautions.design_warnings import HAZARD_CODES
from gstar_core.inference.cautions.remedies import BELL_MCCAFFREY
from gstar_core.inference.leverage import has_hat, quick_hat_of
from gstar_core.inference.leverage.effective_clusters import effective_number
from gstar_core.inference.linear import LinearTests, linear_bootstrap
from gstar_core.inference.simulation import wild_weights
from gstar_core.inference.wald.degrees_of_freedom import DATA_BASED, VCOV_OF_RULE
from gstar_core.inference.wald.tests import Row
from gstar_core.methods import CV1, CV2, CV3, HANSEN, Case, Method, Options, Outcome, Wald, Wild
from gstar_core.methods.evidence import MANY_CLUSTERS
from gstar_core.model.event_study import Average, Averages, Claim, LinearAverages, RegressionAverages
from gstar_core.model.findings import Finding, Findings
from gstar_core.plans import Plan
from gstar_core.spec.bootstrap import WILD_FORMS, BootstrapRow, Variant
from gstar_core.spec.did import DidRequest
from gstar_core.spec.requests import DfRule, Multiway, Vcov

Requested = Wald | Wild | None
"""The test that a request names, or None where gstar chooses."""

MOST_UNSEEN = 0.2
"""The share of an estimate's variance that may come from clusters whose errors its test does not see."""
SLIGHTLY_UNSEEN = 0.02
"""Up to this share, CV2 is preferred to a jackknife that sees them."""
AMPLE_CLUSTERS = 200
"""From so many effective ones on, the tests agree, and simulating or adjusting them only takes long."""
_MOST_CLUSTERS_FOR_MOMENTS = 300
_MOST_WORK_FOR_MOMENTS = 10**9
"""The clusters of a linear estimator, and the multiplications for a regression, up to which degrees of freedom come
from the exact moments of the variance. Past these, G* − 1 stands for them."""
BY_G_STAR = Wald("CV3", "effective_clusters")

_OF_THE_DESIGN = (*HAZARD_CODES, "small_strata", "staggered_adoption", "singular_deletions", "bimodal_bootstrap")
"""A test would word these for a regression's dummies. `did` gives them for its averages instead."""


def requested_method(request: DidRequest) -> Requested:
    if request.variant is not None:
        return Wild(request.variant)
    df = request.df or "clusters"
    return None if request.chooses_its_tests else Wald(request.vcov or VCOV_OF_RULE.get(df, "CV1"), df)


class Tester(ABC):
    """What differs between the two kinds of fit when their averages are tested."""

    source: Averages

    def __init__(self, request: DidRequest) -> None:
        self.options = Options(
            confidence=request.confidence,
            replications=request.replications,
            seed=seed_of(request),
            small_sample=request.small_sample,
            rho=request.rho,
            distribution=request.distribution,
        )

    @abstractmethod
    def case(self, claims: Sequence[Claim]) -> Case:
        """What a method runs on to test these."""

    @abstractmethod
    def information(self, averages: Sequence[Average]) -> Floats:
        """Each cluster's part (G × q) of the averages' variances under independent errors."""

    @abstractmethod
    def unseen_shares(self, averages: Sequence[Average], vcov: Vcov = "CV1") -> Floats:
        """The share of each of those variances that `vcov` cannot estimate, since single clusters decide it."""

    @abstractmethod
    def terms(self, vcov: Vcov, averages: Sequence[Average]) -> Floats:
        """The clusters' terms (G × q), whose cross-products are the averages' covariances."""

    @abstractmethod
    def usual_methods(self, averages: Sequence[Average]) -> list[Wald]:
        """For each row of a table, a test whose degrees of freedom fit the clusters behind it."""

    def for_a_joint_test(self, method: Wald | Wild) -> Wald | Wild:
        """What tests several restrictions where the request names this method."""
        return method

    def effective_clusters(self, averages: Sequence[Average]) -> list[float]:
        return [effective_number(each) for each in self.information(averages).T]

    def plan(self, method: Method, claims: Sequence[Claim]) -> Plan[Outcome]:
        """Tests each claim."""

        def for_averages(outcome: Outcome) -> Outcome:
            return replace(outcome, findings=[each for each in outcome.findings if each.code not in _OF_THE_DESIGN])

        return method.plan(self.case(claims)).then(for_averages)


class RegressionTester(Tester):
    """The averages are contrasts of a regression's coefficients, with their weights held fixed."""

    source: RegressionAverages

    def __init__(self, source: RegressionAverages, request: DidRequest) -> None:
        super().__init__(request)
        self.source = source
        self.model = source.model

    def case(self, claims: Sequence[Claim]) -> Case:
        model = self.model.with_contrasts([self.source.hypothesis(each) for each in claims])
        return Case(model=model, options=self.options, periods=self.source.panel.cohorts.periods)

    def _alphas(self, averages: Sequence[Average]) -> Floats:
        return self.model.fit.whitened(self.source.contrasts(averages))

    def information(self, averages: Sequence[Average]) -> Floats:
        return quick_hat_of(self.model, self.model.clusters).information(self._alphas(averages))

    def unseen_shares(self, averages: Sequence[Average], vcov: Vcov = "CV1") -> Floats:
        alphas, deletions = self._alphas(averages), quick_hat_of(self.model, self.model.clusters).deletions
        return np.asarray(((deletions.directions @ alphas) ** 2).sum(axis=0) / (alphas**2).sum(axis=0))

    def terms(self, vcov: Vcov, averages: Sequence[Average]) -> Floats:
        ((products,),) = self.case([Claim("", averages)]).tester(vcov, "clusters").variance.candidates
        return np.asarray(np.sqrt(products.factor) * products.scores @ self._alphas(averages))

    def usual_methods(self, averages: Sequence[Average]) -> list[Wald]:
        n_clusters, width = self.model.clusters.count, quick_hat_of(self.model, self.model.clusters).width
        if min(self.effective_clusters(averages)) >= AMPLE_CLUSTERS or not BELL_MCCAFFREY.suits(self.model):
            usual = CV3
        else:
            work = len(averages) * n_clusters * width * min(n_clusters, width)
            usual = CV2 if work <= _MOST_WORK_FOR_MOMENTS else BY_G_STAR
        for_the_unseen = HANSEN if has_hat(self.model, self.model.clusters) else CV3
        return [for_the_unseen if share > MOST_UNSEEN else usual for share in self.unseen_shares(averages)]

    def for_a_joint_test(self, method: Wald | Wild) -> Wald | Wild:
        """Of the rules that take degrees of freedom from the design, only Bell and McCaffrey's has a joint test."""
        return CV2 if isinstance(method, Wald) and method.df in DATA_BASED else method


@dataclass(frozen=True, kw_only=True)
class _LinearCase(Case):
    """Some claims about a linear estimator's averages."""

    tests: "LinearTester"
    claims: Sequence[Claim]

    def wald_rows(self, vcov: Vcov, df: DfRule, multiway: Multiway | None = None) -> tuple[list[Row], list[Finding]]:
        key = Wald(vcov, df), tuple((claim.name, *claim.averages) for claim in self.claims)
        if key not in self.tests.known_rows:
            tests = self.tests.linear_tests(key[0])
            self.tests.known_rows[key] = tests.tests(self.claims), tests.notices
        return self.tests.known_rows[key]

    def bootstrap(self, variant: Variant, *, anderson_rubin: bool = False) -> Plan[Findings]:
        options, form = self.options, WILD_FORMS[variant]
        n_clusters = self.tests.source.clusters.count
        weights = wild_weights(n_clusters, options.replications, options.seed, distribution=options.distribution)
        options.draws.require_memory(self.model.limits, weights.total, len(self.claims))

        def findings(found: tuple[list[Row], list[Finding]]) -> Findings:
            rows, notices = found
            return Findings(tables={"tests": [BootstrapRow(**row) for row in rows]}, tested=[], notices=notices)

        return linear_bootstrap(self.tests.linear_tests(Wald(form.vcov)), self.claims, form, weights).then(findings)


class LinearTester(Tester):
    """The averages are those of a `LinearEstimator`, whose jackknife weighs the cells afresh without each cluster."""

    source: LinearAverages

    def __init__(self, source: LinearAverages, request: DidRequest) -> None:
        super().__init__(request)
        self.source = source
        self.estimator = source.estimator
        self.known_rows: dict[Hashable, tuple[list[Row], list[Finding]]] = {}
        """A test that is tried as a candidate is not computed again when it is chosen."""

    def linear_tests(self, method: Wald) -> LinearTests:
        return LinearTests(
            source=self.source,
            vcov=method.vcov,
            small_sample=self.options.small_sample or "xtreg",
            confidence=self.options.confidence,
            rule=method.df,
            rho=self.options.rho,
        )

    def case(self, claims: Sequence[Claim]) -> Case:
        return _LinearCase(model=self.source.model, options=self.options, tests=self, claims=claims)

    def information(self, averages: Sequence[Average]) -> Floats:
        return self.source.information(averages)

    def unseen_shares(self, averages: Sequence[Average], vcov: Vcov = "CV1") -> Floats:
        """The jackknife sees a cluster that alone has some cells, unless it alone has all of them."""
        if vcov != "CV3":
            return self.source.unseen_shares(averages)
        return np.isinf(self.estimator.weights_left([each.members for each in averages])).any(axis=0).astype(float)

    def terms(self, vcov: Vcov, averages: Sequence[Average]) -> Floats:
        return self.linear_tests(Wald(vcov)).terms(averages)

    def for_ample_clusters(self, averages: Sequence[Average]) -> Wald:
        """CV1 stands for a slow jackknife, unless it would miss the shocks of single clusters."""
        is_needed = self.unseen_shares(averages).max() > SLIGHTLY_UNSEEN
        return CV3 if is_needed or self.estimator.has_quick_jackknife else CV1

    def adjusted_method(self, n_averages: int, unseen: float) -> Wald:
        """The best test with degrees of freedom from the design that is quick for so many averages."""
        if self.source.clusters.count > _MOST_CLUSTERS_FOR_MOMENTS:
            return BY_G_STAR
        if (
            "CV2" in self.estimator.variances
            and unseen <= SLIGHTLY_UNSEEN
            and self.estimator.is_quick("CV2", n_averages)
        ):
            return CV2
        return HANSEN if self.estimator.is_quick("CV3", n_averages) else BY_G_STAR

    def usual_methods(self, averages: Sequence[Average]) -> list[Wald]:
        g_star, plain = min(self.effective_clusters(averages)), self.for_ample_clusters(averages)
        if g_star >= AMPLE_CLUSTERS:
            return [plain] * len(averages)
        if g_star >= MANY_CLUSTERS and plain == CV1:
            return [Wald("CV1", "effective_clusters")] * len(averages)
        return [self.adjusted_method(len(averages), share) for share in self.unseen_shares(averages)]


def tester_of(source: Averages, request: DidRequest) -> Tester:
    if isinstance(source, LinearAverages):
        return LinearTester(source, request)
    assert isinstance(source, RegressionAverages)
    return RegressionTester(source, request)
