"""What a method may advise in place of itself: other analyses, or other options.

A method only proposes. It knows neither what the user sent nor which analysis was called, so `analyses/adviser.py`
decides which of its remedies would work, and words them.
"""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from gstar_core.model.fitted import Model


@dataclass(frozen=True)
class Remedy:
    """A request to try instead. In another analysis, it means the same model and hypotheses there."""

    analysis: str | None
    """None for whichever the user called."""
    options: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    suits: Callable[[Model], bool] = lambda _: True
    """What that analysis would find out only from the rows."""
    is_local: bool = False
    """Whether it is worth a change of options only, and no move to its analysis from another."""
    fallback: "Remedy | None" = None
    """What to advise where this one would not work."""

    def local(self) -> "Remedy":
        """The same remedy, for users who called its own analysis."""
        return replace(self, is_local=True)

    def or_else(self, other: "Remedy") -> "Remedy":
        """This remedy where it works, and else the other."""
        return replace(self, fallback=other if self.fallback is None else self.fallback.or_else(other))


class Advice:
    """The remedies that are proposed for one model. Each that works is offered, and None stands for no remedy."""

    def __init__(self, model: Model, *remedies: Remedy | None) -> None:
        self.model = model
        self.remedies = [remedy for remedy in remedies if remedy is not None]
