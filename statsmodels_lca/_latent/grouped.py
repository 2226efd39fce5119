"""What the latent structures of grouped rows share.

Their classes follow one or more multinomial logits: that of the first class, and in a chain that of
each step. The E step counts the outcomes of each logit, which then has its own score, information
and M step. A node of the random effect belongs to a whole unit.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, chunks, distinct_values, sum_by
from .._base.class_layout import ClassLayout
from .._base.patterns import Patterns
from . import logit
from .interface import ClassCounts, ClassModel, LatentStructure

_COMPLEX_STEP = 1e-20


@dataclass(frozen=True)
class LogitFamily:
    """Several copies of a multinomial logit, such as one for each class of origin."""

    design: Array  # (rows, k) its distinct rows
    places: Array  # (outcomes, k, copies) of its coefficients among the structure's

    def own(self, coefficients: Array) -> Array:
        """Its part of `coefficients` (classes, width, batch): (outcomes, k, copies x batch)."""
        flat = coefficients.reshape(-1, coefficients.shape[2])
        return flat[self.places].reshape(*self.places.shape[:2], -1)

    def scores(self, probabilities: Array, rows: Array) -> Array:
        """([o = t] - P(o)) x for each outcome t: shape (t, outcomes x k, n).

        `probabilities` (outcomes, n) are those of one copy, in these `rows` (n,) of the design.
        """
        residuals = np.eye(len(probabilities))[:, :, None] - probabilities
        scores = residuals[:, :, None] * self.design[rows].T
        return scores.reshape(len(scores), -1, len(rows))


class Tally(NamedTuple):
    """Expected counts of the outcomes of one logit."""

    logit: int  # its number
    rows: Array  # (m,) of its design
    counts: Array  # (outcomes, copies, batch, m)


def tally(number: int, rows: Array, counts: Array) -> Tally:
    """`counts` (outcomes, copies, batch, n) in the `rows` (n,) of a design, or all in one (1,)."""
    if len(rows) == 1:
        counts = counts.sum(axis=3, keepdims=True, dtype=float)
    return Tally(number, rows, counts)


def one_if_equal(rows: Array) -> Array:
    """`rows` (n,) of a design; only the first if all are the same, which saves much work."""
    return rows[:1] if (rows == rows[0]).all() else rows


def distinct_rows(table: Array, used: Array) -> tuple[Array, Array]:
    """The distinct rows among `table[used]`, and the place of each of `used` among them."""
    present, place = np.unique(used, return_inverse=True)
    first, row = distinct_values(table[present].T)
    return table[present[first]], row[place].reshape(used.shape)


class Chunk(NamedTuple):
    """The units of some consecutive rows."""

    units: slice
    unit: Array  # (n,) of each row, counted within the chunk
    first_rows: Array  # (units,) counted within the chunk


class GroupedRows(LatentStructure):
    """Units of several rows."""

    def __init__(self, patterns: Patterns, layout: ClassLayout, node_weights: Array) -> None:
        super().__init__(patterns, layout, node_weights)
        assert patterns.groups is not None
        self.groups, self.unit = patterns.groups, patterns.groups.unit
        design, self.first_row = distinct_rows(patterns.membership, self.groups.grid[:, 0])
        self.logits = [LogitFamily(design, layout.first)]

    @property
    def has_closed_form(self) -> bool:
        return all(each.design.shape == (1, 1) for each in self.logits)

    def chunks(self, size: int) -> Iterator[slice]:
        size = 2 ** int(np.log2(size))  # so that the same chunks recur, and can be kept
        first_rows = self.groups.first_rows
        starts = first_rows[np.diff(first_rows // size, prepend=-1) > 0].tolist()
        return (slice(*ends) for ends in pairwise([*starts, len(self.patterns)]))

    def chunk(self, rows: slice) -> Chunk:
        """The units of `rows`."""
        unit = self.groups.unit[rows]
        units = slice(unit[0], unit[-1] + 1)
        return Chunk(units, unit - unit[0], self.groups.first_rows[units] - rows.start)

    def unit_weights(self, weights: Array | None) -> Array:
        """The units' shares (1 or batch, units), for rows with `weights` or with their own."""
        of_rows = self.patterns.weights[None] if weights is None else weights
        of_units = of_rows[:, self.groups.first_rows]
        return of_units / of_units.sum(axis=1, keepdims=True)

    def counts(self, parts: Sequence[object], weights: Array) -> ClassCounts:
        tallies = [each for part in parts if isinstance(part, list) for each in part]
        tables = []
        for number, each in enumerate(self.logits):
            own = [one for one in tallies if one.logit == number]
            n_outcomes, _, n_copies = each.places.shape
            table = np.zeros((len(each.design), n_outcomes, n_copies, tallies[0].counts.shape[2]))
            if own:
                counts = np.concatenate([one.counts for one in own], axis=3)
                rows = np.concatenate([one.rows for one in own])
                table += sum_by(rows, len(table), counts.transpose(3, 0, 1, 2))
            tables.append(table)
        return self.counts_in(tables)

    def counts_in(self, tables: Sequence[Array]) -> ClassCounts:
        """From each logit's counts, (rows of its design, outcomes, copies, batch)."""
        batch = tables[0].shape[3]
        totals = np.zeros((self.n_classes * self.layout.width, batch))
        for each, table in zip(self.logits, tables, strict=True):
            sums = each.design.T @ table.reshape(len(table), -1)
            totals[each.places] = sums.reshape(-1, *table.shape[1:]).swapaxes(0, 1)
        weights = np.vstack([table.sum(axis=1).reshape(-1, batch) for table in tables])
        return ClassCounts(totals.reshape(self.n_classes, -1, batch), weights)

    def by_logit(self, counts: ClassCounts) -> Iterator[tuple[LogitFamily, Array]]:
        """Each logit with its part of `counts.weights`: (rows of its design, copies x batch)."""
        start = 0
        for each in self.logits:
            end = start + len(each.design) * each.places.shape[2]
            yield each, counts.weights[start:end].reshape(len(each.design), -1)
            start = end

    def counts_of(self, observations: Array) -> ClassCounts:
        """Every logit gets as many, spread evenly over its copies and the rows of its design."""
        in_class = observations.sum(axis=1)[:, None]  # (classes, 1, batch)
        tables = []
        for each in self.logits:
            n_rows, n_copies = len(each.design), each.places.shape[2]
            tables.append(np.tile(in_class / (n_rows * n_copies), (n_rows, 1, n_copies, 1)))
        return self.counts_in(tables)

    def m_step(self, counts: ClassCounts, floor: float) -> tuple[Array, Array]:
        """log(n_t / n_0) in each copy of each logit. The counts stand for its information."""
        totals = counts.totals.reshape(-1, counts.totals.shape[2])
        coefficients, information = np.zeros((2, *totals.shape))
        for each in self.logits:
            constant = each.design[0, 0]
            sizes = np.maximum(totals[each.places] / constant, floor * self.patterns.total)
            coefficients[each.places] = np.log(sizes / sizes[0]) / constant
            information[each.places] = sizes
        return coefficients.reshape(counts.totals.shape), information.reshape(counts.totals.shape)


class GroupedModel(ClassModel):
    """A structure of grouped rows at `coefficients` (classes, width, batch)."""

    latent: GroupedRows

    def __init__(self, latent: GroupedRows, coefficients: Array) -> None:
        self.latent, self.coefficients = latent, coefficients

    @cached_property
    def tables(self) -> list[Array]:
        """Each logit's probabilities, (outcomes, copies, batch, rows of its design)."""
        tables = []
        for each in self.latent.logits:
            shares = logit.class_probabilities(each.design, each.own(self.coefficients))
            shape = len(shares), each.places.shape[2], -1, len(each.design)
            tables.append(np.ascontiguousarray(shares.swapaxes(1, 2)).reshape(shape))
        return tables

    def complete_loglike(self, counts: ClassCounts) -> Array:
        total = (self.coefficients * counts.totals).sum(axis=(0, 1))
        for each, weights in self.latent.by_logit(counts):
            logs = logit.log_normalizers(each.design, each.own(self.coefficients))
            by_copy = logs.reshape(each.places.shape[2], len(total), -1)
            weights = weights.T.reshape(len(by_copy), -1, len(each.design))
            total = total - (by_copy * weights).sum(axis=(0, 2))
        return total

    def score(self, counts: ClassCounts) -> Array:
        score = counts.totals.reshape(-1, counts.totals.shape[2]).copy()
        for each, weights in self.latent.by_logit(counts):
            expected = logit.expected_totals(each.design, each.own(self.coefficients), weights)
            score[each.places] -= expected.reshape(*each.places.shape, -1)
        return score.reshape(counts.totals.shape)

    def information(self, counts: ClassCounts) -> Array:
        size, batch = self.coefficients[:, :, 0].size, self.coefficients.shape[2]
        total = np.zeros((size, size, batch))
        for each, weights in self.latent.by_logit(counts):
            blocks = logit.information(each.design, each.own(self.coefficients), weights)
            places = each.places.reshape(-1, each.places.shape[2])
            total[places[:, None], places] = blocks.reshape(len(places), *places.shape, batch)
        return total.reshape(-1, batch)

    # Before the answers

    @abstractmethod
    def by_wave(self, weights: Array | None = None) -> Array:
        """P(class) at each wave, averaged over the units: shape (classes, waves, batch)."""

    @abstractmethod
    def of_rows(self) -> Array:
        """P(class | the unit's covariates) in each row, shape (classes, batch, n)."""

    def sizes(self, weights: Array | None = None) -> Array:
        return self.by_wave(weights).mean(axis=1)

    @cached_property
    def shares(self) -> Array:
        return self.latent.by_covariates(self.of_rows())

    def slopes(self, function: Callable[["GroupedModel"], Array]) -> Array:
        """The derivatives (..., classes, width) of a `function` that gives (..., batch).

        They are exact, by the complex step. The batch must be of one.
        """
        shape = self.coefficients.shape[:2]
        steps = np.eye(shape[0] * shape[1]).reshape(*shape, -1) * 1j * _COMPLEX_STEP
        parts = chunks(steps.shape[2], len(self.latent.patterns) * shape[0])
        values = [
            function(type(self)(self.latent, self.coefficients + steps[..., p])) for p in parts
        ]
        slopes = np.concatenate(values, axis=-1).imag / _COMPLEX_STEP
        return slopes.reshape(*slopes.shape[:-1], *shape)

    # Given the answers in a chunk of `rows`, whose `log_density` is (components, batch, n)

    @abstractmethod
    def filtered(self, rows: slice, log_density: Array) -> tuple[Array, Array]:
        """P(component) given the unit's earlier rows, and given this row too; as `log_density`."""

    # The rest is for a batch of one. `scores` (components, q, n) are any complete-data scores of
    # the rows. The structure adds its own to those that are numbered `own` (classes x width,).

    @abstractmethod
    def likeliest(self, rows: slice, log_density: Array) -> Array:
        """Each row's class (n,) on its unit's likeliest path."""

    @abstractmethod
    def deviations(
        self, rows: slice, log_density: Array, scores: Array, own: Array
    ) -> Iterator[Array]:
        """Arrays v (q, any) whose v v' sum to the posterior covariance of the units' scores."""

    @abstractmethod
    def unit_scores(self, rows: slice, log_density: Array) -> Array:
        """The score of each unit for the structure's coefficients: (classes x width, units)."""

    @abstractmethod
    def past_scores(self, rows: slice, log_density: Array, scores: Array, own: Array) -> Array:
        """d, the gradient of log P(component | the unit's earlier rows): (components, q, n)."""
