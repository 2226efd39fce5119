"""The results of `pool`."""

from collections.abc import Sequence
from types import SimpleNamespace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults

from .._base.argument_types import Hypotheses, Table
from .._base.arrays import Array
from .._base.notes import Note, listing, proportion
from .._classes.direct_effect_table import DirectEffectMethods
from .._fit.intervals import profile_ranges
from .._fit.named_notes import key_to_numbers
from .._groups.methods import GroupMethods
from .._inference.rubin import NORMAL_DF, Combined, combine, joint_test, total_covariance
from .._membership.logit import ClassLogit
from .._membership.methods import MembershipMethods
from .._over_time.methods import OverTimeMethods
from .._reporting import layouts, profiles
from .._reporting import summary as summaries
from .._reporting.printing import readable
from .._reporting.tables import SafeSummary
from .._specification.class_names import Names, with_names
from .._statsmodels.summaries import SummaryMethods
from .._three_step.means import OutcomeMethods
from .._three_step.results import ThreeStepResults, means_table
from .._three_step.step import ThreeStep
from .learning import Alignment, Part
from .parts import classes_of, renamed
from .scales import Rescaling, rescaled_logit, with_rescaled_others
from .tables import pooled_direct_effects, pooled_row, pooled_table


def _rescaled(part: Part, rescaling: Rescaling, contrasts: Array | None) -> tuple[Array, Array]:
    """`contrasts` (r, params) of the parameters on the common scale, and their covariance."""
    contrasts = np.eye(len(part.params)) if contrasts is None else contrasts
    own, is_unlike = contrasts @ rescaling.matrix, contrasts[:, rescaling.unlike].any(axis=1)
    covariance = part._covariance_of(own)
    covariance[is_unlike] = covariance[:, is_unlike] = np.nan
    return part._values_of(own), covariance


class PooledResults(MembershipMethods, OutcomeMethods):
    """The estimates from ``pool``, with t tests on Barnard and Rubin's degrees of freedom.

    Attributes
    ----------
    params : Series
        The pooled estimates. One that is infinite or not identified in some data set is NaN.
    bse : Series
        The standard errors, which include the variance between the imputations.
    tvalues : Series
        The estimates divided by their standard errors.
    pvalues : Series
        The two-sided p-values of the estimates.
    df : Series
        The degrees of freedom of each parameter.
    frac_miss_info : Series
        The share of each parameter's variance that is due to the missing values.
    results : list
        The results that were pooled, with their classes matched. Each keeps its own scale.
    nobs : float
        The number of observations in the first data set.
    model : object
        It holds ``endog_names`` and ``exog_names``, which statsmodels' ``summary_col`` reads.
    """

    def __init__(
        self, parts: Sequence[Part], alignments: Sequence[Alignment], notes: list[Note]
    ) -> None:
        self._alignments = alignments
        self.results, self._notes, self.nobs = list(parts), notes, parts[0].nobs
        self._pooled, names = self._combined(None), parts[0].params.index
        pooled = self._pooled
        figures = pooled.values, pooled.errors, pooled.tvalues, pooled.pvalues, pooled.df
        self.params, self.bse, self.tvalues, self.pvalues, self.df = (
            pd.Series(each, names, copy=True) for each in figures
        )
        self.frac_miss_info = pd.Series(pooled.between_share, names, copy=True)
        self.model = SimpleNamespace(endog_names=parts[0].model.endog_names, exog_names=list(names))

    @property
    def _df_complete(self) -> float:
        return self.results[0]._df_of_tests

    @property
    def _logits(self) -> list[ClassLogit]:
        return [logit for part in self.results for logit in part._logits]

    @property
    def _logits_on_one_scale(self) -> list[ClassLogit]:
        pairs = zip(self._logits, self._alignments, strict=True)
        return [
            with_rescaled_others(rescaled_logit(logit, basis), whole) if basis else logit
            for logit, (basis, _, whole) in pairs
        ]

    @property
    def _steps(self) -> list[ThreeStep]:
        return [part._step for part in self.results if isinstance(part, ThreeStepResults)]

    def _fits(self, wanted: str) -> list[SummaryMethods]:
        fits = [part for part in self.results if isinstance(part, SummaryMethods)]
        if not fits:
            raise ValueError(
                f"A third step has no {wanted}, since it leaves the items' model as it is. See the "
                "results of its first step, or pool those if each data set has its own."
            )
        return fits

    def _each(self, contrasts: Array | None) -> tuple[list[Array], list[Array]]:
        """Each imputation's `contrasts` (r, params), or params, and their covariance."""
        values, covariances = [], []
        for part, (_, rescaling, _) in zip(self.results, self._alignments, strict=True):
            if rescaling is None:
                covariances.append(part._covariance_of(contrasts))
                found = part.params.to_numpy() if contrasts is None else part._values_of(contrasts)
            else:
                found, covariance = _rescaled(part, rescaling, contrasts)
                covariances.append(covariance)
            values.append(np.where(np.isnan(np.diag(covariances[-1])), np.nan, found))
        return values, covariances

    def _combined(self, contrasts: Array | None) -> Combined:
        values, covariances = self._each(contrasts)
        return combine(values, [np.abs(np.diag(each)) for each in covariances], self._df_complete)

    def cov_params(self, r_matrix: ArrayLike | None = None) -> pd.DataFrame | Array:
        """Compute the total covariance matrix, within and between the imputations.

        Parameters
        ----------
        r_matrix : array_like, optional
            If you give it, the result is the covariance of ``r_matrix @ params``.

        Returns
        -------
        DataFrame or ndarray
            A DataFrame with a row and a column for each parameter, or an array for `r_matrix`.
        """
        if r_matrix is not None:
            return total_covariance(*self._each(np.atleast_2d(np.asarray(r_matrix, float))))
        return pd.DataFrame(
            total_covariance(*self._each(None)), self.params.index, self.params.index
        )

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Compute confidence intervals, each on its parameter's own degrees of freedom.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The table has a row for each parameter. Column 0 holds the lower limit, and column 1 the
            upper limit.
        """
        return pd.DataFrame(self._pooled.limits(proportion(alpha, "alpha")).T, self.params.index)

    def t_test(self, r_matrix: Hypotheses) -> ContrastResults:
        """Test each linear hypothesis on its own degrees of freedom.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, as text such as ``"y1:y3 = y2:y5"``, as a matrix ``R`` for
            ``R @ params = 0``, or as a tuple ``(R, q)`` for ``R @ params = q``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The estimate, standard error, t statistic and p-value of each hypothesis.
        """
        contrasts, targets = self.results[0]._linear_system(r_matrix)
        pooled = self._combined(contrasts)
        statistic = (pooled.values - targets) / np.where(pooled.errors > 0, pooled.errors, np.nan)
        df = np.minimum(pooled.df, NORMAL_DF)
        return ContrastResults(effect=pooled.values, t=statistic, sd=pooled.errors, df_denom=df)

    def wald_test(self, r_matrix: Hypotheses) -> ContrastResults:
        """Test linear hypotheses jointly, by the F test of Li, Raghunathan and Rubin (1991).

        If the fits have t tests, the degrees of freedom are those of Reiter (2007).

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, as text such as ``"y1:y3 = y2:y5"``, as a matrix ``R`` for
            ``R @ params = 0``, or as a tuple ``(R, q)`` for ``R @ params = q``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            The F statistic and its p-value.
        """
        contrasts, targets = self.results[0]._linear_system(r_matrix)
        values, covariances = self._each(contrasts)
        gaps = [each - targets for each in values]
        statistic, df_num, df_denom, _ = joint_test(gaps, covariances, self._df_complete)
        if np.isnan(statistic):
            raise ValueError(
                "The hypothesis involves a parameter that is fixed, infinite or not identified in "
                "some data set, or has no common scale, so it has no Wald test."
            )
        return ContrastResults(F=statistic, df_num=df_num, df_denom=min(df_denom, NORMAL_DF))

    def profile_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the pooled class sizes, item probabilities and means.

        The intervals are Wald intervals. If an estimate is near a boundary in any data set, its
        interval is widened to cover the intervals of the separate fits.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The rows and columns are those of ``LatentClassResults.profile_table``.
        """
        fits = self._fits("profile")
        tables = [each.profile_table(alpha) for each in fits]
        table = pooled_table(tables, profile_ranges(fits[0]._bound.spec), alpha, self._df_complete)
        return readable(table, layouts.profiles(alpha))

    def transition_table(self, at: Table | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the pooled probability of each move between classes.

        The intervals are made as in ``profile_table``.

        Parameters
        ----------
        at : dict, Series or DataFrame, optional
            One value for each covariate of the transitions. By default the probabilities are
            averaged over each data set's covariates.
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The rows and columns are those of ``LatentClassResults.transition_table``.
        """
        fits = [each for each in self._fits("transitions") if isinstance(each, OverTimeMethods)]
        tables = [each.transition_table(at, alpha) for each in fits]
        table = pooled_table(tables, (0, 1), alpha, self._df_complete)
        return readable(table, layouts.estimates("Transition probabilities", alpha))

    def group_class_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the pooled sizes of the classes of groups, and the classes' shares within them.

        The intervals are made as in ``profile_table``.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The rows and columns are those of ``LatentClassResults.group_class_table``.
        """
        fits = [each for each in self._fits("classes of groups") if isinstance(each, GroupMethods)]
        tables = [each.group_class_table(alpha) for each in fits]
        table = pooled_table(tables, (0, 1), alpha, self._df_complete)
        return readable(table, layouts.group_classes(alpha, fits[0]._bound.spec.is_chain))

    @property
    def class_sizes_by_time(self) -> pd.DataFrame:
        """The mean over the data sets of each class's share (columns) at each wave (rows)."""
        each = [fit.class_sizes_by_time for fit in self.results if isinstance(fit, OverTimeMethods)]
        if not each:
            raise AttributeError("A third step has no class_sizes_by_time; see its first step's.")
        return sum(each[1:], each[0]) / len(each)

    def class_table(self) -> pd.DataFrame:
        """Format the pooled classes as a table for an article.

        Returns
        -------
        DataFrame
            The rows and columns are those of ``LatentClassResults.class_table``. Each cell is
            pooled by Rubin's rules.
        """
        fits = self._fits("table of classes")
        of_each = [fit._profile_rows(both_levels=False) for fit in fits]
        rows = [pooled_row(alike, self._df_complete) for alike in zip(*of_each, strict=True)]
        how = f"Pooled over {len(fits)} imputed data sets by Rubin's rules."
        return profiles.article_table(fits[0]._bound.spec, rows, [*fits[0]._notes_on_spreads, how])

    def direct_effect_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the pooled direct effects, per unit of the first data set's covariates.

        An effect is NaN, with a note, if it has no estimate in some data set or no common scale.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The rows and columns are those of ``LatentClassResults.direct_effect_table``.
        """
        fits, alpha = self._fits("direct effects"), proportion(alpha, "alpha")
        tables = [f.direct_effect_table(alpha) for f in fits if isinstance(f, DirectEffectMethods)]
        bases = [each.whole_basis for each in self._alignments if each.whole_basis]
        covariates = fits[0]._bound.spec.covariates.names
        return pooled_direct_effects(tables, bases, covariates, alpha, self._df_complete)

    def rename_classes(self, names: Names) -> "PooledResults":
        """Give the classes names.

        Parameters
        ----------
        names : list or dict
            The names, as for ``LatentClassResults.rename_classes``.

        Returns
        -------
        PooledResults
            The same results with named classes.
        """
        latents = with_names(classes_of(self.results[0]).spec, names).latents
        labels = {latent.name: latent.labels for latent in latents}
        parts = [renamed(part, labels) for part in self.results]
        return PooledResults(parts, self._alignments, self._notes)

    def summary(self, alpha: float = 0.05) -> SafeSummary:
        """Summarize the estimates with their fractions of missing information, and any class means.

        Parameters
        ----------
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The summary, which you can print or export with ``as_latex``, ``as_html`` or ``as_csv``.
        """
        columns = [self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)]
        frame = pd.concat([*columns, self.frac_miss_info], axis=1)
        frame.columns = [*summaries.coefficient_headers("t", alpha), "FMI"]
        facts = {"Imputations": len(self.results)}, {"No. Observations": f"{self.nobs:.12g}"}
        tables = [
            summaries.facts_table(*facts, "Pooled Results"),
            summaries.coefficient_table(frame),
        ]
        if any(step.means for step in self._steps):
            tables.append(means_table(self, alpha))
        notes = [note.text for note in self._notes]
        is_undefined = np.any([part.bse.isna() for part in self.results], axis=0)
        if is_undefined.any():
            names = listing(self.params.index[is_undefined])
            notes.append(f"Infinite or not identified in some data set: {names}.")
        notes.append("FMI is the share of the variance that is due to the missing values.")
        spec = self._steps[0].first_step.spec if self._steps else self._logits[0].spec
        notes += [note.text for note in key_to_numbers(spec)]
        return summaries.assemble(tables, notes)
