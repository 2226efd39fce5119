"""The same model with each number of classes, and their table."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Generic

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning

from .._base import parallel
from .._base.notes import Note, listing, warn
from .._estimation.maximize import CollapseError
from .._fit import fitting
from .._fit.advice import against_collapse
from .._fit.bound_model import BoundModel
from .._fit.criteria import entropy_r2
from .._fit.fit import Fit
from .._fit.neighbours import seeded
from .._fit.options import Options
from .._fit.public_core import FitResults, ResultsCore
from .._reporting.printing import ReadableTable
from .._specification.resizing import can_differ_by_group, check_group_classes, resized
from . import advice, layouts
from .class_tests import Tested, headline
from .plots import plot_criteria

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DESCRIBED = {"recommended", "converged", "identified", "note"}  # the columns that a layout reads


class ClassComparison(ReadableTable, Generic[FitResults]):
    """The table of ``compare_classes``, a DataFrame with a row for each number of classes.

    Printing it shows the main columns, with the notes as footnotes. Use ``to_string()`` to see all
    columns.

    Attributes
    ----------
    fits : dict
        The results of each fit, keyed by the number of classes, or by that and the number of
        classes of groups.
    """

    _metadata: ClassVar[list[str]] = ["fits", "_layout"]
    fits: dict[Any, FitResults]
    # The arguments of its layout, which a pickle keeps. An earlier release's has none.
    _layout: tuple[str, bool] | None = None

    def _set_printing(self) -> None:
        if self._layout is not None and _DESCRIBED.issubset(self.columns):
            self._print_as(layouts.of_class_counts(self, *self._layout))

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._set_printing()

    @property
    def best(self) -> FitResults:
        """The results of the recommended fit.

        It has the lowest criterion among the fits that converged and are identified. If there is no
        such fit, this raises a ``ValueError``.
        """
        for k in self.index[self["recommended"]]:
            return self.fits[k]
        raise ValueError(
            "No fit is recommended, since none both converged and is identified. The column "
            "`note` says what is wrong with each, and `fits` holds them all."
        )

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the information criteria against the number of classes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The plot is drawn on these axes. By default, a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        return plot_criteria(self, ax)


def _doubts(results: ResultsCore) -> list[str]:
    return [headline(note.text) for note in results._estimates.notes if note.category]


def _table_row(results: ResultsCore, criterion: str, tested: Tested) -> dict[str, object]:
    fit, estimates, values = results._fit, results._estimates, results._criteria()
    doubts = _doubts(results) + tested.doubts
    of_design = {}
    if not fit.options.independent_rows:
        corrected = results._criteria(by_design=True)
        of_design = {"design_effect": fit.design_effect}
        of_design |= {f"{name}_design": corrected[name] for name in ("aic", "bic", criterion)}
        kind = "pseudo-likelihood criteria" if fit.options.survey else "clustered rows"
        doubts.append(f"{kind}: compare {criterion}_design")
    of_groups = {}
    if fit.bound.spec.group_classes is not None:
        figures = estimates.group_classes
        of_groups["group_entropy"] = np.nan if figures is None else figures["entropy"]
        of_groups["smallest_group_class"] = 1.0 if figures is None else figures["table"][:, 0].min()
    return {
        "llf": estimates.llf,
        "n_params": fit.bound.space.n_free,
        **{name: values[name] for name in ("aic", "bic", "sabic", "caic")},
        "deviance": estimates.table["deviance"],
        "entropy": estimates.entropy,
        "smallest_class": estimates.profile[0].min(),
        "starts_at_best": int(np.sum(estimates.starts["best"])),
        "converged": fit.converged,
        "identified": fit.identified,
        "recommended": False,
        **{name: values[name] for name in ("aic3", "awe", "icl_bic")},
        "entropy_r2": entropy_r2(estimates.entropy, estimates.profile[0]),
        **of_groups,
        **of_design,
        **tested.pvalues,
        "note": "; ".join(doubts),
    }


def class_comparison(
    fits: dict[Any, FitResults],
    criterion: str,
    tested: dict[Any, Tested],
    on_best: Callable[[pd.Series, Any], list[str]],
) -> ClassComparison[FitResults]:
    """Tabulate `fits`, by their numbers. `on_best` makes notes of the criteria and the best."""
    rows = {k: _table_row(results, criterion, tested[k]) for k, results in fits.items()}
    sound = [row["converged"] and row["identified"] for row in rows.values()]
    index = pd.Index(list(rows))
    index.names = ["k_classes", "group_classes"][: index.nlevels]
    table: ClassComparison[FitResults] = ClassComparison(list(rows.values()), index)
    deciding = f"{criterion}_design" if "design_effect" in table else criterion
    scores = table.loc[sound, deciding].dropna()
    further = {k: advice.on_lone_items(results) for k, results in fits.items()}
    if len(scores):
        best = list(rows)[index.get_loc(scores.idxmin())]
        table["recommended"] = [k == best for k in rows]
        further[best] += on_best(scores, best)
    table["note"] = ["; ".join(filter(None, [str(rows[k]["note"]), *further[k]])) for k in fits]
    table.fits = fits
    table._layout = deciding, any(_doubts(results) for results in fits.values())
    table._set_printing()
    return table


def with_classes(bound: BoundModel, k: int, n_group_classes: int) -> BoundModel:
    """The same model with `k` classes, and those of groups as far as these could differ."""
    if len(bound.spec.latents) > 1 or bound.constraints:
        raise ValueError(
            "compare_classes needs a model with one latent variable and no constraints. Fit the "
            "alternatives one by one and compare their bic."
        )
    spec = resized(bound.spec, k, n_group_classes)
    if not can_differ_by_group(spec):
        spec = resized(bound.spec, k, 1)
    check_group_classes(spec, bound.sample.n_groups)
    return bound.variant(spec)


def _fit_unless_collapsed(bound: BoundModel, options: Options) -> Fit | None:
    try:
        return fitting.fit(bound, options)
    except CollapseError:
        return None


def _falls_by_collapse(larger: Fit, smaller: Fit) -> bool:
    """Whether `larger` fits worse, since every way up from `smaller` leads to a collapse."""
    options = larger.options
    if not (larger.bound.structure.can_collapse and options.maxiter) or options.prior:
        return False
    tolerance = fitting.problem_of(larger.bound, options).same_maximum
    return larger.point.loglike < smaller.point.loglike - tolerance


def fit_each(variants: list[BoundModel], options: Options) -> list[Fit]:
    """Fit every one of `variants`, in the order of their classes, and let neighbours help."""
    serial = replace(options, n_jobs=1)
    tasks = [(bound, serial) for bound in variants]
    found = parallel.run(_fit_unless_collapsed, tasks, options.n_jobs, "classes")
    pairs = list(zip(found, variants, strict=True))
    fits = [fitting.rejoined(fit, bound, options) for fit, bound in pairs if fit is not None]
    for target in parallel.with_progress(range(len(fits) - 1)[::-1], "neighbours"):
        fits[target] = seeded(fits[target], fits[target + 1])
    # Upward last, so that the log-likelihood never falls as classes are added.
    kept = fits[:1]
    for fit in parallel.with_progress(fits[1:], "neighbours"):
        improved = seeded(fit, kept[-1])
        if not _falls_by_collapse(improved, kept[-1]):
            kept.append(improved)
    asked = {bound.structure.n_classes for bound in variants}
    if lost := sorted(asked - {fit.bound.structure.n_classes for fit in kept}):
        text = (
            f"With {listing(lost)} classes every start collapsed (a class's variance shrank to "
            "zero on tied values) or fitted worse than fewer classes do. The table leaves that "
            "number out, and its other rows hold. " + against_collapse(variants[-1].spec, options)
        )
        if not kept:
            raise CollapseError(text)
        warn([Note(text, EstimationWarning)])
    return kept
