"""Advice that works when followed: a remedy is offered only if its analysis accepts it and it suits the design.

A message is its cause, and then perhaps its advice after "; ". Advice that names another analysis means the same model
and hypotheses there.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from gstar_core.model.fitted import Model


@dataclass(frozen=True)
class Remedy:
    """An analysis with some options, which a warning or an error may advise."""

    analysis: str
    options: Mapping[str, Any] = field(default_factory=dict)
    suits: Callable[["Model"], bool] = lambda _: True
    """What the analysis would find out only from the rows."""


class Adviser(Protocol):
    """Knows what the user sent and what each analysis accepts, so that the methods need not."""

    @property
    def analysis(self) -> str:
        """The one that the user called, of which the method at work may be one step."""

    def phrase(self, model: "Model", remedy: Remedy) -> str | None:
        """The change that the user would have to make. None if it is no change, or would be refused."""


def advice(model: "Model", *remedies: Remedy | None) -> str:
    """The end of a message: those of the remedies that are possible, or nothing."""
    phrases = [phrase for remedy in remedies if remedy is not None and (phrase := model.adviser.phrase(model, remedy))]
    return f"; try {', or '.join(phrases)}" if phrases else ""


def first_possible(model: "Model", *remedies: Remedy) -> Remedy | None:
    return next((remedy for remedy in remedies if model.adviser.phrase(model, remedy)), None)


def cause_of(message: str) -> str:
    """Without its advice, for where that was meant for another request."""
    return message.partition("; ")[0]
