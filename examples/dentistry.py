"""Five dentists rate 3,869 x-rays: from local independence to the paper's final model."""

from statsmodels_lca import LatentClassLL, datasets

data = datasets.load_dentistry()
model = LatentClassLL.from_formula(
    "y1 + y2 + y3 + y4 + y5", data, k_classes=2, freq_weights="count"
)

m0 = model.fit()
print(m0.summary())
print("\nM0 fits badly. The EPCs show where, and how strongly:")
print(m0.epc_table())
print(f"\n{m0.score_test(['y1:y3', 'y2:y5'])}")

m1 = m0.free_dependency("y1:y3", "y1:y4", "y2:y3", "y2:y5", "y3:y5")
print(f"\nM1 frees the five largest: deviance {m1.deviance:.1f} on {m1.deviance_df} df.")
print(f"y1:y4 is now small ({m1.params['y1:y4']:.3f}), and y1:y5 is wanted:")
print(m1.epc_table(sort="T_L"))

m2 = m1.fix_dependency("y1:y4").free_dependency("y1:y5")
print(f"\nM2 swaps: deviance {m2.deviance:.1f} on {m2.deviance_df} df, BIC {m2.bic_deviance:.1f}.")
print("Its dependencies, with Wald tests from expected information as in the paper:")
print(m2.model.fit(cov_type="eim").dependence_table())
print(m2.diagnostic_accuracy())

chosen = m0.select_dependencies()
print(f"\nA stepwise search does slightly better, with BIC {chosen.bic_deviance:.1f}:")
print(chosen.selection_path)

print(
    "\nQu, Tan and Kutner's alternative, a Gaussian random effect, whose maximum is on a boundary:"
)
qu = LatentClassLL.from_formula(
    "y1 + y2 + y3 + y4 + y5", data, freq_weights="count", random_effect="item_class"
).fit_constrained([f"y1:loading:latent[{t}] = y2:loading:latent[{t}]" for t in (0, 1)])
print(f"deviance {qu.deviance:.1f} on {qu.deviance_df} df, BIC {qu.bic_deviance:.1f}")
