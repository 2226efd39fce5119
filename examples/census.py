"""Hispanic ethnicity in two census interviews: dependence that comes from the occasion.

The counts are a reconstruction from the paper's own estimates (see `datasets.load_census`), so
their agreement with the paper is not independent evidence.
"""

from statsmodels_lca import LatentClassLL, datasets

data = datasets.load_census()
print(data.attrs["source"])
items = "ancestry2 + language1 + origin1 + origin2"

independent = LatentClassLL.from_formula(items, data, freq_weights="count").fit(cov_type="eim")
print(f"\nIndependence: deviance {independent.deviance:.1f} on {independent.deviance_df} df.")
print("Items from the same interview depend on each other:")
print(independent.epc_table().round(2).to_string())

final = independent.free_dependency("ancestry2:origin2", "language1:origin1")
print(f"\n{final.summary()}")
print(final.dependence_table().dropna(subset="psi").round(3).to_string())

johnson = LatentClassLL.from_formula(
    items,
    data,
    freq_weights="count",
    k_classes={"t1": 2, "t2": 2},
    indicators={"t1": ["language1", "origin1"], "t2": ["ancestry2", "origin2"]},
).fit()
print(f"\nJohnson's latent variable for each interview has deviance {johnson.deviance:.2f} too.")
print("But its error rates are relative to each interview's own variable:")
print(johnson.item_probs.xs(1, level="level").round(3).to_string())
