"""Data and helpers that several test files share."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import Oracle

from statsmodels_lca import LatentClassLL, Population, datasets

ROOT = Path(__file__).resolve().parents[1]
ITEMS = ["y1", "y2", "y3", "y4", "y5"]
FIVE = " + ".join(ITEMS)
M2 = ["y1:y3", "y1:y5", "y2:y3", "y2:y5", "y3:y5"]


def dentistry(extra="", **options):
    options.setdefault("k_classes", 2)
    data = datasets.load_dentistry()
    return LatentClassLL.from_formula(FIVE + extra, data, freq_weights="count", **options)


def expanded(table):
    rows = table.loc[table.index.repeat(table["count"])]
    return rows.drop(columns="count").reset_index(drop=True)


def shared(name):
    path = ROOT.parent / "shared" / "data" / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"poLCA's {name} data are not distributed here; put them in ../shared/data")
    return pd.read_csv(path)


def assert_printed(actual, printed):
    """Within 0.65 of a unit in the last digit of each figure in the text `printed`."""
    figures = printed.split()
    tolerance = [0.65 * 10.0 ** -len(figure.partition(".")[2]) for figure in figures]
    gaps = np.abs(np.ravel(actual) - np.array(figures, float))
    assert len(gaps) == len(figures)
    assert (gaps <= tolerance).all(), f"{np.ravel(actual)} is not {printed}"


@contextmanager
def unwarned():
    """For fits that are doubtful on purpose, in tests of something else."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def survey(levels, n, seed, k=2, missing=0.0, spread=1.1):
    """Items with `levels`, a numeric covariate x and a factor g, from a model with classes."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.integers(0, 4, n) * 0.7 + 1, "g": rng.integers(0, 3, n)})
    member = (np.outer(data["x"] - 2, np.arange(k)) * 0.4 + rng.gumbel(size=(n, k))).argmax(axis=1)
    shared_noise = rng.normal(size=n)
    for name, n_levels in levels.items():
        signs = rng.permutation(np.linspace(-1, 1, k)) if k > 1 else np.zeros(1)
        slope = spread * signs[member] + 0.25 * shared_noise
        logits = np.outer(slope, np.linspace(-0.6, 0.6, n_levels) * 1.8)
        data[name] = (logits + rng.gumbel(size=logits.shape)).argmax(axis=1).astype(float)
    items = list(levels)
    data[items] = data[items].mask(rng.random((n, len(items))) < missing)
    table = data.dropna(subset=items, how="all").value_counts(dropna=False, sort=False)
    return table.rename("count").reset_index().astype(float).astype({"g": int})


def scored(data, scores):
    """`data` with the `scores` of some items in the place of their level numbers."""
    return data.assign(**{y: data[y].map(dict(enumerate(own))) for y, own in scores.items()})


def oracle_names(names):
    return [name.replace("C(g)", "g") for name in names]


def oracle_for(results, data, extra=(), n_quad=1, **features):
    """The oracle for a fit with the parameters `extra` added, and their values at the fit."""
    model = results.model
    levels = {item: int(data[item].max()) + 1 for item in model.endog_names}
    names = oracle_names([*results.params.index, *extra])
    weights = data.get("count")
    oracle = Oracle(data, levels, model.k_classes, names, model.coding, weights, n_quad, **features)
    return oracle, np.append(results.params, np.zeros(len(extra)))


LEVELS = {"a": 2, "b": 3, "c": 2, "d": 2, "e": 2}


def on_boundary(levels=(0, 1)):
    """A table in which the larger class never gives item a's first level."""
    others = {y: [0.2, 0.8] for y in "bcde"}
    rest = 1 / (len(levels) - 1)
    first = {level: [rest, 0.4 * rest] for level in levels[1:]}
    table = Population([0.7, 0.3], {"a": {levels[0]: [0, 0.6], **first}, **others}).table(1000)
    table.loc[(table["a"] == levels[0]) & (table[list("bcde")].sum(axis=1) < 2), "count"] *= 0.3
    return table


RATES = {
    "y1": [0.1, 0.7],
    "y2": [0.2, 0.8],
    "y3": [0.15, 0.9],
    "y4": [0.3, 0.75],
    "y5": [0.05, 0.6],
}


def fit_table(table, extra="", **options):
    return LatentClassLL.from_formula(FIVE + extra, table, freq_weights="count", **options).fit()


ROWS = expanded(datasets.load_dentistry()).sample(700, random_state=1).reset_index(drop=True)
GAPS = pd.DataFrame(np.random.default_rng(0).random(ROWS.shape) < 0.1, columns=ITEMS)
AGE = np.random.default_rng(1).normal(50, 10, len(ROWS)) + 3 * ROWS.sum(axis=1)
WITH = ROWS.assign(age=AGE, sex=np.where(np.arange(len(ROWS)) % 3, "f", "m"))


def fit_rows(data, formula=FIVE, **options):
    return LatentClassLL.from_formula(formula, data, **options).fit()


def summary_text(results, **options):
    return " ".join(str(results.summary(**options)).split())


def study(n=600, seed=0):
    """Five items, covariates x and g, an outcome z, weights w, and 12 clusters in 3 strata."""
    rng = np.random.default_rng(seed)
    x, g = rng.normal(size=n), rng.choice(["a", "b", "c"], n)
    member = rng.logistic(size=n) < 1.1 * x + 0.5 * (g == "c") - 0.7
    answers = rng.random((n, 5)) < np.where(member, 0.83, 0.17)[:, None]
    data = pd.DataFrame(answers.astype(int), columns=ITEMS)
    data = data.assign(x=x, g=g, z=1.5 * member + rng.normal(size=n), w=rng.uniform(1, 3, n))
    return data.assign(psu=np.arange(n) * 12 // n, region=np.arange(n) * 3 // n)


MIXED = {
    "u": "continuous",
    "v": "continuous",
    "k": "poisson",
    "m": "negative_binomial",
    "a": 2,
    "p": 3,
}


def mixed(n, seed, missing=0.0):
    """The items `MIXED`, independent within two classes, with a covariate x and the `truth`."""
    rng = np.random.default_rng(seed)
    x = rng.integers(-1, 2, n)
    truth = 1 * (rng.logistic(size=n) < 0.7 * x - 0.5)
    items = {
        "u": 3 + 2 * truth + rng.normal(size=n),
        "v": -10 - 3 * truth + 1.5 * rng.normal(size=n),
        "k": rng.poisson(1 + 2 * truth),
        "m": rng.negative_binomial(2, 2 / (3 + 3 * truth)),
        "a": rng.binomial(1, 0.25 + 0.5 * truth),
        "p": rng.binomial(2, 0.3 + 0.4 * truth),
    }
    data = pd.DataFrame(items).mask(rng.random((n, len(items))) < missing)
    return data.assign(x=x, truth=truth).dropna(subset=list(items), how="all")


def mixed_model(data, extra="", **options):
    types = {y: kind for y, kind in MIXED.items() if isinstance(kind, str)}
    return LatentClassLL.from_formula(" + ".join(MIXED) + extra, data, item_types=types, **options)
