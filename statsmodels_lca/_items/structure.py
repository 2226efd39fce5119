"""The layout of the natural parameters.

Whatever the coding, the likelihood sees one array of shape (classes, width). A row holds that
class's `k_membership` coefficients in the latent structure (see `ClassLayout`), and then one for
each monomial and regressor of each block. A batch adds a last axis.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.special import roots_hermitenorm

from .._base import limits
from .._base.arrays import Array
from .._base.class_layout import ClassLayout
from .._base.effects import CONSTANT, NODE, Effect, Event, Family, group_dummy
from .._base.patterns import Patterns
from .blocks import Spread, Stack
from .conditional import VariableLayout
from .elimination import Graph, elimination_order, event_array
from .features import Features
from .log_linear import TableStack
from .numeric import NumericStack
from .univariate import UnivariateStack

_FEW_SUBPATTERNS = 101  # enough for one item with the most levels, or its missing answer
_COUNTLESS = 1e18  # answers; past every limit on a table
_LEAST_NODE_WEIGHT = 1e-16  # lighter nodes, two fifths of 61, cannot affect a sum
_EVEN_RANGE = 7.0  # standard deviations; beyond lie three in a million millions

_graph = lru_cache(maxsize=32)(Graph)


def normal_nodes(n: int) -> tuple[Array, Array]:
    """Nodes and weights for a standard normal: Gauss-Hermite's or, past their limit, even ones.

    Gauss-Hermite nodes close up only with the root of their number, too slowly for a steep item.
    """
    if n <= limits.MAX_NODES:
        nodes, weights = roots_hermitenorm(n)
    else:
        nodes = np.linspace(-_EVEN_RANGE, _EVEN_RANGE, n)
        weights = np.exp(-(nodes**2) / 2)
    kept = weights > _LEAST_NODE_WEIGHT
    return nodes[kept], weights[kept] / weights.sum()


def blocks_of(n_levels: Sequence[int], scopes: Sequence[tuple[int, ...]]) -> list[list[int]]:
    """The sets of items that `scopes` join. Raises `TooDenseError` before anything is built."""
    joined = [scope for scope in set(scopes) if len(scope) > 1]
    if not joined:
        return [[item] for item in range(len(n_levels))]
    sets = DisjointSet(range(len(n_levels)))
    for scope in joined:
        for item in scope[1:]:
            sets.merge(scope[0], item)
    inside = defaultdict(list)
    for scope in joined:
        inside[sets[scope[0]]].append(scope)
    for root, block_scopes in inside.items():
        block_levels = {item: n_levels[item] for item in sorted(sets.subset(root))}
        elimination_order(block_levels, block_scopes)
    return sorted(sorted(block) for block in sets.subsets())


class Structure(Features):
    """The blocks, classes and quadrature nodes that a list of effects needs."""

    def __init__(
        self,
        n_levels: Sequence[int],
        n_classes: int,
        k_membership: int,
        effects: Sequence[Effect],
        n_nodes: int = 1,
        families: Sequence[Family | None] = (),
        impossible: Sequence[tuple[int, int, int]] = (),
        scores: Sequence[Sequence[float] | None] = (),
    ) -> None:
        super().__init__(n_levels, families, scores)
        self.impossible = impossible  # each (item, class, level) whose probability is fixed at zero
        self.n_classes = n_classes
        self.layout = ClassLayout.of(n_classes, k_membership, effects)
        self.k_membership = self.layout.width
        self.nodes, self.node_weights = np.zeros(1), np.ones(1)
        if n_nodes > 1:
            self.nodes, self.node_weights = normal_nodes(n_nodes)
        self.has_random_effect = n_nodes > 1
        # If the group class acts on any item, the nodes are its numbers, and all blocks have them.
        regressors = (part.regressor for each in effects for part in each.parts if part.event)
        self.sees_group_class = min(regressors, default=CONSTANT) < NODE
        self._of_nodes: set[int] = set()
        if self.sees_group_class:
            self.nodes = np.arange(self.layout.n_group_classes, dtype=float)
            self.node_weights = np.ones(len(self.nodes)) / len(self.nodes)
            self._of_nodes = set(map(group_dummy, range(1, len(self.nodes))))
        self.n_nodes = len(self.nodes)
        self.n_components = n_classes * self.n_nodes
        self.stacks: list[Stack] = []
        self.column: dict[tuple[Event, int], int] = {
            ((), slot.key): column for column, slot in enumerate(self.layout.slots)
        }
        self.place: dict[int, tuple[int, int, int]] = {}  # item: stack, block, place in the block
        self.width = self.k_membership
        self._add_stacks(self.n_codes.tolist(), effects)
        self.size = n_classes * self.width
        self.has_direct_effects = any(m > CONSTANT for g in self.stacks for m in g.regressors)

    def _add_stacks(self, n_levels: list[int], effects: Sequence[Effect]) -> None:
        used = {part[:2] for effect in effects for part in self.parts_of(effect) if part.event}
        by_item = defaultdict(list)
        for event, regressor in used:
            by_item[event[0][0]].append((event, regressor))
        alike = defaultdict(list)
        for block in blocks_of(n_levels, [tuple(i for i, _ in event) for event, _ in used]):
            local = {item: position for position, item in enumerate(block)}
            terms = [entry for item in block for entry in by_item[item]]
            events = {tuple((local[i], level) for i, level in event) for event, _ in terms}
            monomials = tuple(sorted(events, key=lambda event: (len(event), event)))
            varying = {regressor for _, regressor in terms} - {CONSTANT} | self._of_nodes
            regressors = (CONSTANT, *sorted(varying))
            levels = tuple(n_levels[item] for item in block)
            families = [self.families[item] for item in block]
            if any(families):  # numeric items are stacked if each is alone, and of the same kind
                is_stacked = len(block) == 1 and not varying
            else:
                is_stacked = math.prod(n + 1 for n in levels) <= _FEW_SUBPATTERNS
            kind = families[0] and families[0].name, tuple(self.scales[item] for item in block)
            is_stacked = is_stacked and max(regressors) == CONSTANT
            alike[(levels, kind), monomials, regressors, -1 if is_stacked else block[0]].append(
                block
            )
        for (_, monomials, regressors, alone), blocks in alike.items():
            for number, block in enumerate(blocks):
                for position, item in enumerate(block):
                    self.place[item] = (len(self.stacks), number, position)
            self.stacks.append(self._stack(np.array(blocks), monomials, regressors, alone < 0))
            for monomial in monomials:
                for regressor in regressors:
                    for block in blocks:
                        event = tuple((block[position], level) for position, level in monomial)
                        self.column[event, regressor] = self.width
                        self.width += 1

    def _stack(
        self, items: Array, events: tuple[Event, ...], regressors: tuple[int, ...], is_stacked: bool
    ) -> Stack:
        """The kind of stack that the blocks `items` need."""
        families = tuple(self.families[j] for j in items[0])
        n_codes = self.n_codes[items[0]].tolist()
        if not any(families):
            graph = _graph(tuple(n_codes), events, tuple(self.scales[j] for j in items[0]))
            return TableStack(items, graph.monomials, regressors, self.width, graph, is_stacked)
        monomials = event_array(events, len(families))
        if is_stacked:
            of_items = tuple(filter(None, (self.families[j] for j in items[:, 0])))
            return UnivariateStack(items, monomials, regressors, self.width, of_items)
        layout = VariableLayout(families, n_codes)
        return NumericStack(items, monomials, regressors, self.width, families, layout)

    def has_items_of(self, other: "Structure") -> bool:
        """Whether a class's parameters here mean what they mean in `other`, classes apart."""
        own, theirs = ([key for key in each.column if key[0]] for each in (self, other))
        return own == theirs and self.layout == other.layout.resized(self.n_classes)

    def with_group_classes(self, natural: Array, order: Array) -> Array:
        """`natural` (classes, width, ...) with its group classes in `order`."""
        moved = self.layout.with_group_classes(natural, order)
        for stack in self.stacks if self.sees_group_class else ():
            by_regressor = np.arange(self.width)[stack.columns].reshape(stack.shape).swapaxes(0, 1)
            dummies = [stack.regressors.index(group_dummy(g)) for g in range(1, len(order))]
            shifts = natural[:, by_regressor[[0, *dummies]]]  # (classes, group classes, ...)
            shifts[:, 0] = 0
            moved[:, by_regressor[0]] += shifts[:, order[0]]
            moved[:, by_regressor[dummies]] = shifts[:, order[1:]] - shifts[:, order[:1]]
        return moved

    def table_sizes(self, patterns: Patterns) -> Array:
        """`table_levels`, with as good as infinitely many for a numeric item."""
        sizes = self.table_levels(patterns).astype(float)
        sizes[np.flatnonzero(self.is_numeric)] = _COUNTLESS
        return sizes

    @cached_property
    def has_table(self) -> bool:
        """Whether the answers are the cells of a finite table."""
        return all(stack.has_table for stack in self.stacks)

    @cached_property
    def safe_point(self) -> Array:
        """Natural parameters (natural,) of which every multiple above one gives a distribution."""
        of_class = np.zeros(self.width)
        for stack in self.stacks:
            of_class[stack.columns].reshape(stack.shape)[:, 0] = stack.safe_coefficients[:, None]
        return np.tile(of_class, self.n_classes)

    @cached_property
    def spreads(self) -> list[Spread]:
        """Those of all stacks."""
        return [spread for stack in self.stacks for spread in stack.spreads]

    @property
    def can_collapse(self) -> bool:
        """Whether the likelihood can grow without bound."""
        return bool(self.spreads)

    def step_scales(self, natural: Array) -> Array | None:
        """The changes in `natural` that are as large as one logit; None if all are 1."""
        if not self.can_collapse:
            return None
        shaped = self.shaped(natural)
        scales = np.ones_like(shaped)
        for stack in self.stacks:
            scales.swapaxes(0, 1)[stack.columns] = stack.step_scales(shaped)
        return scales.reshape(natural.shape)

    def shaped(self, natural: Array) -> Array:
        """`natural`, of shape (size,) or (size, batch), as (classes, width, batch)."""
        return natural.reshape(self.n_classes, self.width, -1)

    def table_levels(self, patterns: Patterns) -> Array:
        """The numbers of levels of the `table_codes` of `patterns`."""
        return self.n_levels if patterns.known is None else np.append(self.n_levels, self.n_classes)

    def entries(self, effects: Sequence[Effect]) -> tuple[Array, Array, Array]:
        """Rows, columns and values of the matrix that takes parameters to natural parameters."""
        parts = [
            (number, self.column[part.event, part.regressor], part.coefficient)
            for number, effect in enumerate(effects)
            for part in self.parts_of(effect)
        ]
        number, column, coefficient = np.array(parts).T
        number = number.astype(np.intp)
        values = np.array([effect.classes for effect in effects])[number] * coefficient[:, None]
        part, t = np.nonzero(values)
        return t * self.width + column.astype(np.intp)[part], number[part], values[part, t]

    @cached_property
    def dummy_columns(self) -> list[tuple[Event, int, int, float]]:
        """`column` in dummies: each event and regressor, its column, and its weight there."""
        return [
            (dummies, regressor, column, weight)
            for (event, regressor), column in self.column.items()
            for dummies, weight in self.in_dummies(event)
        ]

    @cached_property
    def latent_places(self) -> Array:
        """The latent structure's coefficients among the natural parameters, shape (classes, k)."""
        return np.arange(self.size).reshape(self.n_classes, -1)[:, : self.k_membership]

    @cached_property
    def block_of(self) -> Array:
        """For each item, the first item of its block."""
        firsts = np.empty(len(self.n_levels), np.intp)
        for stack in self.stacks:
            firsts[stack.items] = stack.items[:, :1]
        return firsts

    @cached_property
    def block_columns(self) -> Array:
        """For each item, the columns of its block: shape (items, widest), padded with -1."""
        widest = max(stack.shape[0] * stack.shape[1] for stack in self.stacks)
        columns = np.full((len(self.n_levels), widest), -1)
        for stack in self.stacks:
            by_block = np.arange(self.width)[stack.columns].reshape(-1, len(stack.items)).T
            columns[stack.items, : by_block.shape[1]] = by_block[:, None]
        return columns

    @cached_property
    def dummies(self) -> tuple[Array, Array, Array]:
        """The item, level and column of each dummy (every level but an item's first)."""
        dummies = [
            (item, level, self.column[((item, level),), CONSTANT])
            for item, n in enumerate(self.n_levels.tolist())
            for level in range(1, n)
        ]
        item, level, column = np.array(dummies).T
        return item, level, column

    @cached_property
    def logits(self) -> tuple[Array, Array, Array]:
        """The `dummies` of the categorical items."""
        item, level, column = (each[~self.is_numeric[self.dummies[0]]] for each in self.dummies)
        return item, level, column

    @cached_property
    def loadings(self) -> Array:
        """The column of each item's loading on the random effect; empty if there is none."""
        items = range(len(self.n_levels) if self.has_random_effect else 0)
        return np.array([self.column[((item, 1),), NODE] for item in items], np.intp)

    @cached_property
    def packing(self) -> "Packing":
        """Where each entry of the complete-data information is stored."""
        return Packing(self)


class Packing:
    """The complete-data information, stored without its zeros.

    It is block diagonal, with one cell for class membership and one for each block and class.
    Packed, it is the membership cell (T k, T k), then an array (size, size, blocks, T) for each
    stack, all flattened, and a final zero.
    """

    def __init__(self, structure: Structure) -> None:
        n_classes, k = structure.n_classes, structure.k_membership
        cell, row, col = np.zeros((3, n_classes, structure.width), np.intp)
        col[:, :k] = np.arange(n_classes * k).reshape(n_classes, k)
        row[:, :k] = col[:, :k] * n_classes * k
        n_cells, length = 1, (n_classes * k) ** 2
        self.of_latent = slice(0, length)  # the packed positions of the latent structure's cell
        self.of_stacks: list[slice] = []
        for stack in structure.stacks:
            n_blocks = len(stack.items)
            size, count = stack.shape[0] * stack.shape[1], n_blocks * n_classes
            t, position, block = np.indices((n_classes, size, n_blocks)).reshape(3, n_classes, -1)
            cell[:, stack.columns] = n_cells + block * n_classes + t
            col[:, stack.columns] = position * count
            row[:, stack.columns] = length + position * size * count + block * n_classes + t
            n_cells += count
            self.of_stacks.append(slice(length, length + size * size * count))
            length += size * size * count
        self.cell, self._row, self._col = cell.ravel(), row.ravel(), col.ravel()
        self.n_cells, self.length = n_cells, length + 1
        self.diagonal = self._row + self._col

    def locate(self, rows: Array, cols: Array) -> Array:
        """The packed positions of the entries (rows, cols), which broadcast."""
        return np.where(self.cell[rows] == self.cell[cols], self._row[rows] + self._col[cols], -1)

    @cached_property
    def coordinates(self) -> tuple[Array, Array, Array]:
        """Row, column and packed position of each stored entry."""
        order = np.argsort(self.cell, kind="stable")
        sizes = np.bincount(self.cell)
        cell_size, cell_start = sizes[self.cell], (np.cumsum(sizes) - sizes)[self.cell]
        rows = np.repeat(np.arange(len(self.cell)), cell_size)
        within = np.arange(len(rows)) - np.repeat(np.cumsum(cell_size) - cell_size, cell_size)
        cols = order[cell_start[rows] + within]
        return rows, cols, self._row[rows] + self._col[cols]

    def add_to(self, square: Array, packed: Array) -> Array:
        """Add `packed` to the dense matrix `square`, in place."""
        rows, cols, position = self.coordinates
        square[rows, cols] += packed[position]
        return square
