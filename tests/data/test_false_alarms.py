"""Samples from the model itself are silent, and real faults among them are not."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp
from statsmodels.tools.sm_exceptions import EstimationWarning, ValueWarning
from support import shared, summary_text

from statsmodels_lca import LatentClassLL
from statsmodels_lca._data.missing_codes import suspect_numbers

TAILS = {
    "poisson": lambda rng, n: rng.poisson(0.7 + 2.3 * (rng.random(n) < 0.3)),
    "negative binomial": lambda rng, n: rng.negative_binomial(0.5, 1 / 3, n),
    "lognormal": lambda rng, n: rng.lognormal(0, 1, n).round(),
    "scale": lambda rng, n: 1 + (rng.geometric(0.5, n) - 1) % 9,
}


@pytest.mark.parametrize("name", TAILS)
def test_a_long_tail_is_seldom_a_code(name):
    rng = np.random.default_rng(0)

    def suspects(values):
        return suspect_numbers(*np.unique(1.0 * values, return_counts=True), name == "scale")

    samples = [TAILS[name](rng, n) for n in (40, 100, 300) * 300]
    assert sum(bool(suspects(values)) for values in samples) <= 3
    for values, code in itertools.product(samples[:9], (-9, 99, 999)):
        assert code in suspects(np.append(values, code))


@pytest.mark.parametrize("kind", ["continuous", "poisson", "negative_binomial"])
@pytest.mark.parametrize("n_rows", [12, 200])
def test_a_row_of_totals_whatever_its_label(kind, n_rows):
    data = pd.DataFrame(np.random.default_rng(0).poisson(30, (n_rows, 3)), columns=list("abc"))
    data.loc[n_rows] = data.sum()
    with pytest.warns(ValueWarning, match=f"Row {n_rows} looks like a header or a total"):
        LatentClassLL(data, item_types=kind)


def table(columns, n=60_000):
    rng = np.random.default_rng(0)
    t = rng.random(n) < 0.4
    data = pd.DataFrame({name: rng.binomial(1, 0.15 + 0.6 * t) for name in "abcdefg"})
    data["x"] = rng.choice(5, n, p=[0.6, 0.3, 0.09, 0.0095, 0.0005])
    return data.value_counts(list(columns)).reset_index(name="count")


@pytest.mark.parametrize(
    ("counts", "formula"),
    [
        (table("abcdefg")[:49], "a + b + c + d + e + f + g"),  # small cells are withheld
        (table("abcdefg")[:100], "a + b + c + d"),
        (table("abcdx").query("count >= 10"), "a + b + c + d ~ x"),
    ],
)
def test_a_table_of_large_counts_is_no_survey(counts, formula):
    model = LatentClassLL.from_formula(formula, counts, freq_weights="count")
    assert model.fit(n_starts=1).nobs == counts["count"].sum()


@pytest.mark.parametrize("name", ["hivtests", "nltcs", "msnbc"])
@pytest.mark.parametrize("least", [1, 10])
def test_real_tables_are_no_survey(name, least):
    counts = shared(name).query("count >= @least")
    items = counts.drop(columns="count").loc[:, lambda table: table.nunique() > 1]
    assert LatentClassLL(items, freq_weights=counts["count"]).endog_names == list(items)


def test_survey_weights_beside_continuous_items():
    rng = np.random.default_rng(0)
    data, weights = rng.normal(size=(200, 3)), rng.lognormal(6, 0.5, 200)
    with pytest.warns(ValueWarning, match="sample_weights"):
        LatentClassLL(data, item_types="continuous", freq_weights=weights)
    both = {"freq_weights": weights, "sample_weights": weights}
    assert len(LatentClassLL(data, item_types="continuous", **both).endog) == 200


class TestSharesOfAWhole:
    rng = np.random.default_rng(0)
    shares = np.vstack([rng.dirichlet([30, 8, 12], 90), rng.dirichlet([8, 30, 12], 110)])
    data = pd.DataFrame(24 * shares, columns=list("abc"))

    def model(self, terms="", **options):
        formula = "a + b + c" + terms
        return LatentClassLL.from_formula(formula, self.data, item_types="continuous", **options)

    def test_they_are_fitted_under_local_independence(self):
        res = self.model().fit(n_starts=2)
        spreads = res.profile_table().loc["item sd", "estimate"].to_numpy().reshape(3, 2)
        densities = stats.norm.logpdf(self.data.to_numpy()[:, :, None], res.item_means, spreads)
        by_class = densities.sum(axis=1) + np.log(res.class_sizes.to_numpy())
        assert res.llf == pytest.approx(logsumexp(by_class, axis=1).sum())
        assert "sum to a constant" in summary_text(res)

    def test_only_a_singular_block_is_refused(self):
        chain = self.model(" + a:b + b:c").fit(n_starts=2)
        assert chain.converged and chain.fix_dependency("a:c", value=-0.01).converged
        for call in (
            lambda: self.model(" + a:b + b:c + a:c"),
            lambda: self.model(" + a:b + b:c + a:c:latent[1]", variances="class"),
            lambda: chain.free_dependency("a:c"),
        ):
            with pytest.raises(ValueError, match=r"'a', 'b', 'c' are collinear.*singular"):
                call()
        assert "singular" in chain.epc_table(refit=True).loc["a:c", "note"]

    def test_the_search_stops_short_of_it(self):
        with pytest.warns(EstimationWarning, match="passed over.*singular"):
            found = self.model().fit(n_starts=2).select_dependencies()
        assert found.converged and list(found.selection_path["action"]).count("free") == 2
