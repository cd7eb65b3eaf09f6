"""Runs each method of a report on the one shared fit. A method that does not apply is listed with the reason."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any, TypeVar

import pyarrow as pa

from gstar_core.analyses import clustering_level, diagnostics, placebo, randomization, regression, wild_bootstrap
from gstar_core.data.grouping import NO_CLUSTERING, Grouping
from gstar_core.errors import GstarError, InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.clustering_level import score_variance_tests
from gstar_core.inference.diagnostics import InfluenceTables
from gstar_core.inference.leverage.singular_deletions import MOST_REFITTED_ROWS, QUICK_REFITTED_ROWS, refitted_rows
from gstar_core.inference.simulation import wild_weights
from gstar_core.inference.variance import estimate_variance
from gstar_core.inference.variance.options import variance_options
from gstar_core.inference.wald import WaldTests
from gstar_core.limits import Limits
from gstar_core.model.advice import Remedy, advice, cause_of
from gstar_core.model.checks import require_one_cluster_column
from gstar_core.model.fitted import Model
from gstar_core.model.identification import NOT_IDENTIFIED
from gstar_core.model.treatment import assignment_behind, treated_clusters
from gstar_core.plans import Block, Plan
from gstar_core.spec.bootstrap import WildBootstrapRequest, WildBootstrapResult
from gstar_core.spec.levels import LevelTestRow, PlaceboRequest, PlaceboResult, RejectionRate
from gstar_core.spec.randomization import RandomizationRequest, RandomizationResult
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.report import MethodRow, ReportRequest, SkippedMethod
from gstar_core.spec.requests import DfRule, Request, Vcov
from gstar_core.spec.results import Notice

RequestT = TypeVar("RequestT", bound=Request)

PLACEBOS = 1000
LEVEL_TEST_DRAWS = 999
MOST_FLIPPED_CLUSTERS = 20_000
"""Past this many finer clusters a level test is asymptotic only."""
LISTED_CLUSTERS = 1000
_VARIANCES: tuple[tuple[Vcov, DfRule], ...] = (("CV1", "clusters"), ("CV2", "bell_mccaffrey"), ("CV3", "clusters"))


def level_name(model: Model) -> str:
    return " and ".join(model.specification.cluster) or NO_CLUSTERING


@dataclass(kw_only=True)
class Checklist:
    """Its plans fill it in as they are combined."""

    request: ReportRequest
    treatment: str | None
    plans: list[Plan[None]] = field(default_factory=list)
    methods: list[MethodRow] = field(default_factory=list)
    skipped: list[SkippedMethod] = field(default_factory=list)
    level_tests: list[LevelTestRow] = field(default_factory=list)
    rejection_rates: list[RejectionRate] = field(default_factory=list)
    simulated: dict[tuple[str, str], WildBootstrapResult | RandomizationResult] = field(default_factory=dict)
    notices: dict[str, list[Notice]] = field(default_factory=dict)
    """By level."""

    def __post_init__(self) -> None:
        self.influence = InfluenceTables(treatment=self.treatment, max_clusters=LISTED_CLUSTERS)

    @contextmanager
    def _attempt(self, method: str, level: str) -> Iterator[None]:
        try:
            yield
        except GstarError as refusal:
            self.skipped.append(SkippedMethod(method=method, level=level, reason=refusal.detail))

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
        shared = {name: known[name] for name in known.keys() & kind.model_fields.keys() - {"strata", "levels", "time"}}
        if model.is_panel:
            shared["time"] = self.request.time
        request = kind(**shared | options)
        try:
            check(request, model.sample.table.schema, model.limits)
        except GstarError as refusal:
            raise InputError(refusal.code, cause_of(refusal.detail), refusal.field) from None
        return request

    def add_variances(self, model: Model) -> None:
        level = level_name(model)
        for vcov, rule in _VARIANCES:
            with self._attempt(vcov, level):
                request = self._asking(model, RegressionRequest, regression.check, vcov=vcov, df=rule)
                refitted = len(model.sample.rows) * sum(clusters.count for clusters in model.dimensions)
                if vcov == "CV3" and not model.fit.has(Supply.HAT_MATRIX) and refitted > QUICK_REFITTED_ROWS:
                    anyway = Remedy("regression", {"vcov": "CV3"}, lambda _: refitted_rows(model) <= MOST_REFITTED_ROWS)
                    raise InputError("too_slow", f"it would fit the model once for each cluster{advice(model, anyway)}")
                variance = estimate_variance(model, variance_options(request, model.estimator, vcov))
                tester = WaldTests(model=model, variance=variance, confidence=request.confidence, rule=rule)
                self.methods += [MethodRow(level=level, method=vcov, **row) for row in tester.tests(model.hypotheses)]
                self.notices.setdefault(level, []).extend([*variance.notices, *tester.notices])

    def _add_simulated(
        self, plan: Plan[WildBootstrapResult] | Plan[RandomizationResult], method: str, level: str
    ) -> None:
        def keep(blocks: Sequence[Block]) -> None:
            with self._attempt(method, level):
                self.simulated[level, method] = result = plan.combine(blocks)
                self.methods += [MethodRow(level=level, method=method, **row.model_dump()) for row in result.tests]
                # The report's own warning of that kind covers its table of coefficients too.
                own = (notice for notice in result.warnings if notice.code != NOT_IDENTIFIED)
                self.notices.setdefault(level, []).extend(own)

        self.plans.append(Plan(plan.block_sizes, plan.run_block, keep))

    def add_bootstraps(self, model: Model) -> None:
        for variant in ("WCR-C", "WCR-S"):
            with self._attempt(variant, level_name(model)):
                asked = self._asking(model, WildBootstrapRequest, wild_bootstrap.check, variant=variant)
                self._add_simulated(wild_bootstrap.plan_on(model, asked), variant, level_name(model))

    def add_randomization(self, model: Model) -> None:
        with self._attempt("RI-t", level_name(model)):
            randomization.NEEDS.require(model.estimator)
            require_one_cluster_column(model.specification, "randomization inference", or_none=True)
            if self.treatment is None:
                tested, found = model.hypotheses[0], None
                if treated_clusters(model, model.clusters, tested, None) is not None:
                    found = assignment_behind(model, model.fit.coefficients[tested.involved[0]])
                detail = "no 'treatment' is named, and the tested term is not one of 0 or 1 by cluster"
                raise InputError("no_treatment", detail + advice(model, Remedy("report", found) if found else None))
            design = {"strata": self.request.strata, "time": self.request.time, "treatment": self.treatment}
            asked = self._asking(model, RandomizationRequest, randomization.check, **design)
            self._add_simulated(randomization.plan_on(model, asked), "RI-t", level_name(model))

    def add_influence(self, model: Model) -> None:
        with self._attempt("diagnostics", level_name(model)):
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
        with self._attempt("level tests", level_name(model)):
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
        def keep(result: PlaceboResult) -> None:
            self.rejection_rates += result.rejection_rates
            self.notices.setdefault(level_name(model), []).extend(result.warnings)

        with self._attempt("placebo", level_name(model)):
            design = {} if self.request.time is None else {"design": "did", "time": self.request.time}
            options = {"hypotheses": [], "replications": PLACEBOS, "levels": levels, "n_treated": n_treated}
            asked = self._asking(model, PlaceboRequest, placebo.check, **design, **options)
            self.plans.append(placebo.plan_on(model, asked).then(keep))
