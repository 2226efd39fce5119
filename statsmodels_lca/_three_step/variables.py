"""A third step's outcome and design, read from its formula and data."""

import numpy as np
import pandas as pd
from patsy import EvalEnvironment, EvalFactor

from .._base.argument_types import Table
from .._base.arrays import Array
from .._data.covariates import describe
from .._data.expressions import Design, Expression, finite
from .._data.sample import Selection
from .._data.tables import as_frame, is_blank
from .._fit.fit import Fit
from .._specification import formula as formulas
from .._specification.formula import FormulaError
from .densities import Logit, class_logit

_RANK_TOLERANCE = 1e-10  # a smaller singular value of unit columns is rounding error


def _matched_rows(fit: Fit, data: Table) -> pd.DataFrame:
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
    """`design` (n, classes, columns) made orthonormal, and the map back to its parameters."""
    flat = design.reshape(-1, design.shape[2])
    covariates = describe(flat, np.repeat(weights, design.shape[1]), names, [])
    return covariates.transform(flat)[0].reshape(design.shape), np.linalg.inv(covariates.triangle)


class Variables:
    """A third step's variables, on the rows where none is missing.

    `used` marks those among the fit's rows, and `weights` and `shares` are (used rows,). `design`
    is (used rows, classes, columns), with one class only if there is no outcome. It is orthonormal,
    and `to_params` (columns, columns) takes its coefficients to those of `raw_design`.
    """

    def __init__(self, fit: Fit, formula: str, data: Table, env: EvalEnvironment) -> None:
        self.latent, self.n_classes = fit.bound.spec.latents[0]
        left, right = formulas.split(formula)
        frame = _matched_rows(fit, data).reset_index(drop=True)
        response = left[0][0]
        self.has_outcome = response.code != self.latent
        placeholder = pd.Categorical(np.zeros(len(frame), int), range(self.n_classes))
        frame = frame.assign(**{self.latent: placeholder})
        inputs, frame = Design.inputs_of(right, frame, env)
        has_one_response = "~" in formula and len(left) == 1 and len(left[0]) == 1
        latent_on_one_side = self.has_outcome == (self.latent in inputs.labels)
        if not (has_one_response and latent_on_one_side):
            raise FormulaError(
                f"The formula must be '{self.latent} ~ covariates' or 'outcome ~ {self.latent}', "
                f"not {formula!r}."
            )
        item_labels = {item.label for item in fit.bound.spec.items}
        selection = Selection(len(frame), "drop")
        self.outcome_name = response.code
        self.outcome = pd.Series(dtype=float)
        if self.has_outcome:
            factor = EvalFactor(response.code, response.origin)
            expression, self.outcome = Expression.learn(factor, frame, env)
            if set(expression.inputs.labels) & item_labels:
                raise FormulaError(
                    f"The outcome {self.outcome_name} is an item of the first step; see item_probs."
                )
            selection.drop(is_blank(self.outcome), f"with a missing outcome ({self.outcome_name})")
        if set(inputs.labels) & item_labels:
            raise FormulaError(f"An item of the first step cannot be a covariate in {formula!r}.")
        selection.drop_uncovered(inputs.missing(frame, "covariate"))
        copies = self.n_classes if self.has_outcome else 1  # one of each row for each class
        stacked = frame[list(inputs.labels)].iloc[np.repeat(np.arange(len(frame)), copies)]
        if self.has_outcome:
            classes = pd.Categorical(np.tile(np.arange(copies), len(frame)))
            stacked = stacked.assign(**{self.latent: classes})
        rows = np.repeat(selection.kept, copies)
        design, notes = Design.learn(right, inputs, stacked, rows, env)
        self.columns = [
            name.replace(f"{self.latent}[T.", f"{self.latent}[")
            for name in design.info.column_names
        ]
        matrix = design.matrix(stacked, rows).reshape(len(frame), copies, -1)
        is_missing = np.isnan(matrix).sum(axis=1).T > 0  # (columns, rows)
        selection.drop_uncovered(dict(zip(self.columns, is_missing, strict=True)))
        self.used, self.notes = selection.kept, selection.notes() + notes
        self.weights = fit.bound.sample.row_weights[self.used]
        self.shares = self.weights / self.weights.sum()
        self.raw_design = finite(matrix[self.used], self.columns)
        self.design, self.to_params = _orthonormal(self.raw_design, self.weights, self.columns)

    def membership(self) -> Logit:
        """Class sizes, given those of an outcome's covariates that do not involve the class."""
        same_in_all_classes = (self.raw_design == self.raw_design[:, :1]).all(axis=(0, 1))
        shared = self.raw_design[:, 0, same_in_all_classes]
        columns = np.column_stack([np.ones(len(shared)), shared])
        unit_columns = columns / np.linalg.norm(columns, axis=0)
        vectors, singular_values, _ = np.linalg.svd(unit_columns, full_matrices=False)
        basis = vectors[:, singular_values > _RANK_TOLERANCE]
        return class_logit(basis * np.sqrt(len(shared)), self.n_classes)
