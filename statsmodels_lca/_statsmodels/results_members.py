"""The members that every statsmodels result has, made right for a latent class model."""

import copy
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.stats.contrast import WaldTestResults

from .._base.argument_types import Hypotheses, Params
from .._base.arrays import Array
from .._base.notes import one_of, suggestion
from .._fit.criteria import CRITERIA, entropy_r2
from .._fit.estimates import in_params
from .._fit.public_core import ResultsCore
from .._inference import covariance as covariances
from .._membership.logit import ClassLogit, logit_of
from .._membership.methods import MembershipMethods
from .._reporting.wald import Wald
from .._specification.constraints import CERTAIN, linear_system
from .model_members import ModelMembers
from .sandwich import SandwichModel

_ROUNDING_ERROR = 1e-9  # in a sum of frequencies that is meant to be whole


def _int_if_whole(value: float) -> float:
    return round(value) if abs(value - round(value)) < _ROUNDING_ERROR else value


def _terms_with(name: str, terms: list[str]) -> list[str]:
    """The terms that hold `name`: as a whole word if any does, so that y1 is not y10."""
    as_word = re.compile(rf"(?<![\w.]){re.escape(name)}(?!\w)")
    matching = [term for term in terms if as_word.search(term)]
    matching = matching or [term for term in terms if name in term]
    if not matching:
        raise ValueError(f"combine_terms: no term has {name!r}. {suggestion(name, terms, 'terms')}")
    return matching


class ResultsMembers(ResultsCore, Wald, MembershipMethods, GenericLikelihoodModelResults):
    """Estimates, fit statistics and Wald tests."""

    model: ModelMembers
    scale = 1.0
    """The scale, which is always 1 because the model has no scale parameter."""
    k_constant = 1
    """The number of constants that ``df_model`` leaves out, which is always 1."""
    _use_t = False
    use_t = GenericLikelihoodModelResults.use_t
    """Whether Wald tests and intervals use the t distribution in place of the normal."""

    @property
    def llf(self) -> float:
        """The log-likelihood, without any prior."""
        return self._estimates.llf

    @property
    def nobs(self) -> float:
        """The number of observations, which is the sum of any frequency weights."""
        return _int_if_whole(self._estimates.nobs)

    @property
    def df_modelwc(self) -> int:
        """The number of free parameters."""
        return self._bound.space.n_free

    @property
    def df_model(self) -> int:
        """The free parameters less one for the constant, as everywhere in statsmodels."""
        return self.df_modelwc - self.k_constant

    @property
    def df_resid(self) -> float:
        """``nobs`` less the free parameters. For the deviance, see ``deviance_df``."""
        return self.nobs - self.df_modelwc

    @property
    def _df_inference(self) -> float:
        design_df = self._estimates.design_df
        return self.df_resid if design_df is None else design_df

    @property
    def _logits(self) -> list[ClassLogit]:
        return [logit_of(self, self._df_of_tests)]

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Under survey weights, it uses the pseudo-likelihood."""
        return self._criteria()["aic"]

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; under survey weights, of the pseudo-likelihood."""
        return self._criteria()["bic"]

    def info_criteria(self, crit: str) -> float:
        """Compute an information criterion by name.

        Parameters
        ----------
        crit : {"aic", "bic", "sabic", "caic", "aic3", "awe", "icl_bic"}
            The criterion. Append ``_design``, as in ``"bic_design"``, to correct it for the design
            effect of survey weights and clusters.

        Returns
        -------
        float
            The value of the criterion. Lower is better.

        Notes
        -----
        Each criterion is ``-2 * llf`` plus a penalty. For ``p`` free parameters, ``n`` observations
        and the total entropy ``E`` of the posterior probabilities, the penalties are:

        - "aic" has ``2 p``, and "aic3" has ``3 p``.
        - "bic" has ``p log(n)``, and "caic" has ``p (log(n) + 1)``.
        - "sabic" has ``p log((n + 2) / 24)``.
        - "icl_bic" has ``p log(n) + 2 E``, and "awe" has ``p (2 log(n) + 3) + 2 E``.

        With a mean design effect ``d``, the corrected criteria use ``d p`` and ``n / d``.
        """
        name = str(crit).lower()
        plain = one_of(name.removesuffix("_design"), "crit", CRITERIA)
        return self._criteria(plain != name)[plain]

    @property
    def deviance(self) -> float:
        """The likelihood ratio statistic against the observed table of response patterns.

        There is one table for each value of the covariates. With missing answers, the model is
        compared with a saturated model that is fitted by EM. The deviance is NaN with survey
        weights, or if the saturated model cannot be fitted; ``summary`` gives the reason.
        """
        return self._estimates.table["deviance"]

    @property
    def pearson_chi2(self) -> float:
        """Pearson's chi-square statistic for the table of response patterns."""
        return self._estimates.table["pearson"]

    @property
    def deviance_df(self) -> float:
        """The deviance's degrees of freedom: the table's free cells less the free parameters."""
        return self._estimates.table["df"]

    @property
    def deviance_pvalue(self) -> float:
        """The deviance's chi-square p-value, or NaN if there are more cells than observations."""
        return self._estimates.table["pvalue"]

    @property
    def bic_deviance(self) -> float:
        """The BIC of Oberski and Vermunt's paper, ``deviance - deviance_df * log(nobs)``."""
        return self._estimates.table["bic"]

    @property
    def entropy(self) -> float:
        """Relative entropy: 1 if every row's class is certain, 0 if the answers say nothing."""
        return self._estimates.entropy

    @property
    def entropy_r2(self) -> float:
        """Latent GOLD's entropy R2, whose baseline is the estimated class sizes, not equal ones."""
        return entropy_r2(self.entropy, self._estimates.profile[0])

    @property
    def endog(self) -> Array | None:
        """The answers of the fitted rows, as in the model's ``endog``."""
        return self.model.endog

    @property
    def exog(self) -> Array | None:
        """The membership design matrix of the fitted rows, as in the model's ``exog``."""
        return self.model.exog

    @property
    def cov_type(self) -> str:
        """The name of the covariance estimator; see ``LatentClassLL.fit``."""
        return self._options.cov_type

    @property
    def cov_kwds(self) -> dict[str, Array | bool]:
        """The sampling design, as a dict that ``fit`` accepts.

        ``groups`` and ``strata`` number the fitted rows' clusters and strata from 0. If some units
        have no fitted row, ``stratum_sizes`` counts the units of each stratum.
        """
        options = self._options
        given = {
            "groups": options.clusters,
            "strata": options.strata,
            "stratum_sizes": options.stratum_sizes,
        }
        keywords: dict[str, Array | bool] = {
            name: values.copy() for name, values in given.items() if values is not None
        }
        return keywords if options.use_correction else keywords | {"use_correction": False}

    @property
    def mle_retvals(self) -> dict[str, bool | int]:
        """A dict with the best start's ``converged`` and its number of ``iterations``."""
        best = self.starts.query("best").sort_values("llf").iloc[-1]
        return {"converged": self.converged, "iterations": int(best["iterations"])}

    @property
    def mle_settings(self) -> dict[str, str | float | None]:
        """A dict with the fit's ``optimizer``, ``maxiter``, ``n_starts`` and ``prior``."""
        options = self._options
        return {
            "optimizer": options.method,
            "maxiter": options.maxiter,
            "n_starts": options.n_starts,
            "prior": options.prior,
        }

    # Covariances

    def _masked(self, covariance: tuple[Array, Array], contrasts: Array | None) -> Array:
        """The covariance of `contrasts` (r, params) or of params: 0 if fixed, NaN if undefined.

        `covariance` is its finite part (params, params), and the directions (params, k) where it
        fails.
        """
        finite, directions = covariance
        space = self._bound.space
        jacobian = space.to_params
        if contrasts is not None:
            finite, directions = contrasts @ finite @ contrasts.T, contrasts @ directions
            jacobian = contrasts @ jacobian
        masked, fixed = finite.copy(), space.is_fixed(contrasts)
        masked[fixed] = masked[:, fixed] = 0
        undefined = covariances.is_moved(jacobian, directions)
        if any(rule.label and abs(rule.target) == CERTAIN for rule in self._bound.rules):
            # What moves with a logit that stands for infinity is no estimate.
            undefined |= (np.abs(jacobian @ space.offset) > CERTAIN / 20) & ~fixed
        masked[undefined] = masked[:, undefined] = np.nan
        return masked

    def _covariance_of(self, contrasts: Array | None) -> Array:
        return self._masked(self._estimates.covariance, contrasts)

    def _linear_system(self, hypotheses: Hypotheses) -> tuple[Array, Array]:
        return linear_system(hypotheses, self._bound.spec)

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The same matrix as ``cov_params()``, because the model has no scale."""
        return self.cov_params()

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the respondents' scores."""
        self._options.require_independent_rows("covjac", "Use cov_params().")
        return self._masked(in_params(self._fit, self._fit.covariance_of("opg")), None)

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, for the fit's own sampling design."""
        return self._masked(in_params(self._fit, self._fit.covariance_of("HC0")), None)

    @property
    def bsejac(self) -> pd.Series:
        """The standard errors of `covjac`."""
        return pd.Series(np.sqrt(np.diag(self.covjac)), self._names)

    @property
    def bsejhj(self) -> pd.Series:
        """The standard errors of `covjhj`."""
        return pd.Series(np.sqrt(np.diag(self.covjhj)), self._names)

    # Tests

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Iterable[tuple[str, Hypotheses]] | None = None,
        combine_terms: Iterable[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test the parameters of each term jointly by a Wald test.

        Parameters
        ----------
        skip_single : bool, default False
            If True, terms with a single parameter are left out.
        extra_constraints : list of tuple, optional
            Further tests, each as ``(name, hypothesis)``.
        combine_terms : list of str, optional
            Each name adds a joint test of all terms that have it as a factor or a variable.
        scalar : bool, default True
            This is accepted for compatibility with statsmodels. The statistics are always numbers.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its ``table`` has a row for each term, with ``statistic``, ``pvalue``, ``df_constraint``
            and, for F tests, ``df_denom``. A test is NaN if one of its parameters has no standard
            error.
        """
        hypotheses = self._term_hypotheses(skip_single, combine_terms or ())
        hypotheses.extend(extra_constraints or ())
        rows = {name: self._wald_row(hypothesis) for name, hypothesis in hypotheses}
        columns = ["statistic", "pvalue", "df_constraint"]
        table = pd.DataFrame.from_dict(rows, "index", columns=columns)
        if self.use_t:
            table["df_denom"] = self._df_inference
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def _term_hypotheses(
        self, skip_single: bool, factors: Iterable[str]
    ) -> list[tuple[str, Hypotheses]]:
        """That each term is zero, and that all the terms with each of `factors` are."""
        by_term = defaultdict(list)
        for position, term in enumerate(self._bound.spec.term_names()):
            by_term[term].append(position)
        identity = np.eye(len(self._names))
        hypotheses: list[tuple[str, Hypotheses]] = []
        for term, positions in by_term.items():
            if len(positions) > 1 or not skip_single:
                hypotheses.append((term, identity[positions]))
        for factor in factors:
            terms = _terms_with(factor, list(by_term))
            positions = [position for term in terms for position in by_term[term]]
            hypotheses.append((factor, identity[positions]))
        return hypotheses

    def _wald_row(self, hypothesis: Hypotheses) -> list[float]:
        """The statistic, its p-value and its degrees of freedom."""
        contrasts, targets = self._linear_system(hypothesis)
        if not (np.diag(self._covariance_of(contrasts)) > 0).all():
            return [np.nan, np.nan, len(targets)]
        test = self.wald_test((contrasts, targets))
        # statsmodels keeps a chi-square test's degrees of freedom in `df_denom`.
        df = test.df_num if self.use_t else test.df_denom
        return [float(test.statistic), float(test.pvalue), int(df)]

    @property
    def _results(self) -> "ResultsMembers":
        """What statsmodels' sandwich helpers unwrap results to, before they read the model."""
        unwrapped = copy.copy(self)
        unwrapped.model = SandwichModel(self.model, self._fit)  # type: ignore[assignment]
        return unwrapped

    # Inherited members that do not apply

    @property
    def resid(self) -> NoReturn:
        """Not available, because the model has no single outcome; see ``bivariate_residuals``."""
        remedy = 'Use fit(cov_type="HC0") or cov_white_simple'
        if self._options.robust:
            remedy = "This fit's cov_params() is a sandwich already"
        raise AttributeError(
            f"A latent class model has no residuals, which cov_hc0 to cov_hc3 need. {remedy}; for "
            "misfit, see bivariate_residuals()."
        )

    def initialize(self, model: ModelMembers, params: Params, **kwargs: object) -> NoReturn:
        """Not available; to start from other parameters, use ``fit(start_params=...)``.

        Parameters
        ----------
        model : LatentClassLL
            This is not used.
        params : array_like
            This is not used.
        **kwargs
            These are not used.
        """
        raise NotImplementedError(
            "Results cannot be given other parameters; use fit(start_params=...)."
        )

    def get_nlfun(self, fun: Callable[..., object]) -> NoReturn:
        """Not available; ``bootstrap`` gives replicates for any function of the parameters.

        Parameters
        ----------
        fun : callable
            This is not used.
        """
        raise NotImplementedError(
            "statsmodels does not implement this; bootstrap() gives replicates of params."
        )

    def t_test_pairwise(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available, because a covariate has effects in several classes; use ``t_test``.

        Parameters
        ----------
        *args
            These are not used.
        **kwargs
            These are not used.
        """
        raise NotImplementedError(
            "This is not available, because a covariate has a set of effects for each class. "
            "State the comparison with t_test()."
        )
