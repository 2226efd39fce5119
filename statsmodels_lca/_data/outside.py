"""Variables that a formula takes from outside its table, paired with the table's rows."""

import ast
import copy
from collections.abc import Hashable

import numpy as np
import pandas as pd
import patsy.builtins
from patsy import EvalEnvironment

from .._specification.formula import syntax_tree
from .columns import from_foreign, is_foreign
from .rows import Rows
from .syntax import called, changes_its_index, reads_other_rows, variables_in

_LOOKUPS = ("map", "replace", "isin")  # their arguments are keyed by value, and not by row
# Functions whose arguments at these positions are a reference sample, whatever their length.
_REFERENCES = {"searchsorted": (0,), "percentileofscore": (0,), "digitize": (1,), "interp": (1, 2)}
_SETTINGS = ("levels", "knots", "bins", "labels", "categories", "xp", "fp")
_VECTORS = (list, np.ndarray, pd.Index, pd.api.extensions.ExtensionArray)
_FAILED = object()


class OutsideVariables(ast.NodeTransformer):
    """Rewrites an expression to read each outside variable as a column, kept in `columns`.

    `age`, `other.age` and `other["age"].shift(1)` are each evaluated where they live, and then go
    through the rule for rows.
    """

    def __init__(self, rows: Rows, frame: pd.DataFrame, env: EvalEnvironment) -> None:
        self.rows, self.frame = rows, frame
        self.env = env.with_outer_namespace(vars(patsy.builtins))
        self.columns: dict[Hashable, pd.Series | pd.DataFrame] = {}
        self._may_be_setting = False

    def rewritten(self, code: str) -> str:
        """`code`, with `Q("other.age")` for each outside variable."""
        tree = syntax_tree(code)
        if tree is None:
            return code
        changed = self.visit(copy.deepcopy(tree))
        return code if ast.dump(changed) == ast.dump(tree) else ast.unparse(changed)

    def visit(self, node: ast.AST) -> ast.AST:
        """`node`, or the column that stands for it."""
        is_whole = isinstance(node, ast.Name | ast.Attribute | ast.Subscript)
        if (is_whole or reads_other_rows(node) or changes_its_index(node)) and self._is_outside(
            node
        ):
            value = self._value(node)
            if value is not _FAILED and not callable(value):
                return self._as_column(node, value)
        if isinstance(node, ast.Call):
            return self._visit_call(node)
        if isinstance(node, ast.Subscript) and not self._is_outside(node.slice):
            return node  # a table to look values up in
        self._may_be_setting = False
        return self.generic_visit(node)

    def _visit_call(self, node: ast.Call) -> ast.AST:
        if self._is_outside(node) and np.isscalar(self._value(node)):
            return node  # a constant, perhaps from another sample
        if not isinstance(node.func, ast.Name):
            node.func = self._visit_argument(node.func, False)
        if called(node) not in _LOOKUPS:
            references = _REFERENCES.get(called(node), ())
            node.args = [
                part if n in references else self._visit_argument(part, n > 0)
                for n, part in enumerate(node.args)
            ]
            for keyword in node.keywords:
                if keyword.arg not in _SETTINGS:
                    keyword.value = self._visit_argument(keyword.value, True)
        return self._as_column(node, self._value(node)) if self._is_outside(node) else node

    def _visit_argument(self, node: ast.expr, may_be_setting: bool) -> ast.expr:
        self._may_be_setting = may_be_setting
        visited = self.visit(node)
        self._may_be_setting = False
        assert isinstance(visited, ast.expr)
        return visited

    def _is_outside(self, node: ast.AST) -> bool:
        names = variables_in(node)
        return not any(name in self.frame.columns or name in self.columns for name in names)

    def _value(self, node: ast.AST) -> object:
        try:
            return self.env.eval(ast.unparse(node))
        except Exception:  # patsy reports it, pointing at the formula's own text
            return _FAILED

    def _as_column(self, node: ast.AST, value: object) -> ast.AST:
        """A reference to `value` as a column, if it has a value for each row; else `node`."""
        name, lengths = ast.unparse(node), (len(self.frame), len(self.rows.table_index))
        if isinstance(value, pd.DataFrame):
            positions = self.rows.aligned(value, True, name).positions
            self.columns[name] = value.iloc[positions]
        elif isinstance(value, np.ndarray) and value.ndim == 2 and len(value) in lengths:
            pairing = self.rows.aligned(pd.DataFrame(index=range(len(value))), False, name)
            self.columns[name] = pd.DataFrame(value[pairing.positions])
        elif isinstance(value, pd.Series):
            if self._may_be_setting and len(value) < len(self.frame):  # such as cut points
                return node
            # A lag keeps the name of its column, but not the values.
            named = value.rename(None) if isinstance(node, ast.Call) else value
            self.columns[name] = self.rows.values(named, name)
        elif is_foreign(value) and not hasattr(value, "columns"):
            read = from_foreign(value, name)
            if read.ndim != 1 or len(read) not in lengths:
                return node
            self.columns[name] = self.rows.values(value, name)
        elif isinstance(value, _VECTORS):
            if np.asarray(value, object).shape not in [(n,) for n in lengths]:
                return node
            self.columns[name] = self.rows.values(value, name)
        else:
            return node
        if isinstance(node, ast.Name):
            return node
        return ast.Call(ast.Name("Q", ast.Load()), [ast.Constant(name)], [])
