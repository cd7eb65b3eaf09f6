"""Runs the methods on the contrasts of an event study."""

from dataclasses import replace

from gstar_core.analyses.options import seed_of
from gstar_core.inference.cautions.design_warnings import HAZARD_CODES
from gstar_core.inference.wald.degrees_of_freedom import VCOV_OF_RULE
from gstar_core.methods import Case, Method, Options, Outcome, Wald, Wild
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan
from gstar_core.spec.did import DidRequest

_OF_THE_DESIGN = (*HAZARD_CODES, "small_strata", "staggered_adoption", "singular_deletions", "bimodal_bootstrap")
"""A test would word these for the regression's dummies. `did` gives them for its averages instead."""


def requested_method(request: DidRequest) -> Wald | Wild | None:
    """The test that the request names; None where gstar is to choose."""
    if request.variant is not None:
        return Wild(request.variant)
    df = request.df or "clusters"
    return None if request.chooses_its_tests else Wald(request.vcov or VCOV_OF_RULE.get(df, "CV1"), df)


def case_of(model: Model, request: DidRequest) -> Case:
    """The model's contrasts, with the request's options."""
    options = Options(
        confidence=request.confidence,
        replications=request.replications,
        seed=seed_of(request),
        small_sample=request.small_sample,
        rho=request.rho,
        distribution=request.distribution,
    )
    return Case(model=model, options=options)


def run(method: Method, case: Case) -> Plan[Outcome]:
    """The method's outcome, without its warnings about the design."""

    def without_the_design(outcome: Outcome) -> Outcome:
        return replace(outcome, findings=[each for each in outcome.findings if each.code not in _OF_THE_DESIGN])

    return method.plan(case).then(without_the_design)
