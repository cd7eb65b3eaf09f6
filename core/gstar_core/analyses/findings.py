"""Gives each kind of warning once."""

from collections.abc import Iterable

from gstar_core.errors import listing
from gstar_core.spec.results import Notice


def one_of_each(notices: Iterable[Notice]) -> list[Notice]:
    """One notice for each code. Messages of the form "subject: finding" share a finding that they have in common."""
    by_code: dict[str, dict[str, None]] = {}
    for notice in notices:
        by_code.setdefault(notice.code, {})[notice.message] = None
    return [Notice(code=code, message=_joined(list(messages))) for code, messages in by_code.items()]


def _joined(messages: list[str]) -> str:
    subjects: dict[str, list[str]] = {}
    for message in messages:
        subject, _, finding = message.partition(": ") if ": " in message else ("", "", message)
        subjects.setdefault(finding, []).append(subject)
    parts = [f"{listing(names, 20)}: {finding}" if all(names) else finding for finding, names in subjects.items()]
    # One step of an analysis may give a cause alone, and another the same cause with what it did about it.
    distinct = [part for part in parts if not any(other.startswith(f"{part};") for other in parts)]
    return ". Also, ".join(distinct)
