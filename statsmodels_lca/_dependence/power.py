"""The noncentrality of the L test under a small dependence."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._base.notes import listing
from .._fit.fit import Fit
from .._fit.refitting import with_room_for
from .._score_tests.score import Trouble
from .._specification.terms import Term
from .candidates import Describer
from .changes import change_for


def noncentrality(fit: Fit, terms: Sequence[Term], effect: ArrayLike) -> tuple[float, int]:
    """For each observation, effect' V effect; and the test's degrees of freedom."""
    fit = with_room_for(fit, terms)
    change, tester = change_for(fit.bound, terms), fit.tester()
    names, values = change.names(fit.bound), np.asarray(effect, float)
    if values.shape not in ((), (len(names),)) or not np.isfinite(values).all():
        raise ValueError(f"effect must be one finite number, or one for each of {listing(names)}.")
    *_, solution = tester.solve([Describer(fit.bound).of_change(change)], ("L",))
    tests, batch = solution.tests, solution.batch
    if tests.trouble["L"][0] != Trouble.NONE:
        raise ValueError(f"{listing(names)} cannot be tested in this model; score_test() says why.")
    scaled = values * batch.scale
    variance = solution.efficient("L").variance[0]
    return float(scaled @ variance @ scaled) / fit.bound.patterns.total, int(tests.df[0])
