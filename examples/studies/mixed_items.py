"""Do the score tests keep their level with continuous items and counts, skewed ones too?

`python examples/studies/mixed_items.py [REPLICATIONS]`
"""

import sys

import numpy as np
import pandas as pd
from calibration import rejects, simulate

from statsmodels_lca import LatentClassLL

N = 500
TYPES = (
    dict.fromkeys("uvw", "continuous") | dict.fromkeys("kl", "poisson") | {"m": "negative_binomial"}
)
TERMS = ["u:v", "u:a", "u:k", "k:l", "k:a", "m:a", "u:m", "I(u ** 2):latent", "dispersion(k)"]


def answers(rng, is_skewed):
    """Two classes. If skewed, u and v have a skewness of 1, and k and l are overdispersed."""
    member = rng.random(N) < 0.4
    noise = (rng.gamma(4, size=(2, N)) - 4) / 2 if is_skewed else rng.normal(size=(2, N))
    frailty = rng.gamma(3, 1 / 3, (2, N)) if is_skewed else np.ones((2, N))
    columns = dict(zip("uv", noise + 2 * member, strict=True))
    columns |= dict(zip("kl", rng.poisson(frailty * (1 + 2 * member)), strict=True))
    columns["w"] = rng.normal(size=N) + 2 * member
    columns["m"] = rng.negative_binomial(2, 2 / (3 + 3 * member))
    return pd.DataFrame(columns | {y: rng.random(N) < 0.2 + 0.6 * member for y in "ab"})


def size(rng):
    """Rejections for items that are independent within the classes, at N = 500."""
    found = {}
    designs = {"as modelled": answers(rng, False), "skewed": answers(rng, True)}
    designs["missing"] = designs["as modelled"].mask(rng.random((N, 8)) < 0.1).astype(float)
    for name, data in designs.items():
        table = LatentClassLL(data, item_types=TYPES).fit(n_starts=1).epc_table(TERMS, n_draws=6000)
        for term, (_, row) in zip(TERMS, table.iterrows(), strict=True):
            found |= {(term, f"{name} {kind}"): rejects(row[f"p_{kind}"]) for kind in ("L", "GS")}
    return found


if __name__ == "__main__":
    simulate(size, *map(int, sys.argv[1:]))
