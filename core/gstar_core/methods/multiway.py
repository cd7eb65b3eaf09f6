"""The tests that a report has only under multiway clustering."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from gstar_core.data.grouping import Grouping
from gstar_core.fit.supplies import Supply
from gstar_core.inference.stress import Simulation
from gstar_core.methods import sources
from gstar_core.methods.case import Case
from gstar_core.methods.evidence import MANY_CLUSTERS, effective_clusters_in
from gstar_core.methods.method import Method, Outcome, Words, independence
from gstar_core.methods.wald import CV1, CV2, CV2L, CV3, CV3L, SIMULATED, Wald, wald_simulation
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, finished


@dataclass(frozen=True)
class LargestError(Method):
    """For multiway clusters: a test with the largest of the multiway error and each one-way error."""

    of: Wald

    @property
    def name(self) -> str:
        return f"{self.of.name}-max"

    def words(self, model: Model) -> Words:
        variance = {CV3: "jackknife", CV3L: "linearized jackknife"}.get(self.of, self.of.name)
        return Words.citing(
            f"a test with the largest of the multiway and the one-way {variance} errors",
            f"the largest of the multiway and one-way {variance} standard errors",
            sources.MACKINNON_NIELSEN_WEBB_2024,
            assumption=independence(model),
        )

    def plan(self, case: Case) -> Plan[Outcome]:
        return finished(self.outcome(case, *case.wald_rows(self.of.vcov, self.of.df, "max_se")))

    def simulation(self, case: Case) -> Simulation | None:
        return wald_simulation(self.of, case, "max_se")

    def is_tried(self, case: Case, earlier: Collection[Method]) -> bool:
        return len(case.model.dimensions) > 1 and self.of in earlier


CV1_MAX = LargestError(CV1)
CV3_MAX = LargestError(CV3)
CV3L_MAX = LargestError(CV3L)


def _most_uneven(model: Model) -> Grouping:
    """The dimension whose G* is the least share of its clusters, as that of a few treated states is."""
    return min(model.dimensions, key=lambda clusters: effective_clusters_in(model, clusters) / clusters.count)


@dataclass(frozen=True)
class OneWay(Method):
    """CV2's test with clusters in one dimension only: that in which the least share of them is effective.

    Its degrees of freedom allow for a few treated clusters, which those of no multiway test do. It is usually
    recommended together with such a test, which allows for the other dimension.
    """

    name = "CV2-oneway"
    has_own_df = True

    @staticmethod
    def _variance(model: Model) -> Wald:
        return CV2L if model.fit.has(Supply.LINEARIZATION) else CV2

    def _case(self, case: Case) -> Case:
        name = _most_uneven(case.model).name
        return case.remembered(self, lambda: replace(case, model=case.model.clustered_by([name])))

    def words(self, model: Model) -> Words:
        clustering = f", clustered by {_most_uneven(model).name} alone"
        words = self._variance(model).words(model)
        return replace(words, phrase=words.phrase + clustering).adding(clustering)

    def is_tried(self, case: Case, earlier: Collection[Method]) -> bool:
        """Only where it has fewer degrees of freedom than a multiway test."""
        model = case.model
        if len(model.dimensions) == 1 or not model.fit.supplies & SIMULATED:
            return False
        return effective_clusters_in(model, _most_uneven(model)) < min(model.clusters.count, MANY_CLUSTERS)

    def require_quick(self, case: Case) -> None:
        self._variance(case.model).require_quick(self._case(case))

    def plan(self, case: Case) -> Plan[Outcome]:
        variance = self._variance(case.model)
        return finished(self.outcome(case, *self._case(case).wald_rows(variance.vcov, variance.df)))

    def simulation(self, case: Case) -> Simulation | None:
        return wald_simulation(self._variance(case.model), self._case(case))


CV2_ONE_WAY = OneWay()
