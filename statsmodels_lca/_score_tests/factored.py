"""A fast branch for many terms of complete data, on top of `class_means.py`.

The efficient score is then e = x - c F: x is the term's indicator, c its few coefficients, and F is
the same for all candidates. So the sums behind GS are matrix products of indicators, and no array
of rows by candidates is ever made.

The default table is 1.4 times as fast with it on 30 binary items, and 3 times on 100.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.arrays import Array, chunks, distinct, rounded
from .._base.parallel import with_progress
from .._inference.covariance import BlockSquares
from .._inference.design import Units
from .._items.events import NO_ITEM
from .._likelihood.point import Point
from .._likelihood.sparse_scores import sparse_scores
from .candidates import Batch
from .class_means import ClassMeanMoments
from .coefficients import Coefficients
from .moments import Products

# Past this many operations the one large product is taken in single precision, twice as fast,
# unless a variance turns out to be so small a share of its terms that under four digits are left.
_SINGLE_PRECISION = 2e9
_CANCELLATION = 1e-3
_ROWS = 2048  # in one product
_BAND = 200  # rows of the product that are formed together, and stay in the cache
_UNIT_ELEMENTS = 2**19  # of the atoms' totals in a chunk of units
_GATHER_COST = 30  # of forming one element of a product's factor, in multiplications


class _Factors(NamedTuple):
    """Events, each once: the parts of atoms inside or outside a block."""

    items: Array  # (factors, most items)
    levels: Array
    of_atom: Array  # (atoms, places) which factor belongs to each atom, for each place


def _factors(items: Array, levels: Array, chosen: Array) -> _Factors:
    """The parts `chosen` (atoms, places, most items) of the events (atoms, most items)."""
    stride = int(levels.max()) + 1
    answers = np.where(chosen, (items * stride + levels)[:, None], -1).reshape(-1, items.shape[1])
    longest = max(int(chosen.sum(axis=2).max()), 1)
    answers = answers.max(axis=1, keepdims=True) if longest == 1 else -np.sort(-answers, axis=1)
    first, factor = distinct(answers.T[:longest])
    kept = answers[first, :longest]
    factor_items = np.where(kept < 0, NO_ITEM, kept // stride)
    return _Factors(factor_items, kept % stride, factor.reshape(chosen.shape[:2]))


def _indicators(factors: _Factors, codes: Array, dtype: type) -> Array:
    items, levels = factors.items.T, factors.levels.T.astype(np.int8)
    result = codes[items[0]] == levels[0, :, None]
    for item, level in zip(items[1:], levels[1:], strict=True):
        matches = codes[item] == level[:, None]
        matches[item == NO_ITEM] = True
        result &= matches
    result[factors.items[:, 0] == NO_ITEM] = True
    return result.astype(dtype)


class FactoredSums:
    """Sums over complete rows of each atom x times the entries of F that its `columns` name.

    An entry of F belongs to a block, or to a class. x is cut into its part inside that block (or
    its first item's) and the rest, so that each sum is an entry of (inside * F) rest'.
    """

    def __init__(self, batch: Batch, columns: Array, point: Point) -> None:
        self.batch, self.point, structure = batch, point, batch.structure
        items, levels = (each[: batch.m * batch.d] for each in batch.answers)
        blocks = np.where(items == NO_ITEM, -1, structure.block_of[items])
        in_block = (blocks[:, :, None] == blocks[:, None]) & (items != NO_ITEM)[:, None]
        self.inside = _factors(items, levels, in_block)
        self.rest = _factors(items, levels, ~in_block & (items != NO_ITEM)[:, None])
        block_of_column = np.full(structure.width + 1, -2)
        block_of_column[structure.block_columns] = structure.block_of[:, None]
        owner = np.append(
            np.tile(block_of_column[:-1], structure.n_classes), [-2] * structure.n_classes
        )
        entries = np.repeat(columns, batch.d, axis=0)  # (atoms, s)
        place = (owner[entries][:, :, None] == blocks[:, None]).argmax(axis=2)
        inside = np.take_along_axis(self.inside.of_atom, place, axis=1)
        first, left = distinct([inside.ravel(), entries.ravel()])
        rest = np.take_along_axis(self.rest.of_atom, place, axis=1)
        # A class's sums are symmetric, so many rows of the product need only its later columns.
        needed = np.zeros((len(first), len(self.rest.items)), bool)
        needed[left, rest.ravel()] = True
        earliest = needed.argmax(axis=1)
        order = np.argsort(earliest, kind="stable")
        self._earliest, first, left = earliest[order], first[order], np.argsort(order)[left]
        self.left_inside, self.left_entry = inside.ravel()[first], entries.ravel()[first]
        self._wanted = left.reshape(entries.shape) * len(self.rest.items) + rest
        self._atoms = self.inside.of_atom[:, 0] * len(self.rest.items) + self.rest.of_atom[:, 0]

    @property
    def cost(self) -> int:
        """The operations for each row."""
        return len(self.left_entry) * (len(self.rest.items) + _GATHER_COST)

    def _sides(self, codes: Array, dtype: type) -> tuple[Array, Array]:
        return _indicators(self.inside, codes, dtype), _indicators(self.rest, codes, dtype)

    def counts(self, codes: Array, weights: Array) -> Array:
        """The sum of each atom with `weights` (n,) over `codes` (items, n): shape (m, d)."""
        is_exact = (weights % 1 == 0).all() and weights.sum() < 2**24
        dtype = np.float32 if is_exact else np.float64
        total = np.zeros((len(self.inside.items), len(self.rest.items)))
        for start in range(0, len(weights), _ROWS):
            inside, rest = self._sides(codes[:, start : start + _ROWS], dtype)
            total += (inside * weights[start : start + _ROWS].astype(dtype)) @ rest.T
        return total.take(self._atoms).reshape(self.batch.m, self.batch.d)

    @cached_property
    def observed(self) -> Array:
        """The count of each atom, shape (m, d)."""
        return self.counts(self.point.patterns.codes, self.point.patterns.weights)

    def _add_products(self, total: Array, codes: Array, values: Array) -> None:
        """Add (inside * `values`) rest' to `total`, for a chunk of `codes` (items, n)."""
        inside, rest = self._sides(codes, values.dtype.type)
        for band in chunks(len(total), 1, _BAND):
            left = values.take(self.left_entry[band], axis=0)
            left *= inside.take(self.left_inside[band], axis=0)
            needed = slice(self._earliest[band.start], None)
            total[band, needed] += left @ rest[needed].T

    def with_fitted(
        self, fitted: Array, units: Units, unit_totals: Array | None, dtype: type
    ) -> tuple[Array, Array]:
        """The sums x Omega F' (m, d, s) and F Omega F', where Omega is the `units`' form.

        F is `fitted` @ S2, plus the class probabilities P in its last entries.
        """
        point = self.point
        codes, shares = point.patterns.codes, point.centre(slice(None))[:, 0]
        classes, weighted_shares = slice(-len(shares), None), units.applied_to(shares)
        of_fitted, spread = np.zeros((len(fitted), len(fitted))), None
        of_fitted[classes, classes] -= weighted_shares @ shares.T
        if units.sums is not None and units.factors is not None and unit_totals is not None:
            in_units = unit_totals @ fitted.T
            of_units = in_units * units.factors[:, None]
            of_fitted += of_units.T @ in_units
            spread, of_units = units.sums.T.tocsr().astype(dtype), of_units.astype(dtype)
        fitted = rounded(fitted, dtype)
        squares = BlockSquares(fitted.shape[1])
        total = np.zeros((len(self.left_entry), len(self.rest.items)))
        with_shares = np.zeros((len(fitted), len(shares)))
        last_places, in_play = np.arange(fitted.shape[1]), fitted
        visit = sparse_scores(point, len(self.left_entry), 10 * float(np.finfo(dtype).eps))
        for rows, places, scores in with_progress(visit, "rows"):
            if units.squares is None:
                values: Array = np.zeros((len(fitted), len(rows)), dtype)  # F Omega
            else:
                root = np.sqrt(units.squares[rows]).astype(dtype)
                scores = rounded(scores, dtype)
                scores *= root
                if not np.array_equal(places, last_places):
                    last_places, in_play = places, fitted.take(places, axis=1)
                values = in_play @ scores
                values *= root
                squares.add(places, scores)
            if spread is not None:
                values += (spread[rows] @ of_units).T
            values[classes] += weighted_shares[:, rows]
            with_shares += values @ shares[:, rows].T.astype(dtype)
            self._add_products(total, codes[:, rows], values)
        of_fitted += fitted @ squares.total().astype(dtype) @ fitted.T
        of_fitted[:, classes] += with_shares
        of_fitted[classes] += with_shares.T
        return total.take(self._wanted).reshape(self.batch.m, self.batch.d, -1), of_fitted

    def squares(self, units: Units) -> Array:
        """x Omega x' (m, d, d), for atoms that exclude one another."""
        batch, codes = self.batch, self.point.patterns.codes
        total = np.zeros((batch.m, batch.d, batch.d))
        if units.squares is not None:
            is_plain = units.squares is self.point.patterns.weights
            counts = self.observed if is_plain else self.counts(codes, units.squares)
            total += counts[:, :, None] * np.eye(batch.d)
        if units.sums is not None and units.factors is not None:
            members = units.sums.tocsr()
            step = max(1, _UNIT_ELEMENTS // (batch.m * batch.d))
            for start in with_progress(range(0, members.shape[0], step), "clusters"):
                counts = self._unit_counts(codes, members[start : start + step])
                by_candidate = counts.reshape(len(counts), batch.m, batch.d)
                factors = units.factors[start : start + step]
                if batch.d == 1:
                    total[:, 0, 0] += factors @ np.square(counts)
                else:
                    total += (
                        by_candidate.transpose(1, 2, 0) * factors @ by_candidate.transpose(1, 0, 2)
                    )
        return total

    def _unit_counts(self, codes: Array, members: sparse.csr_matrix) -> Array:
        """The sum of each atom in each unit, a row of `members`: shape (units, atoms)."""
        counts = np.empty((members.shape[0], len(self._atoms)))
        is_small = np.diff(members.indptr) <= _ROWS
        small = members[is_small]
        inside, rest = self._sides(codes[:, small.indices], np.float64)
        inside *= small.data
        for unit, start, end in zip(
            np.flatnonzero(is_small), small.indptr, small.indptr[1:], strict=False
        ):
            (inside[:, start:end] @ rest[:, start:end].T).take(self._atoms, out=counts[unit])
        for unit in np.flatnonzero(~is_small):
            large = members[unit]
            counts[unit] = self.counts(codes[:, large.indices], large.data).ravel()
        return counts

    def variance(
        self,
        coefficients: Coefficients,
        fitted: Array,
        units: Units,
        unit_totals: Array | None,
    ) -> Array:
        """The variance (m, k, k) of the sum of x - `coefficients` @ F; `unit_totals` are S2's."""
        batch = self.batch
        squares = batch.among_parameters(self.squares(units))

        def in_precision(dtype: type) -> Array:
            with_fitted, of_fitted = self.with_fitted(fitted, units, unit_totals, dtype)
            mixed = batch.of_parameters(with_fitted) @ coefficients.values.transpose(0, 2, 1)
            return squares - mixed - mixed.transpose(0, 2, 1) + coefficients.quadratic(of_fitted)

        if self.cost * len(self.point.patterns) > _SINGLE_PRECISION:
            variance = in_precision(np.float32)
            if (np.diagonal(variance - _CANCELLATION * squares, axis1=1, axis2=2) >= 0).all():
                return variance
        return in_precision(np.float64)


class FactoredMoments(ClassMeanMoments):
    """A batch of complete data whose sums may be factored; `pays` says whether they should be."""

    @cached_property
    def _columns(self) -> Array | None:
        return self._with_class_means(self._complete[1]).columns

    @cached_property
    def _sums(self) -> FactoredSums:
        assert self._columns is not None
        return FactoredSums(self.batch, self._columns, self.point)

    @property
    def pays(self) -> bool:
        """Whether the sums can be factored, at less cost than a pass over rows by candidates."""
        batch = self.batch
        if batch.products[2] or self._columns is None:
            return False
        return self._sums.cost < batch.m * batch.d * batch.structure.size

    def _score_of_rows(self) -> Array:
        expected = self.means @ (self.point.class_posterior @ self.point.patterns.weights)
        return self.batch.of_parameters((self._sums.observed - expected)[:, :, None])[:, :, 0]

    def _lost_by_rows(self) -> list[Products]:
        return []

    def generalized(self, by_design: bool) -> Array:
        model, which = self.model, -1 if by_design else 0
        units = model.all_units[which]
        of_model = None if units.sums is None else model.scores_in(which).unit_totals
        return self._sums.variance(
            self.observed.coefficients, model.information.fitted, units, of_model
        )
