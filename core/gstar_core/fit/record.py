"""What every estimator hands to the variance layer. The notation is that of docs/methods.md."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gstar_core.arrays import Bools, Floats, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.columns import Columns
from gstar_core.fit.effects.absorption import Effects
from gstar_core.fit.regressors import Aliases
from gstar_core.language.terms import Coefficient, TermColumns
from gstar_core.spec.results import Notice


@dataclass(frozen=True)
class Projection:
    """A least-squares fit's geometry. Rows are not scaled by the weights."""

    basis: Columns
    """Z (N × k), with Z'WZ = I and orthogonal to the fixed effects."""
    effects: Effects
    residuals: Floats

    @property
    def weights(self) -> Floats | None:
        return self.effects.weights

    def scores(self, groups: Grouping) -> Floats:
        return self.basis.sums(weighted(self.residuals, self.weights), groups)

    def without_effects(self) -> "Projection":
        return Projection(self.basis, Effects([], self.weights), self.residuals)

    def residualize(self, values: Floats) -> Floats:
        """The residuals of another vector (N) on the same regressors and fixed effects."""
        swept = self.effects.sweep(values)
        return swept - self.basis.dot(self.basis.total(weighted(swept, self.weights)))


@dataclass(frozen=True)
class Instrumented:
    """What instrumental-variable tests need beyond the second stage. Vectors are net of the exogenous terms."""

    instruments: Columns
    """Orthonormal: the exogenous regressors first, then the excluded instruments."""
    n_exogenous: int
    endogenous: Floats
    """N × p; their coefficients are the last p."""
    outcome: Floats
    rotation: Floats
    """The instruments times this are the second stage's basis."""


@dataclass(frozen=True)
class Geometry:
    """The linear design behind a fit, by which its clusters are judged."""

    projection: Projection
    directions: Floats
    """Each coefficient's α in that design, one a row."""


@dataclass(frozen=True)
class Fit:
    """The estimates' variance is `bread @ S.T @ S @ bread.T` times a factor, with S the cluster scores."""

    coefficients: tuple[Coefficient, ...]
    dropped: tuple[Coefficient, ...]
    estimates: Floats
    bread: Floats
    """k × k; a contrast a becomes α = bread.T @ a."""
    scores: Callable[[Grouping], Floats]
    """G × k, in the coordinates in which the Hessian is the identity."""
    dispersion: float
    """The variance of α'θ for a unit α under iid errors; NaN if the model fits perfectly."""
    n_slopes: int
    """Coefficients that count in K."""
    effects: Effects
    terms: Sequence[TermColumns]
    """The regressors as the data give them."""
    geometry: Geometry
    statistics: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    projection: Projection | None = None
    """Only for least squares, on the data or on a transformation of them."""
    instrumented: Instrumented | None = None
    reweighted: "Callable[[Floats], Fit] | None" = None
    """Where there is no projection: fits again with each row's weight multiplied, possibly by zero."""
    restricted_scores: Callable[[Floats, Floats, Grouping], Floats] | None = None
    """For likelihood models: under R b = r, each cluster's part (G × q) of a Newton step in R b."""
    aliases: Aliases = field(default_factory=dict)
    absorbed: Callable[[], Floats] | None = None
    """For least squares with fixed effects: those that fit each regressor and, last, the outcome; L × (k + 1)."""

    @property
    def n_parameters(self) -> int:
        return self.n_slopes + self.effects.rank

    def whitened(self, contrasts: Floats) -> Floats:
        """α (k × q) for contrasts (q × k)."""
        return (contrasts @ self.bread).T

    @property
    def unidentified(self) -> Bools:
        """The coefficients whose estimates depend on which collinear term was dropped."""
        found: Bools = np.any([np.zeros(len(self.estimates)), *self.aliases.values()], axis=0)
        return found

    def confounded(self, contrasts: Floats) -> Bools:
        """For each contrast (q × k) and alias, whether the estimate depends on which of its terms was dropped."""
        return moves(contrasts, np.reshape(list(self.aliases.values()), (-1, len(self.estimates))))


def moves(contrasts: Floats, directions: Floats) -> Bools:
    """Whether each contrast (q × k) changes along each direction (r × k), whose noise has been set to zero."""
    changes: Bools = np.abs(contrasts @ directions.T) > 1e-6 * (np.abs(contrasts) @ np.abs(directions.T))
    return changes
