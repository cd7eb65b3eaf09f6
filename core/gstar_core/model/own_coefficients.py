"""Tells the coefficients that belong to a cluster, such as its dummy, from those that are reported for all."""

import numpy as np

from gstar_core.arrays import Bools
from gstar_core.data.grouping import Grouping
from gstar_core.model.fitted import Model


def own_levels(levels: Grouping, clusters: Grouping) -> tuple[Bools, Bools]:
    """Which levels lie in a single cluster, and which clusters hold such a level."""
    owners = clusters.codes[levels.representative]
    is_own = np.ones(levels.count, bool)
    has_own = np.zeros(clusters.count, bool)
    is_own[levels.codes[owners[levels.codes] != clusters.codes]] = False
    has_own[owners[is_own]] = True
    return is_own, has_own


def own_coefficients(model: Model, clusters: Grouping, *, with_controls: bool = True) -> Bools:
    """The dummies and slopes of factors that belong to the clusters, as firms do to states even if a few move."""
    coefficients = model.fit.coefficients
    own = np.zeros(len(model.fit.coefficients), bool)
    outcomes = {outcome.node for outcome in model.formula.outcomes}
    for term in model.formula.terms:
        nodes = {v.node for v in term} - outcomes
        factors = tuple(v for v in term if v.is_factor)
        if not factors:
            continue
        places = [
            place for place, each in enumerate(coefficients) if {node for node, _ in each.key} - outcomes == nodes
        ]
        are_controls = all(coefficients[place].is_control for place in places)
        if are_controls and not with_controls:
            continue
        is_own, has_own = own_levels(model.sample.effect(factors), clusters)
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
