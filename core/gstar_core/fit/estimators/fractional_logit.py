"""Papke and Wooldridge's fractional logit, for an outcome that is a share, as Stata's `fracreg logit`."""

from dataclasses import replace

from scipy import special

from gstar_core.arrays import Floats
from gstar_core.fit.estimator import Design
from gstar_core.fit.likelihood.base import invalid_outcome
from gstar_core.fit.likelihood.index_model import IndexModel, RowTerms, mean_share
from gstar_core.fit.likelihood.single_index import fit_index_model, index_estimator
from gstar_core.fit.record import Fit
from gstar_core.fit.response import logistic_curve
from gstar_core.fit.supplies import Supply


def _terms(outcome: Floats, index: Floats) -> RowTerms:
    share, rest = special.expit(index), special.expit(-index)
    values = outcome * special.log_expit(index) + (1 - outcome) * special.log_expit(-index)
    return values, outcome * rest - (1 - outcome) * share, share * rest


def fractional_logit(design: Design, outcome: Floats) -> Fit:
    """Maximizes the logit's likelihood, which gives the right mean for any outcome in [0, 1] (methods.md, F10)."""
    if len(odd := outcome[(outcome < 0) | (outcome > 1)]):
        detail = f"fractional_logit needs an outcome from 0 to 1, but finds {odd[0]:.10g}"
        is_percent = outcome.min() >= 0 and 1.5 < outcome.max() <= 100
        raise invalid_outcome(detail + "; write a percentage as I(y / 100)" * int(is_percent))
    mean = mean_share(outcome, design.weights)
    escapes = (outcome == 1).astype(float) - (outcome == 0)
    model = IndexModel(
        outcome=outcome,
        terms=_terms,
        escapes=escapes,
        start=special.logit(mean),
        scale=mean * (1 - mean),
    )
    return fit_index_model(design, model, logistic_curve)


ESTIMATOR = replace(
    index_estimator("fractional_logit", fractional_logit),
    family="fractional logit",
    # No classical variance: the likelihood is not the outcome's own, so its Hessian overstates the errors.
    supplies=Supply.SCORES_AT_ANY_LEVEL
    | Supply.SCORES_OF_SINGLE_ROWS
    | Supply.RESTRICTED_SCORES
    | Supply.LINEARIZATION,
)
