"""Data as the numerical layers see them: distinct patterns with weights."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Array, distinct, distinct_values, sum_by
from .groups import Groups

MISSING = -1
_FULL_SCALE_TOTAL = 100  # a smaller total shrinks the log-likelihood, and tolerances with it
_ROUNDING = 1e-9  # how far orthonormalizing may move a column of ones
_LEAST_TOTAL = 1e-300  # an item that nobody answered gets shares of 0, not NaN


@dataclass(frozen=True)
class Patterns:
    """Rows of answers, each with one of the distinct covariate rows (its covariate pattern)."""

    codes: Array  # (items, n) level numbers, or MISSING
    covariate_pattern: Array  # (n,)
    weights: Array  # (n,)
    membership: Array  # (covariate patterns, k) the membership design, orthonormalized
    regressors: (
        Array  # (covariate patterns, 1 + columns) a constant, then each covariate standardized
    )
    known: Array | None = None  # (n,) each row's class, or MISSING; None if no row has one
    # (items, n) of the numeric items, whose code is 0 or MISSING; zero for any other answer.
    values: Array | None = None
    groups: Groups | None = None  # None if the rows are independent. A unit's rows share a weight

    def __len__(self) -> int:
        return len(self.weights)

    @cached_property
    def total(self) -> float:
        """The sum of the weights."""
        return float(self.weights.sum())

    @property
    def scale(self) -> float:
        """What multiplies a distance in log-likelihood, so that proportions behave as counts do."""
        return min(1.0, self.total / _FULL_SCALE_TOTAL)

    @cached_property
    def complete(self) -> bool:
        """Whether every answer is present."""
        return bool(self.codes.min(initial=0) >= 0)

    @cached_property
    def has_constant(self) -> bool:
        """Whether the membership design's first column is all ones."""
        return bool(np.abs(self.membership[:, 0] - 1).max() < _ROUNDING)

    @cached_property
    def covariate_weights(self) -> Array:
        """The weight of each covariate pattern, shape (covariate patterns,)."""
        return np.bincount(self.covariate_pattern, self.weights, len(self.membership))

    def mass_of(self, weights: Array | None) -> Array:
        """`covariate_weights` as (covariate patterns, 1), or those for `weights` (batch, n)."""
        if weights is None:
            return self.covariate_weights[:, None]
        return sum_by(self.covariate_pattern, len(self.membership), weights.T)

    @property
    def unit_weights(self) -> Array:
        """The weight of each unit, shape (units,)."""
        return self.weights if self.groups is None else self.weights[self.groups.first_rows]

    @cached_property
    def table_codes(self) -> Array:
        """`codes`, with any known class as a last item: all that the data show of a row."""
        return self.codes if self.known is None else np.vstack([self.codes, self.known])

    def with_table_codes(self, codes: Array) -> "Patterns":
        """These rows with other `table_codes`."""
        if self.known is None:
            return replace(self, codes=codes)
        return replace(self, codes=codes[:-1], known=codes[-1])

    def as_table(self) -> "Patterns":
        """These rows for a saturated model, to which a known class is one more answer."""
        return self if self.known is None else replace(self, codes=self.table_codes, known=None)

    def split_at_means(self) -> "Patterns":
        """These rows, with each numeric answer as the level 1 if it is above its item's mean."""
        if self.values is None:
            return self
        answered = self.codes != MISSING
        means = self.values @ self.weights / np.maximum(answered @ self.weights, _LEAST_TOTAL)
        is_above = answered & (self.values > means[:, None])
        return replace(self, codes=self.codes + is_above.astype(np.int8), values=None)

    def unlabelled(self) -> "Patterns":
        """These rows, with no class known."""
        return self if self.known is None else replace(self, known=None)

    @cached_property
    def known_classes(self) -> Array:
        """The classes that some row is known to be in, and that therefore keep their numbers."""
        return (
            np.zeros(0, np.intp) if self.known is None else np.unique(self.known[self.known >= 0])
        )

    def take(self, rows: Array | slice) -> "Patterns":
        """Some of the rows, each by itself."""
        return replace(
            self,
            codes=self.codes[:, rows] if isinstance(rows, slice) else self.codes.take(rows, axis=1),
            covariate_pattern=self.covariate_pattern[rows],
            weights=self.weights[rows],
            known=None if self.known is None else self.known[rows],
            values=None if self.values is None else self.values[:, rows],
            groups=None,
        )

    def take_units(self, units: Array, weights: Array) -> "Patterns":
        """Some whole `units`, which may repeat, with new `weights` (units,)."""
        if self.groups is None:
            return replace(self.take(units), weights=weights)
        groups, rows = self.groups.take(units)
        return replace(self.take(rows), weights=weights[groups.unit], groups=groups)

    def systematic(self, n: int, offset: float) -> "Patterns":
        """`n` rows of equal weight, evenly spaced by weight from `offset`, which is in [0, 1)."""
        positions = (np.arange(n) + offset) * self.total / n
        chosen = np.minimum(np.searchsorted(np.cumsum(self.weights), positions), len(self) - 1)
        return replace(self.take(chosen), weights=np.full(n, self.total / n))

    def thinned(self, n: int) -> "Patterns":
        """A systematic sample of about `n` observations."""
        if self.groups is not None:
            edges = np.cumsum(self.unit_weights)
            n_units = max(round(n * edges[-1] / self.total), 1)
            chosen = np.searchsorted(edges, (np.arange(n_units) + 0.5) * edges[-1] / n_units)
            return self.take_units(chosen, np.ones(n_units))
        rows = self.systematic(n, 0.5)
        used, covariate_pattern = np.unique(rows.covariate_pattern, return_inverse=True)
        membership, regressors = self.membership[used], self.regressors[used]
        return replace(
            rows,
            covariate_pattern=covariate_pattern,
            weights=np.ones(n),
            membership=membership,
            regressors=regressors,
        )

    def distinct_rows(self) -> tuple[Array, Array]:
        """A row of each kind, by its covariates and its answers; and each row's kind (n,)."""
        keys = [self.covariate_pattern, *self.table_codes]
        if self.values is not None:
            keys.append(distinct_values(self.values)[1])
        return distinct(keys)

    def reordered(self, order: Array) -> "Patterns":
        """With the rows in `order` (n,), which leaves each in its unit."""
        return replace(self.take(order), groups=self.groups)

    def compress(self) -> tuple["Patterns", Array]:
        """The distinct units with their summed weights, and each row's place (n,) among them."""
        first, kind = self.distinct_rows()
        if self.groups is None:
            return self.take_units(first, np.bincount(kind, self.weights)), kind
        if self.groups.is_ordered:
            return self._distinct_units(kind)
        order = np.lexsort((kind, self.groups.unit))
        distinct_units, place = self.reordered(order)._distinct_units(kind[order])
        return distinct_units, place[np.argsort(order)]

    def _distinct_units(self, kind: Array) -> tuple["Patterns", Array]:
        """`compress`, for groups whose rows are each of a `kind` (n,)."""
        assert self.groups is not None
        examples, alike = self.groups.distinct(kind)
        distinct_units = self.take_units(examples, np.bincount(alike, self.unit_weights))
        assert distinct_units.groups is not None
        shift = distinct_units.groups.first_rows[alike] - self.groups.first_rows
        return distinct_units, np.arange(len(self)) + shift[self.groups.unit]

    def pooled(self) -> "Patterns":
        """The distinct rows, whatever their covariates."""
        ones = np.ones((1, 1))
        alike = replace(self, covariate_pattern=0 * self.covariate_pattern, groups=None)
        return replace(alike, membership=ones, regressors=ones).compress()[0]

    def subtables(self) -> tuple["Patterns", Array]:
        """What the model conditions on: each covariate pattern with its set of missing answers.

        Present answers and known classes have code 0. Also returns each row's subtable (n,).
        """
        gaps = self.with_table_codes(np.minimum(self.table_codes, 0))
        return replace(gaps, values=None, groups=None).compress()

    def blank(self, by_covariates: bool) -> "Patterns":
        """Rows with no answers: one for each covariate pattern, or one for all."""
        weights = self.covariate_weights if by_covariates else np.array([self.total])
        codes = np.broadcast_to(np.int8(MISSING), (len(self.codes), len(weights)))
        return replace(
            self,
            codes=codes,
            covariate_pattern=np.arange(len(weights)),
            weights=weights,
            known=None,
            values=None,
            groups=None,
        )

    def margins(self, n_levels: Array) -> Array:
        """Each item's share of each level among its answers, shape (items, most levels)."""
        counts = np.column_stack(
            [np.einsum("jn,n->j", self.codes == k, self.weights) for k in range(n_levels.max())]
        )
        return counts / np.maximum(counts.sum(axis=1, keepdims=True), _LEAST_TOTAL)
