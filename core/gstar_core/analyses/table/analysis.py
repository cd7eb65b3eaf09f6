"""Runs each column as a `regression`, with the test in its brackets, and gathers what a table shows of them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import pyarrow as pa

from gstar_core.analyses.adviser import Adviser
from gstar_core.analyses.base import Analysis
from gstar_core.analyses.randomization import RANDOMIZATION
from gstar_core.analyses.regression import REGRESSION, regression_findings
from gstar_core.analyses.report.analysis import REPORT
from gstar_core.analyses.steps import all_warnings, cluster_counts
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.analyses.table.brackets import Bracketed, Fitted, bracket_tests
from gstar_core.analyses.table.columns import Column, columns_of, in_model
from gstar_core.analyses.table.means import Means
from gstar_core.analyses.table.note import note_of
from gstar_core.analyses.table.rows import Rows, hidden_parts, refuse_unknown_terms
from gstar_core.analyses.table.shared_fits import SharedFits
from gstar_core.analyses.warnings import Statement, one_of_each, statements_of
from gstar_core.analyses.wild_bootstrap import WILD_BOOTSTRAP
from gstar_core.errors import InputError
from gstar_core.inference.cautions.design_warnings import HAZARD_CODES
from gstar_core.inference.leverage.effective_clusters import effective_number
from gstar_core.language.hypotheses import Hypothesis, coefficient_hypothesis
from gstar_core.language.terms import INTERCEPT
from gstar_core.limits import Limits
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, in_bundles, together
from gstar_core.spec.requests import Request
from gstar_core.spec.results import Estimate
from gstar_core.spec.table import TableColumn, TableEstimate, TableRequest, TableResult


def check(request: TableRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    """Checks every column, and returns the data's columns that any of them needs."""
    needed = {name for column in columns_of(request, schema, limits) for name in column.needed}
    needed |= {name for name in (request.unit, request.time) if name and name in schema.names}
    return sorted(needed, key=schema.get_field_index)


def models(request: TableRequest, schema: pa.Schema, limits: Limits) -> list[Request]:
    """Each column's regression and the test in its brackets, with the treatment whose arms it describes."""
    found: list[Request] = []
    for column in columns_of(request, schema, limits):
        arms = column.regression.model_copy(update={"treatment": column.treatment, "keep": request.keep})
        found += [arms] if column.test is None else [arms, column.test]
    return found


def _adviser_of_the_test(column: Column) -> Adviser:
    """Advice about the test in brackets is for the analysis that has its options."""
    if column.test is None:
        return Adviser(REGRESSION, column.regression)
    if column.brackets == "recommended":
        return Adviser(REPORT, column.test)
    return Adviser(WILD_BOOTSTRAP if column.bootstrap else RANDOMIZATION, column.test)


def _fitted(column: Column, model: Model, shown: Sequence[int], request: TableRequest, table: pa.Table) -> Fitted:
    """The regression's tests of the column's hypotheses, or else of the coefficients at the `shown` places."""
    if not column.regression.hypotheses:
        if not shown:
            raise InputError("unknown_term", "no term is left to show; name one of its terms in 'keep'", "keep")
        model = model.with_contrasts([coefficient_hypothesis(place, model.fit.coefficients) for place in shown])
        model = replace(model, unjudged=(INTERCEPT.name,) * (len(shown) > 1))
    model = replace(model, takes_functions=column.test is None)
    rows = model.single_hypotheses("a table")
    with_psus, findings = regression_findings(model, column.regression, table, shows_all=False)
    return Fitted(
        column=column,
        model=model,
        rows=rows,
        are_named=bool(request.keep or column.regression.hypotheses),
        findings=findings,
        n_clusters=cluster_counts(with_psus),
    )


def _estimates(fitted: Fitted, bracketed: Bracketed, rows: Rows, stars: Sequence[float]) -> list[TableEstimate]:
    """A column's cells. The stars follow the test in brackets where there is one."""
    estimates = []
    number = fitted.column.number
    for row in fitted.findings.tables["tests"]:
        figures = row.model_dump(include=set(Estimate.model_fields)) | bracketed.figures.get(row.hypothesis, {})
        p_value = figures.get("bracket_p_value", row.p_value)
        count = 0 if p_value is None else sum(p_value < level for level in set(stars))
        estimates.append(TableEstimate(model=number, term=rows.name(number, row.hypothesis), stars=count, **figures))
    return estimates


def _g_star(model: Model, row: Hypothesis) -> float | None:
    projection = model.fit.geometry.projection
    alphas = (row.matrix @ model.fit.geometry.directions).T
    shares = (projection.basis.squares(alphas, projection.weights, each)[:, 0] for each in model.dimensions)
    return min(map(effective_number, shares)) if model.is_clustered else None


def _summary(fitted: Fitted, top_row: Hypothesis, rows: Rows) -> TableColumn:
    column = fitted.column
    model = fitted.model
    shown = [model.fit.coefficients[place].name for row in fitted.rows for place in row.involved]
    hidden = hidden_parts(model, shown)
    means = Means(model, column.treatment)
    return TableColumn(
        model=column.number,
        column=column.position,
        panel=column.panel,
        name=column.name,
        outcome=column.outcome,
        variant=column.bootstrap and column.bootstrap.variant,
        brackets=column.brackets,
        braces=column.braces,
        fixed_effects=list(dict.fromkeys(map(rows.effect_name, hidden.effects))),
        trends=list(dict.fromkeys(map(rows.effect_name, hidden.trends))),
        has_other_controls=hidden.has_others,
        n_obs=model.sample.n_obs,
        n_clusters=list(fitted.n_clusters.values()),
        g_star=_g_star(model, top_row),
        outcome_mean=means.overall,
        control_mean=means.control,
        **column.regression.model_dump(include={"formula", "subset", "weights", "estimator", "vcov"}),
        clustered_by=column.regression.cluster,
        **fitted.findings.tables["fit"].model_dump(
            include={"r_squared", "within_r_squared", "pseudo_r_squared", "kleibergen_paap_f"}
        ),
    )


def _without_its_table(finding: Finding) -> Finding:
    """A regression's Anderson-Rubin set has no place in a column."""
    is_of_the_set = finding.code == "confidence_set_in_pieces"
    return replace(finding, mend="the regression analysis shows them") if is_of_the_set else finding


def _warnings(fitted: Fitted, bracketed: Bracketed) -> list[Statement]:
    """A column's warnings, one for each code. If all rows have a test in brackets, it words the hazards."""
    column = fitted.column
    is_replaced = all("bracket_p_value" in bracketed.figures.get(row.text, ()) for row in fitted.rows)
    own = all_warnings(fitted.model, fitted.findings)
    own = [_without_its_table(each) for each in own if not (is_replaced and each.code in HAZARD_CODES)]
    statements = statements_of([*column.notices, *own], Adviser(REGRESSION, column.regression))
    # Its advice may name options that a table lacks, where the regression's names the analysis that has them.
    known = [each.without_advice() for each in own]
    added = [each for each in bracketed.findings if each.without_advice() not in known]
    statements += statements_of(added, _adviser_of_the_test(column))
    return [
        Statement(code=each.code, subject=f"model {column.number}", cause=each.message, advice=tuple(each.advice))
        for each in one_of_each(statements)
    ]


def _result(request: TableRequest, columns: list[Fitted], found: list[Bracketed], rows: Rows) -> TableResult:
    pairs = list(zip(columns, found, strict=True))
    estimates = [row for fitted, own in pairs for row in _estimates(fitted, own, rows, request.stars)]
    order = {
        name: place for place, name in enumerate(dict.fromkeys([*rows.in_order, *(row.term for row in estimates)]))
    }

    def top_row(fitted: Fitted) -> Hypothesis:
        return min(fitted.rows, key=lambda row: order[rows.name(fitted.column.number, row.text)])

    first = columns[0]
    of_arms = (each for each in columns if request.balance)
    return TableResult(
        analysis="table",
        n_obs=first.model.sample.n_obs,
        n_dropped=first.model.sample.n_dropped,
        n_clusters=first.n_clusters,
        dropped_terms=list(dict.fromkeys(term.name for each in columns for term in each.model.fit.dropped)),
        settings=request.model_dump(mode="json", exclude_unset=True) | request.layout(),
        warnings=one_of_each(statement for pair in pairs for statement in _warnings(*pair)),
        estimates=sorted(estimates, key=lambda row: order[row.term]),
        models=[_summary(each, top_row(each), rows) for each in columns],
        arms=[row for each in of_arms for row in Means(each.model, each.column.treatment).by_arm(each.column.number)],
        joint_tests=[test for own in found for test in own.joint_tests],
        note=note_of(request, [each.column for each in columns], found),
    )


def plan(request: TableRequest, table: pa.Table, limits: Limits) -> Plan[TableResult]:
    """Fits every column, and plans the tests in their brackets."""
    columns = columns_of(request, table.schema, limits)
    fits = SharedFits(table, limits)
    models = []
    for column in columns:
        with in_model(column.source):
            models.append(fits.model(column.regression))
    refuse_unknown_terms(models, request)
    rows = Rows(models, [column.treatment for column in columns], request)
    fitted = []
    for column, model in zip(columns, models, strict=True):
        with in_model(column.source), Adviser(REGRESSION, column.regression).wording_refusals():
            fitted.append(_fitted(column, model, rows.shown[column.number - 1], request, table))
    plans = []
    for source, members in groupby(fitted, lambda each: each.column.source):
        family = list(members)
        with in_model(source), _adviser_of_the_test(family[0].column).wording_refusals():
            plans.append(bracket_tests(family, fits))

    def result(by_model: list[list[Bracketed]]) -> TableResult:
        return _result(request, fitted, [each for family in by_model for each in family], rows)

    return in_bundles(together(plans)).then(result)


TABLE = Analysis(
    name="table",
    summary=SUMMARIES["table"],
    description=DESCRIPTIONS["table"],
    queued=True,
    request_type=TableRequest,
    result_type=TableResult,
    example={
        "dataset": "example:schools",
        "models": ["score ~ treated", "score ~ treated + baseline", "score ~ treated + baseline | district"],
        "cluster": "school",
        "brackets": "p_value",
        "seed": 1,
    },
    check=check,
    plan=plan,
    models=models,
)
