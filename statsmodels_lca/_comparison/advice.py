"""What a table of class counts says beyond its criteria. No note may contain "; "."""

from collections.abc import Mapping

import pandas as pd

from .._base.notes import listing
from .._fit.public_core import ResultsCore
from .lone_items import lone_items
from .pairs_instead import pairs_instead

ONE_ITEM = "differ on one item alone"


def _classes(k: int) -> str:
    return "1 class" if k == 1 else f"{k} classes"


def on_lone_items(results: ResultsCore) -> list[str]:
    """A note for each item that alone tells some classes apart."""
    notes = []
    for label, pairs in lone_items(results._fit).items():
        first, *others = (f"{one} and {other}" for one, other in pairs)
        also = f", as do classes {listing(others)}" if others else ""
        notes.append(f"Classes {first} {ONE_ITEM}, {label!r}{also}")
    return notes


def on_dependence(fits: Mapping[int, ResultsCore], best: int, criterion: str) -> list[str]:
    """A note if the fit before the `best`, with a few pairs freed, is about as good or better."""
    fewer = max((k for k in fits if k < best), default=None)
    if fewer is None or not (found := pairs_instead(fits[fewer], fits[best], criterion)):
        return []
    verdict = "is a likelier cause than" if found.is_clear else "is about as likely a cause as"
    further = "a further class" if best == fewer + 1 else "further classes"
    step = "select_dependencies()" if criterion == "bic" else f'select_dependencies("{criterion}")'
    if criterion == "aic3":  # which that search does not offer
        step = "epc_table()"
    return [
        f"Local dependence {verdict} {further}: with {_classes(fewer)} and {listing(found.pairs)} "
        f"freed, {criterion} is {found.value:,.1f}. Run .fits[{fewer}].{step}"
        + (", also with fewer classes," if fewer > 2 else "")
        + f" before you settle on {best} classes"
    ]


def on_last_row(values: pd.Series, most_tried: int) -> list[str]:
    """A note if the criterion's `values`, by number of classes, are least at the `most_tried`."""
    if len(values.dropna()) < 2 or values.idxmin() != most_tried:
        return []
    return [
        f"The {values.name} is still falling at {most_tried} classes, the most that were tried, "
        "so its minimum may lie further on. Try more classes. If it keeps falling, choose by "
        "the classes' sizes and meaning"
    ]
