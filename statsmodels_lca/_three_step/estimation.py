"""The three-step model: from a formula and data to named estimates."""

from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.tools.sm_exceptions import ConvergenceWarning, SpecificationWarning

from .._base.argument_types import Level, Table
from .._base.arrays import Array, sum_by
from .._base.notes import Note, listing
from .._data.answers import Answers
from .._data.design import finite
from .._fit.estimates import snapped
from .._fit.fit import Fit, can_be_tested
from .._fit.relabelling import Classes
from .._fit.sampling_design import cluster_notes, design_df, few_groups_notes
from .._inference.covariance import Delta, unit_columns
from .._membership.logit import ClassLogit
from .ascent import Summit, maximize
from .correction import Assignment
from .criterion import Criterion, Method
from .densities import Density, Logit, Normal, Product
from .normality import checked_against_bch
from .step import ClassMeans, ThreeStep
from .variables import Variables

_SELECTIVE = 12.0  # a chi-square of one degree of freedom, with a p-value of 0.0005
_SAME_SAMPLE = 0.95  # with fewer of the first step's rows, the classes may have other sizes
_MAIN_PART = (
    0.3  # of the largest change, in a direction without a maximum: that coefficient is lost
)


@dataclass(frozen=True)
class _Regression:
    """The regression that a formula asks for, on the orthonormal design."""

    density: Logit | Normal
    description: str
    equations: list[str]  # what the names of each equation's coefficients start with
    levels: list[Level]  # the outcome's, or its name if it is numeric
    notes: list[Note] = field(default_factory=list)
    # For a standardized outcome: the coefficients (columns,) taken out of it, and its scale.
    centre: Array | float = 0.0
    scale: float = 1.0


def three_step(
    fit: Fit,
    formula: str,
    data: Table,
    method: Method | None,
    first_step_uncertainty: bool,
    env: EvalEnvironment,
) -> ThreeStep:
    """Relate the classes of `fit` to the covariates or the outcome in `formula`."""
    _check_first_step(fit)
    variables = Variables(fit, formula, data, env)
    method = method or ("bch" if variables.has_outcome else "ml")
    regression, assignment = _regression(variables, method), Assignment(fit, variables.used)
    summit = maximize(_criterion(variables, regression, assignment, method, first_step_uncertainty))
    density, of_shape = regression.density, list[Note]()
    has_scales = method == "ml" and isinstance(density, Normal)
    if summit is not None and has_scales and isinstance(density, Normal):
        summit, of_shape = checked_against_bch(summit, density, assignment, variables.outcome_name)
    names = _parameter_names(regression.equations, variables.columns)
    to_params, size = np.kron(np.eye(len(regression.equations)), variables.to_params), len(names)
    coefficients = np.full(size, np.nan)
    delta = Delta(np.full((size, size), np.nan), np.zeros((size, 0)))
    if summit is not None:  # any scales and class sizes come last
        coefficients = regression.centre + regression.scale * summit.params[:size]
        covariance = assignment.covariance(summit, size, first_step_uncertainty)
        delta = Delta(regression.scale**2 * covariance, _undefined(summit, to_params))
    notes = _doubts(summit, list(compress(names, delta.is_undefined(to_params))), has_scales)
    notes += _verification_notes(fit, variables) + of_shape + variables.notes + regression.notes
    notes += cluster_notes(*_clusters_and_strata(fit, variables.used), size)
    if fit.options.clusters is None:
        notes += few_groups_notes(fit.bound.sample.n_groups, size)
    step = ThreeStep(
        formula=formula,
        method=method,
        first_step_uncertainty=first_step_uncertainty,
        description=regression.description,
        names=names,
        coefficients=coefficients,
        delta=delta,
        to_params=to_params,
        nobs=float(fit.bound.sample.row_frequencies[variables.used].sum()),
        design_df=_design_df(fit, variables.used),
        converged=summit is not None,
        notes=notes,
        first_step=Classes.of(fit.bound, fit.profile, fit.params),
        reader=variables.reader(),
        columns=variables.columns_in_every_class(),
    )
    if not variables.has_outcome:
        return replace(step, logit=_bare_logit(fit, variables, step))
    flat = variables.design.reshape(-1, len(variables.shares))
    products = ((flat * variables.shares) @ flat.T).reshape(2 * variables.design.shape[:2])
    means = _class_means(variables, regression, assignment, step, summit)
    return replace(step, means=means, products=products)


def _criterion(
    variables: Variables,
    regression: _Regression,
    assignment: Assignment,
    method: Method,
    first_step_uncertainty: bool,
) -> Criterion:
    """An outcome's likelihood needs the class sizes too. A fixed first step has fixed those."""
    density: Density = regression.density
    errors, fit = assignment.errors, assignment.fit
    if variables.has_outcome and method == "ml":
        sizes = variables.membership()
        is_same_sample = variables.weights.sum() > _SAME_SAMPLE * fit.bound.patterns.total
        is_same_sample &= fit.bound.sample.groups is None  # else the sizes are not the rows' shares
        if not first_step_uncertainty and sizes.design.shape[1] == 1 and is_same_sample:
            errors = errors * fit.profile[0][:, None]
        else:
            density = Product(density, sizes)
    return Criterion(density, method, errors, assignment.assigned, variables.shares)


def _undefined(summit: Summit, to_params: Array) -> Array:
    """The directions (params, r) of the reported coefficients in which there is no estimate."""
    size = len(to_params)
    changes = (
        np.abs(to_params @ summit.inverted[:size]) / np.linalg.norm(to_params, axis=1)[:, None]
    )
    is_lost = (changes > _MAIN_PART * changes.max(axis=0)).any(axis=1)
    return np.hstack([summit.undefined[:size], unit_columns(np.linalg.inv(to_params)[:, is_lost])])


def _doubts(summit: Summit | None, undefined: list[str], has_scales: bool) -> list[Note]:
    if summit is None:
        cause = "Merge sparse levels, or try the other method."
        if has_scales:
            cause = 'The outcome may have no variance in one class; method="bch" needs none.'
        text = f"The third step has no finite maximum, so its estimates are NaN. {cause}"
        return [Note(text, ConvergenceWarning)]
    text = (
        f"The third step has no finite estimate of {listing(map(repr, undefined))}, which is NaN: "
        "once misclassification is corrected, some class has nobody at one of the levels. The "
        "other estimates still hold. Merge that level with another or, if it is the reference "
        "level, choose another reference."
    )
    return [Note(text, ConvergenceWarning)] if undefined else []


def _verification_notes(fit: Fit, variables: Variables) -> list[Note]:
    """A warning if being known goes with the step's variables, given the answers."""
    patterns, pattern = fit.bound.patterns, fit.bound.sample.pattern[variables.used]
    if patterns.known is None:
        return []
    group, weights = patterns.unlabelled().compress()[1][pattern], variables.weights[:, None]
    columns = [patterns.known[pattern] >= 0, *variables.raw_design[0].T]
    if variables.has_outcome:
        columns.append(pd.factorize(variables.outcome[variables.used], sort=True)[0])
    values, n_groups = np.column_stack(columns).astype(float), group.max() + 1
    means = sum_by(group, n_groups, values * weights) / (sum_by(group, n_groups, weights) + 1e-300)
    centred = np.round(values - means[group], 12)
    products = centred[:, :1] * centred[:, 1:]
    variances = (products**2 * weights).sum(axis=0) * fit.weight_effect
    if not (np.square((products * weights).sum(axis=0)) > _SELECTIVE * variances).any():
        return []
    text = (
        "Whether a row's class is known depends on this step's variables, and not on the answers "
        "alone, which biases the first step and this one. Put those covariates in a one-step "
        "model, or fit the first step without known_class."
    )
    return [Note(text, SpecificationWarning)]


def _design_df(fit: Fit, used: Array) -> float | None:
    if fit.options.independent_rows:
        return None
    return design_df(*_clusters_and_strata(fit, used), fit.bound.sample.row_frequencies[used])


def _clusters_and_strata(fit: Fit, used: Array) -> tuple[Array | None, Array | None]:
    clusters, strata = fit.options.clusters, fit.options.strata
    return None if clusters is None else clusters[used], None if strata is None else strata[used]


def _check_first_step(fit: Fit) -> None:
    fit.options.require_one_step("three_step")
    spec = fit.bound.spec
    covariates, over_time = spec.covariates, spec.grouping.added_terms if spec.grouping else set()
    has_covariates = covariates.k_membership > 1 or len(covariates.terms) > len(over_time)
    if len(spec.latents) > 1 or spec.shape == (1,) or has_covariates:
        raise ValueError(
            "three_step needs a first step with one latent variable, two or more classes and no "
            "covariates. Fit the items with '~ 1' and without any in covariates=, transitions= or "
            "group_formula=, and put the covariates in this formula."
        )
    if not can_be_tested(fit):
        raise ValueError(
            "three_step needs a first step that converged and is identified. The notes of its "
            "summary() say what to change."
        )


def _regression(variables: Variables, method: Method) -> _Regression:
    if not variables.has_outcome:
        return _membership_logit(variables)
    if variables.outcome.dtype.kind in "iuf" and variables.outcome.nunique() > 2:
        return _linear_regression(variables, method)
    return _outcome_logit(variables)


def _membership_logit(variables: Variables) -> _Regression:
    density = Logit(variables.design, None, variables.n_classes)
    equations = [f"{variables.latent}[{t}]" for t in range(1, variables.n_classes)]
    return _Regression(density, "multinomial logit of class", equations, levels=[])


def _linear_regression(variables: Variables, method: Method) -> _Regression:
    name, design, shares = variables.outcome_name, variables.design, variables.shares
    outcome = finite(variables.outcome.to_numpy(float)[variables.used, None], [name])[:, 0]
    # Centred as far as the design can, and scaled, so that zero is a fair start.
    centre = design.mean(axis=0) @ shares * (shares @ outcome)
    scale = float(outcome.std())
    if not scale:
        raise ValueError(
            f"The outcome {name} is the same in every row that is used, so the classes cannot "
            "differ in it."
        )
    density = Normal(design, (outcome - centre @ design) / scale, has_scales=method == "ml")
    return _Regression(density, "linear regression", [""], [name], centre=centre, scale=scale)


def _outcome_logit(variables: Variables) -> _Regression:
    name = variables.outcome_name
    answers = Answers(name, name, variables.outcome)
    item, codes, notes = answers.finish(variables.used, variables.weights)
    notes = [note for note in notes if "missing-value code" not in note.text]  # said already
    levels = list(item.levels)
    density = Logit(variables.design, codes.astype(np.intp), len(levels))
    equations = [""] if len(levels) == 2 else [f"{name}[T.{level}]" for level in levels[1:]]
    return _Regression(density, f"logit against {name} = {levels[0]}", equations, levels, notes)


def _bare_logit(fit: Fit, variables: Variables, step: ThreeStep) -> ClassLogit:
    estimates = step.coefficients, step.delta, np.inf
    return ClassLogit(fit.bound.spec, variables.covariates, *estimates, *variables.for_prediction())


def _class_means(
    variables: Variables,
    regression: _Regression,
    assignment: Assignment,
    step: ThreeStep,
    summit: Summit | None,
) -> ClassMeans:
    """The outcome's means, over the same covariates in every class."""
    density, k, shares = regression.density, variables.n_classes, variables.shares
    with np.errstate(invalid="ignore"):
        values, gradients = density.means(step.coefficients, shares)
    covariance = step.delta.of(gradients.reshape(values.size, -1))
    corrected = np.linalg.inv(assignment.errors).T[:, assignment.assigned]
    class_shares, scales = corrected @ shares, None
    if isinstance(density, Logit) and density.outcome is not None:
        values = snapped(values)
        # A probability held at 0 or 1 would seem certain. It gets the corrected share's variance.
        level, t = np.nonzero((values == 0) | (values == 1))
        places = level * k + t
        residuals = (density.outcome == level[:, None]) - values[level, t, None]
        covariance[places] = covariance[:, places] = 0
        if len(places):
            scores = corrected[t] * residuals / class_shares[t, None]
            covariance[np.ix_(places, places)] = assignment.variance(scores)
    elif step.method == "ml":
        log_scales = np.full(k, np.nan) if summit is None else summit.params[len(step.names) :][:k]
        scales = regression.scale * np.exp(log_scales)
    values = np.where(np.isnan(np.diag(covariance)).reshape(values.shape), np.nan, values)
    sizes = class_shares * step.nobs / assignment.fit.weight_effect
    return ClassMeans(variables.outcome_name, regression.levels, values, covariance, sizes, scales)


def _parameter_names(equations: list[str], columns: list[str]) -> list[str]:
    return [
        equation if equation and column == "Intercept" else f"{equation}:{column}".lstrip(":")
        for equation in equations
        for column in columns
    ]
