"""The steps with which every analysis begins and ends: fit the model, and make a result of a method's findings."""

from collections.abc import Iterable
from typing import TypeVar

import pyarrow as pa

from gstar_core.analyses.adviser import RequestAdviser
from gstar_core.errors import listing
from gstar_core.fit.estimator import Input
from gstar_core.limits import Limits
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model, build_model
from gstar_core.model.identification import identification_notices
from gstar_core.spec.requests import Request
from gstar_core.spec.results import Notice, Result

ResultT = TypeVar("ResultT", bound=Result)


def model_for(
    analysis: str,
    request: Request,
    table: pa.Table,
    limits: Limits,
    *,
    draws_by_row: bool = False,
    needs_outcome: bool = True,
) -> Model:
    """`draws_by_row` says that random numbers will be given to single observations."""
    adviser = RequestAdviser(analysis, request)
    return build_model(request, table, limits, adviser, draws_by_row=draws_by_row, needs_outcome=needs_outcome)


def result_of(kind: type[ResultT], request: Request, model: Model, findings: Findings) -> ResultT:
    """The findings, with the fields that every result has."""
    sample, fit = model.sample, model.fit
    unidentified = identification_notices(fit, sample, findings.tested, shows_all=findings.shows_all)
    settings = request.model_dump(mode="json") | {"hypotheses": [hypothesis.text for hypothesis in findings.tested]}
    settings["weight_type"] = request.weight_type if request.weights else None
    settings["fuller_alpha"] = request.fuller_alpha if Input.FULLER_ALPHA in model.estimator.takes else None
    if model.is_panel:
        settings["unit"] = model.unit
    return kind(
        analysis=model.adviser.analysis,
        n_obs=sample.n_obs,
        n_dropped=sample.n_dropped,
        n_clusters={name: (model.psus or sample.grouping(name)).count for name in request.cluster},
        dropped_terms=[coefficient.name for coefficient in fit.dropped],
        settings=settings | dict(findings.settings),
        warnings=one_of_each((*unidentified, *sample.warnings, *fit.warnings, *findings.notices)),
        **findings.tables,
    )


def one_of_each(notices: Iterable[Notice]) -> list[Notice]:
    """One notice for each code. Messages of the form "subject: finding" share a finding that they have in common."""
    by_code: dict[str, dict[str, None]] = {}
    for notice in notices:
        by_code.setdefault(notice.code, {})[notice.message] = None
    return [Notice(code=code, message=_joined(list(messages))) for code, messages in by_code.items()]


def _joined(messages: list[str]) -> str:
    subjects: dict[str, list[str]] = {}
    for message in messages:
        subject, _, finding = message.partition(": ") if ": " in message else ("", "", message)
        subjects.setdefault(finding, []).append(subject)
    parts = [f"{listing(names, 20)}: {finding}" if all(names) else finding for finding, names in subjects.items()]
    # One step of an analysis may give a cause alone, and another the same cause with what it did about it.
    distinct = [part for part in parts if not any(other.startswith((f"{part};", f"{part}, which")) for other in parts)]
    return ". Also, ".join(distinct)
