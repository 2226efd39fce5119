"""Data drawn from a model, in the user's own labels; and predictions for rows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.patterns import MISSING, Patterns
from .._data import sample as samples
from .._data.answers import decode_answers
from .._data.reader import Reader
from .._data.tables import as_frame
from .._likelihood import sampling
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .setup import Setup


def whole_counts(weights: Array, what: str) -> Array:
    """`weights` as integers, which `what` needs."""
    counts = np.round(weights).astype(np.int64)
    if np.abs(counts - weights).max() > 1e-6:
        raise ValueError(
            f"{what} needs whole numbers of respondents, and freq_weights has fractions."
        )
    return counts


def labelled(setup: Setup, rows: Patterns) -> dict[Any, Any]:
    """The columns of complete `rows`: items, then covariates."""
    columns = {
        item.label: decode_answers(item, own)
        for item, own in zip(setup.spec.items, rows.codes, strict=True)
    }
    return columns | {
        label: own.array.take(rows.profile) for label, own in setup.sample.columns.items()
    }


def simulate(
    setup: Setup, natural: Array, nobs: int | None, rng: np.random.Generator, classes: bool
) -> pd.DataFrame:
    """`nobs` rows with covariates drawn from the sample's; if None, one for each respondent."""
    sample, patterns, spec = setup.sample, setup.patterns, setup.spec
    if nobs is None:
        counts = whole_counts(sample.row_frequencies, "simulate() without nobs")
        profile = np.repeat(patterns.profile[sample.pattern], counts)
    else:
        profile = rng.choice(
            len(patterns.membership), nobs, p=patterns.profile_weights / patterns.total
        )
    codes = np.broadcast_to(np.int8(0), (len(spec.items), len(profile)))
    rows = replace(patterns, codes=codes, profile=profile, weights=np.ones(len(profile)))
    drawn, joint = sampling.draw(setup.structure, natural, rows, rng)
    columns = labelled(setup, drawn)
    if classes:
        for latent, own in zip(spec.latents, np.unravel_index(joint, spec.shape), strict=True):
            if latent.name in columns:
                raise ValueError(
                    f"The data have a column called {latent.name!r}; use classes=False."
                )
            columns[latent.name] = own
    return pd.DataFrame(columns)


def class_probabilities(
    setup: Setup, reader: Reader, natural: Array, data: Any, exog: Any, prior: bool
) -> tuple[Array, pd.Index]:
    """Posterior or `prior` probabilities (rows, classes) of `data`, or of the model's own rows."""

    def of(patterns: Patterns) -> Array:
        point = Point(Mixture(setup.structure, patterns), natural)
        return (point.class_shares[:, patterns.profile] if prior else point.class_posterior).T

    if data is None and exog is None:
        return setup.sample.spread(of(setup.patterns)), setup.sample.index
    spec = setup.spec
    if data is None and not prior:
        raise ValueError("Posterior probabilities need the answers: pass data as well as exog.")
    frame = as_frame(exog, "exog", "x")[[]] if data is None else reader.frame_of(data, spec.items)
    design = reader.matrix(frame, exog, spec.covariates)
    kept = ~np.isnan(design).any(axis=1)
    codes = np.zeros((len(spec.items), len(frame)), np.int8)
    if not prior:
        codes = reader.codes(frame, spec.items)
        answered = codes != MISSING
        kept &= answered.all(axis=0) if reader.complete_rows else answered.any(axis=0)
    result = np.full((len(frame), len(spec.classes)), np.nan)
    if kept.any():
        profiles, _, profile = samples.distinct_profiles(design[kept], int(kept.sum()))
        weights = np.ones(len(profile))
        patterns, place = samples.compress(
            codes[:, kept], profiles, profile, weights, spec.covariates
        )
        result[kept] = of(patterns)[place]
    return result, frame.index
