"""A model fitted again on a resample or without a cluster, which may lose some of its coefficients."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints
from gstar_core.errors import InputError
from gstar_core.fit.record import Fit, changes_along


@dataclass(frozen=True)
class Refit:
    """A second fit's estimates in terms of the first's k coefficients, and which it has lost (methods.md, L4)."""

    fit: Fit
    kept: Ints
    """The places of those that this fit has."""
    estimates: Floats
    """Zero for the others."""
    undetermined: Floats
    """The directions (r × k) in which the estimates can move without changing this fit."""

    def loses(self, contrasts: Floats) -> Bools:
        return np.asarray(changes_along(contrasts, self.undetermined).any(axis=1))

    @property
    def lost_coefficients(self) -> Bools:
        return np.asarray(self.undetermined.any(axis=0))

    def shortest(self) -> Floats:
        """The solution with the least sum of squares, which for least squares is Moore and Penrose's."""
        lost, shortest = self.lost_coefficients, self.estimates.copy()
        basis = np.linalg.qr(self.undetermined[:, lost].T)[0]
        shortest[lost] -= basis @ (shortest[lost] @ basis)
        return shortest


def refit(fit: Fit, multipliers: Floats) -> Refit | None:
    """With each row's weight multiplied, possibly by zero. None if the model cannot be fitted then."""
    assert fit.reweighted is not None
    try:
        again = fit.reweighted(multipliers)
    except InputError:
        return None
    places = {coefficient: place for place, coefficient in enumerate(fit.coefficients)}
    if not all(coefficient in places for coefficient in again.coefficients):
        return None
    kept = np.array([places.pop(coefficient) for coefficient in again.coefficients])
    estimates, undetermined = np.zeros(len(fit.estimates)), np.zeros((len(places), len(fit.estimates)))
    estimates[kept] = again.estimates
    for direction, (coefficient, place) in zip(undetermined, places.items(), strict=True):
        direction[kept], direction[place] = again.aliases.get(coefficient, 0), -1
    return Refit(fit=again, kept=kept, estimates=estimates, undetermined=undetermined)
