"""The items' complete-data scores: what a row's score would be if its class were known."""

from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .blocks import Blocks
from .structure import Structure


class ItemScores:
    """Of the stacks `blocks`, at one set of parameters.

    Arrays have all the columns of a class. The first `k_membership` are left for the caller.
    """

    def __init__(self, structure: Structure, blocks: list[Blocks]) -> None:
        self.structure, self.blocks = structure, blocks

    @cached_property
    def _tables(self) -> list[Array | None]:
        """For each stack that needs it, (classes, nodes, monomials x regressors, blocks x K)."""
        return [
            None if block.subpatterns.has_shared_statistics else _by_subpattern(block)
            for block in self.blocks
        ]

    def by_component(self, rows: Array | slice, n: int) -> Array:
        """The scores of the `n` patterns `rows`, shape (classes, nodes, width, n)."""
        structure = self.structure
        scores = np.empty((structure.n_classes, structure.n_nodes, structure.width, n))
        for block, table in zip(self.blocks, self._tables, strict=True):
            subpatterns = block.subpatterns
            target = scores[:, :, subpatterns.stack.columns]
            if table is None:
                mean = block.mean.reshape(-1, *block.axes[1:3]).transpose(1, 2, 0)
                np.subtract(subpatterns.row_statistics(rows), mean[..., None], out=target)
                continue
            index = subpatterns.index[:, rows]
            offset = np.arange(len(index))[:, None] * len(subpatterns.evidence)
            places = (index + offset).ravel()
            for t, node in np.ndindex(table.shape[:2]):  # contiguous, so that nothing is copied
                into = target[t, node].reshape(table.shape[2], -1)
                table[t, node].take(places, axis=1, out=into, mode="clip")
        return scores

    @cached_property
    def share_statistics(self) -> bool:
        """Whether every class's score is `statistics` less its row of `centres`."""
        of_stacks = (block.subpatterns.has_shared_statistics for block in self.blocks)
        return self.structure.n_nodes == 1 and all(of_stacks)

    def statistics(self, rows: Array | slice, n: int) -> Array:
        """The monomials of the `n` complete patterns `rows`, shape (width, n)."""
        statistics = np.empty((self.structure.width, n))
        for block in self.blocks:
            statistics[block.subpatterns.stack.columns] = block.subpatterns.row_statistics(rows)
        return statistics

    @cached_property
    def centres(self) -> Array:
        """Each class's means of the monomials, and zero elsewhere: shape (classes, width)."""
        means = np.zeros((self.structure.n_classes, self.structure.width))
        for block in self.blocks:
            means[:, block.subpatterns.stack.columns] = block.mean.reshape(-1, len(means)).T
        return means


def _by_subpattern(block: Blocks) -> Array:
    """The residuals of the monomials times each regressor."""
    subpatterns, residuals = block.subpatterns, block.residuals()
    split = residuals.reshape(*residuals.shape[:2], *block.axes[:3])
    table = np.einsum("mkbtq,dkq->tqmdbk", split, subpatterns.regressors[:, subpatterns.setting])
    return np.ascontiguousarray(table.reshape(*block.axes[1:3], -1, table[0, 0, 0, 0].size))
