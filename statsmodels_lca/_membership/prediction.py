"""Class probabilities given the covariates, with intervals on the logit scale."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
from patsy import EvalEnvironment
from scipy.special import expit, logsumexp, softmax

from .._base.argument_types import Table
from .._base.arrays import Array, chunks, distinct_values
from .._base.notes import listing, proportion, suggestion, warn
from .._data.design import finite
from .._data.evaluated import simplified
from .._data.new_rows import covariate_notes
from .._data.reader import numeric, with_fallback
from .._inference.rubin import Combined, combine
from .logit import ClassLogit

_FEW_VALUES = 10  # of a numeric covariate, that are each shown
_GRID, _RANGE = 41, [0.005, 0.995]  # points for one with more, and the quantiles that they span


def _design_of(
    logit: ClassLogit, data: Table | None, env: EvalEnvironment
) -> tuple[Array, pd.Index]:
    """The design (rows, k) of `data`, NaN where a covariate is missing, and its index."""
    if data is None:
        return logit.rows.design, logit.rows.index
    reader, covariates = with_fallback(logit.reader, env), logit.covariates
    if reader.formula is None:
        table = reader.exog_table(data, covariates)
        frame, design, index = None, finite(numeric(table), covariates.names), table.index
    else:
        frame = reader.rows_of(data, ()).frame
        warn(reader.row_notes(frame, None, design=True))
        design, index = reader.matrix(frame, covariates), frame.index
    fitted = {} if logit.stored_rows is None else logit.stored_rows.columns
    warn(covariate_notes(reader, covariates, frame, design, fitted))
    return design, index


def _log_odds(logit: ClassLogit, design: Array) -> tuple[Array, Array]:
    """The log odds of each class against all others, and their variances: each (rows, classes)."""
    orthonormal = design @ logit.to_user
    logits = orthonormal @ logit.coefficients.T
    values, variances = np.empty((2, *logits.shape))
    for t, is_own in enumerate(np.eye(len(logit.classes), dtype=bool)):
        others = np.where(is_own, -np.inf, logits)
        values[:, t] = logits[:, t] - logsumexp(others, axis=1)
        by_logit = is_own - softmax(others, axis=1)
        for rows in chunks(len(design), logit.coefficients.size):
            jacobian = by_logit[rows, :, None] * orthonormal[rows, None]
            variances[rows, t] = logit.delta.variances(jacobian.reshape(len(jacobian), -1))
    return values, variances


class Prediction:
    """The predicted class probabilities that ``get_prediction`` returns.

    Attributes
    ----------
    predicted : DataFrame
        The probabilities, with a row for each row of the data and a column for each class. They are
        NaN where a covariate is missing.
    se : DataFrame
        Their standard errors, which are also NaN if a coefficient is infinite or not identified.
    """

    def __init__(
        self, logits: Sequence[ClassLogit], data: Table | None, env: EvalEnvironment
    ) -> None:
        if len(logits[0].classes) == 1:
            raise ValueError("With one class there is nothing to predict. Fit two or more.")
        if data is None and len(logits) > 1:
            raise ValueError(
                "The imputations differ in their covariates. Pass the data to predict."
            )
        probabilities, values, variances = [], [], []
        for logit in logits:
            design, index = _design_of(logit, data, env)
            with np.errstate(invalid="ignore"):
                value, variance = _log_odds(logit, design)
                probabilities.append(logit.probabilities(design).T)
            values.append(value.ravel())
            variances.append(variance.ravel())
        self._pooled = combine(values, variances, logits[0].df)
        self.predicted = pd.DataFrame(np.mean(probabilities, axis=0), index, logits[0].classes)
        slope = self.predicted * (1 - self.predicted)
        self.se = slope * self._pooled.errors.reshape(slope.shape)

    @property
    def _index(self) -> pd.MultiIndex:
        rows, classes = self.predicted.index, self.predicted.columns
        by_row = [rows.get_level_values(n).repeat(len(classes)) for n in range(rows.nlevels)]
        of_rows = pd.MultiIndex.from_arrays(by_row)
        # The classes keep their own order, and not that of the alphabet.
        levels = [*of_rows.levels, classes.to_flat_index()]
        codes = [*of_rows.codes, np.tile(np.arange(len(classes)), len(rows))]
        return pd.MultiIndex(levels, codes, names=[*rows.names, "class"])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute intervals for the probabilities, by way of their logits.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The index holds the data's row and the class. Columns 0 and 1 hold the two limits.
        """
        return pd.DataFrame(expit(self._pooled.limits(proportion(alpha, "alpha"))).T, self._index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the probabilities with their standard errors and intervals.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The index holds the data's row and the class. The columns are ``predicted``, ``se``,
            ``ci_lower`` and ``ci_upper``.
        """
        table = self.conf_int(alpha).set_axis(["ci_lower", "ci_upper"], axis=1)
        table.insert(0, "predicted", self.predicted.to_numpy().ravel())
        table.insert(1, "se", self.se.to_numpy().ravel())
        return table


def values_of(logit: ClassLogit, label: Hashable) -> tuple[pd.Series, bool]:
    """The values at which to show the covariate `label`, and whether they stand for a range."""
    if label in logit.on_items_only:
        raise ValueError(
            f"{label!r} is in covariates=, so it acts on items only, and the class probabilities "
            "do not change with it. direct_effect_table() shows its effects. To let it predict "
            "the classes too, put it right of '~' in the formula."
        )
    columns, design = logit.rows.columns, logit.reader.design
    if label not in columns:
        known = suggestion(label, columns, "covariates") if columns else "The model has none."
        raise ValueError(
            f"{label!r} is not a column behind the covariates of class membership. {known}"
            + logit.about_the_others
        )
    reading = design.expressions.values() if design else []
    if others := [each.factor.code for each in reading if not each.row_wise]:
        raise ValueError(
            f"{listing(others)} is not computed row by row, so it has no value at other "
            "covariates. Compute the column before fitting."
        )
    as_read = simplified(columns[label])  # in which any kind of number is NumPy's
    column = (as_read if as_read.dtype.kind in "iuf" else columns[label]).dropna()
    values = column.drop_duplicates()
    values = values.sort_values(
        key=(lambda each: each.map(str)) if values.dtype == object else None
    )
    is_factor = design is not None and any(
        info.type == "categorical" and label in design.expressions[factor.name()].labels
        for factor, info in design.info.factor_infos.items()
    )
    if values.dtype.kind not in "iuf" or len(values) == 2:
        return values, False
    if len(values) <= _FEW_VALUES or is_factor:
        return values, not is_factor or len(values) > _FEW_VALUES
    low, high = column.astype(float).quantile(_RANGE)
    return pd.Series(np.linspace(low, high, _GRID)), True


def margins_over(
    logits: Sequence[ClassLogit], label: Hashable, values: pd.Series, env: EvalEnvironment
) -> Combined:
    """The mean class probabilities (values x classes,), were `label` set to each of `values`."""
    means, variances = [], []
    for logit in logits:
        frame, reader = pd.DataFrame(logit.rows.columns), with_fallback(logit.reader, env)
        others = [pd.factorize(frame[other])[0] for other in frame if other != label]
        first, row = distinct_values(np.array([np.zeros(len(frame)), *others]))
        frame = frame.iloc[first].reset_index(drop=True)
        shares = np.bincount(row, logit.rows.weights) / logit.rows.weights.sum()
        found, jacobians = [], []
        for place in range(len(values)):
            frame[label] = values.iloc[[place] * len(frame)].reset_index(drop=True)
            design = reader.matrix(frame, logit.covariates)
            probabilities = logit.probabilities(design)
            changes = (np.eye(len(probabilities))[:, :, None] - probabilities) * probabilities[
                :, None
            ]
            found.append(probabilities @ shares)
            jacobians.append((changes * shares @ design @ logit.to_user).reshape(len(changes), -1))
        means.append(np.concatenate(found))
        variances.append(logit.delta.variances(np.vstack(jacobians)))
    return combine(means, variances, logits[0].df)
