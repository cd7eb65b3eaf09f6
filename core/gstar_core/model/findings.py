"""What a method hands back, for its analysis to make a result of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from gstar_core.language.hypotheses import Hypothesis
from gstar_core.spec.results import Notice


@dataclass(frozen=True, kw_only=True)
class Findings:
    """A result's tables and warnings, without the fields that every result has."""

    tables: Mapping[str, Any]
    """The result's own fields."""
    tested: Sequence[Hypothesis]
    notices: Sequence[Notice]
    settings: Mapping[str, Any] = field(default_factory=dict)
    """What the method chose where the request left it open, and None for the options that do not apply."""
    shows_all: bool = False
    """Whether, beside the tested hypotheses, there is a table of every coefficient."""
