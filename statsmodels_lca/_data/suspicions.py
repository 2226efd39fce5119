"""Data that can be fitted, but are probably not what the user takes them for."""

import ast
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base.argument_types import Level
from .._base.arrays import Array
from .._base.notes import Note, listing
from .._specification.formula import syntax_tree
from .._specification.items import Item, builtin_level, level_key
from .evaluated import simplified
from .expressions import Expression, Scope
from .item_types import PARTLY_LABELLED
from .missing_codes import is_code_number, suspect_numbers, suspect_words
from .syntax import called, variable_name
from .tables import is_blank

_FEW_CATEGORIES = 10  # numbers that code groups seldom run to more
_MANY_TEXTS = 1_000  # more are an identifier, which is refused elsewhere
ENOUGH_ROWS = 30  # in fewer, an answer that occurs once or a pair that never does is no surprise
_EXPECTED_TOGETHER = 5  # two answers that should meet this often, and never do, exclude each other
_PROBE_ROWS = 256


# Columns that expressions read


def input_notes(
    expressions: Iterable[Expression], scope: Scope, rows: Array, role: str
) -> list[Note]:
    """What is suspect in the columns that `expressions` read, in the mask `rows`."""
    notes = []
    for expression in expressions:
        handled = handled_values(expression)
        if handled is None:
            continue
        for label in expression.labels:
            values = scope.column(label, role)
            if values.ndim == 1:
                is_bare = variable_name(syntax_tree(expression.state["eval_code"])) == label
                notes += column_notes(label, values[rows], role, handled, is_bare)
    return list(dict.fromkeys(notes))


def handled_values(expression: Expression) -> set[object] | None:
    """The values that `expression` deals with; None if it vouches for them all."""
    tree = syntax_tree(expression.state["eval_code"])
    return None if tree is None or _vouches(tree) else _constants(tree)


def _vouches(tree: ast.expr) -> bool:
    """Whether the expression is `I(x)` or has `levels=`, which say that x is meant as it stands."""
    if not isinstance(tree, ast.Call):
        return False
    is_marked = called(tree) == "I" and len(tree.args) == 1 and variable_name(tree.args[0])
    return bool(is_marked) or any(keyword.arg == "levels" for keyword in tree.keywords)


def _constants(tree: ast.expr) -> set[object]:
    """The values that an expression names, and so presumably deals with."""
    named = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    return named | {-value for value in named if isinstance(value, int | float)}


def column_notes(
    label: Hashable,
    values: pd.Series,
    role: str,
    handled: Iterable[object] = (),
    is_bare: bool = False,
) -> list[Note]:
    """Codes for "no answer" in a covariate, an outcome or the input of an item.

    A column that `is_bare` in the formula is coded by its type, which may be an accident.
    """
    values = simplified(values[~is_blank(values)])
    is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
    if values.dtype.kind in "bmM":
        return []
    notes, suspects = [], []
    if values.dtype.kind in "iuf":
        suspects = _numeric_codes(values.to_numpy())
        remedy = f"write I({label}) in a formula"
    else:
        levels = [builtin_level(level) for level in _distinct(values)]
        if is_bare:
            notes += _numbers_as_categories(label, levels, role)
        suspects = suspect_words(levels)
        numbers = [level for level in levels if isinstance(level_key(level), float)]
        if len(levels) - len(numbers) >= 2 and all(is_code_number(float(x)) for x in numbers):
            suspects += numbers
        if not is_categorical:
            notes += _spellings(label, levels, role)
        remedy = "make the column a categorical"
    suspects = [value for value in suspects if value not in set(handled)]
    if suspects:
        text = (
            f"The {role} {label!r} has the value {listing(map(repr, suspects))}, which looks like "
            "a missing-value code but is used as it stands. Replace it with NaN"
        )
        if is_categorical:
            notes.append(Note(f"{text}, unless it is meant so."))
        else:
            notes.append(Note(f"{text}; if it is meant so, {remedy}.", ValueWarning))
    return notes


def _spellings(label: Hashable, levels: Sequence[Level], role: str) -> list[Note]:
    by_key = defaultdict(list)
    for level in levels:
        by_key[level_key(level)].append(level)
    alike = [level for spellings in by_key.values() if len(spellings) > 1 for level in spellings]
    text = (
        f"The {role} {label!r} has the values {listing(map(repr, alike))}, which differ only in "
        "spelling but are kept apart. Spell them alike, or make the column a categorical."
    )
    return [Note(text, ValueWarning)] if alike and role == "covariate" else []


def _distinct(values: pd.Series) -> list[object]:
    try:
        return values.drop_duplicates()[:_MANY_TEXTS].tolist()
    except TypeError:  # lists or other containers
        return []


def _numeric_codes(values: Array) -> list[Level]:
    if not len(values) or not (is_code_number(values.min()) or is_code_number(values.max())):
        return []
    suspects = suspect_numbers(*np.unique(values.astype(float), return_counts=True))
    return [builtin_level(value) for value in suspects]


def _numbers_as_categories(label: Hashable, levels: Sequence[Level], role: str) -> list[Note]:
    keys = [level_key(level) for level in levels]
    # A decimal comma keeps a number from being read as one.
    keys = [level_key(key.replace(",", ".")) if isinstance(key, str) else key for key in keys]
    n_numbers = sum(isinstance(key, int | float) for key in keys)
    if len(levels) <= _FEW_CATEGORIES or n_numbers <= len(levels) / 2:
        return []
    text = (
        f"The {role} {label!r} holds numbers but is a categorical or text, so each of its "
        f"{len(levels)} values is a level of its own. Convert it with pd.to_numeric; if it is "
        f"meant so, write C({label})."
    )
    if n_numbers < len(levels):
        text += f" {PARTLY_LABELLED}"
    return [Note(text, ValueWarning)]


# The items together


def dummy_notes(items: Sequence[Item], codes: Array, counts: Array) -> list[Note]:
    """Sets of binary items that exclude one another. `codes` is (items, n), `counts` (n,)."""
    alike = defaultdict(list)
    for number, item in enumerate(items):
        if len(item.levels) == 2:
            alike[item.levels].append(number)
    groups = []
    for binary in (numbers for numbers in alike.values() if len(numbers) > 1):
        by_prefix = defaultdict(list)
        for number in binary:
            label = str(items[number].label)
            for end in (place for place, character in enumerate(label) if character in "_[="):
                by_prefix[label[:end]].append(number)
        for yes in (0, 1) if counts.sum() >= ENOUGH_ROWS else ():  # either level may be the tick
            groups += [g for g in by_prefix.values() if _exclude_each_other(codes, yes, counts, g)]
            groups += _partitions(codes, yes, binary)
    notes, seen = [], set[int]()
    for group in sorted(groups, key=len, reverse=True):
        if seen.isdisjoint(group):
            seen.update(group)
            text = (
                f"The items {listing(repr(items[n].label) for n in group)} never apply together, "
                "like the dummies of one question. The classes would then only reproduce that "
                "question. Pass the question as one column with its levels (pd.from_dummies)."
            )
            notes.append(Note(text, ValueWarning))
    return notes


def _exclude_each_other(codes: Array, yes: int, counts: Array, group: list[int]) -> bool:
    """Whether no two of `group` are `yes` together, though by chance some would be."""
    if len(group) < 2 or ((codes[group, -_PROBE_ROWS:] == yes).sum(axis=0) > 1).any():
        return False
    ones = codes[group] == yes
    if (ones.sum(axis=0) > 1).any():
        return False
    answered = (codes[group] >= 0).all(axis=0)
    totals = ones[:, answered] @ counts[answered]
    pairs_by_chance = (totals.sum() ** 2 - totals @ totals) / 2
    return bool(pairs_by_chance > _EXPECTED_TOGETHER * counts[answered].sum())


def _partitions(codes: Array, yes: int, binary: list[int]) -> list[list[int]]:
    """Runs of three or more neighbouring items, of which exactly one is `yes` in every row."""
    probe = codes[:, :: max(1, codes.shape[1] // _PROBE_ROWS)][binary] == yes
    running = np.vstack([np.zeros(probe.shape[1], int), np.cumsum(probe, axis=0)])
    totals, groups = running.sum(axis=1), []
    for start in range(len(binary)):
        # The longest run that has no more ones than rows: only that can be a partition.
        end = int(np.searchsorted(totals, totals[start] + probe.shape[1], side="right")) - 1
        for last in range(end, start + 2, -1):
            if (running[last] - running[start]).max() > 1:
                continue
            answers = codes[binary[start:last]]
            sums = (answers == yes).sum(axis=0)[(answers >= 0).all(axis=0)]
            if len(sums) and (sums == 1).all():
                groups.append(binary[start:last])
            if totals[last] - totals[start] < probe.shape[1] / 2:
                break
    return groups
