"""Do the tests and intervals keep their levels? Simulations with known truth.

`python examples/studies/calibration.py {size,survey,three_step} [REPLICATIONS]`
"""

import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from joblib import Parallel, delayed
from scipy.special import expit
from tqdm.auto import tqdm

from statsmodels_lca import LatentClassLL, Population

KINDS = ("L", "GS", "OBS")
BINARY = {"a": [0.2, 0.8], "b": [0.25, 0.75], "c": [0.15, 0.7], "d": [0.3, 0.85], "e": [0.2, 0.7]}
THREE_LEVELS = {"p": {0: [0.6, 0.15], 1: [0.25, 0.3], 2: [0.15, 0.55]}}
TERMS = {
    "pair": "a:b",
    "polytomous pair": "a:p",
    "pair in each class": "a:b:latent",
    "pair in one class": "a:b:latent[1]",
    "free pair differs by class": "d:e:latent",
    "three-way": "a:b:c",
    "numeric direct effect": "a:x",
    "categorical direct effect": "b:C(g)",
    "direct effect in each class": "c:x:latent",
}


def answers(member, rates, rng, dependencies=None):
    """Rows for the classes `member`."""
    pool = Population([0.5, 0.5], rates, dependencies).simulate(3 * len(member), rng, classes=True)
    by_class = [own.drop(columns="latent") for _, own in pool.groupby("latent")]
    parts = [
        own[: (member == t).sum()].set_axis(np.flatnonzero(member == t))
        for t, own in enumerate(by_class)
    ]
    return pd.concat(parts).sort_index()


def size(rng):
    """Rejections of true hypotheses at N = 2,000, without and with 10% of two items missing."""
    x, g = rng.integers(-2, 3, 2000), rng.integers(0, 3, 2000)
    member = rng.random(2000) < expit(-0.6 + 0.4 * x + 0.3 * (g == 1))
    complete = answers(member, BINARY | THREE_LEVELS, rng, {"d:e": 0.6}).assign(x=x, g=g)
    gaps = complete.assign(**{y: complete[y].mask(rng.random(2000) < 0.1) for y in "ab"})
    found = {}
    for name, data in (("complete", complete), ("missing", gaps)):
        formula = "a + b + c + d + e + p + d:e ~ x + C(g)"
        results = LatentClassLL.from_formula(formula, data).fit(n_starts=1)
        table = results.epc_table(list(TERMS.values()), kinds=KINDS)
        fixed = results.fix_dependency("d:e", value=0.6)
        for kind in KINDS:
            pvalues = dict(zip(TERMS, table[f"p_{kind}"], strict=True))
            pvalues["fixed value"] = fixed.score_test(kind=kind).pvalue
            found |= {(term, name, kind): rejects(p) for term, p in pvalues.items()}
    return found


def rejects(pvalue):
    return np.nan if np.isnan(pvalue) else 100.0 * (pvalue < 0.05)


def survey(rng):
    """Rejections in 200 clusters of 10, in 4 strata, with unequal weights.

    Clusters differ in prevalence and in the a:b association, which is absent on average.
    """
    cluster = np.repeat(np.arange(200), 10)
    member = rng.random(2000) < expit(rng.normal(-0.5, 1, 200))[cluster]
    chance = np.where(member, 0.75, 0.25)
    data = pd.DataFrame(rng.random((2000, 5)) < chance[:, None], columns=list("abcde"))
    covariance = rng.choice([-0.05, 0.05], 200)[cluster]
    data["b"] = rng.random(2000) < chance + covariance * (data["a"] - chance) / (0.75 * 0.25)
    weights = rng.uniform(1, 4, 200)[cluster] * rng.uniform(0.5, 1.5, 2000)
    design = {"groups": cluster, "strata": cluster % 4}
    fits = {
        "design-based GS": LatentClassLL(data, sample_weights=weights).fit(
            n_starts=2, cov_kwds=design
        ),
        "L, design ignored": LatentClassLL(data, freq_weights=weights / weights.mean()).fit(
            n_starts=2
        ),
    }
    return {
        (term, name): rejects(own.score_test(term).pvalue)
        for name, own in fits.items()
        for term in ("a:b", "c:d")
    }


def three_step(rng):
    """Estimates and coverage at N = 2,000, for a slope of 1 and a mean difference of 1."""
    x = rng.normal(size=2000)
    member = rng.random(2000) < expit(-0.8 + x)
    data = answers(member, BINARY, rng).assign(x=x, z=member + rng.normal(size=2000))
    results = LatentClassLL.from_formula("a + b + c + d + e", data).fit(n_starts=2)
    data["assigned"] = results.predict(which="class")
    fits = {
        ("covariate", "likeliest class"): smf.logit("assigned ~ x", data).fit(disp=0),
        ("outcome", "likeliest class"): smf.ols("z ~ assigned", data).fit(),
    }
    for method in ("ml", "bch"):
        fits["covariate", method] = results.three_step("latent ~ x", data, method)
        fits["outcome", method] = results.three_step("z ~ latent", data, method)
    found = {}
    for key, own in fits.items():
        lower, upper = own.conf_int().iloc[1]
        found[(*key, "mean")] = own.params.iloc[1]
        found[(*key, "coverage")] = np.nan if np.isnan(lower) else 100.0 * (lower < 1 < upper)
    return found


def replicate(study, number):
    warnings.simplefilter("ignore")  # a doubtful fit shows as a NaN, which is counted
    return study(np.random.default_rng(number))


def simulate(study, n=2000):
    """Print the means of what `study` finds in `n` replications."""
    tasks = (delayed(replicate)(study, number) for number in range(n))
    rows = list(tqdm(Parallel(-1, return_as="generator")(tasks), total=n, disable=None))
    table = pd.DataFrame(
        [list(row.values()) for row in rows], columns=pd.MultiIndex.from_tuples(rows[0])
    )
    print(f"{study.__doc__.splitlines()[0]} {n} replications; rates in percent.")
    across = [1, 2] if study is size else -1
    print(table.mean().unstack(across).round(3).to_string())
    print(f"Replications without a figure: {int(table.isna().sum().sum())}")
    if table.isna().any().any():
        print(table.isna().sum().unstack(across).to_string())


if __name__ == "__main__":
    name, *replications = sys.argv[1:]
    simulate(
        {"size": size, "survey": survey, "three_step": three_step}[name], *map(int, replications)
    )
