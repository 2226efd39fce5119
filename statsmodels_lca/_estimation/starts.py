"""Random starting values."""

import numpy as np

from .._base.arrays import Array
from .._likelihood.mixture import Mixture
from .space import Space

_LEAST_MARGIN = 1e-3  # added to each share, so that an unseen level has a finite logit
_SHRINKAGE = 0.5  # of the sample's logits, so that no start lies near a boundary
# The standard deviations, in logits, that tell the classes apart; starts take them in turn. Those
# that are all alike can agree on a wrong maximum.
_SCATTERS = (0.7, 0.7, 1.4, 0.35, 2.5)
_LEAST_LOADING = 0.3  # loadings of zero are a stationary point, which EM would not leave
_WEAK_LOADINGS = 0.25  # their factor, in every fourth start
_FAR_APART = 1.5  # logits by which the outer classes are shifted, in another fourth


def random_starts(mixture: Mixture, space: Space, n: int, rng: np.random.Generator) -> Array:
    """Equal classes with independent items, scattered about the sample's margins: (natural, n)."""
    structure = mixture.structure
    natural = np.zeros((n, structure.n_classes, structure.width))
    item, level, column = structure.dummies
    log_margins = np.log(mixture.margins + _LEAST_MARGIN)
    # One draw for each start in turn, so that more starts extend the list and change none.
    noise = rng.standard_normal((n, structure.n_classes, *log_margins.shape))
    scatter = np.resize(_SCATTERS if structure.n_nodes == 1 else _SCATTERS[0], n)[
        :, None, None, None
    ]
    logits = log_margins * _SHRINKAGE + noise * scatter
    natural[:, :, column] = logits[:, :, item, level] - logits[:, :, item, 0]
    if structure.n_nodes > 1:
        # Classes and the random effect compete for the same association, and each division of it
        # is a local maximum. So some starts have weak loadings, and some have classes far apart.
        loadings = structure.loadings
        natural[:, :, loadings] = _LEAST_LOADING + np.abs(noise.sum(axis=3)) / 2
        natural[1::4, :, loadings] *= _WEAK_LOADINGS
        shifts = np.linspace(-_FAR_APART, _FAR_APART, structure.n_classes)
        natural[3::4, :, column] += shifts[:, None]
    return space.project(natural.reshape(n, structure.size).T)
