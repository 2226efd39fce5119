"""The Vuong-Lo-Mendell-Rubin test of the number of classes.

The likelihood ratio is referred to a sum of chi-squares, weighted by the eigenvalues of

    [[B1 V1, C V0], [-C' V1, -B0 V0]],

where B sums the outer products of a model's scores, C those of model 1's with model 0's, and V is
its covariance: the inverse information for Vuong (1989), and the sandwich for Mplus.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Array
from .._fit.fit import Fit
from .._inference.quadratic_forms import weighted_chi2_tail
from .likelihood_ratio import RATIO_ROUNDING, check_comparable, check_identified, check_same_layout


@dataclass(frozen=True, repr=False)
class VlmrTest:
    """The Vuong-Lo-Mendell-Rubin test. It unpacks as ``statistic, pvalue``."""

    statistic: float
    """Twice the difference in log-likelihood."""
    pvalue: float
    mean: float
    """Of the statistic's null distribution."""
    std: float
    """Of the same."""
    adjusted: float
    """The statistic with Lo, Mendell and Rubin's adjustment."""
    adjusted_pvalue: float

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        return (
            "Vuong-Lo-Mendell-Rubin test\nH0: the model with fewer classes fits as well\n"
            f"statistic = {self.statistic:.3f} (mean {self.mean:.3f}, std {self.std:.3f}), "
            f"p-value = {self.pvalue:.4g}\n"
            f"adjusted = {self.adjusted:.3f}, p-value = {self.adjusted_pvalue:.4g}"
        )


def _score_products(larger: Fit, smaller: Fit) -> Array:
    """[[B1, C], [C', B0]], whitened, with any boundaries held fixed."""
    size = len(larger.curvature.root) + len(smaller.curvature.root)
    products, weights = np.zeros((size, size)), larger.bound.patterns.weights
    for rows in larger.point.row_chunks(size):
        scores = np.vstack(
            [fit.curvature.whiten(fit.point.scores(rows)) for fit in (larger, smaller)]
        )
        products += (scores * weights[rows]) @ scores.T
    return products


def _weights(larger: Fit, smaller: Fit, robust: bool) -> Array:
    products, split = _score_products(larger, smaller), len(larger.curvature.root)
    first, second = larger.curvature.inverse.inner, smaller.curvature.inverse.inner
    if robust:
        first = first @ products[:split, :split] @ first
        second = second @ products[split:, split:] @ second
    values, vectors = np.linalg.eigh(products)
    root = vectors * np.sqrt(np.maximum(values, 0))
    return np.linalg.eigvalsh(root.T @ block_diag(first, -second) @ root)


def vlmr_test(larger: Fit, smaller: Fit, robust: bool) -> VlmrTest:
    """The test of `smaller` against `larger`."""
    check_comparable(larger, smaller, "vlmr_test", "Compare their bic_design instead.")
    check_same_layout(larger, smaller, "vlmr_test")
    if len(larger.bound.spec.classes) <= len(smaller.bound.spec.classes):
        raise ValueError(
            "vlmr_test needs a fit with fewer classes than this one. For other terms, use "
            "compare_lr_test."
        )
    check_identified(larger, smaller, "vlmr_test")
    statistic = 2 * (larger.point.loglike - smaller.point.loglike)
    if statistic < -RATIO_ROUNDING:
        raise ValueError(
            "The fit with fewer classes is the better one, so it has terms that this one lacks, or "
            "this fit is a local maximum. Compare their bic, or raise n_starts."
        )
    weights = _weights(larger, smaller, robust)
    further = larger.bound.space.n_free - smaller.bound.space.n_free
    adjusted = statistic / (1 + 1 / (further * math.log(larger.bound.patterns.total)))
    return VlmrTest(
        statistic=statistic,
        pvalue=weighted_chi2_tail(statistic, weights),
        mean=float(weights.sum()),
        std=math.sqrt(2 * weights @ weights),
        adjusted=adjusted,
        adjusted_pvalue=weighted_chi2_tail(adjusted, weights),
    )
