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
    """A model on the path, and the move that reached it. Its fit is too large to keep."""

    action: _Action
    term: str
    llf: float
    n_params: int
    epc: float = np.nan
    pvalue: float = np.nan  # of the score test for an addition, of the Wald test for a removal


def _step_by(proposal: Proposal, fit: Fit) -> SearchStep:
    moves = [move for move in proposal if move is not None]
    action: _Action = "swap" if len(moves) == 2 else "free" if proposal.added else "fix"
    term = " for ".join(fit.bound.spec.vocabulary.name(move.term) for move in moves)
    llf, n_params = fit.point.loglike, fit.bound.space.n_free
    return SearchStep(action, term, llf, n_params, moves[0].epc, moves[0].pvalue)


def _asked_for(bound: BoundModel, terms: TermSpellings | None) -> list[Term]:
    if terms is None:  # all pairs, and the model's own pairs by class, which can thus be removed
        own = (term for term in bound.spec.terms if len(term.items) == 2 and term.covariate is None)
        return list(dict.fromkeys([*changes.default_terms(bound, free_too=True), *own]))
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
    fit = refitting.with_room_for(fit, barred)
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


def moved_class_notes(first: Fit, chosen: Fit) -> list[Note]:
    """A warning if the classes of the `chosen` fit are other groups than those of the `first`."""
    text = (
        "The search changed the classes: some of them describe other groups than before, although "
        "they keep their labels. Compare the two fits' class_table() before you interpret them."
    )
    return [Note(text, SpecificationWarning)] * refitting.has_other_classes(first, chosen)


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
        avoids_slow: bool,
    ) -> None:
        self.criterion, self.alpha = criterion, alpha
        self._proposer = Proposer(pool, kind, min_epc, only_ranks=criterion != "pvalue")
        self._trials = Trials(criterion, n_jobs, avoids_slow)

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

    def _next(self, fit: Fit) -> tuple[Proposal, Fit] | None:
        self._trials.failed.clear()
        self._trials.singular.clear()
        self._trials.slow.clear()
        next_move = self._next_by_pvalue if self.criterion == "pvalue" else self._next_by_criterion
        return next_move(fit) if can_be_tested(fit) else None

    def path(self, fit: Fit, max_steps: int) -> tuple[list[SearchStep], Fit, bool]:
        """The steps from `fit`, the last model's fit, and whether the search ended by itself."""
        steps = [SearchStep("start", "", fit.point.loglike, fit.bound.space.n_free)]
        for taken in range(max_steps + 1):
            is_last = taken == max_steps
            self._trials.seen.add(frozenset(fit.bound.spec.terms))
            found = None if is_last and taken else self._next(fit)
            if found is None and taken:
                # The refits were local. The model to be reported gets all the starts.
                local_maximum, fit = fit.point.objective, _with_all_starts(fit)
                if is_last or fit.point.objective > local_maximum + _OTHER_MAXIMUM:
                    found = self._next(fit)
                steps[-1] = steps[-1]._replace(llf=fit.point.loglike)
            if found is None or is_last:
                break
            proposal, fit = found
            steps.append(_step_by(proposal, fit))
            parallel.announce(self._described(taken + 1, steps[-1], fit))
        return steps, fit, found is None

    def _described(self, number: int, step: SearchStep, fit: Fit) -> str:
        outcome = f"p = {step.pvalue:.2g}"
        if self.criterion != "pvalue":
            outcome = f"{self.criterion} {self._trials.criterion_of(fit):,.1f}"
        return f"Step {number}: {step.action} {step.term} ({outcome})"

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
        slow = [
            name(move.term)
            for move in self._trials.slow
            if self.criterion == "pvalue" or self._trials.would_pay(fit, move)
        ]
        if slow:
            texts.append(
                f"The search passed over {listing(dict.fromkeys(slow))}, which may improve the "
                "model, because so many items would then depend on each other that each further "
                'step could take a minute. To go on, call select_dependencies(terms="pairs") on '
                "these results."
            )
        return [Note(text, EstimationWarning) for text in texts]


def path_table(search: TermSearch, steps: list[SearchStep], nobs: float) -> pd.DataFrame:
    """A row for each model that a search passed through. The criteria count `nobs`."""
    table = pd.DataFrame(steps)[["action", "term", "epc", "pvalue", "llf", "n_params"]]
    scores = pd.DataFrame([criteria(step.llf, step.n_params, nobs) for step in steps])
    shown = [name for name in dict.fromkeys(["bic", search.criterion]) if name in scores]
    return table.join(scores[shown]).rename_axis("step")
