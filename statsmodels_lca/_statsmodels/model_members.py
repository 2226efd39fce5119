"""The members that every statsmodels model has, made right for a latent class model."""

from collections.abc import Hashable
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.sm_exceptions import PrecisionWarning

from .._base.argument_types import Params
from .._base.arrays import Array, congruence
from .._base.notes import Note, warn
from .._data.numbers import numeric_answers
from .._estimation.curvature import Curvature
from .._fit.public_core import ModelCore
from .._inference.expected import expected_of
from .._inference.information import FINER, Observed

_FULL_LENGTH = (
    "Parameter vectors always have their full length here; fix some with fit_constrained()."
)


class ModelMembers(ModelCore, GenericLikelihoodModel):
    """Names, data, and the likelihood with its derivatives."""

    _init_keys = (
        "k_classes",
        "dependencies",
        "freq_weights",
        "sample_weights",
        "coding",
        "indicators",
        "random_effect",
        "n_quad",
        "item_types",
        "known_class",
        "variances",
        "covariates",
        "groups",
        "time",
        "transitions",
        "group_classes",
        "group_formula",
        "stayers",
    )

    # What the model is

    @property
    def formula(self) -> str | None:
        """The formula, if there was one. Terms freed or fixed since show in `dependencies`."""
        return self._bound.reader.formula

    @property
    def k_classes(self) -> int | dict[str, int]:
        """The number of classes, or a dict of those numbers if the latent variables have names."""
        named = {latent.name: latent.k for latent in self._bound.spec.latents}
        return named["latent"] if list(named) == ["latent"] else named

    @property
    def dependencies(self) -> list[str]:
        """The model's terms beyond local independence."""
        return [self._bound.spec.vocabulary.name(term) for term in self._bound.spec.terms]

    @property
    def coding(self) -> str:
        """The coding of the parameters, ``"dummy"`` or ``"effect"``."""
        return self._bound.spec.coding

    @property
    def indicators(self) -> dict[str, list[Hashable]]:
        """The items that each latent variable was given; cross-loadings are in `dependencies`."""
        spec = self._bound.spec
        measured = list(zip(spec.items, spec.indicators, strict=True))
        return {
            latent.name: [item.label for item, latents in measured if number in latents]
            for number, latent in enumerate(spec.latents)
        }

    @property
    def random_effect(self) -> str | None:
        """How the random effect's loadings vary, if there is one."""
        return self._bound.spec.random_effect

    @property
    def n_quad(self) -> int:
        """The number of quadrature nodes for the random effect."""
        return self._bound.spec.n_quad

    @property
    def item_types(self) -> dict[Hashable, str]:
        """A dict with the type of each item."""
        return {item.label: item.kind for item in self._bound.spec.items}

    @property
    def variances(self) -> str:
        """Whether variances are the same in all classes (``"equal"``) or differ (``"class"``).

        Variances that were freed later are listed in ``dependencies``.
        """
        return self._bound.spec.variances

    @property
    def covariates(self) -> str | None:
        """The formula given as ``covariates``, whose variables may act on items alone, or None."""
        return self._bound.reader.covariates

    @property
    def groups(self) -> pd.Index | None:
        """The used rows' groups, if given."""
        sample = self._bound.stored_sample
        groups = None if sample is None else sample.groups
        return None if groups is None else groups.labels.take(groups.group)

    @property
    def time(self) -> pd.Index | None:
        """The used rows' waves, if given."""
        sample, grouping = self._bound.stored_sample, self._bound.spec.grouping
        if sample is None or sample.groups is None or grouping is None or not grouping.waves:
            return None
        return pd.Index(list(grouping.waves), name=grouping.time).take(sample.groups.wave)

    @property
    def transitions(self) -> str | bool | None:
        """The right side of the transitions, False if a group keeps its class, or None.

        Terms that were freed or fixed since show in ``dependencies``.
        """
        grouping = self._bound.spec.grouping
        return None if grouping is None else grouping.transitions

    @property
    def group_classes(self) -> int | None:
        """The number of classes of groups, if given."""
        groups = self._bound.spec.group_classes
        return None if groups is None else groups.k

    @property
    def group_formula(self) -> str | None:
        """The right side that predicts the class of a group, if given."""
        groups = self._bound.spec.group_classes
        return None if groups is None else groups.formula

    @property
    def stayers(self) -> bool:
        """Whether the last class of groups never moves."""
        groups = self._bound.spec.group_classes
        return groups is not None and groups.has_stayers

    @property
    def endog_names(self) -> list[Hashable]:
        """The items' labels."""
        return [item.label for item in self._bound.spec.items]

    @property
    def exog_names(self) -> list[str]:
        """The names of all parameters, as in every `GenericLikelihoodModel`."""
        return list(self._bound.spec.names)

    @property
    def nparams(self) -> int:
        """The length of a parameter vector."""
        return self._bound.spec.n_params

    @property
    def k_constant(self) -> int:
        """The number of constants that ``df_model`` leaves out, which is always 1."""
        return 1

    @property
    def df_model(self) -> int:
        """The number of free parameters less ``k_constant``."""
        return self._bound.space.n_free - self.k_constant

    @property
    def df_resid(self) -> float:
        """The number of observations less the number of free parameters."""
        return float(self._bound.sample.row_frequencies.sum()) - self._bound.space.n_free

    @property
    def endog(self) -> Array | None:
        """The level numbers, scores or values of the rows in use, with NaN where missing."""
        sample = self._bound.stored_sample
        if sample is None:
            return None
        items = enumerate(self._bound.spec.items)
        columns = [numeric_answers(item, sample.patterns, number) for number, item in items]
        return np.column_stack(columns)[sample.pattern]

    @property
    def exog(self) -> Array | None:
        """The design matrix of class membership for the rows in use."""
        sample, k = self._bound.stored_sample, self._bound.spec.covariates.k_membership
        if sample is None:
            return None
        return sample.design[sample.patterns.covariate_pattern[sample.pattern], :k]

    @property
    def freq_weights(self) -> Array | None:
        """The used rows' frequencies, if given."""
        sample = self._bound.stored_sample
        return None if sample is None or sample.frequencies is None else sample.frequencies.copy()

    @property
    def sample_weights(self) -> Array | None:
        """The used rows' survey weights, scaled to a mean of one, if given."""
        sample = self._bound.stored_sample
        if sample is None or sample.sample_weights is None:
            return None
        return sample.sample_weights.copy()

    @property
    def known_class(self) -> pd.Categorical | None:
        """The used rows' known classes, if given."""
        sample, known = self._bound.stored_sample, self._bound.spec.known
        if sample is None or known is None:
            return None
        return known.decoded(sample.patterns.table_codes[-1, sample.pattern])

    @cached_property
    def data(self) -> PandasData:
        """The names and row labels that statsmodels' own tools look up."""
        sample, spec = self._bound.stored_sample, self._bound.spec
        index = [] if sample is None else sample.index[sample.kept]
        endog = pd.DataFrame(self.endog, index, self.endog_names, dtype=float)
        exog = pd.DataFrame(self.exog, index, spec.covariates.membership.names, dtype=float)
        data = PandasData(endog, exog, hasconst=False)
        data.xnames = self.exog_names
        return data

    # The likelihood

    def loglike(self, params: Params) -> float:
        """Compute the log-likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The values of all parameters, in the order of ``exog_names`` or by name.

        Returns
        -------
        float
            The log-likelihood at `params`.
        """
        return self._bound.point(params).loglike

    def loglikeobs(self, params: Params) -> Array:
        """Compute each row's contribution to the log-likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The values of all parameters, in the order of ``exog_names`` or by name.

        Returns
        -------
        ndarray
            The log-likelihood of each row in use, times its weight. These sum to ``loglike``. With
            ``groups``, there is one for each group, in the order in which they first appear.
        """
        return self._bound.sample.by_unit(self._bound.point(params).row_loglike)

    def score(self, params: Params) -> Array:
        """Compute the gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The values of all parameters, in the order of ``exog_names`` or by name.

        Returns
        -------
        ndarray
            The derivative with respect to each parameter.
        """
        return self._bound.space.from_params.T @ self._bound.point(params).score

    def score_obs(self, params: Params) -> Array:
        """Compute each row's contribution to the gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The values of all parameters, in the order of ``exog_names`` or by name.

        Returns
        -------
        ndarray
            The gradient of ``loglikeobs``, with a row for each of those and a column for each
            parameter.
        """
        bound, point = self._bound, self._bound.point(params)
        jacobian = bound.space.from_params.T
        scores = np.hstack([jacobian @ point.scores(rows) for rows in point.row_chunks()])
        return bound.sample.by_unit(scores.T)

    def hessian(self, params: Params) -> Array:
        """Compute the second derivatives of the log-likelihood.

        Parameters
        ----------
        params : array_like, Series or dict
            The values of all parameters, in the order of ``exog_names`` or by name.

        Returns
        -------
        ndarray
            Minus the observed information, with a row and a column for each parameter.
        """
        return -congruence(self._bound.space.from_params, self._bound.point(params).information)

    def information(self, params: Params) -> Array:
        """Compute the expected information, given the covariates.

        It is valid if answers are missing at random. With over 262,144 possible patterns, the
        information that is lost by not knowing the class is simulated with a fixed seed, and a
        warning says so.

        Parameters
        ----------
        params : array_like, Series or dict
            The values of all parameters, in the order of ``exog_names`` or by name.

        Returns
        -------
        ndarray
            The matrix has a row and a column for each parameter.
        """
        point = self._bound.point(params)
        curvature = Curvature(point, self._bound.space)
        expected = expected_of(curvature, Observed(point), None, 0, FINER)
        if expected.n_draws:
            text = (
                "The table of patterns is too large to sum over, so the expected information is "
                f"simulated from {expected.n_draws:,} draws. -hessian() is exact."
            )
            warn([Note(text, PrecisionWarning)])
        return congruence(self._bound.space.from_params, expected.information)

    # Inherited members that do not apply

    def initialize(self) -> None:
        """Do nothing, because a model never changes once it is made."""

    def expandparams(self, params: Params) -> NoReturn:
        """Not available, because parameter vectors always have their full length.

        Parameters
        ----------
        params : array_like
            This is not used.
        """
        raise NotImplementedError(_FULL_LENGTH)

    def reduceparams(self, params: Params) -> NoReturn:
        """Not available, because parameter vectors always have their full length.

        Parameters
        ----------
        params : array_like
            This is not used.
        """
        raise NotImplementedError(_FULL_LENGTH)

    def hessian_factor(
        self, params: Params, scale: float | None = None, observed: bool = True
    ) -> NoReturn:
        """Not available, because the model has no single linear predictor; use ``hessian``.

        Parameters
        ----------
        params : array_like
            This is not used.
        scale : float, optional
            This is not used.
        observed : bool, default True
            This is not used.
        """
        raise NotImplementedError(
            "A latent class model has no single linear predictor; use hessian()."
        )
