"""Which directions of a candidate the data can tell from the model's own parameters."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .._base.arrays import Array
from .candidates import Batch

# A variance is rounding below the sum of these: the first for each observation, which is the scale
# of a boundary, and the second as a share of the complete-data variance, as for a flat direction.
_PER_OBSERVATION, _SHARE_OF_COMPLETE = 1e-9, 1e-7
_ALL_BUT_EMPTY = 1e-3  # complete-data variance for each observation
_ALIASED = 1e-6  # a parameter's squared weight in the lost directions, above rounding


def _eigh(squares: Array) -> tuple[Array, Array]:
    if squares.shape[1] == 1:
        return squares[:, 0], np.ones_like(squares)
    return np.linalg.eigh(squares)


def _floor(variances: Array, total: float) -> Array:
    """The variance (m, 1) that cannot be told from zero beside `variances` (m, k)."""
    return _PER_OBSERVATION * total + _SHARE_OF_COMPLETE * variances.max(axis=1, keepdims=True)


@dataclass(frozen=True)
class Span:
    """The identified directions of m candidates with k parameters each."""

    basis: Array  # (k, k) directions of unit length, in which rank is judged
    axes: Array  # (m, k, k) in that basis, a direction in each column; zero for one that is lost
    kept: Array  # (m, k) by direction
    aliased: Array  # (m, k) by parameter: whether a lost direction moves it
    floor: Array  # (m, 1) that another kind of variance must exceed in the kept directions

    def invert(self, variance: Array) -> tuple[Array, Array]:
        """The inverse of `variance` (m, k, k) in these directions, and whether it is positive."""
        filler = (~self.kept)[:, None] * np.eye(self.kept.shape[1]) * 2 * self.floor[:, :, None]
        vectors = self.basis @ self.axes
        values, axes = _eigh(vectors.transpose(0, 2, 1) @ variance @ vectors + filler)
        axes = vectors @ axes
        scaled = axes / np.maximum(values, self.floor)[:, None]
        return scaled @ axes.transpose(0, 2, 1), (values > self.floor).min(axis=1)


def _unit_basis(batch: Batch) -> Array:
    """Directions (k, k) that are orthonormal as contrasts of the terms' tables.

    A direction then has the same length under any coding and any order of the levels, so that
    neither decides which directions count as lost. A binary pair's log odds ratio has length one.
    """
    structure, n_new = batch.structure, len(batch.mix)
    orders = np.array([len(event) for event, _, _ in batch.atoms], int)
    highest = np.where(batch.mix != 0, orders, 0).max(axis=1, keepdims=True, initial=0)
    mix, metric = batch.mix * (orders == highest), np.eye(batch.k)
    alike = defaultdict(list)
    for atom, (event, regressor, _) in enumerate(batch.atoms):
        alike[tuple(item for item, _ in event), regressor].append(atom)
    products = np.zeros((batch.d, batch.d))
    for (items, _), atoms in alike.items():
        weights = batch.class_weights[:, atoms]
        among = weights.T @ weights / structure.n_classes
        levels = np.array([[level for _, level in batch.atoms[atom][0]] for atom in atoms])
        for item, level in zip(items, levels.T, strict=True):
            is_same = level[:, None] == level
            centred = 2 * (is_same - 1 / structure.n_levels[item])
            among *= centred if structure.has_levels[item] else is_same
        products[np.ix_(atoms, atoms)] = among
    metric[:n_new, :n_new] = mix @ products @ mix.T
    root, span = symmetric_power(metric[None], -0.5, _ALIASED)
    return (root + np.eye(batch.k) - span)[0]


def judge_rank(batch: Batch, variance: Array, complete: Array, total: float) -> Span:
    """The directions in which `variance` (m, k, k) is not lost beside the `complete`-data one."""
    basis = _unit_basis(batch)
    values, axes = _eigh(basis.T @ variance @ basis)
    kept = np.abs(values) > _floor(np.diagonal(complete, axis1=1, axis2=2), total)
    shares = (basis @ axes) ** 2 / (basis**2).sum(axis=1, keepdims=True)
    aliased = (shares * ~kept[:, None]).sum(axis=2) > _ALIASED
    return Span(basis, axes * kept[:, None], kept, aliased, _floor(np.abs(values), total))


def count_all_but_empty(span: Span, candidates: Array, complete: Array, total: float) -> Array:
    """How many lost directions (n,) of some `candidates` rest on cells with next to nobody.

    `complete` (n, k, k) is their variance in complete data. Where a cell is that rare in one class,
    its few members cannot be told from those of the others, and what is seen is of the order of
    the square of its share.
    """
    kept, complete = span.axes[candidates], span.basis.T @ complete @ span.basis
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
