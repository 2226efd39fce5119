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
_MAY_GIVE_NAN = (ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)  # 0 / 0, or the root of a negative number
_ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_ORDERING_METHODS = {"lt", "le", "gt", "ge", "between", "rank", "argsort", "clip"}
_ORDERING_METHODS |= {"cummax", "cummin", "greater", "greater_equal", "less", "less_equal"}
_LEVEL_SETTERS = {"reorder_categories", "set_categories"}
_ORDERED_CONTRASTS = {"Poly", "Diff", "Helmert"}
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


def _arguments(call: ast.Call) -> list[ast.expr]:
    """The arguments of `call`, whether they are given by position or by keyword."""
    return [*call.args, *(keyword.value for keyword in call.keywords)]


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
            subjects = _arguments(node) or [getattr(node.func, "value", node.func)]
            tested.add(ast.dump(subjects[0]))
    columns, parts = [], []
    pending: list[ast.AST] = [tree]
    # A NaN of these parts is in the result, in just the rows where it counts.
    shows_itself: set[ast.AST] = {tree}
    for part in pending:
        read = [name for name in variables_in(part) if name in labels]
        if ast.dump(part) in tested or not read:
            continue
        if variable_name(part) in labels:
            columns.append(variable_name(part))
            continue
        stops = called(part) in _FILLS or reads_other_rows(part)
        is_handled = all(ast.dump(ast.Name(str(name), ast.Load())) in tested for name in read)
        may_add = isinstance(part, ast.Call) or isinstance(getattr(part, "op", None), _MAY_GIVE_NAN)
        if stops or (may_add and part not in shows_itself and not is_handled):
            parts.append(ast.unparse(part))
        if called(part) in _CHOICES:  # a column counts only in the rows where it is chosen
            conditions, branches = _choice(part)
            shows_itself.update(branches)
            pending += conditions + [each for each in branches if variable_name(each) is None]
        elif not stops:
            if part in shows_itself and isinstance(part, ast.BinOp | ast.UnaryOp):
                is_logic = isinstance(part.op, ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert)
                shows_itself.update(() if is_logic else _operands(part))
            pending.extend(_operands(part))
    return list(dict.fromkeys(columns)), parts


def _choice(call: ast.AST) -> tuple[list[ast.AST], list[ast.AST]]:
    """The condition of `np.where(c, a, b)` or `a.where(c, b)`, and what it chooses between."""
    assert isinstance(call, ast.Call)
    named = [keyword.value for keyword in call.keywords if keyword.arg == "cond"]
    conditions: list[ast.AST] = [*(named or call.args[:1])]
    others = [argument for argument in _arguments(call) if argument not in conditions]
    return conditions, [getattr(call.func, "value", call.func), *others]


def deliberate_gaps(code: str) -> list[tuple[str, list[str]]]:
    """The parts of `code` that are written to leave values missing, or cannot but do so.

    Each comes with those of its inputs whose own missing values it merely passes on.
    """
    tree = syntax_tree(code)
    gaps = []
    for node in [] if tree is None else ast.walk(tree):
        if isinstance(node, ast.Call) and _leaves_gaps(node):
            inputs = [getattr(node.func, "value", node.func), *_arguments(node)]
            computed = [each for each in inputs if isinstance(each, ast.Call | ast.BinOp)]
            passed_on = [] if called(node) in _CHOICES else list(map(ast.unparse, computed))
            gaps.append((ast.unparse(node), passed_on))
    return gaps


def _leaves_gaps(call: ast.Call) -> bool:
    if called(call) in _CHOICES and len(_arguments(call)) == 1:  # there is no other value
        return True
    if called(call) in {"map", "select", *_CHOICES}:  # only if it names a missing value
        words = {word for each in _arguments(call) for word in _words(each)}
        return bool(words & {"nan", "NaN", "NA", None})
    return called(call) in ("replace", "remove_categories") or reads_other_rows(call)


def _words(tree: ast.AST) -> Iterator[object]:
    """The names, attributes and constants in `tree`."""
    for node in ast.walk(tree):
        match node:
            case ast.Name(id=word) | ast.Attribute(attr=word):
                yield word
            case ast.Constant(value=constant):
                yield constant


def read_in_order(code: str) -> list[Hashable]:
    """The variables of whose levels `code` uses the order, as `x > "Often"` or `C(x, Poly)` do."""
    names = (variable_name(syntax_tree(part)) for part in parts_in_order(code))
    return [name for name in dict.fromkeys(names) if name is not None]


def parts_in_order(code: str) -> list[str]:
    """The parts of `code` whose order it uses, other than those that list their own levels."""
    tree = syntax_tree(code)
    subjects: list[ast.AST] = []
    for node in [] if tree is None else ast.walk(tree):
        match node:
            case ast.Compare(ops=ops) if any(isinstance(op, _ORDERINGS) for op in ops):
                subjects += [node.left, *node.comparators]
            case ast.Call(func=ast.Attribute(value=owner)) if called(node) in _ORDERING_METHODS:
                subjects += [owner, *_arguments(node)]
            case (
                ast.Attribute(value=ast.Attribute(value=owner, attr="cat"), attr="codes")
                | ast.Attribute(value=owner, attr="codes")
            ):
                subjects.append(owner)
            case ast.Subscript(value=call, slice=ast.Constant(value=0)):
                if called(call) == "factorize":  # which gives the codes, and then their levels
                    subjects.append(ast.Subscript(call, ast.Constant(1), ast.Load()))
            case ast.Call() if called(node) == "C" and _ORDERED_CONTRASTS & set(_words(node)):
                has_levels = len(node.args) > 2 or any(k.arg == "levels" for k in node.keywords)
                subjects += [] if has_levels else _arguments(node)
    return list(dict.fromkeys(ast.unparse(each) for each in subjects if not _lists_levels(each)))


def _lists_levels(node: ast.AST) -> bool:
    """Whether `node` is like `pd.Categorical(x, ["low", "high"])`."""
    if not isinstance(node, ast.Call):
        return False
    if called(node) == "astype":
        return any(map(_lists_levels, _arguments(node)))
    place = {"Categorical": 1, "CategoricalDtype": 0}.get(called(node))
    if place is None:
        return called(node) in _LEVEL_SETTERS
    return len(node.args) > place or any(k.arg == "categories" for k in node.keywords)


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
