"""What else changes, to first order, when a candidate is freed.

The model's own parameters change by -inverse(I22) I21 EPC, and by any direction that is lifted.
"""

from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._estimation.space import Space
from .._likelihood.margins import class_weights, level_changes, level_starts, profile_jacobians
from .._likelihood.point import Point
from .candidates import Batch
from .efficient import Efficient
from .moments import direct_changes
from .probability_scale import Step
from .term_tables import TermTables


def natural_changes(batch: Batch, efficient: Efficient, change: Array) -> Array:
    """The change (m, natural) in the model's own parameters, for the EPCs `change` (m, k)."""
    lifted = change[:, len(batch.mix) :] @ batch.directions.T
    return lifted - efficient.loadings.along(change).times(efficient.regressor)[:, 0]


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
        shares = class_weights(self.point, len(self.point.patterns.membership))
        by_column = direct_changes(batch, self.point, shares)
        moved = np.einsum("mk,mktw->wmt", change[:, : len(batch.mix)], by_column)
        direct = level_changes(batch.structure, moved).transpose(1, 0, 2)
        return natural @ of_sizes.T, direct + np.tensordot(natural, of_items, (1, 2))

    def step(self, tables: TermTables, efficient: Efficient, change: Array) -> Step:
        """The step in the terms of `tables`, for the EPCs `change` (m, k)."""
        batch, structure = tables.batch, tables.batch.structure
        m, n_classes = batch.m, structure.n_classes
        of_sizes, of_items = self._jacobians
        loadings, lifted = efficient.loadings.along(change), change[:, len(batch.mix) :]

        def changes_in(jacobian: Array, wanted: Array) -> Array:
            """Of the rows `wanted` (m, q) of `jacobian` (functions, natural)."""
            used, place = np.unique(wanted, return_inverse=True)
            rows, place = jacobian[used], place.reshape(wanted.shape)
            by_loading = np.ascontiguousarray((rows @ efficient.regressor.T).T)
            through_model = loadings.times_at(by_loading, place)[:, 0]
            if not lifted.size:
                return -through_model
            return (
                np.take_along_axis(lifted @ (rows @ batch.directions).T, place, 1) - through_model
            )

        params = changes_in(self.space.to_params, tables.submodel.params)
        sizes = lifted @ (of_sizes @ batch.directions).T
        sizes -= loadings.times(efficient.regressor @ of_sizes.T)[:, 0]
        item_probs = None
        is_entangled = not all(group.is_plain for group in structure.groups)
        if is_entangled and tables.new and (tables.items.shape[1] > 1 or tables.modifiers):
            starts = level_starts(structure.n_levels)[tables.items]
            levels = np.hstack(
                [starts[:, [j]] + np.arange(n) for j, n in enumerate(tables.n_levels)]
            )
            wanted = (levels[:, :, None] * n_classes + np.arange(n_classes)).reshape(m, -1)
            item_probs = changes_in(of_items.reshape(-1, structure.size), wanted)
            item_probs = item_probs.reshape(m, -1, n_classes)
        return Step(np.hstack([params, change[:, tables.new]]), sizes, item_probs)
