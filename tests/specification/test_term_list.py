"""Terms in arrays are the terms."""

from itertools import combinations, product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from statsmodels_lca._specification.term_list import TermList
from statsmodels_lca._specification.terms import Term

PERHAPS = st.none() | st.integers(0, 2)
ITEMS = st.sets(st.integers(0, 5), min_size=1, max_size=4).map(sorted).map(tuple)


@given(st.lists(st.builds(Term, ITEMS, PERHAPS, PERHAPS, PERHAPS), max_size=5))
def test_round_trip(terms):
    listed = TermList.of(terms)
    assert list(listed) == terms == [listed[n] for n in range(len(terms))]
    assert listed.pairs.tolist() == [
        list(term.items) if len(term.items) == 2 and term.covariate is None else [-1, -1]
        for term in terms
    ]


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_crossed(order):
    wanted = product(combinations(range(4), order), [0, 1], [None, 0])
    assert list(TermList.crossed(4, order, [0, 1], [None, 0])) == [Term(*each) for each in wanted]
