"""Slow, literal versions of the methods: dummies written out, N × N matrices, a refit for every deletion or draw."""

from dataclasses import dataclass, replace
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy import linalg

WEBB = np.sqrt([1.5, 1, 0.5, 0.5, 1, 1.5]) * [-1, -1, -1, 1, 1, 1]


def dummies(frame, *names):
    return np.hstack([pd.get_dummies(frame[name]).to_numpy(float) for name in names] or [np.ones((len(frame), 1))])


def members(*columns):
    """The rows of each group, in the order of the sorted ids."""
    codes = pd.DataFrame(dict(enumerate(map(np.asarray, columns)))).groupby(list(range(len(columns)))).ngroup()
    return [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]


def pinv(matrix):
    return np.linalg.pinv(matrix, rtol=1e-10)


def power(matrix, exponent, tolerance=1e-9):
    values, vectors = np.linalg.eigh(matrix)
    kept = values > tolerance
    return (vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T


@dataclass(frozen=True)
class Regression:
    """On rows scaled by the roots of the weights. The first `k` columns are the ones of interest."""

    x: np.ndarray
    y: np.ndarray
    k: int

    @staticmethod
    def of(frame, outcome, regressors, effects=(), weights=None):
        root = np.ones(len(frame)) if weights is None else np.sqrt(frame[weights].to_numpy(float))
        x = np.hstack([frame[list(regressors)].to_numpy(float), linalg.orth(dummies(frame, *effects))])
        return Regression(x * root[:, None], frame[outcome].to_numpy(float) * root, len(regressors))

    @property
    def influence(self):
        return pinv(self.x)[: self.k]

    @property
    def estimates(self):
        return self.influence @ self.y

    @property
    def maker(self):
        return np.eye(len(self.y)) - self.x @ pinv(self.x)

    @property
    def residuals(self):
        return self.y - self.x @ (pinv(self.x) @ self.y)

    def rows(self, rows):
        return replace(self, x=self.x[rows], y=self.y[rows])

    def without(self, rows):
        return self.rows(np.setdiff1d(np.arange(len(self.y)), rows))

    def terms(self, groups, vcov):
        """For each cluster, what turns the outcome into its term of the variance: G × k × N."""
        maker, influence, exponent = self.maker, self.influence, {"CV1": 0, "CV2": -0.5, "CV3": -1}[vcov]
        adjusted = (power(maker[np.ix_(g, g)], exponent) if exponent else np.eye(len(g)) for g in groups)
        return np.array([influence[:, g] @ each @ maker[g] for g, each in zip(groups, adjusted, strict=True)])

    def factor(self, n_clusters, vcov, counted=None):
        n_obs, counted = len(self.y), counted or np.linalg.matrix_rank(self.x)
        cv1 = n_clusters / (n_clusters - 1) * (n_obs - 1) / (n_obs - counted)
        return {"CV1": cv1, "CV2": 1, "CV3": (n_clusters - 1) / n_clusters}[vcov]

    def variance(self, groups, vcov="CV1", counted=None):
        if vcov == "CV3":
            scores = np.array([self.without(g).estimates for g in groups]) - self.estimates
        elif vcov == "CV2":
            scores = self.terms(groups, vcov) @ self.y
        else:
            influence, residuals = self.influence, self.residuals
            scores = np.array([influence[:, g] @ residuals[g] for g in groups])
        return self.factor(len(groups), vcov, counted) * scores.T @ scores

    def multiway(self, columns, vcov="CV1"):
        return sum(
            (-1) ** (size + 1) * self.variance(members(*chosen), vcov)
            for size in range(1, len(columns) + 1)
            for chosen in combinations(columns, size)
        )

    def restricted(self, matrix, values):
        """The same model with R b = r imposed, and the part of the outcome that this fixes."""
        full = np.hstack([matrix, np.zeros((len(matrix), self.x.shape[1] - self.k))])
        offset = self.x @ pinv(full) @ values
        return Regression(self.x @ linalg.null_space(full), self.y - offset, 0), offset

    def statistic(self, matrix, values, variance):
        """t, or the F form for several restrictions; NaN without a positive variance."""
        distance, middle = matrix @ self.estimates - values, matrix @ variance @ matrix.T
        if np.linalg.eigvalsh(middle)[0] <= 0:
            return np.nan
        return (
            distance[0] / np.sqrt(middle[0, 0])
            if len(matrix) == 1
            else distance @ pinv(middle) @ distance / len(matrix)
        )


def satterthwaite(terms, covariance=None):
    """From one contrast's terms, G × N."""
    products = terms @ (terms.T if covariance is None else covariance @ terms.T)
    return np.trace(products) ** 2 / (products**2).sum()


def hotelling(terms):
    """η for the terms G × q × N of a joint test under iid errors."""
    terms = power(np.einsum("gan,gbn->ab", terms, terms), -0.5, 0) @ terms
    inner = np.einsum("gan,hbn->ghab", terms, terms)
    total = np.einsum("ghab,ghba->", inner, inner) + np.einsum("ghaa,ghbb->", inner, inner)
    return terms.shape[1] * (terms.shape[1] + 1) / total


def weighted_cv2_terms(unweighted, weights, groups):
    """clubSandwich's CV2, on rows that are not scaled."""
    x = unweighted.x
    influence = pinv(x.T * weights @ x) @ (x.T * weights)
    maker = np.eye(len(x)) - x @ influence
    return np.array([influence[: unweighted.k, g] @ power(maker[g] @ maker[g].T, -0.5) @ maker[g] for g in groups])


def every_weight(n_groups, points=(1, -1)):
    return np.array(list(product(points, repeat=n_groups)), float)


def by_row(groups, values):
    spread = np.empty(sum(map(len, groups)))
    for rows, value in zip(groups, values, strict=True):
        spread[rows] = value
    return spread


def wild_bootstrap(model, matrix, values, variant, groups, weights, variance):
    """The observed statistic and every draw's. `variance` takes a Regression."""
    source, offset = model.restricted(matrix, values) if variant.startswith("WCR") else (model, 0)
    residuals = source.residuals
    fitted = offset + source.y - residuals
    if variant[-1] in "SB":
        maker = source.maker
        residuals = residuals.copy()
        for g in groups:
            residuals[g] = power(maker[np.ix_(g, g)], -1) @ residuals[g]
    centre = values if variant.startswith("WCR") else matrix @ model.estimates
    samples = (replace(model, y=fitted + by_row(groups, each) * residuals) for each in weights)
    draws = [sample.statistic(matrix, centre, variance(sample)) for sample in samples]
    return model.statistic(matrix, values, variance(model)), np.array(draws)


def p_value(observed, draws, tail="symmetric", ties_count=False):
    draws = draws[~np.isnan(draws)]
    margin = 1e-8 * abs(observed) * (-1 if ties_count else 1)
    upper, lower = np.mean(draws > observed + margin), np.mean(draws < observed - margin)
    symmetric = np.mean(np.abs(draws) > abs(observed) + margin)
    return {"symmetric": symmetric, "upper": upper, "lower": lower, "equal": min(1, 2 * min(upper, lower))}[tail]
