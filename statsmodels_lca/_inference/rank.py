"""Which directions of a candidate the data can tell from the model's own parameters."""

from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array

# A variance is rounding below the sum of these: the first for each observation, which is the scale
# of a boundary, and the second as a share of the complete-data variance, as for a flat direction.
_PER_OBSERVATION, _SHARE_OF_COMPLETE = 1e-9, 1e-7
_ALL_BUT_EMPTY = 1e-3  # complete-data variance for each observation
_ALIASED = 1e-6  # a parameter's squared weight in the lost directions, above rounding


def _eigh(squares: Array) -> tuple[Array, Array]:
    if squares.shape[1] == 1:
        return squares[:, 0], np.ones_like(squares)
    return np.linalg.eigh(squares)


def variance_floor(complete: Array, total: float) -> Array:
    """The variance (m, 1) that cannot be told from zero, given the `complete`-data one."""
    largest = np.diagonal(complete, axis1=1, axis2=2).max(axis=1, keepdims=True)
    return _PER_OBSERVATION * total + _SHARE_OF_COMPLETE * largest


@dataclass(frozen=True)
class Span:
    """The identified directions of m candidates with k parameters each."""

    vectors: Array  # (m, k, k) a direction in each column; zero for one that is lost
    kept: Array  # (m, k) by direction
    aliased: Array  # (m, k) by parameter: whether a lost direction moves it
    floor: Array  # (m, 1)

    def invert(self, variance: Array) -> tuple[Array, Array]:
        """The inverse of `variance` (m, k, k) in these directions, and whether it is positive."""
        filler = (~self.kept)[:, None] * np.eye(self.kept.shape[1]) * 2 * self.floor[:, :, None]
        values, axes = _eigh(self.vectors.transpose(0, 2, 1) @ variance @ self.vectors + filler)
        axes = self.vectors @ axes
        scaled = axes / np.maximum(values, self.floor)[:, None]
        return scaled @ axes.transpose(0, 2, 1), (values > self.floor).min(axis=1)


def judge_rank(variance: Array, floor: Array) -> Span:
    """The directions in which `variance` (m, k, k) is larger in size than `floor` (m, 1)."""
    values, vectors = _eigh(variance)
    kept = np.abs(values) > floor
    aliased = (vectors**2 * ~kept[:, None]).sum(axis=2) > _ALIASED
    return Span(vectors * kept[:, None], kept, aliased, floor)


def count_all_but_empty(span: Span, candidates: Array, complete: Array, total: float) -> Array:
    """How many lost directions (n,) of some `candidates` rest on cells with next to nobody.

    `complete` (n, k, k) is their variance in complete data. Where a cell is that rare in one class,
    its few members cannot be told from those of the others, and what is seen is of the order of
    the square of its share.
    """
    kept = span.vectors[candidates]
    onto_kept = kept @ kept.transpose(0, 2, 1)
    onto_lost = np.eye(kept.shape[1]) - onto_kept
    values = np.linalg.eigvalsh(onto_lost @ complete @ onto_lost + total * onto_kept)
    return (values < _ALL_BUT_EMPTY * total).sum(axis=1)


def symmetric_power(squares: Array, power: float, floor: float) -> tuple[Array, Array]:
    """`squares` (m, k, k) to a `power` where they exceed `floor`; and the projector onto there."""
    values, vectors = _eigh(squares)
    kept, turned = values > floor, vectors.transpose(0, 2, 1)
    powers = np.where(kept, values, 1) ** power * kept
    return (vectors * powers[:, None]) @ turned, (vectors * kept[:, None]) @ turned
