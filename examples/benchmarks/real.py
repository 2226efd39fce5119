"""Benchmarks on public data. `python examples/benchmarks/real.py DIRECTORY [PART ...]`.

The parts are `peers`, `maxima` and `ordinal`; the first two take about five minutes each, and
`peers` needs the extra `bench`. DIRECTORY holds the data sets that `workloads.REAL` names.
"""

import statistics
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from run import SEEDS, apart, timed
from workloads import REAL, real

from statsmodels_lca import LatentClassLL

STEPMIX_LIMIT = 40  # seconds, after which it is stopped and the ratio is a lower bound
# The best known log-likelihood, and how far below it a fit counts as having found it.
MAXIMA = {
    ("pydi", 6): (-3364.745, 0.005),
    ("crdc", 6): (-5099.881, 0.005),
    ("nltcs", 12): (-130538.894, 0.005),
    ("msnbc", 10): (-367736.401, 0.005),
    ("soybean", 5): (-10806.6, 20),
    ("soybean", 10): (-9389.1, 68.9),
    ("bfi", 4): (-105340.165, 0.005),
    ("election", 3): (-21311.536, 0.005),
    ("votes", 4): (-2892.399, 0.005),
}


def fit(data, k, seed, item_types="nominal"):
    warnings.simplefilter("ignore")
    results = LatentClassLL(data, k_classes=k, item_types=item_types).fit(rng=seed)
    assert len(results.bse)
    return results


def ours(directory, name):
    data, k = real(directory, name), REAL[name].classes
    fit(data, k, 0)  # the first call pays for lazy imports
    runs = [timed(fit, data, k, seed) for seed in SEEDS]
    return statistics.median(seconds for seconds, _ in runs), min(each.llf for _, each in runs)


def stepmix(directory, name):
    from stepmix.stepmix import StepMix

    warnings.simplefilter("ignore")
    data = real(directory, name).apply(lambda column: pd.factorize(column)[0]).replace(-1, np.nan)
    kind = "binary" if data.max(axis=None) == 1 else "categorical"
    model = StepMix(
        n_components=REAL[name].classes,
        measurement=kind + "_nan" * bool(data.isna().any(axis=None)),
        n_init=20,
        max_iter=5000,
        random_state=0,
        verbose=0,
        progress_bar=0,
    )
    return timed(model.fit, data)[0], model.score(data) * len(data)


def peers(directory):
    print("| Data | Classes | Ours (s) | StepMix (s) | Times faster | Our llf less StepMix's |")
    for name, (_, k) in REAL.items():
        seconds, llf = apart(ours, directory, name)
        # Five more seconds cover the start of the process.
        run = apart(stepmix, directory, name, limit=STEPMIX_LIMIT + 5)
        (theirs, their_llf), over = run or (STEPMIX_LIMIT, np.nan), "over " * (run is None)
        cells = f"{over}{theirs:.3g} | {over}{theirs / seconds:.0f} | {llf - their_llf:+.2f}"
        print(f"| {name} | {k} | {seconds:.2g} | {cells} |", flush=True)


def outcome(data, k, seed):
    results = fit(data, k, seed)
    return results.llf, "a better one may exist" in " ".join(str(results.summary()).split())


def maxima(directory, n_seeds=100):
    print(
        f"| Data | Classes | Found, of {n_seeds} seeds | Worst shortfall | Warned | Missed "
        "unwarned |"
    )
    for (name, k), (best, margin) in MAXIMA.items():
        data = real(directory, name)
        runs = Parallel(-1)(delayed(outcome)(data, k, seed) for seed in range(n_seeds))
        shortfall, warned = best - np.array(runs)[:, 0], np.array(runs)[:, 1] == 1
        found = shortfall < margin
        cells = f"{max(shortfall.max(), 0):.2f} | {warned.sum()} | {(~found & ~warned).sum()}"
        print(f"| {name} | {k} | {found.sum()} | {cells} |", flush=True)


def ordinal(directory, n_seeds=11):
    """bfi's fit and EPC table, with its items as nominal and as ordinal in turn."""
    data, times = real(directory, "bfi"), {"nominal": [], "ordinal": []}
    for seed in range(n_seeds):
        for item_type, runs in times.items():
            fitting, results = timed(fit, data, REAL["bfi"].classes, seed, item_type)
            runs.append((fitting, timed(results.epc_table)[0]))
    print("| bfi as | Fit (s) | EPC table (s) | Both (s) |")
    for item_type, runs in times.items():
        fitting, table = np.median(runs, axis=0)
        print(f"| {item_type} | {fitting:.2f} | {table:.2f} | {fitting + table:.2f} |")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, maxima, ordinal)}
    for part in sys.argv[2:] or parts:
        parts[part](sys.argv[1])
