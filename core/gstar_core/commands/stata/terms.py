"""Writes Stata's terms as a formula's, so that the same levels are left out."""

from collections import Counter
from collections.abc import Iterable, Sequence

from gstar_core.commands.stata.varlists import Piece, Term
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.language.syntax import written

_Span = frozenset[tuple[tuple[str, bool], int]]


def variable_text(piece: Piece) -> str:
    text = written(piece.column)
    for steps in piece.differences:
        text = f"d({text})" if steps == 1 else f"d({text}, {steps})"
    return f"{'l' if piece.lag > 0 else 'f'}({text}, {abs(piece.lag)})" if piece.lag else text


def _span(pieces: Iterable[Piece]) -> _Span:
    """Its variables, each with whether it is a factor, and their powers."""
    powers = Counter((variable_text(piece), bool(piece.is_factor)) for piece in pieces)
    return frozenset((key, 1 if key[1] else power) for key, power in powers.items())


def _numbers(term: Term) -> list[str]:
    powers = Counter(variable_text(piece) for piece in term if not piece.is_factor)
    return [name if power == 1 else f"I({name}^{power})" for name, power in powers.items()]


def _listed(levels: Sequence[int | str]) -> str:
    return str(levels[0]) if len(levels) == 1 else f"c({', '.join(map(str, levels))})"


class TermWriter:
    """In Stata a factor has one base in all of its terms, and loses it only where the model spans it otherwise."""

    def __init__(self, terms: Sequence[Term], *, has_constant: bool) -> None:
        self.present, self.has_constant = {_span(term) for term in terms} | {_span(())}, has_constant
        self.bases: dict[str, str] = {}
        for piece in (piece for term in terms for piece in term):
            if piece.base and self.bases.setdefault(variable_text(piece), piece.base) != piece.base:
                raise unreadable(f"'{piece.column}' is given two base levels")

    def texts(self, terms: Iterable[Term]) -> list[str]:
        return list(dict.fromkeys(map(self._text, terms)))

    def _text(self, term: Term) -> str:
        factors = list({variable_text(piece): piece for piece in term if piece.is_factor}.values())
        others = {
            each: [p for p in term if variable_text(p) != variable_text(each) or not p.is_factor] for each in factors
        }
        has_base = {each: _span(others[each]) in self.present for each in factors}
        are_whole = not any(each.levels or each.omitted for each in factors)
        if (
            len(factors) > 1
            and are_whole
            and not any(has_base.values())
            and _span(piece for piece in term if not piece.is_factor) in self.present
            and "none" not in (self.bases.get(variable_text(each)) for each in factors)
        ):
            return f"cells({', '.join([*(self._factor(each, True, None) for each in factors), *_numbers(term)])})"
        usual = None if are_whole and (self.has_constant or len(term) > 1) else "first"
        dummies = {variable_text(each): self._factor(each, has_base[each], usual) for each in factors}
        numbers = dict(
            zip(dict.fromkeys(variable_text(p) for p in term if not p.is_factor), _numbers(term), strict=True)
        )
        return ":".join(dict.fromkeys((dummies if p.is_factor else numbers)[variable_text(p)] for p in term))

    def _factor(self, piece: Piece, has_base: bool, usual: str | None) -> str:
        name = variable_text(piece)
        base = self.bases.get(name)
        if not (piece.levels or piece.omitted):
            return f"C({name}, base={base or usual})" if has_base and (base or usual) else f"C({name})"
        if base in ("last", "frequent") or (len(piece.levels) > 1 and base is None):
            raise not_honoured(f"the choice of levels of '{piece.column}'", "name its base, as in ib1.x or ibn.x")
        dropped: list[int | str] = [
            *piece.omitted,
            *([base] if has_base and base and base.isdigit() and len(piece.levels) != 1 else []),
        ]
        arguments = [f"keep={_listed(piece.levels)}"] if piece.levels else []
        arguments += ["ref=TRUE"] * (has_base and not piece.levels and base in (None, "first"))
        arguments += [f"drop={_listed(dropped)}"] if dropped else []
        return f"i({name}, {', '.join(arguments)})"


def effect_texts(terms: Sequence[Term]) -> list[str]:
    """Those of `absorb()`, where a variable is a factor unless it has `c.`."""
    slopes: dict[str, list[str]] = {}
    intercepts = set()
    for term in terms:
        if any(piece.levels or piece.omitted for piece in term):
            raise not_honoured(f"a choice of levels of '{term[0].column}' in absorb()")
        factors = "^".join(dict.fromkeys(variable_text(piece) for piece in term if piece.is_factor is not False))
        numbers = _numbers(tuple(piece for piece in term if piece.is_factor is False))
        slopes.setdefault(factors, []).extend([f"I({' * '.join(numbers)})"] if len(numbers) > 1 else numbers)
        intercepts |= set() if numbers else {factors}
    # `g##c.x` also lists x by itself, which g's slopes span.
    if alone := [name for name in slopes.pop("", []) if not any(name in own for own in slopes.values())]:
        raise not_honoured(f"c.{alone[0]} by itself in absorb()", "list it among the regressors")
    inside = {factors: ", ".join(dict.fromkeys(own)) for factors, own in slopes.items()}
    return [
        factors + ("" if not own else f"[{own}]" if factors in intercepts else f"[[{own}]]")
        for factors, own in inside.items()
    ]
