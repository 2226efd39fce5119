"""The table of direct effects, and the method that gives it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._base.arrays import dense
from .._base.notes import listing, proportion
from .._fit.public_core import ResultsCore
from .._inference.covariance import Delta, touches
from .._inference.rubin import combine
from .._reporting import formats
from .._reporting.labels import class_index, multi_index
from .._reporting.layouts import OF_ESTIMATES
from .._reporting.printing import Column, Layout, readable
from .._specification.group_classes import NAME
from .._specification.items import Item
from .direct_effects import direct_effects, reference_level

_UNDEFINED, _FIXED = "on the boundary or not identified", "fixed"
_EXPLANATIONS = {
    _UNDEFINED: (
        "There is no estimate: the effect is infinite, or the data do not determine it, as where "
        "a whole class gives one answer. Merge rare levels, or make the effect common to all "
        "classes."
    ),
    _FIXED: OF_ESTIMATES[_FIXED],
}


def has_direct_effects(results: ResultsCore) -> bool:
    """Whether `direct_effect_table` has any row."""
    structure = results._bound.structure
    return structure.has_direct_effects or structure.sees_group_class


def direct_effect_table(results: ResultsCore, alpha: float, df: float) -> pd.DataFrame:
    """For a fit that `has_direct_effects`. `df` is that of t tests, and infinite for z tests."""
    bound, estimates = results._bound, results._estimates
    spec, space, classes = bound.spec, bound.space, class_index(bound.spec)
    natural = (space.from_params @ estimates.params).reshape(len(classes), -1)
    effects = list(direct_effects(bound, natural))
    values = np.concatenate([effect.values for effect in effects])
    gradients = np.vstack([effect.gradients for effect in effects])
    # In the natural parameters, where no covariate's unit can hide a move towards a boundary.
    involved = np.flatnonzero(gradients.any(axis=0))
    delta = Delta(*estimates.covariance).mapped(dense(space.from_params[involved]))
    variances = delta.variances(gradients[:, involved])
    is_given = ~np.isnan(values)
    is_undefined = is_given & np.isnan(variances)
    is_fixed = is_given & ~is_undefined & ~touches(gradients, space.basis)
    values[is_undefined], variances[~is_given], variances[is_fixed] = np.nan, np.nan, 0

    keys, units, notes = [], [], []
    for effect in effects:
        item, covariate = spec.items[effect.item], effect.covariate
        for joint in classes:
            labels = joint if classes.nlevels > 1 else (joint,)
            keys.append((item.label, effect.level, covariate, *labels))
            units.append(item.traits.effect_unit)
            notes.append(effect.notes)
    for rows, reason in ((is_undefined, _UNDEFINED), (is_fixed, _FIXED)):
        for row in np.flatnonzero(rows):
            notes[row] = [reason]
    wald = combine([values], [variances], df)
    lower, upper = wald.limits(alpha)
    columns = {
        "estimate": values,
        "std_err": wald.errors,
        "lower": lower,
        "upper": upper,
        "pvalue": wald.pvalues,
        "unit": units,
        "note": ["; ".join(of_row) for of_row in notes],
    }
    table = pd.DataFrame(columns, multi_index(keys, ["item", "level", "covariate", *classes.names]))
    items = [spec.items[number] for number in dict.fromkeys(effect.item for effect in effects)]
    return readable(table, _layout(alpha, items, list(table.index.unique("covariate"))))


def _scale_of(item: Item) -> str:
    """What an effect on `item` is a change in."""
    if item.scores:
        return "the log odds of an answer against one that scores 1 less"
    if not item.levels:
        return "the log of the item's mean" if item.traits.effect_is_on_log else "the item's mean"
    reference = reference_level(item)
    shown = repr(item.levels[1 - reference]) if len(item.levels) == 2 else "the level shown"
    return f"the log odds of {shown} against {item.levels[reference]!r}"


def _step_of(covariate: str) -> str:
    """What an effect of this column of the design compares."""
    if covariate.startswith(f"{NAME}["):
        return "that of this class of groups against group class 0"
    is_category = re.fullmatch(r"[^:]*\[T\..*\]", covariate) and "]:" not in covariate
    return "that of this category against the reference" if is_category else "per unit"


def _all_of(names: Sequence[object]) -> str:
    *others, last = names
    return f"{listing(others, len(others))} and {last}" if others else str(last)


def _remarks(items: list[Item], covariates: Sequence[str]) -> list[str]:
    """A sentence for each scale of the items, and for each kind of covariate."""
    by_meaning: dict[str, list[object]] = defaultdict(list)
    for item in items:
        by_meaning[f"on {_scale_of(item)}"].append(item.label)
    for covariate in covariates:
        by_meaning[_step_of(covariate)].append(covariate)
    return [
        f"For {_all_of(names)}, the effect is {meaning}." for meaning, names in by_meaning.items()
    ]


def _layout(alpha: float, items: list[Item], covariates: Sequence[str] = ()) -> Layout:
    """The units are said in sentences, since their column seldom fits beside the numbers."""
    remarks = _remarks(items, covariates)
    columns = [Column(name) for name in ("estimate", "std_err", "lower", "upper")]
    columns.append(Column("pvalue", formats.pvalues, is_optional=True))
    columns.append(Column("unit", formats.text, is_optional=True))
    title = f"Direct effects, with {100 * (1 - alpha):g}% intervals"
    return Layout(columns, title, remarks, explanations=_EXPLANATIONS, most_rows=60)


class DirectEffectMethods(ResultsCore):
    """The covariates' effects on the items."""

    if TYPE_CHECKING:  # the results' Wald tests define it

        @property
        def _df_of_tests(self) -> float: ...

    def direct_effect_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate each direct effect of a covariate in each class, in the item's own units.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The rows are indexed by item, level, covariate and class. An item that is not nominal
            has "mean", "log mean" or "score" as its level. The columns are ``estimate``,
            ``std_err``, ``lower``, ``upper``, ``pvalue``, ``unit`` and ``note``.

        Notes
        -----
        The estimate is the change for one more unit of the covariate, or for a category against the
        reference. The column ``unit`` says what changes:

        - "mean", for a continuous item.
        - "log mean", for a count.
        - "log odds" of the level that ``class_table`` shows, for a binary item.
        - "log odds" of that level against the first, for another nominal item.
        - "log odds per score", for an ordinal item.

        A mean is taken over the other items, so a numeric item also has a row for an effect that
        reaches it through a dependence. Odds hold the other answers and any random effect fixed.

        The effect on a negative binomial item varies with the covariates. So does that on a numeric
        item which is joined to a categorical one, or whose dependence changes with a covariate. It
        is then averaged over the class's members, which needs the data; for a dummy it is the
        average change from the reference level.

        Standard errors are by the delta method. They follow the fit's covariance type and
        ``use_t``, and take the covariates as fixed.
        """
        if not has_direct_effects(self):
            raise ValueError(
                "The model has no direct effects. Add a term such as 'y1:age' to the formula, with "
                "age right of '~' or in covariates=. epc_table('direct') shows which are needed."
            )
        return direct_effect_table(self, proportion(alpha, "alpha"), self._df_of_tests)
