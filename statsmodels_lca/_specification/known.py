"""The labels of the classes, where some rows' classes are known."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import pandas as pd

from .._base.argument_types import Level
from .._base.arrays import Array
from .._base.notes import listing


@dataclass(frozen=True)
class KnownClass:
    """The levels of `known_class`."""

    column: Hashable | None  # its name, if it was given by that; it is then sought in new data
    levels: tuple[Level | None, ...]  # by class; None for a class that has none
    unused: tuple[Level, ...]  # levels of a categorical that no row has

    def labels(self, n_classes: int) -> dict[int, Level]:
        """By class. An unused level labels a class only if no other is left for it."""
        labels = {t: level for t, level in enumerate(self.levels) if level is not None}
        is_plain = len(self.unused) <= 1 and len(labels) == n_classes
        return {t: level for t, level in labels.items() if is_plain or level not in self.unused}

    def decoded(self, classes: Array) -> pd.Categorical:
        """The labels of `classes` (rows,); missing for an unknown one, or one that has none."""
        levels = [level for level in self.levels if level is not None]
        by_class = {
            t: levels.index(level) for t, level in enumerate(self.levels) if level is not None
        }
        codes = pd.Series(classes).map(by_class).fillna(-1).to_numpy(int)
        return pd.Categorical.from_codes(codes, pd.Index(levels))

    def reordered(self, order: Array) -> "KnownClass":
        """With the classes in `order`, which has the old number of each."""
        padded = self.levels + (None,) * len(order)
        levels = [padded[t] for t in order]
        while levels[-1] is None:
            levels.pop()
        return replace(self, levels=tuple(levels))

    def check_room(self, n_classes: int) -> None:
        """Refuse a model with too few classes for the levels."""
        if len(self.levels) > n_classes:
            called = "known_class" + f" ({self.column!r})" * (self.column is not None)
            raise ValueError(
                f"{called} has {len(self.levels)} levels ({listing(map(repr, self.levels))}), and "
                f"the model {n_classes} classes. Raise k_classes to at least {len(self.levels)}, "
                "or make any level that means unknown a missing value."
            )
