"""The model, as statsmodels users know one."""

import inspect
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike
from patsy import EvalEnvironment

from ._base.argument_types import (
    Coding,
    Hypotheses,
    ItemTypes,
    Level,
    MissingPolicy,
    Namespace,
    Params,
    RandomEffect,
    RowValues,
    Seed,
    Table,
    TermSpellings,
)
from ._base.keywords import with_keyword_hints
from ._base.notes import warn
from ._classes.methods import ModelClassMethods
from ._comparison.methods import ModelComparisonMethods
from ._data import model_input
from ._data.namespace import environment
from ._data.reading import Reading
from ._dependence.methods import ModelDependenceMethods
from ._fit import fitting
from ._fit.bound_model import BoundModel
from ._fit.fit import Fit
from ._fit.options import CovKeywords, Options, checked_options
from ._fit.parametrization import Parametrization
from ._specification.arguments import Arguments
from ._specification.spec import Spec
from ._statsmodels.model_members import ModelMembers
from ._statsmodels.overrides import check_overrides
from ._storage.methods import ModelStorageMethods
from .results import LatentClassResults

__all__ = ["LatentClassLL"]


class LatentClassLL(
    ModelComparisonMethods[LatentClassResults],
    ModelDependenceMethods,
    ModelClassMethods,
    ModelStorageMethods,
    ModelMembers,
):
    """A log-linear latent class model for categorical items, continuous ones and counts.

    Parameters
    ----------
    endog : DataFrame or 2-d array
        The items, one in each column, with any labels. An array's are named y1, y2, ...
    exog : DataFrame or array, optional
        The design that predicts class membership, with its constant.
    k_classes : int or dict
        The number of classes; for several latent variables, each one's by name.
    dependencies : list of terms
        Terms to free, such as ``"y1:y3"``, ``("y1", "y3")`` or ``"y1:y3:latent"``.
    freq_weights : array_like, optional
        How many respondents each row stands for. They may be fractional.
    sample_weights : array_like, optional
        Survey weights, on any scale. The fit is then by pseudo-likelihood, and design-based.
    coding : {"dummy", "effect"}
        With dummy coding a dependence is a conditional log odds ratio. Effect coding gives each
        first level -1. The coding changes parameters and EPCs, never the fit or a pair's test.
    missing : {"fiml", "drop", "raise"}
        Use every answered item, use complete rows only, or refuse missing values.
    indicators : dict, optional
        With several latent variables, the items that measure each.
    random_effect : {"common", "class", "item", "item_class"}, optional
        Add a Gaussian random effect with one loading in all, or one for each class, item or both.
    n_quad : int
        The Gauss-Hermite nodes for the random effect. A fit adds more where they are too few.
    item_types : {"nominal", "ordinal", "continuous", "poisson", "negative_binomial"} or dict
        One type for all items, or by item; those not named are nominal. An ordinal item has one
        slope on its scores for each class, and one parameter for each dependence. A continuous
        item is normal within a class.
    known_class : array_like, optional
        Each row's class, missing where it is unknown. Its levels, in order, are classes 0, 1, ...
        Whether a row's class is known may depend on its answers and covariates.
    variances : {"equal", "class"}
        Whether continuous items' variances, and counts' dispersions, differ by class.
    covariates : str, optional
        For `from_formula`: a right side, such as ``"age + C(sex)"``, whose variables may act on
        items without predicting class membership. The direct effects themselves are terms of the
        formula, such as ``y1:age`` or ``y1:age:latent``.
    covariances : {"zero", "equal", "class"}
        Short for all pairs of continuous items: "equal" adds ``a:b`` for each pair, and "class"
        adds ``a:b:latent``. Unless it is "zero", it must be the same as `variances`.

    Notes
    -----
    Within class t, log P(y | t) is a sum of the items' class-specific main effects and the
    model's dependencies, less a normalizer. Class membership is a multinomial logit. All
    derivatives are analytic, and none needs the table of all response patterns.

    References
    ----------
    Oberski, D. L., and Vermunt, J. K. The expected parameter change (EPC) for local dependence
    assessment in binary data latent class models.
    """

    _pending_formula: tuple[str, ArrayLike | None, EvalEnvironment] | None = None

    @with_keyword_hints
    def __init__(
        self,
        endog: Table,
        exog: Table | None = None,
        k_classes: int | Mapping[str, int] = 2,
        dependencies: TermSpellings | None = (),
        *,
        freq_weights: RowValues | None = None,
        sample_weights: RowValues | None = None,
        coding: Coding = "dummy",
        missing: MissingPolicy = "fiml",
        indicators: Mapping[str, Iterable[Hashable]] | None = None,
        random_effect: RandomEffect | None = None,
        n_quad: int = 61,
        item_types: ItemTypes = "nominal",
        known_class: RowValues | None = None,
        variances: Literal["equal", "class"] = "equal",
        covariates: str | None = None,
        covariances: Literal["zero", "equal", "class"] = "zero",
    ) -> None:
        # The base class is not initialized: it would take `endog` for one numeric column.
        arguments = Arguments(
            k_classes,
            dependencies,
            freq_weights,
            sample_weights,
            coding,
            missing,
            indicators,
            random_effect,
            n_quad,
            item_types,
            known_class,
            variances,
            covariates,
            covariances,
        )
        pending = self._pending_formula
        if pending is None:
            spec, reading = model_input.from_arrays(endog, exog, arguments)
        elif exog is None:
            del self._pending_formula
            formula, subset, namespace = pending
            spec, reading = model_input.from_formula(formula, endog, subset, namespace, arguments)
        else:
            raise ValueError("A model from a formula takes no exog; put it right of the ~.")
        self._bound = _bind(spec, reading)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Table,
        subset: ArrayLike | None = None,
        *,
        eval_env: Namespace = None,
        **kwargs: Any,
    ) -> "LatentClassLL":
        """Create a model from a patsy formula.

        Parameters
        ----------
        formula : str
            Items and dependencies left of ``~``, and what predicts class membership right of it:
            ``"y1 + y2 + y3 + y4 + y1:y3 ~ age"``. Without ``~``, all of it is the left side.
        data : DataFrame
            From pandas, polars, pyarrow or any library with Arrow's stream interface.
        subset : array_like, optional
            A mask or index labels: the rows to use.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where the formula's functions are found: by default in the caller, with an integer
            that many frames further up, and with -1 nowhere.
        **kwargs
            The constructor's keywords. A weight or `known_class` may be a column's name.
        """
        # As in statsmodels, a subclass's constructor runs. It gets the whole table as `endog`.
        model = cls.__new__(cls)
        model._pending_formula = formula, subset, environment(eval_env)
        constructor = cls.__init__
        try:
            inspect.signature(constructor).bind(model, data, None, **kwargs)
        except TypeError:  # it has arguments of its own kind
            constructor = LatentClassLL.__init__
        constructor(model, data, None, **kwargs)
        return model

    def fit(
        self,
        start_params: Params | None = None,
        method: str = "em",
        *,
        n_starts: int = 20,
        rng: Seed = 0,
        cov_type: str = "nonrobust",
        cov_kwds: CovKeywords | None = None,
        prior: float = 0,
        n_jobs: int | None = 1,
        disp: bool = False,
        maxiter: int = 1000,
        use_t: bool | None = None,
        **kwargs: Any,
    ) -> LatentClassResults:
        """Fit by maximum likelihood, from many starts.

        Parameters
        ----------
        start_params : array_like, Series or dict, optional
            The first of the starts. With a `method` other than "em", the only one.
        method : str
            "em" is accelerated EM, finished by Newton steps. With one of statsmodels' own
            ("bfgs", "newton", "nm", ...), that takes over from the best start.
        n_starts : int
            The number of starts. See the results' `starts` for how each ended. If several leave
            the maximum in doubt, a search goes on from the best ones.
        rng : int, Generator or None
            Seeds the starts, and anything that the results simulate.
        cov_type : {"nonrobust", "eim", "opg", "HC0", "cluster"}
            Observed information, expected information, outer product of the scores, the sandwich,
            or the cluster sandwich. With sample weights or strata it is always design-based.
        cov_kwds : dict, optional
            ``groups`` (clusters) and ``strata``: columns' names or values for each row.
            ``use_correction=False`` drops the small-sample factor of plain clustering.
        prior : float
            Pseudo-observations that keep estimates off the boundary; 1 is a weak prior.
        n_jobs : int
            Workers for batches of 20 starts. The answer does not depend on it.
        disp : bool
            Print how the search ended.
        maxiter : int
            The most EM steps, and the most Newton steps, for each start.
        use_t : bool, optional
            Use the t distribution for Wald tests and intervals.
        **kwargs
            Passed to statsmodels' optimizer.
        """
        check_overrides(self)
        bound = self._bound
        options = checked_options(
            bound.sample, method, n_starts, rng, maxiter, prior, n_jobs, cov_type, cov_kwds, kwargs
        )
        start = None if start_params is None else bound.natural(start_params, "start_params")
        results = self._results_of(fitting.fit(bound, options, start))._warned()
        results.use_t = use_t
        if disp:
            at_best = results.starts["best"]
            print(
                f"{'Converged' if results.converged else 'Did not converge'}: log-likelihood "
                f"{results.llf:.4f}, reached by {at_best.sum()} of {len(at_best)} starts."
            )
        return results

    def fit_constrained(
        self,
        constraints: Hypotheses | None = None,
        start_params: Params | None = None,
        *,
        fixed_probs: Mapping[tuple[Hashable, Level, int | tuple[int, ...]], float] | None = None,
        **fit_kwds: Any,
    ) -> LatentClassResults:
        """Fit with parameters fixed or equated.

        Parameters
        ----------
        constraints : str, list of str, dict or tuple, optional
            Linear restrictions in patsy's syntax, as for `GLM`: ``"y1:y3 = y2:y5, y4 = -2"``, or
            a tuple ``(R, q)``.
        start_params : array_like, optional
            As for `fit`.
        fixed_probs : dict, optional
            Item probabilities, as ``{(item, level, class): probability}``. Exactly 0 or 1 is
            allowed for any item. Other values need an item with no dependence, direct effect or
            random effect, and must determine its whole distribution in that class.
        **fit_kwds
            As for `fit`.

        Notes
        -----
        A restriction that mentions a class gives that class its label: the classes are then not
        ordered by size.
        """
        bound, combined = self._bound, self._bound.constraints
        if constraints is None and fixed_probs is None:
            raise ValueError("fit_constrained needs constraints or fixed_probs; otherwise use fit.")
        if constraints is not None:
            combined = combined.with_rules(constraints, bound.spec)
        if fixed_probs is not None:
            combined = combined.with_probabilities(fixed_probs, bound.spec)
        return self._of(bound.variant(bound.spec, combined)).fit(start_params, **fit_kwds)

    def _results_of(self, fit: Fit) -> LatentClassResults:
        model = self if fit.bound is self._bound else self._of(fit.bound)
        return LatentClassResults(model, fit)

    def _options(self, **fit_kwds: Any) -> Options:
        check_overrides(self)
        defaults = {"method": "em"} | dict(LatentClassLL.fit.__kwdefaults__ or {})
        settings = {name: fit_kwds.pop(name, default) for name, default in defaults.items()}
        del settings["disp"], settings["use_t"]  # they affect only how a fit is presented
        return checked_options(self._bound.sample, **settings, optimizer=fit_kwds)


def _bind(spec: Spec, reading: Reading) -> BoundModel:
    """`spec` bound to the data that were read, after warning of what is doubtful in them."""
    bound = BoundModel(Parametrization(spec), reading.reader, reading.sample, tuple(reading.notes))
    bound.check_blocks()
    warn(bound.notes)
    return bound
