"""The three-step model: from a formula and data to named estimates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment, EvalFactor
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from .._base.arrays import Array
from .._base.notes import Note
from .._data.answers import Answers
from .._data.covariates import describe
from .._data.expressions import Design, Expression, finite
from .._data.sample import Selection
from .._data.tables import as_frame, is_blank
from .._specification import formula as formulas
from .._specification.formula import FormulaError
from .fitting import Fit
from .testing import can_be_tested
from .third_step import Density, Logit, Normal, Product, estimate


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
    spec = fit.setup.spec
    if len(spec.latents) > 1 or spec.shape == (1,) or len(spec.covariates.names) > 1:
        raise ValueError(
            "three_step needs a first step with one latent variable, two or more classes and no "
            "covariates. Fit the items with '~ 1', and put the covariates in this formula."
        )
    if not can_be_tested(fit):
        raise ValueError("three_step needs a first step that converged and is identified.")


def _matched_rows(fit: Fit, data: Any) -> pd.DataFrame:
    """The rows of `data` that the first step used."""
    frame, sample = as_frame(data, "data"), fit.setup.sample
    if frame.index.equals(sample.index):
        return frame[sample.kept]
    wanted = sample.index[sample.kept]
    if not (frame.index.is_unique and wanted.is_unique and wanted.isin(frame.index).all()):
        raise ValueError(
            "The index of data does not match the rows that were fitted. Pass the same table, or "
            "one with a unique index that holds all of those rows."
        )
    return frame.loc[wanted]


def _orthonormal(design: Array, weights: Array, names: list[str]) -> tuple[Array, Array]:
    """`design` (n, classes, k) made orthonormal, and the matrix that takes its parameters back."""
    flat = design.reshape(-1, design.shape[2])
    covariates = describe(flat, np.repeat(weights, design.shape[1]), names, [])
    return covariates.transform(flat)[0].reshape(design.shape), np.linalg.inv(covariates.triangle)


def _class_logit(design: Array, k: int) -> Logit:
    """Class membership given `design` (n, columns)."""
    return Logit(
        np.broadcast_to(design[:, None], (len(design), k, design.shape[1])), np.arange(k)[None], k
    )


class _Reading:
    """A third step's variables, on the rows where none is missing."""

    def __init__(self, fit: Fit, formula: str, data: Any, env: EvalEnvironment) -> None:
        self.latent, self.k = fit.setup.spec.latents[0]
        left, right = formulas.split(formula)
        frame = _matched_rows(fit, data).reset_index(drop=True)
        self.is_outcome = left[0][0].code != self.latent
        frame = frame.assign(
            **{self.latent: pd.Categorical(np.zeros(len(frame), int), range(self.k))}
        )
        inputs, frame = Design.inputs_of(right, frame, env)
        if (
            "~" not in formula
            or len(left) > 1
            or len(left[0]) > 1
            or self.is_outcome != (self.latent in inputs.labels)
        ):
            raise FormulaError(
                f"The formula must be '{self.latent} ~ covariates' or 'outcome ~ {self.latent}', "
                f"not {formula!r}."
            )
        selection, self.name = Selection(len(frame), "drop"), left[0][0].code
        self.outcome = pd.Series(dtype=float)
        if self.is_outcome:
            expression, self.outcome = Expression.learn(
                EvalFactor(self.name, left[0][0].origin), frame, env
            )
            if set(expression.inputs.labels) & {item.label for item in fit.setup.spec.items}:
                raise FormulaError(
                    f"The outcome {self.name} is an item of the first step; see item_probs."
                )
            selection.drop(is_blank(self.outcome), f"with a missing outcome ({self.name})")
        if set(inputs.labels) & {item.label for item in fit.setup.spec.items}:
            raise FormulaError(f"An item of the first step cannot be a covariate in {formula!r}.")
        selection.drop_uncovered(inputs.missing(frame, "covariate"))
        copies = self.k if self.is_outcome else 1  # one of each row for each class
        stacked = frame[list(inputs.labels)].iloc[np.repeat(np.arange(len(frame)), copies)]
        if self.is_outcome:
            stacked = stacked.assign(
                **{self.latent: pd.Categorical(np.tile(np.arange(copies), len(frame)))}
            )
        rows = np.repeat(selection.kept, copies)
        design, notes = Design.learn(right, inputs, stacked, rows, env)
        self.columns = [
            name.replace(f"{self.latent}[T.", f"{self.latent}[")
            for name in design.info.column_names
        ]
        matrix = design.matrix(stacked, rows).reshape(len(frame), copies, -1)
        selection.drop_uncovered(
            dict(zip(self.columns, np.isnan(matrix).sum(axis=1).T > 0, strict=True))
        )
        self.used, self.notes = selection.kept, selection.notes() + notes
        self.weights = fit.setup.sample.row_weights[self.used]
        self.raw = finite(matrix[self.used], self.columns)
        self.design, self.back = _orthonormal(self.raw, self.weights, self.columns)

    def membership(self) -> Logit:
        """Class sizes, given those of an outcome's covariates that do not involve the class."""
        shared = self.raw[:, 0, (self.raw == self.raw[:, :1]).all(axis=(0, 1))]
        columns = np.column_stack([np.ones(len(shared)), shared])
        vectors, values, _ = np.linalg.svd(
            columns / np.linalg.norm(columns, axis=0), full_matrices=False
        )
        return _class_logit(vectors[:, values > 1e-10] * np.sqrt(len(shared)), self.k)


def three_step(
    fit: Fit, formula: str, data: Any, method: str | None, env: EvalEnvironment
) -> ThreeStep:
    """Relate the classes of `fit` to the covariates or the outcome in `formula`."""
    _check(fit)
    read = _Reading(fit, formula, data, env)
    method = method or ("bch" if read.is_outcome else "ml")
    notes, shares, k = list(read.notes), read.weights / read.weights.sum(), read.k
    main: Logit | Normal
    if not read.is_outcome:
        main, description = _class_logit(read.design[:, 0], k), "multinomial logit of class"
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
    nobs = float(fit.setup.sample.row_frequencies[read.used].sum())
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
