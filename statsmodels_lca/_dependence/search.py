"""A stepwise search for dependencies: score tests propose, refits decide."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._base.arrays import Array
from .._base.limits import TooLargeError
from .._fit.bound_model import BoundModel
from .._fit.estimates import criteria, in_params
from .._fit.fit import Fit, can_be_tested
from .._fit.fitting import refit_each
from .._specification.terms import Term
from . import changes, score_tests

CRITERIA = ("bic", "aic", "sabic", "caic", "pvalue")
_TRIED = 4  # refits in each direction, at each step


class Step(NamedTuple):
    """A model on the path, and the move that reached it."""

    action: str
    terms: tuple[Term, ...]
    fit: Fit
    epc: float = np.nan
    pvalue: float = np.nan  # of the score test for an addition, of the Wald test for a removal


class _Move(NamedTuple):
    term: Term
    statistic: float
    df: int
    epc: float = np.nan

    @property
    def pvalue(self) -> float:
        return float(stats.chi2.sf(self.statistic, self.df))


def pool_of(bound: BoundModel, terms: Any) -> list[Term]:
    """The terms that the search may add or remove. Constrained terms stay as they are."""
    if terms is None or (isinstance(terms, str) and terms in changes.FAMILIES):
        pool = changes.family(bound, terms or "pairs", free_too=True)
    else:
        pool = bound.spec.vocabulary.terms(terms)
    return [term for term in pool if not bound.rules or not changes.change_for(bound, [term]).rules]


def _wald(fit: Fit, term: Term, covariance: tuple[Array, Array]) -> _Move:
    spec = fit.bound.spec
    own = set(spec.present(term))
    rows = [number for number, parameter in enumerate(spec.parameters) if parameter.term in own]
    finite, undefined = covariance
    statistic = np.nan
    if np.abs(undefined[rows]).max(initial=0) < 1e-4:
        estimate = fit.params[rows]
        statistic = float(estimate @ np.linalg.pinv(finite[np.ix_(rows, rows)]) @ estimate)
    return _Move(term, statistic, len(rows))


@dataclass(frozen=True)
class Search:
    """The rules of a search among the terms `pool`."""

    pool: list[Term]
    criterion: str
    kind: str
    min_epc: float
    alpha: float
    n_jobs: int | None

    def value(self, fit: Fit) -> float:
        """The information criterion of `fit`."""
        nobs, n_free = fit.bound.patterns.total, fit.bound.space.n_free
        return criteria(fit.point.loglike, n_free, nobs, fit.options.survey)[self.criterion]

    def _additions(self, fit: Fit) -> list[_Move]:
        terms = [term for term in self.pool if not changes.is_free(fit.bound, term)]
        tests = score_tests.of_terms(fit, fit.tester(), terms, (self.kind,))
        statistic, epc = tests.statistic[self.kind], score_tests.largest(tests.epc[self.kind])
        usable = np.flatnonzero(~np.isnan(statistic) & ~(np.abs(epc) < self.min_epc))
        # By p-value, and by statistic where that underflows.
        order = np.lexsort((-statistic[usable], stats.chi2.sf(statistic[usable], tests.df[usable])))
        return [_Move(terms[n], statistic[n], tests.df[n], epc[n]) for n in usable[order[:_TRIED]]]

    def _removals(self, fit: Fit) -> list[_Move]:
        spec, covariance = fit.bound.spec, in_params(fit, fit.covariance)
        present = [
            term
            for term in self.pool
            if spec.has_any_version(term) and set(spec.present(term)) & set(spec.terms)
        ]
        moves = [_wald(fit, term, covariance) for term in present]
        return sorted(moves, key=lambda move: -np.nan_to_num(move.pvalue, nan=1))[:_TRIED]

    def _try(
        self, fit: Fit, moves: list[tuple[_Move | None, _Move | None]], seen: set[Any]
    ) -> list[Step]:
        """Refit each (addition, removal) that leads somewhere new; keep the sound fits."""
        planned = []
        for added, removed in moves:
            try:
                bound = (
                    fit.bound if removed is None else changes.fixed(fit.bound, [removed.term], 0)
                )
                bound = bound if added is None else changes.freed(bound, [added.term])
            except TooLargeError:
                continue
            if frozenset(bound.spec.terms) not in seen:
                planned.append((bound, added, removed))
        steps = []
        for own, (_, added, removed) in zip(
            refit_each(fit, [p[0] for p in planned], self.n_jobs), planned, strict=True
        ):
            made = [move for move in (added, removed) if move is not None]
            action = "swap" if len(made) == 2 else "free" if added else "fix"
            if can_be_tested(own):
                steps.append(
                    Step(action, tuple(m.term for m in made), own, made[0].epc, made[0].pvalue)
                )
        return steps

    def _next(self, fit: Fit, seen: set[Any]) -> Step | None:
        additions, removals = self._additions(fit), self._removals(fit)
        if self.criterion == "pvalue":
            for move in (move for move in removals if move.pvalue > self.alpha):
                for step in self._try(fit, [(None, move)], seen):
                    return step
            for move in (move for move in additions if move.pvalue < self.alpha):
                for step in self._try(fit, [(move, None)], seen):
                    if (
                        _wald(step.fit, move.term, in_params(step.fit, step.fit.covariance)).pvalue
                        < self.alpha
                    ):
                        return step
            return None
        single: list[tuple[_Move | None, _Move | None]] = [(move, None) for move in additions]
        single += [(None, move) for move in removals]
        swaps: list[tuple[_Move | None, _Move | None]] = [
            (a, r) for a in additions[:2] for r in removals[:2]
        ]
        for moves in (single, swaps):
            best = min(
                self._try(fit, moves, seen), key=lambda step: self.value(step.fit), default=None
            )
            if best is not None and self.value(best.fit) < self.value(fit) - 1e-6:
                return best
        return None

    def path(self, fit: Fit, max_steps: int) -> tuple[list[Step], bool]:
        """The steps from `fit`, and whether the search ended by itself."""
        steps, seen = [Step("start", (), fit)], set()
        while True:
            seen.add(frozenset(steps[-1].fit.bound.spec.terms))
            step = self._next(steps[-1].fit, seen)
            if step is None or len(steps) > max_steps:
                return steps, step is None
            steps.append(step)


def path_table(search: Search, steps: list[Step]) -> pd.DataFrame:
    """A row for each model that a search passed through."""
    rows = []
    for step in steps:
        fit = step.fit
        llf, n_free = fit.point.loglike, fit.bound.space.n_free
        values = criteria(llf, n_free, fit.bound.patterns.total, fit.options.survey)
        rows.append(
            {
                "action": step.action,
                "term": " for ".join(map(fit.bound.spec.vocabulary.name, step.terms)),
                "epc": step.epc,
                "pvalue": step.pvalue,
                "llf": llf,
                "n_params": n_free,
            }
            | {
                name: values[name]
                for name in dict.fromkeys(["bic", search.criterion])
                if name in values
            }
        )
    return pd.DataFrame(rows).rename_axis("step")
