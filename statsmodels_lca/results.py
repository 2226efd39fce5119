"""The results of a fit."""

from typing import TYPE_CHECKING

from ._bootstrap.methods import BootstrapMethods
from ._classes.direct_effect_table import DirectEffectMethods
from ._comparison.methods import ComparisonMethods
from ._dependence.methods import DependenceMethods
from ._statsmodels.summaries import SummaryMethods
from ._storage.methods import StorageMethods
from ._three_step.methods import ThreeStepMethods

if TYPE_CHECKING:  # for editors, which then complete `results.model.`
    from . import LatentClassLL

__all__ = ["LatentClassResults"]


class LatentClassResults(
    DependenceMethods,
    ComparisonMethods,
    ThreeStepMethods,
    BootstrapMethods,
    StorageMethods,
    SummaryMethods,
    DirectEffectMethods,
):
    """A fitted `LatentClassLL`. Everything tabular is a labelled pandas object.

    Class 0 is the largest, where the classes are exchangeable. Results derived from these keep
    their class labels.
    """

    model: "LatentClassLL"
