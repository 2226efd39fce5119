"""The columns that place each row in its group and at its wave."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base import limits
from .._base.argument_types import RowValues
from .._base.arrays import Array, distinct
from .._base.notes import Note, listing
from .._specification import transitions
from .._specification.arguments import Arguments, latents_of
from .._specification.grouping import Grouping
from .columns import declares_order
from .evaluated import simplified
from .item_types import HOW_TO_ORDER
from .rows import Rows
from .tables import column, is_blank

_UNEVEN = 0.15  # a step that differs more from the typical one is of another length
_MOST_BEYOND = 0.1  # of all cells; with more, carried covariates earn a warning and not a note
_MOST_ABSENT = 0.5  # of the cells up to each group's last row


@dataclass(frozen=True)
class Places:
    """The group and the wave of every row of a table; -1 for a row that has none."""

    group: Array  # (rows,) numbered in the order of first appearance among the used rows
    wave: Array  # (rows,)
    labels: pd.Index  # of the groups
    waves: pd.Index


def transitions_of(arguments: Arguments) -> str | bool | None:
    """The keyword `transitions` with its default; None for a model without time."""
    given, latents = arguments.transitions, latents_of(arguments.k_classes)
    if arguments.groups is None:
        if arguments.time is not None or given is not None:
            raise ValueError(
                "time= and transitions= need groups=, the column that says which rows belong to "
                "one person."
            )
        return None
    if len(latents) > 1:
        raise ValueError("groups= needs a model with one latent variable. Give k_classes a number.")
    if arguments.time is None:
        if given is not None:
            raise ValueError("transitions= needs time=, the column of the waves.")
        if arguments.has_group_classes or arguments.random_effect is not None:
            return None
        raise ValueError(
            "groups= is given, but nothing ties a group's rows together. Add time= for classes "
            "over time, group_classes= for classes of groups, or random_effect=. For standard "
            "errors that allow for clusters, leave groups= out and use fit(cov_type='cluster', "
            "cov_kwds={'groups': ...})."
        )
    if given is None or given is True:
        return transitions.DEFAULT.replace("latent", latents[0].name)
    if given is not False and not isinstance(given, str):
        raise TypeError(
            f"transitions must be False or a right side like 'lag(latent) + age', not {given!r}."
        )
    return given


def named_column(rows: Rows, given: RowValues, keyword: str, default: str) -> pd.Series:
    """The values of a `keyword`, under their own name or else the `default`."""
    values = rows.values(given, keyword)
    name = values.name.item() if isinstance(values.name, np.generic) else values.name
    return values.rename(default if name is None else name)


def require_values(values: pd.Series, keyword: str, used: Array) -> None:
    """Refuse the `values` of a `keyword` if any of the rows `used` lacks one."""
    if (blank := is_blank(values) & used).any():
        raise ValueError(
            f"{keyword}= ({values.name!r}) is missing in {blank.sum():,} rows that have answers, "
            "so they cannot be placed. Fill it in, or drop those rows."
        )


def _in_order(time: pd.Series, is_chain: bool) -> pd.Index:
    """Every time that the column has or declares."""
    if declares_order(time):
        return (
            time.cat.categories if is_chain else time.cat.remove_unused_categories().cat.categories
        )
    values = pd.Index(
        simplified(pd.Series(time[~is_blank(time)].astype(object).unique())).infer_objects()
    )
    if values.inferred_type in ("string", "mixed", "mixed-integer", "bytes", "categorical"):
        raise ValueError(
            f"time= ({time.name!r}) is text, such as {listing(map(repr, values), 3)}, so the order "
            f"of the waves is unknown. Use numbers or dates. {HOW_TO_ORDER}"
        )
    return values.sort_values()


def _waves_of(time: pd.Series, waves: pd.Index) -> Array:
    codes, uniques = pd.factorize(time)
    return np.append(waves.astype(object).get_indexer(pd.Index(list(uniques), dtype=object)), -1)[
        codes
    ]


def numbered(group: pd.Series, used: Array) -> tuple[Array, pd.Index]:
    """Each row's group as in `Places`, and the groups' labels."""
    codes, uniques = pd.factorize(group)
    in_use = pd.unique(codes[used])
    number = np.full(len(uniques) + 1, -1)
    number[in_use] = np.arange(len(in_use))
    return number[codes], pd.Index(uniques[in_use], name=group.name)


def _placed(group: pd.Series, time: pd.Series, waves: pd.Index, used: Array) -> Places:
    numbers, labels = numbered(group, used)
    places = Places(numbers, _waves_of(time, waves), labels, waves)
    first, cell = distinct([places.group[used], places.wave[used]])
    if len(first) < len(cell):
        twice = np.flatnonzero(used)[first[np.bincount(cell).argmax()]]
        raise ValueError(
            f"{len(cell) - len(first):,} rows repeat a {group.name!r} and {time.name!r}, such as "
            f"{group.name} = {labels[places.group[twice]]} at {time.name} = "
            f"{waves[places.wave[twice]]}. Keep one row for each group and wave."
        )
    return places


class GroupColumns:
    """`groups=` and `time=` on their way to `Places`, which wait until the rows are chosen."""

    def __init__(
        self, rows: Rows, group: pd.Series, arguments: Arguments, given: str | bool
    ) -> None:
        assert arguments.time is not None
        self.group, self.time = group, named_column(rows, arguments.time, "time", "time")
        self.transitions, self.is_chain = given, given is not False
        latent = latents_of(arguments.k_classes)[0].name
        self.all_predictors: list[transitions.Predictor] = []
        if isinstance(given, str):
            self.all_predictors = transitions.predictors_in(
                given, latent, arguments.has_group_classes
            )
        self.predictors = [each for each in self.all_predictors if not each.by_group]

    def places(self, kept: Array, answered: Array) -> tuple[Places, list[Note]]:
        """For the rows `kept`, of those that are `answered` but may lack a covariate."""
        require_values(self.group, "groups", kept)
        require_values(self.time, "time", kept)
        waves, notes = _in_order(self.time, self.is_chain), []
        wave = _waves_of(self.time, waves)
        seen = np.unique(wave[kept])
        if self.is_chain and len(lost := np.setdiff1d(wave[answered & (wave >= 0)], seen)):
            raise ValueError(
                f"Every row of {self.time.name} = {listing(waves[lost])} lacks a covariate, so the "
                "whole wave would be left out. Fill the covariate in there. A value that the model "
                "does not use, such as a predictor of the transitions at the first wave, may be 0."
            )
        in_use = np.arange(seen[0], seen[-1] + 1) if self.is_chain else seen
        if self.is_chain and len(in_use) < len(waves):
            unused = listing(waves.delete(in_use))
            notes.append(Note(f"No row has answers at {self.time.name} = {unused}: left out."))
        places = _placed(self.group, self.time, waves[in_use], kept)
        if np.bincount(places.group[kept]).max() < 2:
            raise ValueError(
                f"No value of {self.group.name!r} has more than one row, so there is nothing to "
                "follow over time. The data must be long, with a row for each group and wave; "
                "pd.wide_to_long makes them so."
            )
        if self.is_chain:
            self._check_regular(places, kept)
            notes += self._spacing_notes(places.waves)
        return places, notes

    def _check_regular(self, places: Places, kept: Array) -> None:
        n_groups, n_waves = len(places.labels), len(places.waves)
        last = np.zeros(n_groups, np.intp)
        np.maximum.at(last, places.group[kept], places.wave[kept])
        absent = 1 - kept.sum() / (last + 1).sum()
        if absent > _MOST_ABSENT:
            raise ValueError(
                f"time= ({self.time.name!r}) has {n_waves:,} different values, and {absent:.0%} of "
                "the rows would be absent if every group passed through each of them. Round the "
                "times to common waves, number each group's rows 1, 2, 3, ..., or use "
                "transitions=False, which needs no common waves."
            )
        remedy = "Cut the series into several groups, or use longer steps."
        limits.check(n_waves, limits.MAX_WAVES, "Waves", remedy)
        limits.check(n_groups * n_waves, limits.MAX_CELLS, "Groups times waves", remedy)

    def _spacing_notes(self, waves: pd.Index) -> list[Note]:
        if waves.dtype.kind not in "iufmM" or len(waves) < 3:
            return []
        steps = np.asarray((waves[1:] - waves[:-1]) / (waves[1] - waves[0]), float)
        text = (
            f"The waves of {self.time.name!r} are unevenly spaced ({listing(waves)}), but the "
            "model takes each as one step. epc_table('transitions') tests if the steps are alike."
        )
        return [Note(text)] * bool(np.abs(steps / np.median(steps) - 1).max() > _UNEVEN)


def check_constant(group: Array, labels: pd.Index, named: Mapping[str, Array | None]) -> None:
    """Refuse any of the `named` values (n,) that varies within a `group` (n,)."""
    for keyword, values in named.items():
        if values is not None and (found := varying_group(group, values)) >= 0:
            raise ValueError(
                f"{keyword} varies within a group, such as {labels.name} = {labels[found]}. It "
                "belongs to the whole group, so all of a group's rows need the same value. If the "
                "values belong to the rows, leave groups= out and fit with the groups as clusters."
            )


def varying_group(group: Array, values: Array) -> int:
    """A `group` (n,) within which `values` (n,) or (n, k) are not all the same; -1 if none."""
    example = np.zeros(group.max(initial=0) + 1, np.intp)
    example[group] = np.arange(len(group))
    differs = (values != values[example[group]]).reshape(len(group), -1).any(axis=1)
    return int(group[differs.argmax()]) if differs.any() else -1


def places_in(frame: pd.DataFrame, grouping: Grouping, kept: Array, reads_time: bool) -> Places:
    """The places of new rows. A chain can go on to later waves, unless it `reads_time`."""
    group = column(frame, grouping.group, "group").rename(grouping.group)
    time = column(frame, grouping.time, "time").rename(grouping.time)
    require_values(group, "groups", kept)
    require_values(time, "time", kept)
    waves = pd.Index(list(grouping.waves))
    strangers: Sequence[Hashable] = time[kept & (_waves_of(time, waves) < 0)].unique()
    if len(strangers) and grouping.time_is_number:
        further = pd.Index(pd.to_numeric(strangers))
        if not grouping.is_chain or (not reads_time and further.min() > waves[-1]):
            waves, strangers = waves.union(further), []
    if len(strangers):
        raise ValueError(
            f"The data have {grouping.time} = {listing(strangers)}, which is none of the fitted "
            f"waves ({listing(grouping.waves)}). Drop those rows. Later waves can be predicted "
            "only if they are numbers, and if no term of the model depends on the time."
        )
    return _placed(group, time, waves, kept)


def carried_notes(names: Sequence[str], n_cells: int) -> list[Note]:
    """A warning that the covariates `names` were filled in at `n_cells` absent rows."""
    text = (
        f"{n_cells:,} rows are absent before a group's last row, and the chain needs "
        f"{listing(names)} there. Each took the value of its group's nearest earlier row, or of "
        "its first. To give other values, add those rows to the data with their answers missing."
    )
    return [Note(text, ValueWarning)] * bool(names and n_cells)


def beyond_notes(names: Sequence[str], share: float) -> list[Note]:
    """That the covariates `names` were filled in after a group's last row, in a `share` of all."""
    text = (
        "The class sizes and the average transitions follow every group to the last wave. After a "
        f"group's last row, which is at {share:.0%} of those waves, {listing(names)} keeps its "
        "last value. No coefficient depends on that. For figures that do not either, use "
        "transition_table(at=...) and the mean of predict()."
    )
    category = ValueWarning if share > _MOST_BEYOND else None
    return [Note(text, category)] * bool(names and share)
