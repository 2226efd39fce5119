"""Which rows belong together, as the numerical layers see it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import Array, distinct


class Lag(NamedTuple):
    """How an item's answer gives some regressors of the next row. They are 0 without an answer.

    The last of them is 1 with any answer.
    """

    item: int
    regressors: tuple[int, ...]
    # (levels, regressors) the values for each level; for a numeric item, an intercept and a slope.
    table: Array
    is_numeric: bool

    def rescaled(self, shift: float, ratio: float) -> "Lag":
        """For an item whose values have become `shift` + `ratio` x what they were."""
        if not self.is_numeric:
            return self
        return self._replace(table=np.array([[1, -shift / ratio], [0, 1 / ratio]]) @ self.table)


@dataclass(frozen=True)
class Groups:
    """The units of n rows, which are sorted by unit and then by any time."""

    unit: Array  # (n,) numbered from 0
    position: Array  # (n,) in a chain the row's wave, and otherwise its rank within the unit
    # (units, waves) the covariate pattern at every wave of a chain, whether or not a row is there.
    # Without a chain there is one column, for what the rows share.
    grid: Array
    lags: tuple[Lag, ...] = ()
    is_ordered: bool = True  # by time; otherwise the order of a unit's rows means nothing

    def __len__(self) -> int:
        return len(self.grid)

    @cached_property
    def sizes(self) -> Array:
        """Each unit's number of rows, shape (units,)."""
        return np.bincount(self.unit)

    @cached_property
    def first_rows(self) -> Array:
        """Each unit's first row, shape (units,)."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def lengths(self) -> Array:
        """The positions up to each unit's last row, shape (units,)."""
        return self.position[self.first_rows + self.sizes - 1] + 1

    @cached_property
    def follows(self) -> Array:
        """Whether each row (n,) comes directly after the row before it, in the same unit."""
        is_next = (np.diff(self.unit) == 0) & (np.diff(self.position) == 1)
        return np.append(False, is_next)

    def take(self, units: Array) -> tuple["Groups", Array]:
        """Some `units`, which may repeat; and their rows."""
        sizes = self.sizes[units]
        unit = np.repeat(np.arange(len(units)), sizes)
        rank = np.arange(len(unit)) - (np.cumsum(sizes) - sizes)[unit]
        rows = self.first_rows[units][unit] + rank
        return replace(self, unit=unit, position=self.position[rows], grid=self.grid[units]), rows

    def distinct(self, row_keys: Array) -> tuple[Array, Array]:
        """Group the units whose rows have the same `row_keys` (n,), the longest first.

        Returns one unit for each set (sets,), and each unit's set (units,).
        """
        label = distinct([self.sizes, *self.grid.T])[1]
        for rank in range(self.sizes.max()):
            longer = np.flatnonzero(self.sizes > rank)
            rows = self.first_rows[longer] + rank
            examples, refined = distinct([label[longer], self.position[rows], row_keys[rows]])
            label[longer] = label.max() + 1 + refined
            if len(examples) == len(longer):
                break
        return distinct([-self.lengths, label])


def earlier_sums(values: Array, first_rows: Array, unit: Array) -> Array:
    """For each row, the sum of `values` (..., n) over the earlier rows of its `unit` (n,)."""
    earlier = np.cumsum(values, axis=-1, dtype=float) - values
    return earlier - earlier[..., first_rows[unit]]
