"""Which deletions of a cluster are singular: those that lose a reported coefficient, not the cluster's own."""

import numpy as np

from gstar_core.arrays import Bools, Floats
from gstar_core.data.grouping import Grouping, intersection
from gstar_core.fit.refits import refit
from gstar_core.inference.leverage.hat_matrix import Deletions
from gstar_core.inference.leverage.nesting import crossed_effects
from gstar_core.inference.leverage.of_a_model import jackknife_of
from gstar_core.model.fitted import Model
from gstar_core.model.own_coefficients import own_levels, reported_coefficients
from gstar_core.resumable import Refits, run_refits

QUICK_REFITTED_ROWS = 5 * 10**7
"""Past this, refitting is done only if it is asked for by name."""
QUICK_REFITTED_EFFECTS = 4 * QUICK_REFITTED_ROWS
"""The same for advice, where only the fixed effects are fitted again."""


def _hold_a_shared_level(model: Model, clusters: Grouping) -> Bools:
    """Clusters that alone have a level of an absorbed effect that otherwise cuts across clusters, such as age.

    Its dummy would be reported if it were written out, and summclust counts the deletion as singular.
    """
    found = np.zeros(clusters.count, bool)
    for each in crossed_effects(model.fit.effects, clusters):
        is_own, has_own = own_levels(each.levels, clusters)
        if max(is_own.mean(), has_own.mean()) <= 0.5:
            found |= has_own
    return found


def losing_a_coefficient(model: Model, clusters: Grouping, deletions: Deletions, directions: Floats) -> Bools:
    """For each cluster, whether a reported coefficient needs it. `directions` has each coefficient's α, one a row."""
    singular = np.zeros(clusters.count, bool)
    if len(deletions.owners):
        singular = _hold_a_shared_level(model, clusters)
        singular[deletions.needed_by(directions[reported_coefficients(model, clusters)].T)] = True
    return singular


def singular_deletions(model: Model, clusters: Grouping) -> Bools:
    """For each cluster of a fit with a hat matrix, whether the fit without it is singular."""
    return losing_a_coefficient(
        model, clusters, jackknife_of(model, clusters).hat.deletions, model.fit.geometry.directions
    )


def refitted_rows(model: Model) -> int:
    """The rows of all the refits that CV3 takes, for the largest of its terms."""
    return intersection(model.dimensions).count * len(model.sample.rows)


def refitted_deletions(model: Model, clusters: Grouping) -> tuple[Floats, Bools]:
    """Fits an estimator that has no hat matrix again without each cluster.

    Returns how far θ moves (G × k; NaN where the model cannot be fitted), and which deletions are singular.
    """
    return model.remembered((refitted_deletions, clusters), lambda: _refitted_deletions(model, clusters))


def _refitted_deletions(model: Model, clusters: Grouping) -> tuple[Floats, Bools]:
    fit = model.fit
    reported = reported_coefficients(model, clusters)
    changes = np.full((clusters.count, len(fit.estimates)), np.nan)
    singular = _hold_a_shared_level(model, clusters)

    def delete(cluster: int) -> None:
        if (again := refit(fit, (clusters.codes != cluster).astype(float))) is not None:
            changes[cluster] = fit.estimates - again.shortest()
        singular[cluster] |= again is None or (again.lost_coefficients & reported).any()

    run_refits(
        Refits(
            count=clusters.count,
            step=delete,
            numbers_each=len(clusters.codes),
            fills=lambda some: [(changes, some), (singular, some)],
            identity=lambda: [fit.estimates, fit.bread, reported, clusters.codes],
        )
    )
    return changes @ np.linalg.inv(fit.bread).T, singular
