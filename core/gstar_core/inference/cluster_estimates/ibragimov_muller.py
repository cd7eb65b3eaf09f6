"""Ibragimov and Müller's t tests on the estimates that the clusters give by themselves."""

from collections.abc import Sequence

import numpy as np

from gstar_core.arrays import Floats
from gstar_core.errors import InputError
from gstar_core.inference.cluster_estimates.options import EstimateOptions
from gstar_core.inference.cluster_estimates.separate_fits import SeparateFits
from gstar_core.inference.cluster_estimates.tables import EstimateTables
from gstar_core.inference.leverage import hat_of
from gstar_core.inference.wald.tests import Row
from gstar_core.language.expressions import columns_in
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.language.terms import INTERCEPT, Coefficient, column_of
from gstar_core.model.advice import Advice, Remedy
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import regressor_column, treated_rows
from gstar_core.plans import Plan, finished


def _estimates(model: Model, contrasts: Floats) -> Floats:
    """Each cluster's own estimate of q contrasts, G × q; NaN where it has none."""
    return (
        contrasts @ model.fit.estimates
        + SeparateFits(hat_of(model, model.clusters), model.fit.whitened(contrasts)).changes()
    )


def _between_clusters(model: Model, hypothesis: Hypothesis) -> Remedy | None:
    """Donald and Lang's test, if the hypothesis is about regressors that are constant within clusters."""
    columns = (regressor_column(model, index) for index in hypothesis.involved)
    suits = all(column is not None and model.clusters.holds_constant(column) for column in columns)
    return Remedy("cluster-estimates", {"method": "donald_lang"}) if suits else None


def within_clusters_remedy(model: Model, hypotheses: Sequence[Hypothesis]) -> Remedy | None:
    """Ibragimov and Müller's test, if two clusters can estimate each hypothesis."""
    estimates = _estimates(model, np.vstack([hypothesis.matrix for hypothesis in hypotheses]))
    suits = (np.isfinite(estimates).sum(axis=0) >= 2).all()
    return Remedy("cluster-estimates", {"method": "ibragimov_muller"}) if suits else None


def _require_two(model: Model, hypothesis: Hypothesis, estimates: Floats, group: str = "") -> Floats:
    """The estimates that exist. Refuses fewer than two, in all clusters or in the named `group`."""
    existing = estimates[np.isfinite(estimates)]
    if len(existing) < 2:
        tested = model.hypotheses if model.specification.hypotheses else [hypothesis]
        others = [_between_clusters(model, each) for each in tested]
        advice = None if group or None in others else Advice(model, others[0])
        detail = f"{hypothesis.text} can be estimated in {len(existing)} {group}clusters, and the test needs two"
        raise InputError("not_estimable", detail, "hypotheses", advice=advice)
    return existing


def one_sample_test(tables: EstimateTables, hypothesis: Hypothesis) -> tuple[Row, Floats]:
    """The t test of the mean of the clusters' estimates, and those estimates."""
    estimates = _estimates(tables.model, hypothesis.matrix)[:, 0]
    existing = _require_two(tables.model, hypothesis, estimates)
    error = float(existing.std(ddof=1) / np.sqrt(len(existing)))
    return tables.add(hypothesis, estimates) | tables.t_test(
        hypothesis, existing.mean(), error, len(existing) - 1
    ), existing


def _two_samples(tables: EstimateTables, hypothesis: Hypothesis, treatment: str) -> Row:
    """The difference between treated and control clusters in a coefficient, named with or without the treatment."""
    model = tables.model
    clusters = tables.model.clusters
    rows = treated_rows(model, treatment)
    coefficients = model.fit.coefficients
    if (
        not clusters.holds_constant(model.sample.grouping(treatment).codes)
        or model.sample.grouping(treatment).count != 2
    ):
        detail = f"the two-sample test needs '{treatment}' to have two values, and one in each cluster"
        raise InputError("treatment_varies", detail, "treatment")
    treated = rows[clusters.representative]
    table = model.sample.table
    examples = table.take([int(rows.argmin()), int(rows.argmax())])

    # Each coefficient is a base term times a function of the treatment, whose value is taken in each arm.
    bases = []
    values = np.ones((2, len(coefficients)))
    for index, coefficient in enumerate(coefficients):
        key = frozenset() if coefficient is INTERCEPT else coefficient.key
        own = frozenset(part for part in key if columns_in(part[0], table.schema, "formula") == [treatment])
        bases.append(key - own)
        values[:, index] = column_of(Coefficient("", own), examples)
    # In one cluster, a term and its interaction with the treatment are one coefficient.
    contrasts = values * (hypothesis.matrix[0] @ np.array([[a == b for b in bases] for a in bases]))

    both = _estimates(model, contrasts)
    estimates = np.where(treated, both[:, 1], both[:, 0])
    groups = [
        _require_two(model, hypothesis, estimates[g], name)
        for g, name in ((treated, "treated "), (~treated, "control "))
    ]
    error = float(np.sqrt(sum(group.var(ddof=1) / len(group) for group in groups)))
    test = tables.t_test(hypothesis, groups[0].mean() - groups[1].mean(), error, min(map(len, groups)) - 1)
    return tables.add(hypothesis, estimates, treated) | test


def ibragimov_muller_tests(model: Model, options: EstimateOptions) -> Plan[Findings]:
    """A t test of the estimates' mean, or of its difference between treated and control clusters (methods.md, E1)."""
    tables = EstimateTables(model=model, options=options)
    rows = [
        one_sample_test(tables, each)[0] if options.treatment is None else _two_samples(tables, each, options.treatment)
        for each in model.single_hypotheses("cluster-estimates")
    ]
    if options.confidence < 0.95:
        message = "with unequal variances this test is known to be valid only at levels of 5% or less"
        tables.warn("level_not_valid", message)
    return finished(tables.findings(rows))
