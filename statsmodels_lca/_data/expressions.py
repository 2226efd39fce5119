"""patsy expressions on data: items such as `I(score > 3)`, and the right side's design."""

import ast
import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy import EvalEnvironment, EvalFactor, PatsyError

from .._base import limits
from .._base.arrays import Array
from .._base.notes import Note, listing, suggestion
from .._specification.formula import FormulaError, quoted, syntax_tree
from .tables import column, is_blank

_VECTORS = (list, np.ndarray, pd.Series)
_HANDLES_MISSING = re.compile(r"\b(isna|isnull|isnan|notna|notnull|fillna|nan_to_num)\b")


def names_in(code: str) -> list[Hashable]:
    """The variables that `code` may refer to."""
    tree = syntax_tree(code)
    nodes = [] if tree is None else list(ast.walk(tree))
    names = [node.id if isinstance(node, ast.Name) else quoted(node) for node in nodes]
    return list(dict.fromkeys(name for name in names if name is not None))


@contextmanager
def explained(frame: pd.DataFrame) -> Iterator[None]:
    """Turn patsy's errors into ours, with a remedy."""
    try:
        yield
    except SyntaxError as error:
        raise FormulaError(
            f"{error.text!r} is neither a column nor a valid expression. Write a name with spaces "
            'or symbols as Q("my item").'
        ) from None
    except PatsyError as error:
        unknown = re.search(r"name '(.+)' is not defined|no data named (.+) found", error.message)
        remedy = ""
        if unknown:
            remedy = ". " + suggestion(unknown[1] or unknown[2], frame.columns, "columns")
        elif "expected levels" in error.message:
            remedy = ". The fit never saw this level: recode it, or set it to missing"
        raise FormulaError(error.message + remedy, error.origin) from error


def _simplified(values: pd.Series) -> pd.Series:
    """`values` in a type that patsy and NumPy understand, with NaN for every kind of missing."""
    values = values.reset_index(drop=True)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufmM":
        return values.astype(np.int64) if values.dtype.kind in "iu" else values
    blank = is_blank(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.mask(blank)
    objects = np.array(values.to_numpy(object))
    objects[blank] = np.nan
    result = pd.Series(objects, dtype=object)
    kind = pd.api.types.infer_dtype(objects, skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return result.astype(np.int64 if kind == "integer" and not blank.any() else float)
    return result.astype(bool) if kind == "boolean" and not blank.any() else result


@dataclass(frozen=True)
class Inputs:
    """The columns that some expressions read."""

    labels: tuple[Hashable, ...]
    required: tuple[Hashable, ...]  # a missing value in one of these makes the result missing

    @classmethod
    def find(
        cls, codes: Iterable[str], frame: pd.DataFrame, env: EvalEnvironment
    ) -> tuple["Inputs", pd.DataFrame]:
        """Also returns `frame` with any variable of `env` that has a value for each row."""
        labels: dict[Hashable, bool] = {}
        for code in codes:
            for name in names_in(code):
                outside = None if name in frame.columns else env.namespace.get(name)
                shape = np.shape(outside) if isinstance(outside, _VECTORS) else None
                if shape == (len(frame),):
                    frame = frame.assign(**{str(name): getattr(outside, "array", outside)})
                if name in frame.columns:
                    labels[name] = labels.get(name, False) or not _HANDLES_MISSING.search(code)
        return cls(tuple(labels), tuple(name for name in labels if labels[name])), frame

    def missing(self, frame: pd.DataFrame, role: str) -> dict[Hashable, Array]:
        """Which rows are missing, for each required column."""
        return {label: is_blank(column(frame, label, role)) for label in self.required}

    def read(self, frame: pd.DataFrame, rows: Array, role: str) -> dict[Hashable, pd.Series]:
        """The columns in `rows`, a mask."""
        return {label: _simplified(column(frame, label, role)[rows]) for label in self.labels}


def _check_categories(text: str, data: Mapping[Hashable, pd.Series]) -> None:
    """Refuse a column that patsy would turn into a dummy for nearly every row."""
    for term in patsy.ModelDesc.from_formula(text).rhs_termlist:
        for factor in term.factors:
            node, declared = syntax_tree(factor.code), False
            match node:
                case ast.Call(func=ast.Name(id="C"), args=[inner, *_]):
                    node, declared = inner, True
            label = node.id if isinstance(node, ast.Name) else quoted(node)
            if label in data and (declared or data[label].dtype.kind not in "biuf"):
                limits.check(
                    data[label].nunique(),
                    limits.MAX_CATEGORIES,
                    f"Categories of the covariate {label!r}",
                    "Convert numbers or dates to a numeric column, and leave out an identifier.",
                )


def _present(missing: Mapping[Hashable, Array], n: int) -> Array:
    return ~np.logical_or.reduce([np.zeros(n, bool), *missing.values()])


@dataclass(frozen=True)
class Expression:
    """An item that is computed from columns; it is missing where they are."""

    factor: EvalFactor
    state: dict[str, Any]  # patsy's: the namespace, and what the transforms have learnt
    inputs: Inputs

    @classmethod
    def learn(
        cls, factor: EvalFactor, frame: pd.DataFrame, env: EvalEnvironment
    ) -> tuple["Expression", pd.Series]:
        """The expression with what its stateful transforms learn from `frame`, and its values."""
        inputs, frame = Inputs.find([factor.code], frame, env)
        state: dict[str, object] = {}
        data = inputs.read(frame, _present(inputs.missing(frame, "item"), len(frame)), "item")
        with explained(frame):
            for number in range(factor.memorize_passes_needed(state, env)):
                factor.memorize_chunk(state, number, data)
                factor.memorize_finish(state, number)
        expression = cls(factor, state, inputs)
        return expression, expression.evaluate(frame)

    def evaluate(self, frame: pd.DataFrame) -> pd.Series:
        """Its value in each row."""
        rows = _present(self.inputs.missing(frame, "item"), len(frame))
        with explained(frame):
            value = self.factor.eval(self.state, self.inputs.read(frame, rows, "item"))
        if hasattr(value, "contrast"):  # patsy's C()
            value = pd.Categorical(value.data, value.levels)
        if np.ndim(value) != 1 or len(value) != rows.sum():
            raise FormulaError(
                f"The item {self.factor.code} must give one value for each row; its shape is "
                f"{np.shape(value)}",
                self.factor.origin,
            )
        return pd.Series(value).set_axis(np.flatnonzero(rows)).reindex(np.arange(len(frame)))


@dataclass(frozen=True)
class Design:
    """The right side of a formula."""

    info: patsy.DesignInfo
    inputs: Inputs
    categories: dict[Hashable, list[Hashable]]  # of the categorical columns, as they were fitted

    @staticmethod
    def inputs_of(
        text: str, frame: pd.DataFrame, env: EvalEnvironment
    ) -> tuple[Inputs, pd.DataFrame]:
        """The columns that the right side `text` reads."""
        with explained(frame):
            terms = patsy.ModelDesc.from_formula(text).rhs_termlist
        return Inputs.find([factor.code for term in terms for factor in term.factors], frame, env)

    @classmethod
    def learn(
        cls, text: str, inputs: Inputs, frame: pd.DataFrame, rows: Array, env: EvalEnvironment
    ) -> tuple["Design", list[Note]]:
        """The design of `text`, with levels and transforms learnt from `rows`, a mask."""
        data, categories, notes = inputs.read(frame, rows, "covariate"), {}, []
        _check_categories(text, data)
        for label, values in data.items():
            if values.dtype.kind == "f":
                finite(values.to_numpy()[:, None], [label])
            if isinstance(values.dtype, pd.CategoricalDtype):
                data[label] = values.cat.remove_unused_categories()
                categories[label] = data[label].cat.categories.tolist()
                unused = [c for c in values.cat.categories if c not in categories[label]]
                if unused:
                    dropped = listing(map(repr, unused))
                    notes.append(Note(f"Covariate {label!r}: unused levels dropped: {dropped}."))
        with explained(frame), np.errstate(all="ignore"):
            info = patsy.incr_dbuilder(text, lambda: iter([data]), env)
        return cls(info, inputs, categories), notes

    def matrix(self, frame: pd.DataFrame, rows: Array) -> Array:
        """The design (rows of `frame`, k); NaN outside the mask `rows` and where undefined."""
        result = np.full((len(frame), len(self.info.column_names)), np.nan)
        rows = rows & _present(self.inputs.missing(frame, "covariate"), len(frame))
        if not self.info.factor_infos:
            result[rows] = 1
        elif rows.any():
            data = self.inputs.read(frame, rows, "covariate")
            for label, categories in self.categories.items():
                strangers = set(data[label].dropna()) - set(categories)
                if strangers:
                    raise ValueError(
                        f"The covariate {label!r} has the level {listing(map(repr, strangers))}, "
                        "which the fit never saw. Recode it, or set it to missing."
                    )
                ordered = bool(getattr(data[label].dtype, "ordered", False))
                values = data[label].astype(object)
                data[label] = pd.Series(pd.Categorical(values, categories, ordered=ordered))
            with explained(frame), np.errstate(all="ignore"):
                (built,) = patsy.build_design_matrices([self.info], data, return_type="dataframe")
            result[np.flatnonzero(rows)[built.index]] = built.to_numpy()
        return result


def finite(design: Array, names: Sequence[Hashable]) -> Array:
    """`design` (..., k), whose columns are `names`, if none has an infinite value."""
    infinite = np.isinf(design).sum(axis=tuple(range(design.ndim - 1)))
    for number in np.flatnonzero(infinite).tolist():
        raise ValueError(
            f"The column {names[number]!r} has infinite values. Set them to missing, drop those "
            "rows, or use a transform that stays finite."
        )
    return design
