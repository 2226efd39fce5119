"""Benchmarks. `python examples/benchmarks/run.py [peers] [rate] [dependence] [scaling] [third]`.

With no argument all of them run, in about twenty minutes, mostly StepMix's. The comparison
needs the extra `bench`. Each measurement runs in a fresh process, so that peak memory is its own.
"""

import multiprocessing
import platform
import resource
import statistics
import sys
import time
import warnings
from itertools import pairwise

import numpy as np
from workloads import WORKLOADS, Workload, draw, load

from statsmodels_lca import LatentClassLL

SEEDS = (0, 1, 2)  # StepMix's time depends much on its seed, so both programs get three
STEPMIX_LIMIT = 150  # seconds, after which it is stopped and the ratio is a lower bound


def fit(data, k, terms=(), right="1", seed=0):
    """From the DataFrame to a default fit with standard errors."""
    items = [name for name in data.columns if name.startswith("y")]
    formula = f"{' + '.join([*items, *terms])} ~ {right}"
    results = LatentClassLL.from_formula(formula, data, k_classes=k).fit(rng=seed)
    assert results.converged and len(results.bse)
    return results


def timed(function, *arguments, **keywords):
    start = time.perf_counter()
    value = function(*arguments, **keywords)
    return time.perf_counter() - start, value


def median_time(function, *arguments, repeats=3, **keywords):
    return statistics.median(timed(function, *arguments, **keywords)[0] for _ in range(repeats))


def peak_megabytes():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 2 ** (20 if sys.platform == "darwin" else 10)


def apart(function, *arguments, limit=None):
    """`function(*arguments)` in a new process; None if it takes more than `limit` seconds."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(function, arguments).get(limit)
        except multiprocessing.TimeoutError:
            return None


def ours(name):
    data, k = load(name), WORKLOADS[name].classes
    fit(data, k)  # the first call pays for lazy imports
    runs = [timed(fit, data, k, seed=seed) for seed in SEEDS]
    return statistics.median(seconds for seconds, _ in runs), min(own.llf for _, own in runs)


def stepmix(name, seed):
    from stepmix.stepmix import StepMix

    warnings.simplefilter("ignore")
    data, workload = load(name), WORKLOADS[name]
    model = StepMix(
        n_components=workload.classes,
        measurement="binary_nan" if workload.missing else "binary",
        n_init=20,
        max_iter=5000,
        random_state=seed,
        verbose=0,
        progress_bar=0,
    )
    seconds, _ = timed(model.fit, data)
    return seconds, model.score(data) * len(data)


def peers():
    print(
        "| Workload | Ours (s) | StepMix (s), by seed | Times faster | Our llf | Less StepMix's |"
    )
    for name in WORKLOADS:
        seconds, llf = apart(ours, name)
        # Ten more seconds cover the start of the process and the making of the data.
        runs = [apart(stepmix, name, seed, limit=STEPMIX_LIMIT + 10) for seed in SEEDS]
        times = [STEPMIX_LIMIT if run is None else run[0] for run in runs]
        each = ", ".join(
            f"over {STEPMIX_LIMIT}" if run is None else f"{run[0]:.3g}" for run in runs
        )
        bound = "over " * (runs.count(None) >= 2)
        gap = llf - max((run[1] for run in runs if run), default=np.nan)
        ratio = statistics.median(times) / seconds
        print(
            f"| {name} | {seconds:.3g} | {each} | {bound}{ratio:.0f} | {llf:.4f} | {gap:+.4f} |",
            flush=True,
        )


def product_rate(dtype):
    square = np.ones((2500, 2500), dtype)
    return 2 * 2500**3 / min(timed(np.matmul, square, square)[0] for _ in range(4))


def rate():
    """The E steps' matrix products, against the machine's rate for large square ones."""
    from statsmodels_lca._likelihood.mixture import Mixture

    peak, e_step = {own: product_rate(own) for own in (np.float32, np.float64)}, Mixture.e_step
    print(
        f"Square products: {peak[np.float32] / 1e9:.0f} GFLOP/s single, "
        f"{peak[np.float64] / 1e9:.0f} double"
    )
    spent = []

    def counted(mixture, at, weights=None, dtype=np.float64):
        seconds, found = timed(e_step, mixture, at, weights, dtype)
        size = len(mixture.patterns) * at.natural.size
        spent.append((seconds, 4 * size / peak[dtype]))
        return found

    for name in ("survey", "wide"):
        data, k = load(name), WORKLOADS[name].classes
        fit(data, k)
        spent.clear()
        Mixture.e_step = counted
        whole, _ = timed(fit, data, k)
        Mixture.e_step = e_step
        seconds, ideal = np.sum(spent, axis=0)
        print(
            f"{name}: E steps take {seconds / whole:.0%} of the fit "
            f"and run at {ideal / seconds:.0%} of that rate"
        )


def fit_and_table(data, k, terms=(), right="1", repeats=3):
    """The median seconds of a fit and of its EPC table, and the peak megabytes after each."""
    fits = [timed(fit, data, k, terms, right)[0] for _ in range(repeats)]
    after_fit = peak_megabytes()
    tables = [timed(fit(data, k, terms, right).epc_table)[0] for _ in range(repeats)]
    return statistics.median(fits), statistics.median(tables), after_fit, peak_megabytes()


def dependent(case):
    pairs = [f"y{j}:y{j + 1}" for j in range(1, 20, 2)]
    if case == "wide":
        return fit_and_table(load("wide"), 4, repeats=5)
    if case.startswith("survey"):
        return fit_and_table(load("survey"), 5, pairs * (case != "survey"), repeats=5)
    if case.startswith("100"):
        return fit_and_table(draw(Workload(5000, 100, 3, 0.2)), 3, pairs)
    if case == "chain of 60":
        chain = [f"y{a}:y{b}" for a, b in pairwise(range(1, 61))]
        return fit_and_table(draw(Workload(5000, 60, 2, 0.2)), 2, chain, repeats=1)
    star = [f"y1:y{j}" for j in range(2, 31)]
    return fit_and_table(draw(Workload(5000, 30, 2, 0.2)), 2, star, repeats=1)


def dependence():
    print("| Model | Fit (s) | EPC table (s) | Peak (MB) |")
    for case in (
        "wide",
        "survey",
        "survey, ten dependencies",
        "100 items, ten dependencies",
        "chain of 60",
        "star of 30",
    ):
        fitting, table, _, memory = apart(dependent, case)
        print(f"| {case} | {fitting:.2f} | {table:.2f} | {memory:.0f} |", flush=True)
    data = load("survey")
    start = time.perf_counter()
    try:
        LatentClassLL.from_formula(f"({' + '.join(data.columns)})**2", data)
    except ValueError:
        print(f"All pairs of 30 items are refused in {time.perf_counter() - start:.2f} s")
    seconds = median_time(fit(load("dentistry"), 2).bootstrap_gof, 1000)
    print(f"1,000 bootstrap replicates of dentistry take {seconds:.3f} s")
    results = fit(draw(Workload(20_000, 18, 5, 0.25)), 5)
    simulated = results.epc_table(kinds="L", n_draws=200_000)["epc_L"]
    error = (simulated / results.epc_table(kinds="L")["epc_L"] - 1).abs()
    print(
        f"18 items, 200,000 draws: EPC_L is off by {error.median():.2%} at the median, "
        f"{error.max():.2%} at most"
    )


def scaled(name, scale, covariate):
    data = load(name, scale)
    if covariate:
        data["x"] = data["y1"].fillna(0) + np.random.default_rng(0).normal(0, 5, len(data))
    return fit_and_table(
        data,
        WORKLOADS[name].classes,
        right="x" if covariate else "1",
        repeats=3 if scale == 1 else 1,
    )


def scaling():
    print("| Ten times the rows | Fit time | EPC time | Fit memory | EPC memory |")
    for name, covariate in (
        ("overlap", False),
        ("overlap", True),
        ("survey", False),
        ("survey", True),
        ("wide", False),
        ("wide", True),
        ("survey_missing", False),
        ("screening", False),
    ):
        small, large = (apart(scaled, name, scale, covariate) for scale in (1, 10))
        cells = " | ".join(f"{b / a:.1f} ({b:.3g})" for a, b in zip(small, large, strict=True))
        print(f"| {name}{', continuous covariate' * covariate} | {cells} |", flush=True)


def third():
    """Third steps on 90,000 weighted rows with missing answers, beside their fit."""
    data, rng = draw(WORKLOADS["survey_missing"]._replace(rows=90_000)), np.random.default_rng(0)
    items, n = " + ".join(data), len(data)
    signal = data.iloc[:, :10].sum(axis=1) / 3
    data = data.assign(w=rng.uniform(1, 3, n), g=rng.choice(list("abcd"), n))
    data = data.assign(x=signal + rng.normal(size=n), z=signal + rng.normal(size=n))

    def first_step():
        results = LatentClassLL.from_formula(items, data, k_classes=5, sample_weights="w").fit()
        assert len(results.bse)
        return results

    results = first_step()
    print(f"| The fit | {median_time(first_step, repeats=7):.2f} |")
    for formula in ("latent ~ x + g", "z ~ latent", "I(z > 2) ~ latent + x"):
        times = [
            median_time(results.three_step, formula, data, m, repeats=7) for m in ("ml", "bch")
        ]
        print(f"| {formula} | ML {times[0]:.2f} | BCH {times[1]:.2f} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, rate, dependence, scaling, third)}
    print(f"{platform.machine()}, {multiprocessing.cpu_count()} cores, NumPy {np.__version__}")
    for part in sys.argv[1:] or parts:
        print()
        parts[part]()
