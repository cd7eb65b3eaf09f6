"""Randomization inference."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.randomization import RandomizationOptions, Randomized, moving_terms_of, randomization_tests
from gstar_core.inference.randomization.options import NEEDS, require_treatment_among_regressors
from gstar_core.inference.stress import ReassignmentSimulation, Simulation
from gstar_core.methods import sources
from gstar_core.methods.case import Case
from gstar_core.methods.method import Method, Outcome, Words
from gstar_core.methods.wild import require_quick_search
from gstar_core.model.findings import Finding, Findings
from gstar_core.model.fitted import Model
from gstar_core.model.support import require_one_column
from gstar_core.model.treatment import involves
from gstar_core.plans import Plan

STRATA_GUESSED = "strata_guessed"


@dataclass(frozen=True)
class Randomization(Method):
    """Ranks the t or Wald statistic among those that other assignments of the treatment would have given."""

    name = "RI-t"

    def words(self, model: Model) -> Words:
        units = "clusters" if model.is_clustered else "observations"
        return Words.citing(
            "randomization inference, which reassigns the tested regressor among the clusters",
            "randomization inference on the studentized estimate",
            sources.MACKINNON_WEBB_2020,
            assumption=f"that the treated {units} could as well have been any others, and that the effect is the same "
            "in all",
        )

    def words_with_draws(self, case: Case, outcome: Outcome) -> Words:
        words = self.words(case.model)
        row = outcome.rows[0]
        if not row.replications:
            return words
        count = f"all {row.replications:,} possible" if row.enumerated else f"{row.replications:,} random"
        words = words.adding(f", over {count} reassignments")
        if case.assigned is None or case.assigned.strata is None:
            return words
        within = f" within each {case.assigned.strata}"
        if case.assigned.strata_are_guessed:
            within += ", which we take to be the strata of the assignment"
        assumption = f"that treatment was assigned within each {case.assigned.strata}, {words.assumption}"
        return replace(words.adding(within), assumption=assumption)

    def is_tried(self, case: Case, earlier: Collection[Method]) -> bool:
        return case.assigned is not None

    def require_quick(self, case: Case) -> None:
        require_quick_search(case)

    def plan(self, case: Case) -> Plan[Outcome]:
        model = case.model
        NEEDS.require(model.estimator)
        require_one_column(len(model.specification.cluster), "randomization inference", or_none=True)
        design = _design(case)
        require_treatment_among_regressors(model.formula, design.treatment)
        if model.fit.has(Supply.FIRST_STAGE):
            model = model.testing([model.hypotheses[0].text])
        elif case.assigned is not None and not case.assigned.is_named:
            model = model.testing(_hypotheses_about(model, design.treatment))
        options = RandomizationOptions(design=design, draws=case.options.draws, variance=case.variance_options("CV1"))
        return randomization_tests(model, options).then(partial(self._outcome, case))

    def _outcome(self, case: Case, findings: Findings) -> Outcome:
        """Its outcome, whose rows name the strata and say whether those are a guess."""
        outcome = self.outcome_of_analysis(case, findings)
        if case.assigned is None or case.assigned.strata is None:
            return outcome
        strata = case.assigned.strata
        if not case.assigned.strata_are_guessed:
            return replace(outcome, rows=[row.model_copy(update={"strata": strata}) for row in outcome.rows])
        what_it_does = (
            f"reassigns the treatment only within each '{strata}', which gstar guessed to be the strata because the "
            "formula has effects for them"
        )
        mend = "if it was assigned otherwise, send 'strata', or strata = [] for none"
        note = f"Randomization inference {what_it_does}; {mend}."
        rows = [row.model_copy(update={"strata": strata, "note": note}) for row in outcome.rows]
        finding = Finding(STRATA_GUESSED, f"{self.name} {what_it_does}", mend=mend)
        return replace(outcome, rows=rows, findings=[*outcome.findings, finding])

    def simulation(self, case: Case) -> Simulation | None:
        if case.model.fit.has(Supply.FIRST_STAGE):
            return None
        return ReassignmentSimulation(moving_terms_of(case.model, _design(case)))


RI_T = Randomization()


def _hypotheses_about(model: Model, column: str) -> list[str]:
    """The first hypothesis, and those others whose terms all use this column."""
    coefficients = model.fit.coefficients
    schema = model.sample.table.schema
    first, *others = model.hypotheses
    alike = [each for each in others if all(involves(coefficients[index], column, schema) for index in each.involved)]
    return [hypothesis.text for hypothesis in (first, *alike)]


def _design(case: Case) -> Randomized:
    """How the case's treatment was assigned. Refuses a case that has none."""
    assigned = case.assigned
    if assigned is None or assigned.treatment is None:
        detail = "no 'treatment' is named, and the tested term is not one that some clusters were given"
        raise InputError("no_treatment", detail)
    rebuild = None if assigned.rebuild is None else tuple(assigned.rebuild)
    return Randomized(treatment=assigned.treatment, time=assigned.time, strata=assigned.strata, rebuild=rebuild)
