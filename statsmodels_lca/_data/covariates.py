"""The design's rank, and the scaling that keeps it well conditioned."""

from dataclasses import replace

import numpy as np

from .._base.arrays import Array
from .._base.notes import listing
from .._specification.covariates import Covariate, Covariates

_COLLINEAR = 1e-10  # what earlier columns leave of a column is rounding below this share of it
_CONTRIBUTES = 1e-8  # a column that gives less of a collinear one is not named as the cause
_CONSTANT_RANGE = 1e-12  # a sum of columns that varies less is constant, but for rounding


def describe(design: Array, weights: Array, names: list[str], terms: list[Covariate]) -> Covariates:
    """Check the distinct rows `design` (n, k), which have `weights` (n,)."""
    k, shares = len(names), weights / weights.sum()
    if not k:
        raise ValueError(
            "The right side has no columns, not even a constant. Write '~ 1' for no covariates."
        )
    design = np.asfortranarray(design)  # all that follows goes down its columns
    ones = np.flatnonzero((design == 1).all(axis=0))
    intercept = int(ones[0]) if len(ones) else None
    if k == 1 and intercept == 0:
        return Covariates(tuple(names), (), 0, np.ones((1, 1)), np.ones(1), np.ones(1))
    order = np.argsort(np.arange(k) != intercept, kind="stable")
    weighted = design[:, order] * np.sqrt(shares)[:, None]
    triangle = np.zeros((k, k))
    triangle[: len(design)] = np.linalg.qr(weighted, mode="r")
    lengths = np.linalg.norm(weighted, axis=0)
    if (np.abs(np.diag(triangle)) <= _COLLINEAR * lengths).any():
        raise _collinearity(weighted, [names[column] for column in order])
    triangle = (triangle * np.sign(np.diag(triangle))[:, None])[:, np.argsort(order)]
    mean = shares @ design
    scale = np.sqrt(shares @ (design - mean) ** 2)
    scale[np.ptp(design, axis=0) == 0] = 1
    usable = []
    for term in terms:
        columns = term.columns
        # A full set of dummies, or a constant, would repeat an item's intercept.
        if np.ptp(design[:, columns].sum(axis=1)) < _CONSTANT_RANGE:
            columns = columns[1:]
        if columns:
            usable.append(Covariate(term.name, term.factors, columns))
    return Covariates(tuple(names), tuple(usable), intercept, triangle, mean, scale)


def describe_both(
    design: Array, weights: Array, names: list[str], terms: list[Covariate], k: int
) -> Covariates:
    """As `describe`, where only the first `k` columns predict class membership.

    The two parts may be collinear with each other, as a spline in age is with age itself.
    """
    membership = describe(design[:, :k], weights, names[:k], [t for t in terms if t.columns[0] < k])
    if k == len(names):
        return membership
    with_constant = np.column_stack([np.ones(len(design)), design[:, k:]])
    further = describe(with_constant, weights, ["Intercept", *names[k:]], [])
    return replace(
        membership,
        names=tuple(names),
        terms=(*membership.terms, *(term for term in terms if term.columns[0] >= k)),
        mean=np.append(membership.mean, further.mean[1:]),
        scale=np.append(membership.scale, further.scale[1:]),
    )


def _collinearity(columns: Array, names: list[str]) -> ValueError:
    """The error that names each of `columns` (n, k) which the earlier ones determine."""
    lengths, faults = np.linalg.norm(columns, axis=0), []
    independent: list[int] = []
    # Unit columns, reduced to a square so that each regression is cheap.
    reduced = np.array(np.linalg.qr(columns / np.where(lengths > 0, lengths, 1), mode="r"))
    for place, (name, column) in enumerate(zip(names, reduced.T, strict=True)):
        parts = np.linalg.lstsq(reduced[:, independent], column, rcond=None)[0]
        if np.linalg.norm(column - reduced[:, independent] @ parts) > 2 * _COLLINEAR:
            independent.append(place)
            continue
        others = [
            names[c] for c, part in zip(independent, parts, strict=True) if abs(part) > _CONTRIBUTES
        ]
        fault = f"collinear with {listing(others)}" if others else "zero in every row"
        faults.append(f"{name!r} is {fault}")
    return ValueError(
        f"The covariate {'; '.join(faults)}, in the rows that are used, so its effect cannot be "
        "estimated. Leave it out."
    )
