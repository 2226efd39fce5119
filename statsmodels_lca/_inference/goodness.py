"""Fit against the table of patterns, and how well the classes are told apart."""

import math

import numpy as np
from scipy.special import entr, xlogy

from .._base.arrays import Array, sum_by
from .._base.patterns import Patterns
from .._likelihood.point import Point


def table_statistics(patterns: Patterns, counts: Array, row_loglike: Array) -> tuple[Array, Array]:
    """The deviance and Pearson's statistic (batch,) of complete, distinct `patterns`.

    `counts` and the log probabilities `row_loglike` are (batch, n). Each covariate profile has a
    table of its own. Pearson's statistic includes the empty cells, through their total.
    """
    sizes = sum_by(patterns.profile, len(patterns.membership), counts.T).T[:, patterns.profile]
    log_ratio = xlogy(counts > 0, counts / np.maximum(sizes, 1e-300)) - row_loglike * (counts > 0)
    with np.errstate(over="ignore"):
        pearson = (counts * np.expm1(log_ratio)).sum(axis=1)
    return np.maximum(2 * (counts * log_ratio).sum(axis=1), 0), np.maximum(pearson, 0)


def table_cells(point: Point) -> int:
    """The cells of the tables of all covariate profiles."""
    return math.prod(point.structure.n_levels.tolist()) * len(point.patterns.membership)


def relative_entropy(point: Point) -> float:
    """One less the posteriors' mean entropy, as a share of its largest possible value."""
    if point.structure.n_classes == 1:
        return np.nan
    mean = entr(point.class_posterior).sum(axis=0) @ point.patterns.weights / point.patterns.total
    return float(1 - mean / np.log(point.structure.n_classes))


def assignment_counts(point: Point) -> Array:
    """Expected counts of the true class (rows) by the likeliest class (columns)."""
    posterior = point.class_posterior
    weighted = (posterior * point.patterns.weights).T
    return sum_by(posterior.argmax(axis=0), len(posterior), weighted).T
