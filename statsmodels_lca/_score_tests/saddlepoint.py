"""Tail probabilities of a standardized score that is a sum of few, large jumps.

The score is taken as compound Poisson: each cell r adds its `jumps` z_r a Poisson number of times,
with mean `rates` a_r. Whatever variance G those leave is normal. Its cumulant function is

    K(t) = sum_r a_r (exp(t'z_r) - 1 - t'z_r) + t'G t / 2.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._base.arrays import Array

_NEWTON_STEPS = 60
_LONGEST = 2.0  # of one Newton step, in any cell's exponent
_CONVERGED = 1e-6  # twice the gain that is left


class Jumps(NamedTuple):
    """The distributions of n scores of k parameters, each with the identity for its variance."""

    rates: Array  # (n, cells)
    jumps: Array  # (n, cells, k)
    normal: Array  # (n, k, k)

    def take(self, rows: Array) -> "Jumps":
        """Some of the n."""
        return Jumps(*(values[rows] for values in self))

    def coarser(self, design_effect: Array) -> "Jumps":
        """The same variance from `design_effect` (n,) times fewer jumps."""
        factor = design_effect[:, None]
        return Jumps(self.rates / factor, self.jumps * np.sqrt(factor)[:, :, None], self.normal)

    def along(self, direction: Array) -> "Jumps":
        """The distributions of the scores' parts along `direction` (n, k), of unit length."""
        column = direction[:, :, None]
        normal = column.transpose(0, 2, 1) @ self.normal @ column
        return Jumps(self.rates, self.jumps @ column, normal)

    @property
    def kurtosis(self) -> Array:
        """sum_r a_r |z_r|^4, shape (n,). For one cell of a table it is one over its count."""
        return (self.rates * np.square(self.jumps).sum(axis=2) ** 2).sum(axis=1)


def saddlepoint(model: Jumps, score: Array) -> tuple[Array, Array]:
    """The t (n, k) that maximizes t's - K(t) for `score` (n, k), and twice that maximum (n,)."""
    tilt, active, k = np.zeros_like(score), np.arange(len(score)), score.shape[1]
    for _ in range(_NEWTON_STEPS):
        rates, jumps, normal = model.take(active)
        current = tilt[active, :, None]
        tilted = rates * np.exp((jumps @ current)[:, :, 0])
        turned = jumps.transpose(0, 2, 1)
        gradient = score[active, :, None] - turned @ (tilted - rates)[:, :, None] - normal @ current
        curvature = (turned * tilted[:, None]) @ jumps + normal + 1e-9 * np.eye(k)
        step = np.linalg.solve(curvature, gradient)
        # A cell whose tilted rate is far below one can grow much more before it matters.
        room = _LONGEST + np.maximum(-np.log(tilted + 1e-300), 0)
        excess = ((jumps @ step)[:, :, 0] / room).max(axis=1, initial=1)
        tilt[active] += step[:, :, 0] / excess[:, None]
        gain = (gradient * step).sum(axis=(1, 2))
        active = active[(gain > _CONVERGED) & (np.abs(jumps @ current).max(axis=(1, 2)) < 500)]
        if not len(active):
            break
    exponents = (model.jumps @ tilt[:, :, None])[:, :, 0]
    cumulant = (model.rates * (np.expm1(np.minimum(exponents, 600)) - exponents)).sum(axis=1)
    cumulant += np.einsum("ni,nij,nj->n", tilt, model.normal, tilt) / 2
    return tilt, np.maximum(2 * ((tilt * score).sum(axis=1) - cumulant), 0)


def one_tail(model: Jumps, score: Array) -> Array:
    """The probability (n,) of a score at least as far out as `score` (n, 1), on its side.

    This is Barndorff-Nielsen's form of the saddlepoint approximation, capped by Chernoff's bound.
    It has no continuity correction, so for a count it is near the mid-p-value. With one, the 5%
    test rejects 3% of true hypotheses in thin cells, and loses up to a third of its power.
    """
    tilt, twice_rate = saddlepoint(model, score)
    jumps, root = model.jumps[:, :, 0], np.sqrt(np.maximum(twice_rate, 1e-12))
    tilted = model.rates * np.exp(np.minimum(jumps * tilt, 600))
    variance = (tilted * jumps**2).sum(axis=1) + model.normal[:, 0, 0] + 1e-300
    wald = np.abs(tilt[:, 0]) * np.sqrt(variance)
    modified = root + np.log(np.maximum(wald, 1e-300) / root) / root
    return np.minimum(special.ndtr(-modified), np.exp(-twice_rate / 2))


def tail_probability(model: Jumps, score: Array, df: Array) -> Array:
    """The p-values (n,) of the statistics |`score`|^2, for `score` (n, k) with `df` (n,).

    With one df each tail is found apart. With more, twice the saddlepoint's exponent is a
    likelihood ratio, which is chi-square far into the tail but too large where many cells are
    sparse. The statistic itself errs the other way round, so the smaller of the two is used.
    """
    pvalues, length = np.empty(len(df)), np.linalg.norm(score, axis=1, keepdims=True)
    if len(rows := np.flatnonzero(df == 1)):
        line, distance = model.take(rows).along(score[rows] / length[rows]), length[rows]
        pvalues[rows] = np.minimum(one_tail(line, distance) + one_tail(line, -distance), 1)
    if len(rows := np.flatnonzero(df > 1)):
        ratio = saddlepoint(model.take(rows), score[rows])[1]
        pvalues[rows] = special.chdtrc(df[rows], np.minimum(length[rows, 0] ** 2, ratio))
    return pvalues
