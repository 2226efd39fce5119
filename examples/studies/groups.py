"""Tests and two-step intervals with classes of groups. A simulation with known truth.

`python examples/studies/groups.py [REPLICATIONS] [STUDY ...]`
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from tqdm.auto import tqdm

from statsmodels_lca import LatentClassLL

KINDS = ("L", "GS", "OBS")
RATES = {"a": [0.2, 0.8], "b": [0.25, 0.75], "c": [0.15, 0.7], "d": [0.3, 0.85], "e": [0.1, 0.8]}
ITEMS = " + ".join(RATES)
TERMS = {"pairs": "a:b", "direct": "b:x", "group_effects": "a:group_class"}
TRUTH = {"latent[1]:x": 0.6, "latent[1]:group_class[1]": 2.5, "group_class[1]:w": 0.8}


def schools(rng, n_groups, size):
    """Two classes in two classes of groups, with a covariate w of the groups and x of the rows."""
    w, school = rng.normal(size=n_groups), np.repeat(np.arange(n_groups), size)
    kind = (rng.random(n_groups) < special.expit(-0.6 + TRUTH["group_class[1]:w"] * w))[school]
    x = rng.integers(0, 2, len(school))
    logits = -1.8 + TRUTH["latent[1]:x"] * x + TRUTH["latent[1]:group_class[1]"] * kind
    member = 1 * (rng.random(len(school)) < special.expit(logits))
    rows = {y: rng.random(len(school)) < np.take(rates, member) for y, rates in RATES.items()}
    return pd.DataFrame(rows).assign(school=school, x=x, w=w[school])


def rejections(n_groups, size, rng):
    """For each test, 100 if one sample rejects and otherwise 0; NaN without a test."""
    data = schools(rng, n_groups, size)
    model = LatentClassLL.from_formula(f"{ITEMS} ~ x", data, groups="school", group_classes=2)
    results = model.fit(n_starts=3)
    table = results.epc_table(list(TERMS.values()), kinds=KINDS)
    pvalues = table[[f"p_{kind}" for kind in KINDS]].set_axis(list(TERMS)).set_axis(KINDS, axis=1)
    pvalues.loc["within groups", "L"] = results.within_group_test(rng=rng).loc["a", "pvalue"]
    return (100.0 * (pvalues < 0.05)).where(pvalues.notna())


def in_order(results):
    """With class 1 the one of positive answers, and group class 1 the one that has more of it."""
    results = results.reorder_classes(np.argsort(results.item_probs.loc[("a", True)].to_numpy()))
    is_swapped = results.params["latent[1]:group_class[1]"] < 0
    return results.reorder_classes({"group_class": [1, 0]}) if is_swapped else results


def coverage(rng):
    """For each coefficient of a second step, 100 if its 95% interval covers and otherwise 0."""
    data, keywords = schools(rng, 200, 5), {"groups": "school", "group_classes": 2}
    first = LatentClassLL.from_formula(ITEMS, data).fit(
        n_starts=3, cov_type="cluster", cov_kwds={"groups": "school"}
    )
    model = LatentClassLL.from_formula(f"{ITEMS} ~ x", data, group_formula="w", **keywords)
    limits = in_order(model.fit(n_starts=3, measurement=first)).conf_int().loc[list(TRUTH)]
    covers = (limits[0] < pd.Series(TRUTH)) & (pd.Series(TRUTH) < limits[1])
    return (100.0 * covers).where(limits[0].notna()).to_frame("coverage")


def plain_coverage(rng):
    """The same without groups, with three items so that the first step is uncertain."""
    x = rng.normal(size=1000)
    member = 1 * (rng.random(1000) < special.expit(-0.5 + x))
    data = pd.DataFrame({y: rng.random(1000) < np.take(RATES[y], member) for y in "abc"})
    first = LatentClassLL.from_formula("a + b + c", data).fit(n_starts=3)
    first = first.reorder_classes(np.argsort(first.item_probs.loc[("a", True)].to_numpy()))
    model = LatentClassLL.from_formula("a + b + c ~ x", data.assign(x=x))
    limits = model.fit(n_starts=1, measurement=first).conf_int().loc[["latent[1]", "latent[1]:x"]]
    return (100.0 * ((limits[0] < [-0.5, 1]) & (limits[1] > [-0.5, 1]))).to_frame("coverage")


STUDIES = {
    "small_groups": partial(rejections, 200, 5),
    "few_groups": partial(rejections, 30, 40),
    "two_steps": coverage,
    "two_steps_without_groups": plain_coverage,
}


def replicate(name, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return STUDIES[name](np.random.default_rng([2027, list(STUDIES).index(name), seed]))


def main(replications="1000", *names):
    for name in names or STUDIES:
        seeds = tqdm(range(int(replications)), name, disable=None)
        found = pd.concat(Parallel(-1)(delayed(replicate)(name, seed) for seed in seeds))
        by_row = found.groupby(level=0, sort=False)
        print(name, by_row.mean().round(1), "Replications with a figure:", by_row.count(), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
