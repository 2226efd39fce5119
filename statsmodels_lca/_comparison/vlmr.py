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
from .._inference.design import Variance, independent_units
from .._inference.quadratic_forms import weighted_chi2_tail
from .likelihood_ratio import RATIO_ROUNDING, check_comparable, check_identified, check_same_layout
from .wording import p_is, paragraphs


@dataclass(frozen=True, repr=False)
class VlmrTest:
    """The result of ``vlmr_test``, which unpacks as ``statistic, pvalue``."""

    statistic: float
    """Twice the difference in log-likelihood."""
    pvalue: float
    """The p-value of the unadjusted statistic."""
    mean: float
    """The mean of the statistic's distribution under the null hypothesis."""
    std: float
    """The standard deviation of the statistic's distribution under the null hypothesis."""
    adjusted: float
    """The statistic with Lo, Mendell and Rubin's adjustment."""
    adjusted_pvalue: float
    """The p-value of the adjusted statistic."""

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        return paragraphs(
            "Vuong-Lo-Mendell-Rubin test",
            "H0: the model with fewer classes fits as well",
            f"statistic = {self.statistic:.2f} (under H0: mean {self.mean:.2f}, std "
            f"{self.std:.2f}), {p_is(self.pvalue)}",
            f"Lo-Mendell-Rubin adjusted = {self.adjusted:.2f}, {p_is(self.adjusted_pvalue)}",
            "This test rejects too often. Decide by bootstrap_lr_test() or the BIC.",
        )


def _score_products(larger: Fit, smaller: Fit) -> Array:
    """[[B1, C], [C', B0]], whitened, with any boundaries held fixed."""
    size = len(larger.curvature.root) + len(smaller.curvature.root)
    products = Variance(independent_units(larger.point.mixture.latent), 1, size)
    for rows in larger.point.row_chunks(size):
        scores = np.vstack(
            [fit.curvature.whiten(fit.point.scores(rows)) for fit in (larger, smaller)]
        )
        products.add(rows, scores[None])
    return products.result()[0]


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
            "vlmr_test needs a fit with fewer classes than this one. To compare fits with the "
            "same number of classes, use compare_lr_test."
        )
    check_identified(larger, smaller, "vlmr_test")
    statistic = 2 * (larger.point.loglike - smaller.point.loglike)
    if statistic < -RATIO_ROUNDING:
        raise ValueError(
            "vlmr_test needs the fit with more classes to have the higher log-likelihood. Here it "
            "has the lower, so it missed its best maximum or lacks some of the other's terms. "
            "Refit it with a larger n_starts, or compare their bic."
        )
    weights = _weights(larger, smaller, robust)
    further = larger.bound.space.n_free - smaller.bound.space.n_free
    adjusted = statistic / (1 + 1 / (further * math.log(larger.bound.n_counted)))
    return VlmrTest(
        statistic=statistic,
        pvalue=weighted_chi2_tail(statistic, weights),
        mean=float(weights.sum()),
        std=math.sqrt(2 * weights @ weights),
        adjusted=adjusted,
        adjusted_pvalue=weighted_chi2_tail(adjusted, weights),
    )
