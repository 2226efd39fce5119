"""The results' method that takes the third step."""

from .._base.argument_types import Namespace, Table
from .._base.notes import one_of, warn
from .._data.namespace import environment
from .._fit.public_core import ResultsCore
from .correction import Method
from .estimation import three_step
from .results import ThreeStepResults


class ThreeStepMethods(ResultsCore):
    """The third step, after a fit that served as the first."""

    def three_step(
        self, formula: str, data: Table, method: Method | None = None, *, eval_env: Namespace = None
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
            outcome is normal within each class, and "bch" does not.
        eval_env : optional
            As for `LatentClassLL.from_formula`.

        Returns
        -------
        ThreeStepResults
            Its standard errors include the first step's uncertainty and follow the fit's design.
        """
        method = one_of(method, "method", (None, "ml", "bch"))
        step = three_step(self._fit, formula, data, method, environment(eval_env))
        warn(step.notes)
        return ThreeStepResults(step, bool(self.use_t))
