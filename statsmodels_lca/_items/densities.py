"""The items' half of an E step: each row's log density by class, and the counts that come back.

Given the class, blocks are independent, so the log density is a sum over them. For most blocks it
is linear in a design that the data fix, and one matrix product gives their whole sum:

    log f(y | class) = coefficients @ design + sum over the other blocks of table[subpattern]

The same design, multiplied by the posteriors, gives the expected counts.
"""

from functools import cached_property

import numpy as np

from .._base.arrays import Array, Precision
from .._base.patterns import Patterns
from .blocks import Blocks, Subpatterns
from .structure import Structure

_KEPT_DESIGN = 2**26  # elements; to save memory, a larger design is built chunk by chunk


class Items:
    """The blocks of `structure` on the answers in `patterns`."""

    def __init__(self, structure: Structure, patterns: Patterns) -> None:
        self.structure, self.patterns = structure, patterns
        self.subpatterns = [stack.on(patterns, structure.nodes) for stack in structure.stacks]
        self.depth = 1  # the rows of the design, of which the first is all ones
        self.in_design: dict[int, slice] = {}  # the rows of each stack that has some, by its number
        for number, subpatterns in enumerate(self.subpatterns):
            if subpatterns.design_size:
                self.in_design[number] = slice(self.depth, self.depth + subpatterns.design_size)
                self.depth += subpatterns.design_size
        self._designs: dict[Precision, Array] = {}

    def design(self, rows: slice, dtype: Precision) -> Array:
        """The design of the patterns `rows`, shape (depth, n)."""
        if self.depth * len(self.patterns) > _KEPT_DESIGN:
            return self._build_design(rows, dtype)
        if dtype not in self._designs:
            self._designs[dtype] = self._build_design(slice(0, len(self.patterns)), dtype)
        return self._designs[dtype][:, rows]

    def _build_design(self, rows: slice, dtype: Precision) -> Array:
        design = np.empty((self.depth, rows.stop - rows.start), dtype)
        design[0] = 1
        for number, place in self.in_design.items():
            design[place] = self.subpatterns[number].design(rows)
        return design

    @cached_property
    def row_constant(self) -> Array:
        """The part (n,) of each row's log density that no parameter moves, such as -log k!.

        `Densities` leaves it out, since it is the same in all classes.
        """
        constants = (each.row_constant for each in self.subpatterns)
        return sum((each for each in constants if each is not None), np.zeros(len(self.patterns)))

    @cached_property
    def footprint(self) -> int:
        """Roughly, the elements that one set of parameters adds to a batch's arrays."""
        per_component = sum(subpatterns.footprint for subpatterns in self.subpatterns)
        return per_component * self.structure.n_components

    def at(self, natural: Array) -> list[Blocks]:
        """Each stack at the parameters `natural` (classes, width, batch)."""
        return [subpatterns.at(natural) for subpatterns in self.subpatterns]

    @cached_property
    def _bounded(self) -> list[Subpatterns]:
        structure = self.structure
        blank = self.patterns.blank(structure.has_direct_effects)
        return [stack.on(blank, structure.nodes) for stack in structure.stacks if stack.is_bounded]

    @property
    def is_bounded(self) -> bool:
        """Whether some values of the parameters give no distribution, as a negative variance."""
        return bool(self._bounded)

    def is_valid(self, natural: Array) -> Array:
        """Whether each of `natural` (natural, batch) gives a distribution: shape (batch,)."""
        valid = np.ones(natural.shape[1], bool)
        for subpatterns in self._bounded:
            log_norm = subpatterns.at(self.structure.shaped(natural)).log_norm
            valid &= np.isfinite(log_norm).reshape(-1, len(valid)).all(axis=0)
        return valid


class Densities:
    """The log densities of `items`, whose stacks are `blocks` at a batch of parameters."""

    def __init__(self, items: Items, blocks: list[Blocks], dtype: Precision) -> None:
        self.items, self.dtype = items, dtype
        self._shape = items.structure.n_components, blocks[0].axes[3]
        coefficients = np.zeros((items.depth, self._shape[0] * self._shape[1]))
        self._tables = []  # of each block outside the design, with each pattern's subpattern
        for number, block in enumerate(blocks):
            if number in items.in_design:
                constant, coefficients[items.in_design[number]] = block.design_coefficients()
                coefficients[0] += constant
            else:
                table = block.log_probability().T.astype(dtype)
                self._tables.append((table, block.subpatterns.index[0]))
        self._coefficients = coefficients.T.astype(dtype)

    def of_rows(self, rows: slice) -> Array:
        """log f(y | component), less `Items.row_constant`: shape (components, batch, n)."""
        log_density = self._coefficients @ self.items.design(rows, self.dtype)
        for table, subpattern in self._tables:
            log_density += table.take(subpattern[rows], axis=1)
        return log_density.reshape(*self._shape, -1)


class ItemCounts:
    """The expected counts of `items`, for `batch` sets of parameters, summed chunk by chunk."""

    def __init__(self, items: Items, batch: int) -> None:
        self.items, size = items, items.structure.n_components * batch
        self._of_design = np.zeros((items.depth, size))
        self._of_subpatterns = {
            number: np.zeros((len(subpatterns.evidence), size))
            for number, subpatterns in enumerate(items.subpatterns)
            if number not in items.in_design
        }

    def add(self, rows: slice, weighted: Array) -> None:
        """Count `rows`, whose weights times their posteriors are (components, batch, n)."""
        by_row = weighted.reshape(-1, weighted.shape[2]).T
        self._of_design += self.items.design(rows, weighted.dtype.type) @ by_row
        for number, counts in self._of_subpatterns.items():
            seen, adder = self.items.subpatterns[number].adder(rows)
            counts[seen] += adder @ by_row

    def by_stack(self) -> list[Array]:
        """The counts (K, X) that each stack's `Blocks` take."""
        counts, mass = dict(self._of_subpatterns), self._of_design[0]
        for number, place in self.items.in_design.items():
            counts[number] = self.items.subpatterns[number].counts_in(self._of_design[place], mass)
        return [counts[number] for number in range(len(counts))]
