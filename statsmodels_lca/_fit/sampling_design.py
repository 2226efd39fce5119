"""The clusters and strata that `cov_kwds` describes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning

from .._base.argument_types import RowValues
from .._base.arrays import Array, distinct
from .._base.notes import Note, listing, warn
from .._data.groups import varying_group
from .._data.rows import ABSENT
from .._data.sample import Sample, SampleGroups
from .._data.tables import is_blank

_TOO_FEW = 5  # clusters, on which no variance can rest, however few the parameters
_FEW_GROUPS = 20  # with so few, normal intervals from a sandwich are too narrow


class _Groups(NamedTuple):
    """Group numbers. Those that have a used row come first; an unknown group is ABSENT."""

    used: Array  # (used rows,)
    unused: Array  # (rows that are not used, then those beyond the subset)
    labels: pd.Index


class SamplingDesign(NamedTuple):
    """As in `Options`."""

    clusters: Array | None
    strata: Array | None
    stratum_sizes: Array | None


def _groups(sample: Sample, given: RowValues, name: str) -> _Groups:
    called = f"cov_kwds[{name!r}]"
    values, pairing = sample.rows.located(given, called, sample.kept)
    used = pairing.positions[sample.kept]
    unused = np.append(pairing.positions[~sample.kept], pairing.beyond)
    blank = is_blank(values)
    if blank[used].any():
        raise ValueError(f"{called} has missing values. Fill them in, or drop those rows.")
    warn(_rounding_notes(values.iloc[used], called))
    numbers, labels = pd.factorize(values.iloc[np.append(used, unused)])
    is_known = (unused != ABSENT) & ~blank[unused]
    return _Groups(numbers[: len(used)], np.where(is_known, numbers[len(used) :], ABSENT), labels)


def _rounding_notes(labels: pd.Series, called: str) -> list[Note]:
    """A warning for identifiers that arrive as floats too coarse to tell neighbours apart."""
    if labels.dtype.kind != "f":
        return []
    largest = np.abs(np.asarray(labels)).max()
    text = (
        f"{called} holds floats as large as {largest:.3g}, which cannot keep every digit, so "
        "different identifiers may have become one and the standard errors may be wrong. Read the "
        'column from its source as text or as integers, such as with dtype="Int64" in pd.read_csv.'
    )
    return [Note(text, ValueWarning)] if np.spacing(largest) > 1 else []


def count_units(clusters: Array | None, stratum: Array, frequencies: Array) -> Array:
    """Each stratum's clusters, or its respondents without clusters. Arguments are (rows,)."""
    if clusters is None:
        return np.bincount(stratum, frequencies)
    return np.bincount(stratum[distinct([stratum, clusters])[0]]).astype(float)


def design_df(clusters: Array | None, strata: Array | None, frequencies: Array) -> float:
    """The units less the strata, among the rows that are used, as R's survey counts them."""
    stratum = np.zeros(len(frequencies), np.intp) if strata is None else strata
    sizes = count_units(clusters, stratum, frequencies)
    df = float(sizes.sum() - np.count_nonzero(sizes))
    return int(df) if df.is_integer() else df


def _units_in_design(sample: Sample, clusters: _Groups | None, strata: _Groups | None) -> Array:
    """Each stratum's units, with those that have no used row: shape (strata in use,)."""
    n_used = len(sample.pattern)
    n_unused = len(sample.kept) - n_used + len(sample.rows.unselected)
    unused = np.ones(n_unused) if sample.unused_frequencies is None else sample.unused_frequencies
    frequencies = np.append(sample.row_frequencies, unused)
    stratum = np.zeros(len(frequencies), np.intp) if strata is None else np.append(*strata[:2])
    cluster = None if clusters is None else np.append(*clusters[:2])
    known = (stratum != ABSENT) if cluster is None else (stratum != ABSENT) & (cluster != ABSENT)
    sizes = count_units(
        None if cluster is None else cluster[known], stratum[known], frequencies[known]
    )
    return sizes[: stratum[:n_used].max() + 1]


def _of_whole_groups(
    sample: Sample,
    groups: SampleGroups,
    clusters: _Groups | None,
    strata: _Groups | None,
    is_survey: bool,
) -> _Groups | None:
    """The `clusters` of a model with `groups`. A survey that names none has sampled the groups."""
    for name, given in (("groups", clusters), ("strata", strata)):
        if given is not None and (split := varying_group(groups.group, given.used)) >= 0:
            raise ValueError(
                f"cov_kwds[{name!r}] varies within a group of the model, such as "
                f"{groups.labels.name} = {groups.labels[split]}. A cluster or a stratum must hold "
                "whole groups, so give all of a group's rows its first value."
            )
    if clusters is not None or not is_survey:
        return clusters
    if sample.frequencies is not None:
        raise ValueError(
            "In a survey of groups, each group is a sampling unit, so freq_weights cannot stand "
            "for several. Repeat those groups under new identifiers."
        )
    n_unused = len(sample.kept) - len(sample.pattern) + len(sample.rows.unselected)
    return _Groups(groups.group, np.full(n_unused, ABSENT), groups.labels)


def read_design(sample: Sample, keywords: Mapping[str, RowValues | None]) -> SamplingDesign:
    """The design in `keywords`. A survey keeps its units whichever rows are left out."""
    clusters, strata = (
        None if (given := keywords.get(name)) is None else _groups(sample, given, name)
        for name in ("groups", "strata")
    )
    is_survey = sample.sample_weights is not None or strata is not None
    if sample.groups is not None:
        clusters = _of_whole_groups(sample, sample.groups, clusters, strata, is_survey)
    if clusters is None and not is_survey:
        return SamplingDesign(None, None, None)
    cluster = None if clusters is None else clusters.used
    stratum = np.zeros(len(sample.pattern), np.intp) if strata is None else strata.used
    in_use = sizes = count_units(cluster, stratum, sample.row_frequencies)
    if is_survey:
        sizes = _units_in_design(sample, clusters, strata)
    if keywords.get("stratum_sizes") is not None:
        sizes = np.asarray(keywords["stratum_sizes"], float)
        if not is_survey or sizes.shape != in_use.shape or not (sizes >= in_use).all():
            raise ValueError(
                "cov_kwds['stratum_sizes'] needs a survey design, and for each stratum, in order "
                "of appearance, at least the number of units that have rows in use."
            )
    unit = "observation" if clusters is None else "cluster"
    if in_use.sum() < 2:
        raise ValueError(f"There is only one {unit} in use, so no variance can be estimated.")
    if strata is not None and (sizes < 2).any():
        lonely = strata.labels[np.flatnonzero(sizes < 2)].tolist()
        raise ValueError(
            f"The stratum {listing(map(repr, lonely))} has only one {unit}, so its variance cannot "
            "be estimated. Merge it with a similar stratum."
        )
    kept_sizes = None if np.allclose(sizes, in_use, rtol=1e-12) else sizes
    return SamplingDesign(cluster, None if strata is None else stratum, kept_sizes)


def cluster_notes(clusters: Array | None, strata: Array | None, n_params: int) -> list[Note]:
    """Doubts about a sandwich for `n_params` that rests on few clusters, each of shape (rows,)."""
    if clusters is None:
        return []
    stratum = np.zeros_like(clusters) if strata is None else strata
    sizes = count_units(clusters, stratum, np.ones(len(clusters)))
    n_clusters = int(sizes.sum())
    if n_clusters < 2:
        raise ValueError(
            "There is only one cluster in use, so no variance can be estimated. Check "
            "cov_kwds['groups']."
        )
    notes = []
    if n_clusters <= max(n_params, _TOO_FEW):
        # Stratified surveys often have fewer clusters than parameters, and are built for it.
        is_grave = strata is None or n_clusters <= _TOO_FEW
        doubtful = "standard errors and tests" if is_grave else "joint tests of many of them"
        text = (
            f"There are only {n_clusters} clusters for {n_params} parameters, so "
            f"{doubtful} are unreliable."
        )
        notes.append(Note(text, EstimationWarning if is_grave else None))
    if sizes.max() == 1:
        notes.append(
            Note(
                "No stratum has two clusters in use, so t tests have no degrees of freedom. Merge "
                "similar strata."
            )
        )
    return notes


def few_groups_notes(n_groups: float | None, n_params: int) -> list[Note]:
    """The same for a sandwich over the groups of a model, if it has any."""
    if n_groups is None or n_groups > max(n_params, _FEW_GROUPS):
        return []
    text = (
        f"Robust standard errors rest on the differences between groups. With {n_groups:,.6g} "
        f"groups for {n_params} parameters, they are unreliable and usually too small."
    )
    return [Note(text, EstimationWarning)]
