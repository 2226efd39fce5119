"""The plain computation for units of several rows.

The score and GS are sums over the rows, as for independent ones. The observed information also
loses what a unit's classes share, and the expected information is an `ExpectedInGroups`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._base.arrays import Array
from .._base.patterns import MISSING, Patterns
from .._inference.in_groups import ExpectedInGroups
from .._inference.information import Expected
from .._items.events import Given
from .._likelihood.point import Point
from .._likelihood.units import Further, lost_between_rows
from .candidates import Batch
from .fitted import FittedModel, Information
from .moments import Products
from .plain import BatchMoments, ExpectedMoments

_MOST_ATOMS = 128  # in a pass, whose products are all computed


class _Atoms:
    """The complete-data scores of a batch's atoms at `point`."""

    def __init__(self, batch: Batch, point: Point) -> None:
        self.batch, self.point = batch, point

    def _given(self, rows: Patterns) -> Array:
        batch = self.batch
        return Given(batch.events, self.point.batch, rows).probability(batch.atom_events())

    @cached_property
    def _constant_means(self) -> Array:
        return self._given(self.point.patterns.blank(False))

    def scores(self, rows: Patterns) -> Array:
        """Shape (components, m x d, n)."""
        batch = self.batch
        if batch.structure.has_direct_effects:
            means = self._given(replace(rows, codes=np.full_like(rows.codes, MISSING)))
        else:
            means = self._constant_means
        is_seen = rows.complete and batch.is_observed
        given = batch.observed_atoms(rows) if is_seen else self._given(rows)
        return (given - means) * batch.each_candidate(batch.factors(rows))


class SharedPass:
    """Sums over the units for several `batches` at once, since the model's part costs most.

    Each sum has the shape (atoms, natural + atoms), for the atoms of all batches in turn.
    """

    def __init__(self, batches: Sequence[Batch], point: Point) -> None:
        self.point, self._atoms = point, [_Atoms(batch, point) for batch in batches if batch.d]
        self.further = Further(sum(batch.m * batch.d for batch in batches), self._scores)
        self._beyond: dict[int, tuple[Array, list[Array]]] = {}

    def _scores(self, rows: Patterns) -> Array:
        return np.concatenate([each.scores(rows) for each in self._atoms], axis=1)

    @cached_property
    def lost_between_rows(self) -> Array:
        """What the observed information loses beyond each row's own part."""
        return lost_between_rows(self.point, self.further)

    def beyond_complete(self, expected: ExpectedInGroups) -> tuple[Array, list[Array]]:
        """As `ExpectedInGroups.beyond_complete`."""
        if id(expected) not in self._beyond:
            self._beyond[id(expected)] = expected.beyond_complete(self.further)
        return self._beyond[id(expected)]


class GroupedMoments(BatchMoments):
    """A batch of candidates, whose atoms begin at `start` among those of the pass `shared`."""

    def __init__(self, batch: Batch, model: FittedModel, shared: SharedPass, start: int) -> None:
        super().__init__(batch, model)
        self._shared, self._own = shared, slice(start, start + batch.m * batch.d)

    def _products(self, sums: Array) -> Products:
        """This batch's part of some `sums` of the pass."""
        batch, size = self.batch, self.batch.structure.size
        m, d, sums = batch.m, batch.d, sums[self._own]
        among = np.einsum("mimj->mij", sums[:, size:][:, self._own].reshape(m, d, m, d))
        cross = sums[:, :size].reshape(m, d, size)
        return Products(batch.among_parameters(among), batch.of_parameters(cross))

    def _lost_by_rows(self) -> list[Products]:
        if not self.batch.d:
            return super()._lost_by_rows()
        return [*super()._lost_by_rows(), self._products(self._shared.lost_between_rows)]

    def expected(self, expected: Expected, information: Information) -> ExpectedMoments:
        assert isinstance(expected, ExpectedInGroups)
        none = np.zeros((0, self.batch.structure.size))
        beyond, in_sets = none, [none] * expected.n_sets
        if self.batch.d:
            beyond, in_sets = self._shared.beyond_complete(expected)
        complete = self._expected_complete(expected)
        efficient = self._efficient(information, complete, [self._products(-beyond)])
        lost = list(map(self._products, in_sets))
        return ExpectedMoments(self.batch, efficient, expected, information, lost)


def grouped_moments(wholes: Iterable[Batch], model: FittedModel) -> Iterator[GroupedMoments]:
    """Those of all candidates in `wholes`, with as many in each pass as it can hold."""
    passes: list[list[Batch]] = []
    for batch in (part for whole in wholes for part in whole.split(_MOST_ATOMS)):
        if not passes or sum(each.m * each.d for each in (*passes[-1], batch)) > _MOST_ATOMS:
            passes.append([])
        passes[-1].append(batch)
    for batches in passes:
        shared, start = SharedPass(batches, model.point), 0
        for batch in batches:
            yield GroupedMoments(batch, model, shared, start)
            start += batch.m * batch.d
