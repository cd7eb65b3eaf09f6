"""Which deletions of a cluster are singular: those that lose a reported coefficient, not the cluster's own."""

from dataclasses import dataclass

import numpy as np

from gstar_core.arrays import Bools, Floats
from gstar_core.data.grouping import Grouping, intersection
from gstar_core.fit.refits import refit
from gstar_core.inference.leverage.hat_matrix import crossed_effects
from gstar_core.model.fitted import Model

MOST_REFITTED_ROWS = 2 * 10**9
QUICK_REFITTED_ROWS = 5 * 10**7
"""Past this, refitting is done only if it is asked for by name."""


def _own_levels(levels: Grouping, clusters: Grouping) -> tuple[Bools, Bools]:
    """Which levels lie in a single cluster, and which clusters hold such a level."""
    owners = clusters.codes[levels.representative]
    is_own, has_own = np.ones(levels.count, bool), np.zeros(clusters.count, bool)
    is_own[levels.codes[owners[levels.codes] != clusters.codes]] = False
    has_own[owners[is_own]] = True
    return is_own, has_own


def own_coefficients(model: Model, clusters: Grouping, *, with_controls: bool = True) -> Bools:
    """The dummies and slopes of factors that belong to the clusters, as firms do to states even if a few move."""
    coefficients, own = model.fit.coefficients, np.zeros(len(model.fit.coefficients), bool)
    outcomes = {outcome.node for outcome in model.formula.outcomes}
    for term in model.formula.terms:
        nodes, factors = {v.node for v in term} - outcomes, tuple(v for v in term if v.is_factor)
        if not factors:
            continue
        places = [
            place for place, each in enumerate(coefficients) if {node for node, _ in each.key} - outcomes == nodes
        ]
        are_controls = all(coefficients[place].is_control for place in places)
        if are_controls and not with_controls:
            continue
        is_own, has_own = _own_levels(model.sample.effect(factors), clusters)
        # The arms of a treatment can lie in single clusters too, but not in most of them.
        own[places] = has_own.mean() > 0.5 or (is_own.mean() > 0.5 and are_controls)
    return own


def reported_coefficients(model: Model, clusters: Grouping) -> Bools:
    """Those whose loss counts. Constants and terms that are not identified are measured from some cluster's own."""
    fit = model.fit
    in_terms = {coefficient for term in fit.terms for coefficient in term.coefficients}
    is_constant = np.array([each.is_control and each not in in_terms for each in fit.coefficients])
    reported: Bools = ~(own_coefficients(model, clusters) | is_constant | fit.unidentified)
    return reported


def _hold_a_shared_level(model: Model, clusters: Grouping) -> Bools:
    """Clusters that alone have a level of an absorbed effect that otherwise cuts across clusters, such as age.

    Its dummy would be reported if it were written out, and summclust counts the deletion as singular.
    """
    found = np.zeros(clusters.count, bool)
    for levels in crossed_effects(model.fit.effects, clusters):
        is_own, has_own = _own_levels(levels, clusters)
        if max(is_own.mean(), has_own.mean()) <= 0.5:
            found |= has_own
    return found


def singular_deletions(model: Model, clusters: Grouping) -> Bools:
    """For least squares."""
    deletions, singular = model.hat(clusters).deletions, np.zeros(clusters.count, bool)
    if len(deletions.owners):
        singular = _hold_a_shared_level(model, clusters)
        singular[deletions.needed_by(model.fit.geometry.directions[reported_coefficients(model, clusters)].T)] = True
    return singular


@dataclass(frozen=True)
class RefittedDeletions:
    scores: Floats
    """θ less its value without each cluster, G × k; NaN where the model cannot be fitted."""
    singular: Bools

    @property
    def failed(self) -> Bools:
        failed: Bools = np.isnan(self.scores[:, 0])
        return failed


def refitted_rows(model: Model) -> int:
    """The rows of all the refits that CV3 takes, for the largest of its terms."""
    return intersection(model.dimensions).count * len(model.sample.rows)


def refitted_deletions(model: Model, clusters: Grouping) -> RefittedDeletions:
    """For the other estimators, which are fitted again without each cluster."""
    fit, reported = model.fit, reported_coefficients(model, clusters)
    changes, singular = np.full((clusters.count, len(fit.estimates)), np.nan), _hold_a_shared_level(model, clusters)
    for cluster in range(clusters.count):
        if (again := refit(fit, (clusters.codes != cluster).astype(float))) is not None:
            changes[cluster] = fit.estimates - again.shortest()
        singular[cluster] |= again is None or (again.lost_coefficients & reported).any()
    return RefittedDeletions(scores=changes @ np.linalg.inv(fit.bread).T, singular=singular)
