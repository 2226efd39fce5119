"""The model's margins: class sizes, item probabilities and two-way tables within classes."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from .._base.arrays import Array, chunks, distinct, row_chunks, sum_by
from .._base.effects import Event
from .._base.patterns import MISSING, Patterns
from .._items.blocks import Subpatterns
from .._items.events import Events, Given, answer_arrays
from .._items.structure import Structure
from .._latent.grouped import GroupedModel
from .mixture import Mixture
from .point import Point

_LEAST_SHARE = 1e-290  # keeps the averages within an empty class defined


def level_starts(n_levels: Array) -> Array:
    """Where each item begins in a list of all items' levels."""
    return np.cumsum(n_levels) - n_levels


def settings_of(patterns: Patterns, subpatterns: Subpatterns) -> Array:
    """The setting of `subpatterns` that each covariate pattern is in."""
    setting = np.zeros(len(patterns.membership), np.intp)
    setting[patterns.covariate_pattern] = subpatterns.row_setting
    return setting


def setting_mass(patterns: Patterns, subpatterns: Subpatterns, mass: Array) -> Array:
    """The `mass` (classes, covariate patterns, batch) summed to (settings, classes, batch)."""
    return sum_by(
        settings_of(patterns, subpatterns), subpatterns.n_settings, mass.transpose(1, 0, 2)
    )


def _with_first_levels(
    n_levels: Array, dummies: Array, total: Array | float, is_numeric: Array | None = None
) -> Array:
    """Extend values for the dummies (dummies, ...) to all levels; an item's sum to `total`.

    A numeric item's first level, the power 0, is `total` itself.
    """
    is_first = np.zeros(len(dummies) + len(n_levels), bool)
    is_first[level_starts(n_levels)] = True
    levels = np.empty((len(is_first), *dummies.shape[1:]))
    levels[~is_first] = dummies
    later = np.add.reduceat(dummies, level_starts(n_levels - 1))
    if is_numeric is not None:
        later[is_numeric] = 0
    levels[is_first] = total - later
    return levels


def profiles(mixture: Mixture, natural: Array, weights: Array | None = None) -> tuple[Array, Array]:
    """Class sizes (classes, batch) and item probabilities (levels, classes, batch).

    A numeric item has the means of its powers. Both are averaged over the sample's covariates, with
    the rows' own weights or with `weights` (batch, n).
    """
    structure, patterns = mixture.structure, mixture.patterns
    classes = mixture.classes_at(natural)
    sizes = np.maximum(classes.sizes(weights), _LEAST_SHARE)
    within = None  # (components, covariate patterns, batch) each class's distribution over them
    means = np.zeros((structure.width, *sizes.shape))
    for subpatterns in mixture.items.subpatterns:
        block = subpatterns.at(natural)
        if subpatterns.is_constant:  # nothing to average over
            means[subpatterns.stack.columns] = block.mean.reshape(-1, *sizes.shape)
            continue
        if within is None:
            within = np.maximum(mixture.item_shares(natural), _LEAST_SHARE) * patterns.mass_of(
                weights
            )
            within /= within.sum(axis=1, keepdims=True)
            within = (within[:, None] * mixture.node_shares(classes)).reshape(-1, *within.shape[1:])
        mass = setting_mass(patterns, subpatterns, within).reshape(-1, *block.axes[1:])
        split = block.mean.reshape(*block.mean.shape[:2], *block.axes)
        stack_means = means[subpatterns.stack.columns].reshape(
            *subpatterns.stack.shape, *sizes.shape
        )
        stack_means[:, 0] = np.einsum("mkbtqs,ktqs->mbts", split, mass)
    probabilities = in_all_levels(structure, means[structure.dummies[2]], 1)
    is_probability = structure.is_probability[:, None, None]
    return sizes, np.where(is_probability, np.clip(probabilities, 0, 1), probabilities)


def level_means(point: Point, blank: Patterns, weights: Array) -> tuple[Array, Array]:
    """The dummies' means in rows without answers, and the derivatives of their average.

    `weights` (components, n) sum to one within each class, and are held fixed. The results have the
    shapes (classes, nodes, dummies, n) and (dummies, classes, classes, width).
    """
    structure, n_classes = point.structure, point.structure.n_classes
    item, level, _ = structure.dummies
    singles = [((j, v),) for j, v in zip(item.tolist(), level.tolist(), strict=True)]
    events, every = Events(structure, *answer_arrays(singles)), np.arange(len(item))
    slopes = np.zeros((len(item), n_classes, n_classes, structure.width))
    classes, means = np.arange(n_classes), []
    for rows in chunks(len(blank), events.cost(True)):
        given = Given(events, point.batch, blank.take(rows))
        ones = np.ones((structure.n_components, len(item), 1))
        slopes[:, classes, classes] += given.cross_covariance(every, weights[:, rows], ones)
        means.append(given.probability(every).reshape(n_classes, structure.n_nodes, len(item), -1))
    return np.concatenate(means, axis=3), slopes


def in_all_levels(structure: Structure, dummies: Array, total: float) -> Array:
    """Values for the dummies (dummies, ...) extended to all levels; an item's sum to `total`."""
    return _with_first_levels(structure.n_levels, dummies, total, structure.is_numeric)


def _mass_slopes(point: Point, t: int, weights: Array) -> Array:
    """The slopes (..., classes, k) of class t's shares, summed with `weights` (..., patterns)."""
    classes, shares = point.at.classes, point.item_shares
    if isinstance(classes, GroupedModel):
        return classes.slopes(lambda moved: weights @ moved.shares[t])
    change = ((np.arange(len(shares)) == t)[:, None] - shares) * np.maximum(shares[t], _LEAST_SHARE)
    design = point.patterns.membership
    return np.einsum("...u,su,uk->...sk", weights, change, design, optimize=True)


def _slopes_through_group_classes(point: Point, means: Array) -> Array:
    """Of the averages of `means`, as `level_means` gives them: (dummies, classes, classes, k)."""
    classes, patterns = point.at.classes, point.patterns
    assert isinstance(classes, GroupedModel)
    by_pattern = np.broadcast_to(means, (*means.shape[:3], len(patterns.membership)))

    def averages(moved: GroupedModel) -> Array:
        shares = point.item_shares[..., None] if point.mixture.has_lag_effects else moved.shares
        mass = (shares + _LEAST_SHARE) * patterns.covariate_weights[:, None]
        joint = mass[:, None] * point.mixture.node_shares(moved)
        return np.einsum("tqeu,tqus->ets", by_pattern, joint) / mass.sum(axis=1)

    return classes.slopes(averages)


def profile_jacobians(point: Point) -> tuple[Array, Array]:
    """The derivatives of `profiles`: (classes, natural) and (levels, classes, natural)."""
    structure, patterns, classes = point.structure, point.patterns, point.at.classes
    n_classes, k = structure.n_classes, structure.k_membership
    in_sample = patterns.covariate_weights / patterns.total
    of_sizes = np.zeros((n_classes, n_classes, structure.width))
    if isinstance(classes, GroupedModel):
        of_sizes[:, :, :k] = classes.slopes(GroupedModel.sizes)
    else:
        of_sizes[:, :, :k] = [_mass_slopes(point, t, in_sample) for t in range(n_classes)]
    blank = patterns.blank(structure.has_direct_effects)
    means, of_dummies = level_means(point, blank, class_weights(point, len(blank)))
    # Membership decides which covariate values a class holds. Earlier answers are taken as given.
    if structure.sees_group_class:
        of_dummies[..., :k] += _slopes_through_group_classes(point, means)
    elif structure.has_direct_effects and not point.mixture.has_lag_effects:
        means = np.einsum("tqen,q->ten", means, structure.node_weights)
        for t, mass in enumerate(np.maximum(point.item_shares, _LEAST_SHARE) * in_sample):
            centred = means[t] - (means[t] @ mass / mass.sum())[:, None]
            of_dummies[:, t, :, :k] += _mass_slopes(point, t, centred * in_sample) / mass.sum()
    flat = of_dummies.reshape(len(of_dummies), n_classes, -1)
    return of_sizes.reshape(n_classes, -1), in_all_levels(structure, flat, 0)


def class_weights(point: Point, n_rows: int) -> Array:
    """Weights (components, n_rows) that average within classes over `Patterns.blank`'s rows."""
    mass = np.maximum(point.item_shares, _LEAST_SHARE) * point.patterns.covariate_weights
    within = (mass / mass.sum(axis=1, keepdims=True))[:, None] * point.node_shares
    return (within.sum(axis=2) if n_rows == 1 else within).reshape(-1, n_rows)


def class_means(point: Point, events: Sequence[Event]) -> Array:
    """The means (classes, events) of `events` within the classes."""
    structure = point.structure
    wanted = Events(structure, *answer_arrays(list(events)))
    blank = point.patterns.blank(structure.has_direct_effects)
    weights = class_weights(point, len(blank))
    means = np.zeros((structure.n_components, len(events)))
    for rows in chunks(len(blank), wanted.cost(False)):
        given = Given(wanted, point.batch, blank.take(rows))
        means += np.einsum("cen,cn->ce", given.probability(slice(None)), weights[:, rows])
    return means.reshape(structure.n_classes, structure.n_nodes, -1).sum(axis=1)


def level_spreads(mixture: Mixture) -> Array:
    """The change (levels, 1) in each of `profiles` that is as large as one in a probability."""
    structure = mixture.structure
    spreads, starts = np.ones(structure.n_levels.sum()), level_starts(structure.n_levels)
    for item in np.flatnonzero(structure.is_numeric):
        _, mean, square = mixture.margins[item, :3]
        powers = np.arange(structure.n_levels[item])
        spreads[starts[item] + powers] = (2 * np.sqrt(max(square - mean**2, 1e-12))) ** powers
    return spreads[:, None]


def level_changes(structure: Structure, by_column: Array) -> Array:
    """Changes in the dummies' means (width, ...) as changes in all levels' probabilities."""
    return in_all_levels(structure, by_column[structure.dummies[2]], 0)


def _two_way(point: Point, subtables: Patterns, weights: Array) -> Array:
    """All two-way tables (levels, levels) of answered items, summed with `weights` (C, n)."""
    structure = point.structure
    n_levels, starts = structure.n_features, level_starts(structure.n_features)
    item_of = np.repeat(np.arange(len(n_levels)), n_levels)
    singles = [((j, level),) for j, n in enumerate(n_levels.tolist()) for level in range(n)]
    joined = [
        ((j, a), (k, b))
        for stack in structure.stacks
        for block in stack.items.tolist()
        for j, k in combinations(block, 2)
        for a, b in product(range(n_levels[j]), range(n_levels[k]))
    ]
    left, right = np.array([[starts[j] + v for j, v in e] for e in joined], int).reshape(-1, 2).T
    events = Events(structure, *answer_arrays(singles + joined))
    tables, inside = np.zeros((len(singles), len(singles))), np.zeros(len(joined))
    for rows in chunks(len(subtables), events.cost(False)):
        part = subtables.take(rows)
        answered = (part.codes != MISSING)[item_of]
        blank = part.blank(False)
        if structure.has_direct_effects:
            blank = replace(part, codes=np.full_like(part.codes, MISSING))
        probability = Given(events, point.batch, blank).probability(slice(None))
        root = np.sqrt(weights[:, None, rows])
        if len(blank) == 1:  # only the numbers who answered each pair depend on the rows
            scaled, of_levels = (part.codes != MISSING) * root, probability[:, : len(singles)]
            together = (scaled @ scaled.transpose(0, 2, 1))[:, item_of[:, None], item_of]
            tables += (together * of_levels * of_levels.transpose(0, 2, 1)).sum(axis=0)
        else:
            scaled = probability[:, : len(singles)] * answered * root
            flat = scaled.transpose(1, 0, 2).reshape(len(singles), -1)
            tables += flat @ flat.T
        both = (probability[:, len(singles) :] * weights[:, None, rows]).sum(axis=0)
        inside += (both * (answered[left] & answered[right])).sum(axis=1)
    tables[left, right] = tables[right, left] = inside
    return tables


def expected_two_way(point: Point) -> Array:
    """Each pair's expected counts among the rows that answered both, shape (levels, levels)."""
    patterns = point.patterns
    keys = [*np.minimum(patterns.codes, 0)] if not patterns.complete else []
    first, subtable = distinct(
        [patterns.covariate_pattern * point.structure.has_direct_effects, *keys]
    )
    weighted = (point.component_shares[:, patterns.covariate_pattern] * patterns.weights).T
    return _two_way(point, patterns.take(first), sum_by(subtable, len(first), weighted).T)


def class_two_way(point: Point, t: int) -> Array:
    """Each pair's joint probabilities within class `t`, shape (levels, levels)."""
    structure = point.structure
    blank = point.patterns.blank(structure.has_direct_effects)
    answered = replace(blank, codes=np.zeros_like(blank.codes))
    chosen = np.repeat(np.arange(structure.n_classes) == t, structure.n_nodes)
    return _two_way(point, answered, class_weights(point, len(blank)) * chosen[:, None])


def observed_two_way(structure: Structure, patterns: Patterns) -> Array:
    """Each pair's observed counts, shape (levels, levels)."""
    n_levels = structure.n_features
    items = np.repeat(np.arange(len(n_levels)), n_levels)
    levels = (np.arange(len(items)) - level_starts(n_levels)[items]).astype(np.int8)
    counts = np.zeros((len(items), len(items)))
    for rows in row_chunks(len(patterns), len(items)):
        features = structure.features(items, levels, patterns.take(rows)).astype(float)
        counts += (features * patterns.weights[rows]) @ features.T
    return counts
