"""Estimation does not call the model's public likelihood, so a change to that is refused."""

import numpy as np

from .model_members import ModelMembers

_LIKELIHOOD = ("loglike", "loglikeobs", "nloglike", "score", "score_obs", "hessian")


def check_overrides(model: ModelMembers) -> None:
    """Refuse a likelihood or a derivative that a subclass has given other values."""
    replaced = [
        name
        for name in _LIKELIHOOD
        if name in vars(model) or getattr(type(model), name) is not getattr(ModelMembers, name)
    ]
    has_objective = hasattr(model, "nloglikeobs")  # the way to extend a GenericLikelihoodModel
    if not (replaced or has_objective):
        return
    params = np.random.default_rng(0).normal(0, 0.1, model.nparams)
    plain = ModelMembers.__new__(ModelMembers)
    plain._bound = model._bound
    expected = {name: getattr(plain, name)(params) for name in replaced}
    if has_objective:
        expected["nloglikeobs"] = -plain.loglikeobs(params)
    for name, value in expected.items():
        given = getattr(model, name)(params)
        if np.shape(given) != np.shape(value) or not np.allclose(given, value, 1e-12, 1e-10):
            raise NotImplementedError(
                f"{type(model).__name__} changes {name}, which the fit cannot use: EM and the "
                "score tests work on the model's own likelihood. For a penalty use "
                "fit(prior=...), for restrictions fit_constrained(), or else maximize it with "
                "scipy.optimize."
            )
