"""Where the coefficients of the latent structure stand among the natural parameters.

They are an array (classes, width). A row holds the logits of entering that class against class 0:

1. For each group class, one for each column of the membership design.
2. In a chain, one for each regressor of the transitions, each chain and each class of origin.

Row 0 is zero there. It alone is used in the last columns:

3. For each group class, its logit against group class 0 for each of their regressors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .effects import CONSTANT, Effect

_SPAN = 2**16  # of each field of a key


class LogitKind(IntEnum):
    """The three kinds of column."""

    FIRST = 0
    STEP = 1
    GROUP = 2


class Slot(NamedTuple):
    """What a column stands for."""

    logit: LogitKind
    regressor: int  # for `LogitKind.FIRST`, a column of the membership design
    group: int = 0
    origin: int = 0

    @property
    def key(self) -> int:
        """What names it in a `Part`. That of a plain membership column is its number."""
        return ((self.logit * _SPAN + self.group) * _SPAN + self.origin) * _SPAN + self.regressor

    @classmethod
    def of(cls, key: int) -> "Slot":
        """The slot that has `key`."""
        rest, regressor = divmod(key + _SPAN // 2, _SPAN)  # a regressor may be negative
        rest, origin = divmod(rest, _SPAN)
        logit, group = divmod(rest, _SPAN)
        return cls(LogitKind(logit), regressor - _SPAN // 2, group, origin)


def earlier_class(t: int) -> int:
    """The regressor of the transitions that marks class `t` two waves back."""
    return -1 - t


@dataclass(frozen=True)
class ClassLayout:
    """The columns of a latent structure."""

    n_classes: int
    k_first: int  # columns of the membership design
    step_regressors: tuple[int, ...] = ()  # the constant first; empty unless there is a chain
    group_regressors: tuple[int, ...] = ()  # the same; empty unless there are group classes
    n_group_classes: int = 1
    n_chains: int = 1  # the group classes that move; any other one stays

    @classmethod
    def of(cls, n_classes: int, k_first: int, effects: Sequence[Effect]) -> "ClassLayout":
        """The layout that has a place for each of `effects`."""
        keys = {part.regressor for each in effects for part in each.parts if not part.event}
        steps, groups = (
            [slot for slot in map(Slot.of, keys) if slot.logit == logit]
            for logit in (LogitKind.STEP, LogitKind.GROUP)
        )

        def regressors(slots: list[Slot]) -> tuple[int, ...]:
            return tuple(sorted({s.regressor for s in slots}, key=lambda r: (r < 0, abs(r))))

        def count(slots: list[Slot]) -> int:
            return 1 + max((slot.group for slot in slots), default=0)

        parts = regressors(steps), regressors(groups), count(groups), count(steps)
        return cls(n_classes, k_first, *parts)

    @property
    def is_chain(self) -> bool:
        """Whether there are transitions."""
        return bool(self.step_regressors)

    @property
    def has_stayers(self) -> bool:
        """Whether the last group class never moves."""
        return self.is_chain and self.n_chains < self.n_group_classes

    @cached_property
    def slots(self) -> list[Slot]:
        """What each column stands for."""
        groups = range(self.n_group_classes)
        slots = [Slot(LogitKind.FIRST, c, g) for g in groups for c in range(self.k_first)]
        slots += [
            Slot(LogitKind.STEP, regressor, chain, origin)
            for regressor in self.step_regressors
            for chain, origin in np.ndindex(self.n_chains, self.n_classes)
        ]
        return slots + [Slot(LogitKind.GROUP, r, g) for g in groups for r in self.group_regressors]

    @property
    def width(self) -> int:
        """The columns of one class."""
        return len(self.slots)

    @property
    def first_columns(self) -> slice:
        """Those of the membership logit."""
        return slice(0, self.n_group_classes * self.k_first)

    @property
    def step_columns(self) -> slice:
        """Those of the transitions."""
        start = self.first_columns.stop
        return slice(start, start + len(self.step_regressors) * self.n_chains * self.n_classes)

    @property
    def group_columns(self) -> slice:
        """Those of the group classes."""
        return slice(self.step_columns.stop, self.width)

    @property
    def first_constants(self) -> slice:
        """The first column of the membership design, in each group class."""
        return slice(0, self.first_columns.stop, self.k_first)

    @property
    def step_constants(self) -> slice:
        """The transitions' constants, by chain and origin; empty without a chain."""
        start, has_constant = self.first_columns.stop, CONSTANT in self.step_regressors
        return slice(start, start + self.n_chains * self.n_classes * has_constant)

    @property
    def staying(self) -> Array:
        """Logits (classes, `step_constants`) of 1 for staying in a class against each move."""
        return np.tile(np.eye(self.n_classes) - np.eye(self.n_classes)[0], self.n_chains)

    # The flat places of each logit's coefficients, as (outcomes, regressors, copies)

    @property
    def _places(self) -> Array:
        return np.arange(self.n_classes * self.width).reshape(self.n_classes, -1)

    @cached_property
    def first(self) -> Array:
        """The membership logit has a copy for each group class."""
        places = self._places[:, self.first_columns]
        return places.reshape(self.n_classes, -1, self.k_first).swapaxes(1, 2)

    @cached_property
    def steps(self) -> Array:
        """The transitions have one for each chain and, within that, each class of origin."""
        n_copies = self.n_chains * self.n_classes
        return self._places[:, self.step_columns].reshape(self.n_classes, -1, n_copies)

    @cached_property
    def groups(self) -> Array:
        """The logit of the group classes has one copy."""
        return self._places[0, self.group_columns].reshape(self.n_group_classes, -1, 1)

    # Other classes. `natural` is (classes, width and more, ...), and the new number 0 the baseline.

    def _steps_in(self, natural: Array) -> Array:
        """Shape (classes, regressors, chains, origins, ...)."""
        shape = len(natural), len(self.step_regressors), self.n_chains, self.n_classes
        return natural[:, self.step_columns].reshape(*shape, *natural.shape[2:])

    def with_classes(self, natural: Array, source: Array) -> Array:
        """`natural`, in which each new class copies its `source`. Their number may change."""
        rows = natural[source]
        steps = _as_columns(self._steps_in(rows)[:, :, :, source], 3)
        logits = np.concatenate([rows[:, self.first_columns], steps], axis=1)
        of_groups = np.zeros_like(rows[:, self.group_columns])
        of_groups[0] = natural[0, self.group_columns]
        return np.concatenate([logits - logits[0], of_groups, rows[:, self.width :]], axis=1)

    def with_group_classes(self, natural: Array, source: Array) -> Array:
        """The same for the group classes. Any stayers must remain the last."""
        shape, rest = (self.n_classes, self.n_group_classes), natural.shape[2:]
        first = natural[:, self.first_columns].reshape(*shape, self.k_first, *rest)[:, source]
        steps = self._steps_in(natural)
        if self.is_chain:
            steps = steps[:, :, source[source < self.n_chains]]
        groups = natural[:, self.group_columns].reshape(*shape, len(self.group_regressors), *rest)
        groups = groups[:, source] - groups[:, source[:1]]
        logits = _as_columns(first, 2), _as_columns(steps, 3), _as_columns(groups, 2)
        return np.concatenate([*logits, natural[:, self.width :]], axis=1)

    def resized(self, n_classes: int) -> "ClassLayout":
        """For another number of classes."""
        return replace(self, n_classes=n_classes)


def _as_columns(values: Array, n_axes: int) -> Array:
    """`values` with the `n_axes` after the first made one."""
    n_columns = int(np.prod(values.shape[1 : 1 + n_axes]))
    return values.reshape(len(values), n_columns, *values.shape[1 + n_axes :])
