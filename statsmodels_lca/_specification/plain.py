"""NumPy, pandas and patsy objects as built-in values, which any later version can read."""

import datetime
import importlib
import sys
import types
from collections import OrderedDict
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .expressions import Design, Expression, Inputs, names_in
from .reader import Reader

_SCALARS = (type(None), bool, int, float, str, bytes)


def pack(value: Any) -> Any:
    """`value` in built-in types alone. Arrays become bytes: NumPy's pickles vary by version."""
    if isinstance(value, np.generic):
        return float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        array = value.astype(float) if value.dtype.kind == "f" else value
        return {"@array": (array.dtype.str, array.shape, array.tobytes())}
    if isinstance(value, pd.Interval):
        return {"@interval": pack((value.left, value.right, value.closed))}
    if type(value) in (datetime.date, datetime.datetime, pd.Timestamp):
        return {"@date" if type(value) is datetime.date else "@time": value.isoformat()}
    if isinstance(value, dict):
        return {pack(key): pack(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(pack(own) for own in value)
    if type(value) in _SCALARS:
        return value
    raise TypeError(f"a {type(value).__name__} cannot be saved")


def unpack(value: Any) -> Any:
    """The inverse of `pack`."""
    match value:
        case {"@array": (dtype, shape, content)}:
            return np.frombuffer(content, dtype).reshape(shape).copy()
        case {"@interval": ends}:
            return pd.Interval(*unpack(ends))
        case {"@date": text}:
            return datetime.date.fromisoformat(text)
        case {"@time": text}:
            return pd.Timestamp(text)
        case dict():
            return {key: unpack(own) for key, own in value.items()}
        case list() | tuple():
            return type(value)(unpack(own) for own in value)
    return value


def is_simple(value: Any) -> bool:
    """Whether `value` is a setting, such as a cut-off or a few knots, and not a table of data."""
    parts = [value]
    if isinstance(value, dict):
        parts = [*value, *value.values()]
    elif isinstance(value, list | tuple) or (
        isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
    ):
        parts = list(np.ravel(value) if isinstance(value, np.ndarray) else value)
    return len(parts) <= 200 and all(isinstance(part, (*_SCALARS, np.number)) for part in parts)


def _packable(value: Any) -> Any:
    try:
        pack(value)
    except TypeError:
        return None if value is pd.NA or value is pd.NaT else str(value)
    return value


def dump_index(values: pd.Index | pd.Series) -> dict[str, Any]:
    """An index or a column. A label of a type that cannot be packed becomes its text."""
    if isinstance(values, pd.MultiIndex):
        return {"levels": [dump_index(values.get_level_values(n)) for n in range(values.nlevels)]}
    state: dict[str, Any] = {"name": _packable(values.name)}
    if isinstance(values, pd.RangeIndex):
        return state | {"range": (values.start, values.stop, values.step)}
    if isinstance(values.dtype, pd.CategoricalDtype):
        own = values.array
        return state | {
            "codes": own.codes,
            "categories": dump_index(own.categories),
            "ordered": own.ordered,
        }
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return state | {"values": values.to_numpy(), "dtype": values.dtype.name}
    return state | {"values": [_packable(value) for value in values], "dtype": str(values.dtype)}


def load_index(state: dict[str, Any]) -> pd.Index:
    """The inverse of `dump_index`."""
    if "levels" in state:
        return pd.MultiIndex.from_arrays([load_index(level) for level in state["levels"]])
    if "range" in state:
        return pd.RangeIndex(*state["range"], name=state["name"])
    if "codes" in state:
        values = pd.Categorical.from_codes(
            state["codes"], load_index(state["categories"]), state["ordered"]
        )
        return pd.Index(values, name=state["name"])
    with suppress(TypeError, ValueError, ImportError):  # a type that this pandas lacks
        return pd.Index(state["values"], state["dtype"], name=state["name"], tupleize_cols=False)
    return pd.Index(state["values"], object, name=state["name"], tupleize_cols=False)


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


def with_fallback(reader: Reader, env: patsy.EvalEnvironment) -> Reader:
    """`reader`, looking in `env` for the functions that could not be saved with it."""

    def extended(state: dict[str, Any]) -> dict[str, Any]:
        return state | {"eval_env": state["eval_env"].with_outer_namespace(env.namespace)}

    expressions = {
        item: replace(own, state=extended(own.state)) for item, own in reader.expressions.items()
    }
    design = reader.design
    if design is not None:
        infos = {
            factor: patsy.FactorInfo(
                factor, own.type, extended(own.state), own.num_columns, own.categories
            )
            for factor, own in design.info.factor_infos.items()
        }
        design = replace(
            design, info=patsy.DesignInfo(design.info.column_names, infos, design.info.term_codings)
        )
    return replace(reader, expressions=expressions, design=design)
