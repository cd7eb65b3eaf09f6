"""The warning that the instruments are weak, or not known to be strong."""

from dataclasses import replace

import numpy as np

from gstar_core.errors import listing
from gstar_core.fit.fitting import estimator_for, fit_model
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions import remedies
from gstar_core.inference.instruments.moments import clustered_moments
from gstar_core.inference.instruments.strength import Strength, strength_of
from gstar_core.model.advice import Advice
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model

WEAK_F = 10
"""For several endogenous terms no critical value allows for clustering, so this is Staiger and Stock's rule."""
_WEAK = "weak_instruments"


def are_weak(notices: list[Finding]) -> bool:
    """Whether these findings hold the warning of weak instruments."""
    return any(notice.code == _WEAK for notice in notices)


def strength_notices(model: Model) -> list[Finding]:
    """The warning `weak_instruments` under the model's clusters, or nothing."""
    if not model.formula.instruments:
        return []
    single = with_one_outcome(model)
    return judged(model, single, strength_of(single.fit.stages.endogenous, clustered_moments(single)))


def with_one_outcome(model: Model) -> Model:
    """Several outcomes share a first stage, which their joint fit does not keep."""
    if model.fit.has(Supply.FIRST_STAGE):
        return model
    request = model.specification
    formula = replace(model.formula, outcomes=model.formula.outcomes[:1])
    return model.with_fit(fit_model(estimator_for(request, formula), request, formula, model.sample, model.limits))


def judged(model: Model, single: Model, strength: Strength) -> list[Finding]:
    """The warning of weak instruments, if their `strength` calls for it. `single` is the model `with_one_outcome`."""
    names = [coefficient.name for coefficient in single.fit.coefficients[single.fit.stages.n_exogenous :]]
    figures = strength.figures
    conditional = strength.conditional_f
    joint = figures["kleibergen_paap_f"]
    if np.isnan([joint, *conditional]).any():
        # The Anderson-Rubin test needs the same kind of variance, so it is not advised.
        finding = f"the strength of the instruments cannot be computed, because {strength.obstacle}"
        return [Finding(_WEAK, f"{finding}, so t tests may mislead", subjects=names)]
    if len(names) == 1:
        statistic = figures["effective_f"]
        critical = figures["effective_f_critical_value"]
        weak = [f"{names[0]} (effective F = {statistic:.3g}, below {critical:.3g})"] if statistic < critical else []
    else:
        weak = [
            f"{name} (Sanderson-Windmeijer F = {statistic:.3g}, below {WEAK_F})"
            for name, statistic in zip(names, conditional, strict=True)
            if statistic < WEAK_F
        ]
        if not weak and joint < WEAK_F:
            weak = [f"{listing(names)} (Kleibergen-Paap F = {joint:.3g}, below {WEAK_F})"]
    if not weak:
        return []
    message = "the first stage is weak, so the estimate is biased and t tests mislead"
    return [Finding(_WEAK, message, subjects=weak, advice=Advice(model, remedies.anderson_rubin(model)))]
