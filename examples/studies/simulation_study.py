"""Oberski and Vermunt's simulation: 70 conditions, with their medians beside ours.

`python examples/studies/simulation_study.py [REPLICATIONS]`; the default is the paper's 400.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from tqdm.auto import tqdm

from statsmodels_lca import LatentClassLL, Population

ITEMS = ["y1", "y2", "y3", "y4", "y5"]
PSIS = (-0.5, -0.2, -0.05, 0, 0.05, 0.2, 0.5)
LOADINGS = (0.5, 0.8)
SIZES = (128, 256, 512, 1024, 2048)

# The paper's medians, in thousandths, for the five sizes. It prints none for psi = 0.
PAPER = {
    (-0.5, 0.5): {"L": (-377, -374, -380, -378, -376), "GS": (-330, -350, -375, -388, -396)},
    (-0.5, 0.8): {"L": (-330, -333, -332, -328, -330), "GS": (-424, -432, -439, -438, -440)},
    (-0.2, 0.5): {"L": (-164, -157, -166, -164, -163), "GS": (-155, -168, -185, -186, -183)},
    (-0.2, 0.8): {"L": (-163, -159, -158, -160, -162), "GS": (-196, -207, -202, -208, -211)},
    (-0.05, 0.5): {"L": (-53, -40, -55, -41, -45), "GS": (-52, -40, -57, -44, -48)},
    (-0.05, 0.8): {"L": (-54, -46, -45, -47, -51), "GS": (-53, -49, -51, -52, -55)},
    (0.05, 0.5): {"L": (32, 53, 52, 49, 55), "GS": (27, 47, 46, 44, 49)},
    (0.05, 0.8): {"L": (30, 45, 49, 51, 57), "GS": (27, 42, 45, 46, 50)},
    (0.2, 0.5): {"L": (212, 278, 282, 294, 302), "GS": (102, 130, 152, 165, 171)},
    (0.2, 0.8): {"L": (235, 282, 292, 271, 276), "GS": (136, 158, 164, 162, 166)},
    (0.5, 0.5): {"L": (1235, 1695, 1962, 2079, 2110), "GS": (305, 468, 605, 619, 670)},
    (0.5, 0.8): {"L": (993, 1199, 1330, 1358, 1351), "GS": (214, 263, 298, 321, 326)},
}


def epcs(patterns, counts, **options):
    results = LatentClassLL(patterns, freq_weights=counts, coding="effect").fit(**options)
    row = results.epc_table(["y1:y2"]).iloc[0]
    return results, {"L": row["epc_L"], "GS": row["epc_GS"]}


def condition(number, psi, loading, nobs, replications):
    """A row for each kind of EPC."""
    warnings.simplefilter("ignore")  # a doubtful fit shows as a NaN, which is counted
    params = {"latent[1]": 0.2, "y1:y2": psi} | {f"{y}:latent[1]": loading for y in ITEMS}
    table = Population.from_params(ITEMS, params, dependencies=["y1:y2"], coding="effect").table()
    patterns = table[ITEMS]
    limit, population = epcs(patterns, table["count"])
    start = limit.params.to_numpy()
    samples = np.random.default_rng(number).multinomial(nobs, table["count"], replications)
    # Each sample starts from the fit to the population.
    found = pd.DataFrame(epcs(patterns, n, start_params=start, n_starts=1)[1] for n in samples)
    rows = []
    for kind, values in found.items():
        paper = PAPER[psi, loading][kind][SIZES.index(nobs)] / 1000 if psi else np.nan
        # The median's standard error, from the quantiles one binomial error to each side.
        half = min(1 / np.sqrt(max(values.count(), 1)), 0.5)
        error = (values.quantile(0.5 + half) - values.quantile(0.5 - half)) / 4
        # The paper's median has as much Monte Carlo error, and is rounded.
        z = (values.median() - paper) / np.sqrt(2 * error**2 + 0.001**2 / 12)
        rows.append(
            (
                kind,
                psi,
                loading,
                nobs,
                population[kind],
                values.median(),
                paper,
                z,
                values.isna().sum(),
            )
        )
    return rows


def main(replications=400):
    conditions = list(product(PSIS, LOADINGS, SIZES))
    tasks = (delayed(condition)(n, *own, replications) for n, own in enumerate(conditions))
    done = tqdm(
        Parallel(-1, return_as="generator")(tasks), total=len(conditions), desc="conditions"
    )
    columns = ["kind", "psi", "loading", "nobs", "population", "median", "paper", "z", "no_epc"]
    table = pd.DataFrame([row for rows in done for row in rows], columns=columns)
    table = table.set_index(columns[:4]).sort_index()
    print(table.round(3).to_string())
    compared = table.query("nobs >= 512")["z"].dropna()
    apart = compared[compared.abs() > 2.58]
    print(f"\nFrom N = 512 up, {len(apart)} of {len(compared)} medians differ from the paper's")
    print("by more than 2.58 standard errors (1% would by chance).")
    if len(apart):
        print(table.loc[apart.index].round(3).to_string())
    print(f"\nNo EPC, of {replications * len(conditions) // len(SIZES)} replications at each size:")
    print(table["no_epc"].groupby(["kind", "nobs"]).sum().unstack().to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
