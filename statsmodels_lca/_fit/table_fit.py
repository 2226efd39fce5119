"""A fit against the table of patterns, and why a figure of it is NaN or rough."""

import math
from typing import TypedDict

import numpy as np
from scipy import stats

from .._base.notes import listing
from .._inference import goodness
from .._inference.table_df import free_probabilities_by_design, rests_on_few_rows
from .fit import Fit

_EXACT_INTEGERS = 2**53  # a float cannot hold more degrees of freedom exactly
_ROUNDING = 0.01  # of a statistic; below that, Pearson's difference has no meaning
LEAST_EXPECTED_COUNT = 5  # in the average cell: the usual rule for a chi-square approximation
TOO_MANY_OVERLAPS = (
    "the incomplete rows can be completed in too many ways to fit the saturated table"
)


class GoodnessOfFit(TypedDict):
    """The fit against the table of patterns."""

    deviance: float
    pearson: float
    df: float  # a whole number, or NaN
    pvalue: float  # of the deviance
    bic: float  # deviance - df log(nobs)
    reason: str  # why a figure is NaN or rough


def require_table(fit: Fit, what: str) -> None:
    """Refuse a model whose answers make no table."""
    spec = fit.bound.spec
    if labels := [repr(spec.items[item].label) for item in spec.without_levels]:
        raise ValueError(
            f"{what} needs a table of categorical items, and {listing(labels)} is continuous or a "
            "count. See epc_table() for the model's fit."
        )


def _without_figures(reason: str) -> GoodnessOfFit:
    return GoodnessOfFit(
        deviance=np.nan, pearson=np.nan, df=np.nan, pvalue=np.nan, bic=np.nan, reason=reason
    )


def _why_no_pvalue(fit: Fit, df: float, cells: int) -> str:
    if isinstance(df, float) and math.isnan(df):
        return (
            "With these missing answers the table is too large to count the deviance's degrees of "
            "freedom, so it has no p-value."
        )
    if df <= 0:
        return "The deviance has no degrees of freedom, and so no p-value."
    if len(fit.never_known):
        return "Some class is never known, so the deviance is not chi-square and has no p-value."
    if not fit.options.independent_rows:
        return "Rows are clustered, so the deviance has no p-value."
    if cells > fit.bound.patterns.total:
        return (
            "The table has more cells than observations, so the deviance is not chi-square and "
            "has no p-value; see bootstrap_gof()."
        )
    patterns = fit.bound.patterns
    if rests_on_few_rows(patterns.as_table(), fit.bound.structure.table_levels(patterns)):
        return (
            "Some of the deviance's degrees of freedom come only from a few rows with unusual "
            "gaps, such as a blank gate, so it is not chi-square and has no p-value. Leave those "
            "rows out for one."
        )
    return ""


def goodness_of_fit(fit: Fit) -> GoodnessOfFit:
    """The deviance and what goes with it."""
    patterns = fit.bound.patterns
    if fit.bound.spec.without_levels:
        return _without_figures(
            "Continuous items and counts make no table, so there is no deviance."
        )
    if fit.options.survey:
        return _without_figures(
            "The deviance is withheld: a pseudo-likelihood does not support it."
        )
    deviance, pearson = goodness.table_statistics(
        patterns, patterns.weights[None], fit.point.row_loglike[None]
    )[:, 0].tolist()
    if np.isnan(deviance):
        return _without_figures(
            f'There is no deviance: {TOO_MANY_OVERLAPS}. missing="drop" gives one.'
        )
    cells = goodness.table_cells(fit.point)
    df = free_probabilities_by_design(
        patterns.as_table(), fit.bound.structure.table_levels(patterns)
    )
    df -= fit.bound.space.n_free
    table = _without_figures(_why_no_pvalue(fit, df, cells))
    table["deviance"], table["df"] = deviance, df
    table["pearson"] = max(pearson, 0) if -_ROUNDING < pearson < np.inf else np.nan
    if cells < _EXACT_INTEGERS:
        table["bic"] = deviance - df * math.log(patterns.total)
    if not table["reason"]:
        table["pvalue"] = float(stats.chi2.sf(deviance, df))
        if LEAST_EXPECTED_COUNT * cells > patterns.total:
            table["reason"] = (
                "The table is sparse, so the deviance's p-value is rough; see bootstrap_gof()."
            )
    if not patterns.complete and (fit.selectively_missing.any() or pearson < -_ROUNDING):
        table["reason"] = (
            f"{table['reason']} Missing answers depend on other answers, which biases Pearson's "
            "statistic but not the deviance."
        ).lstrip()
    elif fit.selectively_verified and not len(fit.never_known):
        table["reason"] = (
            f"{table['reason']} Whether the class is known is related to the answers. Unless the "
            "covariates explain that, it biases Pearson's statistic, but not the deviance."
        ).lstrip()
    return table
