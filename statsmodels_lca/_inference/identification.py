"""Local identification: the rank of the patterns' scores at random parameter values."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.arrays import Array
from .._base.patterns import MISSING, Patterns
from .._estimation.space import Space
from .._estimation.starts import made_valid, placed_in
from .._likelihood import sampling
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .._likelihood.units import scores_given_past
from .missingness import Gaps

RANK_TOLERANCE = 1e-10  # for singular values, relative to the largest
ATTEMPTS = 3  # the rank at a random point can only fall short, by bad conditioning


@dataclass(frozen=True)
class Rank:
    """The rank, and the directions (natural, k) that leave every probability unchanged."""

    rank: int
    flat: Array


def random_point(
    space: Space, patterns: Patterns, n_columns: int, rng: np.random.Generator
) -> Point:
    """A random parameter value, with enough patterns to show the rank of `n_columns` scores."""
    structure = space.structure
    values = rng.normal(0, 0.4, (structure.n_classes, structure.width))
    layout, largest = structure.layout, np.abs(patterns.membership).max(axis=0)
    values[:, layout.first_columns] /= 1 + np.tile(largest, layout.n_group_classes)
    if layout.n_group_classes > 1:
        values[:, layout.first_constants] *= 4
    # Classes far enough apart to be told from rounding, and near enough for posteriors to vary.
    values[:, structure.logits[2]] *= 3 * min(1, 4 / np.sqrt(len(structure.dummies[2])))
    if layout.is_chain:  # classes that last, so that the waves tell of each other
        values[:, : layout.group_columns.start] -= values[0, : layout.group_columns.start]
        values[:, layout.step_constants] += 2 * layout.staying
    natural = placed_in(space, (values.ravel() + 2 * structure.safe_point)[:, None])
    natural = made_valid(Mixture(structure, patterns.blank(True)), space, natural)[:, 0]
    n_rows = 3 * n_columns + 2000
    if patterns.groups is not None:
        copies = np.resize(
            np.arange(len(patterns.groups)), -(-n_rows // len(patterns)) * len(patterns.groups)
        )
        groups = patterns.take_units(copies, np.ones(len(copies)))
        return Point(Mixture(structure, sampling.draw(structure, natural, groups, rng)[0]), natural)
    subtables, subtable = patterns.subtables()
    gaps = Gaps(patterns, structure.table_levels(patterns))
    if sampling.table_size(subtables, structure.table_sizes(patterns)) <= 2 * n_rows:
        evenly = replace(subtables, weights=np.ones(len(subtables)))
        rows = gaps.possible(sampling.whole_table(structure, natural, evenly)[0])
    else:  # a rare covariate value counts as much as a common one
        leverage = (subtables.membership[subtables.covariate_pattern] ** 2).sum(
            axis=1
        ) * subtables.weights
        weights = leverage / leverage.sum() + 1 / len(subtables)
        weights = (weights / np.maximum(subtables.weights, 1e-300))[subtable] * patterns.weights
        given = replace(patterns, weights=weights).systematic(n_rows, rng.random())
        rows, _ = sampling.draw(structure, natural, given, rng)
        # An answer that a skip pattern rules out stays as the respondent gave it.
        drawn = rows.table_codes
        rows = rows.with_table_codes(np.where(gaps.impossible(drawn), given.table_codes, drawn))
    return Point(Mixture(structure, rows), natural)


def weighted_scores(point: Point, space: Space) -> Array:
    """Shape (n, free), weighted so that its square is the information."""
    if point.patterns.groups is None:
        scores = np.hstack([space.basis.T @ point.scores(rows) for rows in point.row_chunks()])
    else:
        scores = space.basis.T @ scores_given_past(point)
    return (scores * np.sqrt(point.patterns.weights)).T


def is_surely_identified(space: Space, patterns: Patterns) -> bool:
    """Whether the blocks make three sets that each tell all classes apart, which suffices.

    That is Kruskal's condition, as Allman, Matias and Rhodes (2009) apply it. It needs every item
    to be free in every class, and respondents who answered all of them.
    """
    structure = space.structure
    is_free = space.free_columns[structure.dummies[2]].all() and not len(space.restrictions)
    if (
        not is_free
        or patterns.groups is not None
        or structure.n_nodes > 1
        or structure.has_direct_effects
    ):
        return False
    if not patterns.complete:
        answered_all = (patterns.codes != MISSING).all(axis=0)
        shown = patterns.take(np.flatnonzero(answered_all))
        every_level = (shown.margins(structure.n_codes) > 0).sum(axis=1) == structure.n_codes
        design = patterns.membership[shown.covariate_pattern]
        if not every_level.all() or np.linalg.matrix_rank(design) < structure.k_membership:
            return False
        if Gaps(patterns.unlabelled(), structure.n_levels).has_gates:
            return False
    log_cells = np.zeros(3)
    for size in np.sort(np.bincount(structure.block_of, np.log(structure.n_levels)))[::-1]:
        log_cells[log_cells.argmin()] += size
    return bool(log_cells.min() > np.log(structure.n_classes - 0.5))


def information_rank(space: Space, patterns: Patterns, rng: np.random.Generator) -> Rank:
    """The generic rank of the information, for these covariates and missing answers."""
    best = Rank(-1, np.zeros((space.structure.size, 0)))
    if not space.n_free:
        return replace(best, rank=0)
    for _ in range(ATTEMPTS):
        scores = weighted_scores(random_point(space, patterns, space.n_free, rng), space)
        _, values, vectors = np.linalg.svd(np.linalg.qr(scores, mode="r"))
        rank = int((values > RANK_TOLERANCE * values[0]).sum())
        if rank > best.rank:
            best = Rank(rank, np.asarray(space.basis @ vectors[rank:].T))
        if rank == space.n_free:
            break
    return best
