"""One patsy expression, evaluated on the table as it was given. Rows are dropped afterwards."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment, EvalFactor, PatsyError

from .._base.arrays import Array
from .._base.notes import listing, suggestion
from .._specification.formula import FormulaError, syntax_tree
from . import syntax
from .columns import declares_order
from .evaluated import Evaluated, check_levels, simplified, with_categories
from .item_types import HOW_TO_ORDER, PARTLY_LABELLED
from .outside import OutsideVariables
from .rows import Rows
from .tables import column, is_blank

_PROBES = 6  # rows evaluated alone, to see whether their values depend on the other rows

Inputs = dict[Hashable, pd.Series | pd.DataFrame]


@contextmanager
def explained(columns: Iterable[Hashable], inputs: Inputs | None = None) -> Iterator[None]:
    """Turn patsy's errors into ours, with a remedy."""
    try:
        yield
    except SyntaxError as error:
        raise FormulaError(
            f"{error.text!r} is neither a column nor a valid expression. Write a name with spaces "
            'or symbols as Q("my item").'
        ) from None
    except FormulaError:
        raise
    except PatsyError as error:
        unknown = re.search(r"name '(.+)' is not defined|no data named (.+) found", error.message)
        remedy = ". " + suggestion(unknown[1] or unknown[2], columns, "columns") if unknown else ""
        if re.search("Unordered Categoricals|Categorical is not ordered", error.message):
            remedy = f". The column declares no order. {HOW_TO_ORDER} {PARTLY_LABELLED}"
        elif re.search("Invalid comparison between dtype=category|not a category", error.message):
            remedy = _levels_to_compare_with(inputs or {})
        raise FormulaError(error.message + remedy, error.origin) from error


def _levels_to_compare_with(inputs: Inputs) -> str:
    levels = [
        f"those of {label!r} are {listing(map(repr, values.cat.categories.tolist()), 20)}"
        for label, values in inputs.items()
        if values.ndim == 1 and isinstance(values.dtype, pd.CategoricalDtype)
    ]
    return "; ".join([". Compare a categorical with one of its levels, spelt alike", *levels])


@dataclass(frozen=True)
class Scope:
    """The columns that expressions can read: a table's, and others paired with its rows."""

    frame: pd.DataFrame
    extra: Inputs = field(default_factory=dict)

    def __contains__(self, label: Hashable) -> bool:
        return label in self.extra or label in self.frame.columns

    def column(self, label: Hashable, role: str) -> pd.Series | pd.DataFrame:
        """The values of `label`, in the order of the table's rows."""
        return self.extra[label] if label in self.extra else column(self.frame, label, role)

    def missing(self, labels: Iterable[Hashable], role: str) -> dict[Hashable, Array]:
        """Which rows are missing, for each of `labels`."""
        return {label: _missing_rows(self.column(label, role)) for label in labels}


def _missing_rows(values: pd.Series | pd.DataFrame) -> Array:
    return is_blank(values) if values.ndim == 1 else values.isna().any(axis=1).to_numpy()


def _is_nullable(values: pd.Series | pd.DataFrame) -> bool:
    """Whether `values` are whole numbers or booleans beside missing values."""
    kind = pd.api.types.infer_dtype(values, skipna=True) if values.ndim == 1 else ""
    return kind in ("integer", "boolean") and bool(values.isna().any())


def _any(masks: Iterable[Array], n_rows: int) -> Array:
    return np.logical_or.reduce([np.zeros(n_rows, bool), *masks])


@dataclass(frozen=True)
class _WithoutGaps:
    """A stateful transform that, where its input has gaps, learns from the rows `in_use`."""

    inner: Any
    in_use: Array  # (rows,)

    def memorize_chunk(self, *args: Any, **kwargs: Any) -> None:
        shape = self.in_use.shape
        by_row = [value for value in (*args, *kwargs.values()) if np.shape(value)[:1] == shape]
        gaps = _any((_missing_rows(pd.DataFrame(np.asarray(value))) for value in by_row), shape[0])

        def kept(value: Any) -> Any:
            is_cut = gaps.any() and np.shape(value)[:1] == shape
            return value[self.in_use & ~gaps] if is_cut else value

        self.inner.memorize_chunk(*map(kept, args), **{key: kept(kwargs[key]) for key in kwargs})

    def transform(self, *args: Any, **kwargs: Any) -> object:
        return self.inner.transform(*args, **kwargs)


@dataclass(frozen=True)
class Expression:
    """An item, an outcome or a factor of the right side, computed from columns."""

    factor: EvalFactor  # as the user wrote it
    state: dict[str, Any]  # patsy's: the code to run, its namespace, what transforms have learnt
    labels: tuple[Hashable, ...]  # the columns that it reads
    row_wise: bool = True  # whether a row's value is the same whatever the other rows are
    # Of the categorical columns among them, as they were fitted.
    categories: Mapping[Hashable, Sequence[Hashable]] = field(default_factory=dict)

    @classmethod
    def parse(
        cls, factor: EvalFactor, rows: Rows, scope: Scope, env: EvalEnvironment
    ) -> "Expression":
        """The expression, yet to `learn`. Its outside variables are added to `scope`."""
        outside = OutsideVariables(rows, scope.frame, env)
        state: dict[str, Any] = {}
        with explained(scope.frame.columns):
            runnable = EvalFactor(outside.rewritten(factor.code), factor.origin)
            state["passes"] = runnable.memorize_passes_needed(state, env)
        scope.extra.update(outside.columns)
        labels = [name for name in syntax.variables_in(syntax_tree(runnable.code)) if name in scope]
        return cls(factor, state, tuple(labels))

    @property
    def required(self) -> list[Hashable]:
        """The columns in which a missing value makes its own row missing."""
        return syntax.missing_sources(self.state["eval_code"], self.labels)[0]

    def learn(self, scope: Scope, in_use: Array, role: str) -> tuple["Expression", Evaluated]:
        """The expression with what it learns from the table, and its values there.

        `center` and the like learn from every row. Where a missing value would leave patsy with
        nothing but NaN, they learn from the rows in the mask `in_use`.
        """
        columns = {label: scope.column(label, role) for label in self.labels}
        categories = {
            label: values.cat.categories.tolist()
            for label, values in columns.items()
            if values.ndim == 1 and isinstance(values.dtype, pd.CategoricalDtype)
        }
        if self.state["passes"]:
            self._memorize(scope, in_use, role)
        values = self.evaluate(scope, role)
        row_wise = self._is_row_wise(scope, values, role)
        return replace(self, categories=categories, row_wise=row_wise), values

    def _memorize(self, scope: Scope, in_use: Array, role: str) -> None:
        inputs = self._inputs(scope, slice(None), role)
        guarded = {
            name: _WithoutGaps(transform, in_use)
            for name, transform in self.state["transforms"].items()
        }
        with explained(scope.frame.columns), np.errstate(all="ignore"):
            for number in range(self.state["passes"]):
                self.factor.memorize_chunk(self.state | {"transforms": guarded}, number, inputs)
                self.factor.memorize_finish(self.state, number)

    def _is_row_wise(self, scope: Scope, values: Evaluated, role: str) -> bool:
        code = self.state["eval_code"]
        if syntax.is_arithmetic(code) or not self.labels:
            return True
        if not syntax.looks_row_wise(code, self.labels):
            return False
        for row in values.varied_rows(_PROBES):
            alone = np.arange(len(scope.frame)) == row
            try:
                if not self._on_rows(scope, alone, role).agrees_with(values, row):
                    return False
            except FormulaError:
                return False
        return True

    def evaluate(self, scope: Scope, role: str) -> Evaluated:
        """Its value in each row."""
        n_rows, code = len(scope.frame), self.state["eval_code"]
        present = ~_any(scope.missing(self.required, role).values(), n_rows)
        if syntax.is_arithmetic(code) or not present.any():
            return self._on_rows(scope, present, role)
        complete = ~_any(scope.missing(self.labels, role).values(), n_rows)
        everything = np.ones(n_rows, bool)
        if complete.all() or not complete.any() or syntax.moves_rows(code):
            return self._on_rows(scope, everything, role).masked(~present)
        # A missing value turns integers into floats, makes some functions fail, and makes others
        # give NaN or False in every row. Then the rows without one are evaluated alone.
        needs_every_input = len(self.required) == len(self.labels)
        if needs_every_input and any(_is_nullable(scope.column(x, role)) for x in self.labels):
            return self._on_rows(scope, complete, role)
        try:
            values = self._on_rows(scope, everything, role).masked(~present)
        except FormulaError:
            return self._on_rows(scope, complete, role)
        is_spoilt = needs_every_input and len(values.varied_rows(2)) < 2
        return self._on_rows(scope, complete, role) if is_spoilt else values

    def _inputs(self, scope: Scope, rows: Array | slice, role: str) -> Inputs:
        """The columns in `rows`, with the table's own index where that names each row."""
        index = scope.frame.index
        index = (index if index.is_unique else pd.RangeIndex(len(index)))[rows]
        inputs = {}
        for label in self.labels:
            values = scope.column(label, role).iloc[rows]
            if values.ndim == 1:
                values = self._as_fitted(label, simplified(values))
            inputs[label] = values.set_axis(index)
        return inputs

    def _as_fitted(self, label: Hashable, values: pd.Series) -> pd.Series:
        """A column that was fitted as a categorical has the fit's order, however it comes now."""
        if label not in self.categories:
            return values
        values = with_categories(values, self.categories[label])
        is_placed = declares_order(values) or values.dtype.kind in "iuf"
        if not is_placed and label in syntax.read_in_order(self.state["eval_code"]):
            why = f"which has no place in the order that {self.factor.code} was fitted with"
            check_levels(values.dropna(), self.categories[label], f"The column {label!r}", why)
        return values

    def _run(self, code: str, inputs: Inputs, scope: Scope) -> Any:
        with explained(scope.frame.columns, inputs), np.errstate(all="ignore"):
            return self.factor.eval(self.state | {"eval_code": code}, inputs)

    def value_of(self, part: str, scope: Scope, role: str) -> object:
        """A `part` of its code, in the rows that have that part's inputs; None if it has none."""
        read = [name for name in syntax.variables_in(syntax_tree(part)) if name in self.labels]
        complete = ~_any(scope.missing(read, role).values(), len(scope.frame))
        as_given = replace(self, categories={})._inputs(scope, complete, role)
        try:
            return self._run(part, as_given, scope)
        except FormulaError:  # it needs the rest of the code, as the body of a lambda does
            return None

    def missing_in(self, parts: Iterable[str], scope: Scope, role: str) -> Array:
        """The mask of the rows in which any of these `parts` of its code is missing."""
        masks = []
        for part in parts:
            with suppress(ValueError, TypeError, LookupError):  # a mean or a group is no column
                alone = replace(self, state=self.state | {"eval_code": part})
                masks.append(alone.evaluate(scope, role).missing)
        return _any(masks, len(scope.frame))

    def _on_rows(self, scope: Scope, rows: Array, role: str) -> Evaluated:
        """Its values from the mask `rows` alone; missing in the others."""
        n_rows, code = int(rows.sum()), self.state["eval_code"]
        inputs = self._inputs(scope, slice(None) if rows.all() else rows, role)
        if not n_rows:
            return Evaluated(pd.Series(np.nan, range(len(rows))), np.ones(len(rows), bool))
        index = next(iter(inputs.values())).index if inputs else pd.RangeIndex(n_rows)
        by_position = syntax.looks_up(code, self.labels) or not inputs
        values = Evaluated.of(self._run(code, inputs, scope), index, self.factor, by_position)
        for part in syntax.missing_sources(code, self.labels)[1]:
            source = self._run(part, inputs, scope)
            if isinstance(source, tuple):  # several results, as of pd.factorize or np.unique
                continue
            if np.ndim(source) == 0 and pd.isna(source):
                raise FormulaError(
                    f"{part} is NaN, because of missing values. Use a form that skips them, such "
                    "as x.median()",
                    self.factor.origin,
                )
            if np.shape(source) == (n_rows,) and _is_in_order(source, index):
                values = values.masked(np.asarray(pd.isna(source)))
        if role == "covariate" and values.data.ndim == 1 and values.data.dtype.kind == "O":
            # patsy takes the text that str() makes of NaN for a missing category.
            values = values.masked(values.data.isin(["nan", "NaN"]).to_numpy())
        return values.spread(rows)


def _is_in_order(values: object, index: pd.Index) -> bool:
    return not isinstance(values, pd.Series) or values.index.equals(index)
