"""
Young men's jobs over eight years
=================================

The data follow 545 young American men from 1980 to 1987. They come from the National Longitudinal
Survey of Youth, as used by Vella and Verbeek (1998), and the package linearmodels ships them. Which
kinds of jobs do the men hold, and how often do they move between them?
"""

# %%
# The data
# --------
# The data are already long, with a row for each man and year. Four items describe his job.

from linearmodels.datasets import wage_panel

from statsmodels_lca import LatentClassLL

raw = wage_panel.load()
data = raw.assign(
    well_paid=raw["lwage"] > raw["lwage"].median(),
    full_time=raw["hours"] >= 2000,
    manual=raw["occupation"].isin([5, 6, 7]),
)

# %%
# A first model
# -------------
# We fit three classes, with one matrix of transitions for all years and all men. The covariates are
# named now so that we can test them later.

model = LatentClassLL.from_formula(
    "union + well_paid + full_time + manual",
    data,
    k_classes=3,
    groups="nr",
    time="year",
    covariates="educ + black",
)
first = model.fit()
print(first.class_table())

# %%
# The classes are low pay, good pay outside a union, and union jobs.
#
# What the model misses
# ---------------------

print(first.epc_table(sort="T_L"))

# %%
# The four largest statistics are all echoes. A man keeps his occupation and his hours from year to
# year, whatever his class. Further classes would only stand in for that, so we free those two
# echoes, which are by far the strongest, and the strongest pair.

res = first.free_dependency("manual:lag(manual)", "full_time:lag(full_time)", "full_time:manual")
print(f"The BIC falls from {first.bic:.0f} to {res.bic:.0f}")
print(res.epc_table("invariance"))

# %%
# Full-time work changes most between the years, even within a class, since these men are just
# entering the labour market. A trend describes that with one parameter.

res = res.free_dependency("full_time:year")
print(res.epc_table("transitions"))

# %%
# Who moves
# ---------
# The moves depend on education, so we free its slopes.

res = res.free_dependency("lag(latent):educ")
print(res.odds_ratios(of="transitions"))
print(res.transition_table())

# %%
# Each year of education raises the odds of leaving low pay for good pay. The first class shrinks
# steadily as the men grow older:

print(res.class_sizes_by_time.round(2))
names = ["Low pay", "Good pay", "Union"]
figure = res.plot_transitions(class_names=names)

# %%
# The commonest careers
# ---------------------

print(res.path_table(6))
