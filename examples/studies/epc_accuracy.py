"""How near is each EPC to the refitted value?

`python examples/studies/epc_accuracy.py [DIRECTORY]`

The paper's populations need no data. DIRECTORY holds gss82.csv, nltcs.csv and bfi.csv.
"""

import sys
import warnings
from itertools import product
from pathlib import Path

import pandas as pd

from statsmodels_lca import LatentClassLL, Population

ITEMS = ["y1", "y2", "y3", "y4", "y5"]
COLUMNS = ["epc_P", "epc_L", "epc_GS"]
REAL = [("gss82", 4, 2), ("gss82", 4, 3), ("nltcs", 16, 3), ("nltcs", 16, 8), ("bfi", 25, 4)]


def relative_errors(results, terms=None):
    table = results.epc_table(terms, detail=True, refit=True, n_jobs=-1)
    return 100 * (table[COLUMNS].div(table["estimate"], axis=0) - 1).abs()


def population(loading, psi):
    params = {"latent[1]": 0.2, "y1:y2": psi} | {f"{y}:latent[1]": loading for y in ITEMS}
    table = Population.from_params(ITEMS, params, dependencies=["y1:y2"], coding="effect").table()
    return LatentClassLL(table[ITEMS], freq_weights=table["count"], coding="effect").fit()


def main(directory=None):
    warnings.simplefilter("ignore")
    designs = product([0.5, 0.8], [-0.5, -0.2, -0.05, 0.05, 0.2, 0.5])
    errors = pd.concat(relative_errors(population(*each), ["y1:y2"]) for each in designs)
    rows = {"The paper's populations, largest": errors.max()}
    for name, n_items, k in REAL if directory else ():
        data = pd.read_csv(Path(directory) / f"{name}.csv")
        model = LatentClassLL(data.iloc[:, :n_items], k_classes=k, freq_weights=data.get("count"))
        rows[f"{name}, {k} classes, median"] = relative_errors(model.fit()).median()
    print(f"Errors in percent\n{pd.DataFrame(rows).T.round(1).to_string()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
