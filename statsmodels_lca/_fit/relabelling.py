"""The same fit with its classes in another order."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias, cast

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._base.arrays import Array, dense
from .._base.effects import Event
from .._base.notes import listing
from .._base.patterns import MISSING
from .._estimation.labels import (
    Profile,
    Reference,
    by_variable,
    marks_of,
    matching_cost,
    with_marks,
)
from .._specification.constraints import Constraints, Rule
from .._specification.spec import Spec
from .._specification.terms import Term
from .bound_model import BoundModel
from .fit import Fit
from .options import FirstStep

Orders: TypeAlias = Sequence[Array]  # for each latent variable, the old number of each new class

_DECIMALS = 10  # of a rewritten constraint's coefficients; later ones are rounding


class Classes(NamedTuple):
    """A fit's classes, in a form that can be matched with those of another model."""

    spec: Spec
    profile: Profile
    marks: Mapping[Hashable, Array]

    @classmethod
    def of(cls, bound: BoundModel, profile: Profile, params: Array) -> "Classes":
        """With its marks under the items' labels and levels."""
        items, named = bound.spec.items, {}
        for event, values in marks_of(bound.structure, bound.space.from_params @ params).items():
            answers = (
                (items[j].label, items[j].levels[level] if items[j].levels else level)
                for j, level in cast(Event, event)
            )
            named[frozenset(answers)] = values
        return cls(bound.spec, profile, cast(Mapping[Hashable, Array], named))

    def reordered(self, order: Array) -> "Classes":
        """With the classes of its one latent variable in `order`."""
        sizes, values = self.profile
        marks = {key: by_class[order] for key, by_class in self.marks.items()}
        return Classes(_labelled(self.spec, [order]), (sizes[order], values[:, order]), marks)


def _labelled(spec: Spec, orders: Orders) -> Spec:
    """`spec` with the names and the known levels following their classes into `orders`."""
    latents = tuple(v.reordered(order) for v, order in zip(spec.latents, orders, strict=True))
    return replace(spec, latents=latents, known=spec.known and spec.known.reordered(orders[0]))


def matching_orders(own: Classes, wanted: Classes) -> Orders:
    """The orders that make the classes `own` most like those `wanted`."""
    (spec, profile, _), (other, reference, _) = own, wanted
    if spec.shape != other.shape:
        raise ValueError(
            f"The results have {listing(spec.shape)} and {listing(other.shape)} classes, so their "
            "labels cannot be matched. Give the order as a list."
        )
    ours, theirs = (
        [(item.label, key) for item in each.items for key in item.profile_keys]
        for each in (spec, other)
    )
    place = {key: number for number, key in enumerate(theirs)}
    rows = [number for number, key in enumerate(ours) if key in place]
    if not rows:
        raise ValueError(
            "The results share no item with the same name and levels, so their classes cannot be "
            "matched. Give the order as a list."
        )
    their_rows = [place[ours[number]] for number in rows]
    profile, reference = with_marks(
        Reference((profile[0], profile[1][rows]), own.marks),
        Reference((reference[0], reference[1][their_rows]), wanted.marks),
    )
    costs = (
        matching_cost(
            by_variable(profile, spec.shape, axis), by_variable(reference, spec.shape, axis)
        )
        for axis in range(len(spec.shape))
    )
    return [linear_sum_assignment(cost)[1] for cost in costs]


def joint_order(orders: Orders) -> Array:
    """The old number of each new joint class."""
    shape = [len(order) for order in orders]
    return np.arange(np.prod(shape)).reshape(shape)[np.ix_(*orders)].ravel()


def _moved(bound: BoundModel, natural: Array, order: Array, group_order: Array) -> Array:
    """`natural` (natural, n) with the joint classes in `order`, and any `group_order`."""
    structure = bound.structure
    moved = structure.layout.with_classes(structure.shaped(natural), order)
    return structure.with_group_classes(moved, group_order).reshape(natural.shape)


def _renamed(spec: Spec, term: Term, orders: Orders) -> Term:
    """`term`, following its class, unless every class has such a term."""
    if term.latent is None or not spec.absent(term._replace(level=None)):
        return term
    return term._replace(level=orders[term.latent].tolist().index(term.level))


def _rewritten(rule: Rule, old: Spec, new: Spec, old_params: Array) -> Rule:
    """`rule` in `new`'s parameters, where the old ones are `old_params` @ the new."""
    rows = [old.names.index(name) for name in rule.coefficients]
    row = np.round(np.array(list(rule.coefficients.values())) @ old_params[rows], _DECIMALS)
    return rule._replace(coefficients={new.names[n]: float(row[n]) for n in np.flatnonzero(row)})


def _with_known_in(bound: BoundModel, order: Array) -> BoundModel:
    """`bound` with the known classes of its rows numbered for `order`."""
    patterns = bound.patterns
    known = np.append(np.argsort(order), MISSING).astype(np.int8)[patterns.known]
    sample = replace(bound.sample, patterns=replace(patterns, known=known))
    return replace(bound, stored_sample=sample)


def _relabelled_model(bound: BoundModel, orders: Orders, group_order: Array) -> BoundModel:
    old, order = bound.spec, joint_order(orders)
    new = _labelled(old, orders).with_only(_renamed(old, term, orders) for term in old.terms)
    if old.known is not None:
        bound = _with_known_in(bound, order)
    if not bound.constraints:
        is_same = (new.terms, new.known, new.latents) == (old.terms, old.known, old.latents)
        return bound if is_same else bound.variant(new)
    back = np.argsort(order)
    free = bound.variant(new, Constraints())
    effects = _moved(bound, dense(free.space.from_params), back, np.argsort(group_order))
    old_params = bound.space.to_params @ effects
    rules = tuple(_rewritten(rule, old, new, old_params) for rule in bound.constraints.rules)
    fixed = tuple(
        each._replace(joint=int(back[each.joint])) for each in bound.constraints.probabilities
    )
    moves = tuple((int(back[s]), int(back[t])) for s, t in bound.constraints.forbidden_moves)
    return bound.variant(new, Constraints(rules, fixed, moves))


def relabelled(fit: Fit, orders: Orders, group_order: Array | None = None) -> Fit:
    """`fit` with its classes in `orders`. Terms and constraints follow the class that they name."""
    if group_order is None:
        group_order = np.arange(fit.bound.spec.n_group_classes)
    bound, order = _relabelled_model(fit.bound, orders, group_order), joint_order(orders)
    natural = _moved(fit.bound, fit.natural[:, None], order, group_order)[:, 0]
    if not bound.space.contains(natural):
        raise ValueError(
            "The model's terms by class cannot be rewritten for this order. Write the model with "
            "the classes as you want them, and fit it again."
        )
    options = fit.options
    if options.first_step is not None:
        effects = _moved(fit.bound, dense(fit.bound.space.from_params), order, group_order)
        matrix = dense(bound.space.to_params @ effects) * bound.spec.is_of_items[:, None]
        covariance, undefined = options.first_step
        first_step = FirstStep(matrix @ covariance @ matrix.T, matrix @ undefined)
        options = replace(options, first_step=first_step)
    return replace(fit, bound=bound, options=options, natural=natural, known_curvature=None)
