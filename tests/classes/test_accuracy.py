"""Diagnostic accuracy and classification."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import SpecificationWarning
from support import assert_printed, dentistry, oracle_for

from statsmodels_lca import LatentClassLL, Population, datasets


def test_diagnostic_accuracy(m2):
    table = m2.diagnostic_accuracy()
    assert_printed(table.loc["sensitivity", "estimate"], "0.37 0.61 0.47 0.57 0.82")
    assert_printed(table.loc["specificity", "estimate"], "0.99 0.88 0.96 1.00 0.68")
    assert set(table["positive_class"]) == {1} == set(table.loc["ppv", "positive_level"])
    oracle, params = oracle_for(m2, datasets.load_dentistry())

    def predictive(own):
        profile = oracle.profile(own)
        joint = profile[2:].reshape(5, 2, 2) * profile[:2]
        return np.concatenate(
            [joint[:, 1, 1] / joint[:, 1].sum(1), joint[:, 0, 0] / joint[:, 0].sum(1)]
        )

    slope = oracle.derivative(predictive, params)
    assert_allclose(table.loc[["ppv", "npv"], "estimate"], predictive(params))
    assert_allclose(
        table.loc[["ppv", "npv"], "std_err"], np.sqrt(np.diag(slope @ m2.cov_params() @ slope.T))
    )
    mirrored = m2.diagnostic_accuracy(positive_level=0)
    assert_allclose(mirrored.loc["sensitivity", "estimate"], table.loc["specificity", "estimate"])
    with pytest.warns(SpecificationWarning, match="positive_class"):
        m2.diagnostic_accuracy(positive_class=0)
    with pytest.raises(ValueError, match="positive_class"):
        dentistry(k_classes=3).fit().diagnostic_accuracy()


def test_two_tests_in_two_populations():
    rates = {
        "skin": {"+": [0.02, 0.9], "-": [0.98, 0.1]},
        "blood": {"+": [0.05, 0.8], "-": [0.95, 0.2]},
    }
    tables = [
        Population([1 - p, p], rates).table(1000).assign(site=site)
        for site, p in (("a", 0.05), ("b", 0.6))
    ]
    model = LatentClassLL.from_formula(
        "skin + blood ~ site", pd.concat(tables), freq_weights="count"
    )
    assert model.identification().identified
    results = model.fit()
    table = results.diagnostic_accuracy()
    assert_allclose(table["estimate"][:7], [0.325, 0.05, 0.6, 0.9, 0.8, 0.98, 0.95], atol=1e-7)
    assert table.index[2] == ("prevalence", "site=b")
    assert table["std_err"].notna().all()
    assert results.deviance_df == 0


def test_classification_table(regular):
    drawn = regular.simulate(200_000, rng=0, classes=True)
    actual = pd.crosstab(
        drawn["latent"], regular.predict(drawn, "class").to_numpy(), normalize="index"
    )
    assert_allclose(regular.classification_table(normalize=True), actual, atol=0.008)
    counts = regular.classification_table()
    assert_allclose(counts.sum(axis=0), regular.predict(which="class").value_counts().sort_index())
    assert_allclose(counts.sum(axis=1), 5000 * regular.class_sizes)
