"""The indices and the names of classes that the tables share."""

from collections.abc import Hashable, Sequence

import pandas as pd

from .._base.argument_types import Level
from .._specification.spec import Spec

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
    """The classes: numbers, or combinations of them with several latent variables."""
    if len(spec.latents) == 1:
        return pd.RangeIndex(spec.shape[0], name=spec.latents[0].name)
    return multi_index(spec.classes, [latent.name for latent in spec.latents])


def class_names(spec: Spec) -> list[str]:
    """The classes as they stand in terms: `latent[0]`, or `t1[0]:t2[1]`."""
    return [
        ":".join(f"{latent.name}[{c}]" for latent, c in zip(spec.latents, joint, strict=True))
        for joint in spec.classes
    ]


def class_titles(spec: Spec) -> list[str]:
    """The classes as they stand in summaries and plots: by their known level, if they have one."""
    labels = spec.class_labels
    return [
        f"{name} = {labels[t]}" if t in labels else name for t, name in enumerate(class_names(spec))
    ]


def item_levels(spec: Spec) -> list[tuple[Hashable, Level]]:
    """Every (item, level)."""
    return [(item.label, level) for item in spec.items for level in item.levels]


def profile_index(spec: Spec) -> pd.MultiIndex:
    """The class sizes, item probabilities, means and standard deviations, each by class."""
    means = [(ITEM_MEAN, spec.items[item].label) for item in spec.with_means]
    means += [(ITEM_SD, spec.items[item].label) for item in spec.with_spreads]
    quantities = [(CLASS_SIZE, ""), *item_levels(spec), *means]
    rows = [(item, level, *joint) for item, level in quantities for joint in spec.classes]
    return multi_index(rows, ["item", "level", *(latent.name for latent in spec.latents)])
