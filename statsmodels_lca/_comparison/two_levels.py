"""The same model with each number of classes, and each number of classes of groups."""

from collections.abc import Sequence

import pandas as pd

from .._fit.bound_model import BoundModel
from .._fit.fit import Fit
from .._fit.neighbours import at_least
from .._fit.options import Options
from .class_counts import fit_each, with_classes

Numbers = tuple[int, int]  # of classes, and of classes of groups


def fit_grid(
    bound: BoundModel, k_classes: Sequence[int], group_classes: Sequence[int], options: Options
) -> dict[Numbers, Fit]:
    """A fit for each pair of numbers. With one class, the groups usually cannot differ."""
    if bound.spec.random_effect is not None and max(group_classes) > 1:
        raise ValueError("A model with a random effect cannot have classes of groups too.")
    if bound.spec.group_classes is None:
        raise ValueError(
            "To compare numbers of classes of groups, create the model with groups= and any number "
            "of group_classes."
        )
    fits: dict[Numbers, Fit] = {}
    fewer: dict[int, Fit] = {}  # by number of classes, with the previous number of group classes
    for n in group_classes:
        variants = (with_classes(bound, k, n) for k in k_classes)
        wanted = [each for each in variants if each.spec.n_group_classes == n]
        for fit in fit_each(wanted, options) if wanted else ():
            k = fit.bound.structure.n_classes
            fits[k, n] = fewer[k] = at_least(fit, fewer[k]) if k in fewer else fit
    return dict(sorted(fits.items()))


def on_edges(scores: pd.Series, best: Numbers) -> list[str]:
    """A note for each number of the `best` fit that is the largest of several that were tried."""
    notes = []
    for level, what in enumerate(("classes", "classes of groups")):
        tried = scores.index.unique(level)
        if len(tried) > 1 and best[level] == tried.max():
            notes.append(
                f"The {scores.name} is still falling at {best[level]} {what}, the most that were "
                "tried, so its minimum may lie further on"
            )
    return notes
