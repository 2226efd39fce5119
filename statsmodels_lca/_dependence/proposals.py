"""The moves that a search considers: additions by their score tests, removals by Wald's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._base.argument_types import Kind
from .._base.arrays import Array
from .._fit.estimates import in_params
from .._fit.fit import Fit
from .._fit.refitting import Guess, with_room_for
from .._inference.covariance import wald_statistic
from .._inference.information import has_exact_information
from .._score_tests.candidates import sizes_of
from .._score_tests.score import Tests, Trouble
from .._specification.terms import Term
from . import changes, score_tests
from .candidates import Describer
from .spreads import amend_epc_p
from .starts import guesses_of

_TRIED = 4  # moves in each direction, at each step
_SHORTLIST = 12  # terms; all are tested at the first step, and again before the search ends
_UNDEFINED = 1e-4  # a parameter with this much of a flat or boundary direction has no Wald test


@dataclass(frozen=True, eq=False)
class Move:
    """A term to add or remove, with the test that proposes it."""

    term: Term
    pvalue: float
    statistic: float  # about twice the log-likelihood that the term is worth; NaN if unknown
    epc: float = np.nan  # its largest EPC_P, or failing that the test's own EPC
    guess: Guess | None = None


class Proposal(NamedTuple):
    """An addition, a removal, or both."""

    added: Move | None = None
    removed: Move | None = None


def removal(fit: Fit, term: Term, covariance: tuple[Array, Array]) -> Move:
    """That of `term`, with Wald's b' inverse(V) b. The `covariance` is from `in_params`."""
    spec = fit.bound.spec
    versions = set(spec.present(term))
    rows = [row for row, parameter in enumerate(spec.parameters) if parameter.term in versions]
    finite, undefined = covariance
    statistic = np.nan
    if np.abs(undefined[rows]).max(initial=0) < _UNDEFINED:
        statistic = wald_statistic(fit.params[rows], finite[np.ix_(rows, rows)])
    return Move(term, float(stats.chi2.sf(statistic, len(rows))), statistic)


class Proposer:
    """Proposes moves among the terms `pool`. If it `only_ranks` them, refits decide."""

    def __init__(self, pool: list[Term], kind: Kind, min_epc: float, only_ranks: bool) -> None:
        self.pool, self.kind, self.min_epc = pool, kind, min_epc
        self._only_ranks = only_ranks and not min_epc and len(pool) > _SHORTLIST
        self._excess: dict[Term, float] = {}  # each term's latest statistic, less its df

    def is_rough(self, fit: Fit) -> bool:
        """Whether a step from `fit` takes shortcuts. A small table or pool needs none."""
        return self._only_ranks and not has_exact_information(fit.point)

    def _tests(self, fit: Fit, terms: list[Term], in_full: bool) -> list[Move]:
        """A move for each of `terms`; `in_full`, with its EPC and its guess."""
        kind, is_rough = self.kind, self.is_rough(fit)
        parent, fit = fit, with_room_for(fit, terms)
        kinds = list(dict.fromkeys(["L", kind, "GS" if is_rough else kind]))
        candidates = Describer(fit.bound).of_terms(terms)
        tests, guesses = Tests.empty(sizes_of(candidates), kinds), dict[int, Guess]()
        for solution in (fit.rough_tester if is_rough else fit.tester()).solve(candidates, kinds):
            solution.add_pvalues()
            if in_full:
                solution.add_epc_p()
                guesses |= guesses_of(solution) if fit is parent else {}
            tests.put(solution.batch.candidates.numbers, solution.tests)
        if in_full:
            amend_epc_p(fit, terms, tests)
        statistic, pvalue, epc = tests.statistic[kind], tests.pvalue[kind], tests.epc[kind]
        if is_rough and kind == "L":  # where so few draws give no test, GS stands in
            unsure = np.isin(tests.trouble["L"], [Trouble.IMPRECISE, Trouble.NOT_POSITIVE])
            for own, of_kinds in (
                (statistic, tests.statistic),
                (pvalue, tests.pvalue),
                (epc, tests.epc),
            ):
                own[unsure] = of_kinds["GS"][unsure]
        self._excess.update(zip(terms, np.nan_to_num(statistic - tests.df).tolist(), strict=True))
        largest = score_tests.largest(np.where(np.isnan(tests.epc_p), epc, tests.epc_p))
        figures = zip(terms, pvalue, statistic, largest, strict=True)
        return [Move(*each, guesses.get(number)) for number, each in enumerate(figures)]

    def has_shortlist(self, fit: Fit) -> bool:
        """Whether earlier tests can spare a step from `fit` those of the hopeless terms."""
        return len(self._excess) > _SHORTLIST and self.is_rough(fit)

    def additions(self, fit: Fit, of_shortlist: bool = False) -> list[Move]:
        """The best few by their score tests."""
        terms = [term for term in self.pool if not changes.is_free(fit.bound, term)]
        if of_shortlist:
            terms = sorted(terms, key=lambda term: -self._excess.get(term, np.inf))[:_SHORTLIST]
        in_full = len(terms) <= _SHORTLIST or self.min_epc > 0
        moves = self._tests(fit, terms, in_full)
        usable = [each for each in moves if each.pvalue >= 0 and not abs(each.epc) < self.min_epc]
        # By p-value, and by statistic where that underflows.
        best = sorted(usable, key=lambda each: (each.pvalue, -each.statistic))[:_TRIED]
        return best if in_full else self._tests(fit, [each.term for each in best], True)

    def removals(self, fit: Fit) -> list[Move]:
        """The weakest few by their Wald tests."""
        spec, covariance = fit.bound.spec, in_params(fit, fit.covariance)
        present = [
            term
            for term in self.pool
            if spec.has_any_version(term) and set(spec.present(term)) & set(spec.terms)
        ]
        moves = [removal(fit, term, covariance) for term in present]
        return sorted(moves, key=lambda move: -np.nan_to_num(move.pvalue, nan=1))[:_TRIED]
