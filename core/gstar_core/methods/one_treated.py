"""The tests for a single treated cluster, or a single control, which compare it with each of the others."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial

from gstar_core.inference.cluster_estimates import EstimateOptions, cluster_estimate_tests
from gstar_core.methods import sources
from gstar_core.methods.case import Case
from gstar_core.methods.method import Method, Outcome, Words
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan
from gstar_core.spec.randomization import ClusterEstimatesMethod
from gstar_core.spec.report import MethodRow


@dataclass(frozen=True, kw_only=True)
class OneTreated(Method):
    """One of the tests of `cluster-estimates`, on the first hypothesis."""

    title: str
    option: ClusterEstimatesMethod
    """Its `method` in that analysis."""
    wording: Words = field(repr=False)

    @property
    def name(self) -> str:
        return self.title

    def words(self, model: Model) -> Words:
        return self.wording

    def is_tried(self, case: Case, earlier: Collection[Method]) -> bool:
        return case.assigned is not None and case.assigned.has_a_group_of_one

    def plan(self, case: Case) -> Plan[Outcome]:
        assert case.assigned is not None
        model = case.model.testing([case.model.hypotheses[0].text])
        options = EstimateOptions(
            method=self.option,
            confidence=case.options.confidence,
            treatment=case.assigned.treatment,
            time=case.assigned.time_of_changes,
            replications=case.options.replications,
            seed=case.options.seed,
        )
        return cluster_estimate_tests(model, options).then(partial(self.outcome_of_analysis, case))

    def is_usable(self, case: Case, row: MethodRow) -> bool:
        # With too few controls the rearrangement test can never reject, and then it has no interval.
        return row.p_value is not None and (self != REARRANGEMENT or row.conf_low is not None)


REARRANGEMENT = OneTreated(
    title="rearrangement",
    option="rearrangement",
    wording=Words.citing(
        "Hagemann's test for one treated cluster, which may be up to twice as noisy as the controls",
        "the rearrangement test for a single treated cluster",
        sources.HAGEMANN_2025,
        assumption="that each cluster's own estimate is nearly normal, and that the treated cluster's has at most "
        "twice the standard deviation of all but one of the controls'",
    ),
)
CONLEY_TABER = OneTreated(
    title="Conley-Taber",
    option="conley_taber",
    wording=Words.citing(
        "a comparison of the estimate with the controls' own, which takes all clusters to be equally noisy",
        "the test of Conley and Taber",
        sources.CONLEY_TABER_2011,
        assumption="that the treated and the control clusters' errors have one distribution",
    ),
)
FERMAN_PINTO = OneTreated(
    title="Ferman-Pinto",
    option="ferman_pinto",
    wording=Words.citing(
        "Conley and Taber's comparison, allowing small clusters to be noisier",
        "the test of Ferman and Pinto",
        sources.FERMAN_PINTO_2019,
        assumption="that the clusters' errors differ only through their sizes",
    ),
)
