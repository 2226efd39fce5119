"""The densities of a third step: of an outcome in each class, or of the class itself.

A design is (classes, columns, n), with one class only if it is the same in all.
"""

from typing import Protocol

import numpy as np
from scipy.linalg import block_diag

from .._base.arrays import Array

_COLLAPSED = -7.0  # the log of a scale, as a share of the outcome's, that is heading for zero


class Terms(Protocol):
    """A density f_t at given parameters, for n rows."""

    log: Array  # (classes, n)

    def scores(self) -> Array:
        """The gradients of `log`, shape (classes, size, n)."""

    def information(self, weights: Array, expected: bool) -> Array:
        """Minus its second derivatives, or their `expected` values, summed with `weights`."""


class Density(Protocol):
    """f_t for each row, with `size` parameters."""

    size: int

    def at(self, params: Array, rows: slice) -> Terms:
        """For some `rows`."""

    def reach(self, params: Array, step: Array, rows: slice) -> float:
        """How many times as long as can be trusted `step` is."""

    def has_collapsed(self, params: Array) -> bool:
        """Whether the likelihood is growing without bound."""


def _squares(design: Array, weights: Array) -> Array:
    """The sum of x x' over `design` (classes, k, n), with `weights` (classes, n)."""
    return ((design * weights[:, None]) @ design.transpose(0, 2, 1)).sum(axis=0)


class Logit:
    """A multinomial logit of `outcome` (n,) on `design`; without an outcome, of the class."""

    def __init__(self, design: Array, outcome: Array | None, n_levels: int) -> None:
        self.design, self.outcome, self.n_levels = design, outcome, n_levels
        self.size = (n_levels - 1) * design.shape[1]

    def log_shares(self, params: Array, rows: slice = slice(None)) -> Array:
        """Shape (the design's classes, levels, n)."""
        n_columns = self.design.shape[1]
        coefficients = np.vstack([np.zeros(n_columns), params.reshape(-1, n_columns)])
        logits = coefficients @ self.design[:, :, rows]
        logits -= logits.max(axis=1, keepdims=True)
        logits -= np.log(np.exp(logits).sum(axis=1, keepdims=True))
        return logits

    def at(self, params: Array, rows: slice) -> Terms:
        """See `Density`."""
        outcome = None if self.outcome is None else self.outcome[rows]
        return _LogitTerms(self.design[:, :, rows], outcome, self.log_shares(params, rows))

    def reach(self, params: Array, step: Array, rows: slice) -> float:
        """See `Density`. A probability that is small already may move further."""
        before = self.log_shares(params, rows)
        change = step.reshape(self.n_levels - 1, -1) @ self.design[:, :, rows]
        mean = (change * np.exp(before[:, 1:])).sum(axis=1, keepdims=True)
        moved = np.concatenate([mean, change - mean], axis=1)
        return float((np.abs(moved) / (3 - before / 2)).max())

    def has_collapsed(self, params: Array) -> bool:
        """See `Density`."""
        return False

    def means(self, params: Array, shares: Array) -> tuple[Array, Array]:
        """Each level's mean probability (levels, classes), and its gradient (..., size)."""
        probabilities = np.exp(self.log_shares(params))
        gradients = []
        for level, own in enumerate(probabilities.transpose(1, 0, 2)):
            change = (np.arange(1, self.n_levels) == level)[:, None] - probabilities[:, 1:]
            gradients.append((change * (own * shares)[:, None]) @ self.design.transpose(0, 2, 1))
        return (probabilities @ shares).T, np.reshape(gradients, (self.n_levels, -1, self.size))


class _LogitTerms:
    def __init__(self, design: Array, outcome: Array | None, log_shares: Array) -> None:
        self.design, self.outcome, self.log_shares = design, outcome, log_shares
        is_class = outcome is None
        self.log = log_shares[0] if is_class else log_shares[:, outcome, np.arange(design.shape[2])]

    def scores(self) -> Array:
        n_levels = self.log_shares.shape[1]
        outcome = np.arange(n_levels)[:, None] if self.outcome is None else self.outcome[None]
        observed = outcome[:, None] == np.arange(1, n_levels)[:, None]
        residuals = observed - np.exp(self.log_shares[:, 1:])
        scores = residuals[:, :, None] * self.design[:, None]
        return scores.reshape(len(scores), -1, scores.shape[3])

    def information(self, weights: Array, expected: bool) -> Array:
        weights = weights.sum(axis=0, keepdims=True) if self.outcome is None else weights
        n_classes, n_columns, n = self.design.shape
        spread = np.exp(self.log_shares[:, 1:, None]) * self.design[:, None]
        spread = spread.reshape(n_classes, -1, n)
        weighted = spread * weights[:, None]
        by_level = (weighted @ self.design.transpose(0, 2, 1)).sum(axis=0)
        squares = block_diag(*by_level.reshape(-1, n_columns, n_columns))
        return squares - (weighted @ spread.transpose(0, 2, 1)).sum(axis=0)


class Normal:
    """A regression of `outcome` (classes, n) on `design`, perhaps with a log scale by class."""

    def __init__(self, design: Array, outcome: Array, has_scales: bool) -> None:
        self.design, self.outcome = design, outcome
        self.size = design.shape[1] + has_scales * len(design)

    def at(self, params: Array, rows: slice) -> Terms:
        """See `Density`."""
        return _NormalTerms(self.design[:, :, rows], self.outcome[..., rows], params)

    def reach(self, params: Array, step: Array, rows: slice) -> float:
        """See `Density`. Only the scales are bounded."""
        return float(np.abs(step[self.design.shape[1] :]).max(initial=0))

    def has_collapsed(self, params: Array) -> bool:
        """See `Density`."""
        return bool((params[self.design.shape[1] :] < _COLLAPSED).any())

    def means(self, params: Array, shares: Array) -> tuple[Array, Array]:
        """The mean outcome (1, classes), and its gradient (1, classes, columns)."""
        gradient = (self.design @ shares)[None]
        return gradient @ params[: gradient.shape[2]], gradient


class _NormalTerms:
    def __init__(self, design: Array, outcome: Array, params: Array) -> None:
        coefficients, log_scales = np.split(params, [design.shape[1]])
        self.has_scales = bool(len(log_scales))
        log_scales = log_scales[:, None] if self.has_scales else np.zeros((1, 1))
        self.design = design * np.exp(-log_scales)[:, :, None]
        self.residuals = outcome * np.exp(-log_scales) - coefficients @ self.design
        self.log = -(self.residuals**2) / 2 - log_scales

    def scores(self) -> Array:
        slopes = self.design * self.residuals[:, None]
        if not self.has_scales:
            return slopes
        of_scales = np.eye(len(slopes))[:, :, None] * (self.residuals**2 - 1)
        return np.concatenate([slopes, of_scales], axis=1)

    def information(self, weights: Array, expected: bool) -> Array:
        of_slopes = _squares(self.design, weights)
        if not self.has_scales:
            return of_slopes
        if expected:
            return block_diag(of_slopes, np.diag(2 * weights.sum(axis=1)))
        mixed = 2 * (self.design @ (weights * self.residuals)[:, :, None])[:, :, 0]
        of_scales = np.diag(2 * (weights * self.residuals**2).sum(axis=1))
        return np.block([[of_slopes, mixed.T], [mixed, of_scales]])


class Product:
    """Two densities with separate parameters."""

    def __init__(self, first: Density, second: Density) -> None:
        self.parts = (first, slice(first.size)), (second, slice(first.size, None))
        self.size = first.size + second.size

    def at(self, params: Array, rows: slice) -> Terms:
        """See `Density`."""
        return _ProductTerms([each.at(params[own], rows) for each, own in self.parts])

    def reach(self, params: Array, step: Array, rows: slice) -> float:
        """See `Density`."""
        return max(each.reach(params[own], step[own], rows) for each, own in self.parts)

    def has_collapsed(self, params: Array) -> bool:
        """See `Density`."""
        return any(each.has_collapsed(params[own]) for each, own in self.parts)


class _ProductTerms:
    def __init__(self, parts: list[Terms]) -> None:
        self.parts, self.log = parts, parts[0].log + parts[1].log

    def scores(self) -> Array:
        return np.concatenate([each.scores() for each in self.parts], axis=1)

    def information(self, weights: Array, expected: bool) -> Array:
        return block_diag(*(each.information(weights, expected) for each in self.parts))
