"""`regression`: estimates with cluster-robust errors, and tests."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from gstar_core.analyses.base import Analysis
from gstar_core.analyses.checks.regression import check, margin_columns
from gstar_core.analyses.equations import equation_rows, joint_model, with_its_psus
from gstar_core.analyses.options import regression_options
from gstar_core.analyses.steps import model_for, result_of
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.inference.cautions import cautions
from gstar_core.inference.cautions.design_warnings import MethodInUse, wald_method
from gstar_core.inference.cautions.structure_warnings import PERSISTENT, staggered_adoption
from gstar_core.inference.instruments import anderson_rubin_tests, are_weak, instrument_tests, strength_notices
from gstar_core.inference.margins import margin_tests
from gstar_core.inference.variance import estimate_variance, survey_design
from gstar_core.inference.variance.registry import VARIANCES, variance_settings
from gstar_core.inference.wald import WaldTests
from gstar_core.inference.wald.degrees_of_freedom import DATA_BASED
from gstar_core.inference.wald.delta_method import delta_method_tests
from gstar_core.inference.wald.tests import with_adjusted_p_values
from gstar_core.language.hypotheses import Hypothesis, default_hypotheses
from gstar_core.limits import Limits
from gstar_core.model.findings import Finding, Findings
from gstar_core.model.fitted import Model
from gstar_core.plans import Plan, finished
from gstar_core.spec.regression import AndersonRubinRow, FitSummary, RegressionRequest, RegressionResult, VarianceMatrix
from gstar_core.spec.results import CoefficientRow, HypothesisRow, Result


def plan(request: RegressionRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    model = joint_model(request, table, limits) if request.equations else model_for(request, table, limits)
    model, findings = regression_findings(replace(model, takes_functions=True), request, table, shows_all=True)
    return finished(result_of(REGRESSION, request, model, findings))


def regression_findings(
    model: Model, request: RegressionRequest, table: pa.Table, *, shows_all: bool
) -> tuple[Model, Findings]:
    """The tables and warnings of a regression, and its model with any survey's clusters.

    Unless it `shows_all` coefficients, the design is judged for the model's hypotheses alone.
    """
    statistics: dict[str, Any] = dict(model.fit.statistics)
    design = None
    if request.is_survey:
        design = survey_design(
            model, table, request.strata, request.fpc, centre_single=request.single_psu == "centered"
        )
        model = replace(model, psus=design.psus.take(np.arange(len(model.sample.rows))))
        statistics |= {"n_strata": design.strata.count, "n_psus": design.psus.count, "design_df": design.df}
        statistics["population_size"] = design.population_size
    options = regression_options(request, model.estimator)

    def tester_for(fitted: Model) -> WaldTests:
        variance = estimate_variance(fitted, options) if design is None else design.variance(fitted.fit)
        return WaldTests(
            model=fitted, variance=variance, confidence=request.confidence, rule=request.df, rho=request.rho
        )

    # Stata's first stages are plain regressions, even where the model's own variance has no small-sample factor.
    program, printed = request.origin.program, request.origin.printed
    is_as_printed = all(getattr(request, name) == printed.get(name) for name in ("small_sample", "df"))
    first_stage_factor = program.first_stage_factor if is_as_printed and design is None else None

    def first_stage_tester_for(fitted: Model) -> WaldTests:
        variance = estimate_variance(fitted, replace(options, small_sample=first_stage_factor or options.small_sample))
        return WaldTests(
            model=fitted, variance=variance, confidence=request.confidence, rule="clusters", rho=request.rho
        )

    tester, fit = tester_for(model), model.fit
    if program.has_asymptotic_rmse and "rmse" in statistics:
        statistics["rmse"] *= np.sqrt(model.df_residual / (model.df_residual + len(fit.estimates)))
    names = [coefficient.name for coefficient in fit.coefficients]
    coefficients = tester.t_tests(names, np.eye(len(names)), [0.0] * len(names))
    hypotheses = model.hypotheses if model.specification.hypotheses else _mundlak_test(request, model)
    tests = with_adjusted_p_values(delta_method_tests(tester, hypotheses))
    margins, margin_notices = margin_tests(tester, margin_columns(request, table.schema, model.limits))
    first_stage, more_statistics, notices = instrument_tests(
        model,
        tester_for,
        classical=request.vcov == "iid",
        dependence=tester.variance.dependence,
        first_stage_tester_for=first_stage_tester_for if first_stage_factor else None,
    )
    anderson_rubin, set_notices = anderson_rubin_tests(model, tester_for)
    notices += [*set_notices, *tester.variance.notices, *tester.notices, *(design.notices() if design else [])]
    notices += margin_notices
    notices += _cautions(request, model, hypotheses, has_weak_instruments=are_weak(notices), shows_all=shows_all)
    if request.lags:
        notices = [notice for notice in notices if notice.code != PERSISTENT]  # The lags allow for it.
    settings = variance_settings(options, len(request.cluster)) | {"single_psu": request.single_psu if design else None}
    settings |= {"hypotheses": request.hypotheses, "kernel": request.kernel if options.places else None}
    settings |= tester.variance.settings
    if design is not None or request.df == "young":
        settings["small_sample"] = None
    tables = {
        "coefficients": [CoefficientRow(term=name, **row) for name, row in zip(names, coefficients, strict=True)],
        "tests": [HypothesisRow(**row) for row in tests],
        "fit": FitSummary(
            n_parameters=fit.n_parameters, df_residual=model.df_residual, **statistics, **more_statistics
        ),
        "first_stage": first_stage,
        "anderson_rubin": [AndersonRubinRow(**row) for row in anderson_rubin],
        "margins": margins,
        "equations": equation_rows(model),
        "vcov": _matrix(tester, names, coefficients) if request.return_vcov else None,
    }
    findings = Findings(tables=tables, tested=hypotheses, notices=notices, settings=settings, shows_all=shows_all)
    return model, findings


def _cautions(
    request: RegressionRequest,
    model: Model,
    hypotheses: list[Hypothesis],
    *,
    has_weak_instruments: bool,
    shows_all: bool = True,
) -> list[Finding]:
    """Each equation is judged on its own rows."""
    notices = []
    for name, equation in model.equations.items():
        weak = strength_notices(equation := with_its_psus(equation, model))
        own = weak + _cautions(request, equation, [], has_weak_instruments=bool(weak))
        notices += [replace(each, place=f"in equation {name}, ") for each in own]
    if model.equations or request.vcov == "iid":
        return notices
    if not VARIANCES[request.vcov].uses_clusters:
        return list(staggered_adoption(model, [*default_hypotheses(model.fit.coefficients), *hypotheses]))
    method = MethodInUse("the survey variance") if request.is_survey else wald_method(request.vcov, request.df)
    return cautions(model, hypotheses, None if has_weak_instruments else method, shows_all=shows_all)


def _mundlak_test(request: RegressionRequest, model: Model) -> list[Hypothesis]:
    """That the unit means can be left out, where the clusters are enough to test it."""
    means = [index for index, each in enumerate(model.fit.coefficients) if each.is_unit_mean]
    if not means or len(means) >= model.clusters.count or (request.df in DATA_BASED and request.df != "bell_mccaffrey"):
        return []
    text = ", ".join(model.fit.coefficients[index].name for index in means)
    return [Hypothesis(text, np.eye(len(model.fit.estimates))[means], np.zeros(len(means)))]


def _matrix(tester: WaldTests, names: list[str], coefficients: list[dict[str, Any]]) -> VarianceMatrix:
    """Rows and columns of terms that have no standard error are null."""
    (matrix,) = tester.variance.covariances(tester.model.fit.bread.T)
    missing = np.isnan([row["std_error"] for row in coefficients])
    matrix[missing] = matrix[:, missing] = np.nan
    return VarianceMatrix(terms=names, matrix=matrix.tolist())


REGRESSION = Analysis(
    name="regression",
    summary=SUMMARIES["regression"],
    description=DESCRIPTIONS["regression"],
    queued=False,
    request_type=RegressionRequest,
    result_type=RegressionResult,
    example={"dataset": "example:schools", "formula": "score ~ treated + baseline", "cluster": "school", "vcov": "CV3"},
    check=check,
    plan=plan,
)
