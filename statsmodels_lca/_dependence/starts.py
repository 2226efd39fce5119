"""Where a refit starts: at the estimates that EPC_P predicts."""

from collections.abc import Sequence

import numpy as np

from .._base import limits
from .._fit.fit import Fit, can_be_tested
from .._inference.steps import natural_changes
from .._specification.terms import Term
from .candidates import Describer
from .changes import change_for


def predicted_params(fit: Fit, terms: Sequence[Term]) -> dict[str, float] | None:
    """The estimates by name, were `terms` freed; None where there is no EPC_P."""
    bound, change = fit.bound, change_for(fit.bound, terms)
    if not can_be_tested(fit) or change.size(bound.spec) > limits.MAX_JOINT_DF:
        return None
    *_, solution = fit.tester().solve([Describer(bound).of_change(change)], ("L",))
    batch, step = solution.batch, solution.epc_p * solution.batch.scale
    if np.isnan(step).any():
        return None
    # The model's own parameters follow the candidate's as they do to first order.
    natural = fit.natural + natural_changes(batch, solution.efficient("L"), step)[0]
    new = solution.epc_p[0, : len(batch.mix)]
    params = bound.space.params(natural - new @ batch.absorbed)
    names = [*bound.spec.names, *bound.spec.names_of(change.added)]
    return dict(zip(names, [*params, *new], strict=True))
