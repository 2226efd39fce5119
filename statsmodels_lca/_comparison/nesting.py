"""Whether one model is a special case of another, whatever their coding and constraints.

Both are affine spaces of log-linear coefficients. So one lies in the other if a random point of it
does, under some numbering of the classes.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import permutations, product

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._base.arrays import Array, distinct
from .._base.class_layout import LogitKind
from .._base.effects import CONSTANT, Event
from .._fit.bound_model import BoundModel
from .._fit.fit import Fit

_IN_SPAN = 1e-6  # a smaller residual of one design on another is rounding error
_ALL_ORDERS = 6  # classes; with more, only their own order and the likeliest match are tried


def is_nested(smaller: Fit, larger: Fit) -> bool:
    """Whether every distribution of `smaller`'s model is one of `larger`'s."""
    rng, space = np.random.default_rng(0), smaller.bound.space
    point = space.project(rng.normal(size=(space.structure.size, 1)))[:, 0]
    natural = _translated(point, smaller.bound, larger.bound, rng)
    if natural is None:
        return False
    ours, theirs = smaller.bound.spec.class_labels, larger.bound.spec.class_labels
    for order in _class_orders(smaller, larger):
        if any(ours.get(order[t], label) != label for t, label in theirs.items()):
            continue
        renumbered = larger.bound.structure.layout.with_classes(natural, order)
        if larger.bound.space.contains(renumbered.ravel()):
            return True
    return False


def _item_numbers(smaller: BoundModel, larger: BoundModel) -> list[int]:
    """The number in `larger` of each item of `smaller`."""
    number = {item.label: position for position, item in enumerate(larger.spec.items)}
    return [number[item.label] for item in smaller.spec.items]


def _paired_designs(
    smaller: BoundModel, larger: BoundModel, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Both membership designs, as the user gave them, on the same distinct rows."""
    ours, theirs = smaller.sample, larger.sample
    our_rows, their_rows = ours.index[ours.kept], theirs.index[theirs.kept]
    positions = np.arange(len(our_rows))
    if not our_rows.equals(their_rows) and our_rows.is_unique:
        positions = our_rows.get_indexer(their_rows)
    if len(positions) == len(their_rows) and (positions >= 0).all():
        pattern = ours.pattern[positions]
        their_codes = theirs.patterns.codes[_item_numbers(smaller, larger)][:, theirs.pattern]
        if np.array_equal(ours.patterns.codes[:, pattern], their_codes):
            our_rows = ours.patterns.covariate_pattern[pattern]
            their_rows = theirs.patterns.covariate_pattern[theirs.pattern]
            first, _ = distinct([our_rows, their_rows])
            return ours.design[our_rows[first]], theirs.design[their_rows[first]]
    # The same answers in another form, such as a table and its rows: only names can tell.
    design = np.repeat(theirs.design, 2, axis=0)
    by_name = dict(zip(larger.spec.covariates.names, design.T, strict=True))
    columns = [
        by_name.get(name, rng.normal(size=len(design))) for name in smaller.spec.covariates.names
    ]
    if smaller.spec.covariates.intercept is not None:
        columns[smaller.spec.covariates.intercept] = np.ones(len(design))
    return np.column_stack(columns), design


def _columns(bound: BoundModel, item: Sequence[int]) -> Iterator[tuple[Event, int, int, float]]:
    """`dummy_columns` with the numbers `item`.

    Each logit of the latent structure counts as an item below zero, with its copies as levels.
    """
    layout = bound.structure.layout
    for event, regressor, column, weight in bound.structure.dummy_columns:
        if event:
            yield tuple(sorted((item[j], level) for j, level in event)), regressor, column, weight
        else:
            logit, regressor, group, origin = layout.slots[column]
            yield ((-1 - logit, group * layout.n_classes + origin),), regressor, column, weight


def _design_of(event: Event, designs: tuple[Array, Array]) -> Array:
    """The membership design or the regressors, whichever acts on `event`."""
    return designs[event[0][0] != -1 - LogitKind.FIRST]


def _translated(
    point: Array, smaller: BoundModel, larger: BoundModel, rng: np.random.Generator
) -> Array | None:
    """`smaller`'s `point` as `larger`'s natural parameters (classes, width), if it has any."""
    ours, theirs = _paired_designs(smaller, larger, rng)
    our_values = smaller.spec.covariates.transform(ours)
    their_values = larger.spec.covariates.transform(theirs)
    item = _item_numbers(smaller, larger)
    point = point.reshape(smaller.structure.n_classes, -1)
    result = np.zeros((len(point), larger.structure.width))
    # Each event's coefficient as a function of the covariates, (rows, classes).
    functions: dict[Event, Array] = defaultdict(lambda: np.zeros((len(ours), len(point))))
    for event, regressor, column, weight in _columns(smaller, item):
        values = point[:, column]
        if regressor >= CONSTANT:
            functions[event] += np.outer(
                _design_of(event, our_values)[:, regressor], weight * values
            )
        elif (event, regressor) in larger.structure.column:  # a loading, or a group class's effect
            result[:, larger.structure.column[event, regressor]] = values
        elif values.any():
            return None
    places: dict[Event, list[tuple[int, int, float]]] = defaultdict(list)
    for event, regressor, column, weight in _columns(larger, range(len(item))):
        if regressor >= CONSTANT:
            places[event].append((regressor, column, weight))
    systems = []
    for event in {*functions, *places}:
        regressors, columns, weights = np.reshape(places[event], (-1, 3)).T
        regressors, columns = regressors.astype(np.intp), columns.astype(np.intp)
        basis = _design_of(event, their_values)[:, regressors] * weights
        result[:, columns] = np.linalg.lstsq(basis, functions[event], rcond=None)[0].T
        systems.append((basis, columns, functions[event]))
    # Events that share a column, as those of a product of scores, must agree on its value.
    gaps = (basis @ result[:, columns].T - function for basis, columns, function in systems)
    return result if all(np.abs(gap).max() <= _IN_SPAN for gap in gaps) else None


def _class_orders(smaller: Fit, larger: Fit) -> Iterator[Array]:
    """Numberings of the joint classes, the likeliest first."""
    shape = smaller.bound.spec.shape
    joint = np.arange(np.prod(shape)).reshape(shape)
    yield joint.ravel()
    starts = np.cumsum([0, *larger.bound.spec.n_levels])
    items = _item_numbers(smaller.bound, larger.bound)
    levels = np.concatenate([np.arange(starts[j], starts[j + 1]) for j in items])
    gaps = larger.profile[1][levels][:, :, None] - smaller.profile[1][:, None]
    yield linear_sum_assignment((gaps**2).sum(axis=0))[1]
    if joint.size <= _ALL_ORDERS:
        for orders in product(*(permutations(range(k)) for k in shape)):
            yield joint[np.ix_(*orders)].ravel()
