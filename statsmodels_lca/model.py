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
from ._fit.two_steps import fit_second_step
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
    r"""A log-linear latent class model for categorical items, continuous items and counts.

    Create the model with ``from_formula`` or from a table of items, and then call ``fit``.

    Parameters
    ----------
    endog : DataFrame or 2-d array
        The items, one in each column. The answers may have any labels. The columns of an array are
        named y1, y2 and so on.
    exog : DataFrame or array, optional
        The design matrix that predicts class membership. It must include its own constant.
    k_classes : int or dict, default 2
        The number of classes. For several latent variables, pass a dict with the number of classes
        of each, such as ``{"mood": 2, "use": 3}``.
    dependencies : list of terms, optional
        The local dependencies to estimate, such as ``"y1:y3"``, ``("y1", "y3")`` or
        ``"y1:y3:latent"``. By default, the items are independent within each class.
    freq_weights : array_like, optional
        The number of respondents that each row stands for. The numbers may be fractional.
    sample_weights : array_like, optional
        The survey weights, on any scale. The model is then fitted by pseudo-likelihood, and its
        standard errors are design-based.
    coding : {"dummy", "effect"}, default "dummy"
        With dummy coding, a dependence is a conditional log odds ratio. Effect coding gives each
        first level the code -1. The coding changes the parameters and the expected parameter
        changes, but never the fit or the test of a pair.
    missing : {"fiml", "drop", "raise"}, default "fiml"
        The treatment of missing answers. "fiml" uses every answered item, "drop" uses only complete
        rows, and "raise" refuses missing values.
    indicators : dict, optional
        With several latent variables, this lists the items that measure each of them.
    random_effect : {"common", "class", "item", "item_class"}, optional
        This adds a Gaussian random effect, which has one common loading, or a loading for each
        class, for each item, or for each item in each class. With `groups`, all of a group's rows
        share its value, which makes it a random intercept.
    n_quad : int, default 61
        The number of Gauss-Hermite nodes for the random effect. The fit uses more nodes if these
        are too few.
    item_types : str or dict, default "nominal"
        The type of all items, or a dict of types by item, in which case the other items are
        nominal. The types are "nominal", "ordinal", "continuous", "poisson" and
        "negative_binomial". An ordinal item has one slope on its scores for each class, and one
        parameter for each dependence. A continuous item is normal within a class.
    known_class : array_like, optional
        The class of each row, with a missing value where it is unknown. Its levels, in order,
        become classes 0, 1 and so on. Whether a row's class is known may depend on its answers and
        covariates.
    variances : {"equal", "class"}, default "equal"
        With "class", the variances of continuous items and the dispersions of counts differ between
        the classes.
    covariates : str, optional
        This is for ``from_formula`` only. It is the right side of a formula, such as
        ``"age + C(sex)"``, whose variables may act on items without predicting class membership.
        Write the direct effects themselves as terms of the main formula, such as ``y1:age`` or
        ``y1:age:latent``.
    covariances : {"zero", "equal", "class"}, default "zero"
        This frees all pairs of continuous items at once: "equal" adds ``a:b`` for each pair, and
        "class" adds ``a:b:latent``. Unless it is "zero", it must be the same as `variances`.
    groups : array_like, optional
        The group that each row belongs to, such as a person with a row for each wave, or a school
        with a row for each pupil. The rows may come in any order, and weights must be the same in
        all of a group's rows. It needs `time`, `group_classes` or `random_effect`.
    time : array_like, optional
        The wave of each row, as numbers, dates or an ordered categorical. It needs `groups`. The
        design matrix of class membership then predicts the class at the first wave.
    transitions : str or False, default "lag(latent)"
        What predicts the class at each later wave, as the right side of a formula. By default it is
        the previous class alone. ``"lag(latent) + x"`` gives the covariate x one slope, and
        ``"lag(latent) * x"`` a slope from each class. ``"lag(latent) * C(wave)"`` gives each step
        its own matrix. With False, a group keeps one class, as in a trajectory model.
    group_classes : int, optional
        The number of classes of groups. Without `time`, they differ in their shares of the classes.
        With it, each also has its own transitions. In formulas they are called ``group_class``, as
        in ``"~ group_class * x"`` for slopes that differ between them.
    group_formula : str, optional
        This is for ``from_formula`` only. It is the right side of a formula that predicts the class
        of a group, such as ``"size + C(region)"``. Its variables must not vary within a group.
    stayers : bool, default False
        If True, the last class of groups never moves between the classes. It needs `time`, and
        `group_classes` is then 2 by default.

    Notes
    -----
    The probability of the answers :math:`y`, given the covariates :math:`x`, is

    .. math::

       P(y \mid x) = \sum_t P(t \mid x) \frac{\exp \eta_t(y, x)}{Z_t(x)}.

    The probability :math:`P(t \mid x)` of class :math:`t` follows a multinomial logit. The term
    :math:`\eta_t` is the sum of the items' main effects in that class, the dependencies and the
    direct effects, and :math:`Z_t` makes the probabilities sum to one. All derivatives are
    analytic, and none needs the table of all response patterns.

    References
    ----------
    Oberski, D. L., and Vermunt, J. K. The expected parameter change (EPC) for local dependence
    assessment in binary data latent class models.

    Examples
    --------
    >>> from statsmodels_lca import LatentClassLL, datasets
    >>> data = datasets.load_dentistry()
    >>> model = LatentClassLL(data.drop(columns="count"), k_classes=2, freq_weights=data["count"])
    >>> model.fit().class_sizes.round(3).tolist()
    [0.804, 0.196]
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
        groups: RowValues | None = None,
        time: RowValues | None = None,
        transitions: str | bool | None = None,
        group_classes: int | None = None,
        group_formula: str | None = None,
        stayers: bool = False,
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
            groups,
            time,
            transitions,
            group_classes,
            group_formula,
            stayers,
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
            Write the items and dependencies to the left of ``~``, and the predictors of class
            membership to its right, as in ``"y1 + y2 + y3 + y4 + y1:y3 ~ age"``. A formula without
            ``~`` lists only items and dependencies.
        data : DataFrame
            The table may come from pandas, polars, pyarrow or any library with Arrow's stream
            interface.
        subset : array_like, optional
            The rows to use, as a boolean mask or as index labels. By default, all are used.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            This says where the formula's functions are looked up. By default, they are looked up in
            the calling code. An integer looks that many frames further up, and -1 looks nowhere.
        **kwargs
            Further keywords go to ``LatentClassLL``. You may give ``freq_weights``,
            ``sample_weights``, ``known_class``, ``groups`` and ``time`` as the name of a column.

        Returns
        -------
        LatentClassLL
            The model, which is not yet fitted.

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> formula = "y1 + y2 + y3 + y4 + y5 + y1:y3"
        >>> model = LatentClassLL.from_formula(formula, data, k_classes=2, freq_weights="count")
        >>> model.dependencies
        ['y1:y3']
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
        measurement: LatentClassResults | None = None,
        **kwargs: Any,
    ) -> LatentClassResults:
        r"""Fit the model by maximum likelihood, from many starting values.

        Parameters
        ----------
        start_params : array_like, Series or dict, optional
            The starting values of the first start. With a `method` other than "em", this is the
            only start.
        method : str, default "em"
            The default is accelerated EM, finished by Newton steps. If you name one of statsmodels'
            optimizers, such as "bfgs", "newton" or "nm", it continues from the best start.
        n_starts : int, default 20
            The number of starts. If too few of them agree on the best log-likelihood, the fit
            searches further from the best ones. The results' ``starts`` shows how each ended.
        rng : int, numpy.random.Generator or None, default 0
            The seed of the starts. It is also the default seed of the draws in ``epc_table``.
        cov_type : {"nonrobust", "eim", "opg", "HC0", "cluster"}, default "nonrobust"
            The covariance of the estimates comes from, in this order, the observed information, the
            expected information, the outer product of the scores, the sandwich, or the cluster
            sandwich. With sample weights or strata, it is always design-based.
        cov_kwds : dict, optional
            The sampling design. Give ``groups`` (the clusters) and ``strata`` as names of columns
            or as a value for each row. With ``use_correction=False``, plain clustering has no
            small-sample factor.
        prior : float, default 0
            The number of pseudo-observations that keep the estimates off the boundary. A value of 1
            is a weak prior.
        n_jobs : int, default 1
            The number of parallel workers, each of which takes batches of 20 starts. The result
            does not depend on it.
        disp : bool, default False
            If True, the fit prints its log-likelihood and how many starts reached it.
        maxiter : int, default 1000
            Each start takes at most this many EM steps, and at most this many Newton steps.
        use_t : bool, optional
            If True, Wald tests and intervals use the t distribution. By default, they use the
            normal distribution.
        measurement : LatentClassResults, optional
            An earlier fit of the same items and classes, usually without covariates. The items'
            parameters are then held at its estimates, so that covariates cannot redefine the
            classes. The standard errors include its uncertainty (Bakk and Kuha 2018).
        **kwargs
            Further keywords go to the statsmodels optimizer that `method` names.

        Returns
        -------
        LatentClassResults
            The fitted model. Where the classes are exchangeable, class 0 is the largest.

        Notes
        -----
        Without a prior, the fit maximizes

        .. math::

           \ell = \sum_i w_i \log P(y_i \mid x_i),

        where :math:`w_i` is the weight of row :math:`i` and :math:`y_i` holds the answers that it
        has. This likelihood can have many maxima, and no search can prove that it found the best.
        If the fit warns that a better maximum may exist, raise `n_starts`.

        Examples
        --------
        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit()
        >>> print(f"{res.llf:.1f}", res.converged)
        -7465.4 True
        """
        check_overrides(self)
        bound = self._bound
        options = checked_options(
            bound.sample, method, n_starts, rng, maxiter, prior, n_jobs, cov_type, cov_kwds, kwargs
        )
        start = None if start_params is None else bound.natural(start_params, "start_params")
        if measurement is None:
            fitted = fitting.fit(bound, options, start)
        elif isinstance(measurement, LatentClassResults):
            given = None if start is None else bound.space.params(start)
            fitted = fit_second_step(bound, options, given, measurement)
        else:
            raise TypeError(
                f"measurement must be the results of fit(), not {type(measurement).__name__}."
            )
        results = self._results_of(fitted)._warned()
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
        fixed_transitions: Mapping[tuple[int | str, int | str], float] | None = None,
        **fit_kwds: Any,
    ) -> LatentClassResults:
        """Fit the model with some parameters or probabilities fixed or set equal.

        Parameters
        ----------
        constraints : str, list of str, dict or tuple, optional
            The linear restrictions, in patsy's syntax as for statsmodels' ``GLM``, such as
            ``"y1:y3 = y2:y5, y4 = -2"``. A tuple ``(R, q)`` means ``R @ params = q``. You must give
            at least one of `constraints`, `fixed_probs` and `fixed_transitions`.
        start_params : array_like, Series or dict, optional
            The starting values of the first start, as for ``fit``.
        fixed_probs : dict, optional
            The item probabilities to fix, as ``{(item, level, class): probability}``. Any
            categorical item may have a probability of exactly 0 or 1. Other values need an item
            without a dependence, direct effect or random effect, and they must determine its whole
            distribution in that class.

            Give a class by its number, or by its name if the classes have names. With several
            latent variables, give a tuple with a class of each, in the order of ``k_classes``, as
            in ``{("y1", 1, (0, 1)): 0.2}``. A single number is then refused. The probability also
            holds in the other classes of any latent variable that does not act on the item.
        fixed_transitions : dict, optional
            The moves to forbid or force in a model with transitions, as ``{(from, to): 0}`` or
            ``{(from, to): 1}``. For example, ``{(1, 0): 0}`` says that nobody goes from class 1 to
            class 0.
        **fit_kwds
            Further keywords go to ``fit``.

        Returns
        -------
        LatentClassResults
            The constrained fit. Its ``score_test()`` tests the constraints.

        Notes
        -----
        A restriction that mentions a class decides which class has that number, so the classes are
        then not ordered by size.

        Examples
        --------
        The fourth dentist never rates a tooth in class 0 as carious:

        >>> from statsmodels_lca import LatentClassLL, datasets
        >>> data = datasets.load_dentistry()
        >>> items = "y1 + y2 + y3 + y4 + y5"
        >>> model = LatentClassLL.from_formula(items, data, freq_weights="count")
        >>> res = model.fit_constrained(fixed_probs={("y4", 1, 0): 0})
        >>> res.item_probs.loc[("y4", 1)].round(2).tolist()
        [0.0, 0.49]
        """
        bound, combined = self._bound, self._bound.constraints
        if constraints is None and fixed_probs is None and fixed_transitions is None:
            raise ValueError(
                "fit_constrained needs constraints or fixed_probs, or fixed_transitions; otherwise "
                "use fit."
            )
        if fixed_transitions is not None:
            combined = combined.with_moves(fixed_transitions, bound.spec)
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
        if settings.pop("measurement") is not None:
            raise ValueError("measurement= fixes the classes, so give it to fit() alone.")
        return checked_options(self._bound.sample, **settings, optimizer=fit_kwds)


def _bind(spec: Spec, reading: Reading) -> BoundModel:
    """`spec` bound to the data that were read, after warning of what is doubtful in them."""
    bound = BoundModel(Parametrization(spec), reading.reader, reading.sample, tuple(reading.notes))
    bound.check_blocks()
    warn(bound.notes)
    return bound
