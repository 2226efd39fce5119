"""The geometry of the likelihood at a point: boundaries, flat directions, inverse information.

A boundary is a direction in which even complete data would carry no information, because it only
moves probabilities that are already 0 or 1. That one definition covers an item's probability in
any class, an empty cell of a dependent pair, an empty class and a separating covariate. An infinite
loading nears it too slowly, and is told by its size.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from .._base.arrays import Array, Matrix, congruence, dense, scaled_columns
from .._likelihood.point import Point
from .space import Space, stack_columns

BOUNDARY = 1e-10  # complete-data information per observation
LEAST_STRENGTH = 1e-15  # less of it is rounding error
# Past this loading an item is a step in the random effect, which no nodes resolve much further.
INFINITE_LOADING = 75.0
FLAT = 1e-7  # the share of the complete-data information that is observed
_FAIR_PART = 1e-3  # of a direction of unit length
_ONE_THREAD = 64  # rows of a matrix that is too small for LAPACK to start threads


@dataclass(frozen=True)
class Inverse:
    """A generalized inverse of an information matrix, in a `Curvature`'s whitened coordinates."""

    inner: Array  # (interior, interior)
    flat: Array  # (interior, k) directions with no information, or negative
    spectrum: tuple[Array, Array] | None = None  # of the information, if it had to be computed


def _invert_triangle(lower: Array) -> Array:
    """By halves, so that large products stay in NumPy: SciPy's threads would compete with its."""
    if len(lower) <= _ONE_THREAD:
        return lapack.dtrtri(lower.T)[0].T if len(lower) else lower
    head, tail = slice(len(lower) // 2), slice(len(lower) // 2, None)
    inverse = np.zeros_like(lower)
    inverse[head, head] = _invert_triangle(lower[head, head])
    inverse[tail, tail] = _invert_triangle(lower[tail, tail])
    inverse[tail, head] = -inverse[tail, tail] @ (lower[tail, head] @ inverse[head, head])
    return inverse


def invert(information: Array) -> Inverse:
    """Invert whitened `information` where it is positive."""
    try:
        root = _invert_triangle(np.linalg.cholesky(information))
        inner = root.T @ root
        if np.trace(inner) < 1 / FLAT:
            return Inverse(inner, np.zeros((len(inner), 0)))
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(information)
    kept = values > FLAT
    inner = (vectors[:, kept] / values[kept]) @ vectors[:, kept].T
    return Inverse(inner, vectors[:, ~kept], (values, vectors))


class Curvature:
    """The free directions at `point`, turned so that the complete-data information is diagonal."""

    def __init__(self, point: Point, space: Space) -> None:
        self.point, self.space = point, space
        pieces, strengths = [], [np.zeros(0)]
        for subspace in space.subspaces:
            information = point.complete_information[subspace.packed]
            if not subspace.unrestricted:
                information = subspace.basis.transpose(0, 2, 1) @ information @ subspace.basis
            values, turned = information[:, 0], subspace.basis
            if information.shape[1] > 1:
                values, vectors = np.linalg.eigh(information)
                turned = vectors if subspace.unrestricted else subspace.basis @ vectors
            pieces.append((subspace.rows, turned))
            strengths.append(values.ravel())
        self._pieces = pieces
        self.directions: Matrix = stack_columns(pieces, point.structure.size)  # (natural, free)
        self.strength = np.concatenate(strengths) / point.patterns.total  # (free,)
        self.strength[self._steepening()] = 0
        # The same for a step of one logit, which in a narrow class is a long one.
        self.in_logits, scales = self.strength, point.structure.step_scales(point.natural)
        if scales is not None:
            self.in_logits = self.strength * ((self.directions * self.directions).T @ scales**2)
        self.interior = self.in_logits > BOUNDARY
        self.root = np.sqrt(self.strength[self.interior] * point.patterns.total)
        self.has_boundary = not self.interior.all()
        inside = self.directions[:, self.interior] if self.has_boundary else self.directions
        self._whitening = scaled_columns(inside, 1 / self.root)  # (natural, interior)

    def _steepening(self) -> list[int]:
        """The directions that steepen an item which is a step in the random effect already."""
        structure, natural = self.point.structure, self.point.batch[:, :, 0]
        found: list[int] = []
        if structure.n_nodes == 1:
            return found
        for t, item in np.argwhere(np.abs(natural[:, structure.loadings]) > INFINITE_LOADING):
            ridge, columns = (
                np.zeros_like(natural),
                [structure.dummies[2][item], structure.loadings[item]],
            )
            ridge[t, columns] = natural[t, columns]
            along = np.abs(self.directions.T @ ridge.ravel()) / np.linalg.norm(ridge)
            # Of those with a fair part in it, the weakest: a loading may be shared.
            sharing = np.flatnonzero(along > max(along.max(initial=0) / 2, 1e-6))
            found += sharing[np.argsort(self.strength[sharing])[:1]].tolist()
        return found

    @property
    def boundary(self) -> Matrix:
        """The directions that are held fixed, shape (natural, k)."""
        return self.directions[:, ~self.interior]

    @property
    def is_held(self) -> Array:
        """Whether each natural parameter has a fair part in a boundary."""
        return abs(self.directions) @ (~self.interior).astype(float) > _FAIR_PART

    @cached_property
    def tangled(self) -> Array:
        """The boundaries (natural, k) at which the score cannot tell whether leaving would gain.

        Those are among tied parameters, as of dependent or ordinal items. They lie below rounding,
        or move many levels, some of them each way.
        """
        structure = self.point.structure
        if not self.has_boundary or structure.n_nodes > 1:  # an infinite loading is to stay so
            return np.zeros((structure.size, 0))
        is_tied, has_many_levels = ~self.space.free_columns, np.zeros(structure.width, bool)
        for stack in structure.stacks:
            is_tied[stack.columns] |= not stack.is_plain
            has_many_levels[stack.columns] = structure.n_levels[stack.items].max() > 2
        marks = np.tile([is_tied, is_tied & has_many_levels], structure.n_classes).astype(float)
        moves_tied, moves_many = (abs(self.directions).T @ marks.T).T > 0
        is_tangled = moves_many | moves_tied & (self.strength < LEAST_STRENGTH)
        return dense(self.directions[:, is_tangled & ~self.interior])

    def strength_at(self, other: Point) -> Array:
        """`strength` along the same directions at another point."""
        values = [
            (turned * (other.complete_information[b.packed] @ turned)).sum(axis=1)
            for b, (_, turned) in zip(self.space.subspaces, self._pieces, strict=True)
        ]
        return np.concatenate([v.ravel() for v in values]) / other.patterns.total

    def whiten(self, vectors: Array) -> Array:
        """Scores or gradients (natural, ...) in whitened coordinates (interior, ...)."""
        return self._whitening.T @ vectors

    def unwhiten(self, steps: Array) -> Array:
        """Steps (interior, ...) as changes in the natural parameters (natural, ...)."""
        return self._whitening @ steps

    def as_step(self, change: Array) -> Array:
        """The inverse of `unwhiten`, for one `change` (natural,)."""
        return self.whiten(change) * self.root**2

    def whiten_square(self, square: Array) -> Array:
        """An information matrix (natural, natural) in whitened coordinates."""
        return congruence(self._whitening, square)

    def unwhiten_square(self, inner: Array) -> Array:
        """A whitened covariance matrix as one of the natural parameters."""
        return congruence(self._whitening.T, inner)

    def inverse_of(self, square: Array) -> Array:
        """A generalized inverse of any information (natural, natural), with boundaries held."""
        return self.unwhiten_square(invert(self.whiten_square(square)).inner)

    @cached_property
    def information(self) -> Array:
        """The observed information, whitened: its eigenvalues are at most one."""
        return self.whiten_square(self.point.information)

    @cached_property
    def inverse(self) -> Inverse:
        """The inverse of the observed information."""
        return invert(self.information)
