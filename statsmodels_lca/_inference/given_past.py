"""The expected information of grouped rows, taken one row at a time given its past.

    I = sum over the rows of E[s s' | the unit's earlier rows],    s = sum over t of h_t (d_t + g_t)

Here d_t is the gradient of log p_t = log P(class t | earlier rows), g_t the complete-data score,
and h_t the posterior after this row. This holds where dropout or a covariate depends on earlier
answers, which simulating whole sequences would not. As for independent rows, I is the complete-data
information less what is lost, and only the latter needs a sum over the row's possible answers:

    I = C + sum of p_t d_t d_t' - E[Var(d + g | y)] - Var(s(y) | an incomplete row's answers)

A row whose class is known gets back its own Var(d + g | y).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base import limits
from .._base.arrays import Array, all_cells, normalize, row_chunks
from .._base.parallel import with_progress
from .._base.patterns import MISSING, Patterns
from .._estimation.curvature import Curvature
from .._items.densities import Densities, Items
from .._items.scores import ItemScores
from .._latent.interface import ClassCounts, drawn_from
from .._likelihood import sampling, units
from .._likelihood.point import Point
from .in_groups import ExpectedInGroups
from .information import ROUGH, SETS, Observed

_MOST_LISTED = 2**16  # rows times patterns of answers
_DRAWS = 30_000
_FINER = 4  # times the draws, for tests that those leave coarse
_FEW_DRAWS = 6_000  # for tests that only rank terms, or where a random effect makes each dear


class PossibleRows(NamedTuple):
    """Complete answers that some rows could have given."""

    source: Array  # (n,) the row of each, ascending
    rows: Patterns  # their weights sum to those of the rows that they stand for
    # Listed answers are yet to be weighted by their probabilities. Completed ones keep what their
    # rows did answer.
    is_listed: bool = False
    is_completed: bool = False


def _posterior(shares: Array, log_density: Array) -> tuple[Array, Array]:
    """h (components, n) for the `shares` p, and the answers' probabilities (n,)."""
    joint = np.log(np.maximum(shares, 1e-300)) + log_density[:, 0]
    return joint, np.exp(normalize(joint))


def _lost(
    point: Point,
    answers: PossibleRows,
    past: tuple[Array, Array, Array],
    further: units.Further | None,
) -> Iterator[Array]:
    """Arrays v whose v v' sum to what `answers` lose. `past` has p, d and s of their rows."""
    (shares, of_past, seen), rows = past, answers.rows
    items, everything = Items(point.structure, rows), slice(0, len(rows))
    blocks = items.at(point.batch)
    posterior, probability = _posterior(
        shares, Densities(items, blocks, np.float64).of_rows(everything)
    )
    scores = units.item_scores(ItemScores(point.structure, blocks), everything, rows, further)
    scores += of_past
    if answers.is_completed:
        yield (np.einsum("cqn,cn->qn", scores, posterior) - seen) * np.sqrt(rows.weights)
    else:
        weights = rows.weights * probability if answers.is_listed else rows.weights
        yield from units.row_deviations(scores, posterior, weights)


def past_sums(
    point: Point, sets: Sequence[Sequence[PossibleRows]], further: units.Further | None = None
) -> tuple[Array, list[Array]]:
    """What the past adds to C, and what each of `sets` loses.

    They are shaped as in `ExpectedInGroups.beyond_complete`.
    """
    classes, patterns, size = units.classes_of(point), point.patterns, point.structure.size
    own, q = (slice(size, None), size + further.size) if further else (slice(None), size)
    added, *lost = np.zeros((1 + len(sets), q, q))[:, own]
    for chunk in with_progress(units.scored_rows(point, further), "rows"):
        rows, weights = chunk.rows, patterns.weights[chunk.rows]
        shares = classes.filtered(rows, chunk.log_density)[0][:, 0]
        of_past, posterior = classes.past_scores(*chunk), _posterior(shares, chunk.log_density)[0]
        gains = list(of_past * np.sqrt(shares * weights)[:, None])
        if patterns.known is not None:
            verified = weights * (patterns.known[rows] != MISSING)
            gains += list(units.row_deviations(of_past + chunk.scores, posterior, verified))
        added += sum(each[own] @ each.T for each in gains)
        seen = np.einsum("cqn,cn->qn", of_past + chunk.scores, posterior)
        for total, one_set in zip(lost, sets, strict=True):
            for answers in one_set:
                start, stop = np.searchsorted(answers.source, [rows.start, rows.stop])
                for part in row_chunks(stop - start, len(shares) * q // 8):
                    place = slice(start + part.start, start + part.stop)
                    source = answers.source[place] - rows.start
                    some = answers._replace(rows=answers.rows.take(place))
                    past = tuple(each.take(source, axis=-1) for each in (shares, of_past, seen))
                    total += sum(v[own] @ v.T for v in _lost(point, some, past, further))
    return added, lost


@dataclass(frozen=True)
class ExpectedGivenPast(ExpectedInGroups):
    """The expected information of groups over time."""

    listed: tuple[PossibleRows, ...] = ()
    drawn: tuple[tuple[PossibleRows, ...], ...] = ()  # independent sets

    @property
    def n_draws(self) -> int:
        return sum(len(answers.source) for one_set in self.drawn for answers in one_set)

    @property
    def n_sets(self) -> int:
        return len(self.drawn)

    @cached_property
    def shares(self) -> Array:
        point = self.observed.point
        return point.mixture.given_past(point.at)[0][:, 0] * point.patterns.weights

    @property
    def class_counts(self) -> ClassCounts:
        """None, since the latent structure's part is all in d."""
        return ClassCounts(*(0 * each for each in self.observed.point.expectations.class_counts))

    def beyond_complete(self, further: units.Further | None = None) -> tuple[Array, list[Array]]:
        added, (exact, *in_sets) = past_sums(
            self.observed.point, [self.listed, *self.drawn], further
        )
        return added - exact - sum(in_sets) / max(len(in_sets), 1), in_sets


def _listed(point: Point) -> PossibleRows:
    """Every pattern of answers, for every row."""
    cells, n_rows = all_cells(point.structure.n_levels), len(point.patterns)
    source = np.repeat(np.arange(n_rows), cells.shape[1])
    rows = replace(point.patterns.take(source), codes=np.tile(cells, n_rows))
    return PossibleRows(source, rows, is_listed=True)


def _sample(patterns: Patterns, among: Array, n: int, rng: np.random.Generator) -> PossibleRows:
    """`n` of the rows `among`, evenly spaced by weight."""
    edges = np.cumsum(patterns.weights[among])
    source = among[np.searchsorted(edges, (np.arange(n) + rng.random()) * edges[-1] / n)]
    return PossibleRows(source, replace(patterns.take(source), weights=np.full(n, edges[-1] / n)))


def expected_given_past(
    curvature: Curvature, observed: Observed, n_draws: int | None, seed: int, precision: int = 1
) -> ExpectedGivenPast:
    """As `expected_information`. Missing answers are always filled in by draws."""
    point, rng = observed.point, np.random.default_rng([seed, precision])
    structure, patterns, incomplete = point.structure, point.patterns, observed.incomplete_rows
    size = len(patterns) * float(
        np.exp(np.log(structure.table_sizes(patterns.unlabelled())).sum().clip(max=50))
    )
    if n_draws == 0:
        what = "Rows times possible patterns of answers, for the exact expected information"
        limits.check(
            round(size), limits.MAX_EXACT_ROWS, what, "Leave n_draws unset to simulate it."
        )
    limits.check(n_draws or 0, limits.MAX_DRAWS, "Draws (n_draws)", "Use fewer.")
    is_listed = n_draws == 0 or (n_draws is None and size <= _MOST_LISTED)
    listed = (_listed(point),) if is_listed else ()
    if is_listed and not len(incomplete):
        return ExpectedGivenPast(curvature, observed, (), listed=listed)

    usual = _FEW_DRAWS if precision == ROUGH or structure.has_random_effect else _DRAWS
    n = -(-(n_draws or usual * (_FINER if precision > 1 else 1)) // SETS)
    shares = point.mixture.given_past(point.at)[0][:, 0]
    densities = np.concatenate([each for _, each in point.mixture.log_densities(point.at)], axis=2)
    posterior = _posterior(shares, densities)[0]

    def one_set() -> Iterator[PossibleRows]:
        if not is_listed:
            source, rows, *_ = _sample(patterns, np.arange(len(patterns)), n, rng)
            rows = replace(rows, codes=np.zeros_like(rows.codes))
            component = drawn_from(shares[:, source], rng)
            yield PossibleRows(
                source, sampling.draw_answers(structure, point.batch, rows, component, rng)
            )
        if len(incomplete):
            n_completed = max(n * len(incomplete) // len(patterns), n // 10, 1)
            source, rows, *_ = _sample(patterns, incomplete, n_completed, rng)
            component = drawn_from(posterior[:, source], rng)
            rows = sampling.complete_answers(structure, point.batch, rows, component, rng)
            yield PossibleRows(source, rows, is_completed=True)

    drawn = tuple(tuple(one_set()) for _ in range(SETS))
    return ExpectedGivenPast(curvature, observed, (), listed=listed, drawn=drawn)
