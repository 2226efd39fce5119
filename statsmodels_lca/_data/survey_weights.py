"""Telling a table of counts from respondents whose survey weights were passed as counts."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base.arrays import Array, distinct
from .._base.notes import Note
from .._base.patterns import MISSING, Patterns
from .._specification.items import Item
from .suspicions import ENOUGH_ROWS

_LEAST_EXPANSION = 10  # whole weights are suspect only if few rows are a handful of respondents
_TABLE_REPEATS = 3  # a table that was collapsed or masked repeats its patterns in so few ways
_TABLE_RANGE = 1e3  # the cells of a table span a wider ratio than survey weights do
_UNIFORM = 0.75  # a table's mean repeats of a pattern, as a share of the most
_CONNECTED = 0.9  # the share of a table's patterns that are one answer away from another


def survey_weight_notes(
    items: Sequence[Item], patterns: Patterns, pattern: Array, frequencies: Array
) -> list[Note]:
    """A warning if `frequencies` look like survey weights. They and `pattern` are (rows,)."""
    are_whole = bool((frequencies % 1 == 0).all())
    are_counts = are_whole and np.quantile(frequencies, 0.1) < _LEAST_EXPANSION
    if are_counts or len(frequencies) < ENOUGH_ROWS or np.ptp(frequencies) == 0:
        return []
    repeats = np.bincount(pattern)
    spans_widely = frequencies.max() > _TABLE_RANGE * frequencies.min()
    # Respondents who often have neighbours also agree now and then, which makes repeats uneven.
    is_uniform = repeats.mean() >= _UNIFORM * repeats.max()
    if _are_listed_evenly(repeats, patterns.weights) and (
        spans_widely
        or _share_listed(items, patterns, repeats) >= 0.5
        or (is_uniform and _are_connected(patterns))
    ):
        return []
    otherwise = "sum them so that each pattern has one row"
    if repeats.max() == 1:
        otherwise = "the figures are right as they stand"
    text = (
        f"freq_weights looks like survey weights: the {len(frequencies):,} rows look like "
        f"respondents, yet they count as {frequencies.sum():,.0f}, and standard errors, tests and "
        "the BIC take that for the sample size. Pass survey weights as sample_weights; if they are "
        f"counts, {otherwise}."
    )
    return [Note(text, ValueWarning)]


def _are_listed_evenly(repeats: Array, totals: Array) -> bool:
    """Whether a likely pattern has larger weights, as in a table, rather than more rows.

    Both arguments are (patterns,). A table repeats a pattern for each column that is not used.
    """
    if len(np.unique(repeats)) <= _TABLE_REPEATS:
        return True
    is_level = repeats.mean() >= repeats.max() / 2
    return bool(is_level and np.log(totals / repeats).var() > np.log(repeats).var())


def _share_listed(items: Sequence[Item], patterns: Patterns, repeats: Array) -> float:
    """The rows as a share of all possible answers, at the average covariates; 0 if endless."""
    if patterns.values is not None:
        return 0.0
    log_cells = np.log([len(item.levels) for item in items]) @ (patterns.codes != MISSING)
    return float(np.exp(-log_cells) @ repeats) / len(patterns.membership)


def _are_connected(patterns: Patterns) -> bool:
    """Whether nearly every pattern has a neighbour, which respondents who never agree have not."""
    columns = [patterns.covariate_pattern, *patterns.table_codes]
    if patterns.values is not None:
        for number, values in enumerate(patterns.values, start=1):
            columns[number] = np.unique(values, return_inverse=True)[1] * 256 + columns[number]
    # A sum of random keys stands for a pattern, so that an answer is left out by subtraction.
    rng, parts, is_coarse = np.random.default_rng(0), [], []
    for column in columns:
        first, level = distinct([column])
        parts.append(rng.integers(2**50, size=len(first))[level])
        is_coarse.append(len(first) <= len(patterns) / 2)  # any rows differ in a fine measurement
    whole, has_neighbour = np.sum(parts, axis=0), np.zeros(len(patterns), bool)
    for part in compress(parts[1:], is_coarse[1:]):
        _, group, sizes = np.unique(whole - part, return_inverse=True, return_counts=True)
        has_neighbour |= sizes[group] > 1
    return bool(has_neighbour.mean() >= _CONNECTED)
