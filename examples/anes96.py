"""A complete analysis: how 944 voters placed themselves and the candidates in 1996.

The data are the extract of the American National Election Study that ships with statsmodels.
`python examples/anes96.py DIR` also writes the pictures to DIR.
"""

import sys
from pathlib import Path

import pandas as pd
from statsmodels.datasets import anes96

from statsmodels_lca import LatentClassLL

raw = anes96.load_pandas().data
sides = {"bins": [0, 3, 4, 7], "labels": ["left", "centre", "right"]}
data = pd.DataFrame(
    {
        "own": pd.cut(raw["selfLR"], **sides),
        "clinton": pd.cut(raw["ClinLR"], **sides),
        "dole": pd.cut(raw["DoleLR"], **sides),
        "party": pd.cut(
            raw["PID"], [-1, 1, 4, 6], labels=["Democrat", "independent", "Republican"]
        ),
        "vote": raw["vote"].map({0: "Clinton", 1: "Dole"}),
    }
).join(raw[["age", "educ", "income", "TVnews"]])
model = LatentClassLL.from_formula("own + clinton + dole + party + vote", data)

print("1. How many classes?")
classes = model.compare_classes(range(1, 6), n_starts=40)
print(classes.round(2).to_string())
independent = classes.best
k = independent.model.k_classes
print(independent.bootstrap_lr_test(classes.fits[k - 1], nrep=49))

print("\n2. Are the items independent within them?")
table = independent.epc_table(adjust="holm", sort="p_L")
print(table.round(3).to_string())
print("\nHow the class sizes would move if each of the first three were freed:")
print(independent.epc_interest(table.index[:3])["class_size"].round(3).to_string())

print("\n3. Which dependencies are worth their parameters?")
final = independent.select_dependencies("bic")
print(final.selection_path.round(3).to_string())
print(final.summary())
print(final.bootstrap_gof(nrep=199).round(3).to_string())

print("\n4. How well are voters classified?")
print(final.classification_table(normalize=True).round(3).to_string())

print("\n5. Who is in which class, and who watches the news?")
print(final.three_step("latent ~ I(age / 10) + educ + income", data).summary())
print(final.three_step("TVnews ~ latent", data).summary())

if len(sys.argv) > 1:
    figures = {
        "classes": classes.plot(),
        "epc": independent.plot_epc(),
        "profiles": final.plot_profiles(),
    }
    for name, figure in figures.items():
        figure.savefig(Path(sys.argv[1]) / f"anes96_{name}.png")
