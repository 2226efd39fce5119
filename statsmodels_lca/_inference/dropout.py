"""Whether groups drop out, or skip a wave, according to their answers."""

import numpy as np

from .._base.arrays import sum_by
from .._base.lags import lag_values
from .._base.patterns import Patterns

_SELECTIVE = 15.0  # a chi-square of one degree of freedom, with a p-value of 0.0001


def leaves_selectively(patterns: Patterns, design_effect: float) -> bool:
    """Whether, among the rows of one wave, some answer predicts that no row follows it."""
    groups, weights = patterns.groups, patterns.weights[:, None]
    if groups is None or not groups.lags:
        return False
    is_followed = np.append(groups.follows[1:], False)
    answers = (lag_values(lag, patterns)[:, :-1] for lag in groups.lags)
    values = np.column_stack([is_followed, *answers])
    n_waves = groups.position.max() + 1
    sums, sizes = (sum_by(groups.position, n_waves, each) for each in (values * weights, weights))
    centred = np.round(values - (sums / np.maximum(sizes, 1e-300))[groups.position], 12)
    products = centred[:, :1] * centred[:, 1:]
    variances = (products**2 * weights).sum(axis=0) * design_effect
    return bool((np.square((products * weights).sum(axis=0)) > _SELECTIVE * variances).any())
