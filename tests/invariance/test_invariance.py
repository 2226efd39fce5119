"""However an analysis is written down, its figures are the same.

`pytest tests/invariance --models 300` tries the first 300 models, and `--models 41:42` the one
with seed 41.
"""

import warnings

import numpy as np
import pytest
from drawing import OPTIONS, draw
from figures import OF_ZEROS, Figures, differences
from rewriting import CHANGES, rewritten

# Quick models that have every option and take every change between them.
SEEDS = [39, 56, 54, 100, 307, 373, 384, 400, 443, 460, 552]
N_STARTS = 1, 10, 60  # more are tried only while two fits end at different maxima
LEAST_NUMBERS = 150  # that a comparison must find, which are not NaN


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames:
        models = metafunc.config.getoption("models")
        metafunc.parametrize("seed", range(*map(int, models.split(":"))) if models else SEEDS)


class Trial:
    """A drawn model, to be compared with its rewritings."""

    def __init__(self, seed):
        self.seed, self.case, self._drawn = seed, draw(seed), {}

    def _figures(self, case, n_starts, posteriors=None):
        with warnings.catch_warnings():
            # A drawn model may earn the package's own warnings. NumPy's remain errors.
            warnings.simplefilter("ignore", UserWarning)
            return Figures(case, case.fit(n_starts=n_starts), posteriors)

    def drawn(self, n_starts):
        if n_starts not in self._drawn:
            self._drawn[n_starts] = self._figures(self.case, n_starts)
        return self._drawn[n_starts]

    def compare(self, changes):
        """The figures that `changes` move, and how many were compared."""
        case, applied = rewritten(self.case, changes, self.seed)
        for n_starts in N_STARTS:
            if n_starts < max(self._drawn, default=0):
                continue
            drawn = self.drawn(n_starts)
            other = self._figures(case, n_starts, drawn.posteriors)
            if drawn.has_maxima_of(other):
                break
        return differences(drawn, other, applied)

    def report(self, changes, moved):
        """Which of `changes` is at fault, and what it moves."""
        for name in changes:
            if len(alone := self.compare([name])[0]):
                changes, moved = [name], alone
                break
        case = self.case
        return "\n".join(
            [
                f"{len(moved)} figures moved by {', '.join(changes)}.",
                f"Options: {', '.join(case.options)}",
                f"Items: {case.kinds}; terms: {case.terms}; refit with: {case.to_free}",
                moved.groupby("table").head(4).to_string(index=False),
            ]
        )


def dealt(seed):
    """All changes, in two lots. The second spares the zeros, on which many triples depend."""
    rng = np.random.default_rng(seed)
    first = [name for name in CHANGES if name in OF_ZEROS or rng.random() < 0.3]
    return first, [name for name in CHANGES if name not in first]


@pytest.mark.slow
def test_rewriting_changes_no_figure(seed):
    trial = Trial(seed)
    for changes in dealt(seed):
        moved, n_numbers = trial.compare(changes)
        if len(moved):
            pytest.fail(trial.report(changes, moved), pytrace=False)
        assert n_numbers >= LEAST_NUMBERS


def test_the_usual_models_have_every_option_and_change():
    cases = {seed: draw(seed) for seed in SEEDS}
    assert {option for case in cases.values() for option in case.options} == set(OPTIONS)
    applied = (rewritten(case, CHANGES, seed)[1] for seed, case in cases.items())
    assert {name for names in applied for name in names} == set(CHANGES)
