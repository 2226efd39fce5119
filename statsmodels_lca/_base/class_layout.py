"""Where the coefficients of the latent structure stand among the natural parameters.

They are an array (classes, width). A row holds the logits of entering that class against class 0:
first for each column of the membership design, and then, in a chain, for each regressor of the
transitions and each class of origin. The row of class 0 is zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Array
from .effects import CONSTANT, Effect


def step_key(k_first: int, n_classes: int, regressor: int, origin: int) -> int:
    """What names a column of the transitions in a `Part`. It is the same in every such model."""
    return k_first + n_classes * (regressor + n_classes) + origin


def earlier_class(t: int) -> int:
    """The regressor of the transitions that marks class `t` two waves back."""
    return -1 - t


@dataclass(frozen=True)
class ClassLayout:
    """The columns of a latent structure."""

    n_classes: int
    k_first: int  # columns of the membership design
    step_regressors: tuple[int, ...] = ()  # the constant first; empty unless there is a chain

    @classmethod
    def of(cls, n_classes: int, k_first: int, effects: Sequence[Effect]) -> "ClassLayout":
        """The layout that has a place for each of `effects`."""
        keys = {part.regressor for each in effects for part in each.parts if not part.event}
        used = {(key - k_first) // n_classes - n_classes for key in keys if key >= k_first}
        return cls(n_classes, k_first, tuple(sorted(used, key=lambda each: (each < 0, abs(each)))))

    @property
    def width(self) -> int:
        """The columns of one class."""
        return self.k_first + self.n_classes * len(self.step_regressors)

    @property
    def is_chain(self) -> bool:
        """Whether there are transitions."""
        return bool(self.step_regressors)

    @property
    def keys(self) -> list[int]:
        """What names each column in a `Part`."""
        steps = [
            step_key(self.k_first, self.n_classes, regressor, origin)
            for regressor in self.step_regressors
            for origin in range(self.n_classes)
        ]
        return [*range(self.k_first), *steps]

    @cached_property
    def first(self) -> Array:
        """The flat places of the membership logit: (classes, columns, 1)."""
        places = np.arange(self.n_classes * self.width).reshape(self.n_classes, -1)
        return places[:, : self.k_first, None]

    @cached_property
    def steps(self) -> Array:
        """The flat places of the transitions: (destinations, regressors, origins)."""
        places = np.arange(self.n_classes * self.width).reshape(self.n_classes, -1)
        return places[:, self.k_first :].reshape(self.n_classes, -1, self.n_classes)

    def with_classes(self, natural: Array, source: Array) -> Array:
        """`natural` (classes, width and more, ...), in which each new class copies its `source`.

        The new class 0 is the baseline. There may be more or fewer classes than before.
        """
        rows, rest = natural[source], natural.shape[2:]
        shape = len(source), len(self.step_regressors), self.n_classes, *rest
        steps = rows[:, self.k_first : self.width].reshape(shape)[:, :, source]
        steps = steps.reshape(len(source), len(self.step_regressors) * len(source), *rest)
        logits = np.concatenate([rows[:, : self.k_first], steps], axis=1)
        return np.concatenate([logits - logits[0], rows[:, self.width :]], axis=1)

    def resized(self, n_classes: int) -> "ClassLayout":
        """For another number of classes."""
        return replace(self, n_classes=n_classes)

    @property
    def step_constants(self) -> slice:
        """The columns of the transitions' constants, one for each origin; empty without a chain."""
        n_columns = self.n_classes * (CONSTANT in self.step_regressors)
        return slice(self.k_first, self.k_first + n_columns)
