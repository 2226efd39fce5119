"""What a formula's transforms learnt from one data set, set against another."""

from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from patsy import Term

from .._base.arrays import Array
from .._data.design import Design
from .._data.expressions import Expression, Scope

_ROUNDING = 1e-8  # of a column's length, by which it may leave the span of others
_NEGLIGIBLE = 1e-12  # of its length: a smaller part of it is the rounding of none


class Basis(NamedTuple):
    """A design of k columns in terms of another: own = other @ `matrix` (k, k)."""

    matrix: Array
    # (k, k): which columns have no such expression, and the other's that they are mixed up with.
    # For them `matrix` is the identity.
    unlike: Array

    @classmethod
    def same(cls, k: int) -> "Basis":
        """Of two designs that agree."""
        return cls(np.eye(k), np.zeros((k, k), bool))

    def first(self, k: int) -> "Basis":
        """Of the first `k` columns, which must not involve the others."""
        return Basis(self.matrix[:k, :k], self.unlike[:k, :k])

    def with_first(self, first: "Basis") -> "Basis":
        """This, but with its first columns in terms of each other alone, as `first` has them."""
        k, both = len(first.matrix), Basis(self.matrix.copy(), self.unlike.copy())
        for whole, part in zip(both, first, strict=True):
            whole[:k, :k], whole[k:, :k] = part, 0
        return both

    @property
    def is_same(self) -> bool:
        """Whether the designs agree."""
        return not self.unlike.any() and np.array_equal(self.matrix, np.eye(len(self.matrix)))


def _is_equal(first: object, second: object) -> bool:
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(_is_equal(first[k], second[k]) for k in first)
    try:
        ours, theirs = np.asarray(first, float), np.asarray(second, float)
    except (TypeError, ValueError):
        return repr(first) == repr(second)
    # Sums over the same values differ by rounding once they are saved, or in another order.
    return ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-13, 0, equal_nan=True)


def learnt_otherwise(own: Expression, other: Expression) -> bool:
    """Whether a stateful transform, such as `center`, has other settings in the two."""
    ours, theirs = (
        {name: vars(transform) for name, transform in each.state["transforms"].items()}
        for each in (own, other)
    )
    return not _is_equal(ours, theirs)


def _columns(design: Design, frame: pd.DataFrame) -> Array:
    # Not `design.evaluate`, whose warnings are for the user's new data.
    values = {c: each.evaluate(Scope(frame), "covariate") for c, each in design.expressions.items()}
    return design.matrix(values, np.ones(len(frame), bool))


def _expressed(own: Array, other: Array) -> Array | None:
    """The matrix with `own` (n, j) = `other` (n, k) @ it, if there is one."""
    if not (np.isfinite(own).all() and np.isfinite(other).all()):
        return None
    own_lengths, lengths = np.linalg.norm(own, axis=0), np.linalg.norm(other, axis=0)
    own, other = own / own_lengths, other / lengths
    matrix = np.linalg.lstsq(other, own, rcond=None)[0]
    if np.linalg.norm(own - other @ matrix, axis=0).max() > _ROUNDING:
        return None
    matrix[np.abs(matrix) < _NEGLIGIBLE] = 0
    return matrix * own_lengths / lengths[:, None]


def _columns_of(design: Design, terms: Iterable[Term]) -> list[int]:
    places = (design.info.term_slices[term] for term in terms)
    return sorted({column for place in places for column in range(place.start, place.stop)})


def _lower_terms(design: Design, term: Term) -> list[Term]:
    """`term`, those that have only some of its factors, and the one that holds the constant."""
    info = design.info
    lower = [other for other in info.terms if set(other.factors) <= set(term.factors)]
    without_numbers = [
        other
        for other in info.terms
        if all(info.factor_infos[factor].type == "categorical" for factor in other.factors)
    ]
    return lower + without_numbers[:1]  # the intercept, or else a full set of dummies


def basis_of(own: Design, first: Design, columns: Mapping[Hashable, pd.Series] | None) -> Basis:
    """The design `own` in terms of `first`, judged on the `columns` that it was fitted to."""
    basis = Basis.same(len(own.info.column_names))
    changed = {
        code
        for code, each in own.expressions.items()
        if code in first.expressions and learnt_otherwise(each, first.expressions[code])
    }
    if not changed:
        return basis
    frame = None if columns is None else pd.DataFrame(columns)
    steady = [t for t in own.info.terms if changed.isdisjoint(f.name() for f in t.factors)]
    for term in (term for term in own.info.terms if term not in steady):
        lower, place = _lower_terms(own, term), own.info.term_slices[term]
        # Another term's dummies may stand in for a lower term that the formula does not name.
        for terms in (lower, lower + steady) if frame is not None else ():
            within = _columns_of(own, terms)
            if (matrix := _term_in_first(own, first, frame, term, within)) is not None:
                basis.matrix[within, place] = matrix
                break
        else:
            basis.unlike[_columns_of(own, lower), place] = True
    return basis


def _term_in_first(
    own: Design, first: Design, frame: pd.DataFrame, term: Term, within: list[int]
) -> Array | None:
    # The other factors stay as they are, so that a spline elsewhere does not spoil this term.
    swapped = {factor.name(): first.expressions[factor.name()] for factor in term.factors}
    mixed = Design(own.info, {**own.expressions, **swapped})
    try:
        ours, theirs = _columns(own, frame), _columns(mixed, frame)
    except ValueError:  # values beyond a spline's knots, or a function that was not saved
        return None
    return _expressed(ours[:, own.info.term_slices[term]], theirs[:, within])
