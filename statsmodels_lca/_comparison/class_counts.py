"""The same model with each number of classes, and their table."""

from dataclasses import replace
from typing import Any, ClassVar

import pandas as pd

from .._base import parallel
from .._base.notes import listing
from .._fit import fitting
from .._fit.bound_model import Setup
from .._fit.fit import Fit
from .._fit.options import Options
from .._specification.arguments import latents_of
from .._specification.terms import Term
from .plots import plot_criteria


class ClassComparison(pd.DataFrame):
    """A DataFrame with a row for each number of classes, and the fits at hand.

    Attributes
    ----------
    fits : dict
        The results, by number of classes.
    """

    _metadata: ClassVar[list[str]] = ["fits"]
    fits: dict[int, Any]

    @property
    def best(self) -> Any:
        """The recommended fit."""
        for k in self.index[self["recommended"]]:
            return self.fits[k]
        raise ValueError("No fit is recommended; the column `note` says why.")

    def plot(self, ax: Any = None) -> Any:
        """Plot the information criteria on `ax`, or a new figure, and return the figure."""
        return plot_criteria(self, ax)


def class_comparison(fits: dict[int, Any], criterion: str) -> ClassComparison:
    """Tabulate `fits`, results by number of classes."""
    rows, sound = {}, []
    for k, results in fits.items():
        doubts = [
            note.text.split(". ")[0].split(":")[0]
            for note in results._figures.notes
            if note.category
        ]
        if results._options.survey:
            doubts.append("criteria withheld under survey weights: compare without them")
        rows[k] = {
            "llf": results.llf,
            "n_params": results.df_modelwc,
            **results._criteria,
            "deviance": results.deviance,
            "entropy": results.entropy,
            "smallest_class": results.class_sizes.min(),
            "starts_at_best": int(results.starts["best"].sum()),
            "converged": results.converged,
            "identified": results._fit.identified,
            "recommended": False,
            "note": "; ".join(doubts),
        }
        sound.append(rows[k]["converged"] and rows[k]["identified"])
    table = ClassComparison(list(rows.values()), pd.Index(list(rows), name="k_classes"))
    values = table.loc[sound, criterion].dropna()
    if len(values):
        table.loc[values.idxmin(), "recommended"] = True
    table.fits = fits
    return table


def with_classes(setup: Setup, k: int) -> Setup:
    """The same model with `k` classes."""
    spec = setup.spec
    if len(spec.latents) > 1 or setup.constraints:
        raise ValueError(
            "compare_classes needs a model with one latent variable and no constraints. Fit the "
            "alternatives one by one and compare their bic."
        )
    terms: list[Term] = []
    for term in spec.terms:
        each = term._replace(level=None)
        terms.append(each if term.latent is not None and not spec.absent(each) else term)
    lost = [spec.vocabulary.name(t) for t in terms if t.level is not None and t.level >= k]
    if lost:
        raise ValueError(
            f"With {k} classes there is no {listing(lost)}. Compare more classes only."
        )
    bare = replace(spec, latents=latents_of({spec.latents[0].name: k}), terms=())
    return replace(setup, spec=bare.with_terms(terms))


def fit_each(setups: list[Setup], options: Options) -> list[Fit]:
    """Fit every one of `setups`."""
    serial = replace(options, n_jobs=1)
    fits = parallel.run(
        fitting.fit, [(setup, serial) for setup in setups], options.n_jobs, "classes"
    )
    return [fitting.rejoined(fit, setup, options) for fit, setup in zip(fits, setups, strict=True)]
