"""The same model with each number of classes, and their table."""

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, ClassVar, Generic

import numpy as np
import pandas as pd

from .._base import parallel
from .._base.notes import Note, listing
from .._fit import fitting
from .._fit.bound_model import BoundModel
from .._fit.estimates import criteria
from .._fit.fit import Fit
from .._fit.neighbours import seeded
from .._fit.options import Options
from .._fit.public_core import FitResults, ResultsCore
from .._specification.arguments import latents_of
from .._specification.terms import Term
from .plots import plot_criteria

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ClassComparison(pd.DataFrame, Generic[FitResults]):
    """A DataFrame with a row for each number of classes, and the fits at hand.

    Attributes
    ----------
    fits : dict
        The results, by number of classes.
    """

    _metadata: ClassVar[list[str]] = ["fits"]
    fits: dict[int, FitResults]

    @property
    def best(self) -> FitResults:
        """The recommended fit."""
        for k in self.index[self["recommended"]]:
            return self.fits[k]
        raise ValueError("No fit is recommended; the column `note` says why.")

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the information criteria on `ax`, or a new figure, and return the figure."""
        return plot_criteria(self, ax)


def _headline(note: Note) -> str:
    """The first clause of `note`."""
    return note.text.split(". ")[0].split(":")[0]


def _table_row(results: ResultsCore) -> dict[str, object]:
    fit, estimates = results._fit, results._estimates
    n_free = fit.bound.space.n_free
    doubts = [_headline(note) for note in estimates.notes if note.category]
    if fit.options.survey:
        doubts.append("criteria withheld under survey weights: compare without them")
    return {
        "llf": estimates.llf,
        "n_params": n_free,
        **criteria(estimates.llf, n_free, estimates.nobs, fit.options.survey),
        "deviance": estimates.table["deviance"],
        "entropy": estimates.entropy,
        "smallest_class": estimates.profile[0].min(),
        "starts_at_best": int(np.sum(estimates.starts["best"])),
        "converged": fit.converged,
        "identified": fit.identified,
        "recommended": False,
        "note": "; ".join(doubts),
    }


def class_comparison(fits: dict[int, FitResults], criterion: str) -> ClassComparison[FitResults]:
    """Tabulate `fits`, results by number of classes."""
    rows = {k: _table_row(results) for k, results in fits.items()}
    sound = [row["converged"] and row["identified"] for row in rows.values()]
    table: ClassComparison[FitResults] = ClassComparison(
        list(rows.values()), pd.Index(list(rows), name="k_classes")
    )
    scores = table.loc[sound, criterion].dropna()
    if len(scores):
        table.loc[scores.idxmin(), "recommended"] = True
    table.fits = fits
    return table


def with_classes(bound: BoundModel, k: int) -> BoundModel:
    """The same model with `k` classes."""
    spec = bound.spec
    if len(spec.latents) > 1 or bound.constraints:
        raise ValueError(
            "compare_classes needs a model with one latent variable and no constraints. Fit the "
            "alternatives one by one and compare their bic."
        )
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
            f"With {k} classes there is no {listing(lost)}. Compare more classes only."
        )
    bare = replace(spec, latents=latents_of({spec.latents[0].name: k}), terms=())
    return bound.variant(bare.with_terms(terms))


def fit_each(variants: list[BoundModel], options: Options) -> list[Fit]:
    """Fit every one of `variants`, in the order of their classes, and let neighbours help."""
    serial = replace(options, n_jobs=1)
    tasks = [(bound, serial) for bound in variants]
    fits = parallel.run(fitting.fit, tasks, options.n_jobs, "classes")
    fits = [
        fitting.rejoined(fit, bound, options) for fit, bound in zip(fits, variants, strict=True)
    ]
    # Upward last, so that the log-likelihood never falls as classes are added.
    upward = list(pairwise(range(len(fits))))
    for source, target in parallel.with_progress(
        [pair[::-1] for pair in upward[::-1]] + upward, "neighbours"
    ):
        fits[target] = seeded(fits[target], fits[source])
    return fits
