"""What becomes of the ML method where a numeric outcome is not normal within the classes.

It then takes the outcome's shape for classes, and has several maxima. BCH assumes no shape, so its
estimates show when that has happened.
"""

from dataclasses import replace

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._base.notes import Note
from .._inference.covariance import wald_statistic
from .ascent import Summit, highest, maximize
from .correction import Assignment
from .densities import Normal

_LEVEL = 0.01  # at most, since BCH's variance is larger than that of the two methods' difference
_OTHER_SCALES = (-1.0, 0.7)  # the log scale of one class, in further starts


def checked_against_bch(
    summit: Summit, normal: Normal, assignment: Assignment, name: object
) -> tuple[Summit, list[Note]]:
    """`summit` if it agrees with BCH; otherwise the highest maximum found, and a warning."""
    criterion, (n_classes, size) = summit.criterion, normal.design.shape[:2]
    without_scales = Normal(normal.design, normal.outcome, has_scales=False)
    bch = maximize(
        replace(criterion, density=without_scales, method="bch", errors=assignment.errors)
    )
    if bch is None or bch.undefined.shape[1]:
        return summit, []
    gap = summit.params[:size] - bch.params
    covariance = assignment.covariance(bch, size, first_step_uncertainty=False)
    if stats.chi2.sf(wald_statistic(gap, covariance), size) > _LEVEL:
        return summit, []
    starts = np.zeros((n_classes * len(_OTHER_SCALES), criterion.density.size))
    starts[:, size : size + n_classes] = np.kron(np.c_[list(_OTHER_SCALES)], np.eye(n_classes))
    text = (
        f'The outcome {name} does not look normal within the classes, as method="ml" assumes: the '
        "estimates are further from BCH's than chance allows, and may describe its skewness or "
        'outliers, not the classes. Use method="bch", or transform the outcome.'
    )
    return highest(summit, starts), [Note(text, SpecificationWarning)]
