"""A factor of an R formula, and whether R measures its levels from the same base as gstar does."""

from dataclasses import dataclass
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.commands.r.syntax import number_as_text
from gstar_core.commands.translation import not_honoured
from gstar_core.data.grouping import group_by, is_text
from gstar_core.data.labels import CONTRASTS, ORDERED, REDUCED, labels_of
from gstar_core.language.expressions import evaluate
from gstar_core.language.syntax import Name, Node, Number
from gstar_core.language.writing import call, text_of


@dataclass(frozen=True, kw_only=True)
class Factor:
    values: Node
    """In gstar's language."""
    is_as_stored: bool
    """Whether a column that is a factor already keeps its unused levels and its own contrasts."""
    is_logical: bool = False
    is_ordered: bool = False
    is_in_indicators: bool = False
    """Whether it stands in fixest's `i()`, which makes dummies of any factor."""
    order: Literal["sorted", "text", "appearance", "listed"] = "sorted"
    """That of its levels in R."""
    base: Node | None = None
    position: int | None = None
    """That of the base among the levels, from 1."""
    base_changes_the_fit: bool = False
    """Whether another coding would be another model, and not only other coefficients."""

    def with_base(self, rule: str | None = None) -> Node:
        """The node of `C(x)` with this factor's base, or else with a rule such as `first` or `none`."""
        if rule != "none" and self.base is not None:
            return call("C", self.values, base=self.base)
        if rule != "none" and self.position is not None:
            return call("C", self.values, position=Number(self.position))
        return call("C", self.values, **({"base": Name(rule)} if rule else {}))

    def other_coding(self, sample: pa.Table, seen: pa.Table | None, whole: pa.Table) -> str | None:
        """How R's coding of this factor differs from gstar's, if it may. Refuses one that makes another model."""
        difference = self._difference(sample, seen, whole)
        if difference is not None and self.base_changes_the_fit:
            why = f"{difference}, and as the model lacks a term's margin, that changes the fit; name the base level"
            raise not_honoured(f"the interaction of {text_of(self.values)}", f"{why}, or add the margin")
        return difference

    def _difference(self, sample: pa.Table, seen: pa.Table | None, whole: pa.Table) -> str | None:
        """R finds the levels in the rows `whole`, and keeps those of the rows `seen`, or else of the sample."""
        name = text_of(self.values)
        is_a_column = isinstance(self.values, Name) and self.values.name in sample.column_names
        traits = (
            labels_of(sample.field(self.values.name)).traits if isinstance(self.values, Name) and is_a_column else {}
        )
        if self.is_as_stored and CONTRASTS in traits:
            if traits[CONTRASTS] == REDUCED:
                why = "they leave out some of its levels' differences; make columns of them with model.matrix()"
                raise not_honoured(f"the contrasts of {name}", why)
            return f"{name} has contrasts of its own in R"
        is_ordered = self.is_ordered or (ORDERED in traits and self.order != "text")
        if is_ordered and not self.is_in_indicators:
            return f"{name} is ordered, so R takes polynomials of its levels"
        if self.base is not None:
            return None
        place = (self.position or 1) - 1
        own = self._levels(sample)[place]
        rows = whole if self.position else sample if seen is None else seen
        keeps_unused = self.is_as_stored and (self.position is not None or seen is not None)
        others = [order[place] for order in self._orders_in_r(rows, keeps_unused) if order[place] != own]
        return f"R may measure the levels of {name} from {others[0]!r}, and not from {own!r}" if others else None

    def _column(self, table: pa.Table) -> pa.ChunkedArray:
        """Its values that are not missing."""
        if isinstance(self.values, Name):
            return table[self.values.name].drop_null()
        return pa.chunked_array([pa.array(evaluate(self.values, table, "formula"), from_pandas=True)]).drop_null()

    def _levels(self, table: pa.Table) -> list[str]:
        levels = group_by("", self._column(table), as_ids=False)
        return levels.labels(range(levels.count))

    def _orders_in_r(self, table: pa.Table, keeps_unused: bool) -> list[list[str]]:
        """Each order that its levels may have, since R sorts text by the computer's language."""
        column = self._column(table)
        levels = self._levels(table)
        if pa.types.is_dictionary(column.type) and self.order != "text":
            return [column.combine_chunks().dictionary.to_pylist() if keeps_unused else levels]
        if not is_text(column.type):
            is_a_number = not pa.types.is_temporal(column.type)
            as_text = self.order == "text" and is_a_number
            return [sorted(levels, key=lambda level: number_as_text(float(level))) if as_text else levels]
        if self.order == "appearance":
            return [pc.unique(column).to_pylist()]
        lower_first = sorted(levels, key=str.swapcase)
        return [
            sorted(levels),
            sorted(lower_first, key=str.casefold),
            sorted(lower_first, key=lambda level: [char for char in level.casefold() if char.isalnum()]),
        ]
