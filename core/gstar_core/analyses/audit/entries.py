"""The regressions that an audit is asked for, from a do-file or from a list, and the fit of each."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pyarrow as pa

from gstar_core.analyses.audit.against_a_fit import table_of_fit
from gstar_core.analyses.audit.perfect_prediction import predicted_by_a_dummy
from gstar_core.analyses.report import analysis as report
from gstar_core.analyses.resolution import Resolved, resolved
from gstar_core.analyses.steps import model_for
from gstar_core.arrays import Ints
from gstar_core.commands import model_field
from gstar_core.commands.stata.scripts.do_files import follow_do_file
from gstar_core.commands.stata.scripts.follower import NotRun
from gstar_core.commands.stata.scripts.regressions import Regression
from gstar_core.errors import InputError
from gstar_core.limits import Limits
from gstar_core.model.fitted import Model
from gstar_core.spec.audit import AuditModel, AuditRequest, NotRunRow, ProgramFit
from gstar_core.spec.parsing import validated
from gstar_core.spec.report import ReportRequest
from gstar_core.spec.results import Notice

_OF_THE_MODEL = ("formula", "command")
_MARKS_THE_SAMPLE = re.compile(r"^(tsset [^;]*; )?ereturn repost, esample\(\w+\); ")
"""What Stata's client puts before a command."""
_PERFECT_PREDICTION = Notice(
    code="perfect_prediction", message="as in Stata, the rows whose outcome a dummy predicts perfectly are left out"
)


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One regression, not yet fitted."""

    text: str
    fields: dict[str, Any]
    """Its own. Those that it shares with the others give way to them, and to its command."""
    shared: dict[str, Any]
    table: Callable[[], pa.Table]
    line: int | None = None
    name: str | None = None
    is_quiet: bool = False
    tests: Sequence[tuple[int, str]] = ()
    regression: Regression | None = None
    """If it comes from a do-file."""
    fit: ProgramFit | None = None
    clusters_if_none: Sequence[str] = ()
    """Those by which it is judged if its command names none. What it printed stays as it was."""

    def checked(self, schema: pa.Schema, limits: Limits) -> Resolved[ReportRequest]:
        request = validated(ReportRequest, self.shared | self.fields)
        return resolved(request, report.check, schema, limits, shared=self.shared.keys() - self.fields.keys())

    def fitted(self, limits: Limits) -> tuple[Resolved[ReportRequest], Model]:
        table = self.table()
        checked = self.checked(table.schema, limits)
        request, table = checked.request, table.select(checked.columns)
        try:
            return checked, model_for(request, table, limits, draws_by_row=not request.cluster)
        except InputError as refusal:
            if refusal.code != "separation" or self.regression is None or not self.regression.drops_the_predicted:
                raise
            if not (is_predicted := predicted_by_a_dummy(request, table, limits)).any():
                raise
        narrower = self.regression.without_rows(is_predicted)
        fields = {"command": narrower.command}
        entry = replace(self, regression=narrower, fields=fields, table=partial(narrower.table, table.column_names))
        checked, model = entry.fitted(limits)
        others = [notice for notice in checked.notices if notice != _PERFECT_PREDICTION]
        return replace(checked, notices=[*others, _PERFECT_PREDICTION]), model

    def to_judge(self, request: ReportRequest, model: Model) -> tuple[ReportRequest, Model]:
        """The request and the model for which a test is chosen, given those that were printed."""
        if request.cluster or not self.clusters_if_none:
            return request, model
        checked, clustered = replace(self, shared=self.shared | {"cluster": self.clusters_if_none}).fitted(model.limits)
        if clustered.sample.n_obs != model.sample.n_obs:
            detail = f"'cluster' is missing in {model.sample.n_obs - clustered.sample.n_obs:,} of its observations"
            raise InputError("invalid_value", detail, "cluster")
        return checked.request, clustered

    def not_run(self, reason: str) -> NotRunRow:
        """Its row in `not_run`."""
        return NotRunRow(line=self.line, name=self.name, command=self.text, reason=reason)


def entries_of(
    request: AuditRequest, table: pa.Table, limits: Limits
) -> tuple[list[Entry], list[NotRunRow], list[Notice]]:
    """The regressions to run, those that cannot be, and what the user should know of how a script was read."""
    shared = request.model_dump(exclude={"script", "models", "log", "keep", "file_name"}, exclude_unset=True)
    if request.script is None:
        return [_listed(model, shared, table) for model in request.models or [AuditModel()]], [], []

    clusters = shared.pop("cluster", [])
    cluster_columns = {part for name in clusters for part in (name, *name.split("^"))}

    def entry(regression: Regression) -> Entry:
        return Entry(
            text=regression.statement,
            fields={"command": regression.command},
            shared=shared,
            table=partial(regression.table, cluster_columns),
            line=regression.line,
            name=regression.group,
            is_quiet=regression.is_quiet,
            tests=regression.tests,
            regression=regression,
            clusters_if_none=clusters,
        )

    def rows_used(regression: Regression) -> Ints:
        return regression.rows_sent(entry(regression).fitted(limits)[1].sample.rows)

    script = follow_do_file(request.script, table, limits, rows_used, request.file_name)
    notices = []
    if (loaded := script.files.loaded) is not None:
        message = f"the data sent were taken for '{loaded[1]}', which line {loaded[0]} loads"
        notices.append(Notice(code="data_taken_as", message=message))
    if script.not_followed:
        lines = ", ".join(map(str, list(script.not_followed)[:20]))
        message = f"these lines may change the data or run further regressions, and were not followed: {lines}"
        notices.append(Notice(code="not_followed", message=message))
    if unset := script.macros.never_set(request.script):
        names = ", ".join(f"`{name[:40]}' in line {line}" for name, line in list(unset.items())[:20])
        message = f"no line sets {names}, so each is empty. If another file sets one, copy that line to the top"
        notices.append(Notice(code="empty_macro", message=message))
    return list(map(entry, script.regressions)), list(map(_not_run, script.not_run)), notices


def _listed(model: str | AuditModel, shared: dict[str, Any], table: pa.Table) -> Entry:
    if isinstance(model, str):
        model = validated(AuditModel, {model_field(model): model})
    own = model.model_dump(exclude_unset=True, exclude={"name", "line", "fit"})
    if own.keys() & set(_OF_THE_MODEL):
        shared = {field: value for field, value in shared.items() if field not in _OF_THE_MODEL}
    text = str((shared | own).get("command") or (shared | own).get("formula", ""))
    fit = model.fit
    # What a program printed for its own command cannot change with the request's clusters.
    clusters = shared.pop("cluster", []) if fit is not None and "command" in own else []
    return Entry(
        text=_MARKS_THE_SAMPLE.sub("", text),
        fields=own,
        shared=shared,
        table=lambda: table if fit is None else table_of_fit(fit, table),
        line=model.line,
        name=model.name,
        fit=fit,
        clusters_if_none=clusters,
    )


def _not_run(statement: NotRun) -> NotRunRow:
    earlier = statement.depends_on_line if statement.depends_on_line != statement.line else None
    reason = statement.reason
    if earlier is not None:
        reason = (
            f"it depends on line {earlier}, which gstar cannot follow ({reason}). Save the data after that line in "
            "Stata, add a line there that loads the saved file, and send that file, with its name as 'file_name'"
        )
    return NotRunRow(line=statement.line, depends_on_line=earlier, command=statement.statement, reason=reason)
