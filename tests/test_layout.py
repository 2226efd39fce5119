"""The folders import one another in the order that CONTRIBUTING.md gives."""

import ast
from collections import Counter

import pytest
from support import ROOT

PACKAGE = ROOT / "statsmodels_lca"
ON_ARRAYS = ["_items", "_latent", "_likelihood", "_estimation", "_inference", "_score_tests"]
FEATURES = ["_dependence", "_classes", "_comparison", "_three_step", "_bootstrap", "_storage"]
FEATURES += ["_over_time", "_groups"]
ORDER = [
    "_base",
    "_specification",
    "_data",
    *ON_ARRAYS,
    "_fit",
    "_reporting",
    "_membership",
    *FEATURES,
]
ORDER += ["_statsmodels", "_pooling", "results.py", "model.py", "population.py"]


def imported(place):
    """The parts of the package, and the libraries, that a folder or a file imports."""
    is_file = place.endswith(".py")
    found = set()
    for path in [PACKAGE / place] if is_file else (PACKAGE / place).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and (is_file or node.level != 1):
                found.add((node.module or "").split(".")[0])
    return found


def test_every_folder_has_its_place():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders == {place for place in ORDER if not place.endswith(".py")}


@pytest.mark.parametrize("place", ORDER)
def test_imports_point_to_earlier_layers(place):
    later = {name.removesuffix(".py") for name in ORDER[ORDER.index(place) + 1 :]}
    assert not imported(place) & later


@pytest.mark.parametrize("feature", FEATURES)
def test_features_stand_apart(feature):
    assert not imported(feature) & set(FEATURES)


@pytest.mark.parametrize("layer", ON_ARRAYS)
def test_the_engine_works_on_arrays(layer):
    assert not imported(layer) & {"_specification", "_data", "pandas", "patsy"}


def test_the_latent_structure_never_sees_the_items():
    assert "_items" not in imported("_latent")


INTERFACES = {"_latent.interface", "_latent.grouped", "_latent.choice"}
ABOUT_TRANSITIONS = {"rare_moves.py", "over_time.py", "paths.py"}
ABOUT_TRANSITIONS |= {"transitions.py"}


@pytest.mark.parametrize("place", [place for place in ORDER if place != "_latent"])
def test_no_other_layer_names_a_latent_structure(place):
    for path in [PACKAGE / place] if place.endswith(".py") else (PACKAGE / place).glob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        modules = {node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)}
        latent = {name for name in modules if name.startswith("_latent")}
        allowed = INTERFACES | ({"_latent.chain"} if path.name in ABOUT_TRANSITIONS else set())
        allowed |= {"_latent.nested"} if path.name == "nested.py" else set()
        assert latent <= allowed, path.name


KNOW_THE_KINDS = [
    "_base",
    "_specification",
    "_data",
    "_items",
    "_likelihood",
    "_storage",
    "model.py",
]
OF_A_KIND = {"is_numeric", "has_numeric", "is_count", "family", "DISPERSION", "NumericStack"}
KIND_NAMES = {"ordinal", "continuous", "poisson", "negative_binomial"}


@pytest.mark.parametrize("place", [place for place in ORDER if place not in KNOW_THE_KINDS])
def test_no_other_layer_asks_for_an_items_kind(place):
    for path in [PACKAGE / place] if place.endswith(".py") else (PACKAGE / place).glob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        names = {n.attr for n in nodes if isinstance(n, ast.Attribute) and n not in called}
        names |= {node.name for node in nodes if isinstance(node, ast.alias)}
        texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
        assert not names & OF_A_KIND, path.name
        assert not texts & KIND_NAMES, path.name


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py"))
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
