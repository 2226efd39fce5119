"""The densities of a third step: of an outcome in each class, or of the class itself.

A design is (classes, columns, n), with one class only if it is the same in all.
"""

from functools import cached_property
from typing import Protocol

import numpy as np

from .._base.arrays import Array

_COLLAPSED = -7.0  # the log of a scale, as a share of the outcome's, that is heading for zero


class Terms:
    """A density f_t at given parameters, for n rows. `weights` are always (classes, n)."""

    log: Array  # (classes, n)
    is_canonical = False  # whether the observed information is the expected one

    @cached_property
    def scores(self) -> Array:
        """The gradients g_t of `log`, shape (classes, size, n)."""
        raise NotImplementedError

    def information(self, weights: Array, expected: bool) -> Array:
        """Minus its second derivatives, or their `expected` values, summed with `weights`."""
        raise NotImplementedError

    def mean_scores(self, weights: Array) -> Array:
        """The g_t summed over classes, shape (size, n)."""
        return np.einsum("tsn,tn->sn", self.scores, weights)

    def lost(self, posterior: Array, shares: Array, mean: Array) -> Array:
        """The g_t's covariance about their `mean`, summed with `shares` (n,): (size, size)."""
        total = np.zeros((len(mean), len(mean)))
        for scores, root in zip(self.scores, np.sqrt(posterior * shares), strict=True):
            centred = (scores - mean) * root
            total += centred @ centred.T
        return total


class Density(Protocol):
    """f_t for each row, with `size` parameters."""

    size: int

    def at(self, params: Array, rows: slice) -> Terms:
        """For some `rows`."""

    def reach(self, params: Array, step: Array, rows: slice) -> float:
        """How many times as long as can be trusted `step` is."""

    def has_collapsed(self, params: Array) -> bool:
        """Whether the likelihood is growing without bound."""


def _diagonal(first: Array, second: Array) -> Array:
    """Two blocks on a diagonal; SciPy's function takes longer than the sums that it would join."""
    joined = np.zeros((len(first) + len(second),) * 2)
    joined[: len(first), : len(first)], joined[len(first) :, len(first) :] = first, second
    return joined


def _multinomial_squares(design: Array, shares: Array, weights: Array) -> Array:
    """The sum of (diag(p) - p p') (x) x x', for the later levels' `shares` p (classes, l, n)."""
    (n_classes, n_columns, n), levels = design.shape, np.arange(shares.shape[1])
    spread = (shares[:, :, None] * design[:, None]).reshape(n_classes, -1, n)
    weighted = spread * weights[:, None]
    total = -(weighted @ spread.transpose(0, 2, 1)).sum(axis=0)
    by_level = (weighted @ design.transpose(0, 2, 1)).sum(axis=0).reshape(-1, n_columns, n_columns)
    total.reshape(len(levels), n_columns, len(levels), n_columns)[levels, :, levels] += by_level
    return total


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
        design, log_shares = self.design[:, :, rows], self.log_shares(params, rows)
        if self.outcome is None:
            return _ClassTerms(design, np.arange(self.n_levels)[:, None], log_shares, log_shares[0])
        outcome = self.outcome[None, rows]
        log = np.take_along_axis(log_shares, outcome[None], axis=1)[:, 0]
        return _LogitTerms(design, outcome, log_shares, log)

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


class _LogitTerms(Terms):
    is_canonical = True

    def __init__(self, design: Array, outcome: Array, log_shares: Array, log: Array) -> None:
        self.design, self.outcome, self.log = design, outcome, log
        self.shares = np.exp(log_shares[:, 1:])

    @cached_property
    def scores(self) -> Array:
        observed = self.outcome[:, None] == np.arange(1, self.shares.shape[1] + 1)[:, None]
        scores = (observed - self.shares)[:, :, None] * self.design[:, None]
        return scores.reshape(len(scores), -1, scores.shape[3])

    def information(self, weights: Array, expected: bool) -> Array:
        return _multinomial_squares(self.design, self.shares, weights)


class _ClassTerms(_LogitTerms):
    """The logit of the class itself, whose sums over classes have closed forms."""

    def information(self, weights: Array, expected: bool) -> Array:
        return super().information(weights.sum(axis=0, keepdims=True), expected)

    def mean_scores(self, weights: Array) -> Array:
        residuals = weights[1:] - weights.sum(axis=0) * self.shares[0]
        return (residuals[:, None] * self.design).reshape(-1, weights.shape[1])

    def lost(self, posterior: Array, shares: Array, mean: Array) -> Array:
        return _multinomial_squares(self.design, posterior[None, 1:], shares[None])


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


class _NormalTerms(Terms):
    def __init__(self, design: Array, outcome: Array, params: Array) -> None:
        coefficients, log_scales = np.split(params, [design.shape[1]])
        self.has_scales = bool(len(log_scales))
        log_scales = log_scales[:, None] if self.has_scales else np.zeros((1, 1))
        self.design = design * np.exp(-log_scales)[:, :, None]
        self.residuals = outcome * np.exp(-log_scales) - coefficients @ self.design
        self.log = -(self.residuals**2) / 2 - log_scales

    @cached_property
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
            return _diagonal(of_slopes, np.diag(2 * weights.sum(axis=1)))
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


class _ProductTerms(Terms):
    def __init__(self, parts: list[Terms]) -> None:
        self.parts, self.log = parts, parts[0].log + parts[1].log
        self.is_canonical = all(each.is_canonical for each in parts)

    @cached_property
    def scores(self) -> Array:
        return np.concatenate([each.scores for each in self.parts], axis=1)

    def information(self, weights: Array, expected: bool) -> Array:
        return _diagonal(*(each.information(weights, expected) for each in self.parts))

    def mean_scores(self, weights: Array) -> Array:
        return np.vstack([each.mean_scores(weights) for each in self.parts])
