"""Runs one bootstrap or randomization test on several outcomes, with the same draws for all."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from gstar_core.analyses.families.members import for_outcome, on_new_outcome, outcome_columns
from gstar_core.analyses.steps import model_for
from gstar_core.inference.bootstrap import WildOptions, wild_bootstrap
from gstar_core.inference.bootstrap.wild import weighted_groups
from gstar_core.inference.families import shared_assignments, shared_weights
from gstar_core.inference.randomization import RandomizationOptions, moving_terms_of, randomization_tests
from gstar_core.inference.randomization.assignments import Assignments
from gstar_core.inference.simulation import wild_weights
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, together
from gstar_core.spec.requests import Request


def whole_model(request: Request, models: Sequence[Model], table: pa.Table, *, draws_by_row: bool) -> Model:
    """A model whose sample is the rows of all of these. The draws are made for its clusters."""
    outcomes = outcome_columns(models, len(table))
    is_seen = np.isfinite(outcomes)
    if (covers := is_seen[is_seen.any(axis=1)].all(axis=0)).any():
        return models[int(covers.argmax())]
    first_seen = outcomes[np.arange(len(table)), is_seen.argmax(axis=1)]
    plain, wider = on_new_outcome(request.model_copy(update={"estimator": "ols"}), table, "any_outcome", first_seen)
    return model_for(plain, wider, models[0].limits, draws_by_row=draws_by_row)


def _bootstraps(options: WildOptions, whole: Model) -> tuple[Callable[[Model], Plan[Findings]], int]:
    """What bootstraps one outcome with the whole sample's weights, and their number."""
    if options.bootstrap_cluster is None and len(whole.dimensions) > 1:
        options = replace(options, bootstrap_cluster=[whole.clusters.name])
    draws = options.draws
    groups = weighted_groups(whole, options.bootstrap_cluster)
    weights = wild_weights(groups.count, draws.replications, draws.seed, distribution=options.distribution)

    def test(model: Model) -> Plan[Findings]:
        own_groups = weighted_groups(model, options.bootstrap_cluster)
        return wild_bootstrap(model, options, shared_weights(weights, whole.sample, groups, model.sample, own_groups))

    return test, weights.total


def _reassignments(options: RandomizationOptions, whole: Model) -> tuple[Callable[[Model], Plan[Findings]], int]:
    """What tests one outcome under the whole sample's assignments, and their number."""
    design = moving_terms_of(whole, options.design)
    assignments = Assignments(design.design, options.draws.replications, options.draws.seed)
    # A list of assignments names the whole design's clusters, which an outcome may lack.
    unlisted = replace(options, design=replace(options.design, assignments=None))

    def test(model: Model) -> Plan[Findings]:
        shared = shared_assignments(assignments, design, moving_terms_of(model, unlisted.design))
        return randomization_tests(model, unlisted, shared)

    return test, assignments.total


def shared_tests(
    options: WildOptions | RandomizationOptions, whole: Model, models: Mapping[str, Model]
) -> Plan[list[Findings]]:
    """The findings for each outcome's model, from draws for the `whole` one."""
    test, n_draws = _bootstraps(options, whole) if isinstance(options, WildOptions) else _reassignments(options, whole)
    n_tests = sum(len(each.specification.hypotheses) or 1 for each in models.values())
    options.draws.require_memory(whole.limits, n_draws, n_tests)
    plans = []
    for name, model in models.items():
        with for_outcome(name):
            plans.append(test(model).within(partial(for_outcome, name)))
    return together(plans)
