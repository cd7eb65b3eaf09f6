"""Runs the test in a column's brackets, and adjusts the p-values of the columns that are a family of outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gstar_core.analyses.families import shared_tests, whole_model
from gstar_core.analyses.options import randomization_options
from gstar_core.analyses.report.analysis import MOST_HYPOTHESES
from gstar_core.analyses.report.assessment import Assessment, recommended
from gstar_core.analyses.report.tested_term import tested_term
from gstar_core.analyses.table.columns import Column
from gstar_core.analyses.table.shared_fits import SharedFits
from gstar_core.analyses.wild_bootstrap import draws_by_row, wild_options
from gstar_core.errors import InputError, unsupported
from gstar_core.fit.supplies import Supply
from gstar_core.inference.bootstrap import WildOptions, wild_bootstrap
from gstar_core.inference.families import adjusted_together, sharpened_q_values
from gstar_core.inference.randomization import RandomizationOptions, moving_terms_of, randomization_tests
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.language.terms import INTERCEPT
from gstar_core.methods.randomization import STRATA_GUESSED
from gstar_core.model.findings import Finding, Findings, as_findings
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import involves
from gstar_core.plans import Plan, finished, together
from gstar_core.spec.bootstrap import WildBootstrapRequest
from gstar_core.spec.randomization import RandomizationRequest
from gstar_core.spec.report import ReportRequest
from gstar_core.spec.table import TableJointTest


@dataclass(frozen=True, kw_only=True)
class Fitted:
    """A column with its fit, and the regression's tests of its rows."""

    column: Column
    model: Model
    rows: list[Hypothesis]
    are_named: bool
    """Whether the request chose the rows, by `keep` or `hypotheses`."""
    findings: Findings
    n_clusters: dict[str, int]


@dataclass(frozen=True, kw_only=True)
class Bracketed:
    """What the test in one column's brackets found."""

    figures: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By the text of a row, its further fields."""
    findings: Sequence[Finding] = ()
    settings: dict[str, Any] = field(default_factory=dict)
    joint_tests: list[TableJointTest] = field(default_factory=list)


def _is_by_row(column: Column) -> bool:
    return draws_by_row(column.bootstrap) if column.bootstrap else not column.regression.cluster


def _model_of_the_test(fitted: Fitted, fits: SharedFits) -> Model:
    assert fitted.column.test is not None
    model = fits.model(fitted.column.test, draws_by_row=_is_by_row(fitted.column))
    if fitted.column.bootstrap is None and model.sample.n_obs != fitted.model.sample.n_obs:
        detail = "the treatment, the strata or the period is missing in some of the model's rows"
        raise InputError("invalid_treatment", detail, "treatment", mend="leave those rows out with 'subset'")
    return replace(model, unjudged=fitted.model.unjudged)


def _within(fitted: Fitted, places: set[int]) -> list[Hypothesis]:
    """The rows that involve these coefficients and no other."""
    return [row for row in fitted.rows if set(row.involved) <= places]


def _drawn_rows(fitted: Fitted, model: Model, options: WildOptions | RandomizationOptions) -> list[Hypothesis]:
    """Randomization tests the treatment's terms alone, and with instruments a bootstrap the endogenous one."""
    if isinstance(options, RandomizationOptions):
        moving = moving_terms_of(model, options.design).terms
        rows = _within(fitted, {place for place, each in enumerate(model.fit.coefficients) if each in moving})
        if not rows:
            raise unsupported("brackets", "no row shows a term with the treatment", mend="name one in 'keep'")
        return rows
    if model.fit.has(Supply.SECOND_STAGE):
        return _within(fitted, {model.fit.stages.n_exogenous}) or fitted.rows
    return fitted.rows


def _from_draws(column: Column, findings: Findings) -> Bracketed:
    figures = {}
    for row in findings.tables["tests"]:
        figures[row.hypothesis] = {"bracket_p_value": row.p_value, "replications": row.replications}
        if column.bootstrap is not None:
            figures[row.hypothesis] |= {
                "bootstrap_low": row.conf_low,
                "bootstrap_high": row.conf_high,
                "bootstrap_p_value": row.p_value,
                "confidence_set": row.confidence_set,
            }
    settings = {**findings.settings, "draws": findings.tables["tests"][0].replications}
    return Bracketed(figures=figures, findings=as_findings(findings.notices), settings=settings)


def _as_a_family(family: Sequence[Fitted], found: list[Findings]) -> list[Bracketed]:
    """Each term is adjusted over the outcomes. The joint test is of the treatment's terms, or else the first row's."""
    columns = [_from_draws(each.column, findings) for each, findings in zip(family, found, strict=True)]
    places: dict[str, list[tuple[int, int]]] = {}
    for member, findings in enumerate(found):
        for place, row in enumerate(findings.tables["tests"]):
            places.setdefault(row.hypothesis, []).append((member, place))
    for text, tests in places.items():
        adjusted = adjusted_together([(found[member], place) for member, place in tests], "symmetric")
        for (member, _), figures in zip(tests, adjusted.figures, strict=True):
            columns[member].figures[text] |= {name: figures[name] for name in ("p_romano_wolf", "q_sharpened")}

    first = family[0]
    terms = [row.text for row in _rows_of_the_treatment(first) if row.text in places] or list(places)[:1]
    terms = list(places) if first.column.bootstrap is None else terms
    all_tests = [(found[member], place) for text in terms for member, place in places[text]]
    for test in adjusted_together(all_tests, "symmetric").joint_tests[-1:]:
        numbers = [each.column.number for each in family]
        columns[0].joint_tests.append(TableJointTest(**vars(test), models=numbers, terms=terms))
    return columns


def _by_draws(family: Sequence[Fitted], fits: SharedFits) -> Plan[list[Bracketed]]:
    column = family[0].column
    request = column.test
    models = [_model_of_the_test(each, fits) for each in family]
    options: WildOptions | RandomizationOptions
    if isinstance(request, WildBootstrapRequest):
        options = wild_options(request, models[0].estimator)
    else:
        assert isinstance(request, RandomizationRequest)
        options = randomization_options(request, models[0].estimator)
    options = replace(options, draws=replace(options.draws, only_p_values=column.brackets != "interval"))
    tested = {
        each.column.outcome: model.with_contrasts(_drawn_rows(each, model, options))
        for each, model in zip(family, models, strict=True)
    }
    if len(family) > 1:
        whole = whole_model(request, models, fits.table, draws_by_row=_is_by_row(column))
        return shared_tests(options, whole, tested).then(lambda found: _as_a_family(family, found))
    model = tested[column.outcome]
    plan = wild_bootstrap(model, options) if isinstance(options, WildOptions) else randomization_tests(model, options)
    return plan.then(lambda findings: [_from_draws(column, findings)])


def _rows_of_the_treatment(fitted: Fitted) -> list[Hypothesis]:
    treatment = fitted.column.treatment
    schema = fitted.model.sample.table.schema
    coefficients = enumerate(fitted.model.fit.coefficients)
    return _within(fitted, {place for place, each in coefficients if treatment and involves(each, treatment, schema)})


def _as_recommended(fitted: Fitted, fits: SharedFits) -> Plan[Bracketed]:
    """A report's choice for each row that the request names, or else for the treatment or the term that it tests."""
    request = fitted.column.test
    assert isinstance(request, ReportRequest)
    model = _model_of_the_test(fitted, fits)
    rows = [row for row in fitted.rows if row.text != INTERCEPT.name] or fitted.rows
    if not fitted.are_named:
        name = tested_term(model, request.treatment).name
        rows = _rows_of_the_treatment(fitted) or [row for row in rows if row.text == name] or rows[:1]
    if len(rows) > MOST_HYPOTHESES:
        raise unsupported("brackets", f"at most {MOST_HYPOTHESES} rows get a recommended test; 'keep' fewer")
    of_the_treatment = [row.text for row in _rows_of_the_treatment(fitted)]

    def assessed(row: Hypothesis) -> Plan[Assessment]:
        # What the request says of the treatment has no bearing on a control's test.
        design = () if row.text in of_the_treatment or request.treatment is None else ("treatment", "strata")
        fields = request.model_dump(exclude_unset=True, exclude=set(design)) | {"hypotheses": [row.text]}
        own = ReportRequest.model_validate(fields).coming_from(request.origin)
        return recommended(model.with_contrasts([row]), own, only_p_values=True)

    def bracketed(assessments: list[Assessment]) -> Bracketed:
        figures: dict[str, dict[str, Any]] = {}
        findings = []
        for row, assessment in zip(rows, assessments, strict=True):
            choice = assessment.choice
            trial = assessment.trial
            test = trial.row_of(choice.method)
            level = "" if trial.case.level == model.level else f" by {trial.case.level}"
            figures[row.text] = {"bracket_p_value": test.p_value, "replications": test.replications}
            figures[row.text] |= {"method": choice.method.name + level, "reliability": choice.reliability}
            if choice.reliability == "unreliable":
                findings.append(Finding("unreliable_test", choice.reason, subjects=[row.text]))
            if test.p_value is not None:
                findings += [each for each in trial.outcome_of(choice.method).findings if each.code == STRATA_GUESSED]
        return Bracketed(figures=figures, findings=findings)

    return together([assessed(row) for row in rows]).then(bracketed)


def _with_q_values(family: Sequence[Fitted], columns: list[Bracketed]) -> list[Bracketed]:
    """Each term's q-values over outcomes that share no draws, from the p-values in brackets or else the usual ones."""
    p_values: dict[str, dict[int, float | None]] = {}
    for member, fitted in enumerate(family if len(family) > 1 else ()):
        for row in fitted.findings.tables["tests"]:
            figures = columns[member].figures.get(row.hypothesis, {})
            p_values.setdefault(row.hypothesis, {})[member] = figures.get("bracket_p_value", row.p_value)
    for text, by_member in p_values.items():
        for member, q_value in zip(by_member, sharpened_q_values(np.array([*by_member.values()], float)), strict=True):
            columns[member].figures.setdefault(text, {})["q_sharpened"] = q_value
    return columns


def bracket_tests(family: Sequence[Fitted], fits: SharedFits) -> Plan[list[Bracketed]]:
    """The tests of the columns of one model: a single column, or one for each of its outcomes."""
    brackets = family[0].column.brackets
    if brackets not in ("none", "recommended"):
        return _by_draws(family, fits)
    plans = [finished(Bracketed()) if brackets == "none" else _as_recommended(each, fits) for each in family]
    return together(plans).then(lambda columns: _with_q_values(family, columns))
