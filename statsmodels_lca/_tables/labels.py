"""The indices that the tables share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._base.arrays import Array
from .._specification.spec import Spec


def multi_index(rows: Sequence[tuple[Any, ...]], names: Sequence[str]) -> pd.MultiIndex:
    """A MultiIndex whose levels are in order of appearance, so that it counts as sorted."""
    levels, codes = [], []
    for values in zip(*rows, strict=True) if rows else [()] * len(names):
        places: dict[Any, int] = {}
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


def item_levels(spec: Spec) -> list[tuple[Any, Any]]:
    """Every (item, level)."""
    return [(item.label, level) for item in spec.items for level in item.levels]


def probability_intervals(estimate: Array, errors: Array, alpha: float) -> dict[str, Any]:
    """Columns for probabilities, with Wald intervals on the logit scale."""
    boundary = (estimate == 0) | (estimate == 1)
    inside = np.where(boundary, np.nan, estimate)
    half = special.ndtri(1 - alpha / 2) * errors / (inside * (1 - inside))
    # Within a standard error of 0 or 1, the logit's own error is too large to be of use.
    notes = np.select(
        [boundary, np.isnan(errors), errors > np.minimum(inside, 1 - inside)],
        ["on the boundary", "not identified", "near the boundary: interval too wide"],
        "",
    )
    return {
        "estimate": estimate,
        "std_err": np.where(boundary, np.nan, errors),
        "lower": special.expit(special.logit(inside) - half),
        "upper": special.expit(special.logit(inside) + half),
        "note": notes.astype(object),
    }
