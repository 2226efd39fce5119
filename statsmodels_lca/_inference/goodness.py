"""Fit against the table of patterns, and how well the classes are told apart."""

import math

import numpy as np
from scipy.special import entr, xlogy

from .._base.arrays import Array, distinct, sum_by
from .._base.patterns import Patterns
from .._likelihood.point import Point
from .saturated import saturated_loglikes


def table_statistics(patterns: Patterns, counts: Array, row_loglike: Array) -> Array:
    """The deviance and Pearson's statistic (2, batch) of distinct `patterns`; NaN if out of reach.

    `counts` and the log probabilities `row_loglike` are (batch, n). Each covariate pattern has a
    table of its own, and each set of missing answers one within that. A statistic is the model's
    against those tables, less the saturated table's, which is zero with complete answers.
    Pearson's includes the empty cells, through their total.
    """
    patterns = patterns.as_table()
    subtable = distinct([patterns.covariate_pattern, *np.minimum(patterns.codes, 0)])[1]
    sizes = sum_by(subtable, subtable.max() + 1, counts.T).T[:, subtable]
    log_shares = xlogy(counts > 0, counts / np.maximum(sizes, 1e-300))
    saturated = saturated_loglikes(patterns, counts.T).T
    gaps = (saturated - row_loglike) * (counts > 0)
    with np.errstate(over="ignore", invalid="ignore"):
        pearson = (counts * np.exp((log_shares - saturated) * (counts > 0)) * np.expm1(gaps)).sum(
            axis=1
        )
    return np.array([np.maximum(2 * (counts * gaps).sum(axis=1), 0), pearson])


def table_cells(point: Point) -> int:
    """The cells of the tables of all covariate patterns."""
    n_levels = point.structure.table_levels(point.patterns)
    return math.prod(n_levels.tolist()) * len(point.patterns.membership)


def relative_entropy(point: Point) -> float:
    """One less the posteriors' mean entropy, as a share of its largest possible value."""
    if point.structure.n_classes == 1:
        return np.nan
    mean = np.average(
        entr(point.class_posterior).sum(axis=0), weights=point.mixture.latent.classified
    )
    return float(1 - mean / np.log(point.structure.n_classes))


def assignment_counts(point: Point, assigned: Array | None = None) -> Array:
    """Expected counts of the true class (rows) by the likeliest or `assigned` one (columns)."""
    posterior = point.class_posterior
    weighted = (posterior * point.mixture.latent.classified).T
    assigned = posterior.argmax(axis=0) if assigned is None else assigned
    return sum_by(assigned, len(posterior), weighted).T
