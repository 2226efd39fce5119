"""How many probabilities of the table of patterns the data determine.

Items that are never answered together, as in a split ballot, leave their association open. So does
a gate, for the answers that nobody behind it gave.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from .._base.arrays import Array, all_cells, members
from .._base.patterns import MISSING, Patterns
from .._items.elimination import holds
from .._likelihood.sampling import all_answers, table_size
from .missingness import Gaps

_MOST_SETS = 20_000  # of answered items, that are compared in counting
_MOST_RANK_ELEMENTS = 2**21  # patterns x cells, over all covariate patterns, whose rank is found

_ItemSets = frozenset[frozenset[int]]


def _interactions(item_sets: _ItemSets, n_levels: list[int]) -> float:
    """The parameters of the log-linear model that has each of `item_sets`, with its constant."""
    total, work, pending = 0, 0, [(item_sets, 1)]
    while pending:
        sets, factor = pending.pop()
        shared, used = frozenset.intersection(*sets), frozenset.union(*sets)
        if used in sets:
            total += factor * math.prod(n_levels[item] for item in used)
            continue
        work += len(sets)
        if work > _MOST_SETS:
            return np.nan
        # The terms without one further item, and those with it.
        factor, item = factor * math.prod(n_levels[j] for j in shared), min(used - shared)
        pending.append((frozenset(each - shared - {item} for each in sets), factor))
        having = frozenset(each - shared - {item} for each in sets if item in each)
        pending.append((having, factor * (n_levels[item] - 1)))
    return total


def free_probabilities(patterns: Patterns, n_levels: Array) -> float:
    """Their number in all tables, if any answer may go with any gap; NaN if past counting."""
    levels, n_covariate_patterns = n_levels.tolist(), len(patterns.membership)
    complete = np.unique(patterns.covariate_pattern[(patterns.codes != MISSING).all(axis=0)])
    others = patterns.take(
        np.flatnonzero(~np.isin(patterns.covariate_pattern, complete))
    ).subtables()[0]
    answered = [frozenset(np.flatnonzero(codes == 0).tolist()) for codes in others.codes.T]
    by_covariates = (
        rows.tolist()
        for rows in members(others.covariate_pattern, n_covariate_patterns)
        if len(rows)
    )
    kinds = Counter(frozenset(answered[row] for row in rows) for rows in by_covariates)
    incomplete = sum(n * _interactions(sets, levels) for sets, n in kinds.items())
    return len(complete) * math.prod(levels) + incomplete - n_covariate_patterns


def free_probabilities_by_design(patterns: Patterns, n_levels: Array) -> float:
    """`free_probabilities`, less those that a gate keeps from being seen."""
    gaps = Gaps(patterns, n_levels)
    if not gaps.has_gates:
        return free_probabilities(patterns, n_levels)
    subtables = patterns.subtables()[0]
    if math.log2(table_size(subtables, n_levels)) + np.log2(n_levels).sum() > math.log2(
        _MOST_RANK_ELEMENTS
    ):
        return np.nan
    codes, subtable = all_answers(subtables, n_levels)
    possible = gaps.possible(replace(subtables.take(subtable), codes=codes))
    in_cells = holds(possible.codes.T, all_cells(n_levels).T).astype(float)
    by_covariates = members(possible.covariate_pattern, len(patterns.membership))
    return sum(int(np.linalg.matrix_rank(in_cells[rows])) - 1 for rows in by_covariates)


def rests_on_few_rows(patterns: Patterns, n_levels: Array) -> bool:
    """Whether some probabilities are seen only in rows that cannot tell much of them.

    Those have a set of missing answers with fewer rows than cells, or lack the answer to a gate.
    """
    if patterns.complete:
        return False
    pooled = patterns.pooled()
    subtables, subtable = pooled.subtables()
    cells = np.where(subtables.codes == 0, n_levels[:, None], 1.0).prod(axis=0)
    has_gates = (subtables.codes[Gaps(pooled, n_levels).gates] == 0).all(axis=0)
    sound = pooled.take(np.flatnonzero(((subtables.weights >= cells) & has_gates)[subtable]))
    if len(sound) in (0, len(pooled)):
        return not len(sound)
    in_sound, in_all = (free_probabilities_by_design(each, n_levels) for each in (sound, pooled))
    return in_sound < in_all
