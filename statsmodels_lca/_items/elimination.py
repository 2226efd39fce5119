"""One block's log-linear model, summed by variable elimination.

A small block is a single table. A large, thin one is a tree of tables, and its cost follows the
largest of them. Arrays keep their batch axes last:

- `eta` (monomials, 1 or K, X): the natural parameters, for X models at once;
- `evidence` (K, items): K sets of answers, MISSING where an item is summed out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._base import limits
from .._base.arrays import Array, all_cells, chunks, distinct, normalize
from .._base.effects import Event
from .._base.patterns import MISSING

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
    for item in range(events.shape[1]):
        asked = np.flatnonzero(events[:, item] != MISSING)
        satisfied[asked] &= events[asked, item, None] == answers[:, item]
    return satisfied


def event_array(events: Sequence[Event], n_items: int) -> Array:
    """Events as rows of levels, MISSING for an item that is not part of one."""
    levels = np.full((len(events), n_items), MISSING, np.int8)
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


class Graph:
    """The log-linear model with the statistics `monomials`, on items with `n_levels`."""

    def __init__(self, n_levels: tuple[int, ...], monomials: tuple[Event, ...]) -> None:
        self.n_levels = n_levels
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
            design = holds(self.monomials[carried][:, summed + passed], cells).T.astype(float)
            summed_cells = all_cells([n_levels[i] for i in summed])
            self.tables.append(_Table(summed, passed, summed_cells, cells, carried, design))
        for step, table in enumerate(self.tables[:-1]):
            parent = self.tables[min((step_of[i] for i in table.passed), default=-1)]
            where = [(parent.summed + parent.passed).index(item) for item in table.passed]
            parent.children.append((step, self._cell(table.passed, parent.cells[:, where].T)))
        self.n_cells = sum(len(table.cells) for table in self.tables)

    @cached_property
    def cells(self) -> Array:
        """Every complete set of answers, shape (cells, items); for a small block only."""
        return all_cells(self.n_levels).T

    @cached_property
    def cell_statistics(self) -> Array:
        """The monomials in each of `cells`, shape (monomials, cells)."""
        return holds(self.monomials, self.cells).astype(float)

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
                allowed = holds(evidence[:, table.summed], table.summed_cells.T).T
                logits = logits + np.where(allowed, 0.0, -np.inf)[:, None, :, None]
            messages.append(normalize(logits))
            conditionals.append(logits)
        return messages[-1][0], conditionals

    def _distribute(self, conditionals: list[Array]) -> Array:
        """The monomials' means (monomials, K, X), from the result of `_collect`."""
        batch = conditionals[-1].shape[2:]
        means = np.empty((len(self.monomials), *batch))
        passed: dict[int, Array] = {}
        for step in reversed(range(len(self.tables))):
            table, joint = self.tables[step], conditionals[step]
            if step in passed:
                joint = joint * passed.pop(step)
            joint = joint.reshape(len(table.cells), -1)
            means[table.monomials] = (table.design.T @ joint).reshape(-1, *batch)
            for child, cell in table.children:
                grouped = joint[np.argsort(cell, kind="stable")]
                passed[child] = grouped.reshape(cell.max() + 1, -1, *batch).sum(axis=1)
        return means

    def infer(self, eta: Array, evidence: Array) -> tuple[Array, Array]:
        """The log normalizer (K, X) and the monomials' means (monomials, K, X) given `evidence`."""
        n_sets = max(eta.shape[1], len(evidence))
        log_norms, means = [], []
        for part in chunks(n_sets, self.n_cells * eta.shape[2]):
            log_norm, conditionals = self._collect(
                eta[:, part] if eta.shape[1] > 1 else eta,
                evidence[part] if len(evidence) > 1 else evidence,
            )
            log_norms.append(log_norm)
            means.append(self._distribute(conditionals))
        if len(means) == 1:
            return log_norms[0], means[0]
        return np.concatenate(log_norms), np.hstack(means)

    def _given(
        self, eta: Array, evidence: Array, events: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Condition on each event that the evidence leaves open.

        Returns those events' numbers and their evidence's, both (n,); the events' probabilities
        (n, X); and the change in the monomials' means that each brings, (monomials, n, X).
        """
        shape = (len(events), len(evidence))
        possible, unanswered = np.ones(shape, bool), np.zeros(shape, bool)
        for item in range(events.shape[1]):
            asked = np.flatnonzero(events[:, item] != MISSING)
            blank = evidence[:, item] == MISSING
            possible[asked] &= blank | (events[asked, item, None] == evidence[:, item])
            unanswered[asked] |= blank
        event, source = np.nonzero(possible & unanswered)
        if not len(event):
            return event, source, np.zeros((0, eta.shape[2])), np.zeros((len(eta), 0, eta.shape[2]))
        merged = np.maximum(evidence[source], events[event])
        shared = eta.shape[1] == 1
        first, which = distinct([*merged.T] if shared else [source, *merged.T])
        log_joint, given = self.infer(eta if shared else eta[:, source[first]], merged[first])
        log_norm, means = self.infer(eta, evidence)
        probability = np.exp(log_joint[which] - log_norm[source])
        return event, source, probability, given[:, which] - means[:, source]

    def probability(self, eta: Array, evidence: Array, events: Array) -> Array:
        """The probability of each event (E, items) given each set of evidence: (E, K, X)."""
        if self._is_small:
            return np.tensordot(holds(events, self.tables[0].cells), self._joint(eta, evidence), 1)
        probabilities = np.repeat(
            holds(events, evidence)[:, :, None].astype(float), eta.shape[2], axis=2
        )
        event, source, probability, _ = self._given(eta, evidence, events)
        probabilities[event, source] = probability
        return probabilities

    def covariance(self, eta: Array, evidence: Array, events: Array) -> Array:
        """Each event's covariance with each monomial, given the evidence: (E, monomials, K, X)."""
        if self._is_small:
            table, joint = self.tables[0], self._joint(eta, evidence)
            flat = joint.reshape(len(joint), -1)
            left, right = holds(events, table.cells).astype(float), table.design.T
            both = (left[:, None] * right).reshape(-1, len(joint)) @ flat
            both = both.reshape(len(left), len(right), -1) - (left @ flat)[:, None] * (right @ flat)
            return both.reshape(len(left), len(right), *joint.shape[1:])
        evidence = np.broadcast_to(evidence, (max(eta.shape[1], len(evidence)), evidence.shape[1]))
        event, source, probability, shift = self._given(eta, evidence, events)
        covariances = np.zeros((len(events), len(eta), len(evidence), eta.shape[2]))
        covariances[event, :, source] = (probability * shift).transpose(1, 0, 2)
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
