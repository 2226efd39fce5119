"""Do the score tests keep their level with ordinal items, and with partial verification?

`python examples/studies/scales.py {ordinal,steep,verification} [REPLICATIONS]`
"""

import sys

from applied import covers
from calibration import BINARY, rejects, simulate

from statsmodels_lca import LatentClassLL, Population

SCALES = dict.fromkeys("abcdef", (1, 2, 3, 4, 5))
LOGITS = {2: 0.2, 3: -0.2, 4: -1.0, 5: -2.2}


def ratings(n, psi, rng):
    """Six five-level scales in two classes, where a and b have the dependence `psi`."""
    params = {f"{y}[T.{level}]": logit for y in SCALES for level, logit in LOGITS.items()}
    params |= {f"{y}:latent[1]": 1.0 for y in SCALES} | {"latent[1]": -0.4, "a:b": psi}
    population = Population.from_params(SCALES, params, dependencies="a:b", item_types="ordinal")
    return population.simulate(n, rng)


def ordinal(rng):
    """Rejections for an ordinal pair and for an item's scores, and the power at psi = 0.1."""
    found = {}
    for n in (300, 2000):
        results = LatentClassLL(ratings(n, 0, rng), item_types="ordinal").fit(n_starts=2)
        table = results.epc_table(["a:b", "C(a):latent"])
        for term, row in table.iterrows():
            found |= {(n, term, kind): rejects(row[f"p_{kind}"]) for kind in ("L", "GS")}
    data = ratings(300, 0.1, rng)
    for item_type in ("ordinal", "nominal"):
        row = LatentClassLL(data, item_types=item_type).fit(n_starts=2).epc_table(["a:b"]).iloc[0]
        found |= {(300, f"power as {item_type}", k): rejects(row[f"p_{k}"]) for k in ("L", "GS")}
    return found


def steep(rng):
    """Rejections by the family "nominal" where slopes leave levels all but empty, at N = 2,000."""
    params = {f"{y}[T.{level}]": -0.5 * (level - 3) ** 2 + 2 for y in SCALES for level in LOGITS}
    for y, slope in zip(SCALES, (3.0, 3.0, 1.0, 1.0, 1.0, 1.0), strict=True):
        params |= {f"{y}:latent[1]": slope, f"{y}:latent[2]": -slope}
    params |= {"latent[1]": -0.4, "latent[2]": -0.8}
    population = Population.from_params(SCALES, params, k_classes=3, item_types="ordinal")
    model = LatentClassLL(population.simulate(2000, rng), k_classes=3, item_types="ordinal")
    row = model.fit(population.params, n_starts=1).epc_table(["C(a):latent"]).iloc[0]
    found = {("C(a):latent", kind): rejects(row[f"p_{kind}"]) for kind in ("L", "GS")}
    return found | {("C(a):latent", "df reduced"): 100 * (row["df"] < 6)}


def verification(rng):
    """Rejections, and the coverage of a's sensitivity, with five tests at N = 1,000."""
    data = Population([0.6, 0.4], BINARY).simulate(1000, rng, classes=True)
    truth, found = data.pop("latent"), {}
    chances = {
        "a random fifth": 0.2,
        "80% if a is positive, else 5%": 0.05 + 0.75 * data["a"],
        "if a and b are positive": data["a"] * data["b"],
        "all": 1,
    }
    for name, chance in chances.items():
        known = truth.where(rng.random(1000) < chance).astype("category").cat.set_categories([0, 1])
        results = LatentClassLL(data, known_class=known).fit(n_starts=2)
        for term, row in results.epc_table(["a:b", "c:d"]).iterrows():
            found |= {(name, f"{term} {kind}"): rejects(row[f"p_{kind}"]) for kind in ("L", "GS")}
        row = results.diagnostic_accuracy(1, method="wald").loc[("sensitivity", "a")]
        found[name, "coverage"] = covers(row["lower"], row["upper"], BINARY["a"][1])
    return found


if __name__ == "__main__":
    name, *replications = sys.argv[1:]
    studies = {study.__name__: study for study in (ordinal, steep, verification)}
    simulate(studies[name], *map(int, replications))
