"""The terms and parameters of the transitions.

A term of the transitions is a `Term` without items. Its covariate has one slope for all classes of
origin or, with the latent variable, one for each. The term `TWO_BACK` can only be tested.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import patsy

from .._base.class_layout import LogitKind, Slot, earlier_class
from .._base.effects import CONSTANT, Effect, Part
from .formula import FormulaError, canonical
from .group_classes import without_group_class

PREFIX = "transition"
DEFAULT = "lag(latent)"


def origin_part(text: str, latent: str) -> tuple[int, int | None] | None:
    """The waves back and any class in `lag(latent)`, `lag(latent)[1]` or `lag(latent, 2)`."""
    match = re.fullmatch(rf"lag\({latent}(?:,(\d+))?\)(?:\[(\d+)\])?", re.sub(r"\s", "", text))
    return match and (int(match[1] or 1), None if match[2] is None else int(match[2]))


class Predictor(NamedTuple):
    """A term of the keyword `transitions`, apart from the previous class alone."""

    observed: patsy.Term
    by_origin: bool
    by_group: bool = False  # it is the other chains' difference from the first


def predictors_in(text: str, latent: str, has_group_classes: bool) -> list[Predictor]:
    """Those of the right side `text`. Unless it names the group class, all differ by that."""
    try:
        described = patsy.ModelDesc.from_formula(text)
    except patsy.PatsyError as error:
        raise FormulaError(f"In transitions: {error.message}", error.origin) from None
    found, has_origin = [], False
    for term in described.rhs_termlist:
        origins = [f for f in term.factors if origin_part(f.code, latent)]
        observed = patsy.Term([f for f in term.factors if f not in origins])
        observed, by_group = (
            without_group_class(observed) if has_group_classes else (observed, False)
        )
        for factor in term.factors:
            if canonical(factor.code).startswith("lag(") and factor.code != f"lag({latent})":
                raise FormulaError(
                    f"transitions cannot have {factor.code}. Only the class at the previous wave, "
                    f"lag({latent}), and covariates can predict a move. epc_table('transitions') "
                    "tests the class two waves back",
                    factor.origin,
                )
        has_origin |= bool(origins) and not observed.factors
        if observed.factors:
            found.append(Predictor(observed, bool(origins)))
        if by_group:
            found.append(Predictor(observed, bool(origins), True))
    if described.lhs_termlist:
        raise FormulaError(f"transitions is a right side alone. Leave out all up to ~ in {text!r}.")
    if not has_origin:
        raise FormulaError(
            f"transitions must be a right side that has the term lag({latent}), as in "
            f"'lag({latent}) + age'; it is {text!r}. Without that term nothing ties a group's rows "
            "together. Use transitions=False if a group's class never changes."
        )
    if has_group_classes and not any(each.by_group for each in found):
        found += [
            each._replace(by_group=True) for each in (Predictor(patsy.INTERCEPT, True), *found)
        ]
    return list(dict.fromkeys(found))


def _effect(
    destination: int, origins: Sequence[float], regressors: dict[int, float], chains: Iterable[int]
) -> Effect:
    """Of `regressors` with their coefficients, on the moves from `origins` in the `chains`."""
    parts = tuple(
        Part((), Slot(LogitKind.STEP, regressor, chain, origin).key, weight * coefficient)
        for chain in chains
        for regressor, coefficient in regressors.items()
        for origin, weight in enumerate(origins)
        if weight
    )
    return Effect(parts, tuple(np.eye(len(origins))[destination].tolist()))


def constant_name(latent: str, origin: int, destination: int) -> str:
    """The parameter that is the log odds of that move against the move to class 0."""
    return f"{PREFIX}[{destination}]:lag({latent})[{origin}]"


def constants(latent: str, k: int, n_chains: int) -> Iterator[tuple[str, Effect]]:
    """The names and effects of the parameters that every chain has."""
    for origin, in_origin in enumerate(np.eye(k).tolist()):
        for t in range(1, k):
            effect = _effect(t, in_origin, {CONSTANT: 1}, range(n_chains))
            yield constant_name(latent, origin, t), effect


def slopes(
    columns: Mapping[str, dict[int, float]],
    origins: Sequence[float],
    infix: str,
    chains: Mapping[str, Sequence[int]],
) -> Iterator[tuple[str, Effect]]:
    """Those of some `columns`, on the moves from `origins`, which `infix` names.

    The columns are sums of regressors. They, and the sets of `chains`, are keyed by their part of
    a name.
    """
    for t in range(1, len(origins)):
        for (column, regressors), (suffix, own) in product(columns.items(), chains.items()):
            yield f"{PREFIX}[{t}]{infix}{column}{suffix}", _effect(t, origins, regressors, own)


def two_back(latent: str, k: int, n_chains: int) -> Iterator[tuple[str, Effect]]:
    """Those of the class two waves back. They are centred, since the first step has none."""
    for t in range(1, k):
        for earlier in range(1, k):
            regressors = {earlier_class(u): (u == earlier) - 1 / k for u in range(k)}
            name = f"{PREFIX}[{t}]:lag({latent}, 2)[{earlier}]"
            yield name, _effect(t, [1.0] * k, regressors, range(n_chains))
