"""Degrees of freedom that match the first two moments of a variance estimator: tr(L)² / tr(L²).

The estimator is a sum of the clusters' squared terms, and L is the G × G covariance of those terms. With normal errors
it has the mean tr(L) and the variance 2 tr(L²), as a multiple of χ² with that many degrees of freedom has.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from gstar_core.arrays import Floats, Ints, Matrix, as_dense, chunks, stack_columns
from gstar_core.inference.leverage.term_covariances import TermCovariances
from gstar_core.threads import WORTH_A_THREAD, cached_property, in_parallel

_FEW_CLUSTERS = 300
_LOOKUP_COST = 30
_SPARSE_COST = 12
"""What it takes to look up an entry of M, and to multiply by an entry of a sparse matrix, in dense multiplications."""
_PANEL = 32


def _packed(rows: sparse.csr_array) -> tuple[Ints, Floats]:
    """The columns and the values of each row's entries, padded with zeros to one length."""
    counts = np.diff(rows.indptr)
    is_entry = np.arange(counts.max()) < counts[:, None]
    columns = np.zeros(is_entry.shape, np.intp)
    values = np.zeros(is_entry.shape)
    columns[is_entry] = rows.indices
    values[is_entry] = rows.data
    return columns, values


def _most_entries(matrix: Matrix) -> int:
    """The entries that are stored in the fullest row."""
    return int(np.diff(matrix.indptr).max()) if isinstance(matrix, sparse.csr_array) else int(matrix.shape[1])


def _row_products(left: Matrix, metric: Floats | None, right: Matrix) -> Floats:
    """left_g' M right_g for each row g."""
    if metric is not None and _LOOKUP_COST * (most := max(map(_most_entries, (left, right)))) < len(metric):

        def from_entries(rows: slice) -> Floats:
            left_columns, left_values = _packed(left[rows])
            right_columns, right_values = _packed(right[rows])
            local = metric[left_columns[:, :, None], right_columns[:, None, :]]
            return np.asarray((left_values[:, None, :] @ local @ right_values[:, :, None]).ravel())

        return np.concatenate(in_parallel(from_entries, chunks(left.shape[0], most**2), WORTH_A_THREAD))
    pieces = (
        (as_dense(left[rows] if metric is None else left[rows] @ metric) * as_dense(right[rows])).sum(axis=1)
        for rows in chunks(*left.shape)
    )
    return np.concatenate(list(pieces))


def _link_of(metric: Floats | None, right: Matrix, left: Matrix) -> Floats:
    """M right' left: K × K, and with the same traces as the G × G products."""
    if metric is None:
        return as_dense(right.T @ left)
    link = np.empty(metric.shape)
    is_thin = sparse.issparse(right) and sparse.issparse(left) and _SPARSE_COST * (right.nnz + left.nnz) < metric.size
    products = None if is_thin else as_dense(right.T @ left)

    def fill(rows: slice) -> None:
        link[rows] = (left.T @ (right @ metric[rows].T)).T if products is None else metric[rows] @ products

    in_parallel(fill, chunks(len(metric), 1, _PANEL if is_thin else 16 * _PANEL), metric.size)
    return link


@dataclass(frozen=True)
class _Covariances:
    """The covariances of the clusters' terms, whose traces give the degrees of freedom.

    The G × G matrix L is held as its diagonal and, off it, −left M right'.
    """

    diagonal: Floats
    left: Matrix
    metric: Floats | None
    right: Matrix

    @cached_property
    def _is_small(self) -> bool:
        # With few clusters the direct form also avoids the cancellation that one very influential cluster causes.
        return bool(len(self.diagonal) <= max(_FEW_CLUSTERS, self.left.shape[1]))

    @cached_property
    def _off_diagonal(self) -> Floats:
        """−L, written out, with zeros on its diagonal."""
        scaled = self.left if self.metric is None else self.left @ self.metric
        matrix = as_dense(scaled @ self.right.T)
        np.fill_diagonal(matrix, 0)
        return matrix

    @cached_property
    def _low_rank_diagonal(self) -> Floats:
        """The diagonal of left M right', which is no part of L."""
        return _row_products(self.left, self.metric, self.right)

    def _link(self, other: "_Covariances") -> Floats:
        return _link_of(self.metric, self.right, other.left)

    def trace_with(self, other: "_Covariances") -> float:
        """tr(L L_other)."""
        on_diagonal = float(self.diagonal @ other.diagonal)
        if self._is_small:
            return on_diagonal + float(np.vdot(self._off_diagonal, other._off_diagonal.T))
        link = self._link(other)
        whole = float(np.einsum("ij,ji->", link, link if other is self else other._link(self)))
        return on_diagonal + whole - float(self._low_rank_diagonal @ other._low_rank_diagonal)

    def degrees_of_freedom(self) -> float:
        """tr(L)²/tr(L²); NaN if L is zero."""
        squares = self.trace_with(self)
        return float(self.diagonal.sum()) ** 2 / squares if squares > 0 else np.nan


def satterthwaite_df(terms: TermCovariances) -> tuple[Floats, Floats]:
    """Each contrast's degrees of freedom under iid errors, and its expected sum of squared terms (methods.md, T3)."""
    own = np.einsum("gqq->gq", terms.own)
    pairs = zip(own.T, terms.loadings, strict=True)
    return np.array([_Covariances(d, p, terms.metric, p).degrees_of_freedom() for d, p in pairs]), own.sum(axis=0)


def equicorrelated_df(
    terms: TermCovariances, totals: Floats, sums: Matrix, idiosyncratic: float, shared: float
) -> Floats:
    """Imbens and Kolesár's degrees of freedom, for errors that share a part within clusters (methods.md, T3).

    Their variance is `idiosyncratic` I + `shared` 11'. `totals` (G × q) sums each cluster's adjusted regressor, and
    `sums` (G × K) its rows of the design.
    """
    metric = np.eye(sums.shape[1]) if terms.metric is None else terms.metric
    spread = metric @ as_dense(sums.T @ sums) @ metric
    wide = np.block([[idiosyncratic * metric - shared * spread, shared * metric], [shared * metric, 0 * metric]])
    result = []
    for contrast, loadings in enumerate(terms.loadings):
        total = totals[:, contrast]
        through_means = total**2 - 2 * total * _row_products(sums, metric, loadings)
        through_means += _row_products(loadings, spread, loadings)
        diagonal = idiosyncratic * terms.own[:, contrast, contrast] + shared * through_means
        both = stack_columns([loadings, sparse.diags_array(total) @ sums])
        result.append(_Covariances(diagonal, both, wide, both).degrees_of_freedom())
    return np.array(result)


def hotelling_eta(terms: TermCovariances) -> float:
    """The degrees of freedom of Pustejovsky and Tipton's joint test (HTZ) of all the contrasts (methods.md, T4)."""
    values, vectors = np.linalg.eigh(terms.own.sum(axis=0))
    if values[0] <= 1e-12 * values[-1]:
        return np.nan

    # The contrasts are turned so that the variance estimator's mean is the identity.
    standardize = vectors / np.sqrt(values)
    q = len(values)
    own = standardize.T @ terms.own @ standardize
    loadings = [sum(p * weight for p, weight in zip(terms.loadings, row, strict=True)) for row in standardize.T]

    def covariances(first: int, second: int) -> _Covariances:
        return _Covariances(own[:, first, second], loadings[first], terms.metric, loadings[second])

    # η = q(q + 1) over the summed variances of that estimator's entries, as for a Wishart matrix.
    squares = [covariances(index, index) for index in range(q)]
    total = 0.0
    for first, second in combinations_with_replacement(range(q), 2):
        cross = covariances(first, second)
        total += (1 if first == second else 2) * (cross.trace_with(cross) + squares[first].trace_with(squares[second]))
    return q * (q + 1) / total
