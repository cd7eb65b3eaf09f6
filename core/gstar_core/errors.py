"""The errors that a request can cause. Anything else that escapes the core is a bug."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class GstarError(Exception):
    """A refusal with a stable `code`, a `detail` that names the cause and the mend, and the `field` at fault.

    A `mend` that is given apart ends the `detail`, and a step that only quotes the refusal can leave it out and take
    the `cause`. So it is with `advice`, a method's `Advice`, which the analysis words before the refusal leaves it.
    """

    def __init__(
        self, code: str, detail: str, field: str | None = None, *, mend: str = "", advice: object = None
    ) -> None:
        self.code = code
        self.cause = detail
        self.mend = mend
        self.advice = advice
        self.detail = f"{detail}; {mend}" if mend else detail
        self.field = field
        super().__init__(self.detail)


class InputError(GstarError):
    """The request cannot be answered as it stands."""


class LimitError(GstarError):
    """The request is past a size limit."""


def unsupported(field: str, detail: str, *, mend: str = "", advice: object = None) -> InputError:
    """The refusal of an option that the chosen method cannot honour."""
    return InputError("unsupported_option", detail, field, mend=mend, advice=advice)


@contextmanager
def reworded(*, before: str = "", after: str = "") -> Iterator[None]:
    """Adds words to any refusal that the block raises, such as which part of the request it is about."""
    try:
        yield
    except GstarError as error:
        raise type(error)(error.code, f"{before}{error.detail}{after}", error.field, advice=error.advice) from None


def listing(items: Sequence[object], most: int = 6) -> str:
    """Names the first few items and counts the rest."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def in_words(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def suggestion(name: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest choice, or else some of them."""
    by_folded = {choice.casefold(): choice for choice in choices}
    if nearest := difflib.get_close_matches(name[:200].casefold(), by_folded, n=1):
        return f"did you mean '{by_folded[nearest[0]]}'?"
    return f"the choices are {listing(list(by_folded.values()), 12)}" if by_folded else "there are none"
