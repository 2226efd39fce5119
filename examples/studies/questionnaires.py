"""The score tests under skip patterns and in thin cells: their level, and their power.

`python examples/studies/questionnaires.py [REPLICATIONS] [DESIGN ...]`

Each replication draws one sample of locally independent items, in which all pairs are tested, and
one in which the first two items depend on each other, in which that pair is.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special, stats
from tqdm.auto import tqdm

from statsmodels_lca import LatentClassLL


def answers(member, tables, psi, rng):
    """Rows of the classes `member`, from `tables` (items, classes, levels).

    `psi` is the log odds ratio of the lowest and highest levels of the first two items.
    """
    n_items, _, n_levels = tables.shape
    chances = rng.random((n_items, len(member), 1))
    codes = (chances > tables[:, member].cumsum(axis=2)[:, :, :-1]).sum(axis=2)
    scores = np.linspace(0, 1, n_levels)
    joint = tables[0][:, :, None] * tables[1][:, None] * np.exp(psi * np.outer(scores, scores))
    joint = (joint / joint.sum(axis=(1, 2), keepdims=True)).reshape(len(joint), -1)
    cell = (chances[0] > joint[member].cumsum(axis=1)[:, :-1]).sum(axis=1)
    codes[:2] = divmod(cell, n_levels)
    data = pd.DataFrame(codes.T, columns=[f"y{j + 1}" for j in range(n_items)], dtype=float)
    return data.loc[:, data.nunique() > 1]


def binary(rates):
    """Tables for the probabilities of a yes, (items, classes)."""
    return np.stack([1 - np.array(rates), rates], axis=2)


def fitted(data, **design):
    weights = design.pop("weights", None)
    return LatentClassLL(data, sample_weights=weights).fit(n_starts=3, cov_kwds=design or None)


def gate(rng, dependent):
    """y1 and y2 are asked only after a yes to y5."""
    tables = binary([(0.15, 0.75)] * 4 + [(0.05, 0.9)])
    data = answers((rng.random(2000) < 0.3).astype(int), tables, 0.6 * dependent, rng)
    data.loc[data["y5"] == 0, ["y1", "y2"]] = np.nan
    return fitted(data)


def selective(rng, dependent):
    """y1 and y3 are missing for 60% of those who say yes to y5, and 5% of the others."""
    tables = binary([(0.2, 0.8)] * 5)
    data = answers((rng.random(2000) < 0.4).astype(int), tables, 0.5 * dependent, rng)
    for item in ("y1", "y3"):
        data[item] = data[item].mask(rng.random(2000) < np.where(data["y5"] == 1, 0.6, 0.05))
    return fitted(data)


def diagnostic(rng, dependent, nobs):
    """Five tests of a disease with prevalence 0.25."""
    tables = binary([(0.05, 0.85), (0.1, 0.9), (0.03, 0.75), (0.08, 0.95), (0.15, 0.8)])
    return fitted(answers((rng.random(nobs) < 0.25).astype(int), tables, 1.5 * dependent, rng))


def rare_tables(n_items, rng):
    """Rates from 0.1% to 5%, eight times as high in one class as in the other."""
    rates = np.append([0.02, 0.02], 0.001 * 50 ** rng.random(n_items - 2))
    return binary(np.outer(rates, [0.5, 4]))


def rare(rng, dependent):
    """40 rare items, N = 3,000."""
    member = (rng.random(3000) < 0.3).astype(int)
    return fitted(answers(member, rare_tables(40, rng), 1.0 * dependent, rng))


def scales(rng, dependent):
    """Six items of five levels, N = 300."""
    centres = np.linspace(-0.3, 0.3, 6)[:, None, None] + np.array([[1.2], [2.8]])
    tables = special.softmax(-((np.arange(5) - centres) ** 2) / 2, axis=2)
    return fitted(answers((rng.random(300) < 0.4).astype(int), tables, 4.0 * dependent, rng))


def rare_survey(rng, dependent):
    """Eight rare and four common items, in 150 clusters of 20 with unequal weights."""
    cluster = np.repeat(np.arange(150), 20)
    member = (rng.random(3000) < special.expit(rng.normal(-1, 0.7, 150))[cluster]).astype(int)
    tables = np.vstack([rare_tables(8, rng), binary([(0.15, 0.7)] * 4)])
    weights = rng.uniform(1, 4, 150)[cluster] * rng.uniform(0.5, 1.5, 3000)
    data = answers(member, tables, 1.0 * dependent, rng)
    return fitted(data, weights=weights, groups=cluster, strata=cluster % 5)


DESIGNS = {
    "gate": gate,
    "selective": selective,
    "diagnostic_150": lambda rng, dependent: diagnostic(rng, dependent, 150),
    "diagnostic_500": lambda rng, dependent: diagnostic(rng, dependent, 500),
    "rare": rare,
    "scales": scales,
    "rare_survey": rare_survey,
}


def replicate(name, number):
    """For each test and figure, a count and the count of which it is a share."""
    warnings.simplefilter("ignore")  # a doubtful fit shows as a NaN, which is counted
    rng = np.random.default_rng(number)
    null = DESIGNS[name](rng, False).epc_table(adjust="holm")
    pair = DESIGNS[name](rng, True).epc_table(["y1:y2"])
    found = {}
    for kind in ("GS",) if name.endswith("survey") else ("L", "GS"):
        pvalues, plain = null[f"p_{kind}"], stats.chi2.sf(null[f"T_{kind}"], null["df"])
        tested = pvalues.notna()
        filled = tested & np.isclose(pvalues, plain, rtol=1e-9, atol=0)
        filled &= ~null["note"].str.contains("thin")
        found[kind] = {
            "no p-value": ((~tested).sum(), len(null)),
            "thin": ((tested & ~filled).sum(), tested.sum()),
            "rejects": ((pvalues < 0.05).sum(), tested.sum()),
            "not thin": ((pvalues[filled] < 0.05).sum(), filled.sum()),
            "Holm": ((null[f"p_adj_{kind}"] < 0.05).any(), 1),
            "power": ((pair[f"p_{kind}"] < 0.05).sum(), 1),
            "chi2 rejects": ((plain < 0.05).sum(), np.isfinite(plain).sum()),
            "chi2 Holm": ((plain * np.isfinite(plain).sum() < 0.05).any(), 1),
            "chi2 power": ((stats.chi2.sf(pair[f"T_{kind}"], pair["df"]) < 0.05).sum(), 1),
        }
    return found


def main(replications=2000, *names):
    rows, n = {}, int(replications)
    for name in names or DESIGNS:
        tasks = (delayed(replicate)(name, number) for number in range(n))
        runs = list(tqdm(Parallel(-1, return_as="generator")(tasks), name, n, disable=None))
        for kind, figures in runs[0].items():
            counts, totals = np.sum([list(run[kind].values()) for run in runs], axis=0).T
            rows[name, kind] = pd.Series(100 * counts, list(figures)) / totals
    print(f"{n} replications; percentages, at the 5% level.")
    print(pd.DataFrame(rows).T.round(1).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:])
