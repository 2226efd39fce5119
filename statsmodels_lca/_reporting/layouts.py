"""How the tables print that fits, third steps and pooled results share."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.notes import listing
from . import formats
from .labels import CLASS_SIZE, ITEM_MEAN, ITEM_SD
from .printing import MOST_ROWS, Column, Layout

_ERROR = Column("std_err", is_optional=True)
_ESTIMATES = [Column("estimate"), _ERROR, Column("lower"), Column("upper")]
_PVALUE = Column("pvalue", formats.pvalues)

OF_ESTIMATES = {
    "on the boundary": "The estimate is at the end of its range, so it has no standard error.",
    "not identified": "The data do not determine this value: others fit equally well.",
    "fixed": "The model fixes this value, so it is not estimated.",
    "profile likelihood": (
        "The estimate is near the end of its range, so the interval comes from the profile "
        "likelihood, and not from the standard error."
    ),
    "near the boundary: linear interval": (
        "The estimate is near the end of its range, so the interval is cut off there."
    ),
    "near the boundary: outermost limits": (
        "The estimate is near the end of its range in some data set, so the interval spans "
        "those of all the data sets."
    ),
    "rough: another maximum fits about as well": (
        "The interval is rough, because another maximum of the likelihood fits about as well."
    ),
    "infinite or not identified": (
        "The coefficient is infinite, or the data do not determine it. Merge rare levels, or take "
        "another class as the reference."
    ),
    "means something else in each data set": (
        "The covariate means something else in each data set, so its effect cannot be pooled."
    ),
    "a mean has no estimate, or no variance": (
        "There is no test, because one of the means has no estimate or no variance."
    ),
}


def _with_intervals(what: str, alpha: float) -> str:
    return f"{what}, with {100 * (1 - alpha):g}% intervals"


def _means_first(table: pd.DataFrame) -> Array:
    """In a table that is cut short, the means come before the probabilities of single answers."""
    is_summary = table.index.isin([CLASS_SIZE, ITEM_MEAN, ITEM_SD], level=0)
    return np.argsort(~is_summary & (len(table) > MOST_ROWS), kind="stable")


def estimates(what: str, alpha: float) -> Layout:
    """Of a plain table of estimates with intervals."""
    return Layout(_ESTIMATES, _with_intervals(what, alpha), explanations=OF_ESTIMATES)


def group_classes(alpha: float, at_first_wave: bool) -> Layout:
    """Of `group_class_table`."""
    within = "at the first wave" if at_first_wave else "for a row of such a group"
    remark = (
        f"The size is the share of the groups. P(class) is the probability of a class {within}."
    )
    return replace(estimates("Classes of groups", alpha), remarks=[remark])


def profiles(alpha: float) -> Layout:
    """Of `profile_table`."""
    title = _with_intervals("Class sizes and profiles", alpha)
    return Layout(_ESTIMATES, title, explanations=OF_ESTIMATES, order=_means_first)


def accuracy(alpha: float, remark: str) -> Layout:
    """Of `diagnostic_accuracy`; the `remark` says which class and levels count as positive."""
    title = _with_intervals("Diagnostic accuracy", alpha)
    return Layout(_ESTIMATES, title, [remark], explanations=OF_ESTIMATES)


def odds_ratios(alpha: float, against: str) -> Layout:
    """Of `odds_ratios`; `against` says what the odds compare."""
    columns = [Column(name, formats.each_scaled(3)) for name in ("odds_ratio", "lower", "upper")]
    title = _with_intervals(f"Odds ratios {against}", alpha)
    return Layout([*columns, _PVALUE], title, explanations=OF_ESTIMATES)


def _adjustment(covariates: Sequence[Hashable]) -> list[str]:
    """A remark on how an outcome's means are adjusted, if it has `covariates`."""
    remark = (
        f"The figures are adjusted for {listing(covariates)}: a class's value is the mean "
        "prediction for all the respondents, as if they were all in that class."
    )
    return [remark] if covariates else []


def class_means(
    alpha: float, outcome: Hashable, levels: Sequence[object], covariates: Sequence[Hashable]
) -> Layout:
    """Of a third step's `class_means`."""
    what = "mean" if len(levels) == 1 else "probability of each level"
    title = _with_intervals(f"The {what} of {outcome} in each class", alpha)
    return Layout(
        [*_ESTIMATES, Column("std_dev")], title, _adjustment(covariates), explanations=OF_ESTIMATES
    )


def _difference(outcome: Hashable, levels: Sequence[object]) -> str:
    """What is compared. A numeric outcome has one level."""
    if len(levels) > 2:
        return (
            f"The tests compare the probabilities of all {len(levels)} levels of {outcome}, so "
            "there is no single difference. See class_means()."
        )
    what = f"P({outcome} = {levels[1]})" if len(levels) == 2 else f"the mean of {outcome}"
    return f"Each pair of classes shows its difference in {what}."


def mean_comparisons(
    outcome: Hashable, levels: Sequence[object], covariates: Sequence[Hashable]
) -> Layout:
    """Of a third step's `compare_means`."""
    columns = [
        Column("difference"),
        _ERROR,
        Column("statistic", formats.fixed(2), is_optional=True),
        Column("df", formats.fixed(0)),
        Column("df_denom", formats.fixed(1), is_optional=True),
        _PVALUE,
    ]
    remarks = [_difference(outcome, levels), *_adjustment(covariates)]
    remarks.append("The p-values are not adjusted for the number of comparisons.")
    title = f"Wald tests that {outcome} is the same in the classes"
    return Layout(columns, title, remarks, explanations=OF_ESTIMATES)


def selection_path(table: pd.DataFrame) -> Layout:
    """Of `selection_path`, whose last column is the criterion that the search lowered."""
    criteria = table.columns[table.columns.get_loc("bic") :]
    columns = [
        Column("action", formats.text),
        Column("term", formats.text),
        Column("epc", formats.each_scaled(2)),
        Column("pvalue", formats.pvalues),
        Column("llf", formats.fixed(1), is_optional=True),
        Column("n_params", formats.fixed(0), is_optional=True),
        *(Column(name, formats.fixed(1), is_optional=name != criteria[-1]) for name in criteria),
    ]
    remark = (
        "The p-value is the score test's before a term is freed, and the Wald test's before it is "
        "fixed. P-values after a search are optimistic."
    )
    if (table["action"] == "swap").any():
        remark += " A swap frees its first term, and fixes its second."
    return Layout(columns, "Steps of the search", [remark], most_rows=len(table))
