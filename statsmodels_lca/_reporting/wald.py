"""Wald tests and intervals for named estimates whose covariance may be undefined in part."""

from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults

from .._base.argument_types import Hypotheses
from .._base.arrays import Array
from .._base.notes import proportion

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen

Positions: TypeAlias = int | Sequence[int] | Array  # of parameters


class Wald:
    """statsmodels' tests, given `params`, `use_t` and the three members left unimplemented."""

    params: pd.Series
    use_t: bool

    def _covariance_of(self, contrasts: Array | None) -> Array:
        """The covariance of `contrasts` (r, params) @ params, or of params; NaN where undefined."""
        raise NotImplementedError

    def _linear_system(self, hypotheses: Hypotheses) -> tuple[Array, Array]:
        """The contrasts (r, params) and their targets (r,)."""
        raise NotImplementedError

    @property
    def _df_inference(self) -> float:
        """The degrees of freedom of t and F tests."""
        raise NotImplementedError

    @property
    def _df_of_tests(self) -> float:
        """The same, or infinity for z and chi-square tests."""
        return self._df_inference if self.use_t else np.inf

    def _values_of(self, contrasts: Array) -> Array:
        """`contrasts` (r, params) @ params."""
        return contrasts @ self.params.to_numpy()

    @property
    def _distribution(self) -> "stats.rv_continuous | rv_frozen":
        return stats.t(self._df_inference) if self.use_t else stats.norm

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: Positions | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Any:  # a DataFrame, an array or a number, as the arguments decide
        """Compute the covariance matrix of the estimates, or of linear combinations of them.

        It is NaN for parameters that are on a boundary or not identified. A well-defined contrast
        has a variance even if its parameters have none.

        Parameters
        ----------
        r_matrix : array_like, optional
            If you give it, the result is the covariance of ``r_matrix @ params``.
        column : int or sequence of int, optional
            The positions of the parameters to include. You cannot combine it with `r_matrix`.
        scale : float, optional
            A factor that multiplies the covariance. It is ignored if you give `cov_p`.
        cov_p : array_like, optional
            A covariance matrix of the parameters to use in place of the estimated one.
        other : array_like, optional
            If you give it, the result is the covariance between ``r_matrix @ params`` and
            ``other @ params``.

        Returns
        -------
        DataFrame, ndarray or float
            By default, a DataFrame with a row and a column for each parameter. With `r_matrix` or
            `column`, it is an array or a number.
        """
        selects_twice = column is not None and r_matrix is not None
        if selects_twice or (other is not None and r_matrix is None):
            raise ValueError("Give either column or r_matrix, and other only with r_matrix.")
        factor = 1 if scale is None or cov_p is not None else scale
        if r_matrix is None:
            covariance = factor * (
                self._covariance_of(None) if cov_p is None else np.asarray(cov_p)
            )
            if column is None:
                return pd.DataFrame(covariance, self.params.index, self.params.index)
            if np.ndim(column) == 0:
                return covariance[column, column]
            positions = np.asarray(column).tolist()
            return covariance[np.ix_(positions, positions)]
        left = np.asarray(r_matrix, float)
        right = np.asarray(r_matrix if other is None else other, float)
        if cov_p is not None:
            return left @ np.asarray(cov_p) @ right.T
        n_left = len(np.atleast_2d(left))
        block = factor * self._covariance_of(np.vstack([left, right]))[:n_left, n_left:]
        return block.reshape(left.shape[:-1] + right.shape[:-1])[()]

    @cached_property
    def _errors(self) -> Array:
        return np.sqrt(np.maximum(np.diag(self._covariance_of(None)), 0))

    @property
    def bse(self) -> pd.Series:
        """The standard errors: 0 if a parameter is fixed, NaN if on a boundary or unidentified."""
        return pd.Series(self._errors, self.params.index, copy=True)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates divided by their standard errors."""
        return self.params / np.where(self._errors > 0, self._errors, np.nan)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of the Wald tests that each parameter is zero."""
        return pd.Series(2 * self._distribution.sf(np.abs(self.tvalues)), self.params.index)

    def conf_int(self, alpha: float = 0.05, cols: Positions | None = None) -> pd.DataFrame:
        """Compute Wald confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.
        cols : int or sequence of int, optional
            The positions of the parameters to include. By default, all are included.

        Returns
        -------
        DataFrame
            The table has a row for each parameter. Column 0 holds the lower limit, and column 1 the
            upper limit.
        """
        half_width = self._distribution.isf(proportion(alpha, "alpha") / 2) * self._errors
        table = pd.DataFrame({0: self.params - half_width, 1: self.params + half_width})
        return table if cols is None else table.iloc[np.atleast_1d(cols)]

    def _on_contrasts(
        self, hypotheses: Hypotheses, cov_p: ArrayLike | None
    ) -> tuple[LikelihoodModelResults, tuple[Array, Array]]:
        """Plain statsmodels results whose parameters are the contrasts, and their hypothesis."""
        contrasts, targets = self._linear_system(hypotheses)
        covariance = self.cov_params(contrasts, cov_p=cov_p)
        covariance[np.diag(covariance) == 0] = np.nan
        names = [f"c{n}" for n in range(len(targets))]
        model = SimpleNamespace(data=SimpleNamespace(cov_names=names, param_names=names))
        results = LikelihoodModelResults(
            model, self._values_of(contrasts), covariance, use_t=self.use_t
        )
        results.df_resid = self._df_inference
        return results, (np.eye(len(targets)), targets)

    def t_test(
        self, r_matrix: Hypotheses, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each of several linear hypotheses on its own.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, as text such as ``"y1:y3 = y2:y5"``, as a matrix ``R`` for
            ``R @ params = 0``, or as a tuple ``(R, q)`` for ``R @ params = q``.
        cov_p : array_like, optional
            A covariance matrix of the parameters to use in place of the estimated one.
        use_t : bool, optional
            True uses the t distribution, and False the normal. The default follows the results.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The estimate, standard error, statistic and p-value of each hypothesis.
        """
        results, hypothesis = self._on_contrasts(r_matrix, cov_p)
        return results.t_test(hypothesis, use_t=use_t)

    def wald_test(
        self,
        r_matrix: Hypotheses,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly by a Wald test.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, as text such as ``"y1:y3 = y2:y5"``, as a matrix ``R`` for
            ``R @ params = 0``, or as a tuple ``(R, q)`` for ``R @ params = q``.
        cov_p : array_like, optional
            A covariance matrix of the parameters to use in place of the estimated one.
        invcov : array_like, optional
            The inverse covariance matrix of the tested contrasts. By default, it is computed.
        use_f : bool, optional
            True gives an F test, and False a chi-square test. The default follows ``use_t``.
        df_constraints : int, optional
            The number of restrictions. By default, it is determined from the hypotheses.
        scalar : bool, default True
            If True, the statistic is a number and not an array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The statistic and its p-value.
        """
        results, (identity, targets) = self._on_contrasts(r_matrix, cov_p)
        if invcov is None and np.isnan(results.normalized_cov_params).any():
            raise ValueError(
                "The hypothesis involves a parameter that is fixed, on a boundary or not "
                "identified, so it has no Wald test. See the notes in summary()."
            )
        # In standard errors, or contrasts in very different units would seem to lack rank.
        scales = np.sqrt(np.diag(results.normalized_cov_params)) if invcov is None else 1
        hypothesis = identity / scales, targets / scales
        return results.wald_test(
            hypothesis, invcov=invcov, use_f=use_f, df_constraints=df_constraints, scalar=scalar
        )

    def f_test(
        self, r_matrix: Hypotheses, cov_p: ArrayLike | None = None, invcov: ArrayLike | None = None
    ) -> ContrastResults:
        """Test linear hypotheses jointly by a Wald test with the F distribution.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, as text such as ``"y1:y3 = y2:y5"``, as a matrix ``R`` for
            ``R @ params = 0``, or as a tuple ``(R, q)`` for ``R @ params = q``.
        cov_p : array_like, optional
            A covariance matrix of the parameters to use in place of the estimated one.
        invcov : array_like, optional
            The inverse covariance matrix of the tested contrasts. By default, it is computed.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The F statistic and its p-value.
        """
        return self.wald_test(r_matrix, cov_p, invcov, use_f=True)
