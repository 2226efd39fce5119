"""Data drawn from a model, in the user's own labels."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.patterns import Patterns
from .._data.answers import decode_answers
from .._fit.bound_model import BoundModel
from .._fit.replicates import whole_counts
from .._likelihood import sampling


def labelled(bound: BoundModel, rows: Patterns) -> dict[Any, Any]:
    """The columns of complete `rows`: items, then covariates."""
    columns = {
        item.label: decode_answers(item, own)
        for item, own in zip(bound.spec.items, rows.codes, strict=True)
    }
    return columns | {
        label: own.array.take(rows.profile) for label, own in bound.sample.columns.items()
    }


def simulate(
    bound: BoundModel, natural: Array, nobs: int | None, rng: np.random.Generator, classes: bool
) -> pd.DataFrame:
    """`nobs` rows with covariates drawn from the sample's; if None, one for each respondent."""
    sample, patterns, spec = bound.sample, bound.patterns, bound.spec
    if nobs is None:
        counts = whole_counts(sample.row_frequencies, "simulate() without nobs")
        profile = np.repeat(patterns.profile[sample.pattern], counts)
    else:
        profile = rng.choice(
            len(patterns.membership), nobs, p=patterns.profile_weights / patterns.total
        )
    codes = np.broadcast_to(np.int8(0), (len(spec.items), len(profile)))
    rows = replace(patterns, codes=codes, profile=profile, weights=np.ones(len(profile)))
    drawn, joint = sampling.draw(bound.structure, natural, rows, rng)
    columns = labelled(bound, drawn)
    if classes:
        for latent, own in zip(spec.latents, np.unravel_index(joint, spec.shape), strict=True):
            if latent.name in columns:
                raise ValueError(
                    f"The data have a column called {latent.name!r}; use classes=False."
                )
            columns[latent.name] = own
    return pd.DataFrame(columns)
