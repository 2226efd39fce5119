"""The refits of a search. Each gets only as much work as its chance to be the best deserves."""

from typing import NamedTuple

import numpy as np

from .._base import parallel
from .._base.arrays import Array
from .._base.limits import TooLargeError
from .._data.collinear_items import SingularBlockError
from .._fit import refitting
from .._fit.bound_model import BoundModel
from .._fit.criteria import criteria
from .._fit.fit import Fit, can_be_tested
from .._specification.terms import Term
from . import changes
from .proposals import Move, Proposal

_WALD_ERROR = 2.0  # a removal is not refitted if it would lose even were its Wald test so far off
_BEHIND = 0.15  # of the best gain; a refit that is further behind after one cycle is dropped
_LEAST_GAIN = 1e-6  # in the criterion; less is the rounding between two fits of one maximum
_SLOW_TABLE = 2**12  # cells; each item more in a block's table makes a step several times as slow
_UNFINISHED = 4.0  # in the criterion: the most that finishing a sketch is taken to gain


class _Sketch(NamedTuple):
    """A proposal's model, part of the way to its maximum."""

    proposal: Proposal
    bound: BoundModel
    natural: Array  # (natural,)
    objective: float
    pace: float = 0.0  # what its last cycles gained, in log-likelihood


class Trials:
    """Refits proposals, and remembers what it learns of their terms.

    If it `avoids_slow` models, it frees no term that would join items too densely.
    """

    def __init__(self, criterion: str, n_jobs: int | None, avoids_slow: bool) -> None:
        self.criterion, self.n_jobs, self._avoids_slow = criterion, n_jobs, avoids_slow
        self.seen: set[frozenset[Term]] = set()  # the terms of each model on the path
        self.failed: list[Move] = []  # additions whose refits had no single maximum
        self.singular: list[tuple[Move, str]] = []  # and those that were refused, with the reason
        self.slow: list[Move] = []  # and those that were left out for their cost
        self._loss: dict[Term, float] = {}  # the likelihood ratio of the latest removal of a term

    def _criterion(self, llf: float, bound: BoundModel) -> float:
        return criteria(llf, bound.space.n_free, bound.n_counted)[self.criterion]

    def criterion_of(self, fit: Fit) -> float:
        """The information criterion of `fit`."""
        return self._criterion(fit.point.loglike, fit.bound)

    def _penalty(self, fit: Fit, terms: list[Term]) -> float:
        n_params = sum(map(fit.bound.spec.size_of, terms))
        return criteria(0, n_params, fit.bound.n_counted)[self.criterion]

    def would_pay(self, fit: Fit, added: Move) -> bool:
        """Whether an addition's score test promises a lower criterion."""
        return added.statistic > self._penalty(fit, fit.bound.spec.absent(added.term))

    def could_pay(self, fit: Fit, removed: Move) -> bool:
        """Whether a removal has a chance to lower the criterion."""
        # A term on a boundary has no Wald test.
        loss = self._loss.get(removed.term, 0) if np.isnan(removed.statistic) else removed.statistic
        return loss < _WALD_ERROR * self._penalty(fit, fit.bound.spec.present(removed.term))

    def _variant(self, fit: Fit, proposal: Proposal) -> BoundModel | None:
        """The model that `proposal` leads to, if it is new and can be fitted."""
        (added, removed), bound = proposal, fit.bound
        try:
            if removed is not None:
                bound = changes.fixed(bound, [removed.term], 0)
            if added is not None:
                bound = changes.freed(bound, [added.term])
        except TooLargeError:
            return None
        except SingularBlockError as error:
            if added is not None and removed is None:
                self.singular.append((added, str(error)))
            return None
        allowed = max(_SLOW_TABLE, fit.bound.parametrization.largest_table)
        if self._avoids_slow and added and bound.parametrization.largest_table > allowed:
            if removed is None:
                self.slow.append(added)
            return None
        return None if frozenset(bound.spec.terms) in self.seen else bound

    def _sketches(self, fit: Fit, proposals: list[Proposal]) -> list[_Sketch]:
        variants = {each: bound for each in proposals if (bound := self._variant(fit, each))}
        tasks = [(fit, bound, added and added.guess) for (added, _), bound in variants.items()]
        found = parallel.run(refitting.sketch, tasks, self.n_jobs, "refits") if tasks else []
        return [_Sketch(*each, *rough) for each, rough in zip(variants.items(), found, strict=True)]

    def _finished(self, fit: Fit, sketch: _Sketch, is_rough: bool = False) -> Fit | None:
        """The maximum that `sketch` leads to, if that is sound."""
        if np.isfinite(sketch.objective):
            finish = refitting.nearly_finished if is_rough else refitting.finished
            if can_be_tested(fitted := finish(fit, sketch.bound, sketch.natural)):
                return fitted
        added, removed = sketch.proposal
        if added is not None and removed is None:
            self.failed.append(added)
        return None

    def refitted(self, fit: Fit, proposal: Proposal) -> Fit | None:
        """The maximum that `fit`'s turns into by `proposal`, if there is a sound one."""
        for sketch in self._sketches(fit, [proposal]):
            natural, objective = refitting.sketched_on(fit, sketch.bound, sketch.natural)
            return self._finished(fit, sketch._replace(natural=natural, objective=objective))
        return None

    def _gain(self, fit: Fit, sketch: _Sketch) -> float:
        """By how much `sketch` has lowered the criterion so far."""
        log_prior = fit.point.objective - fit.point.loglike
        return self.criterion_of(fit) - self._criterion(sketch.objective - log_prior, sketch.bound)

    def _raced(self, fit: Fit, proposals: list[Proposal]) -> list[_Sketch]:
        """A sketch of each proposal, the best first. Only those with a chance get far."""
        sketches = self._sketches(fit, proposals)
        leading = max([0.0, *(self._gain(fit, sketch) for sketch in sketches)])
        to_reach = leading - max(_BEHIND * leading, _UNFINISHED)
        for number, sketch in enumerate(sketches):
            added, removed = sketch.proposal
            # Without a guess it starts far from its maximum, and its first cycle says little.
            if removed or not (added and added.guess) or self._gain(fit, sketch) >= to_reach:
                natural, objective = refitting.sketched_on(fit, sketch.bound, sketch.natural)
                pace = objective - sketch.objective
                sketches[number] = _Sketch(sketch.proposal, sketch.bound, natural, objective, pace)
            if removed and not added:
                self._loss[removed.term] = 2 * (fit.point.objective - sketches[number].objective)
        return sorted(sketches, key=lambda sketch: -self._gain(fit, sketch))

    def best_of(
        self, fit: Fit, proposals: list[Proposal], is_rough: bool
    ) -> tuple[Proposal, Fit] | None:
        """The proposal that most lowers the criterion, with its fit; None if none does."""
        best, to_beat = None, _LEAST_GAIN
        for sketch in self._raced(fit, proposals):
            so_far = self._gain(fit, sketch)
            unfinished = min(_UNFINISHED, 4 * sketch.pace) if is_rough else _UNFINISHED
            if so_far + unfinished > to_beat or not np.isfinite(so_far):
                fitted = self._finished(fit, sketch, is_rough)
                gain = (
                    -np.inf
                    if fitted is None
                    else self.criterion_of(fit) - self.criterion_of(fitted)
                )
                if fitted is not None and gain > to_beat:
                    best, to_beat = (sketch.proposal, fitted), gain
        return best
