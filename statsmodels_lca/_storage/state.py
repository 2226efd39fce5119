"""Models and fits as plain data, in the format described in `docs/reference/files.md`.

Nothing here may refer to a class of the package or to the layout of the natural parameters. Those
are rebuilt on loading, so that they are free to change.
"""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import pandas as pd
from statsmodels.tools import sm_exceptions

from .._base.effects import Family
from .._base.groups import Groups, Lag
from .._base.notes import Note, listing
from .._base.patterns import Patterns
from .._data.rows import Rows
from .._data.sample import Sample, SampleGroups
from .._fit.bound_model import BoundModel
from .._fit.estimates import Estimates, StoredEstimates
from .._fit.options import FirstStep, Options
from .._fit.parametrization import Parametrization
from .._specification.constraints import Constraints, FixedProbability, Rule
from .._specification.covariates import Covariate, Covariates
from .._specification.group_classes import GroupClasses
from .._specification.grouping import Grouping
from .._specification.items import Item
from .._specification.known import KnownClass
from .._specification.spec import Spec
from .._specification.terms import Latent, Term
from . import builtin_values
from .formulas import dump_reader, load_reader
from .labels import dump_index, dump_name, load_index
from .migrations import migrated
from .user_values import decode, decode_each, encode_each, report

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

FORMAT = 4

_ROW_LABELS = "labels of the rows"
_GROUP_LABELS = "labels of the groups"
_SAVED_AS = {"covariate_pattern": "profile"}  # fields of `Patterns` that have another key in a file


def _fields(value: "DataclassInstance", *without: str) -> dict[str, object]:
    """The fields of `value` by name, which makes those names part of the format."""
    return {f.name: getattr(value, f.name) for f in fields(value) if f.name not in without}


def _dump_notes(notes: Iterable[Note]) -> list[tuple[str, str | None]]:
    return [(note.text, note.category.__name__ if note.category else None) for note in notes]


def _load_notes(notes: list[tuple[str, str | None]]) -> list[Note]:
    return [Note(text, getattr(sm_exceptions, name) if name else None) for text, name in notes]


def _dump_groups(sample: Sample) -> dict[str, object] | None:
    if sample.groups is None or sample.patterns.groups is None:
        return None
    labels = dump_index(sample.groups.labels, _GROUP_LABELS)
    return sample.groups._asdict() | {
        "labels": labels,
        "units": _fields(sample.patterns.groups, "lags"),
    }


def _load_groups(
    state: dict[str, Any] | None, spec: Spec
) -> tuple[SampleGroups | None, Groups | None]:
    if state is None or spec.grouping is None:
        return None, None
    of_rows = SampleGroups(
        state["group"], state["wave"], load_index(state["labels"], _GROUP_LABELS)
    )
    return of_rows, Groups(**state["units"], lags=spec.grouping.lags)


def _dump_grouping(grouping: Grouping) -> dict[str, object]:
    names = {"group": dump_name(grouping.group), "time": dump_name(grouping.time)}
    return (
        _fields(grouping) | names | {"waves": dump_index(pd.Index(list(grouping.waves)), "waves")}
    )


def _load_grouping(state: dict[str, Any]) -> Grouping:
    restored = {
        "group": decode(state["group"]),
        "time": decode(state["time"]),
        "waves": tuple(load_index(state["waves"], "waves").tolist()),
        "lags": tuple(Lag(*lag) for lag in state["lags"]),
    }
    return Grouping(**state | restored)


def _dump_sample(sample: Sample) -> dict[str, object]:
    patterns = _fields(sample.patterns, "membership", "regressors", "groups")
    return _fields(sample, "patterns", "rows", "columns") | {
        "groups": _dump_groups(sample),
        "patterns": {_SAVED_AS.get(name, name): values for name, values in patterns.items()},
        "rows": {
            "index": dump_index(sample.rows.table_index, _ROW_LABELS),
            "indexed": sample.rows.indexed,
            "selected": sample.rows.selected,
        },
        "columns": [
            (dump_name(label), dump_index(column, f"values of {label!r}"))
            for label, column in sample.columns.items()
        ],
    }


def _load_sample(state: dict[str, Any], spec: Spec) -> Sample:
    membership, regressors = spec.covariates.transform(state["design"])
    groups, units = _load_groups(state.get("groups"), spec)
    rows, columns = state["rows"], {decode(label): each for label, each in state["columns"]}
    field_of = {key: name for name, key in _SAVED_AS.items()}
    patterns = {field_of.get(key, key): values for key, values in state["patterns"].items()}
    restored: dict[str, Any] = {
        "patterns": Patterns(
            **patterns, membership=membership, regressors=regressors, groups=units
        ),
        "groups": groups,
        "rows": Rows(load_index(rows["index"], _ROW_LABELS), rows["indexed"], rows["selected"]),
        "columns": {
            label: load_index(column, f"values of {label!r}").to_series().reset_index(drop=True)
            for label, column in columns.items()
        },
    }
    return Sample(**state | restored)


def _dump_model(bound: BoundModel) -> dict[str, object]:
    spec, sample = bound.spec, bound.stored_sample
    terms = [(term.name, sorted(term.factors), term.columns) for term in spec.covariates.terms]
    nested = {
        "items": [_fields(item) | {"label": dump_name(item.label)} for item in spec.items],
        "covariates": _fields(spec.covariates) | {"terms": terms},
        "known": spec.known and _fields(spec.known),
        "grouping": spec.grouping and _dump_grouping(spec.grouping),
        "group_classes": spec.group_classes and _fields(spec.group_classes),
    }
    return {
        "spec": _fields(spec) | nested,
        "names": spec.names,
        "reader": dump_reader(bound.reader),
        "sample": None if sample is None else _dump_sample(sample),
        "notes": _dump_notes(bound.notes),
        "constraints": _fields(bound.constraints),
    }


def _load_item(state: dict[str, Any]) -> Item:
    family: Any = state["family"] and Family(*state["family"])
    return Item(**state | {"label": decode(state["label"]), "family": family})


def _load_model(state: dict[str, Any]) -> BoundModel:
    saved_spec = state["spec"]
    terms = tuple(
        Covariate(name, frozenset(factors), columns)
        for name, factors, columns in saved_spec["covariates"]["terms"]
    )
    covariates = Covariates(**saved_spec["covariates"] | {"terms": terms})
    restored = {
        "items": tuple(_load_item(item) for item in saved_spec["items"]),
        "covariates": covariates,
        "latents": tuple(Latent(*latent) for latent in saved_spec["latents"]),
        "terms": tuple(Term(*term) for term in saved_spec["terms"]),
        "known": saved_spec["known"] and KnownClass(**saved_spec["known"]),
        "grouping": saved_spec.get("grouping") and _load_grouping(saved_spec["grouping"]),
        "group_classes": (of_groups := saved_spec.get("group_classes"))
        and GroupClasses(**of_groups),
    }
    spec = Spec(**saved_spec | restored)
    if spec.names != state["names"]:
        raise ValueError("The saved parameters do not match the saved model: the file is damaged.")
    constraints = Constraints(
        tuple(Rule(*rule) for rule in state["constraints"]["rules"]),
        tuple(FixedProbability(*fixed) for fixed in state["constraints"]["probabilities"]),
        tuple(state["constraints"].get("forbidden_moves", ())),
    )
    sample = None if state["sample"] is None else _load_sample(state["sample"], spec)
    return BoundModel(
        Parametrization(spec, constraints),
        load_reader(state["reader"]),
        sample,
        tuple(_load_notes(state["notes"])),
    )


def _opened(state: object) -> dict[str, Any]:
    """`state` unpacked, if it is in a format that this release reads."""
    version = state.get("format") if isinstance(state, dict) else None
    if not isinstance(version, int):
        raise ValueError("This was not saved by statsmodels-lca: it has no format version.")
    if version > FORMAT:
        raise ValueError(
            f"This was saved in format {version} by a newer statsmodels-lca; this one reads "
            f"formats up to {FORMAT}. Upgrade the package."
        )
    return migrated(dict(builtin_values.unpack(state)))


def dump_model(bound: BoundModel) -> dict[str, object]:
    """A model as plain data."""
    return dict(builtin_values.pack({"format": FORMAT, "setup": _dump_model(bound)}))


def load_model(state: object) -> BoundModel:
    """The model that `dump_model` gave."""
    return _load_model(_opened(state)["setup"])


def dump_results(
    bound: BoundModel, options: Options, estimates: Estimates, extras: Mapping[str, object]
) -> dict[str, object]:
    """A fit as plain data. `extras` must be plain already."""
    optimizer, lost = encode_each(options.optimizer)
    if lost:
        report(
            f"The optimizer's setting {listing(lost)} cannot be saved. The estimates are whole, "
            "and refits of the loaded results will run without it."
        )
    state = {
        "options": _fields(replace(options, optimizer=optimizer)),
        "figures": _fields(estimates.stored()) | {"notes": _dump_notes(estimates.notes)},
        "extras": extras,
    }
    return dump_model(bound) | builtin_values.pack(state)


def load_results(state: object) -> tuple[BoundModel, Options, Estimates, dict[str, Any]]:
    """What `dump_results` was given."""
    saved = _opened(state)
    notes = _load_notes(saved["figures"]["notes"])
    estimates = StoredEstimates(**saved["figures"] | {"notes": notes})
    optimizer = decode_each(saved["options"]["optimizer"])[0]
    first_step = saved["options"].get("first_step") and FirstStep(*saved["options"]["first_step"])
    options = Options(**saved["options"] | {"optimizer": optimizer, "first_step": first_step})
    return _load_model(saved["setup"]), options, estimates, saved["extras"]


def without_data(bound: BoundModel, options: Options) -> tuple[BoundModel, Options]:
    """Both, with nothing left of any respondent: also not in the formula's namespace."""
    reader = load_reader(dump_reader(bound.reader, settings_alone=True))
    bare = replace(options, clusters=None, strata=None, stratum_sizes=None, optimizer={})
    return replace(bound.variant(bound.spec), reader=reader, stored_sample=None), bare
