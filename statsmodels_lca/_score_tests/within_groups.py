"""The score test of whether an item's answers resemble each other within groups, beyond the model.

Give the item a random intercept for each group, with the variance v. With e_r the item's residual
in the class of row r, what a group's pairs of rows add to the score at v = 0 is

    U = sum over its pairs of rows r < s of  E[e_r e_s | the group's answers].

That is the coefficient of c^2 in E[product over r of (1 + c e_r) | answers], so three passes of any
latent structure give it. Groups that are drawn from the model give the variance of U, less what the
model's own scores explain. They also give its skewness and the bias that estimation causes, which
both matter where the groups are few.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._base import limits
from .._base.arrays import Array, chunks, sum_by
from .._base.parallel import with_progress
from .._estimation.curvature import Curvature
from .._items.structure import Structure
from .._likelihood import sampling
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point

_STEP = 0.003  # c, times the typical size of the largest group's sum of residuals
_ROWS = 150_000  # that are drawn unasked, as far as the next two allow
_FEWEST_GROUPS, _MOST_GROUPS = 1_000, 10_000
_FOR_EACH_PARAMETER = 10  # groups, which the regression on the scores needs
_ROWS_AT_ONCE = 20_000
_MOST_DF = 1e6  # stands for a normal distribution
_NO_VARIANCE = 1e-8  # the share of U's variance that rounding leaves where the model explains it


class Contrasts(NamedTuple):
    """The m residuals of all items, each a combination of the scores of a class's parameters."""

    weights: Array  # (m, width)
    item: Array  # (m,)


class WithinGroups(NamedTuple):
    """The test of each item; all but the last are (items,), and NaN where there is none."""

    variance: Array  # the expected change in v, for the item as the likelihood scales it
    z: Array
    pvalue: Array
    n_draws: int  # groups


def contrasts_of(structure: Structure) -> Contrasts:
    """An item with a mean has one. Each level of another has half of v, so any log odds has v."""
    (items, levels, columns), weights, owners = structure.dummies, [], []
    for item, n_levels in enumerate(structure.n_codes.tolist()):
        dummies = np.eye(structure.width)[columns[(items == item) & (levels < max(n_levels, 2))]]
        if scores := structure.scales[item]:
            dummies = (np.array(scores[1:]) - scores[0])[None] @ dummies
        elif n_levels > 2:
            dummies = np.vstack([dummies, -dummies.sum(axis=0)]) / np.sqrt(2)
        weights.append(dummies)
        owners += [item] * len(dummies)
    return Contrasts(np.vstack(weights), np.array(owners))


def pair_scores(point: Point, contrasts: Contrasts) -> Array:
    """U for each item and unit, shape (items, units)."""
    mixture, groups, m = point.mixture, point.patterns.groups, len(contrasts.item)
    assert groups is not None
    own = slice(point.structure.k_membership, None)
    classes, parts = mixture.classes_at(np.repeat(point.batch, 1 + 2 * m, axis=2)), []
    for rows, log_density in mixture.log_densities(point.at, point.structure.width + 2 * m):
        n, unit = log_density.shape[2], groups.unit[rows]
        scores = point.item_scores.by_component(rows, n)[:, :, own]
        residuals = (contrasts.weights[:, own] @ scores).reshape(-1, m, n)
        largest = np.abs(residuals).max(axis=(0, 2))[:, None] + 1e-300
        step = _STEP / (largest * np.sqrt(np.bincount(unit).max()))
        factors = np.hstack([0 * residuals[:, :1], step * residuals, -step * residuals])
        tilted = classes.posterior(rows, log_density + np.log1p(factors), np.ones((1, 1))).loglikes
        changes = sum_by(unit - unit[0], unit[-1] - unit[0] + 1, (tilted[1:] - tilted[0]).T).T
        parts.append(np.expm1(changes).reshape(2, m, -1).mean(axis=0) / step**2)
    return sum_by(contrasts.item, len(point.patterns.codes), np.hstack(parts))


def _drawn(point: Point, chosen: Array, rng: np.random.Generator) -> Iterator[Point]:
    """The model on new answers for the units `chosen`, some at a time."""
    assert point.patterns.groups is not None
    size = int(point.patterns.groups.sizes[chosen].mean())
    for part in with_progress(chunks(len(chosen), size, _ROWS_AT_ONCE), "draws"):
        blanks = point.patterns.take_units(chosen[part], np.ones(len(chosen[part])))
        rows = sampling.draw(point.structure, point.natural, blanks, rng)[0]
        yield Point(Mixture(point.structure, rows), point.natural)


def _unit_scores(point: Point, curvature: Curvature) -> Array:
    """The model's own scores, shape (its free directions, units)."""
    assert point.patterns.groups is not None
    scores = np.hstack([curvature.whiten(point.scores(rows)) for rows in point.row_chunks()])
    return np.add.reduceat(scores, point.patterns.groups.first_rows, axis=1)


def _chosen(curvature: Curvature, n_draws: int | None) -> tuple[Array, Array]:
    """Units (n,) to draw anew, the larger ones more often; and how many each stands for."""
    groups, weights = curvature.point.patterns.groups, curvature.point.patterns.unit_weights
    assert groups is not None
    edges = np.cumsum(weights * groups.sizes)
    size = float(np.average(groups.sizes, weights=weights * groups.sizes))
    n = n_draws or int(np.clip(_ROWS / size, _FEWEST_GROUPS, _MOST_GROUPS))
    n = max(n, _FOR_EACH_PARAMETER * curvature.space.n_free)
    what = f"Rows in the {n:,} groups that the test draws"
    limits.check(round(n * size), limits.MAX_DRAWS, what, "Lower n_draws, or sample the rows.")
    chosen = np.searchsorted(edges, (np.arange(n) + 0.5) * edges[-1] / n)
    return chosen, edges[-1] / n / groups.sizes[chosen]


def within_group_tests(curvature: Curvature, n_draws: int | None, seed: int) -> WithinGroups:
    """At the maximum `curvature`, from `n_draws` groups.

    The sum of U is referred to c (chi2(df - lost) - df), with its variance, skewness and bias.
    """
    point, contrasts = curvature.point, contrasts_of(curvature.point.structure)
    chosen, weights = _chosen(curvature, n_draws)
    drawn = [
        (pair_scores(each, contrasts), _unit_scores(each, curvature))
        for each in _drawn(point, chosen, np.random.default_rng(seed))
    ]
    U, S = (np.hstack(each) for each in zip(*drawn, strict=True))
    solved = np.linalg.pinv((S * weights) @ S.T, 1e-10, hermitian=True) @ S
    efficient = U - (U * weights) @ S.T @ solved
    variance = efficient**2 @ weights * len(chosen) / (len(chosen) - len(S))
    variance[variance <= _NO_VARIANCE * (U**2 @ weights)] = np.nan
    bias = -(efficient * (S * solved).sum(axis=0)) @ weights / 2
    c = np.maximum(efficient**3 @ weights / (4 * variance), np.sqrt(variance / (2 * _MOST_DF)))
    df, score = variance / (2 * c**2), pair_scores(point, contrasts) @ point.patterns.unit_weights
    pvalue = stats.chi2.sf(score / c + df, np.maximum(df + bias / c, df / 2))
    z = (score - bias) / np.sqrt(variance)
    return WithinGroups(z / np.sqrt(variance), z, pvalue, len(chosen))
