"""Terms that the data cannot tell apart: among those tested, and for those that a model has."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, product
from typing import TypeAlias

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import SpecificationWarning

from .._base import limits
from .._base.arrays import Array, dense
from .._base.notes import Note, listing
from .._fit.fit import Fit, can_be_tested
from .._inference.covariance import touches
from .._score_tests import rivals
from .._score_tests.rivals import Relation
from .._score_tests.score import Tester, Tests
from .._specification.spec import Spec
from .._specification.terms import Term
from . import changes
from .candidates import Describer

Rivals: TypeAlias = dict[Term, dict[Relation, list[Term]]]

_MOST_COMPARED = 10  # of a table's significant terms
_WORTH_A_TEST = 0.3  # a correlation in the rows, well short of that of rivals
_WHOLE_FAMILY = 1_000  # parameters; in a larger family only a term's neighbours are compared


def _no_rivals() -> Rivals:
    return defaultdict(lambda: defaultdict(list))


def _relation(fit: Fit, tester: Tester, first: Term, second: Term) -> Relation:
    """That of two terms that the model lacks."""
    spec, (one, other) = (
        fit.bound.spec,
        (changes.change_for(fit.bound, [t]) for t in (first, second)),
    )
    both = changes.Change(one.added + other.added, ())
    if first.key == second.key or both.width(spec) > limits.MAX_JOINT_DF:
        return Relation.DISTINCT
    (moments,) = tester.batches([Describer(fit.bound).of_change(both)])
    variance = moments.expected(tester.expected, tester.expected_information).efficient.variance
    found = rivals.relations(moments.score, variance, one.size(spec), tester, fit.design_effect)
    return Relation(found[0])


def _worth_a_test(fit: Fit, tester: Tester, terms: list[Term]) -> list[tuple[Term, Term]]:
    """The pairs of `terms` whose statistics are close, and whose scores go together in the rows."""
    statistic, critical = np.zeros((2, len(terms)))
    scores = {}
    for solution in tester.solve(Describer(fit.bound).of_terms(terms), ("L",)):
        numbers = solution.batch.candidates.numbers
        statistic[numbers] = solution.tests.statistic["L"] / fit.design_effect
        critical[numbers] = stats.chi2.isf(rivals.LEVEL, solution.tests.df)
        for number, score in zip(numbers, rivals.scores_along_epcs(solution), strict=True):
            scores[number] = score / (np.linalg.norm(score) or 1)
    # Beside another term, a term keeps at least the difference of their statistics.
    may_yield = statistic[:, None] - statistic < critical[:, None]
    return [
        (terms[a], terms[b])
        for a, b in combinations(range(len(terms)), 2)
        if may_yield[a, b] and may_yield[b, a] and scores[a] @ scores[b] > _WORTH_A_TEST
    ]


def among_tested(fit: Fit, tester: Tester, terms: Sequence[Term], tests: Tests) -> dict[int, str]:
    """A note for each of the strongest `terms` that has rivals among them, by its place."""
    pvalues = np.fmin.reduce(list(tests.pvalue.values()))
    significant = np.flatnonzero(pvalues < rivals.LEVEL)
    rows = np.sort(significant[np.argsort(pvalues[significant], kind="stable")[:_MOST_COMPARED]])
    row_of = {
        terms[row]: row
        for row in rows.tolist()
        if terms[row].items and not changes.change_for(fit.bound, [terms[row]]).rules
    }
    strongest = list(row_of)
    if len(strongest) < 2:
        return {}
    found = _no_rivals()
    # With groups every test passes over all the draws again, and a few serve for this choice.
    screening = tester if fit.bound.patterns.groups is None else fit.rough_tester
    for first, second in _worth_a_test(fit, screening, strongest):
        if relation := _relation(fit, tester, first, second):
            found[first][relation].append(second)
            found[second][relation].append(first)
    return {row_of[term]: _table_note(fit.bound.spec, found[term]) for term in found}


def _table_note(spec: Spec, of_term: dict[Relation, list[Term]]) -> str:
    texts = {
        Relation.EQUIVALENT: "equivalent to {}: it fits about as well, with other estimates",
        Relation.RIVALS: "the data cannot choose between this term and {}",
    }
    return "; ".join(
        text.format(listing(map(spec.vocabulary.name, of_term[relation])))
        for relation, text in texts.items()
        if relation in of_term
    )


def _freed_terms(fit: Fit) -> dict[Term, Array]:
    """The model's dependencies and direct effects, and what gives their finite parameters."""
    spec, space = fit.bound.spec, fit.bound.space
    versions = defaultdict(list)
    for term in spec.item_terms:
        if not term.of_shape and (len(term.items) > 1 or term.covariate is not None):
            versions[term.key].append(term)
    is_usable = ~touches(space.to_params, fit.curvature.boundary)
    freed = {}
    for present in versions.values():
        term = present[0] if len(present) == 1 else present[-1]._replace(level=None)
        is_its_own = np.array([parameter.term in present for parameter in spec.parameters])
        if (is_its_own & is_usable).any() and not space.restrictions[:, is_its_own].any():
            freed[term] = dense(space.to_params[np.flatnonzero(is_its_own & is_usable)])
    return freed


def _like(spec: Spec, covariate: int) -> Sequence[int]:
    """Those of the same kind: the lags, this term of the time or the groups, or all others."""
    every, grouping = range(len(spec.covariates.terms)), spec.grouping
    if grouping is None:
        return every
    if covariate in grouping.added_terms or covariate not in every:
        return grouping.of_lags if covariate in grouping.of_lags else [covariate]
    return [each for each in every if each not in grouping.added_terms]


def _could_replace(spec: Spec, term: Term) -> list[Term]:
    """The terms of the same family that the model lacks; of a large family, those most alike."""
    items = range(len(spec.items))
    covariates = [None] if term.covariate is None else _like(spec, term.covariate)
    n_terms = math.comb(len(items), len(term.items)) * len(covariates)
    if n_terms * spec.width_of(term) <= _WHOLE_FAMILY:
        keys = list(product(combinations(items, len(term.items)), covariates))
    else:  # those that differ from it in one item, or in the covariate
        keys = [(term.items, covariate) for covariate in covariates]
        for kept in combinations(term.items, len(term.items) - 1):
            keys += [(tuple(sorted((*kept, j))), term.covariate) for j in items if j not in kept]
    levels = [None] if term.latent is None or term.level is None else range(spec.shape[term.latent])
    others = [Term(*key, term.latent, level) for key in keys for level in levels]
    return [
        other for other in others if not spec.has_any_version(other) and _is_testable(spec, other)
    ]


def _is_testable(spec: Spec, term: Term) -> bool:
    n_without_levels = sum(item in spec.without_levels for item in term.items)
    n_versions = 1 if term.latent is None else spec.shape[term.latent]
    return n_without_levels <= 2 and n_versions * spec.width_of(term) <= limits.MAX_JOINT_DF


def of_freed(fit: Fit) -> Rivals:
    """For each term that the model has, those that could stand in its place."""
    found = _no_rivals()
    if not fit.bound.spec.terms or not can_be_tested(fit) or not (freed := _freed_terms(fit)):
        return found
    tester = fit.tester()
    others = list(dict.fromkeys(t for term in freed for t in _could_replace(fit.bound.spec, term)))
    for moments in tester.batches(Describer(fit.bound).of_terms(others)):
        table = rivals.relations_to_fitted(tester, moments, [*freed.values()], fit.design_effect)
        for term, of_term in zip(freed, table, strict=True):
            for number in np.flatnonzero(of_term):
                other = others[moments.batch.candidates.numbers[number]]
                found[term][Relation(of_term[number])].append(other)
    return found


def notes_on_freed(fit: Fit) -> list[Note]:
    """A warning for each term of the model that another could replace."""
    texts = {
        Relation.EQUIVALENT: "The term {term} is equivalent to {others}.",
        Relation.RIVALS: "The data cannot choose between the term {term} and {others}.",
    }
    meaning = (
        " A model with {others} in place of {term} fits about as well, and can have other class "
        "sizes and profiles. Choose by what you know of the items, or report each model."
    )
    name, notes = fit.bound.spec.vocabulary.name, []
    for term, by_relation in of_freed(fit).items():
        for relation, others in sorted(by_relation.items(), reverse=True):
            names = {"term": name(term), "others": " or ".join(map(name, others))}
            notes.append(Note((texts[relation] + meaning).format(**names), SpecificationWarning))
    return notes
