"""What the latent structures of grouped rows share.

Their classes follow one or more multinomial logits: that of the first class, in a chain that of
each step, and last that of any group class. The E step counts the outcomes of each logit, which
then has its own score, information and M step.

A unit's rows share one value g: a group class, or a node of the random effect. The items *see* g if
it acts on them. Otherwise their components are the classes alone.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._base.arrays import Array, chunks, distinct_values, normalize, sum_by
from .._base.class_layout import ClassLayout
from .._base.groups import earlier_sums
from .._base.patterns import Patterns
from . import logit
from .interface import ClassCounts, ClassModel, LatentStructure, drawn_from

_COMPLEX_STEP = 1e-20
_KEPT_CUTS = 4  # ways to cut the rows into chunks
LEAST_SHARE = 1e-300  # keeps a logarithm or a ratio finite
LEAST_SINGLE = 1e-20  # in single precision; subnormal numbers would slow every later product

Kept = TypeVar("Kept")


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

    def unit_weights(self, weights: Array) -> Array:
        """The `weights` (1 or batch, 1 or n) of the rows as those of the units."""
        return np.broadcast_to(weights, (len(weights), len(self.unit)))[:, self.first_rows]


class ChunkCache(Generic[Kept]):
    """What `make` gives for a chunk of rows, kept for the E steps that follow."""

    def __init__(self, make: Callable[[slice], Kept]) -> None:
        self._make = make
        self._kept: dict[tuple[int, int], Kept] = {}

    def __call__(self, rows: slice) -> Kept:
        """That of `rows`."""
        if (found := self._kept.get((rows.start, rows.stop))) is None:
            if not rows.start and sum(not start for start, _ in self._kept) >= _KEPT_CUTS:
                self._kept = {}
            found = self._kept[rows.start, rows.stop] = self._make(rows)
        return found


class GroupedRows(LatentStructure):
    """Units of several rows.

    The membership logit gives each unit its first class. For another use of it, `firsts` has the
    covariate pattern and the unit of everything that it gives a class.
    """

    def __init__(
        self,
        patterns: Patterns,
        layout: ClassLayout,
        node_weights: Array,
        firsts: tuple[Array, Array] | None = None,
    ) -> None:
        super().__init__(patterns, layout, node_weights)
        assert patterns.groups is not None
        self.groups, self.unit = patterns.groups, patterns.groups.unit
        of_units = self.groups.grid[:, 0]
        used = of_units if firsts is None else firsts[0]
        self.first_unit = np.arange(len(of_units)) if firsts is None else firsts[1]
        design, self.first_row = distinct_rows(patterns.membership, used)
        self.logits = [LogitFamily(design, layout.first)]
        self.has_group_classes = layout.n_group_classes > 1
        self.n_shared = max(layout.n_group_classes, len(node_weights))
        self.group_row = np.zeros(len(of_units), np.intp)  # (units,) in the group classes' logit
        if self.has_group_classes:
            regressors = patterns.regressors[:, layout.group_regressors]
            design, self.group_row = distinct_rows(regressors, of_units)
            self.logits.append(LogitFamily(design, layout.groups))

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

    def in_rows(self, chunk: Chunk, totals: Array) -> Array:
        """The units' `totals` (batch, units), each spread evenly over its rows: (batch, n)."""
        return (totals / self.groups.sizes[chunk.units]).take(chunk.unit, axis=1)

    def by_shared(self, values: Array) -> Array:
        """`values` (components, ...) as (classes, g or 1, ...)."""
        return values.reshape(self.n_classes, -1, *values.shape[1:])

    def as_seen(self, values: Array) -> Array:
        """`values` (states, g, ...) summed to (components, ...). States run through the classes."""
        if len(values) > self.n_classes:
            values = values.reshape(-1, self.n_classes, *values.shape[1:]).sum(axis=0)
        if values.shape[1] > len(self.node_weights):
            return values.sum(axis=1)
        return values.reshape(-1, *values.shape[2:])

    def centred_as_seen(self, scores: Array, shares: Array) -> Array:
        """The mean of `scores` (states, g, q, n) in each component, less their overall mean.

        `shares` (states, g, 1, n) are the probabilities of the states and of g.
        """
        weighted = self.as_seen(scores * shares)
        if weighted.size == scores.size:
            return scores.reshape(weighted.shape) - weighted.sum(axis=0)
        return weighted / np.maximum(self.as_seen(shares), LEAST_SHARE) - weighted.sum(axis=0)

    def first_tally(self, rows: Array, counts: Array) -> Tally:
        """Of the membership logit, for `counts` (classes, g, batch, n) in `rows` of its design."""
        return tally(0, rows, counts if self.has_group_classes else counts.sum(1, keepdims=True))

    def group_tallies(self, units: slice, counts: Array) -> list[Tally]:
        """That of any group classes, for the `counts` (g, batch, units) of `units`."""
        if not self.has_group_classes:
            return []
        return [tally(len(self.logits) - 1, one_if_equal(self.group_row[units]), counts[:, None])]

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
        """Every logit gets as many, spread evenly over its outcomes, copies and design."""
        total, tables = observations.sum(axis=(0, 1)), []  # (batch,)
        for each in self.logits:
            shape = len(each.design), len(each.places), each.places.shape[2]
            tables.append(np.multiply.outer(np.ones(shape) / np.prod(shape), total))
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

    def by_wave(self, weights: Array | None = None) -> Array:
        """P(class), averaged over the sample: shape (classes, the waves of a chain or 1, batch)."""
        return (self.tables[0] * self.first_weights(weights)).sum(axis=(1, 3))[:, None]

    @abstractmethod
    def jointly_of_rows(self) -> Array:
        """P(class and g | the unit's covariates) in each row, shape (classes, g, batch, n)."""

    def of_rows(self) -> Array:
        """P(class | the unit's covariates) in each row, shape (classes, batch, n)."""
        return self.jointly_of_rows().sum(axis=1)

    def shared_prior(self, units: Array | slice) -> Array:
        """P(g | covariates) for `units`, shape (g, 1 or batch, 1 or units)."""
        if not self.latent.has_group_classes:
            return self.latent.node_weights[:, None, None]
        return self.tables[-1][:, 0].take(self.latent.group_row[units], axis=2)

    def log_shared_prior(self, units: Array | slice) -> Array:
        """Its logarithm."""
        return np.log(np.maximum(self.shared_prior(units), LEAST_SHARE))

    def group_sizes(self, weights: Array | None = None) -> Array:
        """The group classes' shares of the units, shape (group classes, batch)."""
        return (self.shared_prior(slice(None)) * self.latent.unit_weights(weights)).sum(axis=2)

    def first_weights(self, weights: Array | None = None) -> Array:
        """How much each copy and design row of the membership logit is used; they sum to one.

        The shape is (group classes, 1 or batch, rows of its design).
        """
        latent = self.latent
        mass = latent.unit_weights(weights)[:, latent.first_unit]
        joint = mass[None] / mass.sum(axis=1, keepdims=True)
        if latent.has_group_classes:
            joint = joint * self.shared_prior(latent.first_unit)
        return sum_by(latent.first_row, len(latent.logits[0].design), joint.T).T

    def traits(self) -> Array:
        """Further probabilities (group classes, m) that tell those apart, for a batch of one."""
        return np.zeros((self.latent.layout.n_group_classes, 0))

    def within_group_classes(self) -> Array:
        """P(class | group class), in a chain at the first wave: (group classes, classes, batch)."""
        weights = self.first_weights() + LEAST_SHARE
        return ((self.tables[0] * weights).sum(axis=3) / weights.sum(axis=2)).swapaxes(0, 1)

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

    def draw_shared(self, rng: np.random.Generator) -> Array:
        """Each unit's g (units,), from a batch of one."""
        shape = self.latent.n_shared, len(self.latent.groups)
        return drawn_from(np.broadcast_to(self.shared_prior(slice(None))[:, 0], shape), rng)

    @abstractmethod
    def draw_states(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each row's class (n,) and each unit's g (units,), from a batch of one."""

    def components_of(self, classes: Array, shared: Array) -> Array:
        """The rows' components (n,), for what `draw_states` gave."""
        n_nodes = len(self.latent.node_weights)
        return classes * n_nodes + shared[self.latent.groups.unit] * (n_nodes > 1)

    def draw(self, rng: np.random.Generator, balanced: bool = False) -> Array:
        return self.components_of(*self.draw_states(rng))

    # Given the answers in a chunk of `rows`, whose `log_density` is (components, batch, n)

    def shared_filter(self, chunk: Chunk, loglikes: Array) -> tuple[Array, Array]:
        """P(g) before and after each row's answers, from `loglikes`; all are (g, batch, n).

        `loglikes` are log P(the row's answers | g and the unit's earlier rows).
        """
        before = earlier_sums(loglikes, chunk.first_rows, chunk.unit)
        before += self.log_shared_prior(chunk.units.start + chunk.unit)
        after = before + loglikes
        normalize(before)
        normalize(after)
        return before, after

    @abstractmethod
    def filtered(self, rows: slice, log_density: Array) -> tuple[Array, Array]:
        """P(component) given the unit's earlier rows, and given this row too; as `log_density`."""

    @abstractmethod
    def shared_posterior(self, rows: slice, log_density: Array) -> Array:
        """P(g | the unit's answers), shape (g, batch, units)."""

    # The rest is for a batch of one. `scores` (components, q, n) are any complete-data scores of
    # the rows. The structure adds its own to those that are numbered `own` (classes x width,).

    def add_first_scores(self, scores: Array, design_rows: Array, own: Array) -> None:
        """Add the gradient of log P(class | g, x) to `scores` (classes, g, q, n), in place."""
        first = self.latent.logits[0]
        for g in range(first.places.shape[2]):
            of_copy = scores[:, g : g + 1] if self.latent.has_group_classes else scores
            gradient = first.scores(self.tables[0][:, g, 0, design_rows], design_rows)
            of_copy[:, :, own[first.places[:, :, g].ravel()]] += gradient[:, None]

    def add_group_scores(self, scores: Array, units: Array | slice, own: Array) -> None:
        """Add that of log P(group class | w) for `units` to `scores` (..., g, q, n), in place."""
        if self.latent.has_group_classes:
            last, design_rows = self.latent.logits[-1], self.latent.group_row[units]
            gradient = last.scores(self.tables[-1][:, 0, 0, design_rows], design_rows)
            scores[..., own[last.places.ravel()], :] += gradient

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
