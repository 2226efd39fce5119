"""The public docstrings follow numpydoc, and their examples run."""

import doctest
import inspect
from functools import cached_property

import pytest

from statsmodels_lca import LatentClassLL, LatentClassResults, Population, datasets, pool
from statsmodels_lca._bootstrap.results import Bootstrap
from statsmodels_lca._comparison.at_random import McarTest
from statsmodels_lca._comparison.bootstrap_ratio import BootstrapTest
from statsmodels_lca._comparison.class_counts import ClassComparison
from statsmodels_lca._comparison.vlmr import VlmrTest
from statsmodels_lca._dependence.identification import Identification
from statsmodels_lca._dependence.results import ScoreTest
from statsmodels_lca._membership.margins import MarginalEffects
from statsmodels_lca._membership.prediction import Prediction
from statsmodels_lca._pooling.results import PooledResults
from statsmodels_lca._three_step.results import ThreeStepResults

# Methods return these. Their members are public, but their constructors are not.
RETURNED = [
    LatentClassResults,
    Bootstrap,
    BootstrapTest,
    ClassComparison,
    Identification,
    MarginalEffects,
    McarTest,
    PooledResults,
    Prediction,
    ScoreTest,
    ThreeStepResults,
    VlmrTest,
]
CLASSES = [LatentClassLL, Population, *RETURNED]
STYLE_CHOICES = {
    "GL01": "The summary starts on the line of the opening quotes, as in the rest of the code.",
    "ES01": "A summary line is often enough.",
    "SA01": "See Also is used sparingly.",
    "EX01": "Only the main methods need an example, which has its own test.",
}
MAIN = [
    "LatentClassLL",
    "from_formula",
    "fit",
    "fit_constrained",
    "compare_classes",
    "Population",
    "pool",
    "epc_table",
    "score_test",
    "free_dependency",
    "fix_dependency",
    "select_dependencies",
    "epc_interest",
    "bivariate_residuals",
    "bootstrap_lr_test",
    "vlmr_test",
    "three_step",
    "diagnostic_accuracy",
    "class_table",
    "profile_table",
    "predict",
    "odds_ratios",
    "bootstrap",
]


def own_members(cls):
    """The public members that the package's own classes give `cls`, by full name."""
    found = {}
    for owner in reversed(cls.__mro__):
        if owner.__module__.startswith("statsmodels_lca"):
            found |= {name: owner for name in vars(owner) if not name.startswith("_")}
    return {f"{full_name(owner)}.{name}": getattr(owner, name) for name, owner in found.items()}


def full_name(thing):
    return f"{thing.__module__}.{thing.__qualname__}"


FUNCTIONS = [pool, *(getattr(datasets, name) for name in datasets.__all__)]
PUBLIC = {full_name(each): each for each in CLASSES + FUNCTIONS}
PUBLIC |= {name: member for cls in CLASSES for name, member in own_members(cls).items()}
CALLABLES = [name for name, member in PUBLIC.items() if callable(member)]
WITH_EXAMPLES = [name for name in CALLABLES if ">>>" in (PUBLIC[name].__doc__ or "")]


@pytest.mark.parametrize("name", CALLABLES)
def test_numpydoc_accepts_the_docstring(name):
    validate = pytest.importorskip("numpydoc.validate").validate
    ignored = set(STYLE_CHOICES)
    if PUBLIC[name] in RETURNED:
        ignored.add("PR01")  # the parameters of a private constructor
    assert [error for error in validate(name)["errors"] if error[0] not in ignored] == []


def test_every_property_has_a_docstring():
    properties = {
        name: member
        for name, member in PUBLIC.items()
        if isinstance(member, property | cached_property)
    }
    assert properties
    assert [name for name, member in properties.items() if not member.__doc__] == []


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_gives_its_output(name):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert outcome.attempted
    assert not outcome.failed, "".join(report)


@pytest.mark.parametrize("name", MAIN)
def test_the_main_methods_have_an_example(name):
    named = {each.__name__: each for each in (LatentClassLL, Population, pool)}
    member = named.get(name) or getattr(LatentClassResults, name, None)
    assert ">>>" in (member or getattr(LatentClassLL, name)).__doc__
