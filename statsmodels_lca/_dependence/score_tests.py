"""Score tests of terms and changes at a fit."""

from collections.abc import Sequence

import numpy as np

from .._base.argument_types import Kind
from .._base.arrays import Array
from .._fit.fit import Fit, can_be_tested
from .._score_tests.candidates import Candidates, sizes_of
from .._score_tests.score import Tester, Tests
from .._specification.term_list import TermList
from .._specification.terms import Term
from .candidates import Describer


def pair_items(terms: Sequence[Term]) -> Array:
    """The two items (terms, 2) of each plain pair, and -1 for any other term."""
    return TermList.of(terms).pairs


def of_candidates(
    fit: Fit,
    tester: Tester,
    candidates: Sequence[Candidates],
    kinds: Sequence[Kind],
    pvalues: bool = True,
    epc_p: bool = False,
    is_plain: bool = False,
) -> Tests:
    """As `Tester.test`; without numbers if the fit is no single maximum."""
    if not can_be_tested(fit):
        return Tests.empty(sizes_of(candidates), kinds)
    return tester.test(candidates, kinds, pvalues, epc_p, is_plain)


def of_terms(
    fit: Fit,
    tester: Tester,
    terms: Sequence[Term],
    kinds: Sequence[Kind],
    pvalues: bool = True,
    epc_p: bool = False,
) -> Tests:
    """One test for each term."""
    return of_candidates(fit, tester, Describer(fit.bound).of_terms(terms), kinds, pvalues, epc_p)


def largest(values: Array) -> Array:
    """Each row's entry of the largest size, ignoring NaN: (m, k) to (m,)."""
    return values[np.arange(len(values)), np.nan_to_num(np.abs(values), nan=-1).argmax(axis=1)]


def bvr(fit: Fit, pairs: Array) -> Array:
    """The bivariate residual (terms,) of each of the `pair_items`; NaN for another term."""
    first, second = pairs.T
    if not (first >= 0).any():
        return np.full(len(pairs), np.nan)
    return np.where(first >= 0, fit.two_way.bvr[first, second], np.nan)
