"""
Latent profiles of school districts
===================================

The data describe 303 school districts of California in 1998. Which kinds of districts are there,
and how do their pupils do in mathematics? The items are continuous, so this is a latent profile
analysis.
"""

# %%
# The data
# --------
# Percentages near zero are skewed, and classes can imitate skewness. So we take the logit of each
# percentage, after moving it slightly away from 0 and 100, and the log of each amount.

import numpy as np
import pandas as pd
from scipy.special import logit
from statsmodels.datasets import star98

from statsmodels_lca import LatentClassLL

raw = star98.load_pandas().data
items = pd.DataFrame(
    {
        "low_income": logit((raw["LOWINC"] + 1) / 102),
        "Hispanic": logit((raw["PERHISP"] + 1) / 102),
        "minority_teachers": logit((raw["PERMINTE"] + 1) / 102),
        "salary": np.log(raw["AVSALK"]),
        "spending": np.log(raw["PERSPENK"]),
    }
)

# %%
# Profiles with independent items
# -------------------------------
# The simplest model has equal variances in all classes, and no correlations within them.

independent = LatentClassLL(items, item_types="continuous").compare_classes(5)
print(independent)

# %%
# The BIC keeps falling, and the new classes are small. The first note gives the likely reason:
# the classes stand in for correlations between the items. The EPC table of two classes shows them.

print(independent.fits[2].epc_table(sort="T_L"))

# %%
# Profiles with correlated items
# ------------------------------
# Most pairs are significant, so we free them all at once, and let each class have its own variances
# and covariances. This is model 6 of tidyLPA.

model = LatentClassLL(items, item_types="continuous", variances="class", covariances="class")
correlated = model.compare_classes(3)
print(correlated)

# %%
# Two classes are now enough, and their BIC is more than 100 below that of any model above. The
# search then removes the pairs that are not worth their parameters.

res = correlated.best.select_dependencies()
print(res.selection_path)

# %%
# The classes
# -----------

print(res.class_table())
print(f"Entropy {res.entropy:.2f}")
figure = res.plot_profiles()

# %%
# The smaller class spends more on each pupil, and has fewer Hispanic and fewer poor pupils. Its
# districts also differ much more from each other in spending.
#
# Results in mathematics
# ----------------------
# The outcome is the percentage of a district's pupils who score above the national median. The
# entropy is modest, so many districts are assigned to the wrong class. A third step corrects the
# class means for that.

outcome = pd.DataFrame({"maths": 100 * raw["NABOVE"] / (raw["NABOVE"] + raw["NBELOW"])})
step = res.three_step("maths ~ latent", outcome)
print(step.class_means())
print(step.compare_means())
figure = step.plot_class_means()
