"""Whether a few dependencies do what a further class does."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, cast

import pandas as pd

from .._base import limits
from .._data.collinear_items import SingularBlockError
from .._fit.criteria import criteria
from .._fit.fit import Fit, can_be_tested
from .._fit.public_core import ResultsCore
from .._fit.refitting import local_refit
from .._specification.terms import Term

_MOST_PAIRS = 5
_AS_GOOD = 6.0  # a smaller difference in a criterion is customarily not called strong evidence
_LEVEL = 0.05  # of the first pair's test, adjusted for the number of pairs
# Score tests understate what overlapping pairs gain together. The search goes on while they
# predict this share of what is still needed.
_PROMISING = 0.5
_DRAWS = 6_000  # enough to rank the pairs, whose gains then come from refits


class _HasScoreTests(Protocol):
    def epc_table(self, terms: str, *, kinds: str, n_draws: int | None) -> pd.DataFrame: ...


class Alternative(NamedTuple):
    """A fit with fewer classes and some freed pairs."""

    pairs: list[str]
    value: float  # of the criterion
    is_clear: bool  # the further class loses by the criterion, and by the more lenient AIC too


def _tests_of_pairs(results: ResultsCore, fit: Fit) -> pd.DataFrame:
    """The score tests of the pairs that can be freed in `fit`, a variant of `results`."""
    spec = fit.bound.spec
    is_small = not spec.without_levels and math.prod(spec.n_levels) <= limits.EXACT_ROWS
    testable = cast(_HasScoreTests, results._presenting(fit))
    table = testable.epc_table("pairs", kinds="L", n_draws=None if is_small else _DRAWS)
    return table.dropna(subset=["T_L", "epc_L"])  # a pair that cannot be freed has no EPC


def _closes_a_loop(term: Term, freed: Sequence[Term]) -> bool:
    """Whether a chain of the `freed` pairs already links the two items of `term`."""
    linked = {term.items[0]}
    for _ in freed:
        linked |= {item for pair in freed if linked & set(pair.items) for item in pair.items}
    return term.items[1] in linked


def _search(smaller: ResultsCore, larger: ResultsCore, criterion: str) -> Alternative | None:
    start, spec, nobs = smaller._fit, smaller._bound.spec, smaller._bound.n_counted
    penalty, to_match = criteria(0, 1, nobs)[criterion], larger._criteria()
    # One start keeps each refit local, and the copy keeps the tests' draws out of the user's fit.
    fit = replace(
        start, options=replace(start.options, n_starts=1), known_curvature=start.curvature
    )
    # With one class, several pairs can imitate any two classes, and so would show nothing.
    most = _MOST_PAIRS if len(spec.classes) > 1 else 1
    values, is_clear = smaller._criteria(), False
    freed: list[Term] = []
    while len(freed) < most and not is_clear:
        tests = _tests_of_pairs(smaller, fit)
        if not (freed or tests["p_L"].min() * len(tests) < _LEVEL):
            break
        gains = (tests["T_L"] - penalty * tests["df"]).nlargest(most - len(freed))
        gains, needed = gains[gains > 0], values[criterion] - to_match[criterion] - _AS_GOOD
        if gains.empty or gains.sum() < _PROMISING * needed:
            break
        term = spec.vocabulary.term(gains.index[0])
        if _closes_a_loop(term, freed):  # items that all go together are what a class looks like
            return None
        refit = local_refit(fit, fit.bound.variant(fit.bound.spec.with_terms([term])), None)
        new_values = criteria(refit.point.loglike, refit.bound.space.n_free, nobs)
        if not can_be_tested(refit) or new_values[criterion] >= values[criterion]:
            break
        fit, values, freed = refit, new_values, [*freed, term]
        is_clear = all(values[name] < to_match[name] for name in (criterion, "aic"))
    if not freed or values[criterion] >= to_match[criterion] + _AS_GOOD:
        return None
    return Alternative([spec.vocabulary.name(term) for term in freed], values[criterion], is_clear)


def pairs_instead(smaller: ResultsCore, larger: ResultsCore, criterion: str) -> Alternative | None:
    """Pairs that bring the `criterion` of `smaller` below that of `larger`, or close to it.

    They are freed one at a time, each chosen by its score test. There is no search under a
    sampling design or by a criterion that counts entropy, whose changes the tests do not predict.
    """
    counts_entropy = math.isnan(criteria(0, 1, 1)[criterion])
    if counts_entropy or not (smaller._options.independent_rows and can_be_tested(smaller._fit)):
        return None
    try:
        return _search(smaller, larger, criterion)
    except (limits.TooLargeError, SingularBlockError):
        return None
