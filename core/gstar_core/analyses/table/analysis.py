"""Runs each column as a `regression`, and perhaps a `wild-bootstrap`, and gathers what a table shows of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from gstar_core.analyses.adviser import Adviser
from gstar_core.analyses.base import Analysis
from gstar_core.analyses.options import seed_of
from gstar_core.analyses.regression import REGRESSION, regression_findings
from gstar_core.analyses.steps import all_warnings, cluster_counts
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.analyses.table.columns import Column, columns_of, in_model
from gstar_core.analyses.table.note import note_of
from gstar_core.analyses.table.rows import hidden_parts, refuse_unknown_terms, shown_names
from gstar_core.analyses.table.shared_fits import SharedFits
from gstar_core.analyses.warnings import Statement, one_of_each, statements_of
from gstar_core.analyses.wild_bootstrap import WILD_BOOTSTRAP, draws_by_row
from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.cautions.design_warnings import HAZARD_CODES
from gstar_core.inference.leverage.effective_clusters import effective_number
from gstar_core.language.hypotheses import Hypothesis, coefficient_hypothesis
from gstar_core.language.terms import INTERCEPT
from gstar_core.limits import Limits
from gstar_core.methods import Case, Options, Outcome, Wild
from gstar_core.model.findings import Finding, Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, finished, in_bundles, together
from gstar_core.spec.results import Estimate
from gstar_core.spec.table import TableColumn, TableEstimate, TableRequest, TableResult


@dataclass(frozen=True, kw_only=True)
class _Fitted:
    column: Column
    model: Model
    rows: list[Hypothesis]
    findings: Findings
    n_clusters: dict[str, int]

    @property
    def adviser(self) -> Adviser:
        return Adviser(REGRESSION, self.column.regression)


def check(request: TableRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    needed = {name for column in columns_of(request, schema, limits) for name in column.needed}
    needed |= {name for name in (request.unit, request.time) if name and name in schema.names}
    return sorted(needed, key=schema.get_field_index)


def _fitted(column: Column, model: Model, request: TableRequest, table: pa.Table) -> _Fitted:
    places = {each.name: place for place, each in enumerate(model.fit.coefficients)}
    if not column.regression.hypotheses:
        names = shown_names([model], request)
        if not names:
            raise InputError("unknown_term", "no term is left to show; name one of its terms in 'keep'", "keep")
        model = model.with_contrasts([coefficient_hypothesis(places[name], model.fit.coefficients) for name in names])
        model = replace(model, unjudged=(INTERCEPT.name,) * (len(names) > 1))
    model = replace(model, takes_functions=column.bootstrap is None)
    rows = model.single_hypotheses("a table")
    with_psus, findings = regression_findings(model, column.regression, table, shows_all=False)
    return _Fitted(column=column, model=model, rows=rows, findings=findings, n_clusters=cluster_counts(with_psus))


def _bootstrap(fitted: _Fitted, fits: SharedFits) -> Plan[Outcome | None]:
    """The wild bootstrap of a column's rows, if it has one. With instruments, of the endogenous term's alone."""
    request = fitted.column.bootstrap
    if request is None:
        return finished(None)
    model = fits.model(request, draws_by_row=draws_by_row(request))
    rows = fitted.rows
    if model.fit.has(Supply.SECOND_STAGE):
        rows = [each for each in rows if each.involved == [model.fit.stages.n_exogenous]] or rows
    options = Options(
        confidence=request.confidence,
        replications=request.replications,
        seed=seed_of(request),
        multiway=request.multiway,
        distribution=request.distribution,
        bootstrap_cluster=request.bootstrap_cluster,
        searches_sets=fitted.column.brackets == "interval",
    )
    case = Case(model=replace(model, unjudged=fitted.model.unjudged).with_contrasts(rows), options=options)
    with Adviser(WILD_BOOTSTRAP, request).wording_refusals():
        return Wild(request.variant).plan(case)


def _estimates(fitted: _Fitted, drawn: Outcome | None, stars: Sequence[float]) -> list[TableEstimate]:
    """A column's cells. The stars follow the bootstrap where there is one."""
    simulated = {} if drawn is None else {row.hypothesis: row for row in drawn.rows}
    estimates = []
    for row in fitted.findings.tables["tests"]:
        figures = row.model_dump(include=set(Estimate.model_fields))
        p_value = row.p_value
        if (own := simulated.get(row.hypothesis)) is not None:
            figures |= {
                "bootstrap_low": own.conf_low,
                "bootstrap_high": own.conf_high,
                "bootstrap_p_value": own.p_value,
                "confidence_set": own.confidence_set,
                "replications": own.replications,
            }
            p_value = own.p_value
        count = 0 if p_value is None else sum(p_value < level for level in set(stars))
        estimates.append(TableEstimate(model=fitted.column.number, term=row.hypothesis, stars=count, **figures))
    return estimates


def _g_star(model: Model, row: Hypothesis) -> float | None:
    projection, alphas = model.fit.geometry.projection, (row.matrix @ model.fit.geometry.directions).T
    shares = (projection.basis.squares(alphas, projection.weights, each)[:, 0] for each in model.dimensions)
    return min(map(effective_number, shares)) if model.is_clustered else None


def _summary(fitted: _Fitted) -> TableColumn:
    column, request, model = fitted.column, fitted.column.regression, fitted.model
    shown = [model.fit.coefficients[place].name for row in fitted.rows for place in row.involved]
    effects, has_others = hidden_parts(model, shown)
    return TableColumn(
        model=column.number,
        name=column.name,
        outcome=", ".join(each.name for each in model.formula.outcomes),
        variant=column.bootstrap and column.bootstrap.variant,
        brackets=column.brackets,
        fixed_effects=effects,
        has_other_controls=has_others,
        n_obs=model.sample.n_obs,
        n_clusters=list(fitted.n_clusters.values()),
        g_star=_g_star(model, fitted.rows[0]),
        **request.model_dump(include={"formula", "subset", "weights", "estimator", "vcov"}),
        clustered_by=request.cluster,
        **fitted.findings.tables["fit"].model_dump(
            include={"r_squared", "within_r_squared", "pseudo_r_squared", "kleibergen_paap_f"}
        ),
    )


def _without_its_table(finding: Finding) -> Finding:
    """A regression's Anderson-Rubin set has no place in a column."""
    is_of_the_set = finding.code == "confidence_set_in_pieces"
    return replace(finding, mend="the regression analysis shows them") if is_of_the_set else finding


def _warnings(fitted: _Fitted, drawn: Outcome | None) -> list[Statement]:
    """A column's warnings, one for each code. With a bootstrap, its own wording of the hazards counts."""
    is_replaced = drawn is not None and len(drawn.rows) == len(fitted.rows)
    own = all_warnings(fitted.model, fitted.findings)
    own = [_without_its_table(each) for each in own if not (is_replaced and each.code in HAZARD_CODES)]
    statements = statements_of([*fitted.column.notices, *own], fitted.adviser)
    if drawn is not None and fitted.column.bootstrap is not None:
        # Its advice may name options that a table lacks, where the regression's names the analysis that has them.
        known = [each.without_advice() for each in own]
        added = [each for each in drawn.findings if each.without_advice() not in known]
        statements += statements_of(added, Adviser(WILD_BOOTSTRAP, fitted.column.bootstrap))
    subject = f"model {fitted.column.number}"
    return [
        Statement(code=each.code, subject=subject, cause=each.message, advice=tuple(each.advice))
        for each in one_of_each(statements)
    ]


def _result(request: TableRequest, columns: list[_Fitted], drawn: list[Outcome | None]) -> TableResult:
    pairs, first = list(zip(columns, drawn, strict=True)), columns[0]
    estimates = [row for fitted, outcome in pairs for row in _estimates(fitted, outcome, request.stars)]
    usual = shown_names([fitted.model for fitted in columns], request)
    order = {name: place for place, name in enumerate(dict.fromkeys([*usual, *(row.term for row in estimates)]))}
    draws: list[dict[str, Any] | None] = [
        {
            **outcome.settings,
            "variant": fitted.column.bootstrap.variant,
            "draws": outcome.rows[0].replications,
        }
        if outcome and fitted.column.bootstrap
        else None
        for fitted, outcome in pairs
    ]
    return TableResult(
        analysis="table",
        n_obs=first.model.sample.n_obs,
        n_dropped=first.model.sample.n_dropped,
        n_clusters=first.n_clusters,
        dropped_terms=list(dict.fromkeys(term.name for each in columns for term in each.model.fit.dropped)),
        settings=request.model_dump(mode="json", exclude_unset=True) | request.layout(),
        warnings=one_of_each(statement for pair in pairs for statement in _warnings(*pair)),
        estimates=sorted(estimates, key=lambda row: order[row.term]),
        models=list(map(_summary, columns)),
        note=note_of(request, [each.column for each in columns], draws),
    )


def plan(request: TableRequest, table: pa.Table, limits: Limits) -> Plan[TableResult]:
    columns, fits, models = columns_of(request, table.schema, limits), SharedFits(table, limits), []
    for column in columns:
        with in_model(column.number):
            models.append(fits.model(column.regression))
    refuse_unknown_terms(models, request)
    fitted, plans = [], []
    for column, model in zip(columns, models, strict=True):
        with in_model(column.number), Adviser(REGRESSION, column.regression).wording_refusals():
            fitted.append(_fitted(column, model, request, table))
            plans.append(_bootstrap(fitted[-1], fits))
    return in_bundles(together(plans)).then(lambda drawn: _result(request, fitted, drawn))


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
)
