"""The expected information of groups whose rows have no time.

Given what a group shares, g, its rows are independent. So with C the complete-data information,

    I = C - sum over rows of E[Var(score | y, g)] - sum over groups of E[Var(score's mean | all y)]

The first loss is to the rows' classes, and is a sum over the table of answers where that is small.
The second is to g, and is simulated over whole groups, with their own sizes and covariates. It is
small where the groups are large. Neither needs more groups than parameters.

That is for complete answers and unknown classes. A group with missing answers also loses the
variance of its complete score, given its answers. Known classes give back what they would lose.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base import limits
from .._base.arrays import Array
from .._base.groups import Groups
from .._base.parallel import with_progress
from .._base.patterns import Patterns
from .._estimation.curvature import Curvature
from .._latent.interface import ClassCounts, drawn_from
from .._latent.nested import NestedModel
from .._likelihood import sampling, units
from .._likelihood.mixture import Mixture
from .._likelihood.point import Point
from .in_groups import ExpectedInGroups
from .information import ROUGH, SETS, Observed, complete_subtables

_MOST_LISTED = 2**14  # covariate patterns times patterns of answers
_DRAWS, _ROUGH_DRAWS = 9_000, 3_000  # rows
_FINER = 12  # times the draws, for tests that those leave coarse
_FEWEST_GROUPS = 10  # in a set, however large they are


class DrawnGroups(NamedTuple):
    """One set of draws."""

    new: Point  # groups with new answers
    # Some groups that have missing answers: as they are, and with those filled in.
    incomplete: tuple[Point, Point] | None


def _squares(deviations: Iterable[Array], own: slice) -> Array:
    """The rows `own` of the sum of v v'."""
    return np.sum([each[own] @ each.T for each in deviations], axis=0)


def _lost(point: Point, further: units.Further | None, to_classes: bool, to_shared: bool) -> Array:
    """Either loss or both, in the groups of `point`; shaped as in `beyond_complete`."""
    classes, own = units.classes_of(point), slice(point.structure.size if further else 0, None)
    assert isinstance(classes, NestedModel)
    chunks = units.scored_rows(point, further)
    parts = (classes.deviations(*chunk, to_classes, to_shared) for chunk in chunks)
    return np.sum([_squares(each, own) for each in parts], axis=0)


def _group_scores(point: Point, further: units.Further | None) -> Array:
    """Each group's score, shape (natural + further, groups)."""
    classes, parts = units.classes_of(point), []
    for rows, log_density, scores, own in units.scored_rows(point, further):
        of_rows = np.einsum("cqn,cn->qn", scores, point.posterior[:, rows])
        parts.append(np.add.reduceat(of_rows, classes.latent.chunk(rows).first_rows, axis=1))
        parts[-1][own] += classes.unit_scores(rows, log_density)
    return np.hstack(parts)


@dataclass(frozen=True)
class ExpectedNested(ExpectedInGroups):
    """The expected information of groups without a time."""

    table: Point | None = None  # each possible row as a group of its own, if they are listed
    drawn: tuple[DrawnGroups, ...] = ()

    @property
    def n_draws(self) -> int:
        return sum(len(each.new.patterns) for each in self.drawn)

    @property
    def n_sets(self) -> int:
        return len(self.drawn)

    @property
    def can_grow(self) -> bool:
        return True

    @cached_property
    def shares(self) -> Array:
        point = self.observed.point
        return point.component_shares[:, point.patterns.covariate_pattern] * point.patterns.weights

    @property
    def class_counts(self) -> ClassCounts:
        classes = units.classes_of(self.observed.point)
        assert isinstance(classes, NestedModel)
        return classes.expected_counts()

    def _lost_in(self, drawn: DrawnGroups, further: units.Further | None) -> Array:
        lost = _lost(drawn.new, further, to_classes=self.table is None, to_shared=True)
        if drawn.incomplete is None:
            return lost
        seen, completed = (_group_scores(each, further) for each in drawn.incomplete)
        gaps = (completed - seen) * np.sqrt(drawn.incomplete[0].patterns.unit_weights)
        return lost + gaps[-len(lost) :] @ gaps.T

    def beyond_complete(self, further: units.Further | None = None) -> tuple[Array, list[Array]]:
        point = self.observed.point
        in_sets = [self._lost_in(each, further) for each in with_progress(self.drawn, "draws")]
        beyond = -np.mean(in_sets, axis=0)
        if self.table is not None:
            beyond -= _lost(self.table, further, to_classes=True, to_shared=False)
        if point.patterns.known is not None:
            unlabelled = _at(point, point.patterns.unlabelled())
            beyond += _lost(unlabelled, further, True, True) - _lost(point, further, True, True)
        return beyond, in_sets


def _at(point: Point, patterns: Patterns) -> Point:
    return Point(Mixture(point.structure, patterns), point.natural)


def _table(point: Point) -> Point | None:
    """Every possible row with its expected count, if they are few."""
    subtables = complete_subtables(point.patterns)
    if sampling.table_size(subtables, point.structure.table_sizes(subtables)) > _MOST_LISTED:
        return None
    codes, subtable = sampling.all_answers(subtables, point.structure.n_levels)
    rows, n = replace(subtables.take(subtable), codes=codes), len(subtable)
    alone = Groups(np.arange(n), np.zeros(n, np.intp), rows.covariate_pattern[:, None], (), False)
    rows = replace(rows, groups=alone)
    return _at(point, replace(rows, weights=rows.weights * np.exp(_at(point, rows).row_loglike)))


def _some_groups(
    patterns: Patterns, among: Array, n_rows: int, rng: np.random.Generator
) -> Patterns:
    """About `n_rows` in groups that stand for those `among` them. Large ones come more often."""
    assert patterns.groups is not None
    sizes = patterns.groups.sizes[among]
    mass = patterns.unit_weights[among] * sizes
    edges, n = np.cumsum(mass), max(round(n_rows / np.average(sizes, weights=mass)), _FEWEST_GROUPS)
    chosen = np.searchsorted(edges, (np.arange(n) + rng.random()) * edges[-1] / n)
    return patterns.take_units(among[chosen], edges[-1] / n / sizes[chosen])


def _completed(point: Point, rng: np.random.Generator) -> Point:
    """The groups of `point`, with their missing answers drawn given their other answers."""
    classes, structure = units.classes_of(point), point.structure
    assert isinstance(classes, NestedModel)
    shared = drawn_from(point.mixture.shared_posterior(point.at)[:, 0], rng)
    given = [classes.given_shared(*each, shared) for each in point.mixture.log_densities(point.at)]
    component = classes.components_of(drawn_from(np.hstack(given), rng), shared)
    return _at(
        point, sampling.complete_answers(structure, point.batch, point.patterns, component, rng)
    )


def expected_nested(
    curvature: Curvature, observed: Observed, n_draws: int | None, seed: int, precision: int = 1
) -> ExpectedNested:
    """As `expected_information`, where `n_draws` counts rows."""
    if n_draws == 0:
        raise ValueError(
            "The expected information is always simulated for groups whose rows have no time. "
            "Leave n_draws unset, or give it a number."
        )
    limits.check(n_draws or 0, limits.MAX_DRAWS, "Draws (n_draws)", "Use fewer.")
    point, rng = observed.point, np.random.default_rng([seed, precision])
    patterns, groups = point.patterns.unlabelled(), point.patterns.groups
    assert groups is not None
    usual = _ROUGH_DRAWS if precision == ROUGH else _DRAWS * (_FINER if precision > 1 else 1)
    n, incomplete = (n_draws or usual) // SETS, np.unique(groups.unit[observed.incomplete_rows])

    def one_set() -> DrawnGroups:
        blanks = _some_groups(patterns, np.arange(len(groups)), n, rng)
        blanks = replace(blanks, codes=np.zeros_like(blanks.codes))
        new = _at(point, sampling.draw(point.structure, point.natural, blanks, rng)[0])
        if not len(incomplete):
            return DrawnGroups(new, None)
        seen = _at(point, _some_groups(patterns, incomplete, n, rng))
        return DrawnGroups(new, (seen, _completed(seen, rng)))

    drawn = tuple(one_set() for _ in range(SETS))
    return ExpectedNested(curvature, observed, (), table=_table(point), drawn=drawn)
