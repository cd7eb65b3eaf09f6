"""Stand-in rows for data with very many fixed effects nested in the clusters, such as persons (methods.md, Z3).

Net of the persons' effects, a cluster's cell dummies have the cross-products of a graph: two cells are linked by the
persons seen in both. So one made-up person for each link, with a row in either cell, can stand for all real ones.
"""

from dataclasses import replace
from itertools import compress

import numpy as np
import pyarrow as pa
from scipy import sparse
from scipy.sparse import csgraph

from gstar_core.arrays import Floats, Ints
from gstar_core.data.sums.cells import WITHIN, Cells
from gstar_core.data.sums.description import COUNT, MEAN_WEIGHT
from gstar_core.data.sums.keys import runs_of_cells
from gstar_core.data.sums.moments import Moments
from gstar_core.data.sums.stand_ins import StandIns, require_room, table_of
from gstar_core.limits import Limits

_ROUNDING = 1e-12
"""The share of a measure's variance within persons below which what the cells leave of it is taken for none."""
_ZERO_SHARE = 0.001
"""The share of the rows, in cells where a measure is always zero, from which that is taken for more than chance."""


def _cell_effects_and_rest(within: Moments, links: Floats) -> tuple[Floats, Floats]:
    """One cluster's regression of the measures on its cells, net of the persons: the effects, and the rest's root."""
    laplacian = np.diag(links.sum(axis=1)) - links
    sums = within.total[:, None] * within.mean
    # One cell of each connected set is the base of the others.
    sets = csgraph.connected_components(sparse.csr_array(links), directed=False)[1]
    free = np.setdiff1d(np.arange(len(links)), np.unique(sets, return_index=True)[1])
    effects = np.zeros_like(sums)
    effects[free] = np.linalg.solve(laplacian[np.ix_(free, free)], sums[free])

    gram = np.einsum("cij,cik->jk", within.root, within.root) + within.mean.T @ sums
    lengths = np.sqrt(gram.diagonal())
    divisors = np.where(lengths > 0, lengths, 1)
    values, vectors = np.linalg.eigh((gram - effects.T @ sums) / np.outer(divisors, divisors))
    return effects, np.sqrt(np.where(values > _ROUNDING, values, 0))[:, None] * vectors.T * lengths


def _pairs(first: Ints, second: Ints, halves: Floats, weights: Floats) -> tuple[Ints, Floats, Floats]:
    """The cells, values and weights of two rows for each pair, which lie that far to either side of zero."""
    values = np.stack([halves, -halves], axis=1).reshape(-1, halves.shape[1])
    return np.column_stack([first, second]).ravel(), values, weights.repeat(2)


def linked_stand_ins(cells: Cells, limits: Limits) -> pa.Table:
    """The table on which a model with those fixed effects runs in place of the data's."""
    description = cells.description
    nested = description.nested
    assert nested is not None
    assert cells.links is not None
    plain, within = cells.moments[1], cells.moments[WITHIN]
    k = len(description.measures)
    order, sizes = runs_of_cells([cells.keys[name] for name in nested.within], len(cells))
    require_room(description, len(cells), 2 * (cells.links.nnz + len(cells) + k * len(sizes)), limits)
    limits.require("max_memory_bytes", 32 * int(sizes.max()) ** 2, "the memory for one cluster's cells, in bytes,")

    # A link takes twice its weight from either cell, so each cell is given twice its own, and some of that is spare.
    links = sparse.csr_array(cells.links + cells.links.T)
    spare = 2 * (plain.total - links.sum(axis=1))
    effects = np.empty((len(cells), k))
    hosts = np.empty(len(sizes), np.intp)
    rests = np.empty((len(sizes), k, k))
    for cluster, own in enumerate(np.split(order, np.cumsum(sizes)[:-1])):
        effects[own], rests[cluster] = _cell_effects_and_rest(within.take(own), links[own][:, own].toarray())
        hosts[cluster] = own[spare[own].argmax()]
    pairs = sparse.coo_array(sparse.triu(links))
    of_links = _pairs(pairs.row, pairs.col, (effects[pairs.row] - effects[pairs.col]) / 2, 2 * pairs.data)

    # Persons with two rows in one cell carry what the cells do not explain.
    weights = (spare[hosts] / (4 * k)).repeat(k)
    of_rests = _pairs(hosts.repeat(k), hosts.repeat(k), rests.reshape(-1, k) / np.sqrt(2 * weights)[:, None], weights)
    spare[hosts] /= 2

    # Persons with one row carry the variance between persons, which only R-squared needs.
    mean = np.average(plain.mean, weights=plain.total, axis=0)
    between = _squares(plain, mean) - _squares(within, np.zeros(k))
    every = np.arange(len(cells))
    halves = np.tile(np.sqrt(np.maximum(between, 0) / spare.sum()), (len(cells), 1))
    of_singles = _pairs(every, every, halves, spare / 2)

    places, values, weights = (np.concatenate(each) for each in zip(of_singles, of_links, of_rests, strict=True))
    n_singles = 2 * len(cells)
    persons = np.append(np.arange(n_singles), n_singles + np.arange(len(places) - n_singles) // 2)
    counts = np.zeros(len(places))
    counts[:n_singles:2] = cells.counts
    values = np.where(cells.varies, values + mean, plain.mean[places])
    further = {
        COUNT: counts,
        MEAN_WEIGHT: (plain.total / cells.counts)[places],
        **dict.fromkeys(nested.columns, persons),
    }
    by_cell = np.argsort(places, kind="stable")
    in_order = {name: each[by_cell].astype(float) for name, each in further.items()}
    is_zero = (plain.mean == 0) & ~plain.root.any(axis=1)
    vanishes = cells.varies & (cells.rows @ is_zero > _ZERO_SHARE * cells.rows.sum())
    nested = nested.model_copy(update={"maybe_products": tuple(compress(description.measures, vanishes))})
    cells = replace(cells, description=description.model_copy(update={"nested": nested}))
    return table_of(cells, StandIns(places[by_cell], values[by_cell], weights[by_cell], in_order))


def _squares(moments: Moments, centre: Floats) -> Floats:
    """Each measure's sum of squares about a centre."""
    return np.asarray((moments.root**2).sum(axis=(0, 1)) + moments.total @ (moments.mean - centre) ** 2)
