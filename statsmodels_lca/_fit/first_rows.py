"""Whether the rows that have no previous answer distort a lag.

Such a row is treated as if its previous answer were the item's mean, and shares its intercept with
the other rows. That is far from true where the item rises over time, or a class lies far from the
mean. The lag then comes out too small, and further classes make up for it.
"""

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._base.arrays import Array
from .._base.notes import Note, listing
from .._specification.spec import Spec
from .._specification.terms import Term
from .fit import Fit

_LEVEL = 0.001


def lag_terms(spec: Spec) -> list[Term]:
    """The model's effects of a previous answer on a single item."""
    of_lags = () if spec.grouping is None else spec.grouping.of_lags
    return [term for term in spec.terms if len(term.items) == 1 and term.covariate in of_lags]


def _pvalue(fit: Fit, item: int, rows: Array) -> float:
    """That the scores of an `item`'s intercepts in each class have the mean zero in `rows`."""
    point, structure = fit.point, fit.bound.structure
    items, levels, columns = structure.dummies
    own = columns[(items == item) & ((levels == 1) | bool(fit.bound.spec.items[item].levels))]
    scores = structure.shaped(point.scores(rows))[:, own].reshape(-1, len(rows))
    weights = point.patterns.weights[rows]
    total, squares = scores @ weights, (scores * weights) @ scores.T * fit.design_effect
    solved, _, rank, _ = np.linalg.lstsq(squares, total, rcond=1e-8)
    return float(stats.chi2.sf(total @ solved, rank))


def first_row_notes(fit: Fit) -> list[Note]:
    """A warning for the lags whose items fit badly in the rows without a previous answer."""
    spec, patterns, wanted = fit.bound.spec, fit.bound.patterns, {}
    for term in lag_terms(spec) if fit.converged and not fit.options.first_step else ():
        assert spec.grouping is not None and term.covariate is not None
        mark = spec.grouping.of_marks[spec.grouping.of_lags.index(term.covariate)]
        (column,) = spec.covariates.terms[mark].columns
        rows = np.flatnonzero(patterns.regressors[patterns.covariate_pattern, 1 + column] == 0)
        remedy = Term(term.items, mark, 0 if spec.shape[0] > 1 else None)
        if spec.absent(remedy) and _pvalue(fit, term.items[0], rows) < _LEVEL:
            wanted[spec.vocabulary.name(term)] = repr(spec.vocabulary.name(remedy))
    text = (
        f"The estimate of {listing(wanted)} may be far off. Rows without a previous answer, such "
        "as a group's first, are treated as if that answer were the item's mean, and they fit "
        f"badly here. Give them their own intercept with the term {listing(wanted.values())}."
    )
    return [Note(text, SpecificationWarning)] if wanted else []
