"""Several outcomes fitted one by one, with a joint variance, as Stata's `suest`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from gstar_core.arrays import Floats, Ints
from gstar_core.errors import InputError
from gstar_core.fit.columns import DesignMatrix
from gstar_core.fit.effects import Effects
from gstar_core.fit.estimator import Estimator
from gstar_core.fit.record import Fit, Geometry, Projection
from gstar_core.fit.supplies import Supply
from gstar_core.language.terms import Coefficient
from gstar_core.language.variables import Variable
from gstar_core.sample.selection import Sample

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


def side_by_side(fits: Sequence[Fit], outcomes: Sequence[Variable], geometry: Geometry | None = None) -> Fit:
    """Coefficients are named `outcome:term`. K is that of one equation. Without a `geometry`, they share one."""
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
        geometry=geometry
        or Geometry(fits[0].geometry.projection, np.vstack([fit.geometry.directions for fit in fits])),
        warnings=tuple(notice for fit in fits for notice in fit.warnings),
        aliases=aliases,
        parts=tuple(fits),
    )


def on_their_own_rows(fits: Sequence[Fit], names: Sequence[Variable], rows: Sequence[Ints], sample: Sample) -> Fit:
    """`side_by_side` for equations that differ in their regressors, and that each have some `rows` of the sample."""
    effects, ends = Effects([], sample.weights), np.cumsum([fit.geometry.projection.basis.width for fit in fits])
    bases = [
        fit.geometry.projection.basis.times(np.eye(ends[-1])[start:end]).placed(own, len(sample.rows))
        for fit, own, start, end in zip(fits, rows, [0, *ends], ends, strict=False)
    ]
    basis = DesignMatrix(
        np.vstack([each.dense for each in bases]),
        np.vstack([each.mixing for each in bases]),
        tuple(lookup for each in bases for lookup in each.lookups),
    )
    directions = linalg.block_diag(*(fit.geometry.directions for fit in fits))
    geometry = Geometry(Projection(basis, effects, np.zeros(len(sample.rows))), directions)

    def joint(own_fits: Sequence[Fit]) -> Fit:
        return replace(
            side_by_side([_among(fit, own) for fit, own in zip(own_fits, rows, strict=True)], names, geometry),
            dropped=tuple(each for name, fit in zip(names, own_fits, strict=True) for each in _of(name, fit.dropped)),
            effects=effects,
            terms=(),
        )

    def refit(fit: Fit, multipliers: Floats) -> Fit:
        assert fit.reweighted is not None
        if not multipliers.any():
            raise InputError("empty_sample", "an equation has no row left")
        return fit.reweighted(multipliers)

    return replace(
        joint(fits), reweighted=lambda times: joint([refit(f, times[own]) for f, own in zip(fits, rows, strict=True)])
    )


def _among(fit: Fit, rows: Ints) -> Fit:
    """With scores for the groups of a larger sample."""
    return replace(fit, scores=lambda groups: fit.scores(replace(groups, codes=groups.codes[rows])))
