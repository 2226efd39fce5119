"""What an expression does to the data that its author may not expect."""

from itertools import pairwise

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base.arrays import Array
from .._base.notes import Note, listing
from .._specification.formula import syntax_tree
from .._specification.items import builtin_level
from . import syntax
from .columns import declares_order
from .evaluated import Evaluated, simplified
from .expressions import Expression, Scope
from .item_types import HOW_TO_ORDER, leading_number

_EXAMPLES = 3


def expression_notes(
    expression: Expression, values: Evaluated, scope: Scope, role: str, in_use: Array
) -> list[Note]:
    """All that is to be said of an expression that gave `values`, in the mask `in_use`."""
    lost = loss_notes(expression, values, scope, role, in_use)
    return lost + _order_notes(expression, scope, role)


def loss_notes(
    expression: Expression, values: Evaluated, scope: Scope, role: str, in_use: Array | None = None
) -> list[Note]:
    """The rows in which `values` are missing though nothing that the expression reads is.

    They get a warning, or only a note where the expression is written to leave them missing.
    """
    code = expression.state["eval_code"]
    lost = values.missing if in_use is None else values.missing & in_use
    if not lost.any() or syntax.variable_name(syntax_tree(code)) is not None:
        return []
    for missing in scope.missing(expression.labels, role).values():
        lost = lost & ~missing
    if not lost.any():
        return []
    meant = np.zeros_like(lost)
    for part, inputs in syntax.deliberate_gaps(code):
        passed_on = expression.missing_in(inputs, scope, role)
        meant |= lost & expression.missing_in([part], scope, role) & ~passed_on
    subject, notes = f"The {role} {expression.factor.code}", []
    if meant.any():
        notes.append(
            Note(f"{subject} leaves {_rows(meant)} missing, as the expression seems to intend.")
        )
    if (unmeant := lost & ~meant).any():
        text = (
            f"{subject} has no value in {_rows(unmeant)} whose data are not missing"
            f"{_examples(expression, scope, role, unmeant)}, and is treated as missing there, "
            "which can bias the results. Change the expression so that it covers those values; "
            "if they do mean missing, replace them with NaN first."
        )
        notes.append(Note(text, ValueWarning))
    return notes


def _rows(mask: Array) -> str:
    return "1 row" if mask.sum() == 1 else f"{mask.sum():,} rows"


def _examples(expression: Expression, scope: Scope, role: str, rows: Array) -> str:
    """A few of the values that the expression reads in the mask `rows`."""
    shown = []
    for label in expression.labels:
        values = scope.column(label, role)
        if values.ndim == 1:
            texts = (f"{v:g}" if isinstance(v, float) else repr(v) for v in values[rows].tolist())
            shown.append(f"{label} = {listing(dict.fromkeys(texts), _EXAMPLES)}")
    return f" ({'; '.join(shown)})" if shown else ""


def _order_notes(expression: Expression, scope: Scope, role: str) -> list[Note]:
    """A warning for each column, or value made from one, whose undeclared order is used."""
    notes = []
    for part in syntax.parts_in_order(expression.state["eval_code"]):
        tree = syntax_tree(part)
        if not set(syntax.variables_in(tree)) & set(expression.labels):
            continue
        label = syntax.variable_name(tree)
        levels = _undeclared_order(expression.value_of(part, scope, role))
        if not _is_evident(levels):
            text = (
                f"{expression.factor.code} uses the order of "
                f"{part if label is None else repr(label)}, which declares none, so "
                f"its levels are taken to run {listing(map(repr, levels))}. Unless that is their "
                f"order, the results are wrong. {HOW_TO_ORDER}"
            )
            notes.append(Note(text, ValueWarning))
    return notes


def _undeclared_order(value: object) -> list[object]:
    """The levels of `value` as they are used; none if it has numbers or declares their order."""
    is_column = isinstance(value, pd.Series | pd.Index | np.ndarray | ExtensionArray)
    if not is_column or np.ndim(value) != 1:  # type: ignore[arg-type]
        return []
    values = simplified(pd.Series(value))
    if isinstance(value, pd.Index):  # the levels themselves, as factorize numbers them
        is_declared = declares_order(values) and values.is_monotonic_increasing
        return [] if is_declared or not _levels_as_used(values) else values.tolist()
    return [] if declares_order(values) else _levels_as_used(values)


def _levels_as_used(values: pd.Series) -> list[object]:
    """The levels of a categorical or of text, in the order that pandas and patsy give them."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return list(values.cat.categories)
    is_text = pd.api.types.infer_dtype(values, skipna=True) == "string"
    return sorted(values.dropna().unique()) if is_text else []


def _is_evident(levels: list[object]) -> bool:
    """Whether `levels` ascend by their numbers, as dates in ISO form do, or are letter grades."""
    numbers = np.array([leading_number(builtin_level(level)) for level in levels], float)
    are_letters = all(isinstance(level, str) and len(level) == 1 for level in levels)
    if are_letters and all(str(a) < str(b) for a, b in pairwise(levels)):
        return True
    return bool((np.diff(numbers) >= 0).all())
