"""Data drawn from a model, in the user's own labels."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._base import limits
from .._base.arrays import Array
from .._base.notes import warn
from .._base.patterns import MISSING, Patterns
from .._data.sample import decoded
from .._fit.bound_model import BoundModel
from .._fit.replicates import whole_counts
from .._likelihood import sampling
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .._likelihood.units import classes_of
from .._reporting.labels import class_column
from .._specification.group_classes import NAME
from .grouped import groups_to_draw


def labelled(bound: BoundModel, rows: Patterns) -> dict[Hashable, Array | ExtensionArray]:
    """The items' columns for complete `rows`."""
    return {item.label: decoded(item, rows, n) for n, item in enumerate(bound.spec.items)}


def _rows_to_draw(
    bound: BoundModel, nobs: int | None, rng: np.random.Generator
) -> tuple[Patterns, Array]:
    """Complete, independent rows; and the used row (n,) whose covariates each has."""
    sample, patterns = bound.sample, bound.patterns
    if nobs is None:
        counts = whole_counts(sample.row_frequencies, "simulate() without nobs")
        respondents = np.repeat(np.arange(len(counts)), counts)
    else:
        shares = sample.row_weights / sample.row_weights.sum()
        respondents = rng.choice(len(shares), nobs, p=shares)
    if nobs is not None or len(respondents) != len(sample.kept):
        warn(bound.reader.row_notes(pd.DataFrame(), None, design=True))
    covariate_pattern = patterns.covariate_pattern[sample.pattern[respondents]]
    # Nothing is missing, so every answer is drawn.
    codes = np.broadcast_to(np.int8(0), (len(patterns.codes), len(covariate_pattern)))
    rows = replace(
        patterns,
        codes=codes,
        covariate_pattern=covariate_pattern,
        weights=np.ones(len(covariate_pattern)),
        known=None,
        values=None,
    )
    return rows, respondents


def simulate(
    bound: BoundModel, natural: Array, nobs: int | None, rng: np.random.Generator, classes: bool
) -> pd.DataFrame:
    """`nobs` rows with covariates drawn from the sample's; if None, one for each respondent."""
    sample, patterns, spec = bound.sample, bound.patterns, bound.spec
    n_rows = sample.row_frequencies.sum()
    size = n_rows if nobs is None else nobs * n_rows / (sample.n_groups or n_rows)
    limits.check(
        int(size) * (len(spec.items) + len(sample.columns)),
        limits.MAX_SIMULATED_VALUES,
        "Values to simulate (nobs times the columns)",
        "Draw fewer rows at a time, with nobs.",
    )
    if spec.grouping is None:
        rows, respondents = _rows_to_draw(bound, nobs, rng)
        columns: dict[Hashable, Array | ExtensionArray] = {}
        drawn, joint = sampling.draw(bound.structure, natural, rows, rng)
    else:
        rows, respondents, columns = groups_to_draw(sample, spec.grouping, nobs, rng)
        model = classes_of(Point(Mixture(bound.structure, rows), natural))
        joint, shared = model.draw_states(rng)
        batch, component = bound.structure.shaped(natural), model.components_of(joint, shared)
        drawn = sampling.draw_given(bound.structure, batch, rows, component, rng)[0]
        if classes and spec.n_group_classes > 1:
            columns[NAME] = shared[model.latent.groups.unit]
    columns |= labelled(bound, drawn)
    columns |= {label: values.array.take(respondents) for label, values in sample.columns.items()}
    if spec.known is not None:  # a respondent who was verified is so again
        is_known = patterns.table_codes[-1, sample.pattern[respondents]] != MISSING
        name = "known_class" if spec.known.column is None else spec.known.column
        columns[name] = spec.known.decoded(np.where(is_known, joint, MISSING))
    if classes:
        by_latent = np.unravel_index(joint, spec.shape)
        for latent, true_class in zip(spec.latents, by_latent, strict=True):
            if latent.name in columns:
                raise ValueError(
                    f"The data have a column called {latent.name!r}, so the true classes cannot be "
                    "added under that name. Rename it, or use classes=False."
                )
            columns[latent.name] = class_column(latent, true_class)
    return pd.DataFrame(columns)
