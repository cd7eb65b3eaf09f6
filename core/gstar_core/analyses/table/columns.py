"""Each column's own requests: what it inherits, what its command says, and the test that goes in its brackets."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from gstar_core.analyses.checks import randomization, wild_bootstrap
from gstar_core.analyses.checks import regression as regression_checks
from gstar_core.analyses.families import outcome_formulas
from gstar_core.analyses.families.members import MOST_OUTCOMES
from gstar_core.analyses.report import analysis as report
from gstar_core.analyses.resolution import resolved
from gstar_core.commands import model_field
from gstar_core.errors import InputError, reworded, unsupported
from gstar_core.language.expressions import require_column
from gstar_core.language.formula import read_formula
from gstar_core.limits import Limits
from gstar_core.spec.bootstrap import WildBootstrapRequest
from gstar_core.spec.parsing import validated
from gstar_core.spec.randomization import RandomizationRequest
from gstar_core.spec.regression import RegressionRequest
from gstar_core.spec.report import ReportRequest
from gstar_core.spec.requests import Origin, Request
from gstar_core.spec.results import Notice
from gstar_core.spec.table import Braces, Brackets, ColumnOptions, TableModel, TableRequest

BracketRequest = WildBootstrapRequest | RandomizationRequest | ReportRequest

_OF_THE_BOOTSTRAP = ("variant", "distribution", "bootstrap_cluster")
_OF_THE_MODEL = ("formula", "command")
_OF_THE_DESIGN = ("treatment", "strata", "time")
_BY_DESIGN = ("randomization", "recommended")
_NO_BOOTSTRAP = "has no bootstrap; send brackets = p_value for one"


@dataclass(frozen=True, kw_only=True)
class Column:
    """One model on one outcome."""

    source: int
    """Its place among the request's models, from 1. The outcomes of one `c(...)` share it, and are a family."""
    name: str | None
    panel: str | None
    outcome: str
    regression: RegressionRequest
    test: BracketRequest | None
    brackets: Brackets
    braces: Braces
    treatment: str | None
    needed: list[str]
    """Of the data's columns."""
    notices: list[Notice]
    number: int = 0
    """Its place among all columns, from 1."""
    position: int = 0
    """The number that heads it, which starts again in each panel, or for each outcome if those are rows."""

    @property
    def bootstrap(self) -> WildBootstrapRequest | None:
        """Its test, if that is a wild bootstrap."""
        return self.test if isinstance(self.test, WildBootstrapRequest) else None


def in_model(number: int) -> AbstractContextManager[None]:
    """Says in any refusal which of the request's models it is about."""
    return reworded(before=f"in model {number}, ")


def columns_of(request: TableRequest, schema: pa.Schema, limits: Limits) -> list[Column]:
    """The checked columns, numbered."""
    shared = request.model_dump(include=set(ColumnOptions.model_fields), exclude_unset=True)
    if request.balance and request.variant is None:
        shared.setdefault("brackets", "randomization")
    columns: list[Column] = []
    for source, model in enumerate(request.models or [TableModel()], 1):
        if isinstance(model, str):
            model = TableModel.model_validate({model_field(model): model})
        with in_model(source):
            columns += _columns_of_one_model(source, model, shared, request, schema, limits)
        if len(columns) > MOST_OUTCOMES:
            raise unsupported("models", f"a table takes at most {MOST_OUTCOMES} outcomes and models in all")
    if not any(column.bootstrap for column in columns):
        unused = [*_OF_THE_BOOTSTRAP, *["replications"] * all(column.test is None for column in columns)]
        request.refuse(*unused, because="no model has a bootstrap; send brackets = p_value for one")
    if all(column.braces == "none" for column in columns) and request.braces != "none":
        request.refuse("braces", because="no model has several outcomes, as in c(y1, y2) ~ x")
    columns = list(_numbered(columns, request))
    width = max(column.position for column in columns)
    for name, cells in request.rows.items():
        if len(cells) not in (1, width):
            detail = (
                f"the row '{name}' has {len(cells)} cells, and needs one for all or one for each of {width} columns"
            )
            raise InputError("invalid_value", detail, "rows")
    return columns


def _numbered(columns: Sequence[Column], request: TableRequest) -> Iterator[Column]:
    counts: Counter[tuple[str | None, str | None]] = Counter()
    for number, column in enumerate(columns, 1):
        line = (column.panel, column.outcome if request.has_outcomes_as_rows else None)
        counts[line] += 1
        yield replace(column, number=number, position=counts[line])


def _formulas(options: ColumnOptions, request: TableRequest, limits: Limits) -> list[dict[str, str]]:
    """The formula of each column that one model makes."""
    formulas = outcome_formulas(options.formula, limits) if options.formula else {}
    if not formulas or _is_a_joint_fit(list(formulas), options, request):
        return [{}]
    return [{"formula": formula} for formula in formulas.values()]


def _is_a_joint_fit(outcomes: Sequence[str], options: ColumnOptions, request: TableRequest) -> bool:
    """Several outcomes share one column, with terms named as `y1:x`, unless something asks for each by itself.

    A release answered such requests in that way.
    """
    names = [*options.hypotheses, *request.keep, *request.drop]
    if any(f"{outcome}:" in name for outcome in (*outcomes, "*") for name in names):
        return True
    beginnings = [name.partition("*")[0] if "*" in name else None for name in names]
    fit_joint_terms = all(
        beginning is not None and any(outcome.startswith(beginning) for outcome in outcomes) for beginning in beginnings
    )
    asks_for_each = options.braces or options.treatment or request.outcome_mean or request.has_outcomes_as_rows
    return fit_joint_terms and options.shown_in_brackets == "none" and not asks_for_each


def _columns_of_one_model(
    source: int, model: TableModel, shared: dict[str, Any], request: TableRequest, schema: pa.Schema, limits: Limits
) -> Iterator[Column]:
    own = model.model_dump(exclude={"name", "panel"}, exclude_unset=True)
    replaced = {*own, *(_OF_THE_MODEL if own.keys() & set(_OF_THE_MODEL) else ())}
    inherited = {name: value for name, value in shared.items() if name not in replaced}
    options = ColumnOptions.model_validate(inherited | own)
    options.refuse("margins", "equations", "return_vcov", because="a table shows coefficients and hypotheses")
    brackets = options.shown_in_brackets
    if brackets not in ("p_value", "interval"):
        model.refuse(
            *_OF_THE_BOOTSTRAP, *["replications"] * (brackets == "none"), because=f"this model {_NO_BOOTSTRAP}"
        )
    if options.treatment is None and (request.balance or brackets == "randomization"):
        raise InputError("missing_option", "name the column that was assigned, as 'treatment'", "treatment")
    formulas = _formulas(options, request, limits)
    braces = _braces(options, is_a_family=len(formulas) > 1, is_for_balance=request.balance)

    # A test that rests on the design takes the strata and the period for its own.
    fields = {name: value for name, value in (inherited | own).items() if name in RegressionRequest.model_fields}
    if brackets in _BY_DESIGN:
        fields.pop("strata", None)
    offered = [*inherited, *["time"] * (brackets in _BY_DESIGN and "time" in own)]
    for formula in formulas:
        regression = validated(RegressionRequest, fields | formula)
        found = resolved(regression, regression_checks.check, schema, limits, shared=offered)
        needed = [*found.columns, *(require_column(name, schema, "treatment") for name in [options.treatment] if name)]
        test = None
        if brackets != "none":
            test = _bracket_request(found.request, options)
            with reworded(after=". With brackets = none it has no bootstrap" * (brackets not in _BY_DESIGN)):
                needed += _check(test, schema, limits)
        yield Column(
            source=source,
            name=model.name,
            panel=model.panel,
            outcome=", ".join(each.name for each in read_formula(found.request.formula, schema, limits).outcomes),
            regression=found.request,
            test=test,
            brackets=brackets,
            braces=braces,
            treatment=options.treatment,
            needed=needed,
            notices=found.notices,
        )


def _braces(options: ColumnOptions, *, is_a_family: bool, is_for_balance: bool) -> Braces:
    """The adjusted p-value to show: by default the step-down one, where the outcomes share their draws."""
    shares_draws = options.shown_in_brackets not in ("none", "recommended")
    if is_for_balance and not (is_a_family and shares_draws):
        detail = "a balance table needs a formula such as c(age, female) ~ treated, and brackets that share their draws"
        raise unsupported("balance", detail)
    if not is_a_family:
        return "none"
    if options.braces == "romano_wolf" and not shares_draws:
        raise unsupported("braces", "the step-down needs draws", mend="send brackets = p_value or randomization")
    return options.braces or ("romano_wolf" if shares_draws and not is_for_balance else "none")


def _check(test: BracketRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    if isinstance(test, WildBootstrapRequest):
        return wild_bootstrap.check(test, schema, limits)
    if isinstance(test, RandomizationRequest):
        return randomization.check(test, schema, limits)
    return report.check(test, schema, limits)


def _bracket_request(regression: RegressionRequest, options: ColumnOptions) -> BracketRequest:
    """The request that gives the same test by itself. It sets its own variance, so the column's plays no part."""
    brackets = options.shown_in_brackets
    if regression.needs_this_analysis:
        test = "this test" if brackets in _BY_DESIGN else "the wild bootstrap"
        raise unsupported("brackets", f"{test} does not allow for this variance; send brackets = none")
    fields = regression.model_dump(include={*Request.model_fields, "confidence"}, exclude_unset=True)
    own = _OF_THE_DESIGN if brackets in _BY_DESIGN else _OF_THE_BOOTSTRAP
    fields |= options.model_dump(include={*own, "replications", "seed"}, exclude_unset=True)
    origin = Origin(program=regression.origin.program)
    if brackets == "recommended":
        return validated(ReportRequest, fields).coming_from(origin)
    if brackets == "randomization":
        return validated(RandomizationRequest, fields).coming_from(origin)
    if regression.multiway in ("two_term", "max_se"):
        fields["multiway"] = regression.multiway
    return validated(WildBootstrapRequest, fields).coming_from(origin)
