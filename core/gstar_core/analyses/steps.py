"""The steps with which every analysis begins and ends: fit the model, and make a result of a method's findings."""

from typing import Any

import pyarrow as pa

from gstar_core.analyses.adviser import Adviser
from gstar_core.analyses.base import Analysis
from gstar_core.analyses.warnings import one_of_each, statements_of
from gstar_core.fit.estimator import Input
from gstar_core.limits import Limits
from gstar_core.model.findings import Finding, Findings, as_findings
from gstar_core.model.fitted import Model, build_model
from gstar_core.model.identification import identification_notices
from gstar_core.spec.requests import Request
from gstar_core.spec.results import Result


def model_for(
    request: Request,
    table: pa.Table,
    limits: Limits,
    *,
    draws_by_row: bool = False,
    needs_outcome: bool = True,
) -> Model:
    """Draws the request's sample and fits its model. `draws_by_row` says that single rows will get random numbers."""
    return build_model(request, table, limits, draws_by_row=draws_by_row, needs_outcome=needs_outcome)


def result_of(analysis: Analysis[Any], request: Request, model: Model, findings: Findings) -> Result:
    """The analysis's result: the findings, with their warnings worded and the fields that every result has."""
    sample = model.sample
    fit = model.fit
    statements = statements_of(all_warnings(model, findings), Adviser(analysis, request))
    settings = request.model_dump(mode="json") | {"hypotheses": [hypothesis.text for hypothesis in findings.tested]}
    settings["weight_type"] = request.weight_type if request.weights else None
    settings["fuller_alpha"] = request.fuller_alpha if Input.FULLER_ALPHA in model.estimator.takes else None
    if model.is_panel:
        settings["unit"] = model.unit
    return analysis.result_type(
        analysis=analysis.name,
        n_obs=sample.n_obs,
        n_dropped=sample.n_dropped,
        n_clusters=cluster_counts(model),
        dropped_terms=[coefficient.name for coefficient in fit.dropped],
        settings=settings | dict(findings.settings),
        warnings=one_of_each(statements),
        **findings.tables,
    )


def cluster_counts(model: Model) -> dict[str, int]:
    """The number of clusters in each cluster column; in a survey design, that of its sampling units."""
    return {name: (model.psus or model.sample.grouping(name)).count for name in model.specification.cluster}


def all_warnings(model: Model, findings: Findings) -> list[Finding]:
    """Those about the sample and the fit, which every result has, and then the method's own."""
    unidentified = identification_notices(model.fit, model.sample, findings.tested, shows_all=findings.shows_all)
    return as_findings([*unidentified, *model.sample.warnings, *model.fit.warnings, *findings.notices])
