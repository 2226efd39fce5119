"""The benchmark data: dentistry as rows, and five simulated sets of binary items."""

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


def load(name, scale=1):
    """The workload `name`, with `scale` times its rows if it is simulated."""
    if name == "dentistry":
        table = datasets.load_dentistry()
        return table.loc[table.index.repeat(table.pop("count"))].reset_index(drop=True)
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
