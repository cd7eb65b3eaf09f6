"""Spreads an audit's regressions over the workers, one to a block, and gathers their verdicts into one sheet."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from gstar_core.analyses.audit.against_a_log import checked_against
from gstar_core.analyses.audit.entries import entries_of
from gstar_core.analyses.audit.verdicts import Verdicts, verdicts_on
from gstar_core.analyses.base import Analysis
from gstar_core.analyses.summaries import DESCRIPTIONS, SUMMARIES
from gstar_core.errors import GstarError, InputError
from gstar_core.inference.stress import SharedRounds
from gstar_core.limits import Limits
from gstar_core.plans import Block, Plan
from gstar_core.spec.audit import AuditRequest, AuditResult, AuditRow
from gstar_core.spec.requests import Request
from gstar_core.spec.results import Notice, Result

_FITS = {"models": {"__all__": {"fit"}}}


def check(request: AuditRequest, schema: pa.Schema, limits: Limits) -> list[str]:
    """A regression's own faults cost only its row, so none is refused here. A script may need any column."""
    limits.require("max_replications", request.replications, "the number of replications", "replications")
    if request.script is not None:
        request.refuse("models", because="the script has the regressions")
        for name in Request.model_fields.keys() - {"cluster"}:
            if request.sent(name):
                request.cannot_honour(name, f"'{name}' cannot be honoured: the script's own commands say it")
        return list(schema.names)
    request.refuse("file_name", because="it says which of a script's files the data are")
    if not (request.models or request.formula or request.command):
        raise InputError("missing_option", "an audit needs a 'script' or 'models'", "script")
    entries = entries_of(request, schema.empty_table(), limits)[0]
    if any(entry.fit is not None for entry in entries):
        return list(schema.names)
    try:
        needed = {name for entry in entries for name in entry.checked(schema, limits).columns}
    except GstarError:
        return list(schema.names)
    return [name for name in schema.names if name in needed]


def plan(request: AuditRequest, table: pa.Table, limits: Limits) -> Plan[Result]:
    entries, not_run, notices = entries_of(request, table, limits)
    if not (entries or not_run):
        raise InputError(
            "invalid_script", "the script runs no regression that gstar knows, unless in another file", "script"
        )

    shared = SharedRounds()

    def run_block(index: int) -> Block:
        verdicts = verdicts_on(index + 1, entries[index], request.keep, limits, shared)
        return {"verdicts": np.frombuffer(verdicts.model_dump_json().encode(), np.uint8)}

    def combine(blocks: Sequence[Block]) -> Result:
        verdicts = [Verdicts.model_validate_json(block["verdicts"].tobytes()) for block in blocks]
        if request.script is None and all(each.refusal for each in verdicts) and (first := verdicts[0].refusal):
            raise InputError(first[0], f"in model 1, {verdicts[0].not_run[0].reason}", first[1])
        warnings = [*notices, *_by_message(verdicts)]
        rows = [row for each in verdicts for row in each.rows]
        warnings += [
            Notice(code="not_judged", message=f"model {row.model} has no recommended p-value for {row.term}")
            for row in rows
            if row.p_value is None
        ]
        if request.log is not None:
            statuses, differences = checked_against(request.log, verdicts, [entry.is_quiet for entry in entries])
            rows = [row.model_copy(update={"log": statuses[row.model - 1]}) for row in rows]
            warnings = [*differences, *warnings]
        refused = sorted([*not_run, *(row for each in verdicts for row in each.not_run)], key=lambda row: row.line or 0)
        shown = {"confidence", "replications", "seed"} | (request.model_fields_set - {"script", "log"})
        return AuditResult(
            analysis="audit",
            n_obs=len(table),
            n_dropped={},
            n_clusters={},
            dropped_terms=[],
            settings=request.model_dump(mode="json", include=shown - {"models"})
            | request.model_dump(mode="json", include={"models", "script"}, exclude=_FITS, exclude_unset=True),
            warnings=_one_of_each(warnings),
            headline=_headline(rows, len(refused), 1 - request.confidence),
            tests=rows,
            not_run=refused,
            regressions=[each.regression for each in verdicts if each.regression is not None],
        )

    return Plan([1] * len(entries), run_block, combine)


def _by_message(verdicts: Sequence[Verdicts]) -> list[Notice]:
    """Each of the regressions' warnings once, after the numbers of those that have it."""
    owners: dict[tuple[str, str], list[str]] = {}
    for number, own in enumerate(verdicts, 1):
        for notice in own.warnings:
            owners.setdefault((notice.code, notice.message), []).append(str(number))
    return [
        Notice(code=code, message=f"model{'s' * (len(numbers) > 1)} {', '.join(numbers)}: {message}")
        for (code, message), numbers in owners.items()
    ]


def _one_of_each(notices: Sequence[Notice]) -> list[Notice]:
    messages: dict[str, list[str]] = {}
    for notice in notices:
        messages.setdefault(notice.code, []).append(notice.message)
    return [Notice(code=code, message=". Also, ".join(own)) for code, own in messages.items()]


def _headline(rows: Sequence[AuditRow], n_not_run: int, level: float) -> str:
    judged = [row for row in rows if row.survives is not None]
    failed = [row for row in judged if not row.survives]
    sentences = [f"{len(failed)} of {len(judged)} results that are significant at {100 * level:.3g}% do not survive."]
    if not judged:
        sentences = [f"No result that was judged is significant at {100 * level:.3g}% as printed."]
    if unreliable := sum(row.reliability == "unreliable" for row in failed):
        sentences.append(f"For {unreliable} of those, no test can be trusted.")
    if unjudged := n_not_run + sum(row.reliability is None for row in rows):
        sentences.append(f"Regressions or tests that could not be run or judged: {unjudged}.")
    if differing := len({row.model for row in rows if row.log == "differs"}):
        sentences.append(f"Regressions that differ from the log: {differing}.")
    if absent := len({row.model for row in rows if row.log == "not found"}):
        sentences.append(f"Regressions that the log does not show: {absent}.")
    return " ".join(sentences)


AUDIT = Analysis(
    name="audit",
    summary=SUMMARIES["audit"],
    description=DESCRIPTIONS["audit"],
    queued=True,
    request_type=AuditRequest,
    result_type=AuditResult,
    example={
        "dataset": "example:schools",
        "models": ["score ~ treated", "score ~ treated + baseline"],
        "cluster": "school",
        "seed": 1,
    },
    check=check,
    plan=plan,
)
