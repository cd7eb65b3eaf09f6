"""Judges one regression of an audit: for each term tested, the printed result and the recommended one."""

import math

import numpy as np
from pydantic import Field

from gstar_core.analyses.audit.against_a_fit import printed_by_program
from gstar_core.analyses.audit.entries import Entry
from gstar_core.analyses.audit.recommendation import recommendation_for
from gstar_core.analyses.report.analysis import printed_tests
from gstar_core.analyses.report.tested_term import tested_term
from gstar_core.analyses.table.rows import terms_like
from gstar_core.errors import GstarError
from gstar_core.inference.stress import SharedRounds
from gstar_core.inference.wald.delta_method import delta_method_tests
from gstar_core.limits import Limits
from gstar_core.spec.audit import AuditedModel, AuditRow, NotRunRow
from gstar_core.spec.results import Figure, Notice, Record

_MOST_TERMS = 50
_OF_THE_TRANSLATION = ("differs_from_program", "weights_read_as", "time_read_as", "not_clustered", "perfect_prediction")
_NO_CLUSTERS = Notice(
    code="judged_without_clusters",
    message="no clusters are named, so the verdict takes the rows to be independent. If they are not, send 'cluster'",
)
_REPAIRED = Notice(
    code="variance_repaired",
    message="the printed variance had negative eigenvalues, which programs and their versions repair in different ways",
)


class Verdicts(Record):
    """All that an audit keeps of one regression."""

    regression: AuditedModel | None = None
    rows: list[AuditRow] = Field(default_factory=list)
    not_run: list[NotRunRow] = Field(default_factory=list)
    warnings: list[Notice] = Field(default_factory=list)
    coefficients: dict[str, tuple[Figure, Figure]] = Field(default_factory=dict)
    """Each one's estimate and printed standard error, for the check against a log."""
    refusal: tuple[str, str | None] | None = None
    """The code and the field of what kept it from being fitted."""


def verdicts_on(number: int, entry: Entry, keep: list[str], limits: Limits, shared: SharedRounds) -> Verdicts:
    """A refusal costs only this regression, or only one of its tests."""
    try:
        checked, model = entry.fitted(limits)
        tester = printed_tests(model, checked.request)
        names = [coefficient.name for coefficient in model.fit.coefficients]
        printed = dict(zip(names, tester.t_tests(names, np.eye(len(names)), [0.0] * len(names)), strict=True))
        own_figures = {} if entry.fit is None else printed_by_program(entry.fit, model, printed)
        request, model = entry.to_judge(checked.request, model)
        kept = terms_like(keep, model) if keep else []
        terms = (
            [*kept, *request.hypotheses] if keep else request.hypotheses or [tested_term(model, request.treatment).name]
        )
    except GstarError as refusal:
        return Verdicts(not_run=[entry.not_run(refusal.detail)], refusal=(refusal.code, refusal.field))

    # Of a combination of coefficients, the program's own test is known only if gstar has its variance.
    has_the_programs_errors = all(
        math.isclose(own["std_error"] or 0, printed[name]["std_error"] or 0, rel_tol=1e-3)
        for name, own in own_figures.items()
    )
    rows, not_run = [], []
    limit = f"an audit tests at most {_MOST_TERMS} terms of one regression"
    if not terms:
        not_run.append(entry.not_run("it has none of the terms in 'keep'"))
    for place, (line, text) in enumerate([*((entry.line, term) for term in terms), *entry.tests]):
        if place >= _MOST_TERMS:
            not_run.append(NotRunRow(line=line, name=entry.name, command=text, reason=limit))
            continue
        try:
            (test,) = delta_method_tests(tester, model.testing([text]).hypotheses)
        except GstarError as refusal:
            not_run.append(NotRunRow(line=line, name=entry.name, command=text, reason=refusal.detail))
            continue
        test |= own_figures.get(text, {} if has_the_programs_errors else {"std_error": None, "p_value": None})
        row = AuditRow(
            model=number,
            line=line,
            name=entry.name,
            outcome=", ".join(each.name for each in model.formula.outcomes),
            term=text,
            n_obs=model.sample.n_obs,
            estimate=test.get("estimate"),
            printed_std_error=test.get("std_error"),
            printed_p_value=test.get("p_value"),
            **recommendation_for(model.testing([text]), request.model_copy(update={"hypotheses": [text]}), shared),
        )
        rows.append(row.model_copy(update={"survives": _survives(row, 1 - request.confidence)}))
    notices = [each for each in (*checked.notices, *model.sample.warnings) if each.code in _OF_THE_TRANSLATION]
    if not model.is_clustered:
        notices.append(_NO_CLUSTERS)
    if not own_figures and any(finding.code == _REPAIRED.code for finding in tester.variance.notices):
        notices.append(_REPAIRED)
    return Verdicts(
        regression=AuditedModel(
            model=number,
            line=entry.line,
            command=entry.text,
            clusters=", ".join(request.cluster) or "none",
            n_clusters=model.clusters.count if model.is_clustered else None,
        ),
        rows=rows,
        not_run=not_run,
        warnings=notices,
        coefficients={name: (row["estimate"], row["std_error"]) for name, row in printed.items()},
    )


def _survives(row: AuditRow, level: float) -> bool | None:
    if row.printed_p_value is None or not row.printed_p_value < level or row.reliability is None:
        return None
    return row.reliability != "unreliable" and row.p_value is not None and row.p_value < level
