"""A stepwise search for dependencies: score tests propose, refits decide."""

from collections import defaultdict
from itertools import compress, product, starmap
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import EstimationWarning, SpecificationWarning

from .._base import parallel
from .._base.argument_types import Kind, TermSpellings
from .._base.notes import Note, listing
from .._fit import advice, refitting
from .._fit.bound_model import BoundModel
from .._fit.challenge import challenged
from .._fit.criteria import criteria
from .._fit.estimates import in_params
from .._fit.fit import Fit, can_be_tested
from .._inference.information import has_exact_information
from .._specification.terms import Term
from . import changes, score_tests
from .proposals import Proposal, Proposer, removal
from .trials import Trials

Criterion: TypeAlias = Literal["bic", "aic", "sabic", "caic", "pvalue"]
_Action: TypeAlias = Literal["start", "free", "fix", "swap"]

CRITERIA = ("bic", "aic", "sabic", "caic", "pvalue")
_SWAPPED = 2  # the best additions and removals, which are paired as swaps
_OTHER_MAXIMUM = 0.005  # a gain in log-likelihood that is no rounding


class SearchStep(NamedTuple):
    """A model on the path, and the move that reached it."""

    action: _Action
    terms: tuple[Term, ...]
    fit: Fit
    epc: float = np.nan
    pvalue: float = np.nan  # of the score test for an addition, of the Wald test for a removal


def _step_by(proposal: Proposal, fit: Fit) -> SearchStep:
    moves = [move for move in proposal if move is not None]
    action: _Action = "swap" if len(moves) == 2 else "free" if proposal.added else "fix"
    terms = tuple(move.term for move in moves)
    return SearchStep(action, terms, fit, moves[0].epc, moves[0].pvalue)


def _asked_for(bound: BoundModel, terms: TermSpellings | None) -> list[Term]:
    if terms is None:  # all pairs, and the model's own pairs by class, which can thus be removed
        own = (term for term in bound.spec.terms if len(term.items) == 2 and term.covariate is None)
        return list(dict.fromkeys([*changes.family(bound, "pairs", free_too=True), *own]))
    if isinstance(terms, str) and terms in changes.FAMILIES:
        return list(changes.family(bound, terms, free_too=True))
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


def _with_all_starts(local: Fit) -> Fit:
    """The best maximum of the model of a `local` refit."""
    if not has_exact_information(local.point):  # a whole fit would take longer than the search
        finished = refitting.finished(local, local.bound, local.natural, after_em=False)
        if can_be_tested(finished):
            return challenged(finished)
    return refitting.refit(local, local.bound)


class TermSearch:
    """A search among the terms `pool`."""

    def __init__(
        self,
        pool: list[Term],
        criterion: Criterion,
        kind: Kind,
        min_epc: float,
        alpha: float,
        n_jobs: int | None,
    ) -> None:
        self.criterion, self.alpha = criterion, alpha
        self._proposer = Proposer(pool, kind, min_epc, only_ranks=criterion != "pvalue")
        self._trials = Trials(criterion, n_jobs)

    def _next_by_pvalue(self, fit: Fit) -> tuple[Proposal, Fit] | None:
        """Remove a term that is not significant, or else add one that stays so once it is free."""
        for move in (each for each in self._proposer.removals(fit) if each.pvalue > self.alpha):
            if fitted := self._trials.refitted(fit, Proposal(removed=move)):
                return Proposal(removed=move), fitted
        for move in (each for each in self._proposer.additions(fit) if each.pvalue < self.alpha):
            if fitted := self._trials.refitted(fit, Proposal(move)):
                covariance = in_params(fitted, fitted.covariance)
                if removal(fitted, move.term, covariance).pvalue < self.alpha:
                    return Proposal(move), fitted
        return None

    def _next_by_criterion(self, fit: Fit) -> tuple[Proposal, Fit] | None:
        """The single move that most lowers the criterion, or else the swap that does."""
        proposer, trials, is_rough = self._proposer, self._trials, self._proposer.is_rough(fit)
        removals, has_shortlist = proposer.removals(fit), proposer.has_shortlist(fit)
        additions = proposer.additions(fit, of_shortlist=has_shortlist)
        singles = [Proposal(move) for move in additions]
        singles += [Proposal(removed=move) for move in removals if trials.could_pay(fit, move)]
        best = trials.best_of(fit, singles, is_rough)
        if best is None and has_shortlist:
            tried, additions = {move.term for move in additions}, proposer.additions(fit)
            singles = [Proposal(move) for move in additions if move.term not in tried]
            best = trials.best_of(fit, singles, is_rough)
        swaps = starmap(Proposal, product(additions[:_SWAPPED], removals[:_SWAPPED]))
        return best or trials.best_of(fit, list(swaps), is_rough)

    def _next(self, fit: Fit) -> SearchStep | None:
        self._trials.failed.clear()
        self._trials.singular.clear()
        next_move = self._next_by_pvalue if self.criterion == "pvalue" else self._next_by_criterion
        found = next_move(fit) if can_be_tested(fit) else None
        return None if found is None else _step_by(*found)

    def path(self, fit: Fit, max_steps: int) -> tuple[list[SearchStep], bool]:
        """The steps from `fit`, and whether the search ended by itself."""
        steps = [SearchStep("start", (), fit)]
        for taken in range(max_steps + 1):
            local, is_last = steps[-1].fit, taken == max_steps
            self._trials.seen.add(frozenset(local.bound.spec.terms))
            step = None if is_last and taken else self._next(local)
            if step is None and taken:
                # The refits were local. The model to be reported gets all the starts.
                thorough = _with_all_starts(local)
                if is_last or thorough.point.objective > local.point.objective + _OTHER_MAXIMUM:
                    step = self._next(thorough)
                steps[-1] = steps[-1]._replace(fit=thorough)
            if step is None or is_last:
                break
            steps.append(step)
            parallel.announce(self._described(taken + 1, step))
        return steps, step is None

    def _described(self, number: int, step: SearchStep) -> str:
        terms = " for ".join(map(step.fit.bound.spec.vocabulary.name, step.terms))
        outcome = f"p = {step.pvalue:.2g}"
        if self.criterion != "pvalue":
            outcome = f"{self.criterion} {self._trials.criterion_of(step.fit):,.1f}"
        return f"Step {number}: {step.action} {terms} ({outcome})"

    def passed_over_notes(self, fit: Fit) -> list[Note]:
        """A warning on significant terms that the `path` to `fit` could not add."""
        name = fit.bound.spec.vocabulary.name
        names = [name(move.term) for move in self._trials.failed if move.pvalue < self.alpha]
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
            for move, reason in self._trials.singular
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
