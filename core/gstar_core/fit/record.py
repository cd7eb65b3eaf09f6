"""What every estimator hands to the variance layer. The notation is that of docs/methods.md."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gstar_core.arrays import Bools, Floats, Ints, weighted
from gstar_core.data.grouping import Grouping
from gstar_core.fit.columns import DesignMatrix
from gstar_core.fit.effects import Effects
from gstar_core.fit.regressors import Aliases
from gstar_core.fit.response import Response
from gstar_core.fit.supplies import Supply
from gstar_core.language.terms import Coefficient, TermColumns
from gstar_core.sample.selection import Sample
from gstar_core.spec.results import Notice

_MANY_ROWS = 30_000
_ROWS_IN_A_GROUP = 100
_MOST_KEPT = 4


@dataclass(frozen=True)
class Projection:
    """A least-squares fit as the methods see it: regressors, fixed effects and residuals (methods.md, F1).

    Rows are not scaled by the weights.
    """

    basis: DesignMatrix
    """The regressors Z (N × k), orthonormal under the weights and orthogonal to the fixed effects."""
    effects: Effects
    residuals: Floats
    _scores: dict[Grouping, Floats] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def weights(self) -> Floats | None:
        return self.effects.weights

    def scores(self, groups: Grouping) -> Floats:
        """Many rows' scores are kept, and added up for any coarser groups that are asked for later."""
        if len(self.residuals) < _MANY_ROWS or _ROWS_IN_A_GROUP * groups.count > len(self.residuals):
            return self.basis.sums(weighted(self.residuals, self.weights), groups)
        known = dict(self._scores)
        if finer := [each for each in known if each.nested_in(groups)]:
            return finer[0].within(groups).sum(known[finer[0]])
        found = self.basis.sums(weighted(self.residuals, self.weights), groups)
        if len(known) < _MOST_KEPT:
            self._scores[groups] = found.copy()
        return found

    def sums(self, values: Floats, groups: Grouping) -> Floats:
        """Each group's weighted products (G × k) of the regressors with a vector."""
        return (
            self.scores(groups) if values is self.residuals else self.basis.sums(weighted(values, self.weights), groups)
        )

    def without_effects(self) -> "Projection":
        return Projection(self.basis, Effects([], self.weights), self.residuals)

    def residualize(self, values: Floats) -> Floats:
        """The residuals of another vector (N) on the same regressors and fixed effects."""
        swept = self.effects.sweep(values)
        return swept - self.basis.dot(self.basis.total(weighted(swept, self.weights)))


@dataclass(frozen=True, kw_only=True)
class FirstStage:
    """What tests on the instruments need beyond the second stage (methods.md, F4).

    Vectors are net of the exogenous terms.
    """

    instruments: DesignMatrix
    """Orthonormal: the exogenous regressors first, then the excluded instruments."""
    n_exogenous: int
    endogenous: Floats
    """N × p; their coefficients are the last p."""
    outcome: Floats
    rotation: Floats
    """The instruments times this are the second stage's basis."""


@dataclass(frozen=True)
class Geometry:
    """The linear design behind any fit, by which its clusters' leverage and information are judged (methods.md, D1)."""

    projection: Projection
    directions: Floats
    """Each coefficient's α in that design, one a row."""


@dataclass(frozen=True, kw_only=True)
class Linearization:
    """The weighted least squares that has a likelihood's scores and Hessian at some estimates (methods.md, F13).

    Away from the maximum its residuals are not orthogonal to its regressors: their fit is Newton's step.
    """

    projection: Projection
    bread: Floats
    rows: Ints | None = None
    """The sample's row behind each of its own, where an observation needs several."""
    signs: Floats | None = None
    """What multiplies the regressors in each of those rows."""
    absorbed_effects: Callable[[], Floats] | None = None
    """As in `Fit`, with the index as the outcome."""
    index: Floats | None = None
    """Each row's index there, with its offset and fixed effects, where one number gives the outcome's mean."""
    _groups: dict[Grouping, Grouping] = field(default_factory=dict, repr=False)

    def groups(self, groups: Grouping) -> Grouping:
        """The sample's groups, for its own rows."""
        if self.rows is not None and groups not in self._groups:
            self._groups[groups] = replace(groups, codes=groups.codes[self.rows])
        return self._groups.get(groups, groups)

    def columns(self, regressors: Floats) -> Floats:
        """Regressors on the sample's rows (N × any), for its own rows."""
        return regressors if self.rows is None else weighted(regressors[self.rows], self.signs)

    def parts_of_a_step(self, matrix: Floats, groups: Grouping) -> Floats:
        """Each group's part (G × q) of Newton's step in some contrasts."""
        return self.projection.scores(self.groups(groups)) @ (matrix @ self.bread).T


@dataclass(frozen=True, kw_only=True)
class Fit:
    """Estimates, and the bread and scores from which any sandwich variance of them is made (methods.md, V1)."""

    coefficients: tuple[Coefficient, ...]
    dropped: tuple[Coefficient, ...]
    estimates: Floats
    bread: Floats
    """Turns a change in the orthonormal coordinates θ into one in the coefficients: k × k."""
    scores: Callable[[Grouping], Floats]
    """Each group's sum of scores, G × k, in the coordinates in which the Hessian is the identity."""
    dispersion: float
    """The variance of each coordinate of θ under iid errors; NaN if the model fits perfectly."""
    dispersion_is_known: bool = False
    """Whether the model fixes it, so that classical tests use the normal distribution and not t."""
    n_slopes: int
    """Coefficients that count in K."""
    effects: Effects
    terms: Sequence[TermColumns]
    """The regressors as the data give them."""
    geometry: Geometry
    aliases: Aliases = field(default_factory=dict)
    repeats: Mapping[Coefficient, Coefficient | None] = field(default_factory=dict)
    """The aliases that only repeat kept terms, and so confound none. A copy under another name has its original."""
    statistics: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()
    smaller_sample: Sample | None = None
    """The rows that are left, if the estimator itself lost some."""
    absorbed_effects: Callable[[], Floats] | None = None
    """For least squares with fixed effects: those that fit each regressor and, last, the outcome; L × (k + 1)."""
    first_stage: FirstStage | None = None
    """Goes with `Supply.FIRST_STAGE`."""
    restricted_scores: Callable[[Floats, Floats, Grouping], Floats] | None = None
    """Goes with `Supply.RESTRICTED_SCORES`: under R b = r, each cluster's part (G × q) of a Newton step in R b."""
    linearized: Callable[[], Linearization] | None = None
    restricted: Callable[[Floats, Floats], Linearization | None] | None = None
    """These two go with `Supply.LINEARIZATION`: at the estimates, and at the maximum under R b = r if it is found."""
    response: Response | None = None
    """None if the prediction is x'b itself."""
    parts: "tuple[Fit, ...]" = ()
    """Those of several outcomes."""
    supplies: Supply = Supply.NOTHING
    """The estimator's declaration. `fit_model` fills in this and the next."""
    reweighted: "Callable[[Floats], Fit] | None" = None
    """Fits again with each row's weight multiplied, possibly by zero."""

    def has(self, supply: Supply) -> bool:
        return supply in self.supplies

    @property
    def projection(self) -> Projection:
        assert self.has(Supply.HAT_MATRIX)
        return self.geometry.projection

    @property
    def stages(self) -> FirstStage:
        assert self.first_stage is not None
        return self.first_stage

    @property
    def n_parameters(self) -> int:
        return self.n_slopes + self.effects.rank

    def whitened(self, contrasts: Floats) -> Floats:
        """Contrasts of the coefficients (q × k) as contrasts α (k × q) of the orthonormal coordinates."""
        return (contrasts @ self.bread).T

    @property
    def unidentified(self) -> Bools:
        """The coefficients whose estimates depend on which collinear term was dropped."""
        is_confounded: Bools = np.count_nonzero(self._confounding, axis=0) > 0
        return is_confounded

    @property
    def _confounding(self) -> Floats:
        """The aliases, one a row, with zeros for the repeats."""
        rows = [0 * alias if dropped in self.repeats else alias for dropped, alias in self.aliases.items()]
        return np.reshape(rows, (-1, len(self.estimates)))

    def confounded(self, contrasts: Floats) -> Bools:
        """For each contrast (q × k) and alias, whether the estimate depends on which of its terms was dropped."""
        return changes_along(contrasts, self._confounding)


def changes_along(contrasts: Floats, directions: Floats) -> Bools:
    """Whether each contrast (q × k) changes along each direction (r × k), whose noise has been set to zero."""
    changes: Bools = np.abs(contrasts @ directions.T) > 1e-6 * (np.abs(contrasts) @ np.abs(directions.T))
    return changes
