"""Do the figures of an applied paper hold? Simulations with known truth.

`python examples/studies/applied.py STUDY [REPLICATIONS]`; the studies are in `STUDIES`.
"""

import sys
from contextlib import suppress

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from calibration import BINARY, answers, rejects, simulate
from scipy.special import expit

from statsmodels_lca import LatentClassLL, Population, pool

# The prevalence, and each test's false positive rate and sensitivity.
DIAGNOSES = {
    "good tests": (0.25, [0.05, 0.1, 0.03, 0.08, 0.15], [0.85, 0.9, 0.75, 0.95, 0.8]),
    "better tests": (0.3, [0.02, 0.05, 0.1, 0.01, 0.15], [0.95, 0.9, 0.85, 0.8, 0.98]),
}
THREE_CLASSES = np.array([[0.2] * 8, [0.8] * 4 + [0.25] * 4, [0.8] * 8])


def covers(lower, upper, truth):
    """An interval that is not there does not cover."""
    return 100.0 * (lower <= truth <= upper)


def accuracy_coverage(rng, prevalence, false_positive, sensitivity):
    chances = np.where(rng.random((150, 1)) < prevalence, sensitivity, false_positive)
    results = LatentClassLL(1 * (rng.random((150, 5)) < chances)).fit(n_starts=3)
    true_positive, true_negative = prevalence * sensitivity, (1 - prevalence) * (1 - false_positive)
    positive = true_positive + (1 - prevalence) * false_positive
    truth = [prevalence, *sensitivity, *(1 - false_positive)]
    truth += [*(true_positive / positive), *(true_negative / (1 - positive))]
    found = {("fits with a boundary", "auto"): 100.0 * results.bse.isna().any()}
    for method in ("auto", "profile", "wald"):
        table = results.diagnostic_accuracy(method=method)
        for (key, row), true in zip(table.iterrows(), truth, strict=True):
            found[" ".join(key), method] = covers(row["lower"], row["upper"], true)
    return found


def intervals(rng):
    """Coverage of 95% intervals for five diagnostic tests at N = 150."""
    return {
        (name, *key): value
        for name, design in DIAGNOSES.items()
        for key, value in accuracy_coverage(rng, *map(np.array, design)).items()
    }


def clustered_classes(rng, cluster_size, spread, item_spread):
    """3,000 rows of three classes. Clusters differ in class sizes, and perhaps in answers."""
    n_clusters = 3000 // cluster_size
    cluster = np.repeat(np.arange(n_clusters), cluster_size)
    logits = np.log([0.5, 0.3, 0.2]) + rng.normal(0, 1, (n_clusters, 3))[cluster]
    chances = THREE_CLASSES[(logits + rng.gumbel(size=logits.shape)).argmax(axis=1)]
    chances = chances + rng.uniform(-item_spread, item_spread, (n_clusters, 8))[cluster]
    weights = rng.lognormal(0, spread / 2, n_clusters)[cluster] * rng.lognormal(0, spread, 3000)
    model = LatentClassLL(rng.random(chances.shape) < chances, sample_weights=weights)
    return model.compare_classes(range(2, 6), n_starts=4, cov_kwds={"groups": cluster})


def survey_classes(rng):
    """How often each criterion picks the true three classes, of two to five, in a survey."""
    designs = {
        "mild weights, clusters of 10": (10, 0.4, 0),
        "strong weights, clusters of 20": (20, 0.9, 0),
        "strong weights, clusters that share answers": (30, 0.9, 0.18),
    }
    found = {}
    for name, design in designs.items():
        table = clustered_classes(rng, *design)
        for criterion in ("bic", "aic_design"):
            found[name, criterion] = 100.0 * (table[criterion].idxmin() == 3)
        found[name, "recommended"] = 100.0 * table.loc[3, "recommended"]
        found[name, "design effect"] = table.loc[3, "design_effect"]
    return found


def missing(rng):
    """Rejections of a true model at N = 2,000, where 20% of two of five items are missing."""
    complete = Population([0.6, 0.4], BINARY).simulate(2000, rng)
    chances = {"completely at random": 0.2, "by another answer": 0.05 + 0.35 * complete["e"]}
    found = {}
    for name, chance in chances.items():
        data = complete.assign(**{y: complete[y].mask(rng.random(2000) < chance) for y in "ab"})
        results = LatentClassLL(data).fit(n_starts=2)
        found[name, "deviance"] = rejects(results.deviance_pvalue)
        found[name, "mcar_test"] = rejects(results.mcar_test().pvalue)
        for statistic, pvalue in results.bootstrap_gof(99, rng=rng)["pvalue"].items():
            found[name, f"bootstrap {statistic}"] = 100.0 * (pvalue <= 0.05)
    return found


def class_tests(rng):
    """Rejections of the true two classes for three, with six binary items at N = 500."""
    data = Population([0.6, 0.4], BINARY | {"f": [0.25, 0.8]}).simulate(500, rng)
    smaller, larger = (LatentClassLL(data, k_classes=k).fit() for k in (2, 3))
    found = dict.fromkeys(["Mplus's VLMR", "Vuong's"], np.nan)
    with suppress(ValueError):  # the larger model may not be identified
        for name, robust in zip(found, (True, False), strict=True):
            found[name] = rejects(larger.vlmr_test(smaller, robust).pvalue)
    found["bootstrap"] = 100.0 * (larger.bootstrap_lr_test(smaller, 19, rng=rng).pvalue <= 0.05)
    return {(name, "rejects"): value for name, value in found.items()}


def bootstrap_size(rng, data, **keywords):
    smaller, larger = (LatentClassLL(data, k_classes=k, **keywords).fit() for k in (2, 3))
    pvalue = larger.bootstrap_lr_test(smaller, 19, rng=rng).pvalue
    return {("rejects at", f"{level:.0%}"): 100.0 * (pvalue <= level) for level in (0.05, 0.25)}


def profile_tests(rng):
    """The same for the bootstrap, with three continuous items at N = 150."""
    data = rng.normal(size=(150, 3)) + 2 * (rng.random((150, 1)) < 0.4)
    return bootstrap_size(rng, data, item_types="continuous")


def large_table_tests(rng):
    """The same with 13 binary items at N = 200, whose replicates share no table."""
    rates = {f"y{j}": [0.25, 0.7] for j in range(13)}
    return bootstrap_size(rng, Population([0.6, 0.4], rates).simulate(200, rng))


def imputed(data, predictors, rng):
    """`data`, with x drawn from the posterior of its regression on `predictors`."""
    regression = smf.ols(f"x ~ {predictors}", data).fit()
    scale = np.sqrt(regression.ssr / rng.chisquare(regression.df_resid))
    covariance = scale**2 * regression.normalized_cov_params
    coefficients = rng.multivariate_normal(regression.params, covariance)
    design = data[regression.params.index[1:]].to_numpy()
    drawn = coefficients[0] + design @ coefficients[1:] + scale * rng.normal(size=len(data))
    return data.assign(x=data["x"].fillna(pd.Series(drawn, data.index)))


def pooling(rng):
    """A slope of 1 at N = 1,000, with 30% of its covariate missing and ten imputations."""
    x = rng.normal(size=1000)
    data = answers(rng.random(1000) < expit(-0.8 + x), BINARY, rng)
    data["x"] = np.where(rng.random(1000) < 0.2 + 0.25 * data["a"], np.nan, x)
    items = "a + b + c + d + e"
    first = LatentClassLL.from_formula(items, data).fit(n_starts=2)
    data["posterior"] = first.predict()[1]
    found = {}
    for name, predictors in {"items": items, "posterior": "posterior"}.items():
        tables = [imputed(data, predictors, rng) for _ in range(10)]
        kinds = {
            "fits": [
                LatentClassLL.from_formula(f"{items} ~ x", each).fit(n_starts=1) for each in tables
            ],
            "third steps": [first.three_step("latent ~ x", each) for each in tables],
        }
        for kind, results in kinds.items():
            pooled, key = pool(results), f"{kind}, imputed from the {name}"
            found[key, "mean"] = pooled.params["latent[1]:x"]
            found[key, "coverage"] = covers(*pooled.conf_int().loc["latent[1]:x"], 1)
    return found


def rare_outcome(rng):
    """Coverage at N = 1,000 for an outcome with probabilities of 0.005 and 0.3 by class."""
    member, truth = rng.random(1000) < 0.35, [0.005, 0.3]
    data = answers(member, BINARY, rng).assign(z=rng.random(1000) < np.take(truth, member))
    first, found = LatentClassLL.from_formula("a + b + c + d + e", data).fit(n_starts=2), {}
    for method in ("ml", "bch"):
        means = first.three_step("z ~ latent", data, method).class_means().loc[True]
        for t, true in enumerate(truth):
            found[method, f"class {t}"] = covers(*means.loc[t, ["lower", "upper"]], true)
        found[method, "on the boundary"] = 100.0 * (means.loc[0, "estimate"] == 0)
    return found


STUDIES = [intervals, survey_classes, missing, class_tests, profile_tests, large_table_tests]
STUDIES += [pooling, rare_outcome]

if __name__ == "__main__":
    name, *replications = sys.argv[1:]
    simulate({study.__name__: study for study in STUDIES}[name], *map(int, replications))
