"""How nearly collinear two terms must be before the data choose the wrong one.

    python examples/studies/rivals.py [replications]

Item y1 has a direct effect of x1, and none of x2. The covariates' correlation is about that
of the two terms' efficient scores. Among the samples in which the stronger term is significant, the
table counts those in which it is the wrong one, and those in which the pair is noted as rivals.
"""

import sys

import numpy as np
import pandas as pd
from scipy.special import expit

from statsmodels_lca import LatentClassLL

N_ROWS, TERMS = 1000, ["y1:x1", "y1:x2"]


def one_sample(rng, correlation, effect):
    x1, noise = rng.normal(size=(2, N_ROWS))
    logits = np.where(rng.random((N_ROWS, 1)) < 0.4, 1.4, -1.4) * np.ones(5)
    logits[:, 0] += effect * x1
    data = pd.DataFrame(rng.random(logits.shape) < expit(logits), columns=[*"12345"])
    x2 = correlation * x1 + np.sqrt(1 - correlation**2) * noise
    data = data.add_prefix("y").assign(x1=x1, x2=x2)
    res = LatentClassLL.from_formula("y1 + y2 + y3 + y4 + y5 ~ x1 + x2", data).fit(n_starts=2)
    table = res.epc_table(TERMS, kinds="L")
    is_wrong = table["T_L"].idxmax() != TERMS[0]
    is_noted = "cannot choose" in table["note"].iloc[0]
    return {
        "significant": table["p_L"].min() < 0.05,
        "mean T": table["T_L"].iloc[0],
        "wrong": 100.0 * is_wrong,
        "noted": 100.0 * is_noted,
        "wrong, not noted": 100.0 * (is_wrong and not is_noted),
    }


if __name__ == "__main__":
    n_samples = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    rng, rows = np.random.default_rng(0), {}
    for effect in (0.27, 0.5):
        for correlation in (0.3, 0.45, 0.7, 0.9, 0.98):
            samples = pd.DataFrame([one_sample(rng, correlation, effect) for _ in range(n_samples)])
            rows[effect, correlation] = samples[samples.pop("significant")].mean()
    print(pd.DataFrame(rows).T.rename_axis(["effect", "correlation"]).round(1))
