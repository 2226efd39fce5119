"""Score tests of terms at a fit, each by the quickest branch that applies."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._base.argument_types import Kind
from .._base.arrays import Array
from .._fit.fit import Fit, can_be_tested
from .._inference.pairs import eligible_items
from .._inference.score import Tester, Tests
from .._specification.terms import Term
from .changes import Change, change_for


def pair_items(terms: Sequence[Term]) -> Array:
    """The two items (terms, 2) of each plain pair, and -1 for any other term."""
    pairs = [
        term.items if len(term.items) == 2 and term.covariate is None else (-1, -1)
        for term in terms
    ]
    return np.array(pairs, int).reshape(-1, 2)


def of_changes(fit: Fit, tester: Tester, changes: Sequence[Change], kinds: Sequence[Kind]) -> Tests:
    """One test for each change."""
    candidates = [change.candidate(fit.bound.spec) for change in changes]
    if not can_be_tested(fit):
        return Tests.empty(np.array([candidate.size for candidate in candidates], int), kinds)
    return tester.test(candidates, kinds)


def of_terms(fit: Fit, tester: Tester, terms: Sequence[Term], kinds: Sequence[Kind]) -> Tests:
    """One test for each term."""
    bound = fit.bound
    first, second = pair_items(terms).T
    eligible = eligible_items(fit.point, bound.space) & (tester.units is None)
    block = np.array([bound.structure.place[item][:2] for item in range(len(eligible))])
    fast = (first >= 0) & eligible[first] & eligible[second]
    fast &= (block[first] != block[second]).any(axis=1)
    fast &= np.array([term.latent is None for term in terms], bool)
    slow = np.flatnonzero(~fast).tolist()
    general = of_changes(fit, tester, [change_for(bound, [terms[row]]) for row in slow], kinds)
    size = np.ones(len(terms), int)
    size[slow] = general.size
    tests = Tests.empty(size, kinds)
    tests.put(slow, general)
    if fast.any() and can_be_tested(fit):
        # An effect-coded dependence of two binary items is a quarter of their log odds ratio.
        scale = 4.0 if bound.spec.coding == "effect" else 1.0
        tests.put(np.flatnonzero(fast), tester.test_pairs(first[fast], second[fast], scale, kinds))
    return tests


def largest(values: Array) -> Array:
    """Each row's entry of the largest size, ignoring NaN: (m, k) to (m,)."""
    return values[np.arange(len(values)), np.nan_to_num(np.abs(values), nan=-1).argmax(axis=1)]


def bvr(fit: Fit, terms: Sequence[Term]) -> Array:
    """The bivariate residual (terms,) of each term that joins two items; NaN for the others."""
    first, second = pair_items(terms).T
    if not (first >= 0).any():
        return np.full(len(terms), np.nan)
    return np.where(first >= 0, fit.two_way.bvr[first, second], np.nan)


def chi2_pvalues(statistic: Array, df: Array) -> Array:
    """Upper tail probabilities (m,), NaN where there is no statistic."""
    statistic = np.maximum(statistic, 0)
    # With one df the tail is an error function, which is a hundred times quicker.
    if (df == 1).all():
        return special.erfc(np.sqrt(statistic / 2))
    return special.chdtrc(df, statistic)
