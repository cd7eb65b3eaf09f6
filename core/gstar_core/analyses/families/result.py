"""The result of `wild-bootstrap` or `randomization` on several outcomes."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from gstar_core.analyses.adviser import Adviser
from gstar_core.analyses.base import Analysis
from gstar_core.analyses.families.members import for_outcome, members_of, on_new_outcome, outcome_columns
from gstar_core.analyses.families.shared_tests import shared_tests, whole_model
from gstar_core.analyses.report.tested_term import tested_term
from gstar_core.analyses.steps import all_warnings, model_for, result_of
from gstar_core.analyses.warnings import Statement, one_of_each, statements_of
from gstar_core.arrays import Floats
from gstar_core.errors import listing, unsupported
from gstar_core.fit.estimator import Estimator
from gstar_core.fit.supplies import Supply
from gstar_core.inference.bootstrap import WildOptions
from gstar_core.inference.families import adjusted_together
from gstar_core.inference.randomization import RandomizationOptions
from gstar_core.limits import Limits
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.model.summary_index import summary_index
from gstar_core.model.treatment import dummy_rows
from gstar_core.plans import Plan
from gstar_core.spec.bootstrap import OutcomeRow, WildBootstrapRequest
from gstar_core.spec.randomization import RandomizationRequest
from gstar_core.spec.results import Record, Result

Drawing = WildBootstrapRequest | RandomizationRequest
INDEX = "index"


@dataclass(frozen=True)
class _Member:
    """One outcome, with the request that would test it alone."""

    name: str
    request: Drawing
    model: Model


def _members(request: Drawing, table: pa.Table, limits: Limits, *, draws_by_row: bool) -> list[_Member]:
    """Fits each outcome. Without hypotheses, a bootstrap tests the term that a report would, and no control."""
    members = []
    hypotheses = request.hypotheses
    for name, own in members_of(request, limits).items():
        with for_outcome(name):
            model = model_for(own, table, limits, draws_by_row=draws_by_row)
            if not hypotheses and isinstance(request, WildBootstrapRequest):
                hypotheses = [tested_term(model, None).name]
        members.append(_Member(name, own, model.testing(hypotheses)))
    return members


def _index(
    request: Drawing, members: Sequence[_Member], whole: Model, table: pa.Table, *, draws_by_row: bool
) -> tuple[_Member, Floats]:
    """The index as one more outcome, and the outcomes' weights in it.

    It is standardized on the controls, except for randomization, whose test is exact only if no assignment changes it.
    """
    models = [each.model for each in members]
    if whole.formula.offsets or any(each.fit.has(Supply.RESTRICTED_SCORES) for each in models):
        raise unsupported("index", "an index is a linear model's outcome; leave out 'estimator'")
    is_reference = np.ones(len(table), bool)
    for model in models if isinstance(request, WildBootstrapRequest) else ():
        for place in {place for hypothesis in model.hypotheses for place in hypothesis.involved}:
            if (treated := dummy_rows(model, place)) is not None:
                is_reference[model.sample.rows[treated]] = False
    index = summary_index(outcome_columns(models, len(table)), is_reference)
    own, wider = on_new_outcome(members[0].request, table, INDEX, index.values)
    model = model_for(own, wider, whole.limits, draws_by_row=draws_by_row).testing(models[0].specification.hypotheses)
    return _Member(model.formula.outcomes[0].name, own, model), index.weights


def _named(rows: Sequence[Record], outcome: str) -> Iterator[dict[str, Any]]:
    """The fields of some rows, with the outcome before each hypothesis, as `regression` names its terms."""
    return (vars(row) | {"hypothesis": f"{outcome}:{vars(row)['hypothesis']}", "outcome": outcome} for row in rows)


def _statements(analysis: Analysis[Any], members: Sequence[_Member], found: Sequence[Findings]) -> list[Statement]:
    """Every outcome's warnings, each with advice for that outcome. Those that hold for all of them name none."""
    by_outcome = [
        statements_of(all_warnings(member.model, findings), Adviser(analysis, member.request))
        for member, findings in zip(members, found, strict=True)
    ]
    counts = Counter(wording for own in by_outcome for wording in {replace(each, advice=()) for each in own})

    def placed(statement: Statement, outcome: str) -> Statement:
        if counts[replace(statement, advice=())] < len(members):
            return replace(statement, place=f"for {outcome}, ")
        return replace(statement, place="for each outcome by itself, ") if statement.advice else statement

    return [placed(each, member.name) for member, own in zip(members, by_outcome, strict=True) for each in own]


def _negative_weights(members: Sequence[_Member], weights: Floats) -> Iterator[Statement]:
    if names := [member.name for member, weight in zip(members, weights, strict=True) if weight < 0]:
        cause = "the weight in the index is negative, since the outcomes are so alike, so a gain there lowers the index"
        yield Statement(code="negative_index_weight", subject=listing(names), cause=cause)


def family_plan(
    analysis: Analysis[Any],
    request: Drawing,
    table: pa.Table,
    limits: Limits,
    options_for: Callable[[Estimator], WildOptions | RandomizationOptions],
    *,
    draws_by_row: bool,
) -> Plan[Result]:
    """Tests each outcome on its own rows, and adjusts the p-values over all of them."""
    members = _members(request, table, limits, draws_by_row=draws_by_row)
    whole = whole_model(members[0].request, [each.model for each in members], table, draws_by_row=draws_by_row)
    tested = list(members)
    weights = np.full(len(members), np.nan)
    if request.index:
        index, weights = _index(request, members, whole, table, draws_by_row=draws_by_row)
        tested.append(index)

    def result(found: list[Findings]) -> Result:
        # The plots' tables and the tests of all outcomes, one after another.
        of_members = list(zip(members, found, strict=False))
        tables = dict(max(of_members, key=lambda pair: pair[0].model.clusters.count)[1].tables)
        for name in ("tests", "p_value_curve", "histogram", "draws"):
            tables[name] = [row for member, own in of_members for row in _named(own.tables[name], member.name)]
        tables[INDEX] = list(_named(found[-1].tables["tests"], INDEX)) if request.index else []

        places = [(own, place) for _, own in of_members for place in range(len(own.tables["tests"]))]
        is_studentized = isinstance(request, WildBootstrapRequest) or request.statistic == "t"
        adjusted = adjusted_together(places, request.tail, is_studentized=is_studentized)
        tables["tests"] = [row | figures for row, figures in zip(tables["tests"], adjusted.figures, strict=True)]
        tables["joint_tests"] = adjusted.joint_tests
        tables["outcomes"] = [
            OutcomeRow(
                outcome=each.name,
                n_obs=each.model.sample.n_obs,
                n_clusters=each.model.clusters.count,
                index_weight=weight,
            )
            for each, weight in zip(members, weights, strict=True)
        ]
        findings = Findings(tables=tables, tested=[], notices=[], settings=found[0].settings)
        made = result_of(analysis, request, whole, findings)
        statements = [*_statements(analysis, members, found[: len(members)]), *_negative_weights(members, weights)]
        dropped = [coefficient.name for each in members for coefficient in each.model.fit.dropped]
        changes = {
            "settings": made.settings | {"hypotheses": [each.text for each in found[0].tested]},
            "warnings": one_of_each(statements),
            "dropped_terms": list(dict.fromkeys(dropped)),
        }
        return made.model_copy(update=changes)

    options = options_for(members[0].model.estimator)
    return shared_tests(options, whole, {each.name: each.model for each in tested}).then(result)
