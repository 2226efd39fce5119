"""The results of a fit."""

import copy
import os
from typing import Any

import pandas as pd

from ._bootstrap.methods import BootstrapMethods
from ._comparison.methods import ComparisonMethods
from ._dependence.methods import DependenceMethods
from ._fit.estimates import Figures
from ._statsmodels.summaries import SummaryMethods
from ._storage import files
from ._storage import state as storage
from ._three_step.methods import ThreeStepMethods

__all__ = ["LatentClassResults"]


class LatentClassResults(
    DependenceMethods, ComparisonMethods, ThreeStepMethods, BootstrapMethods, SummaryMethods
):
    """A fitted `LatentClassLL`. Everything tabular is a labelled pandas object.

    Class 0 is the largest, where the classes are exchangeable. Results derived from these keep
    their class labels.
    """

    # Saving

    def __getstate__(self) -> dict[str, Any]:
        path = self.selection_path
        extras = {"use_t": self.use_t, "path": None if path is None else path.to_dict("list")}
        return storage.dump_results(self._setup, self._options, self._figures, extras)

    def __setstate__(self, state: dict[str, Any]) -> None:
        from .model import LatentClassLL  # which imports this module

        setup, self._options, self._figures, extras = storage.load_results(state)
        self.model, self.use_t = LatentClassLL._of(setup), extras["use_t"]
        if extras["path"] is not None:
            self.selection_path = pd.DataFrame(extras["path"]).rename_axis("step")

    def __copy__(self) -> "LatentClassResults":
        other = type(self).__new__(type(self))
        other.__dict__.update(self.__dict__)
        return other

    def __deepcopy__(self, memo: dict[int, Any]) -> "LatentClassResults":
        other = type(self).__new__(type(self))
        other.__setstate__(self.__getstate__())
        # Unlike a file, a copy can keep the formula's own functions.
        other.model = self.model._of(storage.with_reader(other._setup, self._setup))
        return other

    def save(self, fname: str | os.PathLike[str] | Any, remove_data: bool = False) -> None:
        """Save to a path or a binary file, in a format that every later version opens.

        A path is replaced only once the new file is whole. With `remove_data` the file holds no
        respondent's data; these results keep theirs.
        """
        results = copy.copy(self)
        if remove_data:
            results.remove_data()
        files.write(results, fname)

    @classmethod
    def load(cls, fname: str | os.PathLike[str] | Any) -> "LatentClassResults":
        """Open what `save` wrote. Its formula is code, so load only files that you trust."""
        return files.read(cls, fname)

    def remove_data(self) -> None:
        """Forget every respondent's answers, covariates, weights and labels.

        The estimates, the summary, Wald tests and `predict` on new data remain.
        """
        figures, path, use_t = self._figures.frozen(), self.selection_path, self.use_t
        setup, options = storage.without_data(self._setup, self._options)
        model = self.model._of(setup)
        self.__dict__.clear()
        self.model, self._options, self._figures = model, options, Figures.thawed(figures)
        self.selection_path, self.use_t = path, use_t
