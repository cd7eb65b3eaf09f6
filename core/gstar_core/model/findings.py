"""What a method hands back: its tables, and its reasons to read them with care."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from gstar_core.arrays import Floats
from gstar_core.language.hypotheses import Hypothesis
from gstar_core.model.advice import Advice
from gstar_core.spec.results import Notice


@dataclass(frozen=True)
class Finding:
    """A warning before it is worded. `analyses/warnings.py` merges those of one code into a result's `Notice`.

    Its parts read, in order: "{place}{subjects}: {cause}{consequence}; {mend}; try {advice}".
    """

    code: str
    cause: str
    """The fact that was found, which holds whatever the method and the request."""
    _: KW_ONLY
    subjects: Sequence[str] = ()
    """The terms or hypotheses of which it holds. Findings that differ only in these are worded as one."""
    consequence: str = ""
    """What it means for the method in use, or what that did about it. It begins with its own punctuation."""
    mend: str = ""
    """What the user can do about it, where that is no request that can be spelled out."""
    advice: Advice | None = None
    place: str = ""
    """The part of the request that it is about, such as "in equation wage, "."""

    def without_advice(self) -> "Finding":
        """For where the advice would be meant for another request."""
        return replace(self, mend="", advice=None)

    def as_a_fact(self) -> "Finding":
        """The subjects and the cause alone, for where something else says what follows from them."""
        return replace(self.without_advice(), consequence="")


def as_findings(notices: Iterable[Finding | Notice]) -> list[Finding]:
    """Takes in the warnings about the sample and the fit, which propose no method and so come worded."""
    return [each if isinstance(each, Finding) else Finding(each.code, each.message) for each in notices]


@dataclass(frozen=True, kw_only=True)
class Findings:
    """A result's tables and warnings, without the fields that every result has."""

    tables: Mapping[str, Any]
    """The result's own fields."""
    tested: Sequence[Hypothesis]
    notices: Sequence[Finding | Notice]
    settings: Mapping[str, Any] = field(default_factory=dict)
    """What the method chose where the request left it open, and None for the options that do not apply."""
    shows_all: bool = False
    """Whether, beside the tested hypotheses, there is a table of every coefficient."""
    statistics: Mapping[int, Floats] = field(default_factory=dict)
    """By row of `tests`, the statistic in each draw, from which a family of outcomes adjusts its p-values."""
    estimates: Mapping[int, Floats] = field(default_factory=dict)
    """Likewise the estimate less its null value under each assignment of a treatment."""
