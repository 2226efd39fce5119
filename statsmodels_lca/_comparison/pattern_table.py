"""Each pattern of answers, with its observed and its expected count."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import xlogy

from .._base import limits
from .._base.arrays import Array, chunks, distinct, members, sum_by
from .._base.patterns import Patterns
from .._fit.fit import Fit
from .._fit.table_fit import require_table
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .layouts import readable_patterns

_MOST_CROSSED = 2 * 10**7  # patterns x covariate values, with direct effects


def _through_classes(point: Point, first: Array, gaps: Array) -> Array:
    """The expected counts of the patterns `first`, among the rows with their `gaps` (n,)."""
    patterns = point.patterns
    shares = np.maximum(point.class_shares[:, patterns.covariate_pattern], 1e-300)
    in_classes = sum_by(gaps, gaps.max() + 1, (shares * patterns.weights).T)
    given_class = (point.class_posterior * np.exp(point.row_loglike) / shares)[:, first]
    return (given_class.T * in_classes[gaps[first]]).sum(axis=1)


def _through_covariates(point: Point, first: Array, gaps: Array) -> Array:
    """The same where covariates act on items: each pattern at each of its gaps' covariates."""
    patterns, n_gaps = point.patterns, gaps.max() + 1
    crossed = np.bincount(gaps[first]) @ np.minimum(np.bincount(gaps), len(patterns.membership))
    what = "Patterns times covariate values, in a model with direct effects"
    limits.check(int(crossed), _MOST_CROSSED, what, "Use bivariate_residuals().")
    expected = np.empty(len(first))
    for rows, alike in zip(members(gaps, n_gaps), members(gaps[first], n_gaps), strict=True):
        covariate_patterns, place = np.unique(patterns.covariate_pattern[rows], return_inverse=True)
        sizes = np.bincount(place, patterns.weights[rows])
        for part in chunks(len(alike), len(covariate_patterns) * len(patterns.codes)):
            repeated = patterns.take(np.repeat(first[alike[part]], len(covariate_patterns)))
            repeated = replace(
                repeated, covariate_pattern=np.resize(covariate_patterns, len(repeated))
            )
            loglike = Point(Mixture(point.structure, repeated), point.natural).row_loglike
            expected[alike[part]] = np.exp(loglike).reshape(-1, len(covariate_patterns)) @ sizes
    return expected


def _index(fit: Fit, patterns: Patterns) -> pd.MultiIndex:
    items = fit.bound.spec.items
    levels = [pd.Index(item.levels, tupleize_cols=False) for item in items]
    codes, names, known = list(patterns.codes), [item.label for item in items], fit.bound.spec.known
    if known is not None:
        classes = known.decoded(patterns.table_codes[-1])
        levels, codes = [*levels, classes.categories], [*codes, classes.codes]
        names.append("known_class" if known.column is None else known.column)
    return pd.MultiIndex(levels, codes, names=names)


def pattern_table(fit: Fit) -> pd.DataFrame:
    """A row for each pattern that occurs, the commonest first."""
    require_table(fit, "pattern_table")
    point, patterns = fit.point, fit.bound.patterns
    first, pattern = distinct(patterns.table_codes)
    gaps = distinct(np.minimum(patterns.table_codes, 0))[1]
    observed = np.bincount(pattern, patterns.weights)
    sizes = np.bincount(gaps, patterns.weights)[gaps[first]]
    through = _through_covariates if point.structure.has_direct_effects else _through_classes
    expected, note = through(point, first, gaps), ""
    with np.errstate(all="ignore"):
        columns = {
            "residual": (observed - expected) / np.sqrt(expected * (1 - expected / sizes)),
            "pearson": (observed - expected) ** 2 / expected,
            "deviance": 2 * xlogy(observed, observed / expected),
        }
    if not fit.options.independent_rows:
        columns = dict.fromkeys(columns, np.full(len(first), np.nan))
        note = "no residual under this sampling design"
    elif fit.selectively_missing.any():
        note = "expected is biased: missing answers depend on other answers"
    elif fit.selectively_verified:
        note = "expected is biased: the rows whose class is known are not a random sample"
    counts = {"observed": observed, "expected": expected}
    table = pd.DataFrame(counts | columns | {"note": note}, _index(fit, patterns.take(first)))
    return readable_patterns(table.iloc[np.argsort(-observed, kind="stable")])
