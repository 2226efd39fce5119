"""The tests in a table of class counts. One that cannot be made is NaN, with its reason."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from .._base.notes import one_of
from .._fit.fit import Fit
from .bootstrap_ratio import bootstrap_lr_test
from .vlmr import vlmr_test

_TESTS = ("vlmr", "bootstrap")
_BOOTSTRAP_STARTS = 10  # the default of `bootstrap_lr_test`
# Up to the first stop, colon or semicolon that ends a clause: none in a term or a quoted label.
_FIRST_CLAUSE = re.compile(r"""(?:(?<!\w)'[^']*'|"[^"]*"|(?![.:;](?:\s|$)).)*""", re.DOTALL)


class Tested(NamedTuple):
    """One fit's tests."""

    pvalues: dict[str, float]  # by column
    doubts: list[str]


def headline(text: str) -> str:
    """The first clause of a message, which says what happened."""
    clause = _FIRST_CLAUSE.match(text)
    return (clause[0] if clause else text).replace("; ", ", ")


def checked(tests: Iterable[str] | str | None) -> list[str]:
    """The names in `tests`, in the order of their columns."""
    names = [tests] if isinstance(tests, str) else tests or []
    given = [one_of(name, "Each of tests", _TESTS) for name in names]
    return [name for name in _TESTS if name in given]


def _pvalue(name: str, larger: Fit, smaller: Fit, nrep: int) -> float:
    if name == "vlmr":
        return vlmr_test(larger, smaller, robust=True).pvalue
    seed, n_jobs = larger.options.seed, larger.options.n_jobs
    return bootstrap_lr_test(larger, smaller, nrep, _BOOTSTRAP_STARTS, seed, n_jobs).pvalue


def against_fewer(fits: Mapping[int, Fit], k: int, tests: list[str], nrep: int) -> Tested:
    """The `tests` of `k` classes against one fewer."""
    tested = Tested({f"p_{name}": np.nan for name in tests}, [])
    for name in tests if k - 1 in fits else ():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                tested.pvalues[f"p_{name}"] = _pvalue(name, fits[k], fits[k - 1], nrep)
            except ValueError as refusal:
                tested.doubts.append(f"There is no p_{name}, as {headline(str(refusal))}")
        tested.doubts.extend(f"p_{name} may be wrong. {headline(str(w.message))}" for w in caught)
    return tested
