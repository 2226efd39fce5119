"""The terms and parameters of the transitions.

A term of the transitions is a `Term` without items. Its covariate has one slope for all classes of
origin or, with the latent variable, one for each. The term `TWO_BACK` can only be tested.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import patsy

from .._base.class_layout import earlier_class, step_key
from .._base.effects import CONSTANT, Effect, Part
from .covariates import Covariates
from .formula import FormulaError, canonical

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


def predictors_in(text: str, latent: str) -> list[Predictor]:
    """Those of the right side `text`."""
    try:
        described = patsy.ModelDesc.from_formula(text)
    except patsy.PatsyError as error:
        raise FormulaError(f"In transitions: {error.message}", error.origin) from None
    found, has_origin = [], False
    for term in described.rhs_termlist:
        origins = [f for f in term.factors if origin_part(f.code, latent)]
        observed = patsy.Term([f for f in term.factors if f not in origins])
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
    if described.lhs_termlist:
        raise FormulaError(f"transitions is a right side alone. Leave out all up to ~ in {text!r}.")
    if not has_origin:
        raise FormulaError(
            f"transitions must be a right side that has the term lag({latent}), as in "
            f"'lag({latent}) + age'; it is {text!r}. Without that term nothing ties a group's rows "
            "together. Use transitions=False if a group's class never changes."
        )
    return found


def _effect(
    covariates: Covariates, destination: int, origins: Sequence[float], regressors: dict[int, float]
) -> Effect:
    """Of `regressors` with their coefficients, on the moves from the classes in `origins`."""
    k = len(origins)
    parts = tuple(
        Part((), step_key(covariates.k_membership, k, regressor, origin), weight * coefficient)
        for regressor, coefficient in regressors.items()
        for origin, weight in enumerate(origins)
        if weight
    )
    return Effect(parts, tuple(np.eye(k)[destination].tolist()))


def constant_name(latent: str, origin: int, destination: int) -> str:
    """The parameter that is the log odds of that move against the move to class 0."""
    return f"{PREFIX}[{destination}]:lag({latent})[{origin}]"


def constants(covariates: Covariates, latent: str, k: int) -> Iterator[tuple[str, Effect]]:
    """The names and effects of the parameters that every chain has."""
    for origin, in_origin in enumerate(np.eye(k).tolist()):
        for t in range(1, k):
            yield constant_name(latent, origin, t), _effect(covariates, t, in_origin, {CONSTANT: 1})


def slopes(
    covariates: Covariates, columns: Sequence[int], origins: Sequence[float], infix: str
) -> Iterator[tuple[str, Effect]]:
    """Those of some `columns` of the design, on the moves from `origins`, which `infix` names."""
    for t in range(1, len(origins)):
        for c in columns:
            # The user's covariate is its mean + its scale x the standardized one.
            regressors = {1 + c: covariates.scale[c], CONSTANT: covariates.mean[c]}
            name = f"{PREFIX}[{t}]{infix}:{covariates.names[c]}"
            yield name, _effect(covariates, t, origins, regressors)


def two_back(covariates: Covariates, latent: str, k: int) -> Iterator[tuple[str, Effect]]:
    """Those of the class two waves back. They are centred, since the first step has none."""
    for t in range(1, k):
        for earlier in range(1, k):
            regressors = {earlier_class(u): (u == earlier) - 1 / k for u in range(k)}
            name = f"{PREFIX}[{t}]:lag({latent}, 2)[{earlier}]"
            yield name, _effect(covariates, t, [1.0] * k, regressors)
