"""Marginal effects of the design's columns on the class probabilities."""

import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from statsmodels.stats.weightstats import DescrStatsW
from statsmodels.tools.numdiff import approx_fprime_cs
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._base.arrays import Array, distinct_values
from .._base.notes import Note, listing, proportion, suggestion
from .._inference.rubin import combine, total_covariance
from .._reporting import formats
from .._reporting import summary as summaries
from .._reporting.labels import class_headings, multi_index
from .._reporting.printing import Column, Layout, readable
from .._reporting.tables import SafeSummary
from .logit import ClassLogit

AT = ("overall", "mean", "median", "zero")
# Each method, with statsmodels' heading for it.
METHODS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


@dataclass(frozen=True)
class MarginsRequest:
    """The arguments of `get_margeff`."""

    at: str
    method: str
    atexog: Mapping[int | str, float]
    dummy: bool
    count: bool


def _column_number(logit: ClassLogit, key: int | str) -> int:
    names = logit.covariates.names
    if key in names:
        return names.index(key)
    if isinstance(key, numbers.Integral) and 0 <= key < len(names):
        return int(key)
    raise ValueError(f"atexog: there is no column {key!r}. {suggestion(key, names, 'columns')}")


def _where(logit: ClassLogit, request: MarginsRequest) -> tuple[Array, Array]:
    """The rows (n, k) at which effects are taken, and their shares (n,)."""
    design, weights = logit.rows.design.copy(), logit.rows.weights
    if request.at == "mean":
        design = np.average(design, axis=0, weights=weights)[None]
    elif request.at == "median":
        medians = [DescrStatsW(each, weights).quantile(0.5, False)[0] for each in design.T]
        design = np.array([medians])
    elif request.at == "zero":
        design = np.array([np.arange(design.shape[1]) == logit.covariates.intercept], float)
    for key, value in request.atexog.items():
        if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise ValueError(f"atexog: {key!r} must be set to one finite number, not {value!r}.")
        design[:, _column_number(logit, key)] = value
    first, row = distinct_values(design.T)
    shares = np.bincount(row, weights if request.at == "overall" else None)
    return design[first], shares / shares.sum()


def _full_factor(logit: ClassLogit) -> list[int]:
    """The dummies that stand in for the constant, in a design that has none."""
    design = logit.rows.design
    if logit.covariates.intercept is not None:
        return []
    columns = np.flatnonzero(
        np.isclose(np.linalg.lstsq(design, np.ones(len(design)), rcond=None)[0], 1)
    )
    is_full = (
        np.isin(design[:, columns], (0, 1)).all() and (design[:, columns].sum(axis=1) == 1).all()
    )
    return columns.tolist() if is_full else []


def _steps(logit: ClassLogit, request: MarginsRequest) -> dict[int, list[int] | None]:
    """The columns whose effect is a difference: a dummy's with its factor's dummies, or a count."""
    design, info = logit.rows.design, logit.reader.design and logit.reader.design.info
    is_dummy = np.isin(design, (0, 1)).min(axis=0)
    is_count = (design % 1 == 0).all(axis=0) & (design >= 0).all(axis=0) & ~is_dummy
    together = (
        [list(range(each.start, each.stop)) for each in info.term_slices.values()] if info else []
    )
    together.insert(0, _full_factor(logit))
    steps: dict[int, list[int] | None] = {}
    for column in logit.slopes:
        if request.dummy and is_dummy[column]:
            rivals = next((each for each in together if column in each), [column])
            exclusive = is_dummy[rivals].all() and design[:, rivals].sum(axis=1).max() == 1
            steps[column] = rivals if exclusive else [column]
        elif request.count and is_count[column]:
            steps[column] = None
    return steps


def _effects(
    logit: ClassLogit,
    method: str,
    where: tuple[Array, Array],
    steps: dict[int, list[int] | None],
    full_factor: list[int],
    flat: Array,
) -> Array:
    """The effects (classes x slopes,) at the coefficients `flat`.

    dP_t / dx = P_t (b_t - the mean of b over the classes).
    """
    (design, shares), coefficients = where, flat.reshape(logit.coefficients.shape)
    probabilities, slopes = (
        logit.probabilities(design, coefficients),
        coefficients @ logit.to_user.T,
    )
    weights = shares * (probabilities if method.startswith("dy") else np.ones_like(probabilities))
    scales = design if method.endswith("ex") else np.ones_like(design)
    effects = slopes * (weights @ scales) - weights @ (scales * (probabilities.T @ slopes))

    def mean_at(rows: Array) -> Array:
        values = logit.probabilities(rows, coefficients)
        return (values if method.startswith("dy") else np.log(values + 1e-300)) @ shares

    for column, rivals in steps.items():
        unit = np.arange(design.shape[1]) == column
        low = design - unit if rivals is None else design * ~np.isin(range(len(unit)), rivals)
        span = 2 if rivals is None else 1
        reference = np.isin(range(len(unit)), full_factor[:1]) & (column in full_factor)
        effects[:, column] = (mean_at(low + span * unit) - mean_at(low + reference)) / span
    return effects[:, logit.slopes].ravel()


def _full_factor_notes(logit: ClassLogit, request: MarginsRequest) -> list[Note]:
    names = [logit.covariates.names[column] for column in _full_factor(logit)]
    if not names:
        return []
    if request.dummy:
        return [Note(f"The design has no constant, so {names[0]} is taken as the reference level.")]
    text = (
        f"The design has no constant, and {listing(names)} sum to one, so none can change alone "
        "and their effects have no meaning. Use dummy=True, or put the constant back."
    )
    return [Note(text, SpecificationWarning)]


def _shared_variable_notes(logit: ClassLogit) -> list[Note]:
    """A warning if a variable cannot move one column of the design and leave the others."""
    design = logit.reader.design
    if design is None:
        return []
    uses: Counter[object] = Counter()
    for term in design.info.terms:
        for factor in term.factors:
            n_columns = design.info.factor_infos[factor].num_columns or 1
            uses.update(dict.fromkeys(design.expressions[factor.name()].labels, n_columns))
    shared = [repr(label) for label, n in uses.items() if n > 1]
    text = (
        f"{listing(shared)} enters several columns of the design. As in statsmodels, each column's "
        "effect holds the other columns fixed, so none of them is the effect of the variable "
        "itself. For that effect, compare get_prediction() at two of its values, or see "
        "plot_membership()."
    )
    return [Note(text, SpecificationWarning)] if shared else []


def _layout(request: MarginsRequest, alpha: float) -> Layout:
    """How `summary_frame` prints."""
    columns = [
        Column(METHODS[request.method]),
        Column("Std. Err.", is_optional=True),
        Column("z", formats.fixed(2), is_optional=True),
        Column("Pr(>|z|)", formats.pvalues, "pvalue"),
        Column("Conf. Int. Low", header="lower"),
        Column("Cont. Int. Hi.", header="upper"),
    ]
    title = f"Marginal effects on class membership, with {100 * (1 - alpha):g}% intervals"
    remark = "The last three columns are 'Pr(>|z|)', 'Conf. Int. Low' and 'Cont. Int. Hi.'."
    return Layout(columns, title, [remark], error="Std. Err.", most_rows=60)


class MarginalEffects:
    """The marginal effects on class membership that ``get_margeff`` returns.

    Attributes
    ----------
    margeff : DataFrame
        The effects, with a row for each covariate and a column for each class. An effect is NaN if
        a coefficient behind it is infinite or not identified.
    margeff_se : DataFrame
        The standard errors of the effects, by the delta method.
    tvalues : DataFrame
        The effects divided by their standard errors.
    pvalues : DataFrame
        The two-sided p-values of the effects.
    margeff_cov : DataFrame
        The covariance matrix of the effects, in the order of the rows of ``summary_frame``.
    """

    def __init__(self, logits: Sequence[ClassLogit], request: MarginsRequest) -> None:
        values, covariances = [], []
        for logit in logits:
            where, steps = _where(logit, request), _steps(logit, request)
            effects = partial(_effects, logit, request.method, where, steps, _full_factor(logit))
            flat = logit.coefficients.ravel()
            covariances.append(logit.delta.of(approx_fprime_cs(flat, effects, 1e-30)))
            is_unlike = np.tile(np.isin(logit.slopes, logit.unlike), len(logit.classes))
            covariances[-1][is_unlike] = covariances[-1][:, is_unlike] = np.nan
            values.append(np.where(np.isnan(np.diag(covariances[-1])), np.nan, effects(flat)))
        first = logits[0]
        self._pooled = combine(values, [np.abs(np.diag(each)) for each in covariances], first.df)
        self._request, self._class_names = request, class_headings(first.spec)
        self._notes = _shared_variable_notes(first) + _full_factor_notes(first, request)
        self._letter = "z" if len(logits) == 1 and np.isinf(first.df) else "t"
        names = [first.covariates.names[column] for column in first.slopes]
        keys = [(t, name) for t in first.classes for name in names]
        self._index = multi_index(keys, ["class", "covariate"])
        pooled = self._pooled
        self.margeff, self.margeff_se, self.tvalues, self.pvalues = (
            pd.DataFrame(each.reshape(-1, len(names)).T, names, first.classes, copy=True)
            for each in (pooled.values, pooled.errors, pooled.tvalues, pooled.pvalues)
        )
        covariance = total_covariance(values, covariances)
        self.margeff_cov = pd.DataFrame(covariance, self._index, self._index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute Wald intervals for the marginal effects.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The rows are indexed by class and covariate. Columns 0 and 1 hold the two limits.
        """
        return pd.DataFrame(self._pooled.limits(proportion(alpha, "alpha")).T, self._index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the marginal effects with their tests and intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The rows are indexed by class and covariate. The columns hold the effect, its standard
            error, test statistic, p-value and limits, under statsmodels' own names.
        """
        return readable(self._frame(alpha), _layout(self._request, alpha))

    def _frame(self, alpha: float) -> pd.DataFrame:
        pooled, (lower, upper) = self._pooled, self._pooled.limits(proportion(alpha, "alpha"))
        columns = {
            METHODS[self._request.method]: pooled.values,
            "Std. Err.": pooled.errors,
            "z": pooled.tvalues,
            "Pr(>|z|)": pooled.pvalues,
            "Conf. Int. Low": lower,
            "Cont. Int. Hi.": upper,
        }
        return pd.DataFrame(columns, self._index)

    def summary(self, alpha: float = 0.05) -> SafeSummary:
        """Summarize the marginal effects in a table for each class.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The summary, which you can print or export with ``as_latex``, ``as_html`` or ``as_csv``.
        """
        request, frame = self._request, self._frame(alpha)
        frame.columns = summaries.coefficient_headers(self._letter, alpha, frame.columns[0])
        facts = {"Method": request.method}, {"At": request.at}
        tables = [summaries.facts_table(*facts, "Marginal Effects on Class Membership")]
        size = len(self.margeff)
        for t, name in enumerate(self._class_names):
            rows = frame.iloc[t * size : (t + 1) * size].droplevel("class")
            tables.append(summaries.coefficient_table(rows, name))
        return summaries.assemble(tables, [note.text for note in self._notes])
