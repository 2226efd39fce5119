"""How often does each warning fire on samples from the very model that is fitted?

`python examples/studies/false_alarms.py {data,fits,new_rows,faults} [REPLICATIONS]`

`data` only makes the models. `fits` fits them and takes third steps. `new_rows` predicts further
draws from one fit, with and without its data. `faults` plants real faults, which should warn.
"""

import copy
import re
import sys
import warnings
from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from tqdm.auto import tqdm

from statsmodels_lca import LatentClassLL

# Each draws one answer for every row, given its class t, which is 0 or 1.
ITEMS = {
    "binary": lambda t, rng: rng.binomial(1, np.where(t, 0.8, 0.2)),
    "rare": lambda t, rng: rng.binomial(1, np.where(t, 0.4, 0.03)),
    "nominal": lambda t, rng: levels(t, rng, [0, -0.5, -1, -1.5], 1.1),
    "ordinal": lambda t, rng: levels(t, rng, [0, 0.5, 0.3, -0.6, -2], 1.0),
    "long scale": lambda t, rng: levels(t, rng, -0.9 * np.arange(9), 0.4),
    "continuous": lambda t, rng: rng.normal(10 + 2 * t),
    "rounded": lambda t, rng: rng.normal(45 + 25 * t, 14).round(),
    "poisson": lambda t, rng: rng.poisson(0.7 + 2.3 * t),
    "skewed": lambda t, rng: rng.negative_binomial(0.5, 0.5 / (0.8 + 1.7 * t)),
    "wide": lambda t, rng: rng.negative_binomial(0.7, 0.7 / (2.7 + 14 * t)),
}
TYPES = {"long scale": "ordinal", "rounded": "continuous", "binary": "nominal", "rare": "nominal"}
TYPES |= {"skewed": "negative_binomial", "wide": "negative_binomial"}
COVARIATES = {
    "age": lambda n, rng: rng.normal(48, 14, n).round().clip(18),
    "income": lambda n, rng: rng.lognormal(2.5, 1, n).round(),
    "visits": lambda n, rng: rng.negative_binomial(0.5, 1 / 3, n),
    "region": lambda n, rng: rng.choice(4, n, p=[0.5, 0.3, 0.15, 0.05]),
    "sex": lambda n, rng: rng.integers(0, 2, n),
}
SLOPES = {"age": 0.01, "income": 0.01, "visits": 0.1, "region": 0.2, "sex": 0.5}


def levels(t, rng, intercepts, slope):
    """Levels 1, 2, ... from an adjacent-category logit."""
    logits = intercepts + slope * np.outer(t, np.arange(len(intercepts)))
    return 1 + (logits + rng.gumbel(size=logits.shape)).argmax(axis=1)


class Design(NamedTuple):
    """A population of two classes, and how a sample of it reaches the model."""

    kinds: list[str]
    n: int
    covariates: tuple[str, ...] = ()
    missing: float = 0.0
    known: float = 0.0
    as_table: bool = False
    unused: int = 0  # items that are in the table and not in the model
    variances: str = "equal"

    def draw(self, rng, n=None):
        """Rows with the items, the covariates, a normal outcome `z` and any known class."""
        n = n or self.n
        columns = {name: COVARIATES[name](n, rng) for name in self.covariates}
        t = rng.random(n) < expit(-0.7 + sum(SLOPES[name] * x for name, x in columns.items()))
        for number, kind in enumerate(self.kinds):
            answers = ITEMS[kind](t, rng)
            columns[f"q_{number}"] = np.where(rng.random(n) < self.missing, np.nan, answers)
        if self.known:
            columns["k"] = np.where(rng.random(n) < self.known, t, np.nan)
        if self.as_table:
            return pd.DataFrame(columns).value_counts(dropna=False).reset_index(name="count")
        return pd.DataFrame(columns | {"z": rng.normal(t, 1 + 0.5 * t)})

    def model(self, data, with_covariates=True):
        """The true model."""
        kinds = self.kinds[: len(self.kinds) - self.unused]
        types = {f"q_{number}": TYPES.get(kind, kind) for number, kind in enumerate(kinds)}
        right = " + ".join(self.covariates * with_covariates) or "1"
        return LatentClassLL.from_formula(
            f"{' + '.join(types)} ~ {right}",
            data,
            item_types=types,
            variances=self.variances,
            freq_weights="count" if self.as_table else None,
            known_class="k" if self.known else None,
        )


MIXED = ["binary", "nominal", "ordinal", "continuous", "poisson", "skewed"]
SKEWED_COVARIATES = ("age", "income", "visits")
DESIGNS = {
    "binary, 100": Design(["binary"] * 6, 100),
    "rare binary, 100": Design(["rare"] * 8, 100),
    "nominal, missing, 300": Design(["nominal"] * 5, 300, missing=0.15),
    "ordinal, 300": Design(["ordinal"] * 5, 300),
    "skewed nine-point scales, 60": Design(["long scale"] * 8, 60),
    "continuous, 100": Design(["continuous"] * 4, 100, variances="class"),
    "rounded continuous, 500": Design(["rounded"] * 6, 500),
    "Poisson, 60": Design(["poisson"] * 6, 60),
    "Poisson, 2,000": Design(["poisson"] * 6, 2000),
    "skewed counts, 60": Design(["skewed"] * 8, 60),
    "skewed counts, 300": Design(["skewed"] * 8, 300),
    "wide counts, 300": Design(["wide"] * 6, 300),
    "mixed, missing, known, 500": Design(MIXED, 500, missing=0.1, known=0.2),
    "covariates, 100": Design(["binary"] * 6, 100, SKEWED_COVARIATES),
    "covariates, 1,000": Design(["binary"] * 6, 1000, SKEWED_COVARIATES),
    "table, 5,000": Design(["binary"] * 6, 5000, as_table=True),
    "table, covariates, 50,000": Design(["binary"] * 4, 50000, ("region", "sex"), as_table=True),
    "table, unused items, 50,000": Design(["rare"] * 7, 50000, as_table=True, unused=3),
    "table, missing, known, 50,000": Design(["binary"] * 3, 50000, (), 0.2, 0.3, as_table=True),
    "table, skewed scales, 20,000": Design(["long scale"] * 3, 20000, as_table=True),
}


def heard(call, *arguments):
    """The call's result, or None if it is refused, and the openings of all that it said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, texts = call(*arguments), []
        except ValueError as error:
            result, texts = None, [f"Refused: {error}"]
    texts += [str(each.message) for each in caught]
    general = (re.sub(r"('[^']*',? ?)+|(-?\d[\d.,]* ?)+", "_ ", text) for text in texts)
    return result, {text[:70] for text in general}


def data(design, replications, rng):
    """What the constructor says."""
    for _ in range(replications):
        yield heard(design.model, design.draw(rng))[1]


def fits(design, replications, rng):
    """What the fit says, and the third steps after it."""
    for _ in range(replications):
        sample = design.draw(rng)
        model = heard(design.model, sample)[0]
        results, said = heard(model.fit) if model else (None, set())
        if results and design.covariates and not design.as_table:
            first = heard(lambda rows: design.model(rows, False).fit(), sample)[0]
            said |= heard(first.three_step, f"latent ~ {' + '.join(design.covariates)}", sample)[1]
        elif results and results.converged and not design.as_table:
            said |= heard(results.three_step, "z ~ latent", sample, "ml")[1]
        yield said


def new_rows(design, replications, rng):
    """What `predict` says of 1, 10 or 200 further rows. Each fit serves 60 predictions."""
    for number in range(replications):
        if number % 60 == 0:
            whole = heard(lambda: design.model(design.draw(rng)).fit(n_starts=2))[0]
            bare = copy.deepcopy(whole)
            bare.remove_data()
        rows = design.draw(rng, (1, 10, 200)[number % 3])
        yield heard((whole, bare)[number % 2].predict, rows)[1]


def with_code(code, n_rows, design, rng):
    """A model of a sample that has `code` in its last covariate, or else in its first item."""
    sample = design.draw(rng)
    sample.loc[: n_rows - 1, design.covariates[-1] if design.covariates else "q_0"] = code
    return design.model(sample)


def with_totals(design, rng):
    """A model of a sample whose last row is the sum of the others."""
    sample = design.draw(rng).drop(columns="k", errors="ignore")
    sample.loc[len(sample)] = sample.sum()
    return design._replace(known=0).model(sample)


def with_survey_weights(design, rng):
    """A model that takes whole survey weights for counts."""
    sample = design.draw(rng).assign(count=rng.lognormal(6, 0.6, design.n).round())
    return design._replace(as_table=True).model(sample)


def faults(design, replications, rng):
    """The real faults that get a warning or a refusal."""
    planted = {f"{c} in {n}": partial(with_code, c, n) for c in (-9, 99, 999) for n in (1, 5)}
    planted |= {"totals": with_totals, "weights": with_survey_weights}
    for _ in range(0 if design.as_table else replications):
        yield {name for name, plant in planted.items() if heard(plant, design, rng)[1]}


def main(study, replications=500):
    """Print the percentage of samples in which each thing is said."""
    rates = {}
    for number, (name, design) in enumerate(tqdm(DESIGNS.items(), disable=None)):
        samples = list(study(design, replications, np.random.default_rng(number)))
        counts = Counter(text for said in samples for text in said)
        rates[name] = {text: 100 * count / replications for text, count in counts.items()}
    print(f"{study.__doc__} {replications} replications; rates in percent.")
    if study is faults:
        print(pd.DataFrame(rates).T.dropna(how="all").fillna(0).sort_index(axis=1).to_string())
        return
    for name, found in rates.items():
        print(name + ": nothing" * (not found))
        for text, rate in sorted(found.items()):
            print(f"  {rate:5.1f}  {text}")


if __name__ == "__main__":
    name, *replications = sys.argv[1:]
    studies = {"data": data, "fits": fits, "new_rows": new_rows, "faults": faults}
    main(studies[name], *map(int, replications))
