"""From placed rows to the patterns of whole groups."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._base.arrays import Array, distinct, distinct_values
from .._base.groups import Groups
from .._base.lags import with_lags
from .._base.patterns import Patterns
from .._specification.covariates import Covariates
from .._specification.grouping import Grouping
from .design import Design
from .expressions import Scope
from .groups import Places


def time_columns(grouping: Grouping, times: pd.Index) -> Array:
    """The design's columns (n, k) for some `times`: their dummies, and then their values."""
    columns = [np.zeros((len(times), 0))]
    if grouping.dummy_waves:
        wave = pd.Index(list(grouping.waves), dtype=object).get_indexer(times.astype(object))
        dummy = np.array([*grouping.dummy_waves, 0])[wave]
        columns.append(dummy[:, None] == np.unique(grouping.dummy_waves)[1:])
    if grouping.time_is_number:
        columns.append(times.to_numpy(float)[:, None])
    return np.hstack(columns)


def design_at(
    design: Design | None, carried: Array, frame: pd.DataFrame, only_of: Hashable | None
) -> Array:
    """The rows `carried` (n, k) of `design`, made anew from `frame` as far as that is possible.

    With `only_of`, only the terms that read that column are made anew.
    """
    result = carried.copy()
    for place in () if design is None else design.info.term_slices.values():
        assert design is not None
        part = design.part(place)
        is_row_wise = all(each.row_wise for each in part.expressions.values())
        is_wanted = part.labels if only_of is None else only_of in part.labels
        if is_wanted and is_row_wise and set(part.labels) <= set(frame.columns):
            values = {
                c: each.evaluate(Scope(frame), "covariate") for c, each in part.expressions.items()
            }
            fresh = part.matrix(values, np.ones(len(frame), bool))
            result[:, place] = np.where(np.isfinite(fresh), fresh, carried[:, place])
    return result


@dataclass(frozen=True)
class Panel:
    """The used rows of a table in their `places`, and the design at every wave of every group."""

    places: Places
    kept: Array  # (rows,)
    grouping: Grouping
    matrix: Array  # (used rows, columns) the part of the design that the formulas give
    design: Design | None
    columns: Mapping[Hashable, pd.Series]  # behind it, (rows,) each

    @cached_property
    def group(self) -> Array:
        """That of each used row."""
        return self.places.group[self.kept]

    @cached_property
    def wave(self) -> Array:
        """That of each used row."""
        return self.places.wave[self.kept]

    @cached_property
    def order(self) -> Array:
        """The used rows, sorted by group and then by time."""
        return np.lexsort((self.wave, self.group))

    @cached_property
    def first_rows(self) -> Array:
        """Each group's earliest used row."""
        return self.order[np.diff(self.group[self.order], prepend=-1) > 0]

    @cached_property
    def row_at(self) -> Array:
        """The used row (groups, waves) that is there, or else the nearest earlier or the first."""
        if not self.grouping.is_chain:
            return self.first_rows[:, None]
        rank = np.zeros((len(self.first_rows), len(self.places.waves)), np.intp)
        rank[:, 0] = np.argsort(self.order)[self.first_rows]
        rank[self.group[self.order], self.wave[self.order]] = np.arange(len(self.order))
        return self.order[np.maximum.accumulate(rank, axis=1)]

    @cached_property
    def is_absent(self) -> Array:
        """Whether each of those cells lacks a used row."""
        is_chain, waves = self.grouping.is_chain, np.arange(self.row_at.shape[1])
        return (self.wave[self.row_at] != waves) & is_chain

    @cached_property
    def is_passed(self) -> Array:
        """Whether each of those cells comes no later than its group's last row."""
        return np.arange(self.row_at.shape[1]) <= self.wave[self.row_at[:, -1:]]

    @cached_property
    def unanswered_at(self) -> Array:
        """For those cells, any row of the table that is left out but has covariates; else -1."""
        places, found = self.places, np.full(self.row_at.shape, -1)
        is_usable = ~self.kept & (places.group >= 0) & (places.wave >= 0) & self.grouping.is_chain
        for values in self.columns.values():
            is_usable &= values.notna().to_numpy()
        rows = np.flatnonzero(is_usable)
        found[places.group[rows], places.wave[rows]] = rows
        return found

    def _of_absent(self) -> Array:
        """The formulas' part of the design in the absent cells."""
        source, own = self.row_at[self.is_absent], self.unanswered_at[self.is_absent]
        if self.design is None or not len(source):
            return self.matrix[source]
        rows = np.where(own >= 0, own, np.flatnonzero(self.kept)[source])
        frame = pd.DataFrame({label: each.array.take(rows) for label, each in self.columns.items()})
        if self.grouping.time in frame:  # a wave that nobody has takes the next one's place
            seen, example = np.unique(self.wave, return_index=True)
            later = np.minimum(np.searchsorted(seen, self.is_absent.nonzero()[1]), len(seen) - 1)
            times = self.columns[self.grouping.time].array[self.kept]
            frame[self.grouping.time] = times.take(example[later])
        only_of = None if (own >= 0).any() else self.grouping.time
        return design_at(self.design, self.matrix[source], frame, only_of)

    @cached_property
    def cells(self) -> tuple[Array, Array, Array]:
        """The distinct rows of the design without its lags; that of each used row and each cell."""
        read = np.vstack([self.matrix, self._of_absent()])
        wave = np.append(self.wave, self.is_absent.nonzero()[1])
        of_time = time_columns(self.grouping, self.places.waves)
        by_time = distinct_values(of_time.T)[1] if of_time.size else np.zeros(len(of_time), np.intp)
        first, pattern = distinct([distinct_values(read.T)[1], by_time[wave]])
        grid = pattern[self.row_at]
        grid[self.is_absent] = pattern[len(self.matrix) :]
        return np.hstack([read[first], of_time[wave[first]]]), pattern[: len(self.matrix)], grid

    def patterns(
        self,
        covariates: Covariates,
        grouping: Grouping,
        answers: tuple[Array, Array | None, Array | None],
        weights: Array,
    ) -> tuple[Patterns, Array, Array]:
        """The distinct groups; each used row's place in them; their covariate patterns' design.

        `answers` are the codes, the numeric values and the known classes of the used rows.
        """
        (table, pattern, grid), order, (codes, values, known) = self.cells, self.order, answers
        n_lags = len(covariates.names) - table.shape[1]
        table = np.hstack([table, np.zeros((len(table), n_lags))])
        unit = self.group[order]
        position = self.wave[order]
        if not grouping.is_chain:
            position = np.arange(len(unit)) - np.searchsorted(unit, unit)
        rows = Patterns(codes, pattern, weights, *covariates.transform(table), known, values)
        rows = replace(rows.take(order), groups=Groups(unit, position, grid, grouping.lags))
        rows, source = with_lags(rows)
        design, lags = table[source], slice(table.shape[1] - n_lags, None)
        design[:, lags] = rows.regressors[:, 1:][:, lags] * covariates.scale[lags]
        patterns, place = rows.compress()
        return patterns, place[np.argsort(order)], design
