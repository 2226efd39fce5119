"""Each row's class probabilities, and its likeliest class."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base.argument_types import Table
from .._base.arrays import Array
from .._base.notes import Note, one_of, warn
from .._base.patterns import MISSING, Patterns
from .._data import new_rows
from .._data import sample as samples
from .._data.known_classes import known_in
from .._data.numbers import numeric_answers
from .._data.reader import Reader, with_fallback
from .._data.rows import Rows
from .._data.sample import Sample
from .._data.tables import has_index
from .._fit.bound_model import BoundModel
from .._likelihood import sampling
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .._reporting.labels import class_column, class_index
from .._specification.group_classes import NAME
from .._specification.spec import Spec
from .._specification.terms import Latent
from . import grouped

Prediction: TypeAlias = Literal[
    "posterior", "class", "prior", "filtered", "path", "group_posterior", "group_class"
]

_STAND_INS, _DIGITS = 1000, 9


def class_probabilities(
    bound: BoundModel,
    reader: Reader,
    natural: Array,
    data: Table | None,
    exog: Table | None,
    which: Prediction,
) -> tuple[Array, pd.Index]:
    """The probabilities (rows, classes) behind `which`, for `data` or the model's own rows."""
    prior, grouping = which == "prior", bound.spec.grouping

    def of_patterns(patterns: Patterns) -> Array:
        point = Point(Mixture(bound.structure, patterns), natural)
        if grouping is not None:
            return grouped.probabilities_of(point, which).T
        return (
            point.class_shares[:, patterns.covariate_pattern] if prior else point.class_posterior
        ).T

    if data is None and exog is None:
        return bound.sample.spread(of_patterns(bound.patterns)), bound.sample.index
    spec = bound.spec
    if grouping is not None and data is None:
        raise ValueError("A model with groups needs data that say which group each row is in.")
    if data is None and not prior:
        raise ValueError("Posterior probabilities need the answers: pass data as well as exog.")
    if data is not None:
        rows = reader.rows_of(data, spec.items)
    elif exog is not None:
        rows = Rows(reader.exog_table(exog, spec.covariates.membership).index, has_index(exog))
    if prior and grouping is None:
        reader = reader.part(slice(spec.covariates.k_membership))
    frame = rows.frame
    design, codes, values = _read(bound, reader, rows, exog, prior)
    fitted = {} if bound.stored_sample is None else bound.stored_sample.columns
    source = frame if exog is None else None
    warn(new_rows.covariate_notes(reader, spec.covariates, source, design, fitted))
    if not prior:
        usual = _usual_answers(bound, natural)
        warn(new_rows.item_notes(reader, spec.items, frame, codes, values, usual))
    kept = ~np.isnan(design).any(axis=1)
    known = None if prior else known_in(spec.known, frame)
    if not prior:
        answered = codes != MISSING
        is_informative = answered.any(axis=0) | (known is not None and known != MISSING)
        kept &= answered.all(axis=0) if reader.complete_rows else is_informative
    n_columns = spec.n_group_classes if which in grouped.OF_GROUPS else len(spec.classes)
    probabilities = np.full((len(frame), n_columns), np.nan)
    if kept.any():
        codes, known = codes[:, kept], None if known is None else known[kept]
        values = None if values is None else values[:, kept]
        if grouping is None:
            table, _, row = samples.distinct_covariate_patterns(design[kept], codes.shape[1])
            patterns, pattern = samples.compress(
                codes, table, row, np.ones(len(row)), spec.covariates, known, values
            )
        else:
            answers = codes, values, known
            patterns, pattern = grouped.new_groups(spec, reader, frame, design, answers, kept)
        with np.errstate(over="ignore", invalid="ignore"):  # reported below
            probabilities[kept] = of_patterns(patterns)[pattern]
    if n_undefined := int(np.isnan(probabilities[kept, 0]).sum()):
        text = f"The prediction is NaN in {n_undefined:,} rows: a value is too large for any class"
        if bound.structure.has_direct_effects:
            text += (
                ", or at their covariates a direct effect makes a count's mean or an item's "
                "variance infinite. Check the values, or cut that covariate into groups"
            )
        text += "."
        warn([Note(text, ValueWarning)])
    return probabilities, frame.index


def _read(
    bound: BoundModel, reader: Reader, rows: Rows, exog: Table | None, prior: bool
) -> tuple[Array, Array, Array | None]:
    """The design (rows, k), and the codes and values (items, rows), which are 0 for the `prior`."""
    spec, frame = bound.spec, rows.frame
    notes = reader.row_notes(frame, None if prior else spec.items, design=exog is None)
    try:
        design = _design(spec, reader, rows, exog, prior)
        codes, values = np.zeros((len(spec.items), len(frame)), np.int8), None
        if spec.grouping is not None and spec.without_levels:
            values = np.zeros(codes.shape)
        if not prior:
            codes, values = reader.codes(frame, spec.items)
    except ValueError as error:
        if notes:  # cut again, a column has levels that the fit never saw
            raise ValueError(f"{error} {notes[0].text}") from error
        raise
    read = design[:, : spec.covariates.k_membership] if prior else design
    if notes and not _are_fitted_rows(bound.stored_sample, read, None if prior else codes):
        warn(notes)
    return design, codes, values


def _design(spec: Spec, reader: Reader, rows: Rows, exog: Table | None, prior: bool) -> Array:
    """The design (rows, columns). `exog` gives those columns that predict class membership."""
    covariates = spec.covariates
    if spec.has_time:  # the time and the lags are added once the rows are placed
        covariates = covariates.membership
    if exog is None:
        design = reader.matrix(rows.frame, covariates)
    else:
        design = reader.matrix_from_exog(exog, rows, covariates.membership)
    rest = slice(design.shape[1], None)
    if not covariates.names[rest]:
        return design
    if prior and spec.grouping is None:  # which does not depend on them
        return np.hstack([design, np.tile(covariates.mean[rest], (len(design), 1))])
    return np.hstack([design, reader.part(rest).matrix(rows.frame, covariates)])


def _usual_answers(bound: BoundModel, natural: Array) -> dict[int, Array]:
    """By each numeric item's number, its fitted answers; without the data, draws from the model."""
    spec, sample = bound.spec, bound.stored_sample
    if not spec.without_levels:
        return {}
    if sample is None and spec.grouping is not None:
        return {}
    if sample is None:
        design = spec.covariates.transform(spec.covariates.mean[None])
        codes = np.zeros((len(spec.items), _STAND_INS), np.int8)
        blank = Patterns(codes, np.zeros(_STAND_INS, np.intp), np.ones(_STAND_INS), *design)
        rows = sampling.draw(bound.structure, natural, blank, np.random.default_rng(0))[0]
    else:
        rows = sample.patterns.take(sample.pattern)
    answers = {j: numeric_answers(spec.items[j], rows, j) for j in spec.without_levels}
    # Rounding undoes the error of standardizing, so that a whole number is one again.
    return {j: values[~np.isnan(values)].round(_DIGITS) for j, values in answers.items()}


def _are_fitted_rows(sample: Sample | None, design: Array, codes: Array | None) -> bool:
    if sample is None or len(design) != len(sample.kept):
        return False
    patterns, kept = sample.patterns, sample.kept
    fitted = sample.design[patterns.covariate_pattern[sample.pattern], : design.shape[1]]
    same_design = np.allclose(design[kept], fitted)
    return same_design and (
        codes is None or np.array_equal(codes[:, kept], patterns.codes[:, sample.pattern])
    )


def predicted(
    bound: BoundModel,
    natural: Array,
    data: Table | None,
    which: Prediction,
    exog: Table | None,
    env: EvalEnvironment,
) -> pd.DataFrame | pd.Series:
    """Each row's class probabilities, or its likeliest class. `env` is the caller's namespace."""
    spec = bound.spec
    further = ("filtered", "path") * spec.has_time + grouped.OF_GROUPS * (spec.n_group_classes > 1)
    one_of(which, "which", ("posterior", "class", "prior", *further))
    reader = with_fallback(bound.reader, env)
    probabilities, index = class_probabilities(bound, reader, natural, data, exog, which)
    if which in grouped.OF_GROUPS:
        spec = replace(spec, latents=(Latent(NAME, spec.n_group_classes),))
    if which not in ("class", "path", "group_class"):
        return pd.DataFrame(probabilities, index, class_index(spec))
    return _likeliest(spec, probabilities, index)


def _likeliest(spec: Spec, probabilities: Array, index: pd.Index) -> pd.DataFrame | pd.Series:
    """Each latent variable's likeliest class, from `probabilities` (rows, joint classes)."""
    unknown = np.isnan(probabilities[:, 0])
    joint = probabilities.reshape(-1, *spec.shape)
    columns = {}
    for axis, latent in enumerate(spec.latents):
        others = tuple(1 + a for a in range(len(spec.shape)) if a != axis)
        likeliest = joint.sum(axis=others).argmax(axis=1)
        numbers = np.where(unknown, np.nan, likeliest) if unknown.any() else likeliest
        columns[latent.name] = class_column(latent, numbers)
    table = pd.DataFrame(columns, index)
    return table.iloc[:, 0] if len(columns) == 1 else table
