"""The items' half of an E step: each row's log density by class, and the counts that come back.

Given the class, blocks are independent, so the log density is a sum over them. For most blocks it
is linear in a design that the data fix. The others have a table with an entry for each subpattern:

    log f(y | class) = coefficients @ design + sum over the other blocks of table[subpattern]

The posteriors, summed with the same design and by the same subpatterns, are the expected counts.
"""

from functools import cached_property

import numpy as np

from .._base.arrays import Array, Precision
from .._base.patterns import Patterns
from .blocks import Blocks, Subpatterns
from .design import LinearDesign, LookupDesign
from .structure import Structure


class Items:
    """The blocks of `structure` on the answers in `patterns`: `n_samples` samples, end to end."""

    def __init__(self, structure: Structure, patterns: Patterns, n_samples: int = 1) -> None:
        self.structure, self.patterns, self.n_samples = structure, patterns, n_samples
        self.subpatterns = [stack.on(patterns, structure.nodes) for stack in structure.stacks]
        # The numbers of the stacks of either kind.
        self.linear = [n for n, each in enumerate(self.subpatterns) if each.design_size]
        self.looked_up = [n for n, each in enumerate(self.subpatterns) if not each.design_size]
        self._shape = len(patterns) // n_samples, n_samples
        self.design = LinearDesign([self.subpatterns[n] for n in self.linear], *self._shape)

    @cached_property
    def lookup(self) -> LookupDesign:
        """That of the stacks which are `looked_up`, if there are any."""
        return LookupDesign([self.subpatterns[n] for n in self.looked_up], *self._shape)

    @cached_property
    def row_constant(self) -> Array:
        """The part (samples, n) of the log density that no parameter moves, such as -log k!.

        `Densities` leaves it out, since it is the same in all classes.
        """
        constants = (each.row_constant for each in self.subpatterns)
        total = sum((each for each in constants if each is not None), np.zeros(len(self.patterns)))
        return total.reshape(self.n_samples, -1)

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
    """The rows' log densities, where `blocks` has each stack of `items` at some parameters."""

    def __init__(self, items: Items, blocks: list[Blocks], dtype: Precision) -> None:
        self.items, self._shape = items, (items.structure.n_components, blocks[0].axes[3])
        size = self._shape[0] * self._shape[1]
        coefficients = np.zeros((items.design.depth, size))
        for number, place in zip(items.linear, items.design.places, strict=True):
            constant, coefficients[place] = blocks[number].design_coefficients()
            coefficients[0] += constant
        self._coefficients = coefficients.astype(dtype)
        if items.looked_up:
            tables = [blocks[n].log_probability().reshape(-1, size) for n in items.looked_up]
            self._tables = np.concatenate(tables, dtype=dtype)

    def of_rows(self, rows: slice) -> Array:
        """log f(y | component), less `Items.row_constant`: shape (components, batch, n)."""
        log_density = self.items.design.times(self._coefficients, rows)
        if self.items.looked_up:
            log_density += self.items.lookup.times(self._tables, rows)
        return log_density.reshape(*self._shape, -1)


class ItemCounts:
    """The expected counts of `items`, for `batch` sets of parameters, summed chunk by chunk."""

    def __init__(self, items: Items, batch: int) -> None:
        self.items, size = items, items.structure.n_components * batch
        self._of_design = np.zeros((items.design.depth, size))
        self._of_tables = np.zeros((items.lookup.depth if items.looked_up else 0, size))

    def add(self, rows: slice, weighted: Array) -> None:
        """Count `rows`, whose weights times their posteriors are (components, batch, n)."""
        weighted = weighted.reshape(-1, weighted.shape[2])
        self._of_design += self.items.design.totals(weighted, rows)
        if self.items.looked_up:
            self.items.lookup.add_totals(self._of_tables, weighted, rows)

    def by_stack(self) -> list[Array]:
        """The counts (K, X) that each stack's `Blocks` take."""
        items, counts, mass = self.items, {}, self._of_design[0]
        for number, place in zip(items.linear, items.design.places, strict=True):
            counts[number] = items.subpatterns[number].counts_in(self._of_design[place], mass)
        for number, place in enumerate(items.lookup.places if items.looked_up else ()):
            subpatterns = items.subpatterns[items.looked_up[number]]
            counts[items.looked_up[number]] = self._of_tables[place].reshape(
                len(subpatterns.evidence), -1
            )
        return [counts[number] for number in range(len(counts))]
