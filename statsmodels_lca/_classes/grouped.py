"""Predictions and draws for a model with groups, whose rows tell of each other."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._base.arrays import Array
from .._base.groups import Groups
from .._base.patterns import Patterns
from .._data.groups import places_in, varying_group
from .._data.nested import nested_patterns
from .._data.panel import Panel
from .._data.reader import Reader
from .._data.sample import Sample, distinct_covariate_patterns
from .._data.tables import column
from .._fit.replicates import whole_counts
from .._likelihood.point import Point
from .._likelihood.units import classes_of
from .._specification.grouping import Grouping
from .._specification.spec import Spec

OF_GROUPS = ("group_posterior", "group_class")  # the predictions that are of the group classes


def probabilities_of(point: Point, which: str) -> Array:
    """What `predict` gives for each pattern (classes, n); a path has ones for its classes."""
    classes, k = classes_of(point), point.structure.n_classes
    if which in OF_GROUPS:
        return point.mixture.shared_posterior(point.at)[:, 0, classes.latent.groups.unit]
    if which == "prior":
        return classes.of_rows()[:, 0]
    if which == "filtered":
        after = point.mixture.given_past(point.at)[1]
        return after.reshape(k, -1, after.shape[2]).sum(axis=1)
    if which == "path":
        paths = [classes.likeliest(*each) for each in point.mixture.log_densities(point.at)]
        return np.eye(k)[:, np.concatenate(paths)]
    return point.class_posterior


def new_groups(
    spec: Spec,
    reader: Reader,
    frame: pd.DataFrame,
    design: Array,
    answers: tuple[Array, Array | None, Array | None],
    kept: Array,
) -> tuple[Patterns, Array]:
    """The patterns of the rows `kept` of `frame`, with their `answers`; and each one's place."""
    grouping, labels = spec.grouping, reader.design.labels if reader.design else []
    assert grouping is not None
    if not spec.has_time:
        return _new_nested(
            spec, column(frame, grouping.group, "group"), design[kept], answers, kept
        )
    columns = {label: column(frame, label, "covariate") for label in labels}
    reads_time = any(spec.real_covariate(term) in grouping.of_time for term in spec.terms)
    places = places_in(frame, grouping, kept, reads_time)
    panel = Panel(places, kept, grouping, design[kept, : grouping.n_read], reader.design, columns)
    _check_group_covariates(spec, panel.matrix, panel.group)
    return panel.patterns(spec.covariates, grouping, answers, np.ones(kept.sum()))[:2]


def _check_group_covariates(spec: Spec, design: Array, group: Array) -> None:
    for c in spec.group_classes.columns if spec.group_classes else ():
        if varying_group(group, design[:, c]) >= 0:
            raise ValueError(
                f"{spec.covariates.names[c]} is in group_formula, and varies within a group of "
                "these data. Give all of a group's rows the same value."
            )


def _new_nested(
    spec: Spec,
    group: pd.Series,
    design: Array,
    answers: tuple[Array, Array | None, Array | None],
    kept: Array,
) -> tuple[Patterns, Array]:
    """`new_groups` for rows without a time. `design` is that of the rows `kept`."""
    codes, values, known = answers
    table, _, row = distinct_covariate_patterns(design, len(design))
    rows = Patterns(codes, row, np.ones(len(row)), *spec.covariates.transform(table), known, values)
    patterns, place, groups = nested_patterns(rows, group, kept)
    _check_group_covariates(spec, design, groups.group)
    return patterns, place


def groups_to_draw(
    sample: Sample, grouping: Grouping, n_groups: int | None, rng: np.random.Generator
) -> tuple[Patterns, Array, dict[Hashable, Array | ExtensionArray]]:
    """Complete rows for `n_groups` like the sample's, or for each of those.

    Also returns the used row (n,) that each is like, and their columns of groups and of any time.
    """
    groups, patterns = sample.groups, sample.patterns
    assert groups is not None and patterns.groups is not None
    examples = groups.examples
    if n_groups is None:
        counts = whole_counts(sample.row_frequencies[examples], "simulate() without nobs")
        chosen = np.repeat(np.arange(len(examples)), counts)
    else:
        weights = sample.row_weights[examples]
        chosen = rng.choice(len(examples), n_groups, p=weights / weights.sum())
    order = np.lexsort((groups.wave, groups.group))
    new, places = Groups(groups.group[order], groups.wave[order], examples[:, None]).take(chosen)
    rows = patterns.take_units(
        patterns.groups.unit[sample.pattern[examples[chosen]]], np.ones(len(chosen))
    )
    is_each_once = np.array_equal(chosen, np.arange(len(examples)))
    columns = {grouping.group: groups.labels.array.take(new.unit) if is_each_once else new.unit + 1}
    if grouping.waves:
        columns[grouping.time] = _times(grouping, new.position)
    complete = replace(rows, codes=np.zeros_like(rows.codes), known=None, values=None)
    return complete, order[places], columns


def _times(grouping: Grouping, wave: Array) -> Array | ExtensionArray:
    """The column of time, in a form that shows the order of the waves."""
    waves = pd.Index(list(grouping.waves))
    if waves.dtype.kind in "iufmM":
        return waves.array.take(wave)
    return pd.Categorical.from_codes(wave, waves, ordered=True)
