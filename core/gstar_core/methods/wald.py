"""t and F tests: a variance, with a rule for its degrees of freedom."""

from collections.abc import Collection
from dataclasses import dataclass

from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions.design_warnings import MethodInUse, wald_method
from gstar_core.inference.cautions.remedies import has_cv2
from gstar_core.inference.leverage import has_hat
from gstar_core.inference.leverage.of_a_model import MOST_REFITTED_ROWS
from gstar_core.inference.leverage.singular_deletions import QUICK_REFITTED_ROWS, refitted_rows
from gstar_core.inference.stress import Simulation, WaldSimulation
from gstar_core.inference.variance.cv2_weighted import weighted_cv2_seconds
from gstar_core.inference.wald.degrees_of_freedom import DATA_BASED
from gstar_core.methods import sources
from gstar_core.methods.case import Case
from gstar_core.methods.method import Method, Outcome, Words, independence
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, finished
from gstar_core.spec.report import MethodRow
from gstar_core.spec.requests import DfRule, Multiway, Vcov

SIMULATED = Supply.HAT_MATRIX | Supply.LINEARIZATION
"""The stress test needs either."""
_QUICK_SECONDS = 30


def _refits_are_slow(model: Model) -> bool:
    """Whether the jackknife would fit the model again for each cluster, on too many rows in all."""
    refitted = len(model.sample.rows) * sum(clusters.count for clusters in model.dimensions)
    return not model.fit.has(Supply.HAT_MATRIX) and refitted > QUICK_REFITTED_ROWS


def _weights_make_cv2_slow(model: Model) -> bool:
    if not (model.sample.weights_are_not_counts and has_hat(model, model.clusters)):
        return False
    return weighted_cv2_seconds(model.fit.geometry.projection, model.clusters) > _QUICK_SECONDS


@dataclass(frozen=True)
class Wald(Method):
    """Compares estimate/error, or the Wald statistic, with a t or F distribution."""

    vcov: Vcov
    df: DfRule = "clusters"

    @property
    def name(self) -> str:
        is_usual = self.df == ("bell_mccaffrey" if self.vcov in ("CV2", "CV2L") else "clusters")
        return self.vcov if is_usual else f"{self.vcov} ({self.df})"

    @property
    def has_own_df(self) -> bool:
        return self.df in DATA_BASED

    @property
    def in_use(self) -> MethodInUse:
        """What warnings about the design need to know of it."""
        return wald_method(self.vcov, self.df)

    @property
    def wald(self) -> "Wald":
        """Itself, as a bootstrap has the test by which it studentizes."""
        return self

    def words(self, model: Model) -> Words:
        if self in (CV2, CV2L) and model.hypotheses[0].is_joint:
            return hotelling_words(model)
        if self not in _WORDS:
            phrase = f"a test with {self.vcov} errors and degrees of freedom by the rule {self.df}"
            return Words(phrase=phrase, in_a_paper=phrase, assumption=independence(model))
        return words_of_variance(self, model)

    def plan(self, case: Case) -> Plan[Outcome]:
        return finished(self.outcome(case, *case.wald_rows(self.vcov, self.df)))

    def simulation(self, case: Case) -> Simulation | None:
        return wald_simulation(self, case)

    def is_tried(self, case: Case, earlier: Collection[Method]) -> bool:
        """A likelihood has CV2L in CV2's place, and the linearized jackknife only in place of slow refits."""
        is_a_likelihood = case.model.fit.has(Supply.LINEARIZATION)
        if self == CV3L:
            return is_a_likelihood and _refits_are_slow(case.model)
        return self not in (CV2, CV2L) or is_a_likelihood == (self == CV2L)

    def require_quick(self, case: Case) -> None:
        model = case.model
        if self.vcov == "CV3" and _refits_are_slow(model):
            anyway = Remedy("regression", {"vcov": "CV3"}, suits=lambda _: refitted_rows(model) <= MOST_REFITTED_ROWS)
            raise InputError("too_slow", "it would fit the model once for each cluster", advice=Advice(model, anyway))
        if self.vcov == "CV2" and len(model.dimensions) == 1 and _weights_make_cv2_slow(model):
            cause = "with weights, it would take the eigenvalues of a large matrix for each cluster"
            anyway = Remedy("regression", {"vcov": "CV2", "df": self.df}, suits=has_cv2)
            raise InputError("too_slow", cause, advice=Advice(model, anyway))

    def is_usable(self, case: Case, row: MethodRow) -> bool:
        # The second stage's hat matrix ignores the first stage's noise, and no simulation here checks what that costs.
        is_of_a_second_stage = self.vcov == "CV2" and not case.model.fit.has(Supply.HAT_MATRIX)
        return row.p_value is not None and not is_of_a_second_stage


CV1 = Wald("CV1")
CV2 = Wald("CV2", "bell_mccaffrey")
CV3 = Wald("CV3")
CV2L = Wald("CV2L", "bell_mccaffrey")
CV3L = Wald("CV3L")
HANSEN = Wald("CV3", "hansen")

_POWERS = {CV1: 0.0, CV2L: -0.5, CV3: -1.0, CV3L: -1.0, CV2: None}
"""That of I − H_gg by which each adjusts a cluster's residuals. CV2 with weights has an adjustment of its own."""

_WORDS = {
    CV1: (
        "a test with the usual clustered errors, which are Stata's default with vce(cluster)",
        "the conventional cluster-robust variance, CV1",
        sources.LIANG_ZEGER_1986,
    ),
    CV2: (
        "a t test with bias-corrected errors and degrees of freedom that fit the design",
        "the CV2 variance with adjusted degrees of freedom",
        sources.BELL_MCCAFFREY_2002,
    ),
    CV2L: (
        "a t test with bias-corrected errors and degrees of freedom that fit the design, from the linearized model",
        "the CV2 variance of the linearized model, with adjusted degrees of freedom",
        sources.BELL_MCCAFFREY_2002,
    ),
    CV3: (
        "a test with jackknife errors, from leaving out each cluster in turn",
        "the cluster jackknife variance, CV3",
        sources.MACKINNON_NIELSEN_WEBB_2022,
    ),
    CV3L: (
        "a test with jackknife errors, from one Newton step without each cluster in place of a refit",
        "the linearized cluster jackknife variance, CV3L",
        sources.MACKINNON_NIELSEN_WEBB_2025,
    ),
}


def wald_simulation(method: Wald, case: Case, multiway: Multiway | None = None) -> Simulation | None:
    """How to simulate one of the usual tests. A likelihood's jackknife is simulated by its linearized form."""
    if method not in _POWERS or not case.model.fit.supplies & SIMULATED:
        return None
    rows, _ = case.wald_rows(method.vcov, method.df, multiway)
    variance = case.tester(method.vcov, method.df, multiway).variance
    return WaldSimulation(variance, rows[0]["df"], is_hotelling=method in (CV2, CV2L), power=_POWERS[method])


def words_of_variance(method: Wald, model: Model) -> Words:
    """The words for a usual variance's test of one restriction."""
    return Words.citing(*_WORDS[method], assumption=independence(model))


def hotelling_words(model: Model) -> Words:
    """The words for CV2's test of several restrictions."""
    return Words.citing(
        "the HTZ test, with bias-corrected errors and degrees of freedom that fit the design",
        "the CV2 variance with the approximate Hotelling test",
        sources.PUSTEJOVSKY_TIPTON_2018,
        assumption=independence(model),
    )
