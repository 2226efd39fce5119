"""Maxima of a random-effect model that are the model's, and not the fixed nodes'.

With a large loading an item is nearly a step in the random effect, and a fit can gain by placing
that step among the nodes. So maxima are ranked by an integral that is accurate at their loadings,
and one that the nodes get wrong is sought again with more of them.
"""

from dataclasses import replace

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._estimation.finishing import flattened
from .._estimation.maximize import Estimate
from .._likelihood.point import Point
from .bound_model import BoundModel

TOLERANCE = 0.01  # in the log-likelihood: too little to sway a comparison of models
# Finer rules: their nodes, and the loading up to which they serve. The last is evenly spaced.
_FINER_RULES = ((61, 3.0), (151, 6.0), (701, np.inf))
_COARSE = 15  # nodes that serve for moderate loadings, in less than half the time of 61
_NO_EVIDENCE = 1.92  # in log-likelihood: half of a chi-square's 5% point on one df
_NODES_PER_LOGIT = 14  # even nodes for each unit of the largest loading: one for each logit
_MOST_NODES = 5_001
_RESTART_LOADING = 5.0  # small enough for EM to move it either way


def with_nodes(bound: BoundModel, n: int) -> BoundModel:
    """The same model, integrated over `n` nodes."""
    return bound.variant(replace(bound.spec, n_quad=n))


def for_the_search(bound: BoundModel) -> BoundModel:
    """`bound`, with fewer nodes if it is a chain. Each node has its own pass over the waves."""
    is_costly = bound.structure.has_random_effect and bound.structure.layout.is_chain
    return with_nodes(bound, _COARSE) if is_costly and bound.spec.n_quad > _COARSE else bound


def _loadings(bound: BoundModel, natural: Array) -> Array:
    return bound.structure.shaped(natural)[:, bound.structure.loadings, 0]


def integration_error(bound: BoundModel, natural: Array) -> float:
    """The log-likelihood at `natural` by `bound`'s nodes, less the model's true one."""
    largest = np.abs(_loadings(bound, natural)).max()
    groups = bound.patterns.groups  # the more rows share a random effect, the narrower it is known
    narrowing = 1.0 if groups is None else np.sqrt(groups.sizes.max())
    n = int(np.clip(2 * _NODES_PER_LOGIT * largest * narrowing, limits.MAX_NODES + 1, _MOST_NODES))
    return (
        Point(bound.mixture, natural).loglike - Point(with_nodes(bound, n).mixture, natural).loglike
    )


def is_accurate(bound: BoundModel, natural: Array) -> bool:
    """Whether `bound`'s nodes, if it has any, give the true log-likelihood at `natural`."""
    scale = bound.patterns.scale
    if not bound.structure.has_random_effect:
        return True
    return abs(integration_error(bound, natural)) < TOLERANCE * scale


def finer_nodes(bound: BoundModel, solutions: Array) -> int | None:
    """The nodes that `solutions` (natural, n) need; None if they have enough, or the most."""
    if bound.spec.n_quad >= _FINER_RULES[-1][0]:
        return None
    wrong = [natural for natural in solutions.T if not is_accurate(bound, natural)]
    largest = max((np.abs(_loadings(bound, natural)).max() for natural in wrong), default=np.nan)
    return next((n for n, most in _FINER_RULES if n > bound.spec.n_quad and largest < most), None)


def regular_start(bound: BoundModel, finer: Estimate) -> int | None:
    """The start to report, of an estimate from `finer` nodes, if `bound`'s own nodes resolve it.

    That is the best one. Or else it is one at a maximum which more starts found, and which the best
    exceeds by too little to tell them apart: so steep a solution fits a few respondents' patterns.
    """
    loglikes = np.nan_to_num(finer.loglikes, nan=-np.inf)
    best = int(np.flatnonzero(finer.found_best)[0])
    if is_accurate(bound, finer.ends[:, best]):
        return best
    scale = bound.patterns.scale
    for start in np.argsort(-loglikes).tolist() if bound.spec.n_quad < limits.MAX_NODES else ():
        n_alike = (np.abs(loglikes - loglikes[start]) < TOLERANCE * scale).sum()
        is_near = loglikes[best] - loglikes[start] < _NO_EVIDENCE * scale
        is_regular = np.abs(_loadings(bound, finer.ends[:, start])).max() < _FINER_RULES[1][1]
        if (
            is_near
            and is_regular
            and n_alike > finer.found_best.sum()
            and is_accurate(bound, finer.ends[:, start])
        ):
            return start
    return None


def drawn_in(bound: BoundModel, natural: Array) -> Array:
    """`natural`, with each steep item so far flattened that it is free to go either way."""
    return flattened(bound.space, natural, _RESTART_LOADING)
