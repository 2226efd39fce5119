"""The indices and the names of classes that the tables share."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._base.argument_types import Level
from .._base.arrays import Array
from .._specification.class_names import has_names, joint_labels
from .._specification.spec import Spec
from .._specification.terms import Latent

CLASS_SIZE, ITEM_MEAN, ITEM_SD = "class size", "item mean", "item sd"


def multi_index(rows: Sequence[tuple[Hashable, ...]], names: Sequence[str]) -> pd.MultiIndex:
    """A MultiIndex whose levels are in order of appearance, so that it counts as sorted."""
    levels, codes = [], []
    for values in zip(*rows, strict=True) if rows else [()] * len(names):
        places: dict[Hashable, int] = {}
        codes.append([places.setdefault(value, len(places)) for value in values])
        levels.append(pd.Index(list(places), tupleize_cols=False))
    return pd.MultiIndex(levels, codes, names=list(names))


def class_index(spec: Spec) -> pd.Index:
    """The classes: names or numbers, or combinations of them with several latent variables."""
    first = spec.latents[0]
    if len(spec.latents) > 1:
        return multi_index(joint_labels(spec), [latent.name for latent in spec.latents])
    if first.class_names:
        return pd.Index(first.labels, name=first.name)
    return pd.RangeIndex(first.k, name=first.name)


def class_column(latent: Latent, classes: Array) -> Array | pd.Categorical:
    """The class numbers (rows,), NaN where unknown; as a categorical if any class has a name."""
    if not latent.class_names:
        return classes
    codes = np.nan_to_num(classes, nan=-1).astype(int)
    return pd.Categorical.from_codes(codes, pd.Index(latent.labels))


def class_names(spec: Spec) -> list[str]:
    """The classes as they stand in terms: `latent[0]`, or `t1[0]:t2[1]`."""
    return [
        ":".join(f"{latent.name}[{c}]" for latent, c in zip(spec.latents, joint, strict=True))
        for joint in spec.classes
    ]


def class_headings(spec: Spec) -> list[str]:
    """The classes as text: by their names, and without one as they stand in terms."""
    if not has_names(spec):
        return class_names(spec)

    def heading(latent: Latent, number: int) -> str:
        if latent.labels[number] == number:
            return f"{latent.name}[{number}]"
        name = " ".join(str(latent.labels[number]).split())
        return name if len(spec.latents) == 1 else f"{latent.name} = {name}"

    return [", ".join(map(heading, spec.latents, joint)) for joint in spec.classes]


def class_titles(spec: Spec) -> list[str]:
    """The classes as they stand in summaries and plots: by name, or with any known level."""
    levels, labels = spec.class_labels, spec.latents[0].labels  # known classes have one variable
    return [
        f"{heading} = {levels[t]}" if t in levels and labels[t] == t else heading
        for t, heading in enumerate(class_headings(spec))
    ]


def article_titles(spec: Spec) -> list[str]:
    """As `class_titles`, but a known level that is text stands alone. A number would mislead."""
    levels, labels = spec.class_labels, spec.latents[0].labels
    return [
        str(levels[t]) if isinstance(levels.get(t), str) and labels[t] == t else title
        for t, title in enumerate(class_titles(spec))
    ]


def item_levels(spec: Spec) -> list[tuple[Hashable, Level]]:
    """Every (item, level)."""
    return [(item.label, level) for item in spec.items for level in item.levels]


def profile_index(spec: Spec) -> pd.MultiIndex:
    """The class sizes, item probabilities, means and standard deviations, each by class."""
    means = [(ITEM_MEAN, spec.items[item].label) for item in spec.with_means]
    means += [(ITEM_SD, spec.items[item].label) for item in spec.with_spreads]
    quantities = [(CLASS_SIZE, ""), *item_levels(spec), *means]
    classes = joint_labels(spec)
    rows = [(item, level, *joint) for item, level in quantities for joint in classes]
    return multi_index(rows, ["item", "level", *(latent.name for latent in spec.latents)])
