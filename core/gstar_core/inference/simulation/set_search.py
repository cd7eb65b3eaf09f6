"""Finds exactly the nulls that some draws do not reject, where each draw's statistic is N/√D for polynomials N and D.

A draw is beyond the observed statistic t where the polynomial N² − t²D is positive. On an interval, a polynomial lies
between its least and greatest Bernstein coefficient, so halving intervals settles most draws at once and finds every
piece of the set. The substitution s = t/(1 + |t|) brings the whole line onto [−1, 1].

That is cut into stretches, none of which crosses zero, and each stretch is searched for each tail by itself. On an
interval, a draw is settled if it counts throughout or nowhere. The interval is accepted, or rejected, as soon as the
draws that are still open could not change that, and else it is halved.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from math import comb
from typing import NamedTuple, Self

import numpy as np

from gstar_core.arrays import Bools, Floats, chunks
from gstar_core.inference.simulation.p_values import TIE, PValueRule
from gstar_core.threads import FINISHED_PIECES

Intervals = list[tuple[float, float]]

NOISE = 1e-22
"""A square below this share of a variance is rounding alone."""
_NARROWEST = 2.0**-42
"""An interval of u that is narrower is not halved again."""
_SLIVER = 1e-11
"""A piece or a gap that is narrower is rounding."""
_MOST_INTERVALS = 20_000
_DRAWS_AT_ONCE = 2**13
_MOST_KEPT = 2**18
"""Past so many open draws, their polynomials are not kept."""


class Piece(NamedTuple):
    """A few thousand draws."""

    numerators: Floats
    """The coefficients of N, with the draws along the last axis. NaN marks a draw that has no statistic at any null."""
    variances: Floats
    """Those of D for each candidate variance, of which the largest counts: c × coefficients × n."""


class _Unsettled(NamedTuple):
    """Some draws of a piece, whose polynomials are made again when needed, since millions of them would fill memory."""

    piece: Piece
    chosen: Bools


def in_pieces(numerators: Floats, variances: Floats) -> list[Piece]:
    """The same draws, a few thousand at a time."""
    return [
        Piece(numerators[:, part], variances[:, :, part]) for part in chunks(numerators.shape[1], 1, _DRAWS_AT_ONCE)
    ]


@cache
def binomials(degree: int) -> Floats:
    """What turns Bernstein coefficients on [0, 1] into those of the powers of 1 − u and u."""
    return np.array([comb(degree, power) for power in range(degree + 1)], float)


@cache
def _halves(degree: int) -> tuple[Floats, Floats]:
    """What gives the Bernstein coefficients on each half of an interval, by de Casteljau's rule."""
    left = np.array([[comb(row, column) / 2**row for column in range(degree + 1)] for row in range(degree + 1)])
    return left, left[::-1, ::-1]


@dataclass(frozen=True)
class ConfidenceSet:
    """The nulls that some draws do not reject, found exactly and with no grid (methods.md, B4)."""

    stretches: Sequence[Sequence["Search"]]
    """For each stretch, one search for each tail that is tested."""
    level: float

    def intervals(self) -> Intervals:
        """The t at which the p-value is at least the level."""
        # On each stretch, the values of s that every tail accepts.
        pieces: Intervals = []
        for searches in self.stretches:
            start, end = searches[0].ends
            sets = [search.accepted(self.level / len(searches)) for search in searches]
            both = [(max(a, c), min(b, d)) for a, b in sets[0] for c, d in sets[-1] if max(a, c) < min(b, d)]
            placed = [(start + low * (end - start), start + high * (end - start)) for low, high in both]
            pieces += [(min(pair), max(pair)) for pair in placed]

        merged: Intervals = []
        for low, high in sorted(pieces):
            if merged and low - merged[-1][1] < _SLIVER:
                low = merged.pop()[0]
            merged.append((low, high))
        return [(_stretched(low), _stretched(high)) for low, high in merged if high - low > _SLIVER]

    def p_values(self, points: Floats) -> Floats:
        """The p-value at each of these values of t."""
        distances = np.maximum(np.abs(points), 1e-9)
        places = np.where(points >= 0, 1, -1) * distances / (1 + distances)
        result = np.empty(len(points))
        for searches in self.stretches:
            start, end = searches[0].ends
            chosen = (min(start, end) <= places) & (places <= max(start, end))
            own = (places[chosen] - start) / (end - start)
            result[chosen] = len(searches) * np.min([search.shares(own) for search in searches], axis=0)
        return np.minimum(result, 1)


def _stretched(s: float) -> float:
    """From s in [−1, 1] back to t."""
    return s / (1 - abs(s)) if abs(s) < 1 - _SLIVER else s * np.inf


@dataclass(frozen=True, kw_only=True)
class Search(ABC):
    """The part of a confidence set on one stretch, for one tail. Its own variable u runs from 0 to 1 along it.

    It works on t ≥ 0, after t and t* are multiplied by `sign`. A subclass writes the draws' polynomials in u.
    """

    pieces: Sequence[Piece]
    ends: tuple[float, float]
    """The values of s at which it starts and ends. It starts nearer to zero."""
    degree: int
    """That of N² − t²D."""
    may_be_negative: bool
    """Whether a variance can be negative, which leaves that draw out at that null."""
    outward: bool | None
    """Whether the draws that count lie above t or below it; None for |t*| above t."""
    ties_count: bool

    @classmethod
    def for_each_tail(
        cls, rule: PValueRule, pieces: Sequence[Piece], ends: tuple[float, float], degree: int, *, may_be_negative: bool
    ) -> list[Self]:
        """The searches on one stretch: one for each tail that the rule tests."""
        is_above = ends[1] > 0
        directions: dict[str, list[bool | None]] = {
            "symmetric": [None],
            "upper": [is_above],
            "lower": [not is_above],
            "equal": [True, False],
        }
        return [
            cls(
                pieces=pieces,
                ends=ends,
                degree=degree,
                may_be_negative=may_be_negative,
                outward=outward,
                ties_count=rule.ties_count,
            )
            for outward in directions[rule.tail]
        ]

    @property
    def sign(self) -> int:
        """That of t."""
        return 1 if self.ends[1] > 0 else -1

    @property
    def tie_factor(self) -> float:
        """What multiplies t², so that a tie falls on the side where the rule wants it."""
        return (1 + (TIE if self.ties_count == (self.outward is False) else -TIE)) ** 2

    @abstractmethod
    def fill(self, out: Floats, numerators: Floats, variances: Floats) -> None:
        """Writes the draws' Bernstein coefficients: N² − t²D for each variance, then any N, then any D.

        N is there if the tail has a direction, and D if it may be negative.
        """

    def _all_draws(self) -> Iterator[_Unsettled]:
        return (_Unsettled(piece, ~np.isnan(piece.numerators[0])) for piece in self.pieces)

    def _polynomials(self, draws: _Unsettled) -> Floats:
        """Rows × (degree + 1) × n Bernstein coefficients: those all positive in a draw beyond t, then any variances."""
        numerators, variances = (
            draws.piece if draws.chosen.all() else (each.compress(draws.chosen, -1) for each in draws.piece)
        )
        n_rows = len(variances) * (1 + self.may_be_negative) + (self.outward is not None)
        polynomials = np.empty((n_rows, self.degree + 1, numerators.shape[1]))
        self.fill(polynomials, numerators, variances)
        return FINISHED_PIECES.add(polynomials)

    def _judge(self, positive: Bools) -> tuple[Bools, Bools | None]:
        """From each polynomial's sign: whether a draw is beyond t, and whether it exists (None: always)."""
        if not self.may_be_negative:
            return positive[0] if len(positive) == 1 else np.logical_and.reduce(positive), None
        count = len(self.pieces[0].variances)
        return np.logical_and.reduce(positive[:-count]), np.logical_or.reduce(positive[-count:])

    def _counted(self, beyond: Bools, exists: Bools | None) -> Bools:
        """Whether a draw counts toward this tail's p-value."""
        counted = ~beyond if self.outward is False else beyond
        return counted if exists is None else counted & exists

    def shares(self, points: Floats) -> Floats:
        """The share of draws that count, at points u."""
        powers = np.arange(self.degree + 1)
        basis = binomials(self.degree) * points[:, None] ** powers * (1 - points[:, None]) ** powers[::-1]
        counted = np.zeros(len(points))
        existing = np.zeros(len(points))
        for piece in map(self._polynomials, self._all_draws()):
            beyond, exists = self._judge(basis @ piece > 0)
            counted += [np.count_nonzero(row) for row in self._counted(beyond, exists)]
            existing += beyond.shape[1] if exists is None else exists.sum(axis=1)
        return counted / np.where(existing > 0, existing, np.nan)

    def _settle(
        self, pieces: Iterable[Floats | _Unsettled], onto: Floats, level: float
    ) -> tuple[float, int, list[Floats | _Unsettled]]:
        """Settles what draws it can on one interval, whose coefficients are `onto` times those on [0, 1].

        Returns the settled draws' surplus, which is how many of them count less `level` times their number; then the
        number of draws that are still open, and those draws.
        """
        surplus = 0.0
        n_open = 0
        unsettled = list[Floats | _Unsettled]()
        for source in pieces:
            piece = self._polynomials(source) if isinstance(source, _Unsettled) else source

            # A polynomial may be positive in the interval if any coefficient is, and must be if all are.
            coefficients = onto @ piece
            somewhere = coefficients.max(axis=1) > 0
            may, may_exist = self._judge(somewhere)
            must, must_exist = self._judge(somewhere & (coefficients.min(axis=1) >= 0))
            is_open = may != must if may_exist is None else may_exist & ((may != must) | (may_exist != must_exist))
            settled = ~is_open if may_exist is None else ~is_open & may_exist
            surplus += np.count_nonzero(self._counted(must, settled)) - level * np.count_nonzero(settled)
            n_open += int(np.count_nonzero(is_open))

            # The open draws are kept as a choice from their piece if they are very many, and else joined in arrays.
            if n_open > _MOST_KEPT and isinstance(source, _Unsettled):
                chosen = source.chosen.copy()
                chosen[chosen] = is_open
                unsettled.append(_Unsettled(source.piece, chosen))
            elif unsettled and isinstance(last := unsettled[-1], np.ndarray) and 2 * last.shape[2] < _DRAWS_AT_ONCE:
                unsettled[-1] = np.concatenate([last, piece.compress(is_open, axis=2)], axis=2)
            else:
                unsettled.append(piece.compress(is_open, axis=2))
        return surplus, n_open, unsettled

    def accepted(self, level: float) -> Intervals:
        """The u at which the share that counts is at least `level`."""
        accepted: Intervals = []
        if not any(each.chosen.any() for each in self._all_draws()):
            return accepted

        left_half, right_half = _halves(self.degree)

        # The small surplus keeps a share that equals the level from being lost to rounding.
        halves = (0.5, 1.0, right_half), (0.0, 0.5, left_half)
        pending: list[tuple[float, float, Floats, float, Iterable[Floats | _Unsettled]]]
        pending = [(*half, 1e-6, self._all_draws()) for half in halves]
        visited = 0
        while pending:
            visited += 1
            low, high, onto, surplus, pieces = pending.pop()
            if visited > _MOST_INTERVALS or high - low < _NARROWEST:
                onto = (left_half @ onto)[-1:]  # The midpoint decides.
            more, n_open, pieces = self._settle(pieces, onto, level)
            surplus += more
            # Accepted even if no open draw counts; or else halved, unless it is rejected even if they all do.
            if surplus - level * n_open >= 0:
                accepted.append((low, high))
            elif surplus + (1 - level) * n_open >= 0:
                middle = (low + high) / 2
                pending.append((middle, high, right_half @ onto, surplus, pieces))
                pending.append((low, middle, left_half @ onto, surplus, pieces))
        return accepted
