"""The names that a user gives to classes: how they are read, checked and looked up."""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from itertools import product
from typing import Any, TypeAlias

import pandas as pd

from .._base.notes import listing
from .spec import Spec
from .terms import ClassLabel, Latent

NamesOfOne: TypeAlias = Iterable[ClassLabel] | Mapping[Any, ClassLabel]
Names: TypeAlias = NamesOfOne | Mapping[str, NamesOfOne]


def with_names(spec: Spec, given: Names) -> Spec:
    """`spec` with its classes named as `given`. A class that is not mentioned stays as it is."""
    by_variable = _by_variable(spec, given)
    latents = tuple(
        _renamed(spec, latent, by_variable[latent.name]) if latent.name in by_variable else latent
        for latent in spec.latents
    )
    joined = Counter(",".join(map(str, joint)) for joint in product(*(v.labels for v in latents)))
    if alike := [text for text, count in joined.items() if count > 1]:
        raise ValueError(
            f"Two combinations of classes would both be written {alike[0]!r}. Leave the commas "
            "out of their names."
        )
    return replace(spec, latents=latents)


def without_names(spec: Spec) -> Spec:
    """`spec` with its classes numbered."""
    return replace(spec, latents=tuple(Latent(each.name, each.k) for each in spec.latents))


def has_names(spec: Spec) -> bool:
    """Whether any class has a name."""
    return any(latent.class_names for latent in spec.latents)


def joint_labels(spec: Spec) -> list[tuple[ClassLabel, ...]]:
    """`spec.classes`, with names in place of the numbers of the classes that have one."""
    return list(product(*(latent.labels for latent in spec.latents)))


def class_label(spec: Spec, joint: int) -> ClassLabel | tuple[ClassLabel, ...]:
    """One joint class as tables label it: with several latent variables, by a tuple."""
    labels = joint_labels(spec)[joint]
    return labels[0] if len(labels) == 1 else labels


def _is_collection(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _by_variable(spec: Spec, given: Names) -> Mapping[str, object]:
    variables = [latent.name for latent in spec.latents]
    is_nested = isinstance(given, Mapping) and any(map(_is_collection, given.values()))
    if len(variables) == 1 and not is_nested:
        return {variables[0]: given}
    if not isinstance(given, Mapping) or given.keys() - set(variables):
        example = [f"name {t}" for t in range(spec.shape[0])]
        raise ValueError(
            f"Give the names as a dict by latent variable ({listing(variables)}), as in "
            f"{ ({variables[0]: example})!r}, not {given!r}."
        )
    return given


def _renamed(spec: Spec, latent: Latent, given: object) -> Latent:
    of_latent = f" of {latent.name}" * (len(spec.latents) > 1)
    labels = list(latent.labels)
    for number, name in _by_number(spec, latent, given, of_latent).items():
        labels[number] = _plain(name, f"class {number}{of_latent}")
    _check_unambiguous(spec, labels, of_latent)
    names = tuple(None if label == number else label for number, label in enumerate(labels))
    is_named = any(name is not None for name in names)
    return latent._replace(class_names=names if is_named else ())


def _by_number(spec: Spec, latent: Latent, given: Any, of_latent: str) -> dict[int, object]:
    """The new names in a list or a dict, by the number of their class."""
    if not _is_collection(given) or isinstance(given, Set | pd.DataFrame):
        raise TypeError(
            f"The names{of_latent} must be a list in the order of the classes, or a dict such as "
            f"{{0: 'Healthy'}}, not {given!r}."
        )
    if not isinstance(given, Mapping | pd.Series):
        names = list(given)
        if len(names) != latent.k:
            raise ValueError(
                f"There are {latent.k} classes{of_latent}, and the list of names has {len(names)}. "
                "Give one name for each class, or name only some with a dict such as "
                "{0: 'Healthy'}."
            )
        return dict(enumerate(names))
    known = {level: t for t, level in spec.class_labels.items() if isinstance(level, str)}
    by_number: dict[int, object] = {}
    for key, name in given.items():
        number = known.get(key, latent.number_of(key))
        if number is None:
            raise ValueError(
                f"There is no class {key!r}{of_latent} to rename. The classes are {latent.listed}."
            )
        if number in by_number:
            raise ValueError(
                f"Class {number}{of_latent} is given two names, {by_number[number]!r} and "
                f"{name!r}. Give it one."
            )
        by_number[number] = name
    return by_number


def _plain(name: object, called: str) -> ClassLabel:
    """`name` as built-in text or a built-in integer, which any file can hold."""
    if isinstance(name, numbers.Integral) and not isinstance(name, bool):
        return int(name)
    if not isinstance(name, str):
        raise TypeError(f"The name of {called} must be text or a whole number, not {name!r}.")
    if not name.strip():
        raise ValueError(f"The name of {called} is blank. Give it some text.")
    return "".join(name)


def _as_printed(label: object) -> str:
    return " ".join(str(label).split())


def _check_unambiguous(spec: Spec, labels: list[ClassLabel], of_latent: str) -> None:
    """Refuse a name that a reader, or an argument that takes a class, could take for another."""
    printed, class_numbers = list(map(_as_printed, labels)), list(map(str, range(len(labels))))
    for t, (label, text) in enumerate(zip(labels, printed, strict=True)):
        if label == t:
            continue
        refusal = f"Class {t}{of_latent} cannot be named {label!r}"
        if text in class_numbers:
            raise ValueError(
                f"{refusal}, which reads as the number of class {text}: parameters and terms keep "
                f"the numbers. Use a name such as 'Class {text}', or change the numbers with "
                "reorder_classes()."
            )
        if (first := printed.index(text)) != t:
            raise ValueError(
                f"Classes {first} and {t}{of_latent} would both be named {label!r}. Give each "
                "class a name of its own."
            )
        for other, level in spec.class_labels.items():
            if other != t and _as_printed(level) == text:
                raise ValueError(
                    f"{refusal}, which is the level of known_class that marks class {other}. "
                    "Check the order of the names, or choose another."
                )
