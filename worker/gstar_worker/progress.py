"""Says how far a turn has come while it runs, so that a job's progress moves between the shares that it stores."""

from dataclasses import dataclass

from gstar_core.threads import FINISHED_PIECES

_QUIET_SECONDS = 0.75
"""A turn that computes for less says nothing."""
_SECONDS_APART = 0.4


@dataclass(frozen=True)
class Advance:
    """What a turn has to add to its job's progress."""

    draws: int
    """The work in the blocks that it has run, none of which is stored yet."""
    total: int
    """The work in all stages that are known so far."""
    steps: int
    """One if it has only finished pieces of other work, such as a pass over the rows, and else zero."""


class TurnProgress:
    """The work notes here what it has done, and the thread that guards the lease asks what is new."""

    def __init__(self) -> None:
        self._draws = 0
        self._total = 0
        self._told_draws = 0
        self._told_pieces = FINISHED_PIECES.count
        self._has_refitted = False
        self._next_time = _QUIET_SECONDS

    def add_draws(self, draws: int, total: int) -> None:
        """Notes a finished block with so much work, of a known `total`."""
        self._total = total
        self._draws += draws

    def note_refits(self) -> None:
        """Notes that refits have moved the job's progress by themselves."""
        self._has_refitted = True

    def news(self, seconds: float) -> Advance | None:
        """What to tell after so many seconds of computing; None if it is too soon, or nothing has been finished."""
        draws = self._draws
        pieces = FINISHED_PIECES.count
        has_drawn = draws > self._told_draws
        if seconds < self._next_time or not (has_drawn or pieces != self._told_pieces):
            return None
        is_told = self._has_refitted and not has_drawn
        self._next_time = seconds + _SECONDS_APART
        self._told_draws = draws
        self._told_pieces = pieces
        self._has_refitted = False
        return None if is_told else Advance(draws, self._total, steps=int(not has_drawn))
