"""What else changes, to first order, when a candidate is freed.

The model's own parameters change by -inverse(I22) I21 EPC, and by any direction that is lifted.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.effects import CONSTANT
from .._estimation.space import Space
from .._likelihood.margins import class_weights, level_changes, level_starts, profile_jacobians
from .._likelihood.point import Point
from .candidates import Batch, Candidates
from .moments import direct_changes
from .plain import Efficient
from .probability_scale import FirstOrderChange
from .term_tables import TermTables

_ROUNDING = 1e-11


def natural_changes(batch: Batch, efficient: Efficient, change: Array) -> Array:
    """The change (m, natural) in the model's own parameters, for the EPCs `change` (m, k)."""
    lifted = change[:, len(batch.mix) :] @ batch.directions.T
    return lifted - efficient.coefficients.along(change).times(efficient.solved_basis)[:, 0]


class Consequences:
    """Changes in the parameters, class sizes and item probabilities at `point`."""

    def __init__(self, point: Point, space: Space) -> None:
        self.point, self.space = point, space

    @cached_property
    def _jacobians(self) -> tuple[Array, Array]:
        return profile_jacobians(self.point)

    def of_profile(self, batch: Batch, natural: Array, change: Array) -> tuple[Array, Array]:
        """The changes in class sizes (m, classes) and item probabilities (m, levels, classes)."""
        of_sizes, of_items = self._jacobians
        through_model = np.tensordot(natural, of_items, (1, 2))
        return natural @ of_sizes.T, self._direct(batch, change) + through_model

    def holding(self, candidates: Candidates) -> Candidates:
        """`candidates`, with the offsets that leave their `held` probabilities unchanged.

        A restriction fixes an item's logits, and these are its probabilities only as long as the
        item is independent of all else. With a new term, the logits must give way.
        """
        if candidates.held is None:
            return candidates
        batch, structure = Batch(self.space, candidates), self.point.structure
        starts, n_new = level_starts(structure.n_levels), len(candidates.effects)
        levels, classes, own = np.transpose(
            [
                (starts[item] + level, t, t * structure.width + column)
                for item, t in candidates.held.item_classes
                for level in range(1, structure.n_levels[item])
                for column in [structure.column[((item, level),), CONSTANT]]
            ]
        )
        unit_steps = np.diag(batch.scale)[:n_new, None]
        moved = np.array([self._direct(batch, step)[0, levels, classes] for step in unit_steps]).T
        jacobian, offsets = self._jacobians[1][levels, classes], np.zeros((structure.size, n_new))
        # First the ways that keep all other restrictions. The item's own logits take what is left,
        # as where its classes share one restriction and the term moves them unequally.
        for ways in (self.space.released(candidates.held.rules), np.eye(structure.size)[:, own]):
            left = moved + jacobian @ offsets
            offsets -= ways @ np.linalg.lstsq(jacobian @ ways, left, rcond=_ROUNDING)[0]
        offsets[np.abs(offsets) < _ROUNDING * batch.scale[:n_new]] = 0
        columns = set(np.nonzero(offsets)[0] % structure.width)
        events = [event for (event, _), column in structure.column.items() if column in columns]
        moved_items = [item for event in events for item, _ in event]
        template = tuple(dict.fromkeys([*candidates.template, *moved_items]))
        items = np.array([template])
        return replace(candidates, template=template, items=items, held=None, offsets=offsets.T)

    def _direct(self, batch: Batch, change: Array) -> Array:
        """The change (m, levels, classes) in item probabilities from the new parameters alone."""
        shares = class_weights(self.point, len(self.point.patterns.membership))
        by_column = direct_changes(batch, self.point, shares)
        moved = np.einsum("mk,mktw->wmt", change[:, : len(batch.mix)], by_column)
        return level_changes(batch.structure, moved).transpose(1, 0, 2)

    def step(self, tables: TermTables, efficient: Efficient, change: Array) -> FirstOrderChange:
        """The step in the terms of `tables`, for the EPCs `change` (m, k)."""
        batch, structure = tables.batch, tables.batch.structure
        m, n_classes = batch.m, structure.n_classes
        of_sizes, of_items = self._jacobians
        coefficients, lifted = efficient.coefficients.along(change), change[:, len(batch.mix) :]

        def changes_in(jacobian: Array, wanted: Array) -> Array:
            """Of the rows `wanted` (m, q) of `jacobian` (functions, natural)."""
            used, place = np.unique(wanted, return_inverse=True)
            rows, place = jacobian[used], place.reshape(wanted.shape)
            by_coefficient = np.ascontiguousarray((rows @ efficient.solved_basis.T).T)
            through_model = coefficients.times_at(by_coefficient, place)[:, 0]
            if not lifted.size:
                return -through_model
            return (
                np.take_along_axis(lifted @ (rows @ batch.directions).T, place, 1) - through_model
            )

        params = changes_in(self.space.to_params, tables.submodel.params)
        sizes = lifted @ (of_sizes @ batch.directions).T
        sizes -= coefficients.times(efficient.solved_basis @ of_sizes.T)[:, 0]
        # A table that pools over covariates or nodes misjudges how a new term moves its margins.
        item_probs, is_pooled = None, structure.has_direct_effects or structure.n_nodes > 1
        is_entangled = not all(stack.is_saturated for stack in structure.stacks)
        if is_entangled and (tables.items.shape[1] > 1 or tables.regressors):
            starts = level_starts(structure.n_levels)[tables.items]
            levels = np.hstack(
                [starts[:, [j]] + np.arange(n) for j, n in enumerate(tables.n_levels)]
            )
            wanted = (levels[:, :, None] * n_classes + np.arange(n_classes)).reshape(m, -1)
            item_probs = changes_in(of_items.reshape(-1, structure.size), wanted)
            item_probs = item_probs.reshape(m, -1, n_classes)
            if is_pooled:
                own = change * np.isin(np.arange(change.shape[1]), tables.new)
                item_probs += np.take_along_axis(self._direct(batch, own), levels[:, :, None], 1)
        return FirstOrderChange(
            np.hstack([params, change[:, tables.new]]), sizes, item_probs, is_pooled
        )
