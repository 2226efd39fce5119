"""Bootstrap samples that share no table of patterns, drawn and fitted side by side."""

from collections.abc import Iterator

import numpy as np

from .._base.arrays import Array
from .._base.patterns import Patterns
from .._estimation.heats import best_in_each
from .._estimation.moves import Moves
from .._estimation.problem import Problem, evaluate
from .._estimation.starts import made_valid, placed_in, regrouped, scattered_starts
from .._likelihood import sampling
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .._likelihood.samples import Samples
from .fit import Fit
from .quadrature import for_the_search
from .replicates import respondents, shares_a_table

_ELEMENTS = 2**17  # rows times classes in one stack, which bounds its memory
_MOST_REPEATS = 4  # rows for each pattern; with more, each sample is better compressed
_TRIES = 4  # for each start, where there is no table: a class in a tail has a small basin


def stack_size(fit: Fit) -> int:
    """How many samples of `fit`'s model and data can be fitted side by side; 0 if none."""
    mixture, patterns = fit.bound.mixture, fit.bound.patterns
    structure, items = mixture.structure, mixture.items
    is_suited = patterns.known is None and structure.n_nodes == 1 and not shares_a_table(fit)
    if (
        not is_suited
        or patterns.groups is not None
        or patterns.total > _MOST_REPEATS * len(patterns)
    ):
        return 0
    size = int(_ELEMENTS // (patterns.total * structure.n_classes))
    if items.looked_up:  # every sample pays for the subpatterns of all
        size = min(size, max(len(patterns) // items.lookup.depth, 1))
    return size


def stacked(fit: Fit, n: int, rng: np.random.Generator) -> Iterator[Samples]:
    """One stack of `n` samples from the model, with the data's covariates and missing answers."""
    structure, rows = fit.bound.structure, respondents(fit)
    blanks = rows.take(np.tile(np.arange(len(rows)), n))
    yield Samples(structure, sampling.draw(structure, fit.natural, blanks, rng)[0], n)


def _starts_in(fit: Fit, truth: Fit, rows: Patterns, n: int, rng: np.random.Generator) -> Array:
    """`n` starts (natural, n) for `fit`'s model, in `rows` that were drawn from `truth`."""
    structure, smaller = fit.bound.structure, truth.bound.structure
    if (
        structure.n_classes == smaller.n_classes
        and structure.layout.n_group_classes > smaller.layout.n_group_classes
    ):
        return regrouped(structure, np.repeat(fit.inside()[:, None], n, axis=1), rng)
    if structure.n_classes <= smaller.n_classes or not structure.has_items_of(smaller):
        return scattered_starts(Mixture(structure, rows), n, rng)
    moves = Moves(Point(Mixture(smaller, rows), truth.natural))
    if structure.has_table:
        return moves.grown(structure.n_classes, n, rng)
    scattered = scattered_starts(Mixture(structure, rows), n * (_TRIES - 2), rng)
    return np.hstack([moves.grown(structure.n_classes, 2 * n, rng), scattered])


def solve_stacked(
    fit: Fit, truth: Fit, samples: Samples, n_starts: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Fit `fit`'s model to `samples` of `truth`, from its estimate and `n_starts` - 1 others.

    Returns the estimates (natural, samples) and their log-likelihoods, NaN where there is no fit.
    """
    structure, space, n = fit.bound.structure, fit.bound.space, samples.n_samples
    own = Samples(structure, samples.all_rows, n, fit.options.prior)
    starts = np.repeat(fit.inside()[:, None, None], n, axis=2)
    if n_starts > 1 and structure.n_classes > 1:
        of_each = [_starts_in(fit, truth, own.rows_of(r), n_starts - 1, rng) for r in range(n)]
        fresh = np.stack(of_each, axis=2)
        valid = made_valid(own, space, space.project(fresh.reshape(len(fresh), -1)))
        starts = np.hstack([starts, valid.reshape(fresh.shape)])
    natural, is_sound = best_in_each(Problem(own, space, fit.bound.spec.shape), starts)
    with np.errstate(all="ignore"):
        loglikes = own.e_step(own.at(structure.shaped(natural))).loglike
    return natural, np.where(is_sound, loglikes, np.nan)


def race_in(
    fit: Fit, truth: Fit, rows: Patterns, n_starts: int, rng: np.random.Generator
) -> tuple[Array, float]:
    """`solve_stacked` for one sample, such as one of groups: its estimate and log-likelihood."""
    bound, starts = for_the_search(fit.bound), fit.inside()[:, None]
    problem = Problem(Mixture(bound.structure, rows), bound.space, bound.spec.shape)
    if n_starts > 1:
        starts = np.hstack([starts, _starts_in(fit, truth, rows, n_starts - 1, rng)])
    valid = made_valid(problem.mixture, bound.space, placed_in(bound.space, starts))
    natural, is_sound = best_in_each(problem, valid[:, :, None])
    loglike = evaluate(Mixture(fit.bound.structure, rows), natural)[0][0]
    return natural[:, 0], float(loglike) if is_sound[0] else np.nan
