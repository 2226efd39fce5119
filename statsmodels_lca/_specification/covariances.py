"""The keyword `covariances`, which is short for all pairs of continuous items."""

from itertools import combinations

from .._base.notes import one_of
from .spec import Spec
from .terms import Term

_TIDYLPA_MODEL = {("class", "equal"): 4, ("equal", "class"): 5}


def covariance_terms(spec: Spec, covariances: str) -> list[Term]:
    """The terms that `covariances` stands for."""
    if one_of(covariances, "covariances", ("zero", "equal", "class")) == "zero":
        return []
    if len(spec.with_spreads) < 2:
        raise ValueError(
            f'covariances="{covariances}" needs at least two continuous items, and the model has '
            f'{len(spec.with_spreads)}. Declare them with item_types="continuous". For categorical '
            "items, write each pair as a term, such as 'a:b'."
        )
    if covariances != spec.variances:
        raise ValueError(
            f'variances="{spec.variances}" with covariances="{covariances}" (model '
            f"{_TIDYLPA_MODEL[spec.variances, covariances]} of tidyLPA) cannot be fitted. That "
            "model makes some entries of the covariance matrix equal in all classes. The terms "
            "here are entries of its inverse, and making some of those equal gives another model. "
            'Set both keywords to "equal", or both to "class".'
        )
    pairs = list(combinations(spec.with_spreads, 2))
    if covariances == "equal":
        return [Term(pair) for pair in pairs]
    return [
        Term(pair, None, latent)
        for pair in pairs
        for latent in sorted({*spec.indicators[pair[0]], *spec.indicators[pair[1]]})
    ]
