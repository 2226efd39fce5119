"""What the text of an expression says: the columns it reads, and how missing values reach it."""

import ast
from collections.abc import Collection, Hashable, Iterator

from .._specification.formula import quoted, syntax_tree

_TESTS_FOR_MISSING = {"isna", "isnull", "isnan", "notna", "notnull", "isfinite"}
_FILLS = {
    "fillna",
    "nan_to_num",
    "combine_first",
    "replace",
    "nanmean",
    "nansum",
    "nanmax",
    "nanmin",
}
_CHOICES = {"where", "mask"}
# Methods that give a row a value from other rows.
_MOVES = {"shift", "diff", "pct_change", "ffill", "bfill", "interpolate", "transform", "roll"}
_MOVES |= {"cumsum", "cumprod", "cummax", "cummin", "cumcount", "rank", "ngroup", "qcut"}
_SUMMARIES = {"mean", "median", "std", "var", "min", "max", "sum", "mode", "quantile", "percentile"}
_SUMMARIES |= {f"nan{name}" for name in _SUMMARIES} | {"average", "count", "value_counts"}
_CONVERSIONS = {"to_numpy", "tolist", "to_list", "asarray", "list"}
_CONVERSIONS |= {"reindex", "reset_index", "set_axis", "sort_index", "sort_values"}
_TRANSFORM_PREFIX = "_patsy_"  # of the objects that stand for center(), bs() and the like


def variable_name(node: ast.AST | None) -> Hashable | None:
    """The name in `x` or `Q("x")`; None for any other expression."""
    return node.id if isinstance(node, ast.Name) else quoted(node)


def called(node: ast.AST) -> str:
    """The name of the function or method that `node` calls; empty if it calls none."""
    match node:
        case ast.Call(func=ast.Attribute(value=ast.Name(id=owner))) if owner.startswith(
            _TRANSFORM_PREFIX
        ):
            return ""
        case ast.Call(func=ast.Attribute(attr=name)) | ast.Call(func=ast.Name(id=name)):
            return name
    return ""


def _operands(node: ast.AST) -> Iterator[ast.AST]:
    """The parts of `node` that may hold data: not the name of a function that it calls."""
    for child in ast.iter_child_nodes(node):
        if not (isinstance(node, ast.Call) and child is node.func and isinstance(child, ast.Name)):
            yield child


def variables_in(tree: ast.AST | None) -> list[Hashable]:
    """The names in `tree` that may be data."""
    if tree is None:
        return []
    names, pending = [], [tree]
    for node in pending:
        names.append(variable_name(node))
        pending.extend(_operands(node))
    return [name for name in dict.fromkeys(names) if name is not None]


def names_in(code: str) -> list[Hashable]:
    """Every name in `code`, those of functions too."""
    tree = syntax_tree(code)
    names = [] if tree is None else map(variable_name, ast.walk(tree))
    return [name for name in dict.fromkeys(names) if name is not None]


def reads_other_rows(node: ast.AST) -> bool:
    """Whether `node` is a lag, a mean over rows or the like."""
    if not isinstance(node, ast.Call):
        return False
    is_method = isinstance(node.func, ast.Attribute)
    across_columns = any(keyword.arg == "axis" for keyword in node.keywords)
    return called(node) in _MOVES or (
        called(node) in _SUMMARIES and is_method and not across_columns
    )


def changes_its_index(node: ast.AST) -> bool:
    """Whether `node` drops or rearranges the index of a Series, and so says how it is paired."""
    return called(node) in _CONVERSIONS


def looks_row_wise(code: str, labels: Collection[Hashable]) -> bool:
    """Whether nothing in `code` is known to read other rows of the columns `labels`."""
    tree = syntax_tree(code)
    return tree is None or not any(
        reads_other_rows(node) and set(variables_in(node)) & set(labels) for node in ast.walk(tree)
    )


def is_arithmetic(code: str) -> bool:
    """Whether `code` has only operators and patsy's markers, which are surely row by row."""
    tree = syntax_tree(code)
    markers = ("C", "I", "Q", "Treatment")
    return tree is not None and not any(
        isinstance(node, ast.Attribute | ast.Subscript)
        or (isinstance(node, ast.Call) and called(node) not in markers)
        for node in ast.walk(tree)
    )


def missing_sources(code: str, labels: Collection[Hashable]) -> tuple[list[Hashable], list[str]]:
    """The columns, and the parts of `code`, whose missing values make the result missing.

    `x > 3` would turn a missing x into False, so missing values are followed by name. They stop at
    a call that fills them or moves them to other rows, whose own result counts instead. Any call
    may add some. Whatever the expression tests with `isna` and the like, it handles itself.
    """
    tree = syntax_tree(code)
    if tree is None:
        return [], []
    tested = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and called(node) in _TESTS_FOR_MISSING:
            subjects = node.args or [getattr(node.func, "value", node.func)]
            tested.add(ast.dump(subjects[0]))
    columns, parts = [], []
    pending: list[ast.AST] = [tree]
    for part in pending:
        read = [name for name in variables_in(part) if name in labels]
        if ast.dump(part) in tested or not read:
            continue
        if variable_name(part) in labels:
            columns.append(variable_name(part))
            continue
        stops = called(part) in _FILLS or reads_other_rows(part)
        is_handled = all(ast.dump(ast.Name(str(name), ast.Load())) in tested for name in read)
        if stops or (isinstance(part, ast.Call) and part is not tree and not is_handled):
            parts.append(ast.unparse(part))
        if called(part) in _CHOICES:  # a column counts only in the rows where it is chosen
            pending.extend(_conditions(part))
        elif not stops:
            pending.extend(_operands(part))
    return list(dict.fromkeys(columns)), parts


def _conditions(choice: ast.AST) -> list[ast.AST]:
    """The parts of `np.where(c, a, b)` or `a.where(c, b)` that cannot hold NaN themselves."""
    assert isinstance(choice, ast.Call)
    values = [getattr(choice.func, "value", choice.func), *choice.args[1:]]
    return [*choice.args[:1], *(value for value in values if variable_name(value) is None)]


def moves_rows(code: str) -> bool:
    """Whether `code` has a lag or the like, which needs the table's rows as they stand."""
    tree = syntax_tree(code)
    return tree is not None and any(called(node) in _MOVES for node in ast.walk(tree))


def looks_up(code: str, labels: Collection[Hashable]) -> bool:
    """Whether `code` is like `rates[region]`, whose result has the keys for its index."""
    tree = syntax_tree(code)
    return tree is not None and any(
        isinstance(node, ast.Subscript)
        and set(variables_in(node.slice)) & set(labels)
        and not set(variables_in(node.value)) & set(labels)
        for node in ast.walk(tree)
    )
