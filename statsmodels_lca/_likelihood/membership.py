"""Class membership: a multinomial logit on the distinct covariate rows."""

import numpy as np

from .._base.arrays import Array, chunks, normalize

# The elements in one chunk of covariate patterns, few enough to stay in the processor's cache.
_LOGIT_ELEMENTS = 2**17
_MOMENT_ELEMENTS = 2**18


def class_probabilities(design: Array, coefficients: Array) -> tuple[Array, Array]:
    """Probabilities (classes, n, batch) and log normalizers (n, batch).

        P(t | x) = exp(x' b_t) / sum over s of exp(x' b_s)

    `design` is (n, k) and `coefficients` (classes, k, batch).
    """
    logits = design @ coefficients
    log_norm = normalize(logits)
    return logits, log_norm


def log_normalizer(design: Array, coefficients: Array, weights: Array) -> Array:
    """The log normalizers summed with `weights` (n, 1 or batch): shape (batch,)."""
    if len(design) == 1:
        return np.logaddexp.reduce(design[0] @ coefficients) * weights[0]
    total = np.zeros(coefficients.shape[2])
    for part in chunks(len(design), coefficients[:, 0].size, _LOGIT_ELEMENTS):
        total += (class_probabilities(design[part], coefficients)[1] * weights[part]).sum(axis=0)
    return total


def moments(design: Array, coefficients: Array, weights: Array) -> tuple[Array, Array]:
    """The expected totals (classes, k, batch) of the design, and the packed information.

    With p_t = P(t | x), they are the sums of w p_t x and of w p_t ([t = s] - p_s) x x'.
    """
    n_classes, k, batch = coefficients.shape
    if design.size == 1:
        shares, value = class_probabilities(design, coefficients)[0], design[0, 0]
        totals = shares * (value * weights)
        information = totals * (np.eye(n_classes)[:, :, None] - shares[:, 0]) * value
        return totals, information.reshape(-1, batch)
    information = np.zeros((batch, n_classes, k, n_classes, k))
    totals = np.zeros((batch, n_classes, k))
    classes = np.arange(n_classes)
    for part in chunks(len(design), coefficients.size, _MOMENT_ELEMENTS):
        columns = np.ascontiguousarray(design[part].T)
        logits = coefficients.transpose(0, 2, 1).reshape(-1, k) @ columns
        shares = logits.reshape(n_classes, batch, -1)
        normalize(shares)
        spread = (
            shares.transpose(1, 0, 2)[:, :, None] * columns
        )  # (batch, classes, k, covariate patterns)
        weighted = (spread * weights[part].T[:, None, None]).reshape(batch, n_classes * k, -1)
        totals += weighted.sum(axis=2).reshape(totals.shape)
        outer = weighted @ spread.reshape(weighted.shape).transpose(0, 2, 1)
        information -= outer.reshape(information.shape)
        squares = (weighted @ design[part]).reshape(batch, n_classes, k, k)
        information[:, classes, :, classes] += squares.transpose(1, 0, 2, 3)
    return totals.transpose(1, 2, 0), information.reshape(batch, -1).T
