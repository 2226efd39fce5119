"""A fit's class sizes at each wave, and its transitions averaged over the sample."""

from collections.abc import Callable
from typing import TypedDict

import numpy as np

from .._base.arrays import Array
from .._latent.chain import ChainModel
from .._latent.grouped import GroupedModel
from .._likelihood.units import classes_of
from .._specification.spec import Spec
from .fit import Fit


class OverTime(TypedDict):
    """What is reported of the classes over time. It outlives `remove_data`."""

    sizes: Array  # (classes, waves)
    moves: Array  # (group classes, from, to, steps), with one step if all are alike
    move_errors: Array  # the same


def differs_by_step(spec: Spec) -> bool:
    """Whether the transitions depend on the time."""
    assert spec.grouping is not None
    covariates = {spec.real_covariate(term) for term in spec.terms if not term.items}
    return not covariates.isdisjoint(spec.grouping.of_time)


def origin_weights(classes: ChainModel, by_step: bool) -> Array:
    """Where each class's members stand before each step, as rows of the transitions' design.

    The shape is (from, group classes, batch, histories, steps). In each class and group class they
    sum to one, in each step or over all steps.
    """
    weights = classes.by_history[..., :-1] * classes.history_weights()[..., None] + 1e-300
    return weights / weights.sum(axis=3 if by_step else (3, 4), keepdims=True)


def _moves_by_history(classes: ChainModel) -> Array:
    """Shape (from, to, group classes, batch, histories, steps)."""
    return classes.moves[..., classes.latent.histories.design_rows[:, 1:]]


def average_moves(classes: GroupedModel, by_step: bool) -> Array:
    """P(next class | class) in the sample: shape (group classes, from, to, steps or 1, batch)."""
    assert isinstance(classes, ChainModel)
    weighted = _moves_by_history(classes) * origin_weights(classes, by_step)[:, None]
    moves = weighted.sum(axis=4).transpose(2, 0, 1, 4, 3)
    return moves if by_step else moves.sum(axis=3, keepdims=True)


def flows(classes: GroupedModel) -> Array:
    """The share of all groups that makes each move, shape (from, to, steps)."""
    assert isinstance(classes, ChainModel)
    leaving = classes.by_history[..., :-1] * classes.history_weights()[..., None]
    return (_moves_by_history(classes) * leaving[:, None]).sum(axis=(2, 3, 4))


def jacobian_of(fit: Fit, function: Callable[[GroupedModel], Array]) -> Array:
    """The derivatives (..., natural) of a `function` of the latent structure, as in `slopes`."""
    slopes, structure = classes_of(fit.point).slopes(function), fit.bound.structure
    jacobian = np.zeros((*slopes.shape[:-2], structure.size))
    jacobian[..., structure.latent_places] = slopes
    return jacobian


def with_errors(fit: Fit, function: Callable[[GroupedModel], Array]) -> tuple[Array, Array]:
    """The values of such a `function`, and their standard errors."""
    values, jacobian = function(classes_of(fit.point))[..., 0], jacobian_of(fit, function)
    return values, fit.covariance.errors(jacobian.reshape(values.size, -1)).reshape(values.shape)


def over_time(fit: Fit) -> OverTime:
    """The figures of a model with waves."""
    spec, classes = fit.bound.spec, classes_of(fit.point)
    assert spec.grouping is not None
    sizes = classes.by_wave()[:, :, 0]
    if not isinstance(classes, ChainModel):
        moves = np.eye(len(sizes))[None, :, :, None]
        sizes = np.repeat(sizes, len(spec.grouping.waves), axis=1)
        return OverTime(sizes=sizes, moves=moves, move_errors=0 * moves)
    moves, errors = with_errors(fit, lambda each: average_moves(each, differs_by_step(spec)))
    return OverTime(sizes=sizes, moves=moves, move_errors=errors)
