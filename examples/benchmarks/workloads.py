"""The benchmark data: public sets, dentistry as rows, and simulated sets of binary items."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from statsmodels_lca import datasets


class Workload(NamedTuple):
    rows: int
    items: int
    classes: int
    separation: float = 0.0  # how far item probabilities lie from one half
    missing: float = 0.0


WORKLOADS = {
    "dentistry": Workload(3_869, 5, 2),
    "overlap": Workload(5_000, 12, 4, 0.22),
    "survey": Workload(50_000, 30, 5, 0.25),
    "survey_missing": Workload(50_000, 30, 5, 0.25, 0.1),
    "wide": Workload(20_000, 200, 4, 0.2),
    "screening": Workload(1_000_000, 8, 3, 0.35),
}


class Public(NamedTuple):
    items: int | None  # the first columns of its file; None for all
    classes: int


REAL = {
    "bfi": Public(25, 4),
    "election": Public(12, 3),
    "votes": Public(16, 4),
    "pydi": Public(None, 6),
    "crdc": Public(None, 6),
    "soybean": Public(None, 5),
    "nltcs": Public(None, 12),
    "msnbc": Public(None, 10),
}


def as_rows(table):
    if "count" not in table:
        return table
    return table.loc[table.index.repeat(table.pop("count"))].reset_index(drop=True)


def real(directory, name):
    """The items of a public data set, with a row for each respondent."""
    return as_rows(pd.read_csv(Path(directory) / f"{name}.csv")).iloc[:, : REAL[name].items]


def nested():
    """Three habits with four questions each, of which a yes needs a yes to the one before."""
    generator, columns = np.random.default_rng(0), {}
    classes = generator.choice(4, 1000, p=[0.4, 0.25, 0.2, 0.15])
    habits = {"a": [0.1, 0.3, 0.8, 0.85], "b": [0.15, 0.8, 0.4, 0.85], "c": [0.05, 0.1, 0.3, 0.75]}
    for habit, chance in habits.items():
        so_far = np.ones(1000, int)
        for step in range(4):
            so_far = so_far * (generator.random(1000) < np.array(chance)[classes])
            columns[f"{habit}{step}"] = so_far
    return pd.DataFrame(columns)


def load(name, scale=1):
    """The workload `name`, with `scale` times its rows if it is simulated."""
    if name == "dentistry":
        return as_rows(datasets.load_dentistry())
    if name == "nested":
        return nested()
    return draw(WORKLOADS[name]._replace(rows=WORKLOADS[name].rows * scale))


def draw(workload):
    """Locally independent answers; the largest class is about twice the smallest."""
    generator, k = np.random.default_rng(2026), workload.classes
    direction = generator.choice([-1, 1], (k, workload.items))
    distance = generator.uniform(0.3, 1.3, direction.shape)
    chance = 0.5 + workload.separation * direction * distance
    shares = k + np.arange(k)
    classes = generator.choice(k, workload.rows, p=shares / shares.sum())
    answers = generator.random((workload.rows, workload.items)) < chance[classes]
    names = [f"y{number}" for number in range(1, workload.items + 1)]
    data = pd.DataFrame(answers.astype(np.int8), columns=names)
    if workload.missing:
        data = data.mask(generator.random(data.shape) < workload.missing)
    return data


# Ordinary analyses, each with its file and its model's keywords.
ANALYSES = {
    "ratings": ("bfi", {"k_classes": 4, "item_types": "ordinal"}),
    "nominal": ("election", {"k_classes": 3}),
    "binary": ("pydi", {"k_classes": 4}),
    "tests": ("hivtests", {"k_classes": 2}),
    "profiles": ("pisa", {"k_classes": 3, "item_types": "continuous"}),
    "clinical": ("diabetes", {"k_classes": 3, "item_types": "continuous", "variances": "class"}),
    "scores": ("bfi", {"k_classes": 3, "item_types": "continuous"}),
    "counts": ("nmes", {"k_classes": 3, "item_types": "negative_binomial"}),
}


def analysis(directory, name):
    """The items of one of `ANALYSES`, and its model's keywords."""
    source, keywords = ANALYSES[name]
    data = as_rows(pd.read_csv(Path(directory) / f"{source}.csv"))
    data = data.iloc[:, : REAL[source].items] if source in REAL else data
    if name == "ratings":  # the ten items on agreeableness and neuroticism
        data = data.filter(regex="^[AN]")
    if name == "scores":  # twelve means of two ratings each, for 347 respondents
        means = [data.iloc[:, first : first + 2].mean(axis=1) for first in range(0, 24, 2)]
        data = pd.concat(means, axis=1).add_prefix("s").dropna().head(347)
    return data, dict(keywords)
