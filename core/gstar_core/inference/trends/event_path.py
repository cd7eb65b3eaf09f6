"""An event study's estimates as Rambachan and Roth (2023) take them, and the intervals made from them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class EventPath:
    """J estimates β = τ + δ, all measured against one reference period (methods.md, H1).

    τ is the effect, which is zero before the reference period. δ is the difference in trends between the treated and
    their controls, which is zero in it.
    """

    times: Ints
    """(J,) Periods since the reference period, in order. Both signs occur, and 0 does not."""
    estimates: Floats
    """(J,) β."""
    weights: Floats
    """(J,) l, where the effect of interest is l'τ. They are zero before the reference period."""
    covariance: Floats
    """(J, J) The estimated covariance of β."""
    design_covariance: Floats
    """(J, J) The covariance of β under independent errors, on any scale. No outcome bears on it."""
    df: Callable[[Floats], float]
    """The degrees of freedom that a t test would use for a combination (J,) of the estimates."""

    @property
    def is_before(self) -> Bools:
        """Which estimates are of periods before the reference period."""
        return self.times < 0

    @property
    def effect(self) -> float:
        """The estimate of the effect under parallel trends, l'β."""
        return float(self.weights @ self.estimates)

    def std_error(self, combination: Floats) -> float:
        """That of a combination (J,) of the estimates."""
        return float(np.sqrt(max(float(combination @ self.covariance @ combination), 0)))


@dataclass(frozen=True)
class RobustInterval:
    """An interval for the effect that allows for some failure of parallel trends."""

    low: float
    high: float
    df: float


class Restriction(Protocol):
    """A family of sets of trends δ, which grow with a bound."""

    path: EventPath

    @property
    def small_bound(self) -> float:
        """A bound at which the interval differs little from that at 0."""

    def interval(self, bound: float) -> RobustInterval:
        """The interval that covers the effect for every δ within the bound."""
