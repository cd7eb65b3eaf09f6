"""Finds columns and their codes in the names that results give to terms, hypotheses and clusters."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache


@dataclass(frozen=True)
class Piece:
    """A stretch of a name: a column, a column at one of its codes, or other text."""

    text: str
    column: str | None = None
    code: str | None = None


def term_pieces(term: str, columns: Collection[str]) -> Iterator[Piece]:
    """`C(race)[T.2]:age` is race at 2, a colon, and age. A hypothesis is read in the same way."""
    start = 0
    for match in _mention(frozenset(columns)).finditer(term):
        if (column := match["factor"] or match["column"]) is not None:
            if match.start() > start:
                yield Piece(term[start : match.start()])
            yield Piece(match[0], column.strip("`"), match["level"] or match["code"])
            start = match.end()
    if start < len(term):
        yield Piece(term[start:])


def cluster_pieces(cluster: str, dimension: str, columns: Collection[str]) -> list[Piece]:
    """The cluster `3 / 1990` of `state^year` is state at 3 and year at 1990."""
    if dimension in columns:
        return [Piece(cluster, dimension, cluster)]
    names, codes = [name.strip() for name in dimension.split("^")], cluster.split(" / ")
    if len(names) != len(codes):
        return [Piece(cluster)]
    return [
        Piece(code, name, code) if name in columns else Piece(code) for name, code in zip(names, codes, strict=True)
    ]


@lru_cache(maxsize=8)
def _mention(columns: frozenset[str]) -> re.Pattern[str]:
    known = "|".join(map(re.escape, sorted(columns, key=len, reverse=True))) or "(?!)"
    name = f"`(?:{known})`|{known}"
    factor = rf"(?:C|factor|as\.factor)\((?P<factor>{name})\)"
    column = rf"(?:[ci]\.)?(?P<column>{name})(?![\w.(])"
    level_end = r"\](?=$|[-+*/:,=)\s])"
    # The last three pass over other factors' levels, and over quotations, which may hold a column's name.
    return re.compile(
        rf"""(?<![\w.])(?:{factor}|{column})(?:\[(?:T\.)?(?P<code>.*?){level_end}|::(?P<level>-?[\w.]+))?"""
        rf"""|\[T\..*?{level_end}|(["'])[^"']*\5|`[^`]*`""",
        re.DOTALL,
    )
