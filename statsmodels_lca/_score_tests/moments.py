"""The sums that the information of a batch of candidates is made of.

With g the complete-data score and S = E[g | answers], Louis's identity is

    information = complete-data information - lost information,
    lost information = sum over rows of E[g g' | answers] - S S'.

Everything here is for the new parameters; `Products.lifted` appends the restrictions.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, chunks
from .._base.parallel import with_progress
from .._base.patterns import MISSING, Patterns
from .._inference.design import Units
from .._items.events import NO_ITEM, Given
from .._likelihood.point import Point
from .candidates import Batch
from .coefficients import Coefficients

_CHUNK_ELEMENTS = 2**19  # of one class's atoms by rows: a few such arrays fit the shared cache
_LEAST_ROWS = 128  # in a chunk; a thinner product is slow
_MOST_ELEMENTS = 2**23  # of all that a chunk of rows holds


class Products(NamedTuple):
    """Sums of products of the candidates' scores: among them, and with the model's."""

    among: Array  # (m, k, k)
    cross: Array  # (m, k, natural)

    def plus(self, other: "Products", weight: float = 1.0) -> "Products":
        """These and `weight` times `other`."""
        return Products(self.among + weight * other.among, self.cross + weight * other.cross)

    def lifted(self, directions: Array, of_model: Array) -> "Products":
        """With a parameter for each of `directions` (natural, r), given the model's products."""
        if not directions.shape[1]:
            return self
        rows, between = directions.T @ of_model, self.cross[0] @ directions
        among = np.block([[self.among[0], between], [between.T, rows @ directions]])
        return Products(among[None], np.vstack([self.cross[0], rows])[None])


def no_products(batch: Batch) -> Products:
    """Zeros."""
    shape = batch.m, len(batch.mix)
    return Products(np.zeros((*shape, shape[1])), np.zeros((*shape, batch.structure.size)))


# Within classes


def _class_atoms(batch: Batch) -> Iterator[tuple[int, slice, Array]]:
    """Each class, its components, and the atoms that act in it."""
    n_nodes = batch.structure.n_nodes
    for t, weights in enumerate(batch.class_weights):
        if weights.any():
            yield t, slice(t * n_nodes, (t + 1) * n_nodes), np.flatnonzero(weights)


def _of_atoms(
    batch: Batch, given: Given, atoms: Array, components: slice, times: Array | None = None
) -> Array:
    """The probabilities (nodes, m, atoms, n) of each one's `atoms`, perhaps `times` (nodes, n)."""
    probability = given.probability(batch.atom_events(atoms), components, times)
    return probability.reshape(len(probability), batch.m, len(atoms), -1)


def _add_second_moments(
    total: Array,
    batch: Batch,
    given: Given,
    in_class: tuple[slice, Array],
    values: tuple[Array, Array, Array],
    shares: Array,
    counts: Array,
) -> None:
    """Add the sum of E[g g' | answers] in one class to `total` (m, d, d), where g = f (x - mean).

    Rows have `counts` (n,), of which the class has `shares` (nodes, n). `values` are `shares` times
    E[x | answers] and the means, (nodes, m, atoms, 1 or n), and f, (nodes, 1, atoms, 1 or n).
    """
    (components, atoms), (probability, means, factors) = in_class, values
    is_constant = means.shape[3] == factors.shape[3] == 1

    def weighted(by_row: Array) -> Array:
        if not is_constant:
            return by_row * counts
        return (by_row.reshape(-1, len(counts)) @ counts).reshape(*by_row.shape[:3], 1)

    totals, centres = factors * weighted(probability), factors * means
    half = totals - centres * weighted(shares[:, None, None]) / 2
    if len(atoms) == 1:
        mixed = (half * centres).sum(axis=(0, 3))[:, :, None]
    else:
        mixed = (half @ np.broadcast_to(centres, half.shape).transpose(0, 1, 3, 2)).sum(axis=0)
    total[:, atoms[:, None], atoms] -= mixed + mixed.transpose(0, 2, 1)
    total[:, atoms, atoms] += (totals * factors).sum(axis=(0, 3)) * batch.is_indicator[atoms]
    first, second, _ = batch.products
    products = (
        np.flatnonzero(np.isin(first, atoms) & np.isin(second, atoms)) if len(first) else first
    )
    if len(products):
        first, second = first[products], second[products]
        both = given.probability(batch.product_events(products), components, shares)
        both = weighted(both.reshape(len(both), batch.m, len(products), -1))
        for atom in (first, second):
            both = both * factors[:, :, np.searchsorted(atoms, atom)]
        total[:, first, second] += both.sum(axis=(0, 3))
        total[:, second, first] += both.sum(axis=(0, 3)) * (first != second)


def _blank_chunks(batch: Batch, point: Point, mass: Array) -> Iterator[tuple[Given, Array]]:
    """The events given no answers, and their `mass`, by chunks of covariate patterns."""
    blank = point.patterns.blank(batch.by_covariates)
    mass = mass if batch.by_covariates else mass.sum(axis=1, keepdims=True)
    for rows in chunks(len(blank), batch.events.cost(True)):
        yield Given(batch.events, point.batch, blank.take(rows)), mass[:, rows]


def _block_columns(batch: Batch) -> Array:
    """The columns of the blocks that each candidate touches, (m, w), padded with -1 in front."""
    structure, items = batch.structure, batch.candidates.items
    blocks = np.sort(structure.block_of[items], axis=1)
    columns = structure.block_columns[blocks]
    columns[:, 1:][blocks[:, 1:] == blocks[:, :-1]] = -1
    columns = np.sort(columns.reshape(batch.m, -1), axis=1)
    return columns[:, (columns >= 0).any(axis=0)]


def complete_information(batch: Batch, point: Point, mass: Array) -> tuple[Array, Coefficients]:
    """The complete-data information for `mass` (components, covariate patterns).

    Returns that among the new parameters (m, k, k), and that with the model's. The second is zero
    outside a candidate's own blocks.
    """
    structure, columns = batch.structure, _block_columns(batch)
    among = np.zeros((batch.m, batch.d, batch.d))
    cross = np.zeros((batch.m * batch.d, columns.shape[1], structure.n_classes))
    keys = (np.arange(batch.m)[:, None] * (structure.width + 1) + columns).ravel()  # ascending
    for given, weights in _blank_chunks(batch, point, mass) if batch.d else ():
        factors = batch.factors(given.patterns)
        for _, components, atoms in _class_atoms(batch):
            means = _of_atoms(batch, given, atoms, components)
            shares, counts = weights[components], np.ones(weights.shape[1])
            values = means * shares[:, None, None], means, factors[components, None, atoms]
            _add_second_moments(among, batch, given, (components, atoms), values, shares, counts)
        entries = given.covariance_entries(
            batch.atom_events(), weights, batch.each_candidate(factors)
        )
        for atom, block_columns, totals in entries:
            wanted = (atom // batch.d)[:, None] * (structure.width + 1) + block_columns
            cross[atom[:, None], np.searchsorted(keys, wanted) % columns.shape[1]] += totals
    classes = np.arange(structure.n_classes) * structure.width
    places = (np.maximum(columns, 0)[:, :, None] + classes).reshape(batch.m, -1)
    with_model = batch.of_parameters(cross.reshape(batch.m, batch.d, places.shape[1]))
    return batch.among_parameters(among), Coefficients(with_model, places, structure.size)


def class_means(batch: Batch, point: Point) -> Array:
    """The atoms' means (m, d, components), where they do not depend on the covariates."""
    given = Given(batch.events, point.batch, point.patterns.blank(False))
    return given.probability(batch.atom_events()).T.reshape(batch.m, batch.d, -1)


def score_drift(batch: Batch, point: Point) -> Products:
    """What the observed information loses where an atom moves with its parameter.

    Such an atom is the statistic of one of the model's own columns: see `Blocks.score_drift`.
    """
    structure = batch.structure
    drift = point.score_drift.reshape(structure.n_classes, structure.width)
    own_columns = np.zeros((batch.m, batch.d, structure.n_classes, structure.width))
    for atom, (event, regressor, classes) in enumerate(batch.atoms):
        if not structure.is_observed(event):
            ((item, level),) = event
            items = batch.candidates.substituted(np.array(item)).tolist()
            columns = [structure.column[((each, level),), regressor] for each in items]
            own_columns[np.arange(batch.m), atom, :, columns] = classes
    directions = batch.of_parameters(own_columns.reshape(batch.m, batch.d, -1))
    cross = directions * drift.ravel()
    return Products(cross @ directions.transpose(0, 2, 1), cross)


def prior_score(batch: Batch, point: Point) -> Array:
    """The new parameters' score (m, k) in the prior's pseudo-observations."""
    score = np.zeros((batch.m, batch.d, 1))
    if point.mixture.prior and batch.d:
        items, levels = (each[: batch.m * batch.d] for each in batch.answers)
        of_items = point.mixture.pseudo_data.means(items, levels)
        by_class = np.where((items == NO_ITEM)[..., None], 1, of_items).prod(axis=1).T
        target = np.repeat(by_class, batch.structure.n_nodes, axis=0)  # (components, m x d)
        for given, mass in _blank_chunks(batch, point, point.mixture.pseudo_data.mass):
            gap = target[:, :, None] - given.probability(batch.atom_events())
            weights = batch.each_candidate(batch.factors(given.patterns)) * mass[:, None]
            score += (gap * weights).sum(axis=(0, 2)).reshape(score.shape)
    return batch.of_parameters(score)[:, :, 0]


def direct_changes(batch: Batch, point: Point, class_shares: Array) -> Array:
    """How the new parameters move the statistics' class means: (m, k, classes, width).

    `class_shares` (components, covariate patterns) sum to one within each class.
    """
    moved = complete_information(batch, point, class_shares)[1].dense()
    return moved.reshape(*moved.shape[:2], batch.structure.n_classes, batch.structure.width)


# Over the rows


class UnitSums(NamedTuple):
    """The candidates' scores, summed as the variance of some `Units` needs."""

    squares: Products | None  # the sum of d S S'
    totals: Array | None  # (units, m x k)


@dataclass
class RowSums:
    """What one pass over some rows finds for a batch."""

    score: Array  # (m, k)
    outer: Products  # the sum of w S S'
    lost: Products | None  # None where the class means give it without a pass
    of_units: list[UnitSums]


class _Pass:
    """The candidates' scores in chunks of rows, and E[g g' | answers] summed over them."""

    def __init__(self, batch: Batch, point: Point, means: Array | None, with_lost: bool) -> None:
        self.batch, self.point, self.means, self.with_lost = batch, point, means, with_lost
        self.second = np.zeros((batch.m, batch.d, batch.d))
        self.joint = np.zeros((batch.m, batch.d, *point.batch.shape[:2]))
        self._blank: Given | None = None

    def chunks(self, rows: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Each chunk of `rows`, with the atoms' scores (m, d, n) and the model's (natural, n)."""
        batch, point, structure = self.batch, self.point, self.batch.structure
        atoms = max(batch.m * batch.d * structure.n_nodes, 1)
        held = batch.events.cost(self.means is None) + structure.n_components * structure.width
        size = min(max(_CHUNK_ELEMENTS // atoms, _LEAST_ROWS), max(_MOST_ELEMENTS // held, 8))
        for part in with_progress(list(chunks(len(rows), 1, size)), "rows"):
            chunk = rows[part]
            complete = point.complete_scores(chunk)
            if self.means is None:
                scores = self._by_class(chunk, complete)
            else:  # S = x - the posterior mean of the class means
                scores = -self.means.reshape(batch.m * batch.d, -1) @ point.posterior[:, chunk]
                scores += batch.observed_atoms(point.patterns.take(chunk))
            model = point.posterior_mean(complete, chunk)
            centre = point.centre(chunk)
            model[:, : structure.k_membership] -= centre
            scores = scores.reshape(batch.m, batch.d, len(chunk))
            if self.with_lost:  # `complete` leaves the membership design uncentred
                weighted = (centre * point.patterns.weights[chunk]).reshape(-1, len(chunk))
                moved = scores.reshape(-1, len(chunk)) @ weighted.T
                self.joint[..., : structure.k_membership] -= moved.reshape(
                    batch.m, batch.d, *centre.shape[:2]
                )
            yield chunk, scores, model.reshape(structure.size, -1)

    def _without_answers(self, rows: Patterns) -> Given:
        if self.batch.structure.has_direct_effects:
            blank = replace(rows, codes=np.full_like(rows.codes, MISSING))
            return Given(self.batch.events, self.point.batch, blank)
        if self._blank is None:
            self._blank = Given(self.batch.events, self.point.batch, rows.blank(False))
        return self._blank

    def _by_class(self, chunk: Array, complete: Array) -> Array:
        """S = sum over classes of h g, for any atoms and any missing answers."""
        batch, rows = self.batch, self.point.patterns.take(chunk)
        scores = np.zeros((batch.m, batch.d, len(rows)))
        if not batch.d:
            return scores
        given, blank = Given(batch.events, self.point.batch, rows), self._without_answers(rows)
        posterior, factors = self.point.posterior[:, chunk], batch.factors(rows)
        weights, centres = posterior * rows.weights, []
        for t, components, atoms in _class_atoms(batch):
            shares = posterior[components]
            values = _of_atoms(batch, given, atoms, components, shares)
            means = _of_atoms(batch, blank, atoms, components)
            in_class = factors[components, None, atoms]
            if self.with_lost:
                moments = values, means, in_class
                _add_second_moments(
                    self.second, batch, given, (components, atoms), moments, shares, rows.weights
                )
            is_constant = batch.is_common and means.shape[3] == 1
            if is_constant:  # the means are taken off the sums, which spares a pass
                centres.append(means.reshape(len(means), -1))
            else:
                values -= means * shares[:, None, None]
                values *= in_class
            everywhere = slice(None) if len(atoms) == batch.d else atoms
            scores[:, everywhere] += values[0] if len(values) == 1 else values.sum(axis=0)
            if self.with_lost:
                flat, of_model = (
                    values.reshape(len(values), -1, len(rows)),
                    complete[t] * rows.weights,
                )
                with_model = (flat @ of_model.transpose(0, 2, 1)).sum(axis=0)
                if is_constant:
                    with_model -= (
                        centres[-1].T @ (of_model @ posterior[components, :, None])[:, :, 0]
                    )
                self.joint[:, everywhere, t] += with_model.reshape(batch.m, len(atoms), -1)
        if centres:
            scores -= (np.vstack(centres).T @ posterior).reshape(scores.shape)
        if self.with_lost and not rows.complete:  # what the missing answers themselves add
            joint = self.joint.reshape(-1, *self.joint.shape[2:])
            entries = given.covariance_entries(
                batch.atom_events(), weights, batch.each_candidate(factors)
            )
            for atom, columns, totals in entries:
                joint[atom[:, None], :, columns] += totals
        return scores


def row_scores(batch: Batch, point: Point) -> Array:
    """The new parameters' scores in every pattern, shape (m, k, n)."""
    visit = _Pass(batch, point, None, with_lost=False).chunks(np.arange(len(point.patterns)))
    return batch.of_parameters(np.concatenate([scores for _, scores, _ in visit], axis=2))


class _Squares:
    """The sum of the rows' S S' with `weights` (n,), for the atoms of `batch`."""

    def __init__(self, batch: Batch, weights: Array) -> None:
        self.batch, self.weights = batch, weights
        self._among = np.zeros((batch.m, batch.d, batch.d))
        self._cross = np.zeros((batch.m * batch.d, batch.structure.size))

    def add(self, rows: Array, scores: Array, of_model: Array) -> None:
        """Take in the atoms' `scores` (m, d, n) and the model's (natural, n)."""
        weights = self.weights[rows]
        self._among += (scores * weights) @ scores.transpose(0, 2, 1)
        self._cross += scores.reshape(-1, len(rows)) @ (of_model * weights).T

    def total(self) -> Products:
        """The sum, for the parameters."""
        batch = self.batch
        cross = self._cross.reshape(batch.m, batch.d, batch.structure.size)
        return Products(batch.among_parameters(self._among), batch.of_parameters(cross))


def row_sums(
    batch: Batch,
    point: Point,
    rows: Array,
    units: Sequence[Units] = (),
    means: Array | None = None,
    with_lost: bool = True,
) -> RowSums:
    """One pass over `rows` of `point`. With the atoms' class `means`, all must be complete."""
    m, d, weights = batch.m, batch.d, point.patterns.weights
    visit = _Pass(batch, point, means, with_lost and means is None)
    # Where each row is a unit, its `squares` are the weights themselves, and are summed once.
    weightings = [weights, *(each.squares for each in units if each.squares is not None)]
    squares = {id(each): _Squares(batch, each) for each in weightings}
    totals = [
        None if each.sums is None else np.zeros((each.sums.shape[0], m * d)) for each in units
    ]
    score = np.zeros((m, d, 1))
    for chunk, scores, of_model in visit.chunks(rows):
        flat = scores.reshape(m * d, len(chunk))
        score += (flat @ weights[chunk]).reshape(score.shape)
        for square in squares.values():
            square.add(chunk, scores, of_model)
        for each, total in zip(units, totals, strict=True):
            if total is not None:
                each.add_totals(total, chunk, flat)

    products = {key: square.total() for key, square in squares.items()}
    outer, lost, of_units = products[id(weights)], None, []
    if visit.with_lost:
        cross = batch.of_parameters(visit.joint.reshape(m, d, batch.structure.size))
        lost = Products(batch.among_parameters(visit.second), cross).plus(outer, -1)
    for each, total in zip(units, totals, strict=True):
        if total is not None:
            total = batch.of_parameters(total.T.reshape(m, d, len(total))).reshape(-1, len(total)).T
        of_units.append(UnitSums(products.get(id(each.squares)), total))
    return RowSums(batch.of_parameters(score)[:, :, 0], outer, lost, of_units)
