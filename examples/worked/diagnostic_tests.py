"""
Diagnostic tests without a gold standard
========================================

Five dentists each judged 3,869 x-rays as sound (0) or carious (1). Nobody knows the true state of
the teeth. How common is caries, and how accurate is each dentist? The data are from Espeland and
Handelman (1989).
"""

# %%
# The data
# --------
# Each row is a pattern of five ratings, with the number of x-rays that got it.

import matplotlib.pyplot as plt

from statsmodels_lca import LatentClassLL, datasets

data = datasets.load_dentistry()
print(data.head())

# %%
# A first model
# -------------
# Two classes stand for the sound and the carious teeth. This model assumes that the dentists make
# their errors independently of each other.

model = LatentClassLL.from_formula("y1 + y2 + y3 + y4 + y5", data, freq_weights="count")
independent = model.fit().rename_classes(["Sound", "Carious"])
print(independent.class_table())
print(f"Deviance {independent.deviance:.1f} on {independent.deviance_df} degrees of freedom")

# %%
# A model that fits has a deviance near its degrees of freedom. This one is far from that.
#
# Which dentists share their errors?
# ----------------------------------
# ``epc_P`` is the log odds ratio that a pair is expected to have within a class, and ``p_L`` tests
# whether it is zero.

print(independent.epc_table(sort="T_L"))
figure = independent.plot_epc()

# %%
# Dentists 1 and 3 have the strongest dependence, and several other pairs are significant too. Each
# row assumes that its pair is the only one missing, so we free them one at a time. The search does
# that until the BIC stops falling.

final = independent.select_dependencies()
print(final.selection_path)
print(f"Deviance {final.deviance:.1f} on {final.deviance_df} degrees of freedom")

# %%
# Four dependencies remove about three quarters of the deviance. What is left is still more than
# chance, so the model is a better approximation and not the whole truth.
#
# The accuracy of each dentist
# ----------------------------
# The intervals do not allow for the search, so they are somewhat too narrow.

print(final.diagnostic_accuracy())

# %%
# What difference did it make?
# ----------------------------
# The first model overrated dentists 2, 3 and 5, whose agreement it took for accuracy. It underrated
# dentist 4, who is in none of the dependencies.

figure, ax = plt.subplots(layout="constrained")
for shift, label, fit in [(-0.1, "Independence", independent), (0.1, "Dependence", final)]:
    table = fit.diagnostic_accuracy().loc["sensitivity"]
    errors = [table["estimate"] - table["lower"], table["upper"] - table["estimate"]]
    places = [number + shift for number in range(1, 6)]
    ax.errorbar(places, table["estimate"], errors, fmt="o", label=label)
ax.set(xlabel="Dentist", ylabel="Sensitivity, with 95% interval")
legend = ax.legend()

# %%
# Classify an x-ray
# -----------------
# Suppose that dentists 1 and 3 call a tooth carious, and that the others do not. The final model
# knows that these two often err together, and so it is less impressed by their agreement.

ratings = {"y1": 1, "y2": 0, "y3": 1, "y4": 0, "y5": 0}
for fit in (independent, final):
    print(f"P(carious) = {fit.predict(ratings)['Carious'].item():.2f}")
