"""Whole analyses of public data. `python examples/benchmarks/analyses.py DIRECTORY [PART ...]`.

The parts are `calls`, `others`, `peers` and `maxima`. The first two take about three minutes each,
and `peers` needs the extra `bench`. DIRECTORY holds the files that `workloads.ANALYSES` names.
"""

import sys
import warnings
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
from run import apart, median_time, peak_megabytes, timed
from workloads import ANALYSES, analysis

from statsmodels_lca import LatentClassLL

CALLS = ["fit", "compare_classes(6)", "bootstrap_lr_test", "select_dependencies", "profile_table"]
CALLS += ["bootstrap(200)"]
# For `scores`: the variances and covariances, scikit-learn's name for them, and the best maximum.
PROFILE_MODELS = [
    ("equal", "zero", None, -5965.148),
    ("class", "zero", "diag", None),
    ("equal", "equal", "tied", -5678.336),
    ("class", "class", "full", -5498.610),
]


def model_of(directory, name, **changes):
    warnings.simplefilter("ignore")
    data, keywords = analysis(directory, name)
    return LatentClassLL(data, **keywords | changes)


def fit(model, seed=0):
    results = model.fit(rng=seed)
    assert len(results.bse)
    return results


def main_calls(directory, name):
    """The seconds of each of `CALLS`, and the peak megabytes. Three pairs are free in the table."""
    model = model_of(directory, name)
    results, smaller = fit(model), fit(model_of(directory, name, k_classes=model.k_classes - 1))
    pairs = results.epc_table(sort="T_L").dropna(subset="epc_L").index[:3]
    freed = results.free_dependency(list(pairs)) if len(pairs) else results
    later = [
        partial(model.compare_classes, 6),
        partial(results.bootstrap_lr_test, smaller),
        results.select_dependencies,
        freed.profile_table,
        partial(results.bootstrap, 200),
    ]
    return [median_time(fit, model), *(timed(call)[0] for call in later)], peak_megabytes()


def calls(directory):
    print(f"| Analysis | {' | '.join(CALLS)} | Peak (MB) |")
    for name in ANALYSES:
        seconds, memory = apart(main_calls, directory, name)
        print(f"| {name} | {' | '.join(f'{s:.3g}' for s in seconds)} | {memory:.0f} |", flush=True)


def afresh(model, method):
    """`method` of a new fit, so that it finds nothing that an earlier call computed."""
    return getattr(fit(model), method)()


def other_calls(directory, name):
    """The seconds of every other method that applies, by name and with any fit; and the peak MB."""
    model = model_of(directory, name)
    results, smaller = fit(model), fit(model_of(directory, name, k_classes=model.k_classes - 1))
    pair, n_rows = results.epc_table(sort="T_L").index[0], len(analysis(directory, name)[0])
    covariate = pd.DataFrame({"x": np.random.default_rng(0).normal(size=n_rows)})
    plain = """summary summary2 class_table classification_table profile_table predict simulate
        epc_table epc_interest dependence_table bivariate_residuals pattern_table mcar_test
        diagnostic_accuracy wald_test_terms info_criteria bootstrap_gof plot_profiles plot_epc
        plot_residuals"""
    methods = {each: partial(afresh, model, each) for each in plain.split()} | {
        "epc_table(refit=True)": partial(results.epc_table, refit=True),
        "score_test": partial(results.score_test, pair),
        "score_test_power": partial(results.score_test_power, pair, 0.1),
        "free_dependency": partial(results.free_dependency, pair),
        "vlmr_test": partial(results.vlmr_test, smaller),
        "three_step": partial(results.three_step, "latent ~ x", covariate),
        "identification": model.identification,
    }
    seconds = {}
    for label, method in methods.items():
        with suppress(ValueError, TypeError):  # it does not apply to these items
            seconds[label] = timed(method)[0]
    return seconds, peak_megabytes()


def others(directory):
    print("| Analysis | Methods that ran | The slowest (s) | Peak (MB) |")
    for name in ANALYSES:
        seconds, memory = apart(other_calls, directory, name)
        slowest = sorted(seconds, key=seconds.get, reverse=True)[:3]
        listed = ", ".join(f"{label} {seconds[label]:.2g}" for label in slowest)
        print(f"| {name} | {len(seconds)} | {listed} | {memory:.0f} |", flush=True)


def peers(directory):
    """Both run 20 starts. scikit-learn has no model with equal variances and no covariances."""
    from sklearn.mixture import GaussianMixture

    print("| Analysis | Variances | Covariances | Ours (s) | llf | scikit-learn (s) | llf |")
    cases = [("clinical", *PROFILE_MODELS[1]), *(("scores", *each) for each in PROFILE_MODELS)]
    for name, variances, covariances, its_name, _ in cases:
        model = model_of(directory, name, variances=variances, covariances=covariances)
        cells = f"{median_time(fit, model):.2g} | {fit(model).llf:.2f} | "
        if its_name is not None:
            values = analysis(directory, name)[0].to_numpy()
            peer = GaussianMixture(3, covariance_type=its_name, n_init=20, random_state=0)
            peer.set_params(tol=1e-7, max_iter=1000)
            cells += f"{timed(peer.fit, values)[0]:.2g} | {peer.score(values) * len(values):.2f}"
        print(f"| {name} | {variances} | {covariances} | {cells} |", flush=True)


def maxima(directory, n_seeds=20):
    for variances, covariances, _, best in PROFILE_MODELS:
        if best is not None:
            model = model_of(directory, "scores", variances=variances, covariances=covariances)
            found = np.array([fit(model, seed).llf for seed in range(n_seeds)])
            reached = f"{(found > best - 0.005).sum()} of {n_seeds} seeds reach {best}"
            print(f"{variances}, {covariances}: {reached}; {found.min():.2f} to {found.max():.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (calls, others, peers, maxima)}
    for part in sys.argv[2:] or parts:
        parts[part](sys.argv[1])
