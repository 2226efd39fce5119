"""Finding a fitted model's items and covariates in other data."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base.argument_types import Table
from .._base.arrays import Array
from .._base.notes import Note, listing, map_or_refuse_all, warn
from .._specification.covariates import Covariates
from .._specification.items import Item
from .answers import encode_answers
from .design import Design, finite
from .expression_notes import loss_notes
from .expressions import Expression, Scope
from .numbers import as_numbers, check_values, encoded
from .rows import Rows
from .tables import as_frame, column, has_index, named_columns, without_stata_codes

_INTERCEPTS = ("Intercept", "const")  # patsy's name, and that of statsmodels' add_constant


@dataclass(frozen=True)
class Reader:
    """How to find a model's items and covariates in other data."""

    formula: str | None
    expressions: dict[int, Expression]  # by item; the others are columns
    design: Design | None  # None without a formula's right side
    exog_labels: tuple[Hashable, ...] = ()  # the columns of an `exog` passed as a table
    complete_rows: bool = False  # whether a row with a missing answer is left out
    unavailable: str = ""  # why a loaded formula cannot be evaluated, if it cannot
    covariates: str | None = None  # the model's keyword

    def part(self, columns: slice) -> "Reader":
        """For some `columns` of the design, such as those that predict class membership."""
        if self.design is None:
            return self
        every = range(len(self.design.info.column_names))
        if every[columns] == every:
            return self
        return replace(self, design=self.design.part(columns))

    def columns_among(self, columns: Mapping[Hashable, pd.Series]) -> dict[Hashable, pd.Series]:
        """Those of a model's `columns` that this reader's design is made from."""
        labels = columns if self.design is None else self.design.labels
        return {label: values for label, values in columns.items() if label in labels}

    def _check_available(self) -> None:
        if self.unavailable:
            raise ValueError(self.unavailable)

    def rows_of(self, data: Table, items: Sequence[Item]) -> Rows:
        """New `data`, or one respondent; an array's columns are the items, in order."""
        data = _as_table(data)
        if self.formula is None and named_columns(data, "data") is None:
            values = as_frame(np.atleast_2d(np.asarray(data, object)), "data").infer_objects()
            if values.shape[1] != len(items):
                raise ValueError(f"data has {values.shape[1]} columns, for {len(items)} items.")
            data = {item.label: values.iloc[:, n].to_numpy() for n, item in enumerate(items)}
        return Rows.of(data, "data")

    def answers(
        self, frame: pd.DataFrame, number: int, item: Item, quiet: bool = False
    ) -> pd.Series:
        """The column of the item `number` in `frame`; `quiet` if its losses are known already."""
        # Simulated data hold an expression's values under its own name.
        if number not in self.expressions or item.label in frame.columns:
            return column(frame, item.label, "item")
        values = self.expressions[number].evaluate(Scope(frame), "item")
        if not quiet:
            warn(loss_notes(self.expressions[number], values, Scope(frame), "item"))
        # The fit's levels decide the coding now, whichever of them these rows have.
        return replace(values, declared=False).as_answers(self.expressions[number].factor)

    def codes(self, frame: pd.DataFrame, items: Sequence[Item]) -> tuple[Array, Array | None]:
        """The answers in `frame` as in `Patterns`: codes and values, (items, rows) each."""
        self._check_available()
        has_numeric = any(item.family for item in items)
        values = np.zeros((len(items) * has_numeric, len(frame)))

        def codes_of(number: int) -> Array:
            item = items[number]
            answers = self.answers(frame, number, item)
            if item.family is None:
                return encode_answers(item, answers)
            numbers = as_numbers(item.label, item.kind, answers)
            check_values(item.label, item.kind, numbers)
            codes, values[number] = encoded(item.family, numbers)
            return codes

        codes = np.array(map_or_refuse_all(codes_of, range(len(items))), np.int8)
        return codes, values if has_numeric else None

    def matrix(self, frame: pd.DataFrame, covariates: Covariates) -> Array:
        """The design (rows, columns) of `frame`; NaN where a covariate is missing."""
        self._check_available()
        if self.design is not None:
            values = self.design.evaluate(Scope(frame))
            matrix = self.design.matrix(values, np.ones(len(frame), bool))
            return finite(matrix, self.design.info.column_names)
        varying = [n for n in range(len(self.exog_labels)) if n != covariates.intercept]
        labels = [self.exog_labels[n] for n in varying]
        absent = [repr(label) for label in labels if label not in frame.columns]
        if absent:
            raise ValueError(
                f"The covariate {listing(absent)} is not in the data. Add it, or pass exog."
            )
        result = np.ones((len(frame), len(covariates.names)))
        for number, label in zip(varying, labels, strict=True):
            result[:, [number]] = numeric(column(frame, label, "covariate").to_frame())
        return finite(result, covariates.names)

    def exog_table(self, exog: Table, covariates: Covariates) -> pd.DataFrame:
        """`exog` with the design's columns in order: by name if it has them, else by position."""
        names = list(self.exog_labels or covariates.names)
        if not isinstance(exog, pd.Series) or exog.index.isin(names).all():
            exog = _as_table(exog)
        table = as_frame(exog, "exog", "x")
        if named_columns(exog, "exog") is not None:
            table = _by_name(table, names, covariates.intercept)
        elif table.shape == (len(names), 1) and np.ndim(exog) == 1:  # type: ignore[arg-type]
            table = table.T.reset_index(drop=True)
        if table.shape[1] != len(names):
            raise ValueError(
                f"exog must have the {len(names)} columns {listing(names)}; its shape is "
                f"{table.shape}."
            )
        return table

    def matrix_from_exog(self, exog: Table, rows: Rows, covariates: Covariates) -> Array:
        """The membership design (rows, k) that `exog` gives for `rows`."""
        table = self.exog_table(exog, covariates)
        positions = rows.aligned(table, has_index(exog) and len(table) > 1, "exog").positions
        return finite(numeric(table)[positions], covariates.names)

    def row_notes(
        self, frame: pd.DataFrame, items: Sequence[Item] | None, design: bool
    ) -> list[Note]:
        """A warning for the expressions, of `items` or the `design`, that read other rows."""
        used = [
            expression
            for number, expression in self.expressions.items()
            if items is not None and items[number].label not in frame.columns
        ]
        if design and self.design is not None:
            used += self.design.expressions.values()
        codes = [expression.factor.code for expression in used if not expression.row_wise]
        text = (
            f"{listing(codes)} is not computed row by row, so on these rows it may not mean what "
            "it meant in the fit. Write the fit's own cut-offs or means into the formula, or "
            "compute the column before fitting."
        )
        return [Note(text, ValueWarning)] if codes else []


def _as_table(data: Table) -> Table:
    """`data`; a Series or a dict of single values is one respondent."""
    if isinstance(data, pd.Series):
        label = 0 if data.name is None else data.name
        row = pd.DataFrame([data.tolist()], columns=data.index)
        return row.set_axis(pd.Index([label]))
    if isinstance(data, Mapping) and not any(map(pd.api.types.is_list_like, data.values())):
        return pd.DataFrame([data])
    return data


def _by_name(table: pd.DataFrame, names: list[Hashable], intercept: int | None) -> pd.DataFrame:
    """The columns `names` of `table`, or the table as it is if it has names of its own."""
    others = [name for number, name in enumerate(names) if number != intercept]
    absent = [name for name in others if name not in table.columns]
    if not absent:
        if intercept is not None and names[intercept] not in table.columns:
            given = [name for name in _INTERCEPTS if name in table.columns]
            table = table.copy(deep=False)
            table[names[intercept]] = table[given[0]] if given else 1.0
        return table[names]
    if any(name in names and names.index(name) != n for n, name in enumerate(table.columns)):
        raise ValueError(
            f"exog lacks the column {listing(map(repr, absent))}, and has others of the design in "
            f"another order. Name its columns {listing(names)}."
        )
    return table


def numeric(table: pd.DataFrame) -> Array:
    """`table` as floats (rows, columns), with NaN where a value is missing."""
    result, faulty = np.empty(table.shape), []
    for number, label in enumerate(table.columns):
        try:
            values = without_stata_codes(table.iloc[:, number])
            result[:, number] = values.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError):
            faulty.append(repr(label))
    if faulty:
        raise ValueError(
            f"The column {listing(faulty, len(faulty))} of exog is not numeric. Use from_formula, "
            "which codes categories, or pass dummies."
        )
    return result


def with_fallback(reader: Reader, env: EvalEnvironment) -> Reader:
    """`reader`, looking in `env` for the functions that could not be saved with it."""

    def extended(expression: Expression) -> Expression:
        wider = expression.state["eval_env"].with_outer_namespace(env.namespace)
        return replace(expression, state=expression.state | {"eval_env": wider})

    design = reader.design
    if design is not None:
        factors = {code: extended(each) for code, each in design.expressions.items()}
        design = replace(design, expressions=factors)
    expressions = {item: extended(each) for item, each in reader.expressions.items()}
    return replace(reader, expressions=expressions, design=design)
