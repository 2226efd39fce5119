"""A third step's outcome and design, read from its formula and data."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from patsy import EvalEnvironment, EvalFactor, Term

from .._base.argument_types import Table
from .._base.arrays import Array
from .._base.notes import Note
from .._data import suspicions
from .._data.covariates import describe
from .._data.design import Design, factors_of, finite, right_side_terms
from .._data.evaluated import Evaluated
from .._data.expression_notes import expression_notes
from .._data.expressions import Expression, Scope
from .._data.reader import Reader
from .._data.reading import check_finite_inputs
from .._data.rows import Rows
from .._data.sample import Selection
from .._data.tables import is_blank
from .._fit.fit import Fit
from .._membership.logit import FittedRows
from .._specification import formula as formulas
from .._specification.formula import FormulaError
from .correction import row_factors
from .densities import Logit
from .matching import fitted_rows

_RANK_TOLERANCE = 1e-10  # a smaller singular value of unit columns is rounding error


class Variables:
    """A third step's variables, on the rows where none is missing.

    `used` marks those among the fit's rows, and `weights` and `shares` are (used rows,). `design`
    is (classes, columns, used rows), with one class only if there is no outcome. It is `raw_design`
    made orthonormal, as `covariates` describes.
    """

    def __init__(self, fit: Fit, formula: str, data: Table, env: EvalEnvironment) -> None:
        self.latent, self.n_classes = fit.bound.spec.latents[0].name, fit.bound.spec.shape[0]
        left, right = formulas.split(formula)
        response = EvalFactor(left[0][0].code, left[0][0].origin)
        self.outcome_name, self.has_outcome = response.code, response.code != self.latent
        self._rows, self._positions = fitted_rows(fit.bound, Rows.of(data, "data"), env)
        self._scope = self._scope_in_class(Scope(self._rows.frame), 0)
        terms = right_side_terms(right)
        parsed = [Expression.parse(f, self._rows, self._scope, env) for f in factors_of(terms)]
        labels = {label for expression in parsed for label in expression.labels}
        has_one_response = "~" in formula and len(left) == 1 and len(left[0]) == 1
        if not has_one_response or self.has_outcome != (self.latent in labels):
            raise FormulaError(
                f"The formula must be '{self.latent} ~ covariates' or 'outcome ~ {self.latent}', "
                f"not {formula!r}."
            )
        item_labels = {item.label for item in fit.bound.spec.items}
        self._selection = Selection(len(self._positions), "drop")
        self._of_expressions: list[Note] = []
        self.outcome, outcome = pd.Series(dtype=float), None
        if self.has_outcome:
            outcome = self._read_outcome(response, env, item_labels)
        self._outcome_expression = outcome
        if labels & item_labels:
            raise FormulaError(f"An item of the first step cannot be a covariate in {formula!r}.")
        matrix, notes = self._read_design(terms, parsed)
        self.used = self._selection.kept
        notes += suspicions.input_notes(parsed, self._scope, self._in_use(), "covariate")
        if outcome is not None:
            notes += suspicions.input_notes([outcome], self._scope, self._in_use(), "outcome")
        notes += self._of_expressions
        self.notes = self._selection.notes() + notes + formulas.idle_subtractions(formula)
        self.weights = fit.bound.sample.row_weights[self.used] * row_factors(fit, self.used)
        self.shares = self.weights / self.weights.sum()
        self.raw_design = finite(matrix[:, self.used], self.columns)  # (classes, rows, columns)
        flat = self.raw_design.reshape(-1, len(self.columns))
        self.covariates = describe(flat, np.tile(self.weights, len(matrix)), self.columns, [])
        self.to_params = np.linalg.inv(self.covariates.triangle)
        self.design = self.to_params.T @ self.raw_design.transpose(0, 2, 1)
        self._formula, self._index = formula, fit.bound.sample.index[fit.bound.sample.kept]

    def _scope_in_class(self, scope: Scope, t: int) -> Scope:
        """`scope` with every row in class `t`."""
        classes = pd.Categorical.from_codes(np.full(len(scope.frame), t), range(self.n_classes))
        frame = scope.frame.copy(deep=False)
        frame[self.latent] = classes
        return Scope(frame, scope.extra)

    def _in_use(self) -> Array:
        """The mask of the table's rows that are still in use."""
        in_use = np.zeros(len(self._scope.frame), bool)
        in_use[self._positions[self._selection.kept]] = True
        return in_use

    def _learn(self, parsed: Expression, role: str) -> tuple[Expression, Evaluated]:
        in_use = self._in_use()
        expression, values = parsed.learn(self._scope, in_use, role)
        self._of_expressions += expression_notes(parsed, values, self._scope, role, in_use)
        return expression, values

    def _read_outcome(
        self, response: EvalFactor, env: EvalEnvironment, item_labels: set[Hashable]
    ) -> Expression:
        parsed = Expression.parse(response, self._rows, self._scope, env)
        if set(parsed.labels) & item_labels:
            raise FormulaError(
                f"The outcome {self.outcome_name} is an item of the first step, which already "
                "describes it by class. See class_table()."
            )
        expression, values = self._learn(parsed, "outcome")
        self.outcome = values.take(self._positions).as_answers(response)
        reason = f"with a missing outcome ({self.outcome_name})"
        self._selection.drop(is_blank(self.outcome), reason)
        return expression

    def _read_design(self, terms: list[Term], parsed: list[Expression]) -> tuple[Array, list[Note]]:
        """The design (classes, fitted rows, columns), as if each row were in each class."""
        selection, positions = self._selection, self._positions
        required = list(dict.fromkeys(label for each in parsed for label in each.required))
        missing = self._scope.missing(required, "covariate")
        selection.drop_uncovered({label: rows[positions] for label, rows in missing.items()})
        check_finite_inputs(self._scope, required, self._in_use())
        copies = self.n_classes if self.has_outcome else 1
        expressions, values = {}, {}
        for each in parsed:
            expression, first = self._learn(each, "covariate")
            by_class = [first] * copies
            if self.latent in expression.labels:
                scopes = [self._scope_in_class(self._scope, t) for t in range(1, copies)]
                by_class[1:] = [each.evaluate(scope, "covariate") for scope in scopes]
            code = expression.factor.code
            expressions[code] = expression
            values[code] = Evaluated.stack([part.take(positions) for part in by_class])
        selection.drop_uncovered(
            {code: each.missing.reshape(copies, -1).max(axis=0) for code, each in values.items()}
        )
        rows = np.tile(selection.kept, copies)
        design, notes = Design.learn(terms, expressions, values, rows)
        names = design.info.column_names
        self.columns = [name.replace(f"{self.latent}[T.", f"{self.latent}[") for name in names]
        self._design = design
        return design.matrix(values, rows).reshape(copies, len(positions), -1), notes

    def membership(self) -> Logit:
        """Class sizes, given those of an outcome's covariates that do not involve the class."""
        same_in_all_classes = (self.raw_design == self.raw_design[:1]).all(axis=(0, 1))
        shared = self.raw_design[0][:, same_in_all_classes]
        columns = np.column_stack([np.ones(len(shared)), shared])
        unit_columns = columns / np.linalg.norm(columns, axis=0)
        vectors, singular_values, _ = np.linalg.svd(unit_columns, full_matrices=False)
        basis = vectors[:, singular_values > _RANK_TOLERANCE]
        return Logit(
            np.ascontiguousarray(basis.T[None]) * np.sqrt(len(shared)), None, self.n_classes
        )

    def for_prediction(self) -> tuple[Reader, FittedRows]:
        """How to find the covariates of membership in other data, and their values here."""
        columns = {label: self._scope.column(label, "covariate") for label in self._design.labels}
        columns = {
            label: values.iloc[self._positions[self.used]].reset_index(drop=True)
            for label, values in columns.items()
            if values.ndim == 1
        }
        rows = FittedRows(self.raw_design[0], self.weights, columns, self._index[self.used])
        return Reader(self._formula, {}, self._design), rows

    def reader(self) -> Reader:
        """The design, with any outcome as the only item."""
        outcome = self._outcome_expression
        return Reader(self._formula, {} if outcome is None else {0: outcome}, self._design)

    def columns_in_every_class(self) -> dict[Hashable, pd.Series]:
        """The columns behind a design that has learnt from them; for an outcome, in each class."""
        expressions = self._design.expressions.values()
        if all(each.row_wise and not each.state["transforms"] for each in expressions):
            return {}
        columns = self.for_prediction()[1].columns
        if not self.has_outcome:
            return columns
        k, n_rows = self.n_classes, len(self.weights)
        stacked = {label: pd.concat([v] * k, ignore_index=True) for label, v in columns.items()}
        classes = pd.Categorical.from_codes(np.repeat(np.arange(k), n_rows), range(k))
        return stacked | {self.latent: pd.Series(classes)}
