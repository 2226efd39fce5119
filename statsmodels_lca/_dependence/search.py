"""A stepwise search for dependencies: score tests propose, refits decide."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import compress, product
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning

from .._base import parallel
from .._base.argument_types import Kind, TermSpellings
from .._base.arrays import Array
from .._base.limits import TooLargeError
from .._base.notes import Note, listing
from .._base.parallel import with_progress
from .._data.collinear_items import SingularBlockError
from .._fit import advice, refitting
from .._fit.bound_model import BoundModel
from .._fit.criteria import criteria
from .._fit.estimates import in_params
from .._fit.fit import Fit, can_be_tested
from .._inference.covariance import wald_statistic
from .._specification.terms import Term
from . import changes, score_tests
from .spreads import amend_epc_p
from .starts import guess_for_each

Criterion: TypeAlias = Literal["bic", "aic", "sabic", "caic", "pvalue"]
_Action: TypeAlias = Literal["start", "free", "fix", "swap"]

CRITERIA = ("bic", "aic", "sabic", "caic", "pvalue")
_TRIED = 4  # refits in each direction, at each step
_SWAPPED = 2  # of those, the best that are paired as swaps: again four refits
_LEAST_GAIN = 1e-6  # in the criterion; less is the rounding between two fits of one maximum
_UNFINISHED = 4.0  # in the criterion: what finishing a rough refit is allowed to gain
_OTHER_MAXIMUM = 0.005  # a gain in log-likelihood that is no rounding
_UNDEFINED = 1e-4  # a parameter with this much of a flat or boundary direction has no Wald test


class SearchStep(NamedTuple):
    """A model on the path, and the move that reached it."""

    action: _Action
    terms: tuple[Term, ...]
    fit: Fit
    epc: float = np.nan
    pvalue: float = np.nan  # of the score test for an addition, of the Wald test for a removal


class _Move(NamedTuple):
    """A term to add or remove, with the test that proposes it."""

    term: Term
    pvalue: float


_Proposal: TypeAlias = tuple[_Move | None, _Move | None]  # an addition, a removal, or both
_Seen: TypeAlias = set[frozenset[Term]]  # the terms of each model on the path


class _Sketch(NamedTuple):
    """A proposal's model, part of the way to its maximum."""

    proposal: _Proposal
    bound: BoundModel
    natural: Array  # (natural,)
    objective: float


def _asked_for(bound: BoundModel, terms: TermSpellings | None) -> list[Term]:
    if terms is None or (isinstance(terms, str) and terms in changes.FAMILIES):
        return list(changes.family(bound, terms or "pairs", free_too=True))
    return bound.spec.vocabulary.terms(terms)


def pool_of(bound: BoundModel, terms: TermSpellings | None) -> list[Term]:
    """The terms that the search may add or remove. Constrained terms stay as they are."""
    pool = [term for term in _asked_for(bound, terms) if not changes.why_not_free(bound, term)]
    if not bound.rules:
        return pool
    return [term for term in pool if not changes.change_for(bound, [term]).rules]


def barred_notes(fit: Fit, terms: TermSpellings | None, kind: Kind, alpha: float) -> list[Note]:
    """Warnings on those `terms` that no model can have, if their tests at `fit` are significant."""
    bound = fit.bound
    barred = [term for term in _asked_for(bound, terms) if changes.why_not_free(bound, term)]
    pvalues = score_tests.of_terms(fit, fit.tester(), barred, (kind,)).pvalue[kind]
    by_reason = defaultdict(list)
    for term in compress(barred, pvalues * len(barred) < alpha):  # Bonferroni's bound
        by_reason[changes.why_not_free(bound, term)].append(bound.spec.vocabulary.name(term))
    return [
        Note(
            f"The chosen model still lacks {listing(names)}, although the score test is "
            f"significant. The search could not try that, because {reason}. epc_table() shows "
            "what is left.",
            SpecificationWarning,
        )
        for reason, names in by_reason.items()
    ]


def _wald(fit: Fit, term: Term, covariance: tuple[Array, Array]) -> _Move:
    """The removal of `term`, with the p-value of Wald's b' inverse(V) b."""
    spec = fit.bound.spec
    versions = set(spec.present(term))
    rows = [row for row, parameter in enumerate(spec.parameters) if parameter.term in versions]
    finite, undefined = covariance
    statistic = np.nan
    if np.abs(undefined[rows]).max(initial=0) < _UNDEFINED:
        statistic = wald_statistic(fit.params[rows], finite[np.ix_(rows, rows)])
    return _Move(term, float(stats.chi2.sf(statistic, len(rows))))


@dataclass(frozen=True)
class TermSearch:
    """The rules of a search among the terms `pool`."""

    pool: list[Term]
    criterion: Criterion
    kind: Kind
    min_epc: float
    alpha: float
    n_jobs: int | None
    # The additions to the latest model whose refits had no single maximum.
    _failed: list[_Move] = field(default_factory=list, init=False)
    # Those that were refused as singular, with the reason.
    _singular: list[tuple[_Move, str]] = field(default_factory=list, init=False)

    def criterion_of(self, fit: Fit) -> float:
        """The information criterion of `fit`."""
        return self._criterion(fit.point.loglike, fit.bound)

    def _criterion(self, llf: float, bound: BoundModel) -> float:
        nobs, n_free = bound.patterns.total, bound.space.n_free
        return criteria(llf, n_free, nobs)[self.criterion]

    def _epcs(self, fit: Fit, terms: list[Term]) -> Array:
        """Each term's largest EPC_P, or failing that the test's own EPC: shape (terms,)."""
        kinds: list[Kind] = ["L"] if self.kind == "L" else ["L", self.kind]
        tests = score_tests.of_terms(fit, fit.tester(), terms, kinds, False, epc_p=True)
        amend_epc_p(fit, terms, tests)
        return score_tests.largest(
            np.where(np.isnan(tests.epc_p), tests.epc[self.kind], tests.epc_p)
        )

    def _additions(self, fit: Fit) -> list[_Move]:
        terms = [term for term in self.pool if not changes.is_free(fit.bound, term)]
        tests = score_tests.of_terms(fit, fit.tester(), terms, (self.kind,))
        statistic, pvalue = tests.statistic[self.kind], tests.pvalue[self.kind]
        is_usable = ~np.isnan(pvalue)
        if self.min_epc:
            is_usable &= ~(np.abs(self._epcs(fit, terms)) < self.min_epc)
        usable = np.flatnonzero(is_usable)
        # By p-value, and by statistic where that underflows.
        strongest = usable[np.lexsort((-statistic[usable], pvalue[usable]))[:_TRIED]]
        return [_Move(terms[row], pvalue[row]) for row in strongest]

    def _removals(self, fit: Fit) -> list[_Move]:
        spec, covariance = fit.bound.spec, in_params(fit, fit.covariance)
        present = [
            term
            for term in self.pool
            if spec.has_any_version(term) and set(spec.present(term)) & set(spec.terms)
        ]
        moves = [_wald(fit, term, covariance) for term in present]
        return sorted(moves, key=lambda move: -np.nan_to_num(move.pvalue, nan=1))[:_TRIED]

    def _sketches(self, fit: Fit, proposals: list[_Proposal], seen: _Seen) -> list[_Sketch]:
        """A rough refit of each proposal that leads somewhere new."""
        variants, planned = [], []
        for added, removed in proposals:
            bound = fit.bound
            try:
                if removed is not None:
                    bound = changes.fixed(bound, [removed.term], 0)
                if added is not None:
                    bound = changes.freed(bound, [added.term])
            except TooLargeError:
                continue
            except SingularBlockError as error:
                if added is not None and removed is None:
                    self._singular.append((added, str(error)))
                continue
            if frozenset(bound.spec.terms) not in seen:
                variants.append(bound)
                planned.append((added, removed))
        terms = list({added.term: None for added, _ in planned if added is not None})
        guess_of = dict(zip(terms, guess_for_each(fit, terms), strict=True))
        guesses = [None if added is None else guess_of[added.term] for added, _ in planned]
        tasks = [(fit, bound, guess) for bound, guess in zip(variants, guesses, strict=True)]
        found = parallel.run(refitting.sketch, tasks, self.n_jobs, "refits")
        return [
            _Sketch(proposal, bound, *rough)
            for proposal, bound, rough in zip(planned, variants, found, strict=True)
        ]

    def _finished(self, fit: Fit, sketch: _Sketch) -> SearchStep | None:
        """The step to the maximum that `sketch` leads to, if that is sound."""
        fitted = None
        if np.isfinite(sketch.objective):
            fitted = refitting.finished(fit, sketch.bound, sketch.natural)
        if fitted is None or not can_be_tested(fitted):
            added, removed = sketch.proposal
            if added is not None and removed is None:
                self._failed.append(added)
            return None
        moves = [move for move in sketch.proposal if move is not None]
        action: _Action = "swap" if len(moves) == 2 else "free" if sketch.proposal[0] else "fix"
        return SearchStep(
            action, tuple(move.term for move in moves), fitted, pvalue=moves[0].pvalue
        )

    def _refitted(self, fit: Fit, proposal: _Proposal, seen: _Seen) -> SearchStep | None:
        sketches = self._sketches(fit, [proposal], seen)
        return self._finished(fit, sketches[0]) if sketches else None

    def _best_of(self, fit: Fit, proposals: list[_Proposal], seen: _Seen) -> SearchStep | None:
        """The proposal that most lowers the criterion. Only those with a chance are finished."""

        def roughly(sketch: _Sketch) -> float:
            log_prior = fit.point.objective - fit.point.loglike
            return self._criterion(sketch.objective - log_prior, sketch.bound)

        best, to_beat = None, self.criterion_of(fit) - _LEAST_GAIN
        for sketch in sorted(self._sketches(fit, proposals, seen), key=roughly):
            if roughly(sketch) < to_beat + _UNFINISHED or not np.isfinite(sketch.objective):
                step = self._finished(fit, sketch)
                if step is not None and self.criterion_of(step.fit) < to_beat:
                    best, to_beat = step, self.criterion_of(step.fit)
        return best

    def _next_by_pvalue(self, fit: Fit, seen: _Seen) -> SearchStep | None:
        """Remove a term that is not significant, or else add one that stays so once it is free."""
        additions, removals = self._additions(fit), self._removals(fit)
        for move in (move for move in removals if move.pvalue > self.alpha):
            if step := self._refitted(fit, (None, move), seen):
                return step
        for move in (move for move in additions if move.pvalue < self.alpha):
            if step := self._refitted(fit, (move, None), seen):
                covariance = in_params(step.fit, step.fit.covariance)
                if _wald(step.fit, move.term, covariance).pvalue < self.alpha:
                    return step
        return None

    def _next_by_criterion(self, fit: Fit, seen: _Seen) -> SearchStep | None:
        """The single move that most lowers the criterion, or else the swap that does."""
        additions, removals = self._additions(fit), self._removals(fit)
        singles: list[_Proposal] = [(move, None) for move in additions]
        singles += [(None, move) for move in removals]
        swaps: list[_Proposal] = list(product(additions[:_SWAPPED], removals[:_SWAPPED]))
        return self._best_of(fit, singles, seen) or self._best_of(fit, swaps, seen)

    def _next(self, fit: Fit, seen: _Seen) -> SearchStep | None:
        self._failed.clear()
        self._singular.clear()
        next_step = self._next_by_pvalue if self.criterion == "pvalue" else self._next_by_criterion
        step = next_step(fit, seen) if can_be_tested(fit) else None
        if step is None or step.action == "fix":
            return step
        return step._replace(epc=self._epcs(fit, [step.terms[0]])[0])

    def path(self, fit: Fit, max_steps: int) -> tuple[list[SearchStep], bool]:
        """The steps from `fit`, and whether the search ended by itself."""
        steps = [SearchStep("start", (), fit)]
        seen: _Seen = set()
        for taken in with_progress(range(max_steps + 1), "steps"):
            local, is_last = steps[-1].fit, taken == max_steps
            seen.add(frozenset(local.bound.spec.terms))
            step = None if is_last and taken else self._next(local, seen)
            if step is None and taken:
                # The refits were local. The model to be reported gets all the starts.
                thorough = refitting.refit(local, local.bound)
                if is_last or thorough.point.objective > local.point.objective + _OTHER_MAXIMUM:
                    step = self._next(thorough, seen)
                steps[-1] = steps[-1]._replace(fit=thorough)
            if step is None or is_last:
                break
            steps.append(step)
        return steps, step is None

    def passed_over_notes(self, fit: Fit) -> list[Note]:
        """A warning on significant terms that the `path` to `fit` could not add."""
        name = fit.bound.spec.vocabulary.name
        names = [name(move.term) for move in self._failed if move.pvalue < self.alpha]
        text = (
            f"The search passed over {listing(names)}: the score test is significant, but the "
            "model with that term does not converge or is not identified, as when a class "
            "collapses onto a few rows. "
            + advice.any_of(
                "try free_dependency, which runs all starts",
                advice.use_a_prior(fit.bound.spec, fit.options),
            )
        )
        texts = [text] * bool(names) + [
            f"The search passed over {name(move.term)}, whose score test is significant. {reason}"
            for move, reason in self._singular
            if move.pvalue < self.alpha
        ]
        return [Note(text, EstimationWarning) for text in texts]


def path_table(search: TermSearch, steps: list[SearchStep]) -> pd.DataFrame:
    """A row for each model that a search passed through."""
    rows = []
    for step in steps:
        fit = step.fit
        llf, n_free = fit.point.loglike, fit.bound.space.n_free
        scores = criteria(llf, n_free, fit.bound.patterns.total)
        row = {
            "action": step.action,
            "term": " for ".join(map(fit.bound.spec.vocabulary.name, step.terms)),
            "epc": step.epc,
            "pvalue": step.pvalue,
            "llf": llf,
            "n_params": n_free,
            "bic": scores["bic"],
        }
        if search.criterion in scores:
            row[search.criterion] = scores[search.criterion]
        rows.append(row)
    return pd.DataFrame(rows).rename_axis("step")
