"""What a formula has learnt from its data, as built-in values."""

import importlib
import sys
import types
from collections import OrderedDict
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from .._data.expressions import Design, Expression, Inputs, names_in
from .._data.reader import Reader
from .builtin_values import is_simple, pack


def _import_path(value: Any) -> tuple[str, str] | None:
    """The module and the attribute of it that `value` is, if it can be found there again."""
    if isinstance(value, types.ModuleType):
        return value.__name__, ""
    module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
    name = getattr(value, "__name__", "")
    return (
        (module, name) if module and getattr(sys.modules.get(module), name, None) is value else None
    )


def _imported(module: str, name: str) -> Any:
    found = importlib.import_module(module)
    return getattr(found, name) if name else found


def _dump_state(code: str, state: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
    """What patsy needs to evaluate a factor. Names that cannot be saved are left to the caller."""
    values, imports, namespace = {}, {}, state["eval_env"].namespace
    for name in names_in(code):
        value = namespace.get(name)
        if (
            name in inputs.labels
            or value is None
            or value is getattr(patsy.builtins, str(name), None)
        ):
            continue
        if is_simple(value):
            values[name] = value
        elif path := _import_path(value):
            imports[name] = path
    transforms = {
        name: (type(own).__module__, type(own).__name__, vars(own))
        for name, own in state["transforms"].items()
    }
    return {
        "code": code,
        "eval_code": state["eval_code"],
        "transforms": transforms,
        "values": values,
        "imports": imports,
    }


def _load_state(saved: dict[str, Any]) -> tuple[patsy.EvalFactor, dict[str, Any]]:
    namespace = dict(saved["values"])
    for name, path in saved["imports"].items():
        with suppress(ImportError, AttributeError):
            namespace[name] = _imported(*path)
    transforms = {}
    for name, (module, kind, attributes) in saved["transforms"].items():
        transforms[name] = _imported(module, kind)()
        vars(transforms[name]).update(attributes)
    env = patsy.EvalEnvironment([namespace, vars(patsy.builtins)])
    return patsy.EvalFactor(saved["code"]), {
        "eval_code": saved["eval_code"],
        "transforms": transforms,
        "eval_env": env,
    }


def _dump_design(design: Design) -> dict[str, Any]:
    info = design.info
    factors = [
        (
            _dump_state(factor.code, own.state, design.inputs),
            own.type,
            own.num_columns,
            own.categories,
        )
        for factor, own in info.factor_infos.items()
    ]
    terms = [
        (
            [factor.code for factor in term.factors],
            [
                (
                    [factor.code for factor in part.factors],
                    {
                        f.code: (c.matrix, c.column_suffixes)
                        for f, c in part.contrast_matrices.items()
                    },
                    part.num_columns,
                )
                for part in parts
            ],
        )
        for term, parts in info.term_codings.items()
    ]
    inputs = design.inputs.labels, design.inputs.required
    return {
        "columns": info.column_names,
        "factors": factors,
        "terms": terms,
        "inputs": inputs,
        "categories": design.categories,
    }


def _load_design(state: dict[str, Any]) -> Design:
    infos = {}
    for saved, kind, n_columns, categories in state["factors"]:
        factor, own = _load_state(saved)
        infos[factor] = patsy.FactorInfo(factor, kind, own, n_columns, categories)
    factor_of = patsy.EvalFactor
    codings = OrderedDict(
        (
            patsy.Term(map(factor_of, codes)),
            [
                patsy.SubtermInfo(
                    [factor_of(code) for code in own_codes],
                    {
                        factor_of(code): patsy.ContrastMatrix(*own)
                        for code, own in contrasts.items()
                    },
                    n_columns,
                )
                for own_codes, contrasts, n_columns in parts
            ],
        )
        for codes, parts in state["terms"]
    )
    return Design(
        patsy.DesignInfo(state["columns"], infos, codings),
        Inputs(*state["inputs"]),
        state["categories"],
    )


def dump_reader(reader: Reader) -> dict[str, Any]:
    """`reader`, ready for `pack`."""
    state: dict[str, Any] = vars(reader) | {"expressions": {}, "design": None}
    learnt = {
        "expressions": {
            item: (
                _dump_state(own.factor.code, own.state, own.inputs),
                own.inputs.labels,
                own.inputs.required,
            )
            for item, own in reader.expressions.items()
        },
        "design": reader.design and _dump_design(reader.design),
    }
    try:
        pack(learnt)
    except TypeError as error:
        return state | {"unavailable": _unavailable(error)}
    return state | learnt


def _unavailable(error: Exception) -> str:
    return (
        f"The saved formula cannot be evaluated on new data ({error}). Compute its variables as "
        "columns before fitting, or fit again."
    )


def load_reader(state: dict[str, Any]) -> Reader:
    """The inverse of `dump_reader`."""
    bare = replace(Reader(**state), expressions={}, design=None)
    try:
        expressions = {
            item: Expression(*_load_state(saved), Inputs(labels, required))
            for item, (saved, labels, required) in state["expressions"].items()
        }
        design = state["design"] and _load_design(state["design"])
    except (ImportError, AttributeError) as error:  # a stateful transform of the user's own
        return replace(bare, unavailable=_unavailable(error))
    return replace(bare, expressions=expressions, design=design)
