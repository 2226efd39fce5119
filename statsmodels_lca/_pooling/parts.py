"""The classes of what is pooled, whether it is a fit or a third step."""

from .._fit.relabelling import Classes
from .._specification.class_names import Names, with_names
from .._three_step.results import ThreeStepResults
from .learning import Part


def classes_of(part: Part) -> Classes:
    """Those of a fit, or of a third step's first."""
    return part._step.first_step if isinstance(part, ThreeStepResults) else part._classes


def renamed(part: Part, names: Names) -> Part:
    """`part` with `names` for its classes."""
    if not isinstance(part, ThreeStepResults):
        return part.rename_classes(names)
    spec = with_names(part._step.first_step.spec, names)
    return ThreeStepResults(part._step.labelled_as(spec), part.use_t)
