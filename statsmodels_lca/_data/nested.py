"""Groups whose rows have no time, such as the pupils of a school."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.groups import Groups
from .._base.patterns import Patterns
from .groups import numbered, require_values
from .sample import SampleGroups


def nested_patterns(
    rows: Patterns, group: pd.Series, kept: Array
) -> tuple[Patterns, Array, SampleGroups]:
    """The distinct groups of `rows`, which are those `kept` of a table with the column `group`.

    Also returns each row's place (n,) among their patterns, and where it stands.
    """
    require_values(group, "groups", kept)
    numbers, labels = numbered(group, kept)
    order = np.argsort(numbers[kept], kind="stable")
    unit = numbers[kept][order]
    first_rows = np.searchsorted(unit, np.arange(len(labels)))
    # Any row has what the group shares, and this choice does not depend on their order.
    grid = np.minimum.reduceat(rows.covariate_pattern[order], first_rows)[:, None]
    units = Groups(unit, np.arange(len(unit)) - first_rows[unit], grid, is_ordered=False)
    patterns, place = replace(rows.take(order), groups=units).compress()
    place = place[np.argsort(order)]
    assert patterns.groups is not None
    return patterns, place, SampleGroups(numbers[kept], patterns.groups.position[place], labels)


def check_sizes(groups: SampleGroups, n_left_out: int) -> None:
    """Refuse groups that can show nothing of what their rows share."""
    if len(groups.labels) < len(groups.group):
        return
    remedy = (
        "Give groups= the column of the larger units, such as the schools and not their pupils."
    )
    if n_left_out >= len(groups.group):
        remedy = (
            f"That is after {n_left_out:,} rows were left out, as for a missing value. A covariate "
            "of the groups needs its value in every row."
        )
    raise ValueError(
        f"No value of {groups.labels.name!r} has more than one row, so the data cannot show what a "
        f"group's rows share. {remedy}"
    )
