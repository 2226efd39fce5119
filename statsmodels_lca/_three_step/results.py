"""The results of `LatentClassResults.three_step`."""

import pandas as pd
from patsy.constraint import linear_constraint

from .._base.argument_types import Hypotheses
from .._base.arrays import Array
from .._base.notes import proportion
from .._fit.intervals import wald_intervals
from .._reporting import summary as summaries
from .._reporting.labels import multi_index
from .._reporting.tables import SafeSummary
from .._reporting.wald import Wald
from .estimation import ThreeStep


class ThreeStepResults(Wald):
    """Estimates corrected for misclassification, with statsmodels' usual Wald tests.

    Attributes
    ----------
    params : Series
    nobs : float
    method : str
    converged : bool
    """

    def __init__(self, step: ThreeStep, use_t: bool) -> None:
        self._step = step
        self.params = pd.Series(step.params, step.names)
        self.nobs, self.method, self.converged = step.nobs, step.method, step.converged
        self.df_resid, self.use_t = step.nobs - len(step.names), use_t

    def _covariance_of(self, contrasts: Array | None) -> Array:
        covariance = self._step.covariance
        return covariance.copy() if contrasts is None else contrasts @ covariance @ contrasts.T

    def _linear_system(self, hypotheses: Hypotheses) -> tuple[Array, Array]:
        constraint = linear_constraint(hypotheses, self._step.names)
        return constraint.coefs, constraint.constants[:, 0]

    @property
    def _df_inference(self) -> float:
        return self.df_resid if self._step.design_df is None else self._step.design_df

    def class_means(self, alpha: float = 0.05) -> pd.DataFrame:
        """The outcome's mean, or its levels' probabilities, in each class.

        Any other covariates are averaged over, with the same distribution in every class.
        """
        if self._step.by_class is None:
            raise ValueError("Class means need an outcome: a formula such as 'income ~ latent'.")
        levels, means, errors = self._step.by_class
        keys = [(level, t) for level in levels for t in range(means.shape[1])]
        index = multi_index(keys, ["outcome", "class"])
        means, errors = means.ravel(), errors.ravel()
        alpha = proportion(alpha, "alpha")
        critical = self._distribution.isf(alpha / 2)
        if len(levels) > 1:
            table = pd.DataFrame(wald_intervals(means, errors, critical), index)
            return table.drop(columns="note")
        half_width = critical * errors
        lower, upper = means - half_width, means + half_width
        columns = {"estimate": means, "std_err": errors, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index)

    def summary(self, alpha: float = 0.05) -> SafeSummary:
        """The estimates, and for an outcome its class means."""
        step = self._step
        left = {
            "Method": step.method.upper(),
            "No. Observations": int(step.nobs) if step.nobs % 1 == 0 else step.nobs,
        }
        right = {"Converged": step.converged, "Covariance Type": "sandwich"}
        tables = [
            summaries.facts_table(left, right, "Three-Step Results"),
            summaries.coefficient_table(summaries.coefficient_frame(self, alpha)),
        ]
        if step.by_class is not None:
            means = self.class_means(alpha)
            means.index = [f"{level}, class {t}" for level, t in means.index]
            tables.append(summaries.coefficient_table(means, "By class"))
        notes = [note.text for note in step.notes]
        notes.append(f"{step.formula}: a {step.description}.")
        notes.append("Standard errors include the uncertainty of the first step.")
        return summaries.assemble(tables, notes)
