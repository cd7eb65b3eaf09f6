"""Tells a term that is listed twice from one that is confounded with others.

Both make a collinear term drop out. After `y ~ C(a) + a` the model is `y ~ C(a)`, and its coefficients mean what they
mean there. After `y ~ post + C(year)` the estimate for `post` depends on which year's dummy was dropped.
"""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gstar_core.arrays import Floats
from gstar_core.errors import listing
from gstar_core.fit.record import Fit
from gstar_core.language.expressions import columns_in
from gstar_core.language.syntax import Name, Node
from gstar_core.language.terms import Coefficient
from gstar_core.model.column_names import PeriodHint, period_hint
from gstar_core.spec.results import Notice

IDENTICAL_TERMS = "identical_terms"
_Term = frozenset[tuple[Node, bool]]
"""The variables of a formula's term, each with whether it is a factor."""


def _term_of(coefficient: Coefficient) -> _Term:
    return frozenset((node, level is not None) for node, level in coefficient.key)


@dataclass(frozen=True)
class _Aliases:
    """A fit's dropped terms, each a combination of the kept ones."""

    fit: Fit
    table: pa.Table
    _is_constant: dict[str, bool] = field(default_factory=dict)

    def columns(self, coefficient: Coefficient) -> frozenset[str]:
        """The columns behind a coefficient that vary in the sample. The intercept and the cut points have none."""
        schema = self.table.schema
        nodes = [node for node, _ in coefficient.key if not isinstance(node, Name) or node.name in schema.names]
        names = {name for node in nodes for name in columns_in(node, schema, "formula")}
        for name in names - self._is_constant.keys():
            self._is_constant[name] = len(pc.unique(self.table[name])) == 1
        return frozenset(name for name in names if not self._is_constant[name])

    def parts(self, dropped: Coefficient) -> list[Coefficient]:
        """The kept coefficients of whose regressors it is a combination."""
        return list(compress(self.fit.coefficients, self.fit.aliases[dropped] != 0))

    def is_lost_whole(self, dropped: Coefficient) -> bool:
        """Whether its term has no other coefficient left. If it has, the drop chose a second base level."""
        return all(_term_of(each) != _term_of(dropped) for each in self.fit.coefficients)

    def restates(self, dropped: Coefficient) -> bool:
        """Whether it says again, of the same columns, what one kept term and its lower-order terms say.

        Several kept terms of the same columns, such as an event study's dummies, are a set of which it is a member.
        """
        own = self.columns(dropped)
        one_of_each_term = {_term_of(each): each for each in self.parts(dropped)}
        column_sets = list(filter(None, map(self.columns, one_of_each_term.values())))
        is_one_term_each = len(set(column_sets)) == len(column_sets)
        return is_one_term_each and own in column_sets and all(columns <= own for columns in column_sets)

    def original(self, dropped: Coefficient) -> Coefficient | None:
        """The kept coefficient whose regressor it copies under another name, if there is one.

        A treatment that equals a period's dummy is no copy: it is confounded with whatever else happened then. Nor is
        an interaction that equals one of its own variables, since the data then lack a group to compare with.
        """
        combination: Floats = self.fit.aliases[dropped]
        parts = self.parts(dropped)
        if len(parts) != 1 or not np.isclose(combination.sum(), 1) or not self.columns(parts[0]):
            return None
        if self.columns(dropped) & self.columns(parts[0]):
            return None
        for each in (dropped, parts[0]):
            hints = {period_hint(name, is_a_dummy=True) for name in self.columns(each)}
            if len(each.key) == 1 and hints != {PeriodHint.NONE}:
                return None
        return parts[0]

    def is_copied_whole(self, original: Coefficient) -> bool:
        """Whether every coefficient of its term has a copy. A regressor that equals one of many dummies has not."""
        copied = {self.original(each) for each in self.fit.aliases}
        return all(each in copied for each in self.fit.coefficients if _term_of(each) == _term_of(original))


def with_repeats_found(fit: Fit, table: pa.Table) -> Fit:
    """The fit, with the dropped terms that only repeat kept ones marked as such."""
    if not fit.aliases:
        return fit
    aliases = _Aliases(fit, table)
    repeats: dict[Coefficient, Coefficient | None] = {}
    for dropped in filter(aliases.is_lost_whole, fit.aliases):
        if aliases.restates(dropped):
            repeats[dropped] = None
        elif (original := aliases.original(dropped)) is not None and aliases.is_copied_whole(original):
            repeats[dropped] = original
    if not repeats:
        return fit
    pairs = [f"{original.name} and {copy.name}" for copy, original in repeats.items() if original is not None]
    message = (
        f"{listing(pairs)}: equal in every row of the sample, so gstar dropped the second. If they are two different "
        "things, the estimate for the first is the effect of both together"
    )
    notices = [Notice(code=IDENTICAL_TERMS, message=message)] if pairs else []
    return replace(fit, repeats=repeats, warnings=(*fit.warnings, *notices))
