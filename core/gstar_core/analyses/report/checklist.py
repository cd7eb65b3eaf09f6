"""Runs each method of a report on the one shared fit. A method that does not apply is listed with the reason."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, TypeVar

import pyarrow as pa

from gstar_core.analyses import cluster_estimates, clustering_level, diagnostics, placebo
from gstar_core.analyses.adviser import Adviser
from gstar_core.analyses.checks import randomization, wild_bootstrap
from gstar_core.analyses.checks import regression as regression_checks
from gstar_core.analyses.options import randomization_options, variance_options
from gstar_core.analyses.report.design import Design
from gstar_core.analyses.report.levels import level_name
from gstar_core.analyses.report.methods import words_for
from gstar_core.analyses.wild_bootstrap import wild_options
from gstar_core.data.grouping import Grouping
from gstar_core.errors import GstarError, InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference import bootstrap
from gstar_core.inference.cautions import remedies
from gstar_core.inference.cautions.design_warnings import HAZARD_CODES
from gstar_core.inference.cluster_estimates import cluster_estimate_tests
from gstar_core.inference.clustering_level import score_variance_tests
from gstar_core.inference.diagnostics import InfluenceTables
from gstar_core.inference.instruments import anderson_rubin_test
from gstar_core.inference.leverage.of_a_model import MOST_REFITTED_ROWS
from gstar_core.inference.leverage.singular_deletions import QUICK_REFITTED_ROWS, refitted_rows
from gstar_core.inference.placebo import count_rejections
from gstar_core.inference.placebo.rejection_rates import ABSORBED
from gstar_core.inference.randomization import Randomized, randomization_tests
from gstar_core.inference.randomization.options import NEEDS as RANDOMIZATION_NEEDS
from gstar_core.inference.simulation import wild_weights
from gstar_core.inference.variance import estimate_variance
from gstar_core.inference.variance.options import VarianceOptions
from gstar_core.inference.variance.record import Variance
from gstar_core.inference.wald import WaldTests
from gstar_core.inference.wald.tests import Row
from gstar_core.limits import Limits
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.checks import require_one_cluster_column
from gstar_core.model.findings import Finding, Findings, as_findings
from gstar_core.model.fitted import Model
from gstar_core.model.identification import NOT_IDENTIFIED
from gstar_core.model.treatment import involves
from gstar_core.plans import Plan
from gstar_core.spec.bootstrap import WildBootstrapRequest
from gstar_core.spec.levels import LevelTestRow, PlaceboRequest, RejectionRate
from gstar_core.spec.randomization import (
    ClusterEstimatesRequest,
    RandomizationRequest,
)
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.report import MethodRow, ReportRequest, SkippedMethod
from gstar_core.spec.requests import Request, Vcov

RequestT = TypeVar("RequestT", bound=Request)

PLACEBOS = 1000
LEVEL_TEST_DRAWS = 999
MOST_FLIPPED_CLUSTERS = 20_000
"""Past this many finer clusters a level test is asymptotic only."""
LISTED_CLUSTERS = 1000
MOST_BOOTSTRAPPED_INSTRUMENTS = 10
_OF_THE_DESIGN = {"strata", "levels", "time", "treatment"}
_FOR_ONE_TREATED = {"rearrangement": "rearrangement", "Conley-Taber": "conley_taber", "Ferman-Pinto": "ferman_pinto"}


def _about(model: Model, column: str) -> list[str]:
    """The first hypothesis, and those others whose terms all use this column."""
    coefficients, schema = model.fit.coefficients, model.sample.table.schema
    first, *others = model.hypotheses
    return [first.text, *(h.text for h in others if all(involves(coefficients[i], column, schema) for i in h.involved))]


@dataclass(kw_only=True)
class Checklist:
    """Its plans fill it in as they are combined."""

    request: ReportRequest
    adviser: Adviser
    design: Design
    plans: list[Plan[None]] = field(default_factory=list)
    methods: list[MethodRow] = field(default_factory=list)
    skipped: list[SkippedMethod] = field(default_factory=list)
    level_tests: list[LevelTestRow] = field(default_factory=list)
    rejection_rates: list[RejectionRate] = field(default_factory=list)
    simulated: dict[tuple[str, str], Findings] = field(default_factory=dict)
    notices: dict[tuple[str, str], list[Finding]] = field(default_factory=dict)
    variances: dict[tuple[str, str], Variance] = field(default_factory=dict)
    """These three are by level and method."""
    reassignment: Randomized | None = None

    def __post_init__(self) -> None:
        self.influence = InfluenceTables(treatment=self.design.marks_the_treated, max_clusters=LISTED_CLUSTERS)

    @contextmanager
    def attempt(self, method: str, level: str) -> Iterator[None]:
        try:
            yield
        except GstarError as refusal:
            self.skipped.append(SkippedMethod(method=method, level=level, reason=self.adviser.worded(refusal).detail))

    def _asking(
        self,
        model: Model,
        kind: type[RequestT],
        check: Callable[[RequestT, pa.Schema, Limits], list[str]],
        **options: Any,
    ) -> RequestT:
        """The request that a user would send for this method alone, checked as theirs would be."""
        # Defaults are passed on too: the report's need not be this method's, nor today's.
        known = self.request.model_dump() | model.specification.model_dump()
        shared = {name: known[name] for name in known.keys() & kind.model_fields.keys() - _OF_THE_DESIGN}
        if model.is_panel:
            shared["time"] = self.request.time
        request = kind(**shared | options)
        try:
            check(request, model.sample.table.schema, model.limits)
        except GstarError as refusal:
            raise InputError(refusal.code, refusal.cause, refusal.field) from None
        return request

    def _add_rows(self, model: Model, method: str, rows: Iterable[Row], notices: Iterable[Finding]) -> None:
        level = level_name(model)
        self.methods += [
            MethodRow(**row | {"level": level, "method": method, "description": words_for(method, model).phrase})
            for row in rows
        ]
        # The report's own warning of that kind covers its table of coefficients too.
        self.notices[level, method] = [
            each.as_a_fact() if each.code in HAZARD_CODES else each for each in notices if each.code != NOT_IDENTIFIED
        ]

    @staticmethod
    def _refits_are_slow(model: Model) -> bool:
        refitted = len(model.sample.rows) * sum(clusters.count for clusters in model.dimensions)
        return not model.fit.has(Supply.HAT_MATRIX) and refitted > QUICK_REFITTED_ROWS

    def _add_variance(self, model: Model, method: str, vcov: Vcov, **options: str) -> None:
        with self.attempt(method, level_name(model)):
            request = self._asking(model, RegressionRequest, regression_checks.check, vcov=vcov, **options)
            if vcov == "CV3" and self._refits_are_slow(model):
                anyway = Remedy(
                    "regression", {"vcov": "CV3"}, suits=lambda _: refitted_rows(model) <= MOST_REFITTED_ROWS
                )
                raise InputError(
                    "too_slow", "it would fit the model once for each cluster", advice=Advice(model, anyway)
                )
            variance = estimate_variance(model, variance_options(request, model.estimator, vcov))
            tester = WaldTests(model=model, variance=variance, confidence=request.confidence, rule=request.df)
            rows = tester.tests(model.hypotheses)
            self._add_rows(model, method, rows, [*variance.notices, *tester.notices])
            self.variances[level_name(model), method] = variance

    def add_variances(self, model: Model) -> None:
        self._add_variance(model, "CV1", "CV1")
        self._add_variance(model, "CV2", "CV2", df="bell_mccaffrey")
        self._add_variance(model, "CV3", "CV3")
        level = level_name(model)
        if model.fit.has(Supply.LINEARIZATION) and self._refits_are_slow(model):
            self._add_variance(model, "CV3L", "CV3L")
        if len(model.dimensions) > 1:
            jackknives: tuple[Vcov, ...] = ("CV3", "CV3L")
            vcov: Vcov = next((name for name in jackknives if (level, name) in self.variances), "CV1")
            self._add_variance(model, f"{vcov}-max", vcov, multiway="max_se")

    def _add_planned(self, model: Model, method: str, plan: Plan[Findings]) -> None:
        def keep(result: Findings | GstarError) -> None:
            with self.attempt(method, level_name(model)):
                if isinstance(result, GstarError):
                    raise result
                rows = (row.model_dump() for row in result.tables["tests"])
                self._add_rows(model, method, rows, as_findings(result.notices))
                if "histogram" in result.tables:
                    self.simulated[level_name(model), method] = result

        self.plans.append(plan.or_refusal().then(keep))

    def _add_bootstrap(self, model: Model, method: str, **options: Any) -> None:
        with self.attempt(method, level_name(model)):
            asked = self._asking(model, WildBootstrapRequest, wild_bootstrap.check, **options)
            self._add_planned(model, method, bootstrap.wild_bootstrap(model, wild_options(asked, model.estimator)))

    def add_bootstraps(self, model: Model) -> None:
        for variant in ("WCR-C", "WCR-S"):
            self._add_bootstrap(model, variant, variant=variant)

    def add_anderson_rubin(self, model: Model) -> None:
        """For the first hypothesis."""
        if not model.fit.has(Supply.FIRST_STAGE):
            return
        with self.attempt("AR", level_name(model)):
            row, notices = anderson_rubin_test(model, model.hypotheses[0], self.instrument_tester)
            self._add_rows(model, "AR", [row], notices)
        with self.attempt("AR-WCR", level_name(model)):
            count = model.fit.stages.instruments.width - model.fit.stages.n_exogenous
            if count >= model.clusters.count:
                raise InputError("too_few_clusters", f"{count} instruments need more clusters than that")
            if count > MOST_BOOTSTRAPPED_INSTRUMENTS:
                remedy = Advice(model, remedies.anderson_rubin(model))
                raise InputError("too_slow", f"its confidence set takes long with {count} instruments", advice=remedy)
            self._add_bootstrap(model.testing([model.hypotheses[0].text]), "AR-WCR", anderson_rubin=True)

    def instrument_tester(self, reduced: Model) -> WaldTests:
        """For the regression on the instruments, which has a hat matrix though the model has none."""
        is_one_way = len(reduced.dimensions) == 1
        options = VarianceOptions(vcov="CV2") if is_one_way else VarianceOptions(vcov="CV3", multiway="max_se")
        return WaldTests(
            model=reduced,
            variance=estimate_variance(reduced, options),
            confidence=self.request.confidence,
            rule="bell_mccaffrey" if is_one_way else "clusters",
        )

    def add_tests_of_one_treated(self, model: Model) -> None:
        """For the first hypothesis, where a single cluster is treated, or a single one is not."""
        record, first = self.design.record, model.testing([model.hypotheses[0].text])
        # The tests compare changes if they are given the period, and it is refused where the tested term has none.
        time = record.time if record.adoption_periods or self.design.varies_in_time else None
        for name, method in _FOR_ONE_TREATED.items() if 1 in (record.n_treated, record.n_control) else ():
            with self.attempt(name, level_name(model)):
                draws = {"replications": None, "seed": None} if method == "rearrangement" else {}
                options = {"method": method, "treatment": record.treatment, "time": time} | draws
                asked = self._asking(first, ClusterEstimatesRequest, cluster_estimates.check, **options)
                self._add_planned(first, name, cluster_estimate_tests(first, cluster_estimates.options_of(asked)))

    def add_randomization(self, model: Model) -> None:
        design = self.design
        with self.attempt("RI-t", level_name(model)):
            RANDOMIZATION_NEEDS.require(model.estimator)
            require_one_cluster_column(model.specification, "randomization inference", or_none=True)
            if (assigned := design.treatment) is None:
                detail = "no 'treatment' is named, and the tested term is not one that some clusters were given"
                raise InputError("no_treatment", detail)
            time = design.time if design.varies_in_time else self.request.time
            # A term that was found by itself says nothing of how the other hypotheses' terms were assigned.
            model = model if self.request.treatment else model.testing(_about(model, assigned))
            options = {"strata": design.strata, "time": time, "treatment": assigned}
            asked = self._asking(model, RandomizationRequest, randomization.check, **options)
            resolved = randomization_options(asked, model.estimator)
            self._add_planned(model, "RI-t", randomization_tests(model, resolved))
            self.reassignment = resolved.design

    def add_influence(self, model: Model) -> None:
        with self.attempt("diagnostics", level_name(model)):
            diagnostics.NEEDS.require(model.estimator)
            for clusters in model.dimensions:
                if all(row.dimension != clusters.name for row in self.influence.summary):
                    self.influence.add(model, clusters, model.hypotheses)

    def add_level_tests(self, model: Model, levels: list[Grouping]) -> None:
        assert self.request.seed is not None
        rows = model.sample.cells([])
        ordered = sorted(
            {rows, *levels} if model.sample.counts is None else set(levels), key=lambda g: (-g.count, g.name)
        )
        pairs = [(a, b) for a, b in combinations(ordered, 2) if a.count > b.count > 1 and a.nested_in(b)]
        with self.attempt("level tests", level_name(model)):
            clustering_level.NEEDS.require(model.estimator)
            if not pairs:
                raise InputError("not_nested", "no level is nested in another")
            for finer in dict.fromkeys(finer for finer, _ in pairs):
                draws, weights = min(self.request.replications, LEVEL_TEST_DRAWS), None
                if finer is not rows and finer.count <= MOST_FLIPPED_CLUSTERS:
                    weights = wild_weights(finer.count, draws, self.request.seed)
                coarser = [second for first, second in pairs if first is finer]
                plan = score_variance_tests(model, model.hypotheses[0], finer, coarser, weights)
                self.plans.append(plan.then(self.level_tests.extend))

    def add_placebo(self, model: Model, levels: list[str], n_treated: int | None) -> None:
        def keep(result: Findings) -> None:
            self.rejection_rates += result.tables["rejection_rates"]
            self.notices[level_name(model), "placebo"] = as_findings(result.notices)

        with self.attempt("placebo", level_name(model)):
            time = self.design.time if self.design.varies_in_time else self.request.time
            design = {} if time is None else {"design": "did", "time": time}
            options = {"hypotheses": [], "replications": PLACEBOS, "levels": levels, "n_treated": n_treated}
            asked = self._asking(model, PlaceboRequest, placebo.check, **design, **options)
            try:
                self.plans.append(count_rejections(model, placebo.placebo_options(asked)).then(keep))
            except InputError as refusal:
                if refusal.code != ABSORBED or time is not None:
                    raise
                # A report has no 'design' to set: it follows from 'time'.
                mend = "leave some of them out, or name the period column as 'time'"
                raise InputError(ABSORBED, refusal.cause, refusal.field, mend=mend) from None
