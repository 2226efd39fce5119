"""The three-step model: from a formula and data to named estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from patsy import EvalEnvironment
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._base.arrays import Array
from .._base.notes import Note
from .._data.answers import Answers
from .._data.expressions import finite
from .._fit.fit import Fit, can_be_tested
from .correction import estimate
from .densities import Density, Logit, Normal, Product, class_logit
from .variables import Variables


@dataclass(frozen=True)
class ThreeStep:
    """The estimates of a third step."""

    formula: str
    method: str
    description: str
    names: list[str]
    params: Array
    covariance: Array
    nobs: float
    converged: bool
    notes: list[Note]
    # For an outcome: its levels (or its name), and its means and their errors (levels, classes).
    by_class: tuple[list[Any], Array, Array] | None = None


def _check(fit: Fit) -> None:
    spec = fit.bound.spec
    if len(spec.latents) > 1 or spec.shape == (1,) or len(spec.covariates.names) > 1:
        raise ValueError(
            "three_step needs a first step with one latent variable, two or more classes and no "
            "covariates. Fit the items with '~ 1', and put the covariates in this formula."
        )
    if not can_be_tested(fit):
        raise ValueError("three_step needs a first step that converged and is identified.")


def three_step(
    fit: Fit, formula: str, data: Any, method: str | None, env: EvalEnvironment
) -> ThreeStep:
    """Relate the classes of `fit` to the covariates or the outcome in `formula`."""
    _check(fit)
    read = Variables(fit, formula, data, env)
    method = method or ("bch" if read.is_outcome else "ml")
    notes, shares, k = list(read.notes), read.weights / read.weights.sum(), read.k
    main: Logit | Normal
    if not read.is_outcome:
        main, description = class_logit(read.design[:, 0], k), "multinomial logit of class"
        prefixes, levels = [f"{read.latent}[{t}]" for t in range(1, k)], []
    elif read.outcome.dtype.kind in "iuf" and read.outcome.nunique() > 2:
        values = finite(read.outcome.to_numpy(float)[read.used, None], [read.name])[:, 0]
        # Centred as far as the design can, and scaled, so that zero is a fair start.
        centre = read.design.mean(axis=1).T @ shares * (shares @ values)
        scale = float(values.std())
        main = Normal(
            read.design,
            (values - (read.design @ centre).mean(axis=1)) / scale,
            k * (method == "ml"),
        )
        description, prefixes, levels = "linear regression", [""], [read.name]
    else:
        item, codes, own = Answers(read.name, read.name, read.outcome).finish(
            read.used, read.weights
        )
        main, notes = (
            Logit(read.design, codes.astype(np.intp)[:, None], len(item.levels)),
            notes + own,
        )
        description, levels = f"logit against {read.name} = {item.levels[0]}", list(item.levels)
        prefixes = [""] if len(levels) == 2 else [f"{read.name}[T.{level}]" for level in levels[1:]]
    density: Density = (
        Product(main, read.membership()) if read.is_outcome and method == "ml" else main
    )
    params, covariance, converged = estimate(
        fit, density, read.used, method, np.zeros(density.size)
    )
    size = len(prefixes) * len(read.columns)
    params, covariance = params[:size], covariance[:size, :size]
    if isinstance(main, Normal):
        params, covariance = centre + scale * params, scale**2 * covariance

    def class_means(own: Array) -> Array:
        fitted = (
            np.exp(main.log_shares(own))
            if isinstance(main, Logit)
            else (read.design @ own)[:, :, None]
        )
        return np.tensordot(shares, fitted, 1).T.ravel()

    by_class = None
    if read.is_outcome:
        with np.errstate(invalid="ignore"):
            slope = approx_fprime(params, class_means, 1e-5, centered=True).reshape(-1, size)
            errors = np.sqrt(((slope @ covariance) * slope).sum(axis=1))
            by_class = levels, class_means(params).reshape(-1, k), errors.reshape(-1, k)
    if not converged:
        text = (
            "The third step has no finite maximum, so its estimates are NaN: a corrected "
            "probability is 0 or below. Merge sparse levels, or try the other method."
        )
        notes.insert(0, Note(text, ConvergenceWarning))
    names = [
        prefix if prefix and column == "Intercept" else f"{prefix}:{column}".lstrip(":")
        for prefix in prefixes
        for column in read.columns
    ]
    back = np.kron(np.eye(len(prefixes)), read.back)
    nobs = float(fit.bound.sample.row_frequencies[read.used].sum())
    return ThreeStep(
        formula,
        method,
        description,
        names,
        back @ params,
        back @ covariance @ back.T,
        nobs,
        converged,
        notes,
        by_class,
    )
