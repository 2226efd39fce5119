"""What a formula has learnt from its data, as built-in values."""

import copyreg
import types
from collections import OrderedDict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import patsy
import patsy.builtins

from .._base.arrays import Array
from .._base.notes import listing
from .._data.design import Design
from .._data.expressions import Expression
from .._data.reader import Reader
from .._data.syntax import names_in
from .labels import dump_name
from .user_values import (
    NotWholeError,
    decode,
    decode_each,
    encode,
    encode_each,
    import_path,
    imported,
    is_setting,
    report,
)

# One block of a term's columns: its factors' code, the contrast matrix (levels, columns) and the
# column suffixes of each categorical factor, and its number of columns.
_SavedSubterm: TypeAlias = tuple[list[str], Mapping[str, tuple[Array, list[str]]], int]


@dataclass
class _Saving:
    """What one formula may save, and the names that whoever loads it will have to define."""

    settings_alone: bool
    wanted: list[str] = field(default_factory=list)

    def path_of(self, name: str, value: object) -> tuple[str, str] | None:
        """Where a module, a class or a function can be imported from, if anywhere."""
        path = (value.__name__, "") if isinstance(value, types.ModuleType) else import_path(value)
        if path is None or path[0] == "__main__":
            self.wanted.append(name)
        return path


def _dump_transform(transform: object, saving: _Saving) -> tuple[str, str, object]:
    kind = type(transform)
    path = saving.path_of(kind.__name__, kind)
    if path is None:
        raise NotWholeError(f"the transform {kind.__name__} cannot be imported")
    # patsy's own hold numbers alone, some in a precision that not every machine has.
    is_patsys = path[0].partition(".")[0] == "patsy"
    return *path, vars(transform) if is_patsys else encode(vars(transform))


def _dump_expression(expression: Expression, saving: _Saving) -> dict[str, object]:
    """What patsy needs to evaluate a factor. Names that cannot be saved are left to the caller."""
    state = expression.state
    namespace, builtins = state["eval_env"].namespace, vars(patsy.builtins)
    used = {
        name: namespace[name]
        for name in map(str, names_in(state["eval_code"]))
        if name in namespace and name not in expression.labels
        if name not in builtins or namespace[name] is not builtins[name]
    }
    allowed = {name: v for name, v in used.items() if not saving.settings_alone or is_setting(v)}
    values = encode_each(allowed)[0]
    paths = {name: saving.path_of(name, used[name]) for name in used if name not in values}
    return {
        "code": expression.factor.code,
        "labels": expression.labels,
        "row_wise": expression.row_wise,
        "categories": encode(dict(expression.categories)),
        "eval_code": state["eval_code"],
        "transforms": {
            name: _dump_transform(each, saving) for name, each in state["transforms"].items()
        },
        "values": values,
        "imports": {name: path for name, path in paths.items() if path},
        "lost": [*state.get("lost", ()), *(name for name, path in paths.items() if not path)],
    }


def _load_expression(saved: dict[str, Any]) -> Expression:
    """The inverse of `_dump_expression`."""
    namespace = decode_each(saved["values"])[0]
    for name, path in saved["imports"].items():
        with suppress(ImportError, AttributeError):
            namespace[name] = imported(*path)
    transforms = {}
    for name, (module, kind, attributes) in saved["transforms"].items():
        transforms[name] = imported(module, kind)()
        vars(transforms[name]).update(decode(attributes))
    lost = [n for n in (*saved["lost"], *saved["values"], *saved["imports"]) if n not in namespace]
    # patsy's `scale` must not stand in for a lost one of the user's.
    builtins = {name: value for name, value in vars(patsy.builtins).items() if name not in lost}
    state = {
        "eval_code": saved["eval_code"],
        "transforms": transforms,
        "eval_env": patsy.EvalEnvironment([namespace, builtins]),
        "lost": lost,
    }
    factor, categories = patsy.EvalFactor(saved["code"]), decode(saved["categories"])
    return Expression(factor, state, saved["labels"], saved["row_wise"], categories)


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


def _dump_design(design: Design, saving: _Saving) -> dict[str, object]:
    info = design.info
    factors = []
    for factor, learnt in info.factor_infos.items():
        state = _dump_expression(design.expressions[factor.name()], saving)
        factors.append((state, learnt.type, learnt.num_columns, encode(learnt.categories)))
    terms = []
    for term, subterms in info.term_codings.items():
        codes = [factor.name() for factor in term.factors]
        terms.append((codes, [_dump_subterm(subterm) for subterm in subterms]))
    return {"columns": info.column_names, "factors": factors, "terms": terms}


def _load_design(state: dict[str, Any]) -> Design:
    infos, expressions = {}, {}
    for saved, kind, n_columns, categories in state["factors"]:
        factor = patsy.LookupFactor(saved["code"])
        infos[factor] = patsy.FactorInfo(factor, kind, {}, n_columns, decode(categories))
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


def dump_reader(reader: Reader, settings_alone: bool = False) -> dict[str, object]:
    """`reader`, ready for `pack`; with `settings_alone`, less any constant that may be data."""
    state: dict[str, object] = vars(reader) | {"expressions": {}, "design": None}
    state["exog_labels"] = tuple(map(dump_name, reader.exog_labels))
    saving = _Saving(settings_alone)
    try:
        expressions = {n: _dump_expression(each, saving) for n, each in reader.expressions.items()}
        design = reader.design and _dump_design(reader.design, saving)
    except NotWholeError as error:
        report(f"{_unavailable(error)} The estimates are saved whole.")
        return state | {"unavailable": _unavailable(error)}
    if saving.wanted:
        cause = "may hold respondents' data or " * settings_alone + "cannot be saved whole"
        report(
            f"The formula's {listing(dict.fromkeys(saving.wanted))} {cause}, so only its name is "
            "kept. The estimates are whole. To predict for new data, define it exactly as it is "
            "now where you call predict, or compute the column before fitting."
        )
    return state | {"expressions": expressions, "design": design}


def load_reader(state: dict[str, Any]) -> Reader:
    """The inverse of `dump_reader`."""
    bare = replace(
        Reader(**state), expressions={}, design=None, exog_labels=decode(state["exog_labels"])
    )
    try:
        expressions = {item: _load_expression(each) for item, each in state["expressions"].items()}
        design = state["design"] and _load_design(state["design"])
    except (ImportError, AttributeError, NotWholeError) as error:  # a class of the user's own
        return replace(bare, unavailable=_unavailable(error))
    return replace(bare, expressions=expressions, design=design)


def _reduced(reader: Reader) -> tuple[object, ...]:
    return load_reader, (dump_reader(reader),)


# A third step holds a reader, and patsy's part of that cannot be pickled as it is.
copyreg.pickle(Reader, _reduced)  # type: ignore[arg-type]
