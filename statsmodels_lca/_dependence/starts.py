"""Where a refit starts: at the estimates that EPC_P predicts."""

from collections.abc import Sequence

import numpy as np

from .._base import limits
from .._fit.fit import Fit, can_be_tested
from .._fit.refitting import Guess, with_room_for
from .._score_tests.candidates import Candidates
from .._score_tests.score import Solution
from .._score_tests.steps import natural_changes
from .._specification.terms import Term
from .candidates import Describer
from .changes import change_for


def guesses_of(solution: Solution) -> dict[int, Guess]:
    """By the number of each candidate that has an EPC_P."""
    batch, point = solution.batch, solution.tester.point
    step = solution.epc_p * batch.user_scale
    # The model's own parameters follow the candidate's as they do to first order.
    natural = point.natural + natural_changes(batch, solution.efficient("L"), step)
    of_atoms = step[:, : len(batch.mix)] @ batch.mix
    guesses = {}
    for row in np.flatnonzero(~np.isnan(step).any(axis=1)):
        item_of = dict(
            zip(batch.candidates.template, batch.candidates.items[row].tolist(), strict=True)
        )
        further = [
            (
                tuple((item_of[item], level) for item, level in event),
                regressor,
                value * np.array(classes),
            )
            for (event, regressor, classes), value in zip(batch.atoms, of_atoms[row], strict=True)
        ]
        guesses[int(batch.candidates.numbers[row])] = Guess(natural[row], further)
    return guesses


def _guesses(fit: Fit, candidates: Sequence[Candidates]) -> dict[int, Guess]:
    solutions = fit.tester().solve(candidates, ("L",)) if can_be_tested(fit) else ()
    return {number: guess for each in solutions for number, guess in guesses_of(each).items()}


def guess_for_each(fit: Fit, terms: Sequence[Term]) -> list[Guess | None]:
    """The estimates, were each of `terms` freed alone; None where there is no EPC_P."""
    if with_room_for(fit, terms) is not fit:  # such terms need no guess
        return [None] * len(terms)
    guesses = _guesses(fit, Describer(fit.bound).of_terms(terms))
    return [guesses.get(number) for number in range(len(terms))]


def guess_for_all(fit: Fit, terms: Sequence[Term]) -> Guess | None:
    """The estimates, were `terms` freed together."""
    change = change_for(fit.bound, terms)
    if change.width(fit.bound.spec) > limits.MAX_JOINT_DF or with_room_for(fit, terms) is not fit:
        return None
    return _guesses(fit, [Describer(fit.bound).of_change(change)]).get(0)
