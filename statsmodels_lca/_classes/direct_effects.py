"""Direct effects in the items' own units, as functions of the natural parameters.

A categorical item's is a coefficient of the log-linear model. A numeric item's is not: it is the
change in the mean that the likelihood gives it, which involves every item of its block.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.argument_types import Level
from .._base.arrays import Array, dense
from .._base.effects import group_dummy
from .._base.notes import listing
from .._base.patterns import MISSING, Patterns
from .._fit.bound_model import BoundModel
from .._specification import group_classes
from .._specification.items import Item
from .._specification.terms import Term
from .positives import shown_level

_SHIFT = 1e-4  # of a standardized covariate, on either side, for the slope of a curve
_STEP = 1e-5  # of a natural parameter, relative to its size, for a gradient

AVERAGED = "The effect varies with the covariates, and is averaged over the class's members"
NEEDS_DATA = "The effect is an average over the respondents, whose data remove_data() has removed"


class DirectEffect(NamedTuple):
    """Of one column of the design on one item, or on one of its levels."""

    item: int
    level: Level  # of a nominal item; for another, a word for what the effect is on
    covariate: str  # the column's name, or a group class's
    values: Array  # (classes,) NaN where there is none to give
    gradients: Array  # (classes, natural)
    notes: list[str]


class _Cause(NamedTuple):
    """What has an effect on log odds."""

    name: str
    regressor: int
    scale: float  # of the regressor, in the user's units


def direct_effects(bound: BoundModel, natural: Array) -> Iterator[DirectEffect]:
    """By item, then covariate, then level. `natural` is (classes, width)."""
    spec, block_of = bound.spec, bound.structure.block_of
    direct = [term for term in spec.item_terms if term.covariate is not None]
    for number, item in enumerate(spec.items):
        in_block = [term for term in direct if block_of[term.items[0]] == block_of[number]]
        for place, covariate in enumerate(spec.covariates.terms):
            terms = [term for term in in_block if term.covariate == place]
            own = [term for term in terms if number in term.items]
            for column in covariate.columns:
                if item.levels and own:
                    name, scale = spec.covariates.names[column], spec.covariates.scale[column]
                    yield from _on_log_odds(
                        bound, natural, number, _Cause(name, 1 + column, scale), own
                    )
                elif not item.levels and terms:
                    yield _on_mean(bound, natural, number, column, covariate.columns, terms)
        by_group = list(filter(spec.is_by_group, in_block))
        own = [term for term in by_group if number in term.items]
        for g in range(1, spec.n_group_classes):
            cause = _Cause(group_classes.label(g), group_dummy(g), 1.0)
            if item.levels and own:
                yield from _on_log_odds(bound, natural, number, cause, own)
            elif not item.levels and by_group:
                yield _of_group_class_on_mean(bound, natural, number, g)


def reference_level(item: Item) -> int:
    """What a nominal item's odds are against: of two levels, the one that `class_table` omits."""
    return 1 - shown_level(item) if len(item.levels) == 2 else 0


def _unavailable(natural: Array) -> tuple[Array, Array]:
    return np.full(len(natural), np.nan), np.zeros((len(natural), natural.size))


def _on_log_odds(
    bound: BoundModel, natural: Array, number: int, cause: _Cause, terms: list[Term]
) -> Iterator[DirectEffect]:
    """The natural parameters are dummy-coded whatever the coding, so only their unit changes."""
    spec, item, notes = bound.spec, bound.spec.items[number], []
    partners = {j for term in spec.item_terms if number in term.items for j in term.items} - {
        number
    }
    if partners:
        names = listing(spec.items[j].name for j in sorted(partners))
        notes.append(f"The odds are compared among those with the same answers to {names}")
    if spec.random_effect:
        notes.append("The odds are compared among those with the same random effect")
    joint = [spec.vocabulary.name(term) for term in terms if len(term.items) > 1]
    if joint:
        notes = [
            f"There is no single effect, since {listing(joint)} makes it vary with other answers"
        ]
    is_reversed = not item.scores and reference_level(item) == 1
    for level in range(1, 2 if item.scores else len(item.levels)):
        values, gradients = _unavailable(natural)
        if not joint:
            distance = item.scores[1] - item.scores[0] if item.scores else 1.0
            weights = np.zeros(natural.shape[1])
            place = bound.structure.column[((number, level),), cause.regressor]
            weights[place] = (-1 if is_reversed else 1) / (distance * cause.scale)
            values, gradients = natural @ weights, np.kron(np.eye(len(natural)), weights)
        label = "score" if item.scores else item.levels[0 if is_reversed else level]
        yield DirectEffect(number, label, cause.name, values, gradients, notes)


def _on_mean(
    bound: BoundModel,
    natural: Array,
    number: int,
    column: int,
    siblings: tuple[int, ...],
    terms: list[Term],
) -> DirectEffect:
    """`siblings` are all the columns of the covariate, and `terms` its terms in the block."""
    spec, block_of = bound.spec, bound.structure.block_of
    in_block = np.flatnonzero(block_of == block_of[number]).tolist()
    traits = [spec.items[j].traits for j in in_block]
    moves_dependence = any(
        term.covariate is not None and len(term.items) > 1 and term.items[0] in in_block
        for term in spec.item_terms
    )
    is_curved = moves_dependence or any(t.has_levels or t.effect_is_curved for t in traits)
    label, name, notes = spec.items[number].traits.effect_unit, spec.covariates.names[column], []
    if not any(number in term.items for term in terms):
        sources = sorted({j for term in terms for j in term.items})
        names = listing(spec.items[j].name for j in sources)
        notes.append(
            f"The effect has no term of its own, and comes through the dependence on {names}"
        )
    if is_curved and bound.stored_sample is None:
        return DirectEffect(number, label, name, *_unavailable(natural), [*notes, NEEDS_DATA])
    if is_curved:
        change = _MeanChange(bound, number, *_around_the_sample(bound, column, siblings))
        notes.append(AVERAGED)
    else:
        change = _MeanChange(bound, number, *_around_the_mean(bound, column))
    values = change.by_class(natural)
    if np.isnan(values).any():
        notes.append("In some class the model has no finite mean at some of those covariates")
    return DirectEffect(number, label, name, values, change.gradients(natural), notes)


def _of_group_class_on_mean(bound: BoundModel, natural: Array, number: int, g: int) -> DirectEffect:
    """The change from group class 0 to `g`, averaged over the sample's covariates."""
    label, name = bound.spec.items[number].traits.effect_unit, group_classes.label(g)
    if bound.stored_sample is None:
        return DirectEffect(number, label, name, *_unavailable(natural), [NEEDS_DATA])
    rows = bound.patterns.blank(bound.structure.has_direct_effects)
    change = _MeanChange(bound, number, rows, rows, 1.0, (0, g))
    return DirectEffect(
        number, label, name, change.by_class(natural), change.gradients(natural), []
    )


def _unanswered(
    bound: BoundModel, membership: Array, regressors: Array, weights: Array
) -> Patterns:
    """A row with no answers for each row of `regressors`."""
    codes = np.broadcast_to(np.int8(MISSING), (len(bound.spec.items), len(weights)))
    return Patterns(codes, np.arange(len(weights)), weights, membership, regressors)


def _around_the_mean(bound: BoundModel, column: int) -> tuple[Patterns, Patterns, float]:
    """A row at the covariates' means, one with `column` higher, and their distance in its units."""
    covariates = bound.spec.covariates
    distance = covariates.scale[column]
    higher = covariates.mean + distance * (np.arange(len(covariates.mean)) == column)
    low, high = (
        _unanswered(bound, *covariates.transform(row[None]), np.ones(1))
        for row in (covariates.mean, higher)
    )
    return low, high, distance


def _around_the_sample(
    bound: BoundModel, column: int, siblings: tuple[int, ...]
) -> tuple[Patterns, Patterns, float]:
    """As `_around_the_mean`, by covariate pattern. A dummy goes from the reference to its level."""
    covariates, patterns, design = bound.spec.covariates, bound.patterns, bound.sample.design
    lower, higher, of_term = design.copy(), design.copy(), design[:, siblings]
    if np.isin(of_term, (0, 1)).all() and of_term.sum(axis=1).max() == 1:
        lower[:, siblings] = higher[:, siblings] = 0
        higher[:, column] = distance = 1.0
    else:
        distance = 2 * _SHIFT * covariates.scale[column]
        lower[:, column] -= distance / 2
        higher[:, column] += distance / 2
    # The classes keep their members, so the membership design stays as it is.
    low, high = (
        _unanswered(
            bound, patterns.membership, covariates.transform(rows)[1], patterns.covariate_weights
        )
        for rows in (lower, higher)
    )
    return low, high, distance


class _MeanChange:
    """The change in an item's mean, or in its log, from the rows `low` to the rows `high`.

    It is per unit of `distance`, and each row counts by its weight times P(class | covariates).
    With two `nodes`, the change is from the first group class to the second too. Otherwise it is
    the mean of those within each.
    """

    def __init__(
        self,
        bound: BoundModel,
        number: int,
        low: Patterns,
        high: Patterns,
        distance: float,
        nodes: tuple[int, int] | None = None,
    ) -> None:
        self._nodes = [slice(None)] * 2 if nodes is None else [slice(g, g + 1) for g in nodes]
        structure, self._item = bound.structure, bound.spec.items[number]
        self._stack = stack = structure.stacks[structure.place[number][0]]
        self._rows, self._distance, self._bound = low, distance, bound
        self._subpatterns = [stack.on(rows, structure.nodes) for rows in (low, high)]
        place = structure.column[((number, 1),), 0] - stack.start
        self._monomial = place // len(stack.regressors)
        is_used = dense(abs(bound.space.from_params).sum(axis=1)).ravel() > 0
        self._is_used = is_used.reshape(structure.n_classes, -1)

    def _changes(self, natural: Array) -> Array:
        """Shape (classes, nodes x rows)."""
        means = (
            subpatterns.at(natural[:, :, None]).mean[self._monomial][subpatterns.row_setting].T
            for subpatterns in self._subpatterns
        )
        shape = len(natural), self._bound.structure.n_nodes, len(self._rows)
        low, high = (m.reshape(shape)[:, g] for m, g in zip(means, self._nodes, strict=True))
        with np.errstate(all="ignore"):
            is_on_log = self._item.traits.effect_is_on_log
            change = np.log(high / low) if is_on_log else self._item.unit * (high - low)
        return np.broadcast_to(change / self._distance, shape).reshape(len(natural), -1)

    def _shares(self, natural: Array) -> Array:
        """The share of each class that each node and row has, in the same shape."""
        n_nodes = self._bound.structure.n_nodes
        if len(self._rows) == 1:  # the change is then the same at all nodes
            return np.full((len(natural), n_nodes), 1 / n_nodes)
        mixture, batch = self._bound.mixture, natural[:, :, None]
        prior = mixture.item_shares(batch)[:, None] * mixture.node_shares(mixture.classes_at(batch))
        weights = np.maximum(prior[..., 0], np.finfo(float).tiny) * self._rows.weights
        return (weights / weights.sum(axis=(1, 2), keepdims=True)).reshape(len(natural), -1)

    def by_class(self, natural: Array) -> Array:
        """Shape (classes,)."""
        return (self._shares(natural) * self._changes(natural)).sum(axis=1)

    def gradients(self, natural: Array) -> Array:
        """Of `by_class`, by central differences: shape (classes, natural)."""
        n_classes, width = natural.shape
        shares, changes = self._shares(natural), self._changes(natural)
        gradients, own = np.zeros((n_classes, n_classes, width)), np.arange(n_classes)
        steps = _STEP * np.maximum(np.abs(natural), 1)
        # A class's block depends on that class's parameters alone, so all classes move at once.
        for place in range(width)[self._stack.columns]:
            if self._is_used[:, place].any():
                step = steps * (np.arange(width) == place)
                gap = self._changes(natural + step) - self._changes(natural - step)
                gradients[own, own, place] = (shares * gap).sum(axis=1) / (2 * steps[:, place])
        for t, place in np.argwhere(
            self._is_used[:, : self._bound.structure.k_membership]
        ).tolist():
            step = np.zeros_like(natural)
            step[t, place] = _STEP
            gap = self._shares(natural + step) - self._shares(natural - step)
            gradients[:, t, place] = (gap * changes).sum(axis=1) / (2 * _STEP)
        return (gradients * self._is_used).reshape(n_classes, -1)
