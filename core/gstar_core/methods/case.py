"""What a method is run on: a model at one level of clustering, its design, and the options that all methods share."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from gstar_core.data.grouping import Grouping
from gstar_core.inference.bootstrap import WildOptions, wild_bootstrap
from gstar_core.inference.bootstrap.wild_options import require_variant
from gstar_core.inference.simulation import Draws
from gstar_core.inference.variance import estimate_variance, require_variance
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.wald import WaldTests
from gstar_core.inference.wald.degrees_of_freedom import require_rule
from gstar_core.inference.wald.tests import Row
from gstar_core.model.checks import MULTIWAY
from gstar_core.model.findings import Finding, Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan
from gstar_core.spec.bootstrap import WILD_FORMS, Distribution, Variant
from gstar_core.spec.requests import DfRule, Multiway, SmallSample, Vcov

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The user's choices that hold for whichever method runs. A method ignores those that it has no use for."""

    confidence: float
    replications: int
    seed: int
    small_sample: SmallSample | None = None
    """CV1's factor; None for the estimator's own."""
    multiway: Multiway = "three_term"
    rho: float | None = None
    """The correlation at which the effective number of clusters gives degrees of freedom."""
    distribution: Distribution | Literal["auto"] = "auto"
    bootstrap_cluster: Sequence[str] | None = None
    only_p_values: bool = False
    """Whether the tests by simulation leave out their confidence sets, curves and histograms."""

    @property
    def draws(self) -> Draws:
        """Those of a two-sided test by simulation."""
        return Draws(
            replications=self.replications, seed=self.seed, confidence=self.confidence, only_p_values=self.only_p_values
        )


@dataclass(frozen=True, kw_only=True)
class Assigned:
    """How the tested regressor was given to the clusters, for the tests that rest on that."""

    treatment: str | None
    """None where no treatment is named or found."""
    is_named: bool
    """Whether the user named it. One that was found says nothing of how other hypotheses' terms were assigned."""
    time: str | None
    """The period, where each cluster's whole path is what was assigned."""
    strata: str | None
    strata_are_guessed: bool = False
    """Whether they were read from the formula's effects. Then whatever rests on them must say so."""
    rebuild: Sequence[str] | None
    """The columns that follow from the treatment; None to find them from the data."""
    has_a_group_of_one: bool
    """Whether a single cluster is treated, or a single one is not."""
    time_of_changes: str | None
    """The period, where the tested term compares the clusters' changes and not their levels."""


@dataclass(frozen=True, kw_only=True)
class Case:
    """One model and its hypotheses, as every method sees them.

    `Wald` and `Wild` reach the numbers only through `wald_rows` and `bootstrap`. An estimate that is not one
    regression gets those methods by overriding the two.
    """

    model: Model
    options: Options
    periods: Grouping | None = None
    """In their order, if the clusters last for several. The stress test then also tries serial correlation."""
    assigned: Assigned | None = None
    """None unless these are the clusters by which the tested regressor was assigned."""
    _remembered: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def level(self) -> str:
        """The level of clustering, as results name it."""
        return self.model.level

    def remembered(self, key: Hashable, make: Callable[[], T]) -> T:
        """Something that a method needs both to run and to be simulated, made once."""
        if key not in self._remembered:
            self._remembered[key] = make()
        made: T = self._remembered[key]
        return made

    def variance_options(self, vcov: Vcov, multiway: Multiway | None = None) -> VarianceOptions:
        """The options of that variance here. Refuses one that this model does not have."""
        estimator = self.model.estimator
        n_cluster_columns = len(self.model.specification.cluster)
        if n_cluster_columns > 1:
            MULTIWAY.require(estimator, "cluster")
        require_variance(estimator, vcov, n_cluster_columns)
        return VarianceOptions(
            vcov=vcov,
            small_sample=self.options.small_sample or estimator.small_sample,
            multiway=multiway or self.options.multiway,
        )

    def tester(self, vcov: Vcov, df: DfRule, multiway: Multiway | None = None) -> WaldTests:
        """What tests any contrast of the model with that variance and rule for degrees of freedom."""
        model = self.model
        cluster_columns = tuple(model.specification.cluster)
        require_rule(model.estimator, vcov, df, len(cluster_columns))
        options = self.variance_options(vcov, multiway)
        key = estimate_variance, options, cluster_columns
        variance = model.remembered(key, lambda: estimate_variance(model, options))
        return WaldTests(
            model=model, variance=variance, confidence=self.options.confidence, rule=df, rho=self.options.rho
        )

    def wald_rows(self, vcov: Vcov, df: DfRule, multiway: Multiway | None = None) -> tuple[list[Row], list[Finding]]:
        """The t or F test of each hypothesis, and the warnings."""

        def test() -> tuple[list[Row], list[Finding]]:
            tester = self.tester(vcov, df, multiway)
            rows = tester.tests(self.model.hypotheses)
            return rows, [*tester.variance.notices, *tester.notices]

        return self.remembered((WaldTests, vcov, df, multiway), test)

    def bootstrap(self, variant: Variant, *, anderson_rubin: bool = False) -> Plan[Findings]:
        """The wild bootstrap of each hypothesis."""
        require_variant(self.model.estimator, variant, len(self.model.specification.cluster))
        options = WildOptions(
            variant=variant,
            draws=self.options.draws,
            variance=self.variance_options(WILD_FORMS[variant].vcov),
            distribution=self.options.distribution,
            bootstrap_cluster=self.options.bootstrap_cluster,
            anderson_rubin=anderson_rubin,
        )
        return wild_bootstrap(self.model, options)
