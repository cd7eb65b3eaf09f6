"""What Newton's method needs of a log-likelihood."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gstar_core.arrays import Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.errors import InputError
from gstar_core.fit.columns import DesignMatrix
from gstar_core.fit.record import Linearization
from gstar_core.fit.regressors import Aliases
from gstar_core.fit.response import Response
from gstar_core.language.terms import Coefficient


def invalid_outcome(detail: str) -> InputError:
    return InputError("invalid_outcome", detail, "formula")


class NoMaximumError(Exception):
    """Newton's method found none."""

    def __init__(self, step: Floats | None) -> None:
        self.step = step
        """The direction in which the likelihood rises for ever; None if the search merely failed."""


def along_restrictions(normals: Floats, gaps: Floats) -> tuple[Floats, Floats]:
    """The shortest move that changes some contrasts (q × k) by `gaps`, and the directions that change none."""
    return np.linalg.pinv(normals) @ gaps, linalg.null_space(normals)


@dataclass(frozen=True, kw_only=True)
class Maximum:
    """What a search found. The members that `Fit` has too mean the same, but may raise `NoMaximumError`."""

    estimates: Floats
    value: float
    iterations: int
    bread: Floats
    scores: Callable[[Grouping], Floats]
    linearized: Callable[[], Linearization]
    restricted: Callable[[Floats, Floats], Linearization]
    restricted_scores: Callable[[Floats, Floats, Grouping], Floats]


@dataclass(frozen=True, kw_only=True)
class ReportedCoefficients:
    """How a likelihood's parameters become the coefficients that users see."""

    coefficients: tuple[Coefficient, ...]
    transform: Floats
    """The coefficients are this matrix times the parameters."""
    directions: Floats
    """Each coefficient's contrast in the linear design, one a row."""
    aliases: Aliases


class Likelihood(ABC):
    """A log-likelihood in orthonormal regressors, with its scores and its observed Hessian (methods.md, F8)."""

    basis: DesignMatrix
    weights: Floats | None
    start: Floats
    """The parameters of the model with a constant alone, as far as the basis holds one."""
    null_log_likelihood: float | None
    reported: ReportedCoefficients
    response: Response
    scale: float = 1.0
    """The size of one row's information."""

    def _total(self, values: Floats) -> float:
        return float(weighted(values, self.weights).sum())

    @abstractmethod
    def derivatives(self, parameters: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood, its gradient, and minus its Hessian."""

    @abstractmethod
    def scores(self, parameters: Floats, groups: Grouping) -> Floats:
        """The gradient, summed by group."""

    @abstractmethod
    def linearized(self, parameters: Floats) -> Linearization: ...

    def index_change(self, step: Floats) -> Floats:
        """How far a step moves each row's index."""
        return np.abs(self.basis.dot(step))
