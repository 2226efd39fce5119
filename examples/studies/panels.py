"""Do the tests of a latent transition model keep their level? A simulation with known truth.

`python examples/studies/panels.py [REPLICATIONS] [DESIGN ...]`
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special
from tqdm.auto import tqdm

from statsmodels_lca import LatentClassLL

KINDS = ("L", "GS", "OBS")
PEOPLE, WAVES = 600, 4
RATES = {"a": [0.2, 0.8], "b": [0.25, 0.75], "c": [0.15, 0.7], "d": [0.3, 0.85]}
TERMS = {
    "pairs": "a:b",
    "direct": "b:x",
    "lags": "a:lag(a)",
    "invariance": "a:C(wave):latent",
    "transitions by step": "lag(latent):C(wave)",
    "transitions by covariate": "lag(latent):x",
    "transitions, two waves back": "lag(latent, 2)",
}
# The chance of dropping out after a positive answer to the item a.
DESIGNS = {"complete": 0.0, "dropout": 0.4}


def panel(rng, dropout):
    """Long data from two classes, with a covariate x that predicts only the first wave's."""
    x, present, waves = rng.integers(0, 2, PEOPLE), np.ones(PEOPLE, bool), []
    member = rng.random(PEOPLE) < special.expit(-0.6 + 0.6 * x)
    for wave in range(1, WAVES + 1):
        rows = {y: rng.random(PEOPLE) < np.take(rates, 1 * member) for y, rates in RATES.items()}
        waves.append(pd.DataFrame(rows).assign(id=np.arange(PEOPLE), wave=wave, x=x)[present])
        present = present & ~(rows["a"] & (rng.random(PEOPLE) < dropout))
        member = rng.random(PEOPLE) < np.where(member, 0.75, 0.2)
    return pd.concat(waves, ignore_index=True)


def rejections(seed, design):
    """For each family and kind, 100 if one sample rejects and otherwise 0; NaN without a test."""
    data = panel(np.random.default_rng([2026, list(DESIGNS).index(design), seed]), DESIGNS[design])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = LatentClassLL.from_formula("a + b + c + d ~ x", data, groups="id", time="wave")
        table = model.fit(n_starts=1).epc_table(list(TERMS.values()), kinds=KINDS)
    pvalues = table[[f"p_{kind}" for kind in KINDS]].set_axis(list(TERMS)).set_axis(KINDS, axis=1)
    return (100.0 * (pvalues < 0.05)).where(pvalues.notna())


def main(replications="1000", *designs):
    for design in designs or DESIGNS:
        seeds = tqdm(range(int(replications)), design, disable=None)
        found = pd.concat(Parallel(-1)(delayed(rejections)(seed, design) for seed in seeds))
        print(design, found.groupby(level=0, sort=False).mean().round(1), sep="\n")
        print("Without a test:", found.isna().sum().to_dict())


if __name__ == "__main__":
    main(*sys.argv[1:])
