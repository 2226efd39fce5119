"""The expected change in what users report, were each term freed."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from .._base import limits
from .._base.argument_types import Kind
from .._base.arrays import Array
from .._fit.estimates import mean_scores
from .._fit.fit import Fit
from .._fit.group_classes import sizes_and_shares
from .._fit.over_time import average_moves, differs_by_step, jacobian_of
from .._fit.refitting import with_room_for
from .._reporting.labels import class_headings, multi_index
from .._reporting.over_time import step_labels
from .._score_tests.steps import natural_changes
from .._specification.group_classes import label
from .._specification.terms import TWO_BACK, Term
from .candidates import Describer
from .changes import why_no_epc

_CELLS_PER_ROW = 25  # about the width of a full EPC table, whose limit on rows this table shares


def interest_table(fit: Fit, terms: Sequence[Term], kind: Kind) -> pd.DataFrame:
    """A row for each term and a column for each reported quantity."""
    fit = with_room_for(fit, terms)
    bound, spec, tester = fit.bound, fit.bound.spec, fit.tester()
    classes = class_headings(spec)
    n_membership = (len(classes) - 1) * spec.covariates.k_membership
    columns = [("class_size", name) for name in classes]
    columns += [
        ("item_prob", f"{item.name}={level}|{name}")
        for item in spec.items
        for level in item.levels
        for name in classes
    ]
    columns += [("membership", name) for name in spec.names[:n_membership]]
    columns += [
        ("item_mean", f"{spec.items[j].name}|{t}") for j in spec.with_means for t in classes
    ]
    of_latent: Array = np.zeros((0, bound.structure.size))
    if bound.structure.layout.is_chain:
        by_step = differs_by_step(spec)
        of_latent = jacobian_of(fit, lambda each: average_moves(each, by_step))
        steps = [f" ({step})" * by_step for step in step_labels(spec, of_latent.shape[3])]
        chains = [f"|{label(g)}" * (len(of_latent) > 1) for g in range(spec.n_chains)]
        moves = product(chains, classes, classes, steps)
        columns += [("transition", f"{s} to {t}{step}{chain}") for chain, s, t, step in moves]
        of_latent = of_latent[: spec.n_chains].reshape(-1, bound.structure.size)
    if spec.n_group_classes > 1:
        groups = list(map(label, range(spec.n_group_classes)))
        columns += [
            ("group_class", t + g) for g in groups for t in ("", *(f"{t}|" for t in classes))
        ]
        of_groups = jacobian_of(fit, sizes_and_shares).reshape(-1, bound.structure.size)
        of_latent = np.vstack([of_latent, of_groups])
    limits.check(
        len(terms) * len(columns),
        _CELLS_PER_ROW * limits.MAX_EPC_ROWS,
        "Cells of the table",
        "Pass a list of terms.",
    )
    values = np.full((len(terms), len(columns)), np.nan)
    for solution in tester.solve(Describer(bound).of_terms(terms), (kind,)):
        batch, change = solution.batch, solution.changes[kind]
        natural = natural_changes(batch, solution.efficient(kind), change)
        sizes, probabilities = tester.consequences.of_profile(batch, natural, change)
        membership = natural @ bound.space.to_params[:n_membership].T
        means = mean_scores(spec, probabilities.transpose(1, 2, 0)).reshape(-1, batch.m).T
        values[batch.candidates.numbers] = np.hstack(
            [
                sizes,
                probabilities[:, spec.is_probability].reshape(batch.m, -1),
                membership,
                means,
                natural @ of_latent.T,
            ]
        )
    values[list(why_no_epc(spec, terms))] = np.nan
    values[[term == TWO_BACK for term in terms]] = np.nan  # no such model can be fitted
    index = pd.Index(list(map(spec.vocabulary.name, terms)), name="term")
    return pd.DataFrame(values, index, multi_index(columns, ["quantity", "name"]))
