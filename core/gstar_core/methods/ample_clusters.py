"""Leaves a slow method out of a report where the clusters are so many that it could not change the verdict.

With thousands of effective clusters that are alike, the rules name the jackknife first. Only the stress test could put
another method before it, and that then simulates no test that draws, nor past `MOST_CLUSTERS` any at all.
"""

from collections.abc import Collection

from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.leverage import has_hat, quick_hat_of
from gstar_core.inference.leverage.effective_clusters import effective_number
from gstar_core.inference.leverage.of_a_model import nesting_in
from gstar_core.inference.stress.assembly import MOST_CLUSTERS
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.methods.case import Case
from gstar_core.methods.evidence import evidence_for
from gstar_core.methods.method import Method
from gstar_core.methods.randomization import RI_T
from gstar_core.methods.rules import is_easy
from gstar_core.methods.wald import CV2, CV2L, CV3, CV3L, SIMULATED, Wald
from gstar_core.methods.wild import WCR_C, WCR_S, Wild, search_is_slow
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.fitted import Model
from gstar_core.model.linearized import linearized

AMPLE_CLUSTERS = 2000
"""Effective ones."""
AMPLE_BY_INFORMATION = 200
"""The same where each row counts by a likelihood's information in it, which G* ignores."""
_QUICK_LEVELS = 2000
"""Those that cut across the clusters, for CV2's degrees of freedom."""
_QUICK_DRAWS = 10**8
"""Clusters times draws."""
_LEVELS_FOR_A_DRAW = 100
"""So many levels that cut across the clusters cost about as much as one more draw."""


def require_needed(method: Method, case: Case, earlier: Collection[Method]) -> None:
    """Refuses a method that would be slow and could not be recommended, after the `earlier` ones have been planned."""
    model = case.model
    if len(model.dimensions) > 1 or model.clusters.count < AMPLE_CLUSTERS or not model.fit.supplies & SIMULATED:
        return
    if (by_itself := _request_if_slow(method, case, earlier)) is None:
        return
    g_star = case.remembered(require_needed, lambda: min(_ample_g_star(case, each) for each in model.hypotheses))
    if g_star:
        cause = f"it would be slow, and with {g_star:,.0f} effective clusters it could not change the verdict"
        raise InputError("too_slow", cause, advice=Advice(model, by_itself))


def _request_if_slow(method: Method, case: Case, earlier: Collection[Method]) -> Remedy | None:
    """The request that runs a method by itself; None if it is quick here, or could still be recommended."""
    model = case.model
    if isinstance(method, Wald) and method in (CV2, CV2L):
        if model.clusters.count <= MOST_CLUSTERS or not has_hat(model, model.clusters):
            return None
        is_slow = nesting_in(model, model.clusters).n_crossed > _QUICK_LEVELS
        return Remedy("regression", {"vcov": method.vcov, "df": method.df}) if is_slow else None
    if CV3 not in earlier and CV3L not in earlier:
        return None
    levels = max(nesting_in(model, model.clusters).n_crossed / _LEVELS_FOR_A_DRAW, 1)
    if not (search_is_slow(case) or model.clusters.count * case.options.replications * levels > _QUICK_DRAWS):
        return None
    if isinstance(method, Wild) and method in (WCR_C, WCR_S):
        return Remedy("wild-bootstrap", {"variant": method.variant})
    if method == RI_T and (assigned := case.assigned) is not None and assigned.treatment is not None:
        design = {
            "treatment": assigned.treatment,
            "time": assigned.time,
            "strata": assigned.strata,
            "rebuild": assigned.rebuild,
        }
        return Remedy("randomization", {name: value for name, value in design.items() if value is not None})
    return None


def _ample_g_star(case: Case, hypothesis: Hypothesis) -> float:
    """G* for a hypothesis, if that is ample and nothing else calls for care; or else zero."""
    model = case.model
    evidence = evidence_for(model, hypothesis, None if case.assigned is None else case.assigned.treatment)
    if not is_easy(evidence) or evidence.least_g_star < AMPLE_CLUSTERS:
        return 0
    if model.fit.has(Supply.LINEARIZATION) and _g_star_by_information(model, hypothesis) < AMPLE_BY_INFORMATION:
        return 0
    return evidence.least_g_star


def _g_star_by_information(model: Model, hypothesis: Hypothesis) -> float:
    """G* of the least-squares problem that stands for a likelihood."""
    working, linear = linearized(model)
    hat = quick_hat_of(working, linear.groups(model.clusters))
    return effective_number(hat.information(working.fit.whitened(hypothesis.matrix))[:, 0])
