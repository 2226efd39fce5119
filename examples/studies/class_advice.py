"""How often `compare_classes` gives each piece of advice, where the truth is known.

    python examples/studies/class_advice.py [replications]

Each sample is fitted with two numbers of classes. The larger is the truth in the first five
designs, where any note is a false alarm. In the last two it is one too many. The table gives the
share of samples in which the BIC picks the larger, and in which its row has each note.
"""

import sys

import numpy as np
import pandas as pd

from statsmodels_lca import LatentClassLL

N_ROWS = 1000
SIZES = {2: [0.6, 0.4], 3: [0.45, 0.35, 0.2]}
HIGH = np.array([[0] * 8, [1] * 8, [1] * 4 + [0] * 4])  # by class and item
NOTES = {"dependence": "Local dependence", "one item": "one item alone"}


def high_items(rng, k):
    """Whether each item (rows, 8) is high in the row's class."""
    return HIGH[rng.choice(k, N_ROWS, p=SIZES[k])]


def binary(rng, k, gap, items=slice(None)):
    high = high_items(rng, k)[:, items]
    return (rng.random(high.shape) < 0.5 + gap * (high - 0.5)).astype(int)


def with_copied_answers(rng):
    answers = binary(rng, 2, 0.6, slice(6))
    answers[:, 1] = np.where(rng.random(N_ROWS) < 0.6, answers[:, 0], answers[:, 1])
    return answers


def continuous(rng, k):
    return 2.0 * high_items(rng, k)[:, 2:6] + rng.normal(size=(N_ROWS, 4))


def with_two_modes(rng):
    values = rng.normal(size=(N_ROWS, 4))
    values[:, 0] = 0.3 * rng.normal(size=N_ROWS) + 2 * (rng.random(N_ROWS) < 0.5)
    return values


def counts(rng):
    return rng.poisson(1 + 3 * high_items(rng, 2)[:, :4])


# The larger number of classes, the items' type, and what draws a sample.
DESIGNS = {
    "3 classes, 8 binary": (3, "nominal", lambda rng: binary(rng, 3, 0.6)),
    "3 weak classes, 8 binary": (3, "nominal", lambda rng: binary(rng, 3, 0.5)),
    "3 classes, 6 binary": (3, "nominal", lambda rng: binary(rng, 3, 0.6, slice(1, 7))),
    "3 classes, 4 continuous": (3, "continuous", lambda rng: continuous(rng, 3)),
    "2 classes, 4 counts": (2, "poisson", counts),
    "2 classes, a dependent pair": (3, "nominal", with_copied_answers),
    "1 class, a bimodal item": (2, "continuous", with_two_modes),
}


def one_sample(rng, k, item_types, draw):
    model = LatentClassLL(pd.DataFrame(draw(rng)).add_prefix("y"), item_types=item_types)
    row = model.compare_classes([k - 1, k], n_starts=1).loc[k]
    noted = {name: text in row["note"] for name, text in NOTES.items()}
    return {"larger picked": row["recommended"], **noted}


if __name__ == "__main__":
    n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 30
    print(f"{'':28}{'larger picked':>15}" + "".join(f"{name:>12}" for name in NOTES))
    for name, design in DESIGNS.items():
        rng = np.random.default_rng(1)
        picked, *noted = pd.DataFrame([one_sample(rng, *design) for _ in range(n_samples)]).mean()
        print(f"{name:28}{picked:15.0%}" + "".join(f"{rate:12.0%}" for rate in noted), flush=True)
