"""How the classes over time are labelled, and how a summary shows them."""

from itertools import product

import numpy as np
import pandas as pd

from .._fit.estimates import Estimates, snapped
from .._specification.group_classes import NAME
from .._specification.grouping import LEAST_GROUPS
from .._specification.spec import Spec
from .._specification.transitions import constant_name
from .labels import class_titles, multi_index
from .tables import Table

ALL_STEPS = "all"
_MOST_WAVES = 8  # that a summary lists
_ACROSS = 4  # classes in one table


def step_labels(spec: Spec, n_steps: int) -> list[str]:
    """The names of the steps of a table that has so many."""
    assert spec.grouping is not None
    labels = spec.grouping.step_labels
    return labels if n_steps == len(labels) else [ALL_STEPS]


def transition_index(spec: Spec, n_steps: int) -> pd.MultiIndex:
    """Any group class, and then from, to and step."""
    classes, steps = spec.latents[0].labels, step_labels(spec, n_steps)
    keys = [(origin, t, step) for origin in classes for t in classes for step in steps]
    if spec.n_group_classes == 1:
        return multi_index(keys, ["from", "to", "step"])
    by_group = [(g, *key) for g in range(spec.n_group_classes) for key in keys]
    return multi_index(by_group, [NAME, "from", "to", "step"])


def cell(value: float, error: float) -> str:
    """A probability with its standard error, in a summary."""
    if value in (0, 1):
        return f"{value:.4f} (bound.)"
    if not error >= 0:
        return f"{value:.4f}" + " " * 9
    return f"{value:.4f} ({error:.4f})"


def frames(spec: Spec, estimates: Estimates) -> list[pd.DataFrame]:
    """The class sizes by wave and the transitions, as text with titles; none without a chain."""
    if not spec.is_chain or spec.grouping is None or estimates.over_time is None:
        return []
    classes, waves, found = class_titles(spec), spec.grouping.waves, {}
    if len(waves) <= _MOST_WAVES:
        stubs = [f"{spec.grouping.time} = {wave}" for wave in waves]
        sizes = np.char.mod("%.4f", estimates.over_time["sizes"].T)
        found["Class sizes by wave"] = pd.DataFrame(sizes, stubs, classes)
    moves, errors = snapped(estimates.over_time["moves"]), estimates.over_time["move_errors"]
    steps = step_labels(spec, moves.shape[3])[:_MOST_WAVES]
    for g, (number, step) in product(range(min(spec.n_chains, len(moves))), enumerate(steps)):
        cells = np.vectorize(cell)(moves[g, :, :, number], errors[g, :, :, number])
        title = "Transitions" + f" in group class {g}" * (len(moves) > 1)
        title += f", {step}," * (step != ALL_STEPS) + " from row to column"
        found[f"{title} (standard errors)"] = pd.DataFrame(cells, classes, classes)
    for title, frame in found.items():
        frame.attrs["title"] = title
    return list(found.values())


def summary_tables(titled: list[pd.DataFrame]) -> list[Table]:
    """Such `frames`, each cut into several tables if its classes do not fit across."""
    tables = []
    for frame in titled:
        for start in range(0, frame.shape[1], _ACROSS):
            part = frame.iloc[:, start : start + _ACROSS]
            rows = part.reset_index().to_numpy().tolist()
            tables.append(Table(rows, list(part.columns), frame.attrs["title"]))
    return tables


def remarks(spec: Spec, estimates: Estimates) -> list[str]:
    """What a summary says of the groups and the waves."""
    grouping, k = spec.grouping, spec.shape[0]
    if grouping is None or estimates.n_groups is None:
        return []
    texts = [f"The BIC counts the {estimates.n_groups:,.6g} groups, and not their rows."]
    if estimates.n_groups < LEAST_GROUPS:
        texts = [f"The BIC counts rows, because there are fewer than {LEAST_GROUPS} groups."]
    if spec.groups_keep_class:
        texts.append("Each group keeps one class, so the class sizes count groups.")
    elif grouping.is_chain and k > 1:
        name = constant_name(spec.latents[0].name, 0, 1)
        texts.append(
            "The class sizes are averages over the waves, but coefficients such as "
            f"{spec.names[0]} describe the classes at the first wave. A coefficient such as {name} "
            "is the log odds of moving to class 1 rather than to class 0, from class 0. "
            "transition_table() gives every move an interval."
        )
    covariates = {term.covariate for term in spec.item_terms}
    if covariates & set(grouping.of_time):
        texts.append(
            "The items' profiles are averages over time. trajectory_table() has their curves, and "
            "direct_effect_table() their slopes in the items' own units."
        )
    return texts
