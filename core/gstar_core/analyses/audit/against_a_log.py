"""Checks an audit's regressions against the tables of a Stata log."""

import re
from collections.abc import Sequence
from typing import Literal

from gstar_core.analyses.audit.verdicts import Verdicts
from gstar_core.commands.stata.scripts.logs import LoggedFit, is_printed_as, logged_fits
from gstar_core.spec.results import Notice

Status = Literal["agrees", "differs", "not found"]


def checked_against(
    log: str, verdicts: Sequence[Verdicts], are_quiet: Sequence[bool]
) -> tuple[list[Status], list[Notice]]:
    """Each regression's status, and a warning for each that differs.

    A loop's tables have no commands, so a table is known by its outcome and its terms. Each serves one regression:
    first those that agree with one take theirs, and then the others take those that are left, in order.
    """
    left = logged_fits(log)
    statuses: list[Status] = ["not found"] * len(verdicts)
    notices = []
    for must_agree in (True, False):
        for place, own in enumerate(verdicts):
            if statuses[place] != "not found" or not own.rows or (are_quiet[place] and not must_agree):
                continue
            tables = [each for each in left if _has_its_terms(each, own)]
            tables.sort(key=lambda each: abs(len(each.rows) - len(own.coefficients)))
            table = next((each for each in tables if not (must_agree and _difference(each, own))), None)
            if table is not None:
                left.remove(table)
                statuses[place] = "agrees" if must_agree else "differs"
                message = f"model {own.rows[0].model} has {_difference(table, own)}"
                notices += [] if must_agree else [Notice(code="differs_from_log", message=message)]
    return statuses, notices


def _has_its_terms(table: LoggedFit, own: Verdicts) -> bool:
    plain = [name for name in own.coefficients if name.isidentifier() and name != "Intercept"]
    printed = [*(row.name for row in table.rows), *table.other_names]
    is_printed = (any(is_printed_as(name, each) for each in printed) for name in plain)
    # A collinear pair may lose its other member in Stata, so one term may be absent.
    has_the_terms = sum(is_printed) >= max(len(plain) - 1, bool(plain))
    # An outcome such as D.y is printed on two lines.
    outcome = table.outcome.rpartition(".")[2]
    return has_the_terms and any(is_printed_as(name, outcome) for name in re.findall(r"\w+", own.rows[0].outcome))


def _difference(table: LoggedFit, own: Verdicts) -> str:
    """The first way in which the sample or a coefficient differs from a table; empty if none does."""
    if table.n_obs not in (None, own.rows[0].n_obs):
        return f"{own.rows[0].n_obs:,} observations, and the log {table.n_obs:,}"
    slopes = [name for name in own.coefficients if name != "Intercept"]
    tested = [row.term for row in own.rows if row.term in own.coefficients] or slopes
    figures = {term: own.coefficients[term] for term in tested}
    # Where Stata omits a collinear term, it may be another than gstar's, and that moves the untested ones.
    for term in () if table.omits_a_term else slopes:
        if sum(is_printed_as(term, row.name) for row in table.rows) == 1:
            figures.setdefault(term, (own.coefficients[term][0], None))
    for term, (estimate, std_error) in figures.items():
        # A factor's rows have only its levels or their labels for names, so any row may be a dummy's.
        named = [row for row in table.rows if is_printed_as(term, row.name)]
        if estimate is None or any(row.shows(estimate, std_error) for row in named or table.rows):
            continue
        named = named or [row for row in table.rows if row.shows(estimate, None)]
        logged = f"{named[0].estimate} ({named[0].std_error})" if named else "no such row"
        error = "" if std_error is None else f" ({std_error:.7g})"
        return f"{estimate:.7g}{error} for {term}, and the log {logged}"
    return ""
