"""What a result's terms, hypotheses and clusters are called in the data's own labels."""

import re
from collections.abc import Iterator

from gstar_core.formats.tables import Dump
from gstar_core.spec.names import Piece, cluster_pieces, term_pieces

_LABELLED_KEYS = ("term", "hypothesis", "cluster")
_MOST_CODES_LISTED = 20
_COLON = re.compile(r":(?![^\[]*\])")
"""One that is not in a level's brackets."""


class Labelling:
    """Looks up the data's labels for a result. Those longer than `longest` are cut short, except in the legend."""

    def __init__(self, result: Dump, longest: int = 80) -> None:
        self._longest = longest
        self._settings = result["settings"]
        self._columns: dict[str, dict[str | None, str]] = {}
        # Results stored before there were labels lack the field.
        for row in result.get("labels", []):
            self._columns.setdefault(row["column"], {})[row["code"]] = row["label"]

    def of(self, record: Dump, key: str) -> str:
        """The label of a row's term, hypothesis or cluster. Empty if it has none."""
        if not (self._columns and key in _LABELLED_KEYS and record.get(key)):
            return ""
        if key != "cluster":
            return self.term(record[key])
        pieces = cluster_pieces(record[key], record.get("dimension") or self._settings["cluster"][0], self._columns)
        labels = [self._label(piece) for piece in pieces]
        return " / ".join(label or p.text for label, p in zip(labels, pieces, strict=True)) if any(labels) else ""

    def term(self, term: str) -> str:
        """A term's label, or empty. `C(race)[T.2]:age` gives "Black × Age", and in an expression each label is
        quoted."""
        pieces = list(term_pieces(term, self._columns))
        labels = [self._label(piece) for piece in pieces]
        if not any(labels):
            return ""
        if any(piece.column is None and not _joins_terms(piece.text) for piece in pieces):
            return "".join(f"'{label}'" if label else p.text for label, p in zip(labels, pieces, strict=True))
        # With several outcomes, the first colon follows the outcome and is no product.
        marks = [": "] if self._outcome.startswith(("c(", "cbind(")) else []
        words = []
        for label, piece in zip(labels, pieces, strict=True):
            first, *others = [label] if label else _COLON.split(piece.text)
            words += [first, *((marks.pop() if marks else " × ") + other for other in others)]
        return "".join(words)

    def beside(self, term: str) -> str:
        """A term's name, with its label in brackets if it has one."""
        return f"{term} ({label})" if (label := self.term(term)) else term

    def outcome(self) -> str:
        """The outcome's label; empty if it has none."""
        return self.term(self._outcome)

    def legend(self) -> Iterator[str]:
        """A line for each labelled column, with its label and those of its codes."""
        for column, labels in self._columns.items():
            codes = [f"{code} = {label}" for code, label in labels.items() if code is not None]
            listed = "; ".join([*codes[:_MOST_CODES_LISTED], *(["..."] if len(codes) > _MOST_CODES_LISTED else [])])
            variable = "" if labels.get(None) == column else labels.get(None)
            if variable or listed:
                yield f"{column}: {f'{variable} ({listed})' if variable and listed else variable or listed}"

    @property
    def _outcome(self) -> str:
        outcome, tilde, _ = str(self._settings.get("formula")).partition("~")
        return outcome.strip() if tilde else ""

    def _label(self, piece: Piece) -> str:
        """The label of a column or a code; empty if it has none, or only repeats the name."""
        label = "" if piece.column is None else self._columns[piece.column].get(piece.code, "")
        if label in (piece.column, piece.code):
            return ""
        return label if len(label) <= self._longest else f"{label[: self._longest - 3].rstrip()}..."


def _joins_terms(text: str) -> bool:
    """Whether text between labelled columns is only colons and other parts of an interaction."""
    return (text.startswith(":") or text.endswith(":")) and not any(sign in text for sign in "=+-*/,")
