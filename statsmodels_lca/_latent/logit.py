"""Class membership: a multinomial logit on the distinct covariate rows."""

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


def moments(design: Array, coefficients: Array, weights: Array) -> tuple[Array, Array]:
    """The expected totals (classes, k, batch) of the design, and the packed information.

    With p_t = P(t | x), they are the sums of w p_t x and of w p_t ([t = s] - p_s) x x'.
    """
    n_classes, k, batch = coefficients.shape
    information = np.zeros((batch, n_classes, k, n_classes, k))
    totals = np.zeros((batch, n_classes, k))
    classes = np.arange(n_classes)
    for part in chunks(len(design), coefficients.size, CACHE_SIZE):
        columns = np.ascontiguousarray(design[part].T)
        logits = coefficients.transpose(0, 2, 1).reshape(-1, k) @ columns
        shares = logits.reshape(n_classes, batch, -1)
        normalize(shares)
        spread = shares.transpose(1, 0, 2)[:, :, None] * columns  # (batch, classes, k, n)
        weighted = (spread * weights[part].T[:, None, None]).reshape(batch, n_classes * k, -1)
        totals += weighted.sum(axis=2).reshape(totals.shape)
        outer = weighted @ spread.reshape(weighted.shape).transpose(0, 2, 1)
        information -= outer.reshape(information.shape)
        squares = (weighted @ design[part]).reshape(batch, n_classes, k, k)
        information[:, classes, :, classes] += squares.transpose(1, 0, 2, 3)
    return totals.transpose(1, 2, 0), information.reshape(batch, -1).T
