"""Class membership: a multinomial logit on the distinct covariate rows."""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import CACHE_SIZE, Array, chunks, normalize


def class_probabilities(design: Array, coefficients: Array) -> Array:
    """P(t | x) = exp(x' b_t) / sum over s of exp(x' b_s), shape (classes, n, batch).

    `design` is (n, k) and `coefficients` (classes, k, batch).
    """
    logits = design @ coefficients
    normalize(logits)
    return logits


def log_normalizers(design: Array, coefficients: Array) -> Array:
    """The log of that sum, shape (batch, n)."""
    by_member = coefficients.swapaxes(1, 2)
    if len(design) == 1:
        return np.logaddexp.reduce(by_member @ design.T)
    parts = chunks(len(design), coefficients[:, 0].size, CACHE_SIZE)
    return np.hstack([normalize(by_member @ design[part].T) for part in parts])


def _chunks_of_shares(design: Array, coefficients: Array) -> Iterator[tuple[slice, Array]]:
    """Chunks of the rows of `design`, with their class probabilities (classes, batch, n)."""
    for part in chunks(len(design), coefficients.size, 2 * CACHE_SIZE):
        shares = coefficients.swapaxes(1, 2) @ design[part].T
        normalize(shares)
        yield part, shares


def expected_totals(design: Array, coefficients: Array, weights: Array) -> Array:
    """The sum of w P(t | x) x, for `weights` w (n, 1 or batch): shape (classes, k, batch)."""
    totals = np.zeros_like(coefficients)
    for part, shares in _chunks_of_shares(design, coefficients):
        totals += ((shares * weights[part].T) @ design[part]).swapaxes(1, 2)
    return totals


def information(design: Array, coefficients: Array, weights: Array) -> Array:
    """The sum of w p_t ([t = s] - p_s) x x', where p_t = P(t | x): ((classes x k)^2, batch)."""
    n_classes, k, batch = coefficients.shape
    total, classes = np.zeros((batch, n_classes, k, n_classes, k)), np.arange(n_classes)
    for part, shares in _chunks_of_shares(design, coefficients):
        spread = shares.swapaxes(0, 1)[:, :, None] * np.ascontiguousarray(design[part].T)
        spread = spread.reshape(batch, n_classes * k, -1)  # p_t x
        weighted = spread * weights[part].T[:, None]
        total -= (weighted @ spread.swapaxes(1, 2)).reshape(total.shape)
        squares = (weighted @ design[part]).reshape(batch, n_classes, k, k)
        total[:, classes, :, classes] += squares.swapaxes(0, 1)
    return total.reshape(batch, -1).T
