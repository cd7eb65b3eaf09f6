"""Several outcomes fitted one by one, with a joint variance, as Stata's `suest`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from gstar_core.errors import InputError
from gstar_core.fit.estimator import Estimator
from gstar_core.fit.record import Fit, Geometry
from gstar_core.fit.supplies import Supply
from gstar_core.language.formula import Variable
from gstar_core.language.terms import Coefficient

SEVERAL_OUTCOMES = "several outcomes"


def for_several_outcomes(estimator: Estimator) -> Estimator:
    """Side by side, the equations keep their scores and nothing else."""
    scores = estimator.supplies & (Supply.SCORES_AT_ANY_LEVEL | Supply.SCORES_OF_SINGLE_ROWS)
    return replace(
        estimator, family=SEVERAL_OUTCOMES, supplies=scores, small_sample="clusters", names_follow_formula=False
    )


def _of(outcome: Variable, coefficients: Iterable[Coefficient]) -> tuple[Coefficient, ...]:
    return tuple(
        replace(each, name=f"{outcome.name}:{each.name}", key=each.key | {(outcome.node, None)})
        for each in coefficients
    )


def side_by_side(fits: Sequence[Fit], outcomes: Sequence[Variable]) -> Fit:
    """Coefficients are named `outcome:term`. K is that of one equation."""
    pairs = list(zip(outcomes, fits, strict=True))
    for outcome, fit in pairs:
        if np.isnan(fit.dispersion):
            raise InputError("perfect_fit", f"the model fits '{outcome.name}' exactly; leave it out", "formula")
    ends = np.cumsum([len(fit.estimates) for fit in fits])
    aliases = {
        dropped: np.pad(alias, (end - len(alias), ends[-1] - end))
        for (outcome, fit), end in zip(pairs, ends, strict=True)
        for dropped, alias in zip(_of(outcome, fit.aliases), fit.aliases.values(), strict=True)
    }
    return Fit(
        coefficients=tuple(coefficient for outcome, fit in pairs for coefficient in _of(outcome, fit.coefficients)),
        dropped=fits[0].dropped,
        estimates=np.concatenate([fit.estimates for fit in fits]),
        bread=linalg.block_diag(*(fit.bread * np.sqrt(fit.dispersion) for fit in fits)),
        scores=lambda groups: np.hstack([fit.scores(groups) / np.sqrt(fit.dispersion) for fit in fits]),
        dispersion=1.0,
        n_slopes=max(fit.n_slopes for fit in fits),
        effects=fits[0].effects,
        terms=[
            replace(term, coefficients=_of(outcome, term.coefficients)) for outcome, fit in pairs for term in fit.terms
        ],
        geometry=Geometry(fits[0].geometry.projection, np.vstack([fit.geometry.directions for fit in fits])),
        warnings=tuple(notice for fit in fits for notice in fit.warnings),
        aliases=aliases,
    )
