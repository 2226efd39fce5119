"""How the classes of groups are labelled, and how a summary shows them."""

import numpy as np
import pandas as pd

from .._fit.estimates import Estimates, snapped
from .._specification.group_classes import NAME, label
from .._specification.spec import Spec
from .labels import class_titles, multi_index
from .over_time import cell

SIZE = "size"


def group_class_index(spec: Spec) -> pd.Index:
    """The classes of groups."""
    return pd.RangeIndex(spec.n_group_classes, name=NAME)


def table_index(spec: Spec) -> pd.MultiIndex:
    """The rows of `group_class_table`."""
    quantities = [SIZE, *(f"P(class {t})" for t in spec.latents[0].labels)]
    keys = [(g, quantity) for g in range(spec.n_group_classes) for quantity in quantities]
    return multi_index(keys, [NAME, "quantity"])


def frames(spec: Spec, estimates: Estimates) -> list[pd.DataFrame]:
    """The group classes' sizes and shares of the classes, as text with a title; or none."""
    if (figures := estimates.group_classes) is None:
        return []
    cells = np.vectorize(cell)(snapped(figures["table"]).T, figures["errors"].T)
    stubs = ["share of the groups", *class_titles(spec)]
    frame = pd.DataFrame(cells, stubs, list(map(label, range(spec.n_group_classes))))
    at_first = " at the first wave" * spec.is_chain
    frame.attrs["title"] = f"Classes of groups, and their classes{at_first} (standard errors)"
    return [frame]


def remarks(spec: Spec) -> list[str]:
    """What a summary says of the coefficients of the group classes."""
    if (groups := spec.group_classes) is None or groups.k == 1:
        return []
    text = f"{label(1)} is the log odds of a group's being in group class 1 rather than 0."
    if spec.shape[0] > 1:
        text += (
            f" The classes' coefficients hold in group class 0, and those that end in :{label(1)} "
            "are that group class's difference from it."
        )
    return [text] + [f"Group class {groups.k - 1} holds the stayers."] * groups.has_stayers
