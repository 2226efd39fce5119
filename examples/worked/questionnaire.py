"""
A questionnaire, from the file to the article
=============================================

In the 1996 American National Election Study, 944 voters placed themselves and the two candidates
on a scale from left to right, and named their party. Which kinds of voters are there, who belongs
to each kind, and how did they vote?
"""

# %%
# Read and recode
# ---------------
# We cut each seven-point scale into three levels. A categorical keeps the order of its levels in
# every table and picture. This is also the place to replace codes for "refused" with NaN.

import pandas as pd
from statsmodels.datasets import anes96

from statsmodels_lca import LatentClassLL

raw = anes96.load_pandas().data
sides = ["left", "centre", "right"]
items = pd.DataFrame(
    {
        "self": pd.cut(raw["selfLR"], [0, 3, 4, 7], labels=sides),
        "Clinton": pd.cut(raw["ClinLR"], [0, 3, 4, 7], labels=sides),
        "Dole": pd.cut(raw["DoleLR"], [0, 3, 4, 7], labels=sides),
        "party": pd.cut(raw["PID"], [-1, 1, 4, 6], labels=sides),
    }
)
data = items.join(raw[["age", "educ", "income", "TVnews", "vote"]])
model = LatentClassLL.from_formula("self + Clinton + Dole + party", data)

# %%
# Table 1: how many classes
# -------------------------

table = model.compare_classes(4)
print(table)
figure = table.plot()

# %%
# The BIC is lowest for three classes. Before we describe them, we check that the items are
# independent within them. Holm's adjustment allows for the six tests.

res = table.best
print(res.epc_table(adjust="holm"))

# %%
# One pair is significant: the voters' own place and their party. It has four parameters, and the
# BIC says that they are not worth their cost. We keep the simpler model, and would mention the pair
# in the article. The large EPC of ``self:Dole`` is not significant, and its note says that it is
# rough: it rests on an answer that one class almost never gives.

print(f"BIC {res.bic:.1f}, and with the pair {res.free_dependency('self:party').bic:.1f}")

# %%
# Table 2 and Figure 1: the classes
# ---------------------------------
# We order the classes by their share of right-wing party members, and name them. The middle class
# often places Clinton on the right and Dole on the left, so we call it "Unsure".

res = res.reorder_classes(res.item_probs.loc[("party", "right")].argsort())
res = res.rename_classes(["Left", "Unsure", "Right"])
print(res.class_table())
figure = res.plot_profiles()

# %%
# The classification table shows how often the likeliest class is the true one.

print(res.classification_table(normalize="assigned").round(2))

# %%
# Table 3 and Figure 2: who is in which class
# -------------------------------------------
# A third step relates the classes to covariates, and corrects for those errors of classification.
# Each further level of education halves the odds of being Unsure rather than Left.

who = res.three_step("latent ~ I(age / 10) + educ + income", data)
print(who.odds_ratios(reference="Left"))
figure = who.plot_membership("educ")

# %%
# Table 4 and Figure 3: outcomes
# ------------------------------
# The classes watch the news about equally often, but they differ greatly in their vote for Dole.

print(res.three_step("TVnews ~ latent", data).compare_means())
vote = res.three_step("vote ~ latent", data)
print(vote.class_means())
figure = vote.plot_class_means()

# %%
# What else to report
# -------------------
# - Give the number of starts and how many reached the maximum, from ``res.summary()``.
# - Mention any probability that is on the boundary.
# - If answers are missing, say that you took them to be missing at random.
# - Name the third step's method, and say that its errors include the first step's uncertainty.
