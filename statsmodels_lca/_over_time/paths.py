"""The commonest sequences of classes, by the model."""

import numpy as np
import pandas as pd

from .._base.arrays import Array, chunks
from .._fit.fit import Fit
from .._fit.over_time import with_errors
from .._latent.chain import ChainModel
from .._latent.grouped import GroupedModel
from .._likelihood.units import classes_of

MOST_WAVES = 30
_KEPT = 50  # beginnings of paths, for each path that is asked for


def _shares(classes: GroupedModel, paths: Array) -> Array:
    """The probabilities (paths, batch) of `paths` (paths, some first waves), over the sample."""
    assert isinstance(classes, ChainModel)
    design_rows, weights, shares = (
        classes.latent.histories.design_rows,
        classes.history_weights(),
        [],
    )
    for part in chunks(len(paths), classes.by_history[0, ..., 0].size):
        some = paths[part].T
        product = classes.tables[0][some[0]][..., design_rows[:, 0]] * weights
        for wave in range(1, len(some)):
            product = product * classes.moves[some[wave - 1], some[wave]][..., design_rows[:, wave]]
        shares.append(product.sum(axis=(1, 3)))
    return np.concatenate(shares)


def _commonest(classes: ChainModel, n: int) -> Array:
    """Up to `n` paths (paths, waves), than which no other is more common."""
    k, paths, most_dropped = classes.latent.n_classes, np.zeros((1, 0), np.intp), 0.0
    for _ in range(classes.latent.design_rows.shape[1]):
        paths = np.column_stack([np.repeat(paths, k, axis=0), np.tile(np.arange(k), len(paths))])
        shares = _shares(classes, paths)[:, 0]
        order = np.argsort(-shares, kind="stable")
        # No path is more common than its beginning.
        most_dropped = shares[order[_KEPT * n :]].max(initial=most_dropped)
        paths, shares = paths[order[: _KEPT * n]], shares[order[: _KEPT * n]]
    return paths[shares >= most_dropped][:n]


def path_table(fit: Fit, n: int) -> pd.DataFrame:
    """A row for each of the `n` commonest paths."""
    classes, spec = classes_of(fit.point), fit.bound.spec
    assert isinstance(classes, ChainModel)
    paths, labels = _commonest(classes, n), spec.latents[0].labels
    shares, errors = with_errors(fit, lambda each: _shares(each, paths))
    index = pd.Index([" > ".join(str(labels[t]) for t in path) for path in paths], name="path")
    expected = shares * (fit.bound.sample.n_groups or np.nan)
    return pd.DataFrame({"share": shares, "std_err": errors, "expected": expected}, index)
