"""The methods that save, load and copy."""

import copy
from dataclasses import replace
from typing import TypeVar

import pandas as pd

from .._fit.public_core import Model, ModelCore, ResultsCore
from .._reporting import layouts
from .._reporting.printing import readable
from . import files, subclasses
from . import state as storage

Stored = TypeVar("Stored", bound="StorageMethods")


def _readable_path(path: pd.DataFrame) -> pd.DataFrame:
    """A search's path, printing as it did before it was saved or copied."""
    is_whole = "bic" in path  # the user may have dropped the columns that the layout is made from
    return readable(path, layouts.selection_path(path)) if is_whole else path


class ModelStorageMethods(ModelCore):
    """Pickling a model."""

    def __getstate__(self) -> dict[str, object]:
        return storage.dump_model(self._bound) | {"model": subclasses.describe(self)}

    def __setstate__(self, state: dict[str, object]) -> None:
        self._bound = storage.load_model(state)
        subclasses.restore_attributes(self, state.get("model"))

    def __copy__(self: Model) -> Model:
        return self._of(self._bound)

    def __deepcopy__(self: Model, memo: dict[int, object]) -> Model:
        duplicate = self._of(self._bound)  # which is never changed
        vars(duplicate).update(copy.deepcopy(self._added_attributes, memo))
        return duplicate


class StorageMethods(ResultsCore):
    """Saving results, with or without their data."""

    def __getstate__(self) -> dict[str, object]:
        path = self.selection_path
        extras = {"use_t": self.use_t, "path": None if path is None else path.to_dict("list")}
        state = storage.dump_results(self._bound, self._options, self._estimates, extras)
        return state | {"model": subclasses.describe(self.model)}

    def __setstate__(self, state: dict[str, object]) -> None:
        bound, options, estimates, extras = storage.load_results(state)
        self._adopt(subclasses.model_of(bound, state.get("model")), options, estimates)
        self.use_t = extras["use_t"]
        if extras["path"] is not None:
            self.selection_path = _readable_path(pd.DataFrame(extras["path"]).rename_axis("step"))

    def __copy__(self: Stored) -> Stored:
        duplicate = type(self).__new__(type(self))
        duplicate._adopt(self.model, self._options, self._estimates, self._known_fit)
        duplicate.selection_path, duplicate.use_t = self.selection_path, self.use_t
        return duplicate

    def __deepcopy__(self: Stored, memo: dict[int, object]) -> Stored:
        duplicate = type(self).__new__(type(self))
        duplicate._adopt(copy.deepcopy(self.model, memo), self._options, self._estimates)
        duplicate.use_t = self.use_t
        if self.selection_path is not None:
            duplicate.selection_path = _readable_path(self.selection_path.copy())
        return duplicate

    def save(self, fname: files.File, remove_data: bool = False) -> None:
        """Save the results in a format that every later version of the package can open.

        An existing file is replaced only once the new one is complete. A warning names any
        constant, label or attribute that the file cannot hold in full.

        Parameters
        ----------
        fname : str, path or binary file
            The file to write.
        remove_data : bool, default False
            If True, the file holds no respondent's data. The results in memory keep theirs.
        """
        results = copy.copy(self)
        if remove_data:
            results.remove_data()
        files.write(results, fname)

    @classmethod
    def load(cls: type[Stored], fname: files.File) -> Stored:
        """Load results that ``save`` wrote.

        Load only files that you trust, because a saved formula is code that will be run.

        Parameters
        ----------
        fname : str, path or binary file
            The file to read.

        Returns
        -------
        LatentClassResults
            The saved results.
        """
        return files.read(cls, fname)

    def remove_data(self) -> None:
        """Remove every respondent's answers, covariates, weights and labels, in place.

        You can still use the estimates, the summary, Wald tests, and ``predict`` on new data.
        """
        added = {name: getattr(self._fullest, name) for name in ("assigned", "design_effect")}
        added["notes"] = self._estimates.notes + self._notes_on_rivals
        estimates = replace(
            self._estimates.stored(), profile_limits=self._profile_limits(), **added
        )
        path, use_t = self.selection_path, self.use_t
        bound, options = storage.without_data(self._bound, self._options)
        self._adopt(subclasses.with_settings_alone(self.model._of(bound)), options, estimates)
        self.selection_path, self.use_t = path, use_t
