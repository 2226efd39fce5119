"""The model as `statsmodels.stats.sandwich_covariance` must see it."""

import numpy as np

from .._base.argument_types import Params
from .._base.arrays import Array
from .._fit.fit import Fit
from .model_members import ModelMembers


class SandwichModel:
    """`model`, for helpers that divide by its `freq_weights` and invert its whole Hessian."""

    def __init__(self, model: ModelMembers, fit: Fit) -> None:
        self._model, self._fit = model, fit

    def __getattr__(self, name: str) -> object:
        return getattr(self._model, name)

    @property
    def freq_weights(self) -> Array:
        """A frequency for each row of `score_obs`: ones if none were given, as in `GLM`."""
        sample = self._fit.bound.sample
        frequencies = np.array(sample.row_frequencies)
        return frequencies if sample.groups is None else frequencies[sample.groups.examples]

    def hessian(self, params: Params) -> Array:
        """The Hessian, if its inverse is the bread of this fit's sandwich."""
        fit = self._fit
        obstacles = {
            "constraints": bool(fit.bound.rules),
            "two steps": fit.options.first_step is not None,
            "a prior": bool(fit.options.prior),
            "estimates on a boundary": fit.curvature.has_boundary,
            "parameters that are not identified": not fit.identified,
        }
        for obstacle in (name for name, applies in obstacles.items() if applies):
            remedy = 'Use fit(cov_type="HC0") or fit(cov_type="cluster"), which do.'
            if fit.options.robust:
                remedy = "This fit's own cov_params() is a sandwich that does."
            raise ValueError(f"statsmodels' sandwich helpers do not allow for {obstacle}. {remedy}")
        return self._model.hessian(params)
