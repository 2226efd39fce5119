"""The same model with each number of classes, and their table."""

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
from .._specification.arguments import latents_of
from .._specification.terms import Term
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
        The results of each fit, keyed by the number of classes.
    """

    _metadata: ClassVar[list[str]] = ["fits", "_layout"]
    fits: dict[int, FitResults]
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
        **of_design,
        **tested.pvalues,
        "note": "; ".join(doubts),
    }


def class_comparison(
    fits: dict[int, FitResults], criterion: str, tested: dict[int, Tested], most_tried: int
) -> ClassComparison[FitResults]:
    """Tabulate `fits`, results by number of classes."""
    rows = {k: _table_row(results, criterion, tested[k]) for k, results in fits.items()}
    sound = [row["converged"] and row["identified"] for row in rows.values()]
    table: ClassComparison[FitResults] = ClassComparison(
        list(rows.values()), pd.Index(list(rows), name="k_classes")
    )
    deciding = f"{criterion}_design" if "design_effect" in table else criterion
    scores = table.loc[sound, deciding].dropna()
    further = {k: advice.on_lone_items(results) for k, results in fits.items()}
    if len(scores):
        best = int(scores.idxmin())
        table.loc[best, "recommended"] = True
        further[best] += advice.on_dependence(fits, best, criterion)
        further[best] += advice.on_last_row(scores, most_tried)
    table["note"] = ["; ".join(filter(None, [table.loc[k, "note"], *further[k]])) for k in fits]
    table.fits = fits
    table._layout = deciding, any(_doubts(results) for results in fits.values())
    table._set_printing()
    return table


def with_classes(bound: BoundModel, k: int) -> BoundModel:
    """The same model with `k` classes."""
    spec = bound.spec
    if len(spec.latents) > 1 or bound.constraints:
        raise ValueError(
            "compare_classes needs a model with one latent variable and no constraints. Fit the "
            "alternatives one by one and compare their bic."
        )
    if spec.known is not None:
        spec.known.check_room(k)
    terms: list[Term] = []
    for term in spec.terms:
        # A term that every class has now is one that the new classes get too.
        in_every_class = term._replace(level=None)
        generalizes = term.latent is not None and not spec.absent(in_every_class)
        terms.append(in_every_class if generalizes else term)
    lost = [
        spec.vocabulary.name(term) for term in terms if term.level is not None and term.level >= k
    ]
    if lost:
        raise ValueError(
            f"The model's term {listing(lost)} belongs to a class that a model with k_classes={k} "
            "does not have. Start k_classes at a larger number, or take the term out."
        )
    bare = replace(spec, latents=latents_of({spec.latents[0].name: k}), terms=())
    return bound.variant(bare.with_terms(terms))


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
