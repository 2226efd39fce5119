"""The summaries of a fit, and its table for an article."""

import math
from itertools import compress

import numpy as np
import pandas as pd

from .._base.arrays import Array
from .._base.notes import proportion
from .._classes.methods import ClassMethods
from .._classes.positives import positive_levels
from .._reporting import derived, group_classes, over_time, profiles
from .._reporting import summary as summaries
from .._reporting.labels import class_titles
from .._reporting.tables import SafeSummary, SafeSummary2
from . import remarks
from .results_members import ResultsMembers

_LISTED_LOGITS = 40  # with more, the summary shows nominal items as probabilities alone
_BOTH_LEVELS = 12  # items; with more, a binary item shows one level in the summary
_LONGEST_ITEM_LIST = 20  # characters that fit among the facts; past it the items are counted
_HUGE_LOGIT = 100
_BOUNDARY_NOTE = "On the boundary"  # how the note begins that names the infinite coefficients
_TITLE = "LatentClassLL Results"


def _known(facts: summaries.Facts) -> summaries.Facts:
    """Without those that do not apply."""
    return {
        label: value
        for label, value in facts.items()
        if not (isinstance(value, float) and math.isnan(value))
    }


class SummaryMethods(ClassMethods, ResultsMembers):
    """A fit in statsmodels' two styles of summary, and its classes as an article's table."""

    @property
    def _shows_deviance(self) -> bool:
        """On more degrees of freedom than observations, it reflects little but the empty cells."""
        return bool(self.deviance_df <= self.nobs)

    def _facts(self, yname: str | None) -> tuple[summaries.Facts, summaries.Facts]:
        spec, at_maximum = self._bound.spec, self.starts["best"]
        items = ", ".join(str(item.label) for item in spec.items)
        n_groups = self._estimates.n_groups
        can_list_items = len(items) <= _LONGEST_ITEM_LIST and items.isprintable()
        left = {
            "Items": yname or (items if can_list_items else len(spec.items)),
            "Classes": " x ".join(map(str, spec.shape)),
            "No. Observations": self.nobs,
            "No. Groups": np.nan if n_groups is None else f"{n_groups:.12g}",
            "Free Parameters": self.df_modelwc,
            "Converged": self.converged,
            "Starts at Maximum": f"{at_maximum.sum()} of {len(at_maximum)}",
            "Covariance Type": "survey design" if self._options.survey else self.cov_type,
            "Entropy": self.entropy,
        }
        pseudo = "Pseudo-" if self._options.survey else ""
        right = {
            "Pseudo-Log-Lik." if pseudo else "Log-Likelihood": self.llf,
            f"{pseudo}AIC": self.aic,
            f"{pseudo}BIC": self.bic,
        }
        if (of_groups := self._estimates.group_classes) is not None:
            right |= {
                "Classes of Groups": spec.n_group_classes,
                "Group Entropy": of_groups["entropy"],
            }
        if self._shows_deviance:
            right |= {
                "Deviance": self.deviance,
                "Pearson chi2": self.pearson_chi2,
                "Deviance df": self.deviance_df,
                "Deviance p-value": self.deviance_pvalue,
                "BIC (deviance)": self.bic_deviance,
            }
        if not self._options.independent_rows:
            left["Design Effect"] = self._fullest.design_effect or np.nan
            right["BIC (design)"] = self.info_criteria("bic_design")
        return _known(left), _known(right)

    def _profile_rows(self, both_levels: bool, full: bool = False) -> list[profiles.ProfileRow]:
        """An item that has a mean shows no levels unless `full`, and a binary one only one."""
        spec = self._bound.spec
        levels: list[list[int]] = []
        for number, item in enumerate(spec.items):
            if item.mean_weights and not full:
                levels.append([])
            elif len(item.levels) == 2 and not both_levels:
                levels += positive_levels(spec, None, items=[number])
            else:
                levels.append(list(range(len(item.levels))))
        profile = self.profile_table(method="wald")
        return profiles.profile_rows(spec, self._estimates, profile, levels)

    @property
    def _notes_on_spreads(self) -> list[str]:
        return remarks.on_spreads(self._bound.spec, self._bound.structure.block_of)

    def _profile_frame(self, full: bool) -> pd.DataFrame:
        spec = self._bound.spec
        both_levels = len(spec.items) - len(spec.without_levels) <= _BOTH_LEVELS
        rows = self._profile_rows(both_levels, full)
        rows += profiles.correlation_rows(spec, self._estimates, self.bse.to_numpy())
        counted = "groups" if spec.groups_keep_class else "rows"
        return summaries.profile_frame(rows, class_titles(spec), self._fullest.assigned, counted)

    @property
    def _frames_of_groups(self) -> list[pd.DataFrame]:
        spec, estimates = self._bound.spec, self._estimates
        return group_classes.frames(spec, estimates) + over_time.frames(spec, estimates)

    def _is_listed(self, full: bool) -> Array:
        """Which coefficients (params,) are shown. An item's own give way to its profile."""
        spec = self._bound.spec
        is_logit, is_restated = np.zeros((2, spec.n_params), bool)
        with_means = set(spec.with_means)
        with_spreads = {*spec.with_spreads, *derived.counts_with_spreads(spec)}
        for number, parameter in enumerate(spec.parameters):
            if parameter.term is not None and remarks.is_items_own(parameter):
                item = parameter.term.items[0]
                is_logit[number] = item not in with_means
                restated = with_spreads if parameter.term.of_shape else with_means
                is_restated[number] = item in restated
        return ~(is_restated | is_logit & (is_logit.sum() > _LISTED_LOGITS)) | full

    def _notes(self, is_listed: Array) -> list[str]:
        """What is doubtful about the fit and the data, without a list of unlisted coefficients."""
        notes = (*self._estimates.notes, *self._notes_on_rivals, *self._bound.notes)
        if self.bse[is_listed].isna().any() or is_listed.all():
            return [note.text for note in notes]
        in_brief = (
            f"{_BOUNDARY_NOTE}: some estimates are at the end of their range, such as a "
            "probability of 0 or 1. They have no standard errors, and the other errors and the "
            "tests treat them as known."
        )
        return [in_brief if note.text.startswith(_BOUNDARY_NOTE) else note.text for note in notes]

    def _remarks(self, is_listed: Array, full: bool) -> list[str]:
        bound, spec = self._bound, self._bound.spec
        texts = self._notes(is_listed)
        if self._shows_deviance or full:
            texts.append(self._estimates.table["reason"])
        if not self._options.independent_rows:
            texts.append(
                "Compare models by BIC (design), which allows for the sampling design through the "
                "parameters' mean design effect. AIC and BIC treat the rows as a simple random "
                "sample."
            )
        if bound.rules:
            texts.append(f"Constraints: {'; '.join(rule.text for rule in bound.rules)}.")
        if derived.correlated_pairs(spec):
            texts.append(
                "A partial correlation is that of two items within a class, given the other items."
            )
        texts += over_time.remarks(spec, self._estimates)
        texts += group_classes.remarks(spec)
        texts += self._notes_on_spreads
        texts += remarks.on_scores(spec)
        texts += remarks.on_coefficients(spec, list(compress(spec.parameters, is_listed)))
        is_certain = any(stated.value in (0, 1) for stated in bound.constraints.probabilities)
        if self.bse[is_listed].isna().any():
            texts.append(
                "A coefficient with dashes for its standard error is infinite, or the data do not "
                "determine it. The number shown only stands in for it, so do not report it."
            )
        elif is_certain and (self.params[is_listed].abs() > _HUGE_LOGIT).any():
            texts.append(
                "A coefficient in the hundreds stands for an infinite one, where a probability is "
                "fixed at 0 or 1."
            )
        if n_unlisted := int((~is_listed).sum()):
            texts.append(f"Use full=True to list {n_unlisted:,} more coefficients, the items' own.")
        return [text for text in texts if text]

    def class_table(self) -> pd.DataFrame:
        """Format the classes as a table for an article.

        For the same estimates as numbers, with intervals, use ``profile_table``.

        Returns
        -------
        DataFrame
            The rows are indexed by item and level, and there is a column for each class. Each cell
            is text of the form "estimate (standard error)".

        Notes
        -----
        The first row has the class sizes. A nominal item shows the probability of each level, an
        ordinal item its mean, and a numeric item its mean and standard deviation ("sd"). A binary
        item shows only its second level, or its first if that is a word such as "yes". A count has
        no "sd" if a covariate or another item acts on it. An "sd" is taken over all members of a
        class, so it includes any spread that is due to a covariate, and a note then says so.

        Probabilities have three decimals, and means have as many as their standard errors need. An
        estimate without a standard error is marked "(boundary)", "(fixed)" or "(not identified)".

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit()
        >>> res.class_table().iloc[0].tolist()
        ['0.804 (0.009)', '0.196 (0.009)']
        """
        rows = self._profile_rows(both_levels=False)
        return profiles.article_table(self._bound.spec, rows, self._notes_on_spreads)

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        full: bool = False,
    ) -> SafeSummary:
        """Summarize the fit, the class profiles and the coefficients, with notes on any doubts.

        The summary leaves out statistics that do not apply, and a deviance that has more degrees of
        freedom than there are observations. Attributes such as ``deviance`` keep their values.

        Parameters
        ----------
        yname : str, optional
            The text to show in place of the list of items.
        xname : list of str, optional
            A name for each parameter, to show in place of its own.
        title : str, optional
            The title to show in place of the default.
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.
        full : bool, default False
            If True, the summary lists every coefficient, shows the probabilities of ordinal items,
            and says why a deviance is left out. Otherwise it omits the coefficients of items that
            are shown by their means, and those of nominal items if there are over 40.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            The summary, which you can print or export with ``as_latex``, ``as_html`` or ``as_csv``.
        """
        is_listed = self._is_listed(full)
        coefficients = summaries.coefficient_frame(self, proportion(alpha, "alpha"), xname)
        tables = [summaries.facts_table(*self._facts(yname), title or _TITLE)]
        tables += summaries.profile_tables(self._profile_frame(full))
        tables += over_time.summary_tables(self._frames_of_groups)
        if is_listed.any():
            tables.append(summaries.coefficient_table(coefficients[is_listed]))
        return summaries.assemble(tables, self._remarks(is_listed, full))

    def summary2(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
        *,
        full: bool = False,
    ) -> SafeSummary2:
        """Summarize the fit in statsmodels' second style, whose tables are DataFrames.

        Parameters
        ----------
        yname : str, optional
            The text to show in place of the list of items.
        xname : list of str, optional
            A name for each parameter, to show in place of its own.
        title : str, optional
            The title to show in place of the default.
        alpha : float, default 0.05
            The confidence intervals have the level ``1 - alpha``.
        float_format : str, default "%.4f"
            The format of the numbers.
        full : bool, default False
            If True, every coefficient is printed, as in ``summary``.

        Returns
        -------
        statsmodels.iolib.summary2.Summary
            The summary. Its ``tables[1]`` holds every coefficient, even if not all are printed.
        """
        is_listed = self._is_listed(full)
        return summaries.assemble2(
            self._facts(yname),
            summaries.coefficient_frame(self, proportion(alpha, "alpha"), xname),
            is_listed,
            [self._profile_frame(full), *self._frames_of_groups],
            self._remarks(is_listed, full),
            title or _TITLE,
            float_format,
        )
