"""The results of `LatentClassResults.three_step`."""

import copy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
from patsy.constraint import linear_constraint

from .._base.argument_types import Hypotheses
from .._base.arrays import Array
from .._fit.named_notes import key_to_numbers
from .._membership.logit import ClassLogit
from .._membership.methods import MembershipMethods
from .._reporting import summary as summaries
from .._reporting.tables import SafeSummary, Table
from .._reporting.wald import Wald
from .means import OutcomeMethods
from .step import ThreeStep


def means_table(results: OutcomeMethods, alpha: float) -> Table:
    """The class means, for a summary."""
    means = results.class_means(alpha).drop(columns="note", errors="ignore")
    means.index = [
        f"{level}, {t if isinstance(t, str) else f'class {t}'}" for level, t in means.index
    ]
    title = "By class" + ", adjusted for the covariates" * bool(results._steps[0].covariates)
    return summaries.coefficient_table(means, title)


class ThreeStepResults(Wald, MembershipMethods, OutcomeMethods):
    """The results of ``three_step``, which are corrected for misclassification.

    Attributes
    ----------
    params : Series
        The estimates. An infinite coefficient is NaN.
    nobs : float
        The number of observations in the third step.
    df_resid : float
        The number of observations less the number of parameters.
    method : str
        The correction that was used, "ml" or "bch".
    converged : bool
        Whether the third step reached a maximum.
    use_t : bool
        Whether tests and intervals use the t distribution, as in the first step.
    model : object
        It holds ``endog_names`` and ``exog_names``, which statsmodels' ``summary_col`` reads.
    """

    def __init__(self, step: ThreeStep, use_t: bool) -> None:
        self._step = step
        self.params = pd.Series(self._values_of(np.eye(len(step.names))), step.names)
        self.nobs, self.method, self.converged = step.nobs, step.method, step.converged
        self.df_resid, self.use_t = step.nobs - len(step.names), use_t
        outcome = step.first_step.spec.latents[0].name if step.means is None else step.means.name
        self.model = SimpleNamespace(endog_names=outcome, exog_names=list(step.names))

    def __deepcopy__(self, memo: dict[int, object]) -> "ThreeStepResults":
        # The step is never changed, and copying its formula would lose any local function.
        memo[id(self._step)] = self._step
        duplicate = copy.copy(self)
        vars(duplicate).update(copy.deepcopy(vars(self), memo))
        return duplicate

    def _values_of(self, contrasts: Array) -> Array:
        jacobian, step = contrasts @ self._step.to_params, self._step
        return np.where(step.delta.is_undefined(jacobian), np.nan, jacobian @ step.coefficients)

    def _covariance_of(self, contrasts: Array | None) -> Array:
        to_params = self._step.to_params
        return self._step.delta.of(to_params if contrasts is None else contrasts @ to_params)

    def _linear_system(self, hypotheses: Hypotheses) -> tuple[Array, Array]:
        constraint = linear_constraint(hypotheses, self._step.names)
        return constraint.coefs, constraint.constants[:, 0]

    @property
    def _df_inference(self) -> float:
        return self.df_resid if self._step.design_df is None else self._step.design_df

    @property
    def _df_complete(self) -> float:
        return self._df_of_tests

    @property
    def _steps(self) -> list[ThreeStep]:
        return [self._step]

    @property
    def _logits(self) -> list[ClassLogit]:
        step = self._step
        if step.logit is None:
            raise ValueError(
                "This is for covariates of class membership, as in 'latent ~ age'. For an outcome, "
                "see class_means() and compare_means()."
            )
        k, n_columns = len(step.logit.classes), len(step.logit.covariates.names)
        with_class_0 = np.eye(k * n_columns)[:, n_columns:]
        coefficients = (with_class_0 @ step.coefficients).reshape(k, n_columns)
        delta = step.delta.mapped(with_class_0)
        return [replace(step.logit, coefficients=coefficients, delta=delta, df=self._df_of_tests)]

    def summary(self, alpha: float = 0.05) -> SafeSummary:
        """Summarize the estimates and, for an outcome, its means by class.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The summary, which you can print or export with ``as_latex``, ``as_html`` or ``as_csv``.
        """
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
        if step.means is not None:
            tables.append(means_table(self, alpha))
        notes = [note.text for note in step.notes]
        notes.append(f"{step.formula}: a {step.description}.")
        verb = "include" if step.first_step_uncertainty else "leave out"
        notes.append(f"Standard errors {verb} the uncertainty of the first step.")
        notes += [note.text for note in key_to_numbers(step.first_step.spec)]
        return summaries.assemble(tables, notes)
