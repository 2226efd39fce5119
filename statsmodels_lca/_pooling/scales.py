"""The parameters of each data set, on the scale of the first.

A fit learns from its data the centre and unit of each continuous item, and whatever its formula's
transforms need. Its parameters are relative to those, so they are rewritten before they are pooled.
"""

import math
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.arrays import Array, dense
from .._base.class_layout import LogitKind
from .._base.effects import CONSTANT, Event
from .._fit.bound_model import BoundModel
from .._membership.logit import ClassLogit
from .._specification.covariates import Covariates
from .._specification.spec import Spec
from .transforms import Basis

_ROUNDING = 1e-11  # of the sum of its summands' sizes: a smaller sum is zero
_OUTSIDE = 1e-8  # the share of a parameter's effect that rounding may leave outside a model


class Rescaling(NamedTuple):
    """The parameters on the common scale are `matrix` @ a data set's own."""

    matrix: Array  # (params, params)
    unlike: Array  # (params,) those that mean something else in this data set, however rewritten


def _expanded(event: Event, own: Spec, first: Spec) -> list[tuple[Event, float]]:
    """`event` as a sum of events of `first`: z = shift + ratio x the first's z, binomially."""
    sums = []
    for number, power in event:
        item, other = own.items[number], first.items[number]
        shift, ratio = (other.centre - item.centre) / item.unit, other.unit / item.unit
        powers = [power] if shift == 0 else range(power + 1)
        sums.append(
            [((number, p), math.comb(power, p) * shift ** (power - p) * ratio**p) for p in powers]
        )
    return [
        (tuple(answer for answer, _ in summands if answer[1]), math.prod(c for _, c in summands))
        for summands in product(*sums)
    ]


def _regressors(own: Covariates, first: Covariates, basis: Array) -> Array:
    """The matrix (1 + k, 1 + k) with `own`'s regressors = `first`'s @ it."""
    matrix = np.eye(1 + len(basis))
    matrix[CONSTANT, 1:] = (first.mean @ basis - own.mean) / own.scale
    matrix[1:, 1:] = first.scale[:, None] * basis / own.scale
    if first.intercept is not None:  # standardized, it is zero
        matrix[1 + first.intercept] = 0
    return matrix


def _natural_map(own: BoundModel, first: BoundModel, basis: Array) -> sparse.csr_array:
    """From a class's natural parameters to `first`'s, and in later rows to any that it lacks."""
    regressors = _regressors(own.spec.covariates, first.spec.covariates, basis)
    places, entries = dict(first.structure.column), []
    for (event, regressor), column in own.structure.column.items():
        if not event:  # the latent structure
            continue
        weights = {regressor: 1.0}
        if regressor > CONSTANT:
            weights = {m: w for m, w in enumerate(regressors[:, regressor]) if w}
        for (lower, factor), m in product(_expanded(event, own.spec, first.spec), weights):
            if lower:  # a constant goes into the density's normalizer
                row = places.setdefault((lower, m), len(places))
                entries.append((factor * weights[m], row, column))
    ours, theirs, k = own.spec.covariates, first.spec.covariates, own.spec.covariates.k_membership
    of_membership = theirs.triangle @ basis[:k, :k] @ np.linalg.inv(ours.triangle)
    for column, slot in enumerate(own.structure.layout.slots):
        weights_of = (of_membership if slot.logit == LogitKind.FIRST else regressors)[
            :, slot.regressor
        ]
        for m in np.flatnonzero(weights_of).tolist():
            row = places.setdefault(((), slot._replace(regressor=m).key), len(places))
            entries.append((weights_of[m], row, column))
    values, rows, columns = zip(*entries, strict=True)
    return sparse.csr_array((values, (rows, columns)), (len(places), own.structure.width))


def _of_fit(own: BoundModel, first: BoundModel, basis: Array) -> Rescaling:
    mapping, width = _natural_map(own, first, basis), first.structure.width
    effects = own.structure.shaped(dense(own.space.from_params))  # (classes, width, params)
    moved = np.array([mapping @ of_class for of_class in effects])
    sizes = np.array([abs(mapping) @ np.abs(of_class) for of_class in effects])
    n_params, to_params = effects.shape[2], first.space.to_params
    inside = moved[:, :width].reshape(-1, n_params)
    matrix = dense(to_params @ inside)
    noise = _ROUNDING * dense(abs(to_params) @ sizes[:, :width].reshape(-1, n_params))
    # A term may turn into lower ones that the model does not have.
    moved[:, :width] -= dense(first.space.from_params @ matrix).reshape(len(moved), width, -1)
    is_outside = np.abs(moved).max(axis=(0, 1)) > _OUTSIDE * sizes.max(axis=(0, 1))
    matrix = np.where(np.abs(matrix - np.eye(n_params)) <= noise, np.eye(n_params), matrix)
    matrix[np.abs(matrix) < _ROUNDING * _sizes_of_entries(first)] = 0
    k = first.structure.layout.k_first
    membership = np.kron(np.eye(len(effects) - 1), basis[:k, :k])
    matrix[: len(membership), : len(membership)] = membership
    return Rescaling(matrix, np.count_nonzero(matrix[:, is_outside], axis=1) > 0)


def _sizes_of_entries(bound: BoundModel) -> Array:
    """(params, params): the change in each that has as large an effect as a unit of each other."""
    lengths = np.linalg.norm(dense(bound.space.from_params), axis=0)
    return lengths / lengths[:, None]


def of_fit(own: BoundModel, first: BoundModel, basis: Basis) -> Rescaling | None:
    """For a fit of `own`, whose design has this `basis`; None if it has the scale of `first`."""
    items = zip(own.spec.items, first.spec.items, strict=True)
    if basis.is_same and all(item.centre == other.centre for item, other in items):
        return None
    matrix, unlike = _of_fit(own, first, basis.matrix)
    if basis.unlike.any():  # whatever would change if those columns were mixed
        stirred = _of_fit(own, first, basis.matrix + basis.unlike).matrix
        changes = np.abs(stirred - matrix) / _sizes_of_entries(first)
        unlike |= (changes > _OUTSIDE).any(axis=1)
    return Rescaling(matrix, unlike)


def of_third_step(n_params: int, basis: Basis) -> Rescaling | None:
    """For a regression whose equations each have a design with this `basis`."""
    if basis.is_same:
        return None
    n_equations = n_params // len(basis.matrix)
    unlike = np.tile(basis.unlike.any(axis=1), n_equations)
    return Rescaling(np.kron(np.eye(n_equations), basis.matrix), unlike)


def rescaled_logit(logit: ClassLogit, basis: Basis) -> ClassLogit:
    """`logit` with the coefficients and the fitted design of the first data set's columns."""
    if basis.is_same:
        return logit
    inverse, rows = np.linalg.inv(basis.matrix), logit.stored_rows
    return replace(
        logit,
        covariates=replace(logit.covariates, triangle=logit.covariates.triangle @ inverse),
        stored_rows=rows and replace(rows, design=rows.design @ inverse),
        unlike=tuple(np.flatnonzero(basis.unlike.any(axis=0)).tolist()),
        by_group=tuple(rescaled_logit(each, basis) for each in logit.by_group),
    )


def with_rescaled_others(logit: ClassLogit, whole: Basis | None) -> ClassLogit:
    """`logit` with such slopes in its other logits too. `whole` is the basis of all covariates."""
    if whole is None:
        return logit

    def rescaled(other: ClassLogit) -> ClassLogit:
        columns = list(map(logit.spec.covariates.names.index, other.covariates.names[1:]))
        basis = Basis.same(1 + len(columns))
        for own, of_whole in zip(basis, whole, strict=True):
            own[1:, 1:] = of_whole[np.ix_(columns, columns)]
        return rescaled_logit(other, basis)

    of_groups = logit.of_groups and rescaled(logit.of_groups)
    return replace(logit, steps=tuple(map(rescaled, logit.steps)), of_groups=of_groups)


def rescaled_profile(own: Spec, first: Spec, profile: Array) -> Array:
    """`own`'s `profile` (levels, classes), with moments about `first`'s centres, in its units."""
    rescaled, starts = profile.copy(), np.cumsum([0, *own.n_levels])
    for number in own.with_spreads:
        for power in (1, 2):
            rescaled[starts[number] + power] = sum(
                factor * profile[starts[number] + (lower[0][1] if lower else 0)]
                for lower, factor in _expanded(((number, power),), first, own)
            )
    return rescaled
