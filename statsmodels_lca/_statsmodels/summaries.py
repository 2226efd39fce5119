"""The summaries of a fit."""

from collections import defaultdict

import numpy as np
import pandas as pd

from .._base.notes import listing, proportion
from .._classes.methods import ClassMethods
from .._reporting import summary as summaries
from .._reporting.labels import class_titles
from .._reporting.tables import SafeSummary, SafeSummary2
from .._specification.spec import Spec
from .results_members import ResultsMembers

_LISTED_LOGITS = 40  # with more, the summary shows items as probabilities alone
_LONGEST_ITEM_LIST = 20  # characters that fit among the facts; past it the items are counted


def _score_remarks(spec: Spec) -> list[str]:
    """The ordinal items' scores, where they are not the levels themselves."""
    if not spec.ordinal:
        return []
    alike = defaultdict(list)
    for item in (spec.items[number] for number in spec.ordinal):
        if item.scores != item.levels:
            pairs = zip(item.levels, item.scores or (), strict=True)
            alike[listing(f"{level} = {score:g}" for level, score in pairs)].append(item.label)
    slopes = (
        "An ordinal item's differences between classes and its dependencies are per unit of score."
    )
    return [
        slopes,
        *(f"Scores of {listing(labels)}: {scores}." for scores, labels in alike.items()),
    ]


class SummaryMethods(ClassMethods, ResultsMembers):
    """A fit in statsmodels' two styles of summary."""

    def _facts(self, yname: str | None) -> tuple[summaries.Facts, summaries.Facts]:
        spec, at_maximum = self._bound.spec, self.starts["best"]
        items = ", ".join(str(item.label) for item in spec.items)
        can_list_items = len(items) <= _LONGEST_ITEM_LIST and items.isprintable()
        left = {
            "Items": yname or (items if can_list_items else len(spec.items)),
            "Classes": " x ".join(map(str, spec.shape)),
            "No. Observations": self.nobs,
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
            "Deviance": self.deviance,
            "Pearson chi2": self.pearson_chi2,
            "Deviance df": self.deviance_df,
            "Deviance p-value": self.deviance_pvalue,
            "BIC (deviance)": self.bic_deviance,
        }
        if not self._options.independent_rows:
            left["Design Effect"] = self._fullest.design_effect or np.nan
            right["BIC (design)"] = self.info_criteria("bic_design")
        return left, right

    def _remarks(self) -> list[str]:
        bound, spec = self._bound, self._bound.spec
        notes = self._estimates.notes + self._notes_on_rivals
        remarks = [note.text for note in (*notes, *bound.notes)]
        remarks.append(self._estimates.table["reason"])
        if not self._options.independent_rows:
            remarks.append(
                "AIC and BIC treat the rows as a simple random sample. Compare models by BIC "
                "(design), which is corrected for the parameters' mean design effect."
            )
        if len(spec.classes) == 1:
            remarks.append("With one class there is no entropy.")
        if bound.rules:
            fixed = [rule.text for rule in bound.rules]
            remarks.append(f"Constraints: {'; '.join(fixed)}.")
        if any(stated.value in (0, 1) for stated in bound.constraints.probabilities):
            remarks.append("A logit of 500 in size stands for a probability fixed at 0 or 1.")
        first_levels = {item.levels[0] for item in spec.items if item.levels}
        has_logits = bool(first_levels)
        reference = "its first level"
        if len(first_levels) == 1:
            reference += f" ({first_levels.pop()})"
        remarks.append(
            f"An item's logits are of its other levels against {reference}, and those of a class "
            "are differences from class 0."
            if spec.coding == "dummy"
            else f"Effect coding: class 0 is coded -1, and so for each item is {reference}."
        )
        remarks[-1] *= has_logits
        remarks += spec.texts(lambda kind: kind.coefficients)
        remarks += _score_remarks(spec)
        return [remark for remark in remarks if remark]

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        full: bool = False,
    ) -> SafeSummary:
        """The fit, class sizes, item probabilities, coefficients, and notes on anything doubtful.

        Parameters
        ----------
        yname, xname, title, alpha
            As everywhere in statsmodels.
        full : bool
            List the items' own logits even where there are more than 40, and the probabilities
            of ordinal items beside their means.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        spec, remarks = self._bound.spec, self._remarks()
        coefficients = summaries.coefficient_frame(self, proportion(alpha, "alpha"), xname)
        is_logit = pd.Series(
            [p.term is not None and p.term.key == (p.term.items[:1], None) for p in spec.parameters]
        )
        if is_logit.sum() > _LISTED_LOGITS and not full:
            coefficients = coefficients[~is_logit.to_numpy()]
            remarks.append(
                f"The items' {is_logit.sum()} logits are not listed; see summary(full=True)."
            )
        tables = [summaries.facts_table(*self._facts(yname), title or "LatentClassLL Results")]
        profile = self.profile_table(method="wald")
        tables += summaries.probability_tables(
            profile, class_titles(spec), self._fullest.assigned, full
        )
        tables += [summaries.coefficient_table(coefficients)] if len(coefficients) else []
        return summaries.assemble(tables, remarks)

    def summary2(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> SafeSummary2:
        """The fit and coefficients in statsmodels' second style, whose tables are DataFrames."""
        coefficients = summaries.coefficient_frame(self, proportion(alpha, "alpha"), xname)
        title = title or "LatentClassLL Results"
        return summaries.assemble2(
            self._facts(yname), coefficients, self._remarks(), title, float_format
        )
