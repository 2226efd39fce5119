"""What the parts of the results share."""

from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._base.notes import one_of, warn
from .._inference.score import KINDS
from .bound_model import Setup
from .estimates import Figures
from .fit import Fit, can_be_tested

Results = TypeVar("Results", bound="ResultsCore")


class ResultsCore:
    """A model with its fit. Loaded results have only the figures, and rebuild the fit from them."""

    selection_path: pd.DataFrame | None = None
    """After `select_dependencies`, a row for each step of the search."""
    use_t: Any

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model, self._options, self._figures = model, fit.options, Figures(fit)
        self.__dict__["_fit"] = fit

    @property
    def _setup(self) -> Setup:
        return self.model._setup

    @cached_property
    def _fit(self) -> Fit:
        figures, setup = self._figures, self._setup
        return Fit(
            setup, self._options, setup.natural(figures.params), figures.converged, figures.starts
        )

    def _kind(self, kind: str | None) -> str:
        if kind is None:
            return "GS" if self._options.robust else "L"
        return one_of(kind, "kind", KINDS)

    def _require_testable(self, what: str) -> None:
        if not can_be_tested(self._fit):
            raise ValueError(f"{what} needs a fit that converged and is identified; see summary().")

    def _warned(self: Results) -> Results:
        warn(self._figures.notes)
        return self

    def _derived(self: Results, fit: Fit) -> Results:
        results = type(self)(self.model._of(fit.setup), fit)
        results.use_t = self.use_t
        return results._warned()

    @property
    def converged(self) -> bool:
        """Whether the fit reached a maximum."""
        return self._figures.converged

    @property
    def starts(self) -> pd.DataFrame:
        """A row for each start.

        ``llf`` is the log-likelihood where it stopped, and ``best`` whether that is the best
        maximum. ``status`` is "converged", "iteration limit", "stopped early" (it trailed too far
        to catch up), "merged" (it met another start on a sample of the data, and shares that one's
        end), "failed", or "other class labels" (it fits another model than the one meant).
        """
        return pd.DataFrame(
            {name: np.array(own) for name, own in self._figures.starts.items()}
        ).rename_axis("start")
