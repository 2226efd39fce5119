"""The rows of a chunk of chains, rearranged wave by wave.

A *cell* is a unit at one wave, from the first wave to the unit's last row. A cell without a row is
*absent*. The units are put in order of length, so that those which reach a wave are the first few.
"""

import numpy as np

from .._base.arrays import Array
from .._base.groups import Groups
from .grouped import Chunk, one_if_equal


class Waves:
    """The cells of `rows`. `design_rows` (units, waves) has the row of its logit for each."""

    def __init__(self, groups: Groups, rows: slice, chunk: Chunk, design_rows: Array) -> None:
        self.chunk, lengths = chunk, groups.lengths[chunk.units]
        self.order = np.argsort(-lengths, kind="stable")  # (units,)
        self.sizes = np.cumsum(np.bincount(lengths)[::-1])[::-1][1:].tolist()  # units by wave
        starts = np.cumsum([0, *self.sizes])
        self.cells = list(map(slice, starts.tolist(), starts[1:].tolist()))
        self.cell_of_row = starts[groups.position[rows]] + np.argsort(self.order)[chunk.unit]
        row_of_cell = np.full(starts[-1], -1)
        row_of_cell[self.cell_of_row] = np.arange(len(chunk.unit))
        self._row_of_cell, self._absent = row_of_cell, np.flatnonzero(row_of_cell < 0)
        in_order = design_rows[chunk.units][self.order]
        self.design_rows = [one_if_equal(in_order[:n, wave]) for wave, n in enumerate(self.sizes)]

    def __len__(self) -> int:
        return len(self.sizes)

    def going_on(self, wave: int) -> int:
        """The number of units that reach the wave after `wave`."""
        return self.sizes[wave + 1] if wave + 1 < len(self) else 0

    def to_cells(self, values: Array, absent: float) -> Array:
        """`values` (..., n) of the rows as (..., cells), with `absent` where there is no row."""
        in_cells = values.take(self._row_of_cell, axis=-1)
        in_cells[..., self._absent] = absent
        return in_cells

    def to_rows(self, values: Array) -> Array:
        """`values` (..., cells) as (..., n)."""
        return values.take(self.cell_of_row, axis=-1)
