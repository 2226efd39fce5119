"""Continuous items, beside scikit-learn. `python examples/benchmarks/profiles.py`.

It needs the extra `bench`, and takes about a minute.
"""

import numpy as np
import pandas as pd
from run import apart, median_time, peak_megabytes, timed

from statsmodels_lca import LatentClassLL


def profiles(n_rows):
    """Twelve items in four classes, which are high on all, on either half, or on none."""
    rng = np.random.default_rng(1)
    means = np.repeat([[1, 1], [1, 0], [0, 1], [0, 0]], 6, axis=1)
    deviations = rng.uniform(0.8, 1.3, means.shape)
    member = rng.choice(4, n_rows, p=[0.4, 0.3, 0.2, 0.1])
    return pd.DataFrame(rng.normal(means[member], deviations[member])).add_prefix("y")


def fit(data):
    results = LatentClassLL(data, k_classes=4, item_types="continuous", variances="class").fit()
    assert results.bse.notna().all()
    return results


def ours(n_rows):
    """The seconds of a fit and of its EPC table, the peak megabytes, and the log-likelihood."""
    data = profiles(n_rows)
    results = fit(data)
    fitting = median_time(fit, data, repeats=3 if n_rows < 100_000 else 1)
    return fitting, timed(results.epc_table)[0], peak_megabytes(), results.llf


def scikit_learn(n_rows, llf):
    """The seconds and the tolerance at which it first comes within 0.01 of `llf`."""
    from sklearn.mixture import GaussianMixture

    values = profiles(n_rows).to_numpy()
    for tolerance in 10.0 ** -np.arange(6, 10):
        mixture = GaussianMixture(
            4, covariance_type="diag", n_init=20, tol=tolerance, max_iter=1000, random_state=0
        )
        seconds, _ = timed(mixture.fit, values)
        if mixture.score(values) * n_rows > llf - 0.01:
            break
    return seconds, tolerance


if __name__ == "__main__":
    print("| Rows | Fit (s) | EPC table (s) | Peak (MB) |")
    found = {n_rows: apart(ours, n_rows) for n_rows in (50_000, 500_000)}
    for n_rows, (fitting, table, memory, _) in found.items():
        print(f"| {n_rows:,} | {fitting:.2f} | {table:.2f} | {memory:.0f} |", flush=True)
    fitting, *_, llf = found[50_000]
    seconds, tolerance = apart(scikit_learn, 50_000, llf)
    print(f"scikit-learn at tol={tolerance:g}: {seconds:.1f} s, {seconds / fitting:.0f} times ours")
