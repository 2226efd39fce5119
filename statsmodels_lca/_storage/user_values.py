"""The user's own values in a file: constants of a formula, levels, labels and attributes.

One rule holds for all. A value is encoded, decoded again and compared with itself, and is saved
only if it came back the same. Whoever saves it reports it otherwise.
"""

import collections
import datetime
import decimal
import enum
import fractions
import importlib
import operator
import sys
import uuid
import zoneinfo
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base.notes import Note, warn
from .indices import index_of, index_state

_TAG = "@value"
_PLAIN = (type(None), bool, int, float, str, bytes)
_MAX_SETTING_SIZE = 200  # a longer sequence is more likely respondents' data than knots or levels
_FACTORIES = {None: None, "int": int, "float": float, "str": str, "list": list, "set": set}


class NotWholeError(ValueError):
    """A value would not be the same after loading."""


def report(text: str) -> None:
    """Warn of something that a file does not hold whole."""
    warn([Note(text, ValueWarning)])


class _Codec(NamedTuple):
    """The parts of a value of exactly this type, and the function that makes it from them."""

    type: type
    parts: Callable[[Any], tuple[object, ...]]
    make: Callable[..., object]


def _by_attributes(kind: type, *names: str) -> _Codec:
    return _Codec(kind, lambda value: tuple(getattr(value, name) for name in names), kind)


def _by_text(kind: type) -> _Codec:
    return _Codec(kind, lambda value: (str(value),), kind)


def _by_members(kind: type) -> _Codec:
    return _Codec(kind, lambda value: (list(value),), kind)


def _by_items(kind: type) -> _Codec:
    return _Codec(kind, lambda value: (list(value.items()),), lambda items: kind(dict(items)))


def _clock(kind: type, *names: str) -> _Codec:
    parts = operator.attrgetter("fold", *names, "hour", "minute", "second", "microsecond", "tzinfo")
    return _Codec(kind, parts, lambda fold, *rest: kind(*rest, fold=fold))


def _timestamp_parts(value: pd.Timestamp) -> tuple[object, ...]:
    return value.asm8, getattr(value.tz, "zone", value.tz)  # pandas 2 has pytz's zones


def _timestamp(moment: np.datetime64, zone: Any) -> pd.Timestamp:
    naive = pd.Timestamp(moment)
    return naive if zone is None else naive.tz_localize("UTC").tz_convert(zone)


def _array_parts(value: Any) -> tuple[object, ...]:
    if value.dtype.char in "gG":
        raise NotWholeError("extended precision differs between machines")
    content = list(value.ravel()) if value.dtype == object else value.tobytes()
    return value.dtype.str, value.shape, content


def _array(dtype: str, shape: tuple[int, ...], content: Any) -> Any:
    if np.dtype(dtype) == object:
        return np.fromiter(content, object, len(content)).reshape(shape)
    return np.frombuffer(content, dtype).reshape(shape).copy()


def _series(values: pd.Index, index: pd.Index) -> pd.Series:
    return pd.Series(values.array, index, values.dtype, values.name)


# The keys are part of the format.
_CODECS = {
    "complex": _by_attributes(complex, "real", "imag"),
    "range": _by_attributes(range, "start", "stop", "step"),
    "slice": _by_attributes(slice, "start", "stop", "step"),
    "set": _by_members(set),
    "frozenset": _by_members(frozenset),
    "dict": _by_items(dict),
    "OrderedDict": _by_items(collections.OrderedDict),
    "Counter": _by_items(collections.Counter),
    "defaultdict": _Codec(
        collections.defaultdict,
        lambda value: ({v: k for k, v in _FACTORIES.items()}[value.default_factory], dict(value)),
        lambda factory, items: collections.defaultdict(_FACTORIES[factory], items),
    ),
    "Decimal": _by_text(decimal.Decimal),
    "Fraction": _by_attributes(fractions.Fraction, "numerator", "denominator"),
    "UUID": _by_text(uuid.UUID),
    "date": _by_attributes(datetime.date, "year", "month", "day"),
    "time": _clock(datetime.time),
    "datetime": _clock(datetime.datetime, "year", "month", "day"),
    "timedelta": _by_attributes(datetime.timedelta, "days", "seconds", "microseconds"),
    "timezone": _Codec(datetime.timezone, lambda zone: zone.__getinitargs__(), datetime.timezone),
    "ZoneInfo": _by_attributes(zoneinfo.ZoneInfo, "key"),
    "Timestamp": _Codec(pd.Timestamp, _timestamp_parts, _timestamp),
    "Timedelta": _by_attributes(pd.Timedelta, "asm8"),
    "Period": _Codec(
        pd.Period,
        operator.attrgetter("ordinal", "freqstr"),
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
    "Interval": _by_attributes(pd.Interval, "left", "right", "closed"),
    "NA": _Codec(type(pd.NA), lambda _: (), lambda: pd.NA),
    "NaT": _Codec(type(pd.NaT), lambda _: (), lambda: pd.NaT),
    "array": _Codec(np.ndarray, _array_parts, _array),
    "Categorical": _Codec(
        pd.Categorical,
        operator.attrgetter("codes", "categories", "ordered"),
        pd.Categorical.from_codes,
    ),
    "CategoricalDtype": _by_attributes(pd.CategoricalDtype, "categories", "ordered"),
    "Series": _Codec(
        pd.Series, lambda value: (pd.Index(value, dtype=value.dtype), value.index), _series
    ),
}
_NAMES = {codec.type: name for name, codec in _CODECS.items()}


def import_path(value: Any) -> tuple[str, str] | None:
    """The module and the name in it of a class or a function, if it can be found there again."""
    module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
    name = getattr(value, "__name__", "")
    if module and getattr(sys.modules.get(module), name, None) is value:
        return module, name
    return None


def imported(module: str, name: str) -> Any:
    """The inverse of `import_path`; without a `name`, the module."""
    found = importlib.import_module(module)
    return getattr(found, name) if name else found


def _lasting_path(kind: type) -> tuple[str, str] | None:
    """`import_path`, unless the class belongs to the running script."""
    return None if kind.__module__ == "__main__" else import_path(kind)


def _member(path: tuple[str, str], name: str, value: object) -> enum.Enum:
    kind = imported(*path)
    if not issubclass(kind, enum.Enum) or kind[name].value != value:
        raise NotWholeError(f"{path[1]}.{name} has another value now")
    return kind[name]


def _record_parts(value: Any) -> tuple[object, ...]:
    """Of a named tuple. One that is no more than its fields needs no class to be loaded."""
    kind = type(value)
    bare = collections.namedtuple(kind.__name__, kind._fields, rename=True)  # type: ignore[misc]
    added = vars(kind).keys() - vars(bare).keys()
    added = {n for n in added if not n.startswith("__") or callable(getattr(kind, n))}
    is_bare = kind.__bases__ == (tuple,) and not added
    if getattr(value, "__dict__", None) or not (is_bare or _lasting_path(kind)):
        raise NotWholeError(f"a {kind.__name__} is more than its fields")
    return _lasting_path(kind), is_bare, kind.__name__, kind._fields, tuple(value)


def _record(path: Any, is_bare: bool, name: str, fields: Any, values: Any) -> object:
    with suppress(ImportError, AttributeError):
        if path and issubclass(kind := imported(*path), tuple) and kind._fields == fields:
            return kind._make(values)
    if not is_bare:
        raise NotWholeError(f"the class {'.'.join(path)} is gone or has other fields")
    return collections.namedtuple(name, fields, rename=True)._make(values)  # type: ignore[attr-defined]


def _name_and_parts(value: Any) -> tuple[str, tuple[object, ...]]:
    if name := _NAMES.get(type(value)):
        return name, _CODECS[name].parts(value)
    if isinstance(value, np.generic):
        return "scalar", (np.asarray(value),)
    if isinstance(value, enum.Enum) and (path := _lasting_path(type(value))):
        return "enum", (path, value.name, value.value)
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return "namedtuple", _record_parts(value)
    raise NotWholeError(f"a file cannot hold a {type(value).__name__}")


def _encoded(value: Any) -> Any:
    if type(value) in _PLAIN:
        return value
    if type(value) in (list, tuple):
        return type(value)(map(_encoded, value))
    if isinstance(value, pd.Index):
        return {_TAG: ("Index", (index_state(value, _encoded),))}
    name, parts = _name_and_parts(value)
    return {_TAG: (name, _encoded(parts))}


def _decoded(saved: Any) -> Any:
    if type(saved) in (list, tuple):
        return type(saved)(map(_decoded, saved))
    if not (isinstance(saved, dict) and _TAG in saved):
        return saved
    name, parts = saved[_TAG]
    if name == "Index":
        return index_of(parts[0], _decoded)
    others: dict[str, Callable[..., object]] = {
        "scalar": lambda array: array[()],
        "enum": _member,
        "namedtuple": _record,
    }
    return (others.get(name) or _CODECS[name].make)(*_decoded(parts))


def _is_same(first: Any, second: Any) -> bool:
    """Whether two values agree in type and content, where NaN agrees with NaN."""
    if first is second:
        return True
    if type(first).__name__ != type(second).__name__:
        return False
    if isinstance(first, Mapping):
        return _is_same(list(first.items()), list(second.items()))
    if isinstance(first, list | tuple):
        return len(first) == len(second) and all(map(_is_same, first, second))
    if isinstance(first, np.ndarray):
        return first.dtype == second.dtype and _is_same(_array_parts(first), _array_parts(second))
    if isinstance(first, pd.Series) and not _is_same(first.index, second.index):
        return False
    if isinstance(first, pd.Series | pd.Index | pd.Categorical):
        return _is_same(first.tolist(), second.tolist())
    if isinstance(first, set | frozenset):
        return bool(first == second)
    return repr(first) == repr(second) and bool(first == second or first != first)


def encode(value: object) -> Any:
    """`value` in built-in types, from which `decode` gives it back; or else `NotWholeError`."""
    if type(value) in _PLAIN:
        return value
    try:
        saved = _encoded(value)
        if _is_same(value, _decoded(saved)):
            return saved
    except NotWholeError:
        raise
    except (TypeError, ValueError, KeyError, RuntimeError):  # the last, if it contains itself
        pass
    raise NotWholeError(f"this {type(value).__name__} would change on loading")


def decode(saved: object) -> Any:
    """The inverse of `encode`. It raises `NotWholeError` if the value's class is not to be had."""
    try:
        return _decoded(saved)
    except (ImportError, AttributeError, KeyError) as error:
        raise NotWholeError(f"{type(error).__name__}: {error}") from None


def encode_each(values: Mapping[str, object]) -> tuple[dict[str, object], list[str]]:
    """Those of `values` that can be saved whole, and the names of the others."""
    return _each(encode, values)


def decode_each(saved: Mapping[str, object]) -> tuple[dict[str, object], list[str]]:
    """Those of the `saved` values that can be loaded whole, and the names of the others."""
    return _each(decode, saved)


def _each(
    convert: Callable[[object], object], values: Mapping[str, object]
) -> tuple[dict[str, object], list[str]]:
    converted = {}
    for name, value in values.items():
        with suppress(NotWholeError):
            converted[name] = convert(value)
    return converted, [name for name in values if name not in converted]


def _size(value: object) -> float:
    if isinstance(value, pd.Series | pd.DataFrame):
        return np.inf  # its labels may be the respondents', however few
    if isinstance(value, Mapping):
        return _size(list(value.items()))
    if isinstance(value, np.ndarray):
        return _size(list(value.ravel())) if value.dtype == object else value.size
    if isinstance(value, list | tuple | set | frozenset | pd.Index | pd.Categorical):
        return len(value) if len(value) > _MAX_SETTING_SIZE else sum(map(_size, value))
    return 1


def is_setting(value: object) -> bool:
    """Whether `value` is a setting, such as a cut-off or a few knots, and not a table of data."""
    with suppress(NotWholeError, RecursionError):
        if _size(value) <= _MAX_SETTING_SIZE:
            encode(value)
            return True
    return False
