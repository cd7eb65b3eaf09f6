"""Draws counts or binary outcomes from a likelihood model under the null, with a shock to each cluster.

Rows that share a cluster, their regressors and their weight enter a fit only through their mean outcome, so one cell
stands for them. Every shock leaves each row's mean as it was, and so the null stays true.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from gstar_core.arrays import Floats, Ints
from gstar_core.data.grouping import Grouping, compact, paired
from gstar_core.fit.response import Curve
from gstar_core.inference.simulation.draws import seeded_generator
from gstar_core.inference.stress.error_models import PERSISTENCE, autoregressive
from gstar_core.spec.report import ErrorLaw

Kind = Literal["binary", "count", "amount"]
"""An amount is never negative, but need not be a whole number."""

USUAL_SHOCK = 0.2
"""The standard deviation of a cluster's shock to the log of the mean, or about that to the log of the odds."""
STRONG_SHOCK = 0.5
"""The same for a cluster's own effect, and for shocks that are serially correlated."""
LARGEST_SHOCK = 1.0
"""The same where the clusters' means are to be skewed. No error model has a larger one."""
_LOGIT_TO_PROBIT = 1.7
_LARGEST_POISSON_MEAN = 1e12


def cells_of(clusters: Grouping, columns: Floats) -> Grouping:
    """The groups of rows that share a cluster and all of these columns (N × any), but for rounding."""
    spreads = np.abs(columns).max(axis=0)
    mixture = columns @ (seeded_generator(0).normal(size=columns.shape[1]) / np.where(spreads > 0, spreads, 1))
    distinct, ranks = np.unique(mixture, return_inverse=True)
    is_new = np.diff(distinct, prepend=distinct[0]) > 1e-10
    patterns = np.cumsum(is_new.astype(np.intp))[ranks]
    n_patterns = int(patterns.max()) + 1
    codes, kept = compact(paired(clusters.codes, patterns, n_patterns), clusters.count * n_patterns)
    return Grouping("cells", codes, len(kept))


@dataclass(frozen=True, kw_only=True)
class DrawnOutcomes:
    """The error models of a likelihood, each of which gives the mean outcome of C cells (stress-test.md, S7)."""

    kind: Kind
    curve: Curve
    index: Floats
    """Each cell's, under the null."""
    n_obs: Ints
    """How many observations it stands for."""
    clusters: Grouping
    """Of the cells, as are the periods."""
    periods: Grouping | None
    by_size: Floats
    """Each cluster's scale where small ones are noisier."""
    noisier: Floats
    """The same where the treated ones are."""
    slope: Floats
    """Each cell's exposure to its cluster's own effect, from −1 to 1."""

    @property
    def names(self) -> list[ErrorLaw]:
        """Those of the error models, in the order in which they are drawn."""
        return list(self.shocks(np.random.default_rng(0), 0))

    def shocks(self, rng: np.random.Generator, count: int) -> dict[ErrorLaw, tuple[Floats, Floats]]:
        """For each error model, so many normal shocks (C × `count`), and their standard deviations (C × 1)."""
        codes = self.clusters.codes
        shared = rng.standard_normal((self.clusters.count, count))[codes]
        own_effects = rng.standard_normal((self.clusters.count, count))[codes]

        def scaled(deviations: Floats | float, standard: Floats = shared) -> tuple[Floats, Floats]:
            by_cell = np.broadcast_to(np.minimum(deviations, LARGEST_SHOCK), self.clusters.count)[codes, None]
            return by_cell * standard, by_cell

        exposure = STRONG_SHOCK * self.slope[:, None]
        models: dict[ErrorLaw, tuple[Floats, Floats]] = {
            "equicorrelated": scaled(USUAL_SHOCK),
            "small_clusters_noisier": scaled(USUAL_SHOCK * self.by_size),
            "treated_noisier": scaled(USUAL_SHOCK * self.noisier),
            "effects_vary": (USUAL_SHOCK * shared + exposure * own_effects, np.hypot(USUAL_SHOCK, exposure)),
            "skewed": scaled(LARGEST_SHOCK),
        }
        if (periods := self.periods) is not None:
            paths = autoregressive(rng.standard_normal((periods.count, self.clusters.count, count)), PERSISTENCE)
            models["serially_correlated"] = scaled(STRONG_SHOCK, paths[periods.codes, codes])
        return models

    def means(self, rng: np.random.Generator, shocks: Floats, deviations: Floats, shift: Floats | float = 0) -> Floats:
        """Each cell's mean outcome (C × n) under some shocks, if its index is shifted from the null's by so much."""
        expected = self.curve(self.index[:, None] + shift)[0]
        n_obs = self.n_obs[:, None]
        totals: Any
        if self.kind == "binary":
            # The mean of Φ(a + su) over a standard normal u is Φ(a/√(1 + s²)).
            widening = np.hypot(1, deviations / _LOGIT_TO_PROBIT)
            chances = special.ndtr(special.ndtri(expected) * widening + shocks / _LOGIT_TO_PROBIT)
            totals = rng.random(chances.shape) < chances if n_obs.max() == 1 else rng.binomial(n_obs, chances)
        else:
            given_the_shock = expected * np.exp(shocks - deviations**2 / 2)
            if self.kind == "count":
                totals = rng.poisson(np.minimum(n_obs * given_the_shock, _LARGEST_POISSON_MEAN))
            else:
                totals = given_the_shock * rng.standard_gamma(n_obs, given_the_shock.shape)
        means: Floats = totals / n_obs
        return means
