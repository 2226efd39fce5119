"""The natural parameters that a model can reach: an affine subspace with an orthonormal basis.

Estimation works in that basis, so neither the coding nor the scale of a covariate can change the
path to the maximum. The user's parameters are recovered at the end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.arrays import DENSE_ELEMENTS, Array, Matrix, distinct, matrix, members
from .._base.effects import Effect
from .._items.structure import Structure

# What rounding may leave of a quantity that is exactly zero.
_SPAN_ROUNDING = 1e-10  # the part of a vector that lies outside a span
_FIXED_ROUNDING = 1e-12  # the share of a parameter that the restrictions leave free
_OUTSIDE_ROUNDING = 1e-7  # logits between a point and its projection
_FIXED_DECIMALS = 13  # of a fixed value; later ones are rounding, and 0.5 should read 0.5


@dataclass(frozen=True)
class Subspace:
    """B sets of parameters of one size, which the complete-data information keeps apart."""

    rows: Array  # (B, r) natural parameters
    basis: Array  # (B, r, p)
    packed: Array  # (B, r, r) positions in the packed information
    unrestricted: bool  # the basis is the identity

    @cached_property
    def _cells(self) -> list[tuple[Array, Array]]:
        """The positions and the basis of each run of rows that the information keeps apart."""
        size = self.packed.shape[1]
        furthest = np.where(self.packed >= 0, np.arange(size), 0).max(axis=(0, 2))
        ends = [0, *(np.flatnonzero(np.maximum.accumulate(furthest) == np.arange(size)) + 1)]
        return [
            (self.packed[:, run, run], self.basis[:, run]) for run in map(slice, ends, ends[1:])
        ]

    def reduced(self, packed: Array) -> Array:
        """Q' I Q (batch, B, p, p), for the basis Q and the information `packed` (packed, batch)."""
        by_member = np.ascontiguousarray(packed.T)
        parts = [q.swapaxes(1, 2) @ by_member.take(places, axis=1) @ q for places, q in self._cells]
        return np.add.reduce(parts)


def stack_columns(pieces: Sequence[tuple[Array, Array]], size: int) -> Matrix:
    """The matrix (size, all columns) made of blocks (B, r, p), each on its rows (B, r)."""
    ends = np.cumsum([0, *(len(blocks) * blocks.shape[2] for _, blocks in pieces)]).tolist()
    if size * ends[-1] <= DENSE_ELEMENTS:
        stacked = np.zeros((size, ends[-1]))
        for (rows, blocks), start, end in zip(pieces, ends, ends[1:], strict=False):
            stacked[rows[:, :, None], np.arange(start, end).reshape(len(rows), 1, -1)] = blocks
        return stacked
    entries = []
    for (rows, blocks), start in zip(pieces, ends, strict=False):
        block, row, col = np.nonzero(blocks)
        columns = start + block * blocks.shape[2] + col
        entries.append((rows[block, row], columns, blocks[block, row, col]))
    all_rows, all_cols, values = map(np.concatenate, zip(*entries, strict=True))
    return matrix(all_rows, all_cols, values, (size, ends[-1]))


def _components_of(size: int, first: Array, second: Array) -> tuple[int, Array]:
    """The number of components of the graph with these links, and each node's (size,).

    They are shallow, so passing the least number along is quicker than building SciPy's graph.
    """
    label = np.arange(size)
    while (label[first] != label[second]).any():
        least = np.minimum(label[first], label[second])
        np.minimum.at(label, first, least)
        np.minimum.at(label, second, least)
        label = label[label]
    examples, component = distinct([label])
    return len(examples), component


class Space:
    """The values of `effects` that satisfy `restrictions` @ params = `targets`.

    The restrictions, of shape (r, params), must be linearly independent.
    """

    def __init__(
        self,
        structure: Structure,
        effects: Sequence[Effect],
        restrictions: Array | None = None,
        targets: Array | None = None,
    ) -> None:
        self.structure, self.n_params = structure, len(effects)
        self.restrictions = np.zeros((0, len(effects))) if restrictions is None else restrictions
        self.targets = np.zeros(0) if targets is None else targets
        self.n_free = self.n_params - len(self.restrictions)
        rows, cols, values = structure.entries(effects)
        self.from_params = matrix(rows, cols, values, (structure.size, self.n_params))
        self.offset = np.zeros(structure.size)
        self.subspaces: list[Subspace] = []
        inverses, order = [], []
        for natural_rows, params, rules, blocks in self._components(rows, cols, values):
            if blocks.shape[1] == blocks.shape[2]:
                basis = np.broadcast_to(np.eye(blocks.shape[1]), blocks.shape)
                inverse = np.linalg.inv(blocks)
            else:
                basis, triangle = np.linalg.qr(blocks)
                inverse = np.linalg.solve(triangle, basis.transpose(0, 2, 1))
            inverses.append((natural_rows, inverse.transpose(0, 2, 1)))
            order.append(params.ravel())
            if len(rules):
                rule_matrix = self.restrictions[np.ix_(rules, params[0])]
                rule_matrix = rule_matrix @ inverse[0] @ basis[0]  # in the orthonormal coordinates
                q, triangle = np.linalg.qr(rule_matrix.T, mode="complete")
                n = len(rules)
                solution = q[:, :n] @ np.linalg.solve(triangle[:n].T, self.targets[rules])
                self.offset[natural_rows[0]] = basis[0] @ solution
                basis = basis @ q[:, n:]
            if basis.shape[2]:
                packed = structure.packing.locate(natural_rows[:, :, None], natural_rows[:, None])
                unrestricted = basis.shape[1] == basis.shape[2]
                self.subspaces.append(Subspace(natural_rows, basis, packed, unrestricted))
        self._inverses, self._order = inverses, np.concatenate(order)

    def _components(
        self, rows: Array, cols: Array, values: Array
    ) -> list[tuple[Array, Array, Array, Array]]:
        """Split the problem where no block, parameter or restriction joins its parts.

        Each entry has natural rows (B, r), parameters (B, p), the restrictions on them, and the
        map between them (B, r, p). A restricted component stands alone.
        """
        packing, p = self.structure.packing, self.n_params
        rule, restricted = np.nonzero(self.restrictions)
        first_rule = p + packing.n_cells
        size = first_rule + len(self.restrictions)
        ends = np.append(cols, restricted), np.append(p + packing.cell[rows], first_rule + rule)
        n, label = _components_of(size, *ends)
        used = np.unique(rows)
        of_rows, of_params, of_rules = label[p + packing.cell[used]], label[:p], label[first_rule:]
        heights, widths, n_rules = (
            np.bincount(x, minlength=n) for x in (of_rows, of_params, of_rules)
        )
        examples, kind = distinct([heights, widths, np.where(n_rules, np.arange(n), -1)])
        rows_in_order = used[np.argsort(of_rows, kind="stable")]
        params_in_order = np.argsort(of_params, kind="stable")
        row_starts, param_starts = np.cumsum(heights) - heights, np.cumsum(widths) - widths
        components = []
        row_place, col_place = np.zeros(self.structure.size, np.intp), np.zeros(p, np.intp)
        for parts in sorted(members(kind, len(examples)), key=lambda parts: parts[0]):
            height, width = heights[parts[0]], widths[parts[0]]
            if not width:
                continue
            stacked_rows = rows_in_order[row_starts[parts, None] + np.arange(height)]
            stacked_params = params_in_order[param_starts[parts, None] + np.arange(width)]
            row_place[stacked_rows], col_place[stacked_params] = np.arange(height), np.arange(width)
            number = np.full(n, -1)
            number[parts] = np.arange(len(parts))
            block = number[label[cols]]
            here = block >= 0
            blocks = np.zeros((len(parts), height, width))
            places = block[here], row_place[rows[here]], col_place[cols[here]]
            np.add.at(blocks, places, values[here])
            components.append(
                (stacked_rows, stacked_params, np.flatnonzero(of_rules == parts[0]), blocks)
            )
        return components

    @cached_property
    def to_params(self) -> Matrix:
        """The left inverse of `from_params`, shape (params, natural)."""
        return stack_columns(self._inverses, self.structure.size).T[np.argsort(self._order)]

    @cached_property
    def basis(self) -> Matrix:
        """The free directions, shape (natural, free)."""
        return stack_columns([(b.rows, b.basis) for b in self.subspaces], self.structure.size)

    @cached_property
    def free_columns(self) -> Array:
        """Whether each column of the natural parameters is unrestricted in every class."""
        free = np.zeros(self.structure.size, bool)
        for subspace in self.subspaces:
            free[subspace.rows] = (subspace.basis**2).sum(axis=2) > 1 - _SPAN_ROUNDING
        return free.reshape(self.structure.n_classes, -1).min(axis=0)

    @cached_property
    def tied_columns(self) -> Array:
        """Whether each column is one unrestricted parameter, which all classes share."""
        shaped, n_classes = self.structure.shaped, self.structure.n_classes
        own = np.zeros(self.structure.size)  # each parameter's share in its own projection
        for subspace in self.subspaces:
            own[subspace.rows] = (subspace.basis**2).sum(axis=2)
        is_tied = (np.abs(shaped(own) * n_classes - 1) < _SPAN_ROUNDING).all(axis=(0, 2))
        is_tied &= (np.abs(shaped(self.offset)) < _SPAN_ROUNDING).all(axis=(0, 2))
        shift = np.tile(is_tied * np.cos(np.arange(len(is_tied))), n_classes)
        stays = np.abs(self.basis @ (self.basis.T @ shift) - shift) < _SPAN_ROUNDING
        return is_tied & shaped(stays).all(axis=(0, 2)) & ~self.free_columns

    @cached_property
    def is_restricted(self) -> bool:
        """Whether the natural parameters of some set are tied or fixed."""
        is_tied = not all(subspace.unrestricted for subspace in self.subspaces)
        return is_tied or bool(len(self.restrictions))

    @cached_property
    def ties_levels(self) -> bool:
        """Whether the logits of some item's later levels are tied, as an ordinal item's are."""
        _, level, column = self.structure.logits
        return not self.free_columns[column[level > 1]].all()

    @cached_property
    def _release(self) -> Array:
        return np.linalg.pinv(self.restrictions)

    def is_fixed(self, contrasts: Array | None = None) -> Array:
        """Whether the restrictions determine each row of `contrasts` (default: each parameter)."""
        if not len(self.restrictions):
            return np.zeros(self.n_params if contrasts is None else len(contrasts), bool)
        if contrasts is None:
            return (self._release * self.restrictions.T).sum(axis=1) > 1 - _FIXED_ROUNDING
        left = contrasts - contrasts @ self._release @ self.restrictions
        return np.abs(left).max(axis=1) <= _SPAN_ROUNDING * np.abs(contrasts).max(axis=1)

    def released(self, rules: Sequence[int]) -> Array:
        """Directions (natural, rules) that each move one restriction by one, and keep the rest."""
        return np.asarray(self.from_params @ self._release[:, list(rules)])

    def params(self, natural: Array) -> Array:
        """The user's parameters at `natural`, of shape (natural,)."""
        params = self.to_params @ natural
        if len(self.restrictions):
            fixed = self.is_fixed()
            params[fixed] = np.round((self._release @ self.targets)[fixed], _FIXED_DECIMALS) + 0.0
        return params

    def project(self, natural: Array) -> Array:
        """The nearest point of the space to each column of `natural` (natural, batch)."""
        return self.basis @ (self.basis.T @ natural) + self.offset[:, None]

    def contains(self, natural: Array) -> bool:
        """Whether `natural`, of shape (natural,), lies in the space."""
        nearest = self.project(natural[:, None])[:, 0]
        return bool(np.abs(nearest - natural).max() < _OUTSIDE_ROUNDING)
