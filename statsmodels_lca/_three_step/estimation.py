"""The three-step model: from a formula and data to named estimates."""

from dataclasses import dataclass, field

import numpy as np
from patsy import EvalEnvironment
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._base.argument_types import Level, Table
from .._base.arrays import Array
from .._base.notes import Note
from .._data.answers import Answers
from .._data.design import finite
from .._fit.fit import Fit, can_be_tested
from .._fit.sampling_design import cluster_notes, design_df
from .correction import Method, estimate, jacobian
from .densities import Density, Logit, Normal, Product, class_logit
from .variables import Variables


@dataclass(frozen=True)
class ThreeStep:
    """The estimates of a third step."""

    formula: str
    method: Method
    description: str
    names: list[str]
    params: Array
    covariance: Array
    nobs: float
    design_df: float | None  # the sampling units less the strata; None for independent rows
    converged: bool
    notes: list[Note]
    # For an outcome: its levels (or its name), and its means and their errors (levels, classes).
    by_class: tuple[list[Level], Array, Array] | None = None


@dataclass(frozen=True)
class _Regression:
    """The regression that a formula asks for, on the orthonormal design."""

    density: Logit | Normal
    description: str
    equations: list[str]  # what the names of each equation's coefficients start with
    levels: list[Level]  # the outcome's, or its name if it is numeric
    notes: list[Note] = field(default_factory=list)
    # For a standardized outcome: the coefficients (columns,) taken out of it, and its scale.
    standardization: tuple[Array, float] | None = None


def three_step(
    fit: Fit, formula: str, data: Table, method: Method | None, env: EvalEnvironment
) -> ThreeStep:
    """Relate the classes of `fit` to the covariates or the outcome in `formula`."""
    _check_first_step(fit)
    variables = Variables(fit, formula, data, env)
    method = method or ("bch" if variables.has_outcome else "ml")
    regression = _regression(variables, method)
    params, covariance, converged = _coefficients(fit, variables, regression, method)
    by_class = None
    if variables.has_outcome:
        means, errors = _class_means(variables, regression.density, params, covariance)
        by_class = regression.levels, means, errors
    notes = variables.notes + regression.notes
    notes += cluster_notes(*_clusters_and_strata(fit, variables.used), len(params))
    if not converged:
        text = (
            "The third step has no finite maximum, so its estimates are NaN: a corrected "
            "probability is 0 or below. Merge sparse levels, or try the other method."
        )
        notes.insert(0, Note(text, ConvergenceWarning))
    to_params = np.kron(np.eye(len(regression.equations)), variables.to_params)
    return ThreeStep(
        formula=formula,
        method=method,
        description=regression.description,
        names=_parameter_names(regression.equations, variables.columns),
        params=to_params @ params,
        covariance=to_params @ covariance @ to_params.T,
        nobs=float(fit.bound.sample.row_frequencies[variables.used].sum()),
        design_df=_design_df(fit, variables.used),
        converged=converged,
        notes=notes,
        by_class=by_class,
    )


def _design_df(fit: Fit, used: Array) -> float | None:
    if fit.options.independent_rows:
        return None
    return design_df(*_clusters_and_strata(fit, used), fit.bound.sample.row_frequencies[used])


def _clusters_and_strata(fit: Fit, used: Array) -> tuple[Array | None, Array | None]:
    clusters, strata = fit.options.clusters, fit.options.strata
    return None if clusters is None else clusters[used], None if strata is None else strata[used]


def _check_first_step(fit: Fit) -> None:
    spec = fit.bound.spec
    if len(spec.latents) > 1 or spec.shape == (1,) or len(spec.covariates.names) > 1:
        raise ValueError(
            "three_step needs a first step with one latent variable, two or more classes and no "
            "covariates. Fit the items with '~ 1', and put the covariates in this formula."
        )
    if not can_be_tested(fit):
        raise ValueError("three_step needs a first step that converged and is identified.")


def _regression(variables: Variables, method: Method) -> _Regression:
    if not variables.has_outcome:
        return _membership_logit(variables)
    if variables.outcome.dtype.kind in "iuf" and variables.outcome.nunique() > 2:
        return _linear_regression(variables, method)
    return _outcome_logit(variables)


def _membership_logit(variables: Variables) -> _Regression:
    density = class_logit(variables.design[:, 0], variables.n_classes)
    equations = [f"{variables.latent}[{t}]" for t in range(1, variables.n_classes)]
    return _Regression(density, "multinomial logit of class", equations, levels=[])


def _linear_regression(variables: Variables, method: Method) -> _Regression:
    name, design, shares = variables.outcome_name, variables.design, variables.shares
    outcome = finite(variables.outcome.to_numpy(float)[variables.used, None], [name])[:, 0]
    # Centred as far as the design can, and scaled, so that zero is a fair start.
    centre = design.mean(axis=1).T @ shares * (shares @ outcome)
    scale = float(outcome.std())
    standardized = (outcome - (design @ centre).mean(axis=1)) / scale
    n_scales = variables.n_classes if method == "ml" else 0
    density = Normal(design, standardized, n_scales)
    return _Regression(density, "linear regression", [""], [name], standardization=(centre, scale))


def _outcome_logit(variables: Variables) -> _Regression:
    name = variables.outcome_name
    answers = Answers(name, name, variables.outcome)
    item, codes, notes = answers.finish(variables.used, variables.weights)
    notes = [note for note in notes if "missing-value code" not in note.text]  # said already
    levels = list(item.levels)
    density = Logit(variables.design, codes.astype(np.intp)[:, None], len(levels))
    equations = [""] if len(levels) == 2 else [f"{name}[T.{level}]" for level in levels[1:]]
    return _Regression(density, f"logit against {name} = {levels[0]}", equations, levels, notes)


def _coefficients(
    fit: Fit, variables: Variables, regression: _Regression, method: Method
) -> tuple[Array, Array, bool]:
    """The coefficients in the outcome's units, their covariance, and whether they converged."""
    density: Density = regression.density
    if variables.has_outcome and method == "ml":
        density = Product(density, variables.membership())
    start = np.zeros(density.size)
    params, covariance, converged = estimate(fit, density, variables.used, method, start)
    # Any scales and class sizes come last, and are not reported.
    size = len(regression.equations) * len(variables.columns)
    params, covariance = params[:size], covariance[:size, :size]
    if regression.standardization is not None:
        centre, scale = regression.standardization
        params, covariance = centre + scale * params, scale**2 * covariance
    return params, covariance, converged


def _class_means(
    variables: Variables, density: Logit | Normal, params: Array, covariance: Array
) -> tuple[Array, Array]:
    """The outcome's means and their delta-method errors, each (levels, classes)."""

    def means(coefficients: Array) -> Array:
        if isinstance(density, Logit):
            fitted = np.exp(density.log_shares(coefficients))  # (rows, classes, levels)
        else:
            fitted = (variables.design @ coefficients)[:, :, None]
        return np.tensordot(variables.shares, fitted, 1).T.ravel()

    shape = (-1, variables.n_classes)
    with np.errstate(invalid="ignore"):
        slope = jacobian(means, params)
        errors = np.sqrt(((slope @ covariance) * slope).sum(axis=1))
        return means(params).reshape(shape), errors.reshape(shape)


def _parameter_names(equations: list[str], columns: list[str]) -> list[str]:
    return [
        equation if equation and column == "Intercept" else f"{equation}:{column}".lstrip(":")
        for equation in equations
        for column in columns
    ]
