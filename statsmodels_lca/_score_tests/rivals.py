"""Whether the data can choose between two terms.

Two terms make the same model, to first order, when their efficient scores are collinear: all their
canonical correlations are one. They are rivals, more loosely, when their scores are highly
correlated, each is significant alone, and neither is once the other is free.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .moments import row_scores
from .plain import BatchMoments
from .rank import symmetric_power
from .score import Solution, Tester
from .steps import natural_changes
from .thin_cells import chi2_pvalues

LEVEL = 0.05  # of the tests of each term, alone and beside the other
LEAST_CORRELATION = 0.5  # docs/reference/calibration.md measures how often a wrong term is chosen
_NO_VARIANCE = 1e-9  # for each observation, of a parameter of unit length
_COLLINEAR = 1e-5  # one less a squared canonical correlation; rounding leaves less
_ROWS = 2_000  # that give a correlation to about 0.02


class Relation(IntEnum):
    """How two terms stand to each other."""

    DISTINCT = 0
    RIVALS = 1
    EQUIVALENT = 2


class _Standardized(NamedTuple):
    """One side of m comparisons, for a term with k parameters."""

    root: Array  # (m, k, k) the inverse root of its variance
    span: Array  # (m, k, k) the projector onto the directions that have one
    score: Array  # (m, k, 1) times `root`

    @classmethod
    def of(cls, score: Array, variance: Array, floor: float) -> "_Standardized":
        root, span = symmetric_power(variance, -0.5, floor)
        return cls(root, span, root @ score[:, :, None])

    def test_given(self, explained: Array, expected: Array | float) -> tuple[Array, Array]:
        """T and its df (m,), once `explained` of the variance and `expected` of the score go."""
        inverse, span = symmetric_power(self.span - explained, -1, _COLLINEAR)
        left = self.score - expected
        df = np.trace(span, axis1=1, axis2=2).round()
        return (left.transpose(0, 2, 1) @ inverse @ left)[:, 0, 0], df


def relations(score: Array, variance: Array, n_first: int, tester: Tester, effect: float) -> Array:
    """The `Relation` (m,) of two terms, from their joint `score` (m, k) and V (m, k, k).

    The first term has `n_first` of the k parameters. The design `effect` multiplies V.
    """
    floor, sides = _NO_VARIANCE * tester.point.patterns.total, (np.s_[:n_first], np.s_[n_first:])
    first, second = (_Standardized.of(score[:, s], variance[:, s, s], floor) for s in sides)
    # Its singular values are the canonical correlations.
    between = first.root @ variance[:, sides[0], sides[1]] @ second.root
    turned = between.transpose(0, 2, 1)
    alone = [each.test_given(0 * each.span, 0) for each in (first, second)]
    beside = [
        first.test_given(between @ turned, between @ second.score),
        second.test_given(turned @ between, turned @ first.score),
    ]

    def is_significant(statistic: Array, df: Array) -> Array:
        return (df > 0) & (chi2_pvalues(statistic / effect, np.maximum(df, 1)) < LEVEL)

    # Of the two scores, each along its own EPC.
    covariance = (first.score.transpose(0, 2, 1) @ between @ second.score)[:, 0, 0]
    are_rivals = covariance >= LEAST_CORRELATION * np.sqrt(alone[0][0] * alone[1][0])
    for by_itself, given_the_other in zip(alone, beside, strict=True):
        are_rivals &= is_significant(*by_itself) & ~is_significant(*given_the_other)
    are_equivalent = (alone[0][1] > 0) & (beside[0][1] == 0) & (beside[1][1] == 0)
    return np.select([are_equivalent, are_rivals], [Relation.EQUIVALENT, Relation.RIVALS])


def scores_along_epcs(solution: Solution) -> Array:
    """Each candidate's efficient score along its EPC, in some of the rows: shape (m, n).

    The rows are weighted so that a product of two is their covariance. That shows, at little cost,
    which candidates are worth a joint test.
    """
    batch, point = solution.batch, solution.tester.point
    if len(point.patterns) > _ROWS:
        point = Point(Mixture(point.structure, point.patterns.thinned(_ROWS)), point.natural)
    change = np.nan_to_num(solution.changes["L"])
    scores = np.einsum("mk,mkn->mn", change[:, : len(batch.mix)], row_scores(batch, point))
    natural = natural_changes(batch, solution.efficient("L"), change)
    for rows in point.row_chunks():
        scores[:, rows] += natural @ point.scores(rows)
    return scores * np.sqrt(point.patterns.weights)


def relations_to_fitted(
    tester: Tester, moments: BatchMoments, fitted: list[Array], effect: float
) -> Array:
    """The `Relation` (fitted, m) of each of the model's terms to each candidate of a batch.

    Each of `fitted` (p, natural) takes the natural parameters to one term's. The joint score and V
    are those that the model without that term would show, to first order.
    """
    information, m = tester.expected_information, moments.batch.m
    efficient = moments.expected(tester.expected, information).efficient
    total, found = tester.point.patterns.total, []
    for to_params in fitted:
        # Parameters whose information is N times the identity, as a candidate's is at most.
        covariance = total * to_params @ information.inverse @ to_params.T
        rows = symmetric_power(covariance[None], -0.5, 0)[0][0] @ to_params
        estimates, p = rows @ tester.point.natural, len(rows)
        regression = efficient.coefficients.times(efficient.solved_basis @ rows.T)  # (m, k, p)
        turned = regression.transpose(0, 2, 1)
        variance = total * np.block(
            [
                [np.tile(np.eye(p), (m, 1, 1)), turned],
                [regression, efficient.variance / total + regression @ turned],
            ]
        )
        score = variance[:, :, :p] @ estimates
        score[:, p:] += moments.score
        found.append(relations(score, variance, p, tester, effect))
    return np.array(found)
