"""The likelihood's `Geometry` at a point, in the directions that the model leaves free.

An infinite loading nears its boundary too slowly to be seen as one, and is told by its size.
"""

from functools import cached_property

import numpy as np

from .._base.arrays import Array, Matrix, dense
from .._likelihood.point import Point
from .geometry import Geometry
from .space import Space, stack_columns

LEAST_STRENGTH = 1e-15  # less complete-data information per observation is rounding error
# Past this loading an item is a step in the random effect, which no nodes resolve much further.
INFINITE_LOADING = 75.0
_FAIR_PART = 1e-3  # of a direction of unit length


class Curvature(Geometry):
    """That of the natural parameters at `point`, within `space`."""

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
        directions = stack_columns(pieces, point.structure.size)
        strength = np.concatenate(strengths) / point.patterns.total
        strength[self._steepening(directions, strength)] = 0
        in_logits, scales = strength, point.structure.step_scales(point.natural)
        if scales is not None:
            in_logits = strength * ((directions * directions).T @ scales**2)
        super().__init__(directions, strength, in_logits, point.patterns.total)

    def _observed(self) -> Array:
        return self.point.information

    def _steepening(self, directions: Matrix, strength: Array) -> list[int]:
        """The directions that steepen an item which is a step in the random effect already."""
        structure, natural = self.point.structure, self.point.batch[:, :, 0]
        found: list[int] = []
        if not structure.has_random_effect:
            return found
        for t, item in np.argwhere(np.abs(natural[:, structure.loadings]) > INFINITE_LOADING):
            ridge = np.zeros_like(natural)
            columns = [structure.dummies[2][item], structure.loadings[item]]
            ridge[t, columns] = natural[t, columns]
            along = np.abs(directions.T @ ridge.ravel()) / np.linalg.norm(ridge)
            # Of those with a fair part in it, the weakest: a loading may be shared.
            sharing = np.flatnonzero(along > max(along.max(initial=0) / 2, 1e-6))
            found += sharing[np.argsort(strength[sharing])[:1]].tolist()
        return found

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
        if (
            not self.has_boundary or structure.has_random_effect
        ):  # an infinite loading is to stay so
            return np.zeros((structure.size, 0))
        is_tied, has_many_levels = ~self.space.free_columns, np.zeros(structure.width, bool)
        for stack in structure.stacks:
            is_tied[stack.columns] |= not stack.is_saturated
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
