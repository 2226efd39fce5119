"""The results' method that takes the third step."""

from .._base.argument_types import Namespace, Table
from .._base.notes import one_of, warn
from .._data.namespace import environment
from .._fit.public_core import ResultsCore
from .criterion import Method
from .estimation import three_step
from .results import ThreeStepResults


class ThreeStepMethods(ResultsCore):
    """The third step, after a fit that served as the first."""

    def three_step(
        self,
        formula: str,
        data: Table,
        method: Method | None = None,
        *,
        first_step_uncertainty: bool = True,
        eval_env: Namespace = None,
    ) -> ThreeStepResults:
        """Relate the classes to covariates or to an outcome, corrected for misclassification.

        Parameters
        ----------
        formula : str
            ``"latent ~ age + sex"``, or ``"income ~ latent"`` with any further covariates. An
            outcome with two values, or one that is not numeric or is in ``C()``, gets a logit.
        data : DataFrame
            The rows that were fitted: matched by index if both have one, else by position. If it
            holds the items, they must be the fitted answers.
        method : {"ml", "bch"}, optional
            By default "ml" for covariates and "bch" for an outcome: "ml" assumes that a numeric
            outcome is normal within each class, with a variance of its own, and "bch" does not.
        first_step_uncertainty : bool
            Whether the standard errors include it. Mplus's leave it out, and are too small. As
            there, "ml" then also holds the class sizes, for an outcome without covariates.
        eval_env : optional
            As for `LatentClassLL.from_formula`.

        Returns
        -------
        ThreeStepResults
            Its standard errors follow the fit's sampling design.
        """
        method = one_of(method, "method", (None, "ml", "bch"))
        uncertain = one_of(first_step_uncertainty, "first_step_uncertainty", (True, False))
        step = three_step(self._fit, formula, data, method, uncertain, environment(eval_env))
        warn(step.notes)
        return ThreeStepResults(step, bool(self.use_t))
