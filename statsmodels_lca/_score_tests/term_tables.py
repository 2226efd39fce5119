"""A term's own table: its items within each class, as complete data would show them.

It is small whatever the model, and it holds what is local about a term: how far the likelihood is
from quadratic, which cells are thin, and which answers never occur together.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from .._base.arrays import Array, all_cells, chunks, distinct_values, sum_by
from .._base.effects import CONSTANT, Effect, Part
from .._base.patterns import Patterns
from .._items.blocks import regressor_values
from .._items.events import Events, Given
from .._likelihood.margins import level_starts, profiles
from .._likelihood.point import Point
from .candidates import Batch, Submodel

_MOST_DESIGN = 2**23  # cells x parameters of one table
_CHUNK_ELEMENTS = 2**19
_SHARED_PRODUCTS = 2**22  # up to here, the design's products are made once for all candidates
_SETTINGS = 48  # of a covariate with many values: equal shares, and finer in both tails
_COVARIATE_PATTERNS = (
    256  # enough to average a table over the covariates that act on items directly
)
_LEAST_PROBABILITY = 1e-16  # a first level's is a difference, which rounding can leave at zero
_RIDGE = 1e-11  # for each observation: it holds fixed what lies on a boundary


def _settings(point: Point, regressors: list[int]) -> tuple[Array, Array, Array]:
    """The settings: covariate patterns, in each group class if that is among the `regressors`.

    Those that are alike in the `regressors` are one. Returns the settings (group classes or 1,
    covariate patterns), their values (regressors, settings), and their counts (classes, settings).
    """
    structure, patterns = point.structure, point.patterns
    shares, nodes = point.class_shares[:, None], np.zeros(1)
    if min(regressors, default=CONSTANT) < CONSTANT:
        shares, nodes = shares * point.node_shares, structure.nodes
    setting, rows = _alike(patterns, [each for each in regressors if each > CONSTANT])
    mass = sum_by(setting, len(rows), (shares * patterns.covariate_weights).transpose(2, 1, 0))
    values = regressor_values((CONSTANT, *regressors), rows, nodes)
    settings = setting * len(nodes) + np.arange(len(nodes))[:, None]
    return settings, values.reshape(len(values), -1), mass.reshape(-1, structure.n_classes).T


def _alike(patterns: Patterns, regressors: list[int]) -> tuple[Array, Array]:
    """The set of each covariate pattern, by `regressors`; and the sets' mean of all regressors."""
    if not regressors:
        return np.zeros(len(patterns.regressors), np.intp), patterns.regressors[:1]
    first, setting = distinct_values(patterns.regressors[:, regressors].T)
    n = len(first)
    if n > _SETTINGS * len(regressors):
        tails = 2 ** np.arange(int(np.log2(n)))
        even = np.linspace(0, n, _SETTINGS * len(regressors), endpoint=False).astype(int)
        setting = np.searchsorted(np.unique([*even, *tails, *(n - tails)]), setting, "right") - 1
    weights, n = patterns.covariate_weights + 1e-300, int(setting.max()) + 1
    totals = sum_by(setting, n, patterns.regressors * weights[:, None])
    return setting, totals / sum_by(setting, n, weights)[:, None]


class TermTables:
    """The tables of one submodel for a batch: (classes, settings of covariates, cells) each.

    Their p parameters are the model's own on these items, and then the new ones. `contrasts`
    (tested, p) gives the candidate's parameters that belong here, in the batch's scale.
    """

    def __init__(self, batch: Batch, submodel: Submodel, point: Point) -> None:
        self.batch, self.submodel, self.point = batch, submodel, point
        self.tested = list(submodel.tested)
        self.new = [number for number in self.tested if number < len(batch.mix)]
        self.items = batch.candidates.substituted(np.array(submodel.items))  # (m, r)
        self.n_levels = batch.structure.n_levels[list(submodel.items)]
        self._summands = [[effect] for effect in submodel.effects]
        self._summands += map(self._new_summands, self.new)
        self.effects = [summands[0] for summands in self._summands]
        used = {part.regressor for effect in self.effects for part in effect.parts} - {CONSTANT}
        self.regressors = sorted(used)
        self.setting, values, self.mass = _settings(point, self.regressors)
        self._values = dict(zip((CONSTANT, *self.regressors), values, strict=True))
        self.n_rows = self.mass.size * int(np.prod(self.n_levels.astype(float)))
        self.is_too_large = self.n_rows * len(self.effects) > _MOST_DESIGN

    def _new_summands(self, number: int) -> list[Effect]:
        """A new parameter as the batch has it: its own effect, then its offsets on these items."""
        batch, coefficients = self.batch, self.batch.mix[number]
        parts: dict[tuple[float, ...], list[Part]] = {batch.candidates.effects[number].classes: []}
        for atom in np.flatnonzero(coefficients):
            event, regressor, classes = batch.atoms[atom]
            if all(item in self.submodel.items for item, _ in event):
                parts.setdefault(classes, []).extend(
                    Part(dummies, regressor, weight * coefficients[atom])
                    for dummies, weight in batch.structure.in_dummies(event)
                )
        return [Effect(tuple(own), classes) for classes, own in parts.items()]

    @property
    def is_inside_a_term(self) -> bool:
        """Whether a fitted dependence among its items is part of a wider term of the model.

        That dependence's parameters then hold at the further items' zeros, and not in this table.
        """
        parts = (part for effect in self.submodel.effects for part in effect.parts)
        fitted = {frozenset(dict(part.event)) for part in parts if len(part.event) > 1}
        all_terms = (set(dict(event)) for event, _ in self.batch.structure.column)
        wider = (items for items in all_terms if not items <= set(self.submodel.items))
        return bool(fitted) and any(own < items for items in wider for own in fitted)

    @cached_property
    def contrasts(self) -> Array:
        """See the class."""
        batch, n_model = self.batch, len(self.submodel.effects)
        contrasts = np.zeros((len(self.tested), len(self.effects)))
        for row, number in zip(contrasts, self.tested, strict=True):
            if number in self.new:
                row[n_model + self.new.index(number)] = 1
            else:
                rule = batch.space.restrictions[batch.candidates.rules[number - batch.k]]
                row[:n_model] = rule[self.submodel.params[0]] * batch.scale[number]
        return contrasts

    @cached_property
    def cells(self) -> Array:
        """The levels of the items in each cell, shape (r, cells)."""
        return all_cells(self.n_levels)

    @cached_property
    def design(self) -> Array:
        """Each parameter's statistic, shape (classes, settings, cells, p)."""
        design = np.zeros((*self.mass.shape, self.cells.shape[1], len(self.effects)))
        for column, summands in enumerate(self._summands):
            for parts, classes in summands:
                design[..., column] += np.multiply.outer(classes, self._statistic(parts))
        return design

    def _statistic(self, parts: Sequence[Part]) -> Array:
        """The sum of `parts` in each setting and cell, shape (settings, cells)."""
        level_of = dict(zip(self.submodel.items, self.cells, strict=True))
        values = np.zeros((self.mass.shape[1], self.cells.shape[1]))
        for event, regressor, coefficient in parts:
            holds = np.logical_and.reduce([level_of[item] == level for item, level in event])
            values += coefficient * np.outer(self._values[regressor], holds)
        return values

    @cached_property
    def largest_jumps(self) -> Array:
        """About the most that one respondent adds to each tested parameter's score: (tested,).

        A new parameter's parts of lower order are left out. They come and go with the coding, and
        the model takes them back.
        """
        ranges = self.ranges.copy()
        for column in range(len(self.submodel.effects), len(self.effects)):
            parts = self.effects[column].parts
            highest = [part for part in parts if len(part.event) == len(self.submodel.items)]
            ranges[column] = max(ranges[column], np.abs(self._statistic(highest)).max())
        return 1 / np.abs(self.contrasts / ranges).max(axis=1)

    @cached_property
    def flat_design(self) -> Array:
        """`design` as (rows, p)."""
        return self.design.reshape(self.n_rows, -1)

    def in_chunks(self, candidates: Array) -> Iterator[Array]:
        """`candidates` (numbers in the batch), so few at a time that their tables fit in memory."""
        cost = max(self.n_rows, len(self.effects)) * len(self.effects)
        return (candidates[part] for part in chunks(len(candidates), cost, _CHUNK_ELEMENTS))

    def probabilities(self, candidates: Array) -> Array:
        """Each class's table under the fitted model, shape (n, classes, 1, cells)."""
        point, structure, n_cells = self.point, self.batch.structure, self.cells.shape[1]
        blocks = np.sort(structure.block_of[self.items[candidates]], axis=1)
        if structure.n_nodes == 1 and not structure.has_direct_effects and np.diff(blocks).all():
            return self._independent(candidates)
        items = np.repeat(self.items[candidates], n_cells, axis=0)
        events = Events(structure, items, np.tile(self.cells.T, (len(candidates), 1)))
        rows = point.patterns.blank(structure.has_direct_effects)
        if len(rows) > _COVARIATE_PATTERNS:
            rows = rows.systematic(_COVARIATE_PATTERNS, 0.5)
        weights = np.maximum(
            point.component_shares[:, rows.covariate_pattern] * rows.weights, 1e-290
        )
        total = np.zeros((structure.n_components, len(items)))
        for part in chunks(len(rows), events.cost(False)):
            given = Given(events, point.batch, rows.take(part)).probability(slice(None))
            total += (given @ weights[:, part, None])[:, :, 0]
        by_class = total.reshape(structure.n_classes, -1, len(candidates), n_cells).sum(axis=1)
        by_class /= weights.reshape(structure.n_classes, -1).sum(axis=1)[:, None, None]
        return np.ascontiguousarray(by_class.transpose(1, 0, 2))[:, :, None]

    def _independent(self, candidates: Array) -> Array:
        """`probabilities`, for items that are independent within each class."""
        first_levels = level_starts(self.batch.structure.n_levels)[self.items[candidates]]
        places = first_levels.T[:, :, None] + self.cells[:, None]  # (r, n, cells)
        by_item = self._item_probabilities.take(places, axis=1)
        return np.ascontiguousarray(by_item.prod(axis=1).swapaxes(0, 1))[:, :, None]

    @cached_property
    def _item_probabilities(self) -> Array:
        """Shape (classes, levels)."""
        return profiles(self.point.mixture, self.point.batch)[1][:, :, 0].T + _LEAST_PROBABILITY

    @cached_property
    def _products(self) -> Array:
        design = self.flat_design
        return (design[:, :, None] * design[:, None]).reshape(self.n_rows, -1)

    @cached_property
    def ranges(self) -> Array:
        """The largest size of each parameter's statistic, shape (p,)."""
        return np.maximum(np.abs(self.flat_design).max(axis=0), 1e-150)

    def means(self, counts: Array) -> Array:
        """The statistics' means (n, classes x settings, p) in `counts`, as for `information`."""
        by_group = counts.reshape(len(counts), self.mass.size, -1).transpose(1, 0, 2)
        totals = by_group @ self.design.reshape(self.mass.size, by_group.shape[2], -1)
        sizes = np.maximum(by_group @ np.ones(by_group.shape[2]), 1e-290)
        return (totals / sizes[:, :, None]).transpose(1, 0, 2)

    def information(self, counts: Array) -> Array:
        """The information (n, p, p) in the expected `counts` (n, classes, settings, cells)."""
        n, p = len(counts), len(self.effects)
        flat = counts.reshape(n, self.n_rows)
        if self.n_rows * p * p <= _SHARED_PRODUCTS and n > 1:
            squares = (flat @ self._products).reshape(n, p, p)
        else:
            squares = (self.flat_design.T * flat[:, None]) @ self.flat_design
        means = self.means(counts)
        sizes = (counts @ np.ones(counts.shape[3])).reshape(n, -1, 1)
        squares -= np.ascontiguousarray((means * sizes).transpose(0, 2, 1)) @ np.ascontiguousarray(
            means
        )
        squares.reshape(n, -1)[:, :: p + 1] += _RIDGE * self.point.patterns.total * self.ranges**2
        return squares

    def efficient_statistics(self, counts: Array) -> Array:
        """The tested statistics less their regression on the others, shape (n, rows, tested)."""
        solved = np.linalg.solve(self.information(counts), self.contrasts.T[None])  # (n, p, tested)
        weights = solved @ np.linalg.inv(self.contrasts @ solved)
        values = (self.flat_design @ weights).reshape(
            len(counts), self.mass.size, -1, len(self.tested)
        )
        values -= (self.means(counts) @ weights)[:, :, None]
        return values.reshape(len(counts), self.n_rows, -1)

    def inseparable(self, seen: Sequence[Array], settings_seen: Array) -> Array:
        """Directions (tested, k) that cannot be told from the others' on a part of the table.

        The part has the levels `seen` of each item, and the settings `settings_seen`.
        """
        cells = np.logical_and.reduce(
            [levels[of_cell] for levels, of_cell in zip(seen, self.cells, strict=True)]
        )
        if not (cells.any() and settings_seen.any()):
            return np.eye(len(self.tested))
        part = self.design[:, settings_seen][:, :, cells] / self.ranges
        centred = (part - part.mean(axis=2, keepdims=True)).reshape(-1, len(self.effects))
        values, vectors = np.linalg.eigh(centred.T @ centred)
        return (self.contrasts / self.ranges) @ vectors[:, values < 1e-9]
