"""What a formula has learnt from its data, as built-in values."""

import copyreg
import importlib
import sys
import types
from collections import OrderedDict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import patsy
import patsy.builtins

from .._base.arrays import Array
from .._data.design import Design
from .._data.expressions import Expression
from .._data.reader import Reader
from .._data.syntax import names_in
from .builtin_values import is_simple, pack

# One block of a term's columns: its factors' code, the contrast matrix (levels, columns) and the
# column suffixes of each categorical factor, and its number of columns.
_SavedSubterm: TypeAlias = tuple[list[str], Mapping[str, tuple[Array, list[str]]], int]


def _import_path(value: object) -> tuple[str, str] | None:
    """The module and the attribute of it that `value` is, if it can be found there again."""
    if isinstance(value, types.ModuleType):
        return value.__name__, ""
    module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
    name = getattr(value, "__name__", "")
    if module and getattr(sys.modules.get(module), name, None) is value:
        return module, name
    return None


def _imported(module: str, name: str) -> Any:
    """The inverse of `_import_path`."""
    imported = importlib.import_module(module)
    return getattr(imported, name) if name else imported


def _dump_expression(expression: Expression) -> dict[str, object]:
    """What patsy needs to evaluate a factor. Names that cannot be saved are left to the caller."""
    state = expression.state
    values, imports, namespace = {}, {}, state["eval_env"].namespace
    for name in names_in(state["eval_code"]):
        value = namespace.get(name)
        is_builtin = value is getattr(patsy.builtins, str(name), None)
        if name in expression.labels or value is None or is_builtin:
            continue
        if is_simple(value):
            values[name] = value
        elif path := _import_path(value):
            imports[name] = path
    transforms = {
        name: (type(transform).__module__, type(transform).__name__, vars(transform))
        for name, transform in state["transforms"].items()
    }
    return {
        "code": expression.factor.code,
        "labels": expression.labels,
        "row_wise": expression.row_wise,
        "categories": expression.categories,
        "eval_code": state["eval_code"],
        "transforms": transforms,
        "values": values,
        "imports": imports,
    }


def _load_expression(saved: dict[str, Any]) -> Expression:
    """The inverse of `_dump_expression`."""
    namespace = dict(saved["values"])
    for name, path in saved["imports"].items():
        with suppress(ImportError, AttributeError):
            namespace[name] = _imported(*path)
    transforms = {}
    for name, (module, kind, attributes) in saved["transforms"].items():
        transforms[name] = _imported(module, kind)()
        vars(transforms[name]).update(attributes)
    env = patsy.EvalEnvironment([namespace, vars(patsy.builtins)])
    state = {"eval_code": saved["eval_code"], "transforms": transforms, "eval_env": env}
    factor = patsy.EvalFactor(saved["code"])
    return Expression(factor, state, saved["labels"], saved["row_wise"], saved["categories"])


def _dump_subterm(subterm: patsy.SubtermInfo) -> _SavedSubterm:
    contrasts = {
        factor.name(): (contrast.matrix, contrast.column_suffixes)
        for factor, contrast in subterm.contrast_matrices.items()
    }
    return [factor.name() for factor in subterm.factors], contrasts, subterm.num_columns


def _load_subterm(saved: _SavedSubterm) -> patsy.SubtermInfo:
    codes, contrasts, n_columns = saved
    matrices = {
        patsy.LookupFactor(code): patsy.ContrastMatrix(matrix, suffixes)
        for code, (matrix, suffixes) in contrasts.items()
    }
    return patsy.SubtermInfo([patsy.LookupFactor(code) for code in codes], matrices, n_columns)


def _dump_design(design: Design) -> dict[str, object]:
    info = design.info
    factors = []
    for factor, learnt in info.factor_infos.items():
        state = _dump_expression(design.expressions[factor.name()])
        factors.append((state, learnt.type, learnt.num_columns, learnt.categories))
    terms = []
    for term, subterms in info.term_codings.items():
        codes = [factor.name() for factor in term.factors]
        terms.append((codes, [_dump_subterm(subterm) for subterm in subterms]))
    return {"columns": info.column_names, "factors": factors, "terms": terms}


def _load_design(state: dict[str, Any]) -> Design:
    infos, expressions = {}, {}
    for saved, kind, n_columns, categories in state["factors"]:
        factor = patsy.LookupFactor(saved["code"])
        infos[factor] = patsy.FactorInfo(factor, kind, {}, n_columns, categories)
        expressions[saved["code"]] = _load_expression(saved)
    codings = OrderedDict()  # patsy accepts no plain dict
    for codes, subterms in state["terms"]:
        term = patsy.Term(map(patsy.LookupFactor, codes))
        codings[term] = [_load_subterm(subterm) for subterm in subterms]
    info = patsy.DesignInfo(state["columns"], infos, codings)
    return Design(info, expressions)


def _unavailable(error: Exception) -> str:
    return (
        f"The saved formula cannot be evaluated on new data ({error}). Compute its variables as "
        "columns before fitting, or fit again."
    )


def dump_reader(reader: Reader) -> dict[str, object]:
    """`reader`, ready for `pack`."""
    state: dict[str, object] = vars(reader) | {"expressions": {}, "design": None}
    expressions = {item: _dump_expression(each) for item, each in reader.expressions.items()}
    learnt = {"expressions": expressions, "design": reader.design and _dump_design(reader.design)}
    try:
        pack(learnt)
    except TypeError as error:
        return state | {"unavailable": _unavailable(error)}
    return state | learnt


def load_reader(state: dict[str, Any]) -> Reader:
    """The inverse of `dump_reader`."""
    bare = replace(Reader(**state), expressions={}, design=None)
    try:
        expressions = {item: _load_expression(each) for item, each in state["expressions"].items()}
        design = state["design"] and _load_design(state["design"])
    except (ImportError, AttributeError) as error:  # a stateful transform of the user's own
        return replace(bare, unavailable=_unavailable(error))
    return replace(bare, expressions=expressions, design=design)


def _reduced(reader: Reader) -> tuple[object, ...]:
    return load_reader, (dump_reader(reader),)


# A third step holds a reader, and patsy's part of that cannot be pickled as it is.
copyreg.pickle(Reader, _reduced)  # type: ignore[arg-type]
