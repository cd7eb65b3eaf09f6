"""Runs each step of a report on the one shared fit. A step that does not apply is listed with the reason."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from gstar_core.analyses import clustering_level, diagnostics, placebo
from gstar_core.analyses.report.design import Design
from gstar_core.errors import GstarError, InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.clustering_level import score_variance_tests
from gstar_core.inference.diagnostics import InfluenceTables
from gstar_core.inference.diagnostics.deletions import refits_are_quick
from gstar_core.inference.placebo import count_rejections
from gstar_core.inference.placebo.rejection_rates import ABSORBED
from gstar_core.inference.simulation import wild_weights
from gstar_core.language.on_sums import needs_rows
from gstar_core.methods import Case, Trial, try_methods
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.model.support import require_one_column
from gstar_core.plans import Plan, finished, together
from gstar_core.spec.levels import LevelTestRow, PlaceboRequest

PLACEBOS = 1000
LEVEL_TEST_DRAWS = 999
MOST_FLIPPED_CLUSTERS = 20_000
"""Past this many finer clusters a level test is asymptotic only."""
LISTED_CLUSTERS = 1000


@dataclass(frozen=True)
class Skipped:
    """A step that was refused at one level of clustering."""

    step: str
    level: str
    refusal: GstarError


@contextmanager
def attempt(step: str, level: str, skipped: list[Skipped]) -> Iterator[None]:
    """Lists the step as skipped if the block refuses it."""
    try:
        yield
    except GstarError as refusal:
        skipped.append(Skipped(step, level, refusal))


@dataclass(frozen=True, kw_only=True)
class Checklist:
    """Everything that a report computes before it chooses a method."""

    trials: Mapping[str, Trial]
    """The methods, by level of clustering."""
    influence: InfluenceTables
    level_tests: Sequence[LevelTestRow]
    placebo: Findings | None
    """At the level of assignment, if it was asked for and could be run."""
    skipped: Sequence[Skipped]


def run_checklist(design: Design, cases: Mapping[str, Case], *, with_placebo: bool) -> Plan[Checklist]:
    """The diagnostics and the methods at each level, the tests between the levels, and perhaps the placebos."""
    skipped: list[Skipped] = []
    influence = InfluenceTables(treatment=design.marks_the_treated, max_clusters=LISTED_CLUSTERS)
    trials = []
    for level, case in cases.items():
        with attempt("diagnostics", level, skipped):
            _add_influence(influence, case.model)
        trials.append(try_methods(case))

    columns = list(dict.fromkeys(name for case in cases.values() for name in case.model.specification.cluster))
    level_tests: list[Plan[list[LevelTestRow]]] = []
    with attempt("level tests", design.model.level, skipped):
        level_tests.extend(_level_tests(cases[design.model.level], columns))

    placebos: Plan[Findings | None] = finished(None)
    if with_placebo:
        with attempt("placebo", design.levels.assigned.level, skipped):
            placebos = _placebos(cases[design.levels.assigned.level], design, columns)

    def checklist(results: list[Any]) -> Checklist:
        tried, tested_levels, counted = results
        refused = [
            Skipped(method.name, trial.case.level, refusal)
            for trial in tried
            for method, refusal in trial.refusals.items()
        ]
        return Checklist(
            trials=dict(zip(cases, tried, strict=True)),
            influence=influence,
            level_tests=[row for rows in tested_levels for row in rows],
            placebo=counted,
            skipped=[*refused, *skipped],
        )

    steps: list[Plan[Any]] = [together(trials), together(level_tests), placebos]
    return together(steps).then(checklist)


def _add_influence(influence: InfluenceTables, model: Model) -> None:
    """Adds each of the model's dimensions that an earlier level has not."""
    diagnostics.NEEDS.require(model.estimator)
    for clusters in model.dimensions:
        if model.fit.has(Supply.FIRST_STAGE) and not refits_are_quick(model, clusters):
            raise InputError("too_slow", "they would fit the model once for each cluster")
        if all(row.dimension != clusters.name for row in influence.summary):
            influence.add(model, clusters, model.hypotheses)


def _level_tests(case: Case, columns: Sequence[str]) -> Iterator[Plan[list[LevelTestRow]]]:
    """Tests single rows, and each of these columns, against every coarser column in which it is nested."""
    model = case.model
    clustering_level.NEEDS.require(model.estimator)
    rows = model.sample.cells([])
    levels = {model.sample.grouping(name) for name in columns}
    if model.sample.observations is None:
        levels.add(rows)
    finest_first = sorted(levels, key=lambda level: (-level.count, level.name))
    pairs = [(a, b) for a, b in combinations(finest_first, 2) if a.count > b.count > 1 and a.nested_in(b)]
    if not pairs and model.sample.sums is not None:
        raise needs_rows("no level is nested in another, and a test against single rows needs the rows", None)
    if not pairs:
        raise InputError("not_nested", "no level is nested in another")

    for finer in dict.fromkeys(finer for finer, _ in pairs):
        weights = None
        if finer is not rows and finer.count <= MOST_FLIPPED_CLUSTERS:
            weights = wild_weights(finer.count, min(case.options.replications, LEVEL_TEST_DRAWS), case.options.seed)
        coarser = [second for first, second in pairs if first is finer]
        yield score_variance_tests(model, model.hypotheses[0], finer, coarser, weights)


def _placebos(case: Case, design: Design, columns: Sequence[str]) -> Plan[Findings]:
    """Placebos that are assigned as the treatment was, to as many clusters, and tested at each level."""
    model = case.model
    placebo.NEEDS.require(model.estimator)
    require_one_column(len(model.specification.cluster), "a placebo")
    model.limits.require("max_replications", PLACEBOS, "the number of replications", "replications")
    time = None if case.assigned is None else case.assigned.time
    # What is not set here is as in the placebo analysis.
    request = PlaceboRequest(
        formula=model.specification.formula,
        cluster=model.specification.cluster,
        design="cluster" if time is None else "did",
        time=time,
        levels=list(columns),
        n_treated=design.record.n_treated if design.record.n_control else None,
        replications=PLACEBOS,
        seed=case.options.seed,
        confidence=case.options.confidence,
    )
    try:
        return count_rejections(model, placebo.placebo_options(request))
    except InputError as refusal:
        if refusal.code != ABSORBED or time is not None:
            raise
        # A report has no 'design' to set: that follows from 'time'.
        mend = "leave some of them out, or name the period column as 'time'"
        raise InputError(ABSORBED, refusal.cause, refusal.field, mend=mend) from None
