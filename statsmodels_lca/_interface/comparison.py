"""The table of `LatentClassLL.compare_classes`."""

from typing import Any, ClassVar

import pandas as pd

from .._reporting import plots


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
        return plots.class_comparison(self, ax)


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
