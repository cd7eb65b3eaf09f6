"""The designs that a `power` request describes, from its numbers or from its pilot data."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping, all_rows
from gstar_core.errors import InputError, unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.power import AssumedClusters, Clusters, Pilot, TrialDesign, lognormal_sizes
from gstar_core.language.formula import read_formula
from gstar_core.limits import Limits
from gstar_core.model.checks import check_model, require_one_cluster_column
from gstar_core.model.fitted import Model
from gstar_core.model.strata import strata_in
from gstar_core.model.support import Needs
from gstar_core.model.treatment import clusters_with_any, treated_rows
from gstar_core.spec.power import FEWEST_CLUSTERS, MOST_CLUSTERS, MOST_DESIGNS, PowerRequest
from gstar_core.spec.requests import Request

NEEDS = Needs("power", Supply.PLAIN_REGRESSION)
OF_THE_PILOT = (*Request.model_fields, "strata", "treatment")
ASSUMPTIONS = (
    *("cluster_size", "size_variation", "cluster_sizes", "icc"),
    *("r_squared_between", "r_squared_within", "cluster_controls", "stratum_size"),
)


@dataclass(frozen=True)
class Design:
    """A design, with the figures that describe its clusters in the result."""

    trial: TrialDesign
    figures: dict[str, float]
    outcome_sd: float | None = None


def check(request: PowerRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    """Refuses what is wrong with either kind of request, and names the pilot's columns."""
    request.refuse("command", "conventions", because="power takes the pilot's model as a 'formula'")
    lists = (request.clusters, request.treated, request.cluster_size, request.icc)
    if (count := np.prod([max(len(each), 1) for each in lists], dtype=float)) > MOST_DESIGNS:
        raise unsupported("clusters", f"the lists make {count:,.0f} designs, and one call takes {MOST_DESIGNS}")
    if request.formula:
        return _check_pilot(request, schema, limits)
    if schema.names:
        detail = "pilot data need a 'formula', such as y ~ 1 or y ~ baseline; for a design from numbers, send no data"
        raise InputError("missing_field", detail, "formula")
    sent = (name for name in OF_THE_PILOT if request.sent(name) and getattr(request, name))
    request.refuse(*sent, because="it is about pilot data, and there is no 'formula'")
    limits.require("max_replications", request.replications, "the number of replications", "replications")
    assumed_designs(request)
    return []


def _check_pilot(request: PowerRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    if not schema.names:
        raise InputError("missing_field", "a 'formula' is for pilot data, and there are none", "dataset")
    request.refuse(*ASSUMPTIONS, because="the pilot data set it; to change it, send the design's numbers and no data")
    request.refuse("hypotheses", because="power is that of the test of the planned treatment")
    request.refuse("weights", because="power is worked out for an unweighted regression")
    require_one_cluster_column(request, "power")
    _, columns = check_model(request, schema, limits, NEEDS, needs_coefficients=False)
    terms = read_formula(request.formula, schema, limits).terms
    if request.treatment and not any(request.treatment in each.columns for term in terms for each in term):
        raise InputError("invalid_treatment", f"no term of the formula uses '{request.treatment}'", "treatment")
    return columns


def _trial_designs(
    clusters: Clusters, count: int, treated: list[float], *, n_strata: int, n_controls: int
) -> Iterator[TrialDesign]:
    """One for each share or number of treated clusters."""
    if count - n_strata - n_controls < 2:
        detail = (
            f"{count:,} clusters leave no degree of freedom beside the treatment, {n_strata:,} strata or constant and "
            f"{n_controls:,} cluster-level controls"
        )
        raise InputError("too_few_clusters", detail, "clusters")
    for value in treated:
        if value >= 1 and value != int(value):
            raise InputError("invalid_value", f"'treated' is a share below 1 or a whole number, not {value}", "treated")
        n_treated = int(value if value >= 1 else value * count + 0.5)
        if min(n_treated, count - n_treated) < 2:
            detail = f"{n_treated:,} of {count:,} clusters would be treated, and a test needs two in each arm"
            raise InputError("too_few_clusters", detail, "treated")
        yield TrialDesign(clusters=clusters, n_clusters=count, n_treated=n_treated, n_controls=n_controls)


def _assumed_sizes(request: PowerRequest) -> list[Floats]:
    """The clusters' sizes, for each number of clusters and each mean size."""
    if request.cluster_sizes:
        request.refuse("clusters", "cluster_size", "size_variation", because="'cluster_sizes' gives every cluster")
        if len(request.cluster_sizes) < FEWEST_CLUSTERS:
            raise InputError("too_few_clusters", f"a trial needs {FEWEST_CLUSTERS} clusters", "cluster_sizes")
        return [np.array(request.cluster_sizes)]
    for name in ("clusters", "cluster_size"):
        if not getattr(request, name):
            detail = f"'{name}' is required: send 'clusters', 'cluster_size' and 'icc', or pilot data and a 'formula'"
            raise InputError("missing_field", detail, name)
    if request.size_variation**2 >= 0.99 * (min(request.clusters) - 1):
        detail = f"the sizes of {min(request.clusters)} clusters cannot vary so much; list them in 'cluster_sizes'"
        raise InputError("invalid_value", detail, "size_variation")
    pairs = product(request.clusters, request.cluster_size)
    return [np.maximum(lognormal_sizes(count, mean, request.size_variation), 1) for count, mean in pairs]


def _size_figures(sizes: Floats) -> dict[str, float]:
    return {"cluster_size": round(sizes.mean(), 9), "size_variation": round(sizes.std() / sizes.mean(), 9)}


def assumed_designs(request: PowerRequest) -> list[Design]:
    """The designs of a request without data."""
    all_sizes = _assumed_sizes(request)
    if not request.icc:
        raise InputError("missing_field", "'icc' is required; send several values if you are unsure of it", "icc")
    designs = []
    for sizes, icc in product(all_sizes, request.icc):
        if (request.stratum_size or 0) > len(sizes):
            raise InputError("invalid_value", f"a stratum cannot hold more than all {len(sizes)}", "stratum_size")
        assumed = {"icc": icc, **request.model_dump(include={"r_squared_between", "r_squared_within"})}
        clusters = AssumedClusters(sizes=sizes, stratum_size=request.stratum_size, **assumed)
        trials = _trial_designs(
            clusters,
            len(sizes),
            request.treated or [0.5],
            n_strata=len(sizes) // (request.stratum_size or len(sizes)),
            n_controls=request.cluster_controls,
        )
        designs += [Design(trial, assumed | _size_figures(sizes)) for trial in trials]
    return designs


def pilot_strata(model: Model, request: PowerRequest) -> Grouping | None:
    """The request's strata, or else the groups of clusters that have effects in the formula."""
    if request.strata is None:
        found = None if request.declines("strata") else strata_in(model, frozenset([request.treatment or ""]))
        return None if found is None else found.groups
    strata = model.sample.grouping(request.strata)
    if not model.clusters.nested_in(strata):
        detail = f"each cluster of '{model.clusters.name}' must lie in one stratum of '{request.strata}'"
        raise InputError("not_nested", detail, "strata")
    return strata


def pilot_designs(model: Model, strata: Grouping | None, request: PowerRequest) -> list[Design]:
    """The designs that draw their clusters from the pilot's."""
    clusters = model.clusters
    if not FEWEST_CLUSTERS <= clusters.count <= MOST_CLUSTERS:
        detail = f"the pilot has {clusters.count:,} clusters, and power takes {FEWEST_CLUSTERS} to {MOST_CLUSTERS:,}"
        raise InputError("too_few_clusters" if clusters.count < FEWEST_CLUSTERS else "too_slow", detail, "cluster")
    is_treated = np.zeros(len(clusters.codes), bool)
    share = 0.5
    if request.treatment is not None:
        is_treated = treated_rows(model, request.treatment, any_text=True)
        if not clusters.holds_constant(is_treated):
            detail = f"'{request.treatment}' varies within clusters, and power is for a treatment of whole clusters"
            raise InputError("treatment_varies", detail, "treatment")
        share = float(clusters_with_any(is_treated, clusters).mean())
    of_clusters = all_rows(clusters.count) if strata is None else strata.take(clusters.representative)
    pilot = Pilot(model, of_clusters, ~is_treated)
    figures = _size_figures(pilot.sizes)
    figures |= {name: getattr(pilot, name) for name in ("icc", "r_squared_between", "r_squared_within")}
    return [
        Design(trial, figures, pilot.outcome_sd)
        for count in request.clusters or [clusters.count]
        for trial in _trial_designs(
            pilot,
            count,
            request.treated or [share],
            n_strata=pilot.most_strata(count),
            n_controls=max(pilot.n_controls - (request.treatment is not None), 0),
        )
    ]
