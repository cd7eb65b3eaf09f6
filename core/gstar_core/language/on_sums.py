"""Which expressions can be evaluated on the stand-in rows of sums.

A stand-in has the right keys, but its measures are right only on average and in their cross-products. So an expression
must be linear in the measures, or else have been computed from the real rows before they were summed.
"""

import math
from collections.abc import Collection, Sequence

import pyarrow as pa

from gstar_core.data.sums.description import Description, description_of
from gstar_core.errors import InputError, listing
from gstar_core.language.polynomials import POLYNOMIALS
from gstar_core.language.syntax import Call, Chain, Name, Node, Prefix, children, descendants, spelled

NEEDS_ROWS = "needs_rows"
OF_ALL_ROWS = (*POLYNOMIALS, "row_number")
"""Functions whose value in one row depends on the others."""


def needs_rows(cause: str, field: str | None, mend: str = "") -> InputError:
    """The refusal of what does not follow from sums."""
    return InputError(NEEDS_ROWS, cause, field, mend=mend)


def degree(
    node: Node, measures: Collection[str], unknown: Collection[str] = (), *, keys_multiply: bool = True
) -> float:
    """The expression's degree as a polynomial in the measures. It is infinite if it is none, or reads the `unknown`.

    Its coefficients may be functions of the keys, if `keys_multiply`. Sums net of nested effects do not allow that.
    """
    if isinstance(node, Name):
        return math.inf if node.name in unknown else float(node.name in measures)
    degrees = [degree(each, measures, unknown, keys_multiply=keys_multiply) for each in children(node)]
    match node:
        case Call(function) if function in OF_ALL_ROWS:
            return math.inf
        case Prefix("+" | "-") | Call("I" | "as.numeric", (_,)):
            return degrees[0]
        case Chain(_, operators) if set(operators) <= {"+", "-"}:
            return max(degrees)
        case Chain(_, operators) if set(operators) <= {"*", "/"}:
            divides = any(own and operator == "/" for operator, own in zip(operators, degrees[1:], strict=True))
            n_variable = sum(any(isinstance(each, Name) for each in descendants(part)) for part in children(node))
            return math.inf if divides or (any(degrees) and n_variable > 1 and not keys_multiply) else sum(degrees)
    return math.inf if any(degrees) else 0


def product(nodes: Sequence[Node]) -> Node:
    """The expression for the product of one or more."""
    return nodes[0] if len(nodes) == 1 else Chain(tuple(nodes), ("*",) * (len(nodes) - 1))


def _with_derived(node: Node, sums: Description, schema: pa.Schema, most: int) -> Node | None:
    """The expression in at most that degree, by way of derived columns; None if they do not allow it."""

    def fits(candidate: Node) -> bool:
        return degree(candidate, sums.measures, sums.unsummed, keys_multiply=sums.nested is None) <= most

    if fits(node):
        return node
    is_a_product = isinstance(node, Chain) and set(node.operators) == {"*"}
    for factors in ([node], *[list(children(node))] * is_a_product):
        for name, derived in sums.derived.items():
            rest = [each for each in factors if spelled(each) not in derived.factors]
            is_a_part = sorted(spelled(each) for each in factors if each not in rest) == sorted(derived.factors)
            if is_a_part and schema.get_field_index(name) >= 0:
                others = [_with_derived(each, sums, schema, 0) for each in rest]
                found = [each for each in others if each is not None]
                if len(found) == len(rest) and fits(candidate := product([Name(name), *found])):
                    return candidate
    if isinstance(node, Chain):
        # Such as an outcome less its offsets, or a product of derived columns.
        parts = tuple(_with_derived(each, sums, schema, most) or each for each in node.operands)
        return candidate if fits(candidate := Chain(parts, node.operators)) else None
    return None


def on_stand_ins(node: Node, schema: pa.Schema, field: str, *, as_key: bool = False) -> Node:
    """The expression as a table's rows can give it. On sums, it refuses one that they do not hold.

    `as_key` asks for one that is constant in each cell, as ids, factors and conditions must be.
    """
    sums = description_of(schema)
    if sums is None:
        return node
    if (found := _with_derived(node, sums, schema, 0 if as_key else 1)) is not None:
        return found
    hidden = (*sums.measures, *sums.unsummed)
    names = list(
        dict.fromkeys(each.name for each in descendants(node) if isinstance(each, Name) and each.name in hidden)
    )
    text = spelled(node)[:200]
    if as_key and names:
        cause = f"{text} needs the values of {listing(names)}, which vary within the cells of these sums"
        raise needs_rows(cause, field, "summarize the rows again with this model, or with those columns in 'by'")
    raise needs_rows(f"{text} does not follow from these sums", field, "summarize the rows again with this model")


def without_stale_columns(table: pa.Table, changed: str) -> pa.Table:
    """The table without the derived columns that came from one whose values have changed."""
    sums = description_of(table.schema)
    stale = [] if sums is None else [name for name, each in sums.derived.items() if changed in each.sources]
    return table.drop_columns([name for name in stale if name in table.column_names]) if stale else table
