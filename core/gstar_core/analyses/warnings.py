"""Merges the findings of an analysis, and words them as its result's warnings: one for each code."""

from collections.abc import Iterable
from dataclasses import dataclass

from gstar_core.analyses.adviser import Adviser, advice_text
from gstar_core.errors import listing
from gstar_core.model.findings import Finding, as_findings
from gstar_core.spec.results import AdvisedRequest, Notice

_MOST_MERGED = 20
"""Past so many findings that differ only in their subjects, the rest are counted."""


@dataclass(frozen=True, kw_only=True)
class Statement:
    """A finding with its advice worded."""

    code: str
    place: str = ""
    subject: str = ""
    cause: str
    ending: str = ""
    """The consequence and the advice."""
    advice: tuple[AdvisedRequest, ...] = ()


def statements_of(findings: Iterable[Finding | Notice], adviser: Adviser) -> list[Statement]:
    """Each finding, with those of its remedies that would work for the adviser's request."""
    statements = []
    for finding in as_findings(findings):
        offers = adviser.offers(finding.advice)
        mends = [text for text in (finding.mend, advice_text(offers)) if text]
        statements.append(
            Statement(
                code=finding.code,
                place=finding.place,
                subject=listing(finding.subjects),
                cause=finding.cause,
                ending="; ".join([finding.consequence, *mends]),
                advice=tuple(offer.request for offer in offers),
            )
        )
    return statements


def one_of_each(statements: Iterable[Statement]) -> list[Notice]:
    """One warning for each code, in the order in which the codes first occur."""
    by_code: dict[str, list[Statement]] = {}
    for statement in statements:
        by_code.setdefault(statement.code, []).append(statement)
    return [_merged(code, alike) for code, alike in by_code.items()]


def _merged(code: str, statements: list[Statement]) -> Notice:
    # One step of an analysis may give a cause alone, and another the same cause with what follows from it.
    explained = {(each.place, each.subject, each.cause) for each in statements if each.ending}
    kept = [each for each in statements if each.ending or (each.place, each.subject, each.cause) not in explained]

    # Statements that differ only in their subjects share one sentence.
    subjects: dict[tuple[str, str], list[str]] = {}
    for each in kept:
        subjects.setdefault((each.place, each.cause + each.ending), []).append(each.subject)
    sentences = [
        f"{place}{listing(list(dict.fromkeys(names)), _MOST_MERGED)}: {text}" if all(names) else f"{place}{text}"
        for (place, text), names in subjects.items()
    ]

    advice = {request.model_dump_json(): request for each in kept for request in each.advice}
    return Notice(code=code, message=". Also, ".join(sentences), advice=list(advice.values()))
