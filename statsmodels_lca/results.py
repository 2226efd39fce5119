"""The results of a fit."""

from typing import TYPE_CHECKING

from ._bootstrap.methods import BootstrapMethods
from ._classes.direct_effect_table import DirectEffectMethods
from ._comparison.methods import ComparisonMethods
from ._dependence.methods import DependenceMethods
from ._groups.methods import GroupMethods
from ._over_time.methods import OverTimeMethods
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
    OverTimeMethods,
    GroupMethods,
):
    """The results of fitting a ``LatentClassLL``.

    You get these results from ``LatentClassLL.fit``. Their tables are labelled pandas objects.
    Where the classes are exchangeable, class 0 is the largest. Results that you derive from these,
    for example by ``free_dependency``, keep the same class labels.
    """

    model: "LatentClassLL"
    """The model that was fitted."""
