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
        r"""Relate the classes to covariates or a distal outcome by the three-step method.

        This fit is the first step. The second assigns each row to its likeliest class. The third
        fits `formula`, with a correction for the errors of that assignment.

        Parameters
        ----------
        formula : str
            Write ``"latent ~ age + sex"`` to predict the classes. Write ``"income ~ latent"``, with
            any further covariates, for an outcome. An outcome gets a logit model if it has two
            values, is not numeric, or is wrapped in ``C()``.
        data : DataFrame
            The rows that were fitted, with the variables of `formula`. They are matched by index if
            both tables have one, and otherwise by position. If the table holds the items, their
            answers must be the fitted ones.
        method : {"ml", "bch"}, optional
            The correction. The default is "ml" for covariates and "bch" for an outcome. "ml"
            assumes that a numeric outcome is normal within each class, with a variance for each
            class, and "bch" does not.
        first_step_uncertainty : bool, default True
            If True, the standard errors include the uncertainty of the first step. Pass False to
            compare with Mplus, whose standard errors leave it out and are too small. For an outcome
            without covariates, "ml" then also holds the class sizes fixed, as Mplus does.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            This says where the formula's functions are looked up, as for
            ``LatentClassLL.from_formula``.

        Returns
        -------
        ThreeStepResults
            The corrected estimates. Their standard errors follow the sampling design of this fit.

        Notes
        -----
        Let :math:`D_{tw}` be the probability that a member of class :math:`t` is assigned to class
        :math:`w`. Let :math:`w_i` be the assigned class of row :math:`i`, and :math:`f_{it}` its
        likelihood in the third step if it belongs to class :math:`t`. The methods "ml" and "bch"
        maximize, respectively,

        .. math::

           \sum_i \log \sum_t D_{t w_i} f_{it} \qquad \text{and} \qquad
           \sum_i \sum_t (D^{-1})_{w_i t} \log f_{it}.

        Examples
        --------
        >>> from statsmodels.datasets import anes96
        >>> from statsmodels_lca import LatentClassLL
        >>> data = anes96.load_pandas().data
        >>> items = "I(selfLR > 4) + I(ClinLR < 4) + I(DoleLR > 4) + I(PID > 3) + vote"
        >>> res = LatentClassLL.from_formula(items, data).fit()
        >>> step = res.three_step("age ~ latent", data)
        >>> step.class_means()["estimate"].round(1).tolist()
        [46.5, 47.9]
        """
        method = one_of(method, "method", (None, "ml", "bch"))
        uncertain = one_of(first_step_uncertainty, "first_step_uncertainty", (True, False))
        step = three_step(self._fit, formula, data, method, uncertain, environment(eval_env))
        warn(step.notes)
        return ThreeStepResults(step, bool(self.use_t))
