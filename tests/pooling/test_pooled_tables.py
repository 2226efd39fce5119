"""An article's tables of pooled results, against Rubin's rules by hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import FIVE, assert_printed, dentistry, on_boundary, study

from statsmodels_lca import LatentClassLL, pool

DATA = study(600)
DATA = DATA.assign(u=2 * DATA["x"] + DATA["y1"] + np.random.default_rng(0).normal(size=len(DATA)))
IMPUTED = [
    DATA.assign(x=DATA["x"].mask(DATA.index % 6 == 0, n * np.roll(DATA["x"], n))) for n in (1, 2, 3)
]


def fitted(terms, covariates):
    formula = f"{FIVE} + u + {terms} ~ {covariates}"
    return [
        LatentClassLL.from_formula(formula, data, item_types={"u": "continuous"}).fit(n_starts=2)
        for data in IMPUTED
    ]


@pytest.fixture(scope="module")
def pooled():
    return pool(fitted("u:x + y2:x", "x"))


def by_hand(tables):
    """The estimates, their errors and their degrees of freedom."""
    values, errors = (np.array([each[name] for each in tables]) for name in ("estimate", "std_err"))
    between = 4 / 3 * values.var(axis=0, ddof=1)
    total = (errors**2).mean(axis=0) + between
    return values.mean(axis=0), np.sqrt(total), 2 * (total / between) ** 2


def test_the_table_of_classes(pooled):
    table = pooled.class_table()
    assert table.index.equals(pooled.results[0].class_table().index)
    profiles = [each.profile_table(method="wald") for each in pooled.results]
    sources = {("class size", ""): ("class size", ""), ("y2", "1"): ("y2", 1)}
    sources |= {("u", "mean"): ("item mean", "u"), ("u", "sd"): ("item sd", "u")}
    for row, source in sources.items():
        values, errors, _ = by_hand([each.loc[source] for each in profiles])
        shown = " ".join(table.loc[row]).replace("(", "").replace(")", "")
        assert_printed(np.column_stack([values, errors]), shown)
    text = " ".join(str(table).split())
    assert "Pooled over 3" in text and "due to x" in text


def test_the_direct_effects(pooled):
    table = pooled.direct_effect_table(alpha=0.1)
    values, errors, df = by_hand([each.direct_effect_table() for each in pooled.results])
    assert_allclose(table[["estimate", "std_err"]].T, [values, errors])
    assert_allclose(table["upper"], values + stats.t.ppf(0.95, df) * errors)
    assert_allclose(table["pvalue"], 2 * stats.t.sf(np.abs(values / errors), df))
    assert_allclose(table.loc["y2", "std_err"], pooled.bse["y2:x"])
    assert "90% intervals" in str(table)


def test_direct_effects_are_in_the_first_data_sets_units(pooled):
    scaled = pool(fitted("u:standardize(x) + y2:standardize(x)", "standardize(x)"))
    figures = ["estimate", "std_err"]
    wanted = pooled.direct_effect_table()[figures] * IMPUTED[0]["x"].std(ddof=0)
    assert_allclose(scaled.direct_effect_table()[figures], wanted, rtol=1e-4)


def test_an_effect_at_a_moving_centre_is_not_pooled():
    table = pool(fitted("u:z + u:center(x) + u:center(x):z", "center(x) * z")).direct_effect_table()
    at_centre = table.index.get_level_values("covariate") == "z"
    assert table["estimate"].isna().tolist() == at_centre.tolist()
    assert table["note"].str.contains("cannot be pooled").tolist() == at_centre.tolist()


def test_boundaries_and_fixed_values_stay_so():
    model = LatentClassLL.from_formula("a + b + c + d + e", on_boundary(), freq_weights="count")
    fixed = dentistry().fit_constrained(fixed_probs={("y1", 1, 0): 0.02}, n_starts=2)
    for fit in (model.fit(n_starts=2), fixed):
        pd.testing.assert_frame_equal(pool([fit] * 3).class_table(), fit.class_table())
    with pytest.raises(ValueError, match="no direct effects"):
        pool([fixed] * 2).direct_effect_table()


def test_names_reach_every_table(pooled):
    named = pooled.rename_classes(iter(["low", "high"])).rename_classes({"high": "top"})
    assert list(named.class_table().columns) == ["low", "top"]
    assert list(named.direct_effect_table().index.unique("latent")) == ["low", "top"]
    assert named.odds_ratios().index[0][0] == "top"
    assert named.params.equals(pooled.params) and named.bse.equals(pooled.bse)
    assert list(pooled.class_table().columns) == ["latent[0]", "latent[1]"]


def test_third_steps_take_names_and_have_no_items():
    first = LatentClassLL.from_formula(FIVE, DATA).fit(n_starts=2)
    steps = pool(first.three_step("x ~ latent", data) for data in IMPUTED)
    assert steps.rename_classes(["low", "high"]).compare_means().index[1] == "high - low"
    for table in (steps.class_table, steps.direct_effect_table):
        with pytest.raises(ValueError, match="results of its first step"):
            table()
