"""The regressors that hold each row's previous answers."""

from dataclasses import replace

import numpy as np

from .arrays import Array, distinct_values
from .groups import Lag
from .patterns import MISSING, Patterns


def lag_values(lag: Lag, earlier: Patterns) -> Array:
    """The regressors (n, those of `lag`) of the rows that follow the rows `earlier`."""
    codes = earlier.codes[lag.item]
    if lag.is_numeric:
        assert earlier.values is not None
        values = lag.table[0] + np.outer(earlier.values[lag.item], lag.table[1])
    else:
        values = lag.table[codes]
    return values * (codes != MISSING)[:, None]


def with_lags(patterns: Patterns) -> tuple[Patterns, Array]:
    """`patterns` with the lags that their answers give; and each covariate pattern's source."""
    groups = patterns.groups
    if groups is None or not groups.lags:
        return patterns, np.arange(len(patterns.membership))
    columns = [column for lag in groups.lags for column in lag.regressors]
    earlier = patterns.take(np.arange(len(patterns)) - 1)
    lags = np.hstack([lag_values(lag, earlier) for lag in groups.lags]) * groups.follows[:, None]

    # A new covariate pattern is an old one without its lags, and a set of lags or none.
    examples, base = distinct_values(np.delete(patterns.regressors, columns, axis=1).T)
    in_grid = np.unique(base[groups.grid])
    bases = np.append(base[patterns.covariate_pattern], in_grid)
    lags = np.vstack([lags, np.zeros((len(in_grid), len(columns)))])
    first, new = distinct_values(np.vstack([bases, lags.T]))
    source = examples[bases[first]]
    regressors = patterns.regressors[source]
    regressors[:, columns] = lags[first]
    grid = new[len(patterns) :][np.searchsorted(in_grid, base[groups.grid])]
    lagged = replace(
        patterns,
        covariate_pattern=new[: len(patterns)],
        membership=patterns.membership[source],
        regressors=regressors,
        groups=replace(groups, grid=grid),
    )
    return lagged, source
