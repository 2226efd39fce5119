"""The same estimates under other names for the classes. Whatever is computed already is kept."""

from dataclasses import replace

from .._specification.spec import Spec
from .bound_model import BoundModel
from .estimates import Estimates, FitEstimates, StoredEstimates
from .fit import Fit
from .named_notes import renamed_notes


def _renamed_fit(fit: Fit, bound: BoundModel) -> Fit:
    twin = replace(fit, bound=bound)
    vars(twin).update(vars(fit), bound=bound)  # its caches hold figures, and no names
    return twin


def renamed(estimates: Estimates, old: Spec, bound: BoundModel) -> tuple[Estimates, Fit | None]:
    """`estimates` of `old` for `bound`, which differs in names alone; and their fit, if any."""
    if isinstance(estimates, StoredEstimates):
        return replace(estimates, notes=renamed_notes(estimates.notes, old, bound.spec)), None
    fit = _renamed_fit(estimates._fit, bound)
    twin = FitEstimates(fit)
    vars(twin).update(vars(estimates), _fit=fit)
    if "notes" in vars(estimates):
        twin.notes = renamed_notes(estimates.notes, old, bound.spec)
    return twin, fit
