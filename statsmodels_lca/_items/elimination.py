"""One block's log-linear model, summed by variable elimination.

A small block is a single table. A large, thin one is a tree of tables, and its cost follows the
largest of them. Arrays keep their batch axes last:

- `eta` (monomials, 1 or K, X): the natural parameters, for X models at once;
- `evidence` (K, items): K sets of answers, MISSING where an item is summed out. An ordinal item's
  score in place of an answer weights its levels.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._base import limits
from .._base.arrays import Array, Matrix, all_cells, chunks, distinct, matrix, normalize
from .._base.effects import Event
from .._base.patterns import MISSING
from .scaled import Scale, factor_values

_ONE_TABLE = 64  # cells; below this, splitting a table costs more than it saves
_SMALL_TABLE = 2 * _ONE_TABLE  # cells; up to this, summing over all beats conditioning on events
_MOST_PRODUCTS = 2**19  # elements of `cell_products`, which halve the time of a fit with a chain
_FEW_ITEMS = 16  # more items than this never fit in one table, so their cells are not counted
_FEW_CELLS = 8  # up to this, comparing a draw with each edge is 1.5 times as fast as a search


class TooDenseError(ValueError):
    """A block needs a table above the limit; `items` are its item numbers."""

    def __init__(self, items: Sequence[int]) -> None:
        super().__init__("a block of dependent items is too dense")
        self.items = items


def elimination_order(
    n_levels: dict[int, int], scopes: Sequence[tuple[int, ...]]
) -> list[tuple[list[int], list[int]]]:
    """For each table, the items it sums out and those it passes on; smallest table first."""
    neighbours: dict[int, set[int]] = {item: set() for item in n_levels}
    for scope in scopes:
        for item in scope:
            neighbours[item].update(scope)

    def cells(item: int) -> int:
        return math.prod(n_levels[other] for other in neighbours[item] | {item})

    size = {item: cells(item) for item in neighbours}
    steps: list[tuple[list[int], list[int]]] = []
    while size:
        item = min(size, key=size.__getitem__)
        if size[item] > limits.MAX_TABLE_CELLS:
            raise TooDenseError(sorted(n_levels))
        affordable = max(size[item], _ONE_TABLE)
        if len(size) <= _FEW_ITEMS and math.prod(n_levels[i] for i in size) <= affordable:
            return [*steps, (sorted(size), [])]
        rest = neighbours.pop(item) - {item}
        del size[item]
        steps.append(([item], sorted(rest)))
        for other in rest:
            neighbours[other] = (neighbours[other] | rest) - {item}
            size[other] = cells(other)
    return steps


def holds(events: Array, answers: Array) -> Array:
    """Whether each event (E, items) holds in each set of answers (K, items): shape (E, K)."""
    satisfied = np.ones((len(events), len(answers)), bool)
    for levels, given in zip(events.T, np.ascontiguousarray(answers.T), strict=True):
        asked = (levels != MISSING).nonzero()[0]
        satisfied[asked] &= levels[asked, None].astype(given.dtype) == given
    return satisfied


def event_array(events: Sequence[Event], n_items: int) -> Array:
    """Events as rows of levels, MISSING for an item that is not part of one."""
    levels = np.full((len(events), n_items), MISSING, np.int16)
    for row, event in enumerate(events):
        for item, level in event:
            levels[row, item] = level
    return levels


@dataclass
class _Table:
    """One step of the elimination."""

    summed: list[int]  # the items summed out here
    passed: list[int]  # the items of the message that this table passes on
    summed_cells: Array  # (summed, summed cells)
    cells: Array  # (cells, summed + passed), passed fastest
    monomials: Array  # those that this table carries
    design: Array  # (cells, its monomials)
    # Each table that passes a message here, with that message's cell for each of these cells.
    children: list[tuple[int, Array]] = field(default_factory=list)

    @cached_property
    def adders(self) -> list[Matrix]:
        """For each child, the matrix that sums these cells to those of its message."""
        return [
            matrix(cell, np.arange(len(cell)), np.ones(len(cell)), (cell.max() + 1, len(cell)))
            for _, cell in self.children
        ]


class Graph:
    """The log-linear model with the statistics `monomials`, on items with `n_levels`."""

    def __init__(
        self, n_levels: tuple[int, ...], monomials: tuple[Event, ...], scales: tuple[Scale, ...]
    ) -> None:
        self.n_levels, self.scales = n_levels, scales
        self.monomials = event_array(monomials, len(n_levels))
        self.no_evidence = np.full((1, len(n_levels)), MISSING, np.int8)
        scopes = [tuple(item for item, _ in event) for event in monomials]
        steps = elimination_order(dict(enumerate(n_levels)), list(set(scopes)))
        step_of = {item: step for step, (summed, _) in enumerate(steps) for item in summed}
        home = np.array([min(step_of[item] for item in scope) for scope in scopes])
        self.tables = []
        for step, (summed, passed) in enumerate(steps):
            cells = all_cells([n_levels[i] for i in summed + passed]).T
            carried = np.flatnonzero(home == step)
            design = self.values(self.monomials[carried], cells, summed + passed).T
            summed_cells = all_cells([n_levels[i] for i in summed])
            self.tables.append(_Table(summed, passed, summed_cells, cells, carried, design))
        for step, table in enumerate(self.tables[:-1]):
            parent = self.tables[min((step_of[i] for i in table.passed), default=-1)]
            where = [(parent.summed + parent.passed).index(item) for item in table.passed]
            parent.children.append((step, self._cell(table.passed, parent.cells[:, where].T)))
        self.n_cells = sum(len(table.cells) for table in self.tables)

    def values(self, events: Array, answers: Array, items: Sequence[int] | None = None) -> Array:
        """The `events` (E, items) in `answers` (K, items), or their factors on some `items`."""
        items = range(len(self.n_levels)) if items is None else items
        if not any(self.scales):
            return holds(events[:, items], answers).astype(float)
        values = np.ones((len(events), len(answers)))
        for place, item in enumerate(items):
            asked = np.flatnonzero(events[:, item] != MISSING)
            values[asked] *= factor_values(
                events[asked, item], answers[:, place], self.scales[item]
            )
        return values

    @cached_property
    def cells(self) -> Array:
        """Every complete set of answers, shape (cells, items); for a small block only."""
        return all_cells(self.n_levels).T

    @cached_property
    def cell_statistics(self) -> Array:
        """The monomials in each of `cells`, shape (monomials, cells)."""
        return self.values(self.monomials, self.cells)

    @cached_property
    def cell_products(self) -> Array | None:
        """The products of two monomials in each cell, (monomials^2, cells), if they are few."""
        statistics = self.cell_statistics
        if len(statistics) * statistics.size > _MOST_PRODUCTS:
            return None
        return (statistics[:, None] * statistics).reshape(-1, statistics.shape[1])

    def _cell(self, items: list[int], levels: Array) -> Array:
        """The cell of the table of `items` for each column of `levels`."""
        cell = np.zeros(levels.shape[1], np.intp)
        for item, level in zip(items, levels, strict=True):
            cell = cell * self.n_levels[item] + level
        return cell

    def _collect(self, eta: Array, evidence: Array) -> tuple[Array, list[Array]]:
        """Sum the items out in turn.

        Returns the log normalizer (K, X) and, for each table, the distribution of the items that
        it sums out given those it passes on, (summed cells, passed cells, K, X).
        """
        messages: list[Array] = []
        conditionals = []
        for table in self.tables:
            logits = table.design @ eta[table.monomials].reshape(-1, eta[0].size)
            logits = logits.reshape(-1, *eta.shape[1:])
            for child, cell in table.children:
                logits = logits + messages[child][cell]
            logits = logits.reshape(table.summed_cells.shape[1], -1, *logits.shape[1:])
            if evidence is not self.no_evidence:
                weights = self.values(evidence, table.summed_cells.T, table.summed).T
                with np.errstate(divide="ignore"):
                    logits = logits + np.log(weights)[:, None, :, None]
            messages.append(normalize(logits))
            conditionals.append(logits)
        return messages[-1][0], conditionals

    def _joints(self, conditionals: list[Array]) -> Iterator[tuple[int, Array]]:
        """Each table, the last first, with the probabilities (cells, K x X) of its cells."""
        passed: dict[int, Array] = {}
        for step in reversed(range(len(self.tables))):
            table, joint = self.tables[step], conditionals[step]
            joint = joint.reshape(*joint.shape[:2], -1)
            joint = (joint * passed.pop(step) if step in passed else joint).reshape(
                len(table.cells), -1
            )
            yield step, joint
            for (child, _), adder in zip(table.children, table.adders, strict=True):
                passed[child] = adder @ joint

    def _distribute(self, conditionals: list[Array]) -> Array:
        """The monomials' means (monomials, K, X), from the result of `_collect`."""
        means = np.empty((len(self.monomials), conditionals[-1][0, 0].size))
        for step, joint in self._joints(conditionals):
            means[self.tables[step].monomials] = self.tables[step].design.T @ joint
        return means.reshape(len(means), *conditionals[-1].shape[2:])

    def own_covariance(self, eta: Array, evidence: Array) -> Array:
        """The monomials' covariance given the evidence: (monomials, monomials, K, X)."""
        size, n_sets = len(self.monomials), max(eta.shape[1], len(evidence))
        covariance = np.zeros((size, size, n_sets, eta.shape[2]))
        for sets in chunks(n_sets, self.n_cells * size * eta.shape[2]):
            of_sets = eta[:, sets] if eta.shape[1] > 1 else eta
            given = evidence[sets] if len(evidence) > 1 else evidence
            for models in chunks(eta.shape[2], self.n_cells * size):
                part = self._total_variance(self._collect(of_sets[:, :, models], given)[1])
                covariance[:, :, sets, models] = part.T.reshape(
                    size, size, sets.stop - sets.start, -1
                )
        return covariance

    def _total_variance(self, conditionals: list[Array]) -> Array:
        """That covariance (K x X, monomials, monomials), as a sum over the tables.

        Each adds the variance, given the items that it passes on, of the monomials' means given
        its cell. Those means cover the monomials of the table, and of all tables below it.
        """
        joints, n_models = dict(self._joints(conditionals)), conditionals[-1][0, 0].size
        total = np.zeros((n_models, len(self.monomials), len(self.monomials)))
        covered: list[Array] = []
        messages: dict[int, Array] = {}
        for step, table in enumerate(self.tables):
            covered.append(
                np.concatenate([table.monomials, *(covered[c] for c, _ in table.children)])
            )
            own = np.broadcast_to(table.design, (n_models, *table.design.shape))
            below = (messages.pop(child)[:, cell] for child, cell in table.children)
            means = np.concatenate([own, *below], axis=2)  # (models, cells, covered)
            given = conditionals[step].reshape(table.summed_cells.shape[1], -1, n_models)
            split = means.reshape(n_models, *given.shape[:2], means.shape[2])
            messages[step] = np.einsum("xspm,spx->xpm", split, given)
            split -= messages[step][:, None]
            means *= np.sqrt(joints[step]).T[:, :, None]
            total[:, covered[step][:, None], covered[step]] += means.swapaxes(1, 2) @ means
        return total

    def log_sum(self, eta: Array, evidence: Array) -> Array:
        """The log normalizer (K, X) given `evidence`."""
        return np.concatenate([self._collect(*each)[0] for each in self._parts(eta, evidence)])

    def _parts(self, eta: Array, evidence: Array) -> Iterator[tuple[Array, Array]]:
        """Both, for so few of the K sets at a time that the tables fit in memory."""
        for part in chunks(max(eta.shape[1], len(evidence)), self.n_cells * eta.shape[2]):
            yield (
                eta[:, part] if eta.shape[1] > 1 else eta,
                evidence[part] if len(evidence) > 1 else evidence,
            )

    def infer(self, eta: Array, evidence: Array) -> tuple[Array, Array]:
        """The log normalizer (K, X) and the monomials' means (monomials, K, X) given `evidence`."""
        log_norms, means = [], []
        for part in self._parts(eta, evidence):
            log_norm, conditionals = self._collect(*part)
            log_norms.append(log_norm)
            means.append(self._distribute(conditionals))
        return np.concatenate(log_norms), np.hstack(means)

    def _open_events(self, evidence: Array, events: Array) -> tuple[Array, Array, Array]:
        """The factors (E, K) of `events` on the answered items, and where more is left to sum.

        The latter are the numbers, both (n,), of such events and of their evidence.
        """
        factors = np.ones((len(events), len(evidence)))
        is_open = np.zeros(factors.shape, bool)
        for item, scale in enumerate(self.scales):
            asked, blank = np.flatnonzero(events[:, item] != MISSING), evidence[:, item] == MISSING
            factors[asked] *= factor_values(events[asked, item], evidence[:, item], scale) + blank
            is_open[asked] |= blank
        event, source = np.nonzero(is_open & (factors > 0))
        return factors, event, source

    def _with_events(
        self, eta: Array, evidence: Array, events: Array, source: Array
    ) -> tuple[Array, Array, Array]:
        """`events` (n, items) added to the evidence `source` (n,), each distinct one once.

        Returns their `eta`, their evidence, and the place (n,) of each among those.
        """
        merged = np.where(evidence[source] == MISSING, events, evidence[source])
        is_shared = eta.shape[1] == 1
        first, place = distinct([*merged.T] if is_shared else [source, *merged.T])
        return eta if is_shared else eta[:, source[first]], merged[first], place

    def probability(self, eta: Array, evidence: Array, events: Array) -> Array:
        """The mean of each event (E, items) given each set of evidence: (E, K, X)."""
        if self._is_small:
            return np.tensordot(self.values(events, self.cells), self._joint(eta, evidence), 1)
        factors, event, source = self._open_events(evidence, events)
        means = np.repeat(factors[:, :, None], eta.shape[2], axis=2)
        if len(event):
            *merged, place = self._with_events(eta, evidence, events[event], source)
            log_ratio = self.log_sum(*merged)[place] - self.log_sum(eta, evidence)[source]
            means[event, source] *= np.exp(log_ratio)
        return means

    def covariance(self, eta: Array, evidence: Array, events: Array) -> Array:
        """Each event's covariance with each monomial, given the evidence: (E, monomials, K, X).

        It is the event's mean, times the shift that the event brings to the monomials' means.
        """
        if self._is_small:
            joint = self._joint(eta, evidence)
            flat = joint.reshape(len(joint), -1)
            left, right = self.values(events, self.cells), self.cell_statistics
            both = (left[:, None] * right).reshape(-1, len(joint)) @ flat
            both = both.reshape(len(left), len(right), -1) - (left @ flat)[:, None] * (right @ flat)
            return both.reshape(len(left), len(right), *joint.shape[1:])
        evidence = np.broadcast_to(evidence, (max(eta.shape[1], len(evidence)), evidence.shape[1]))
        factors, event, source = self._open_events(evidence, events)
        covariances = np.zeros((len(events), len(eta), len(evidence), eta.shape[2]))
        if len(event):
            *merged, place = self._with_events(eta, evidence, events[event], source)
            (log_joint, given), (log_norm, means) = self.infer(*merged), self.infer(eta, evidence)
            of_event = factors[event, source, None] * np.exp(log_joint[place] - log_norm[source])
            shift = given[:, place] - means[:, source]
            covariances[event, :, source] = (of_event * shift).transpose(1, 0, 2)
        return covariances

    @cached_property
    def _is_small(self) -> bool:
        return len(self.tables) == 1 and self.n_cells <= _SMALL_TABLE

    def _joint(self, eta: Array, evidence: Array) -> Array:
        """The distribution over the cells of a block that is one table: (cells, K, X)."""
        return self._collect(eta, evidence)[1][0][:, 0]

    def sample(self, eta: Array, evidence: Array, model: Array, rng: np.random.Generator) -> Array:
        """A draw given the evidence from each `model` (n,), which numbers (K, X): (items, n)."""
        log_norm, conditionals = self._collect(eta, evidence)
        levels = np.empty((len(self.n_levels), len(model)), np.int8)
        for table, conditional in zip(self.tables[::-1], conditionals[::-1], strict=True):
            n_summed_cells = len(conditional)
            edges = np.cumsum(conditional.reshape(n_summed_cells, -1), axis=0)
            column = model
            if table.passed:
                column = self._cell(table.passed, levels[table.passed]) * log_norm.size + model
            uniform = rng.random(len(model))
            if n_summed_cells <= _FEW_CELLS:
                cell = np.zeros(len(model), np.uint8)
                for edge in edges[:-1]:
                    cell += uniform > edge[column]
            else:  # one search for all columns, each shifted into a range of its own
                shifted = (edges + 2 * np.arange(edges.shape[1])).T.ravel()
                position = np.searchsorted(shifted, uniform + 2 * column) - column * n_summed_cells
                cell = np.minimum(position, n_summed_cells - 1)
            levels[table.summed] = table.summed_cells.take(cell, axis=1)
        return levels
