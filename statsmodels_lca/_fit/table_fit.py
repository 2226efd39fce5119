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
    "the missing answers can be filled in too many ways to estimate every answer pattern's share"
)
_BIASED_PEARSON = "Pearson's chi2 is then biased, so judge the fit by the deviance."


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
    if spec.grouping is not None:
        raise ValueError(
            f"{what} needs a table of independent rows, and this model has groups of rows. Use "
            "epc_table() to check its fit."
        )
    if labels := [repr(spec.items[item].label) for item in spec.without_levels]:
        raise ValueError(
            f"{what} needs a table of answer patterns, which only categorical items make. This "
            f"model has continuous items or counts: {listing(labels)}. Use epc_table() to check "
            "its fit."
        )


def _without_figures(reason: str) -> GoodnessOfFit:
    return GoodnessOfFit(
        deviance=np.nan, pearson=np.nan, df=np.nan, pvalue=np.nan, bic=np.nan, reason=reason
    )


def _patterns(fit: Fit) -> str:
    """What the table's cells are, for a reader."""
    has_covariates = len(fit.bound.patterns.membership) > 1
    return "combinations of answers and covariates" if has_covariates else "answer patterns"


def _why_no_pvalue(fit: Fit, df: float, cells: int) -> str:
    if isinstance(df, float) and math.isnan(df):
        return (
            "The deviance has no p-value: with these missing answers there are too many possible "
            "answer patterns to count its degrees of freedom. Use epc_table() to check the fit."
        )
    if df <= 0:
        return (
            "The deviance has no p-value: the model has at least as many parameters as the answer "
            "patterns can determine, so these data cannot test its fit."
        )
    if len(fit.never_known):
        return (
            "The deviance has no p-value: it is not chi-square when no row is known to be in one "
            "of the classes. Use epc_table() to check the fit."
        )
    if not fit.options.independent_rows:
        return (
            "The deviance has no p-value: its test assumes independent rows, and these are "
            "clustered. Use epc_table() to check the fit."
        )
    if cells > fit.bound.patterns.total:
        return (
            "The deviance has no p-value: it is not chi-square when there are more possible "
            f"{_patterns(fit)} than observations. Use bootstrap_gof() to test the fit."
        )
    patterns = fit.bound.patterns
    if rests_on_few_rows(patterns.as_table(), fit.bound.structure.table_levels(patterns)):
        return (
            "The deviance has no p-value: some of its degrees of freedom rest on a few rows with "
            "unusual gaps, such as a skipped filter question whose follow-up is answered, so it is "
            "not chi-square. Leave those rows out to get a p-value."
        )
    return ""


def goodness_of_fit(fit: Fit) -> GoodnessOfFit:
    """The deviance and what goes with it."""
    patterns = fit.bound.patterns
    if patterns.groups is not None:
        return _without_figures(
            "There is no deviance, because the table of all of a group's answers is nearly "
            "empty. Use epc_table() to check the fit."
        )
    if fit.bound.spec.without_levels:
        return _without_figures(
            "There is no deviance, because continuous items and counts make no table of answer "
            "patterns to compare the model with. Use epc_table() to check the fit."
        )
    if fit.options.survey:
        return _without_figures(
            "The deviance is withheld, because its test does not hold for a weighted sample. Use "
            "epc_table() to check the fit: its tests allow for the sampling design."
        )
    deviance, pearson = goodness.table_statistics(
        patterns, patterns.weights[None], fit.point.row_loglike[None]
    )[:, 0].tolist()
    if np.isnan(deviance):
        return _without_figures(
            f"There is no deviance: {TOO_MANY_OVERLAPS}. Use epc_table() to check the fit, or "
            'missing="drop" for the deviance of the complete rows.'
        )
    cells = goodness.table_cells(fit.point)
    df = free_probabilities_by_design(
        patterns.as_table(), fit.bound.structure.table_levels(patterns)
    )
    df -= fit.bound.space.n_free
    table = _without_figures(_why_no_pvalue(fit, df, cells))
    table["deviance"], table["df"] = deviance, df
    table["pearson"] = max(pearson, 0.0) if -_ROUNDING < pearson < np.inf else np.nan
    if cells < _EXACT_INTEGERS:
        table["bic"] = deviance - df * math.log(patterns.total)
    if not table["reason"]:
        table["pvalue"] = float(stats.chi2.sf(deviance, df))
        if LEAST_EXPECTED_COUNT * cells > patterns.total:
            table["reason"] = (
                f"The deviance's p-value is rough, because the possible {_patterns(fit)} average "
                f"fewer than {LEAST_EXPECTED_COUNT} observations each. Use bootstrap_gof() for a "
                "better one."
            )
    if not patterns.complete and (fit.selectively_missing.any() or pearson < -_ROUNDING):
        table["reason"] = (
            f"{table['reason']} Whether an answer is missing depends on the other answers. "
            f"{_BIASED_PEARSON}"
        ).lstrip()
    elif fit.selectively_verified and not len(fit.never_known):
        table["reason"] = (
            f"{table['reason']} Whether a row's class is known is related to its answers, and the "
            f"covariates may not explain that. {_BIASED_PEARSON}"
        ).lstrip()
    return table
