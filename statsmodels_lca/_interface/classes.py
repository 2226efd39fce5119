"""The results' methods that describe the classes, assign rows to them and relate them to more."""

from typing import Any

import pandas as pd

from .._base.notes import one_of, proportion, warn
from .._procedures.three_step import three_step
from .._reporting import plots
from .._tables import profile
from .._tables.accuracy import accuracy_table
from .._tables.labels import class_names
from .arguments import environment
from .base import Base
from .three_step import ThreeStepResults


class Classes(Base):
    """Class profiles, classification, and what follows from it."""

    @property
    def class_sizes(self) -> pd.Series:
        """The share of each class, averaged over any covariates."""
        return profile.class_sizes(self._setup.spec, self._figures.profile[0])

    @property
    def item_probs(self) -> pd.DataFrame:
        """The probability of each (item, level) in each class.

        It is marginal over the other items, any random effect, and the class's covariates.
        """
        return profile.item_probs(self._setup.spec, self._figures.profile[1])

    def profile_table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Class sizes and item probabilities, with standard errors and intervals inside [0, 1].

        The index is (item, level, class), with the sizes under ``"class size"``. Intervals are
        Wald intervals of the logit; within a standard error of 0 or 1 they are linear and cut
        there, and on the boundary there is none. ``note`` says which.
        """
        return profile.profile_table(self._setup, self._figures, proportion(alpha, "alpha"))

    def plot_profiles(self, alpha: float = 0.05, *, ax: Any = None) -> Any:
        """Plot the item probabilities with intervals, on `ax` if given; return the figure."""
        return plots.profiles(self.profile_table(alpha), class_names(self._setup.spec), alpha, ax)

    def predict(self, data: Any = None, which: str = "posterior", *, exog: Any = None) -> Any:
        """Each row's class probabilities or its likeliest class, on the data's own index.

        Parameters
        ----------
        data : DataFrame, optional
            New data; by default the rows of the fit. Rows that a fit would leave out are NaN.
        which : {"posterior", "class", "prior"}
            Given the answers and covariates; the likeliest class; or given the covariates alone.
        exog : array_like, optional
            The membership design of the new rows, for a model made without a formula.
        """
        natural = self._setup.natural(self._figures.params)
        return profile.predicted(self._setup, natural, data, which, exog, environment(None))

    def classification_table(self, normalize: bool = False) -> pd.DataFrame:
        """Expected counts of the true class (rows) by the likeliest class (columns).

        With `normalize`, each row sums to one. ``attrs["error_rate"]`` is the share of
        respondents who are expected to be misclassified.
        """
        return profile.classification_table(self._fit, normalize)

    def diagnostic_accuracy(
        self, positive_class: Any = None, positive_level: Any = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Prevalence, and each test's sensitivity, specificity and predictive values.

        All are marginal over dependencies and random effects. With up to 12 distinct covariate
        values, such as Hui and Walter's populations, each has its prevalence too.

        Parameters
        ----------
        positive_class : int or list, optional
            The diseased class. By default, the one of two in which tests are positive more often.
        positive_level : level, list, or dict of those by item, optional
            By default an item's second level, unless the first is a word such as "positive".
        alpha : float

        Returns
        -------
        DataFrame
            Indexed by (measure, test), with intervals and the class and level taken as positive.
        """
        return accuracy_table(self._fit, positive_class, positive_level, proportion(alpha, "alpha"))

    def three_step(
        self, formula: str, data: Any, method: str | None = None, *, eval_env: Any = None
    ) -> ThreeStepResults:
        """Relate the classes to covariates or to an outcome, corrected for misclassification.

        Parameters
        ----------
        formula : str
            ``"latent ~ age + sex"``, or ``"income ~ latent"`` with any further covariates. An
            outcome with two values, or one that is not numeric or is in ``C()``, gets a logit.
        data : DataFrame
            With the index of the data that were fitted.
        method : {"ml", "bch"}, optional
            By default "ml" for covariates and "bch" for an outcome: "ml" assumes that a numeric
            outcome is normal within each class, and "bch" does not.
        eval_env : optional
            As for `LatentClassLL.from_formula`.

        Returns
        -------
        ThreeStepResults
            Its standard errors include the first step's uncertainty and follow the fit's design.
        """
        step = three_step(
            self._fit,
            formula,
            data,
            one_of(method, "method", (None, "ml", "bch")),
            environment(eval_env),
        )
        warn(step.notes)
        return ThreeStepResults(step)
