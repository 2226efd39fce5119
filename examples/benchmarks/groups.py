"""Models with groups. `python examples/benchmarks/groups.py DIRECTORY [PART ...]`.

The parts are `against_rows`, `growth`, `growth_of_groups` and `random_intercept`. All but the first
take some minutes.
"""

import sys
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
from run import median_time, timed

from statsmodels_lca import LatentClassLL

OVER_TIME = {"groups": "id", "time": "wave"}
TOBACCO = "ecigt + ecigar + eslt + eelcigt + ehookah"
ANGER = "want_curse + want_scold + want_shout + do_curse + do_scold + do_shout"
# The items, the classes and what ties the rows.
REAL = {
    "addhealth": ("s1 + s2 + s3 + s4 + d1 + d2 + f1 + f2", 3, OVER_TIME),
    "lsay": ("enjoy + useful + logical + job + adult", 4, OVER_TIME),
    "nyts18": (TOBACCO, 3, {"groups": "school", "group_classes": 2}),
    "verbagg": (ANGER, 3, {"groups": "person", "group_classes": 2}),
}
SIX = "y0 + y1 + y2 + y3 + y4 + y5"
RATES = 0.15 + 0.7 * np.repeat([[0, 0], [1, 0], [0, 1], [1, 1]], 3, axis=1)


def fit(formula, data, k, keywords, seed=0):
    warnings.simplefilter("ignore")
    results = LatentClassLL.from_formula(formula, data, k_classes=k, **keywords).fit(rng=seed)
    assert len(results.bse)
    return results


def against_rows(directory):
    print("| Data | Rows alone (s) | With groups (s) | Ratio | EPC table (s) | In fits |")
    for name, (items, k, keywords) in REAL.items():
        data, runs = pd.read_csv(f"{directory}/{name}.csv"), []
        for seed in range(9):
            seconds, results = timed(fit, items, data, k, keywords, seed)
            runs.append([timed(fit, items, data, k, {}, seed)[0], seconds])
            runs[-1].append(timed(results.epc_table)[0])
        rows, groups, table = np.median(runs, axis=0)
        cells = f"{groups / rows:.1f} | {table:.2g} | {table / groups:.1f}"
        print(f"| {name} | {rows:.2g} | {groups:.2g} | {cells} |", flush=True)


def panel(n_people, n_waves):
    """Six binary items and four classes. By the last wave, two fifths have dropped out."""
    rng, present, waves = np.random.default_rng(3), np.ones(n_people, bool), []
    member = rng.choice(4, n_people, p=[0.4, 0.3, 0.2, 0.1])
    for wave in range(n_waves):
        answers = pd.DataFrame(rng.random((n_people, 6)) < RATES[member]).add_prefix("y")
        waves.append(answers.assign(id=np.arange(n_people), wave=wave)[present])
        member = np.where(rng.random(n_people) < 0.7, member, rng.integers(4, size=n_people))
        present = present & (rng.random(n_people) > 0.6 / n_waves * (n_people > 1))
    return pd.concat(waves, ignore_index=True), OVER_TIME


def schools(n_groups, size):
    """The same items and classes, in three classes of groups."""
    rng, group = np.random.default_rng(3), np.repeat(np.arange(n_groups), size)
    shares = np.array([[0.7, 0.1, 0.1, 0.1], [0.2, 0.5, 0.2, 0.1], [0.1, 0.1, 0.4, 0.4]])
    edges = shares.cumsum(axis=1)[rng.choice(3, n_groups, p=[0.5, 0.3, 0.2])[group], :-1]
    member = (rng.random((len(group), 1)) > edges).sum(axis=1)
    answers = pd.DataFrame(rng.random((len(group), 6)) < RATES[member]).add_prefix("y")
    return answers.assign(school=group), {"groups": "school", "group_classes": 3}


def traced_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def print_costs(workloads):
    print("| Workload | Fit (s) | EPC table (s) | Peak of both (MB) |")
    for name, make in workloads.items():
        data, keywords = make()
        fitting = partial(fit, SIX, data, 4, keywords)
        seconds, table = median_time(fitting), timed(fitting().epc_table)[0]
        memory = traced_megabytes(lambda fitting=fitting: fitting().epc_table())
        print(f"| {name} | {seconds:.2g} | {table:.2g} | {memory:.0f} |", flush=True)


def growth(_):
    sizes = [(5_000, 6), (50_000, 6), (5_000, 60)]
    panels = {f"{n:,} people, {waves} waves": partial(panel, n, waves) for n, waves in sizes}
    series = {f"One series of {n:,} waves": partial(panel, 1, n) for n in (1_000, 10_000)}
    print_costs(panels | series)


def growth_of_groups(_):
    sizes = [(500, 40), (5_000, 40), (500, 400)]
    print_costs({f"{n:,} groups of {size}": partial(schools, n, size) for n, size in sizes})


def random_intercept(directory):
    items, k, keywords = REAL["lsay"]
    data, keywords = pd.read_csv(f"{directory}/lsay.csv"), keywords | {"random_effect": "item"}
    print(f"lsay: {median_time(partial(fit, items, data, k, keywords)):.2g} s")


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (against_rows, growth, growth_of_groups, random_intercept)
    }
    for part in sys.argv[2:] or parts:
        parts[part](sys.argv[1])
