"""A third step's outcome and design, read from its formula and data."""

from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment, EvalFactor

from .._base.arrays import Array
from .._data.covariates import describe
from .._data.expressions import Design, Expression, finite
from .._data.sample import Selection
from .._data.tables import as_frame, is_blank
from .._fit.fit import Fit
from .._specification import formula as formulas
from .._specification.formula import FormulaError
from .densities import Logit, class_logit


def _matched_rows(fit: Fit, data: Any) -> pd.DataFrame:
    """The rows of `data` that the first step used."""
    frame, sample = as_frame(data, "data"), fit.bound.sample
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


class Variables:
    """A third step's variables, on the rows where none is missing."""

    def __init__(self, fit: Fit, formula: str, data: Any, env: EvalEnvironment) -> None:
        self.latent, self.k = fit.bound.spec.latents[0]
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
            if set(expression.inputs.labels) & {item.label for item in fit.bound.spec.items}:
                raise FormulaError(
                    f"The outcome {self.name} is an item of the first step; see item_probs."
                )
            selection.drop(is_blank(self.outcome), f"with a missing outcome ({self.name})")
        if set(inputs.labels) & {item.label for item in fit.bound.spec.items}:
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
        self.weights = fit.bound.sample.row_weights[self.used]
        self.raw = finite(matrix[self.used], self.columns)
        self.design, self.back = _orthonormal(self.raw, self.weights, self.columns)

    def membership(self) -> Logit:
        """Class sizes, given those of an outcome's covariates that do not involve the class."""
        shared = self.raw[:, 0, (self.raw == self.raw[:, :1]).all(axis=(0, 1))]
        columns = np.column_stack([np.ones(len(shared)), shared])
        vectors, values, _ = np.linalg.svd(
            columns / np.linalg.norm(columns, axis=0), full_matrices=False
        )
        return class_logit(vectors[:, values > 1e-10] * np.sqrt(len(shared)), self.k)
