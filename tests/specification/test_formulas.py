"""Names, terms and formulas, and the errors for bad ones."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import AGE, FIVE, GAPS, ITEMS, ROWS, WITH, fit_rows

from statsmodels_lca import LatentClassLL

NAMES = ["my item", "a.b", "a:b", "âge", "質問", "latent", "class", 'say "hi"', 3]


@pytest.mark.parametrize("name", NAMES)
def test_awkward_column_names(clean, name):
    data = ROWS.rename(columns={"y1": name})
    by_formula = fit_rows(data, f"Q({name!r}) + y2 + y3 + y4 + y5")
    for results in (LatentClassLL(data).fit(), by_formula):
        assert results.item_probs.index[0] == (name, 0)
        table = results.epc_table()
        assert_allclose(table["T_L"], clean.epc_table()["T_L"])
        term = table.index[1]
        for spelling in (term, (name, "y3"), ("y3", name), f"y3:Q({name!r})"):
            assert results.score_test(spelling).statistic == pytest.approx(table.loc[term, "T_L"])
        freed = results.free_dependency(term)
        assert freed.t_test(f"{term} = 0").effect[0] == freed.params[term]
        assert_allclose(results.predict(data), clean.predict())
    assert fit_rows(data, f"Q({name!r}) + y2 + y3 + y4 + y5 + {term}").llf == pytest.approx(
        freed.llf
    )


def test_a_column_called_latent(clean):
    data = ROWS.rename(columns={"y1": "latent"})
    results = fit_rows(data, "latent + y2 + y3 + y4 + y5 + y2:y5:latent")
    assert results.llf == pytest.approx(fit_rows(ROWS, f"{FIVE} + y2:y5:latent").llf)
    with pytest.raises(ValueError, match=r'Q\("latent"\)'):
        fit_rows(data, "latent + y2 + y3 + y4 + y5 + latent:y3")


def test_integer_names_and_arrays(clean):
    assert_allclose(
        LatentClassLL(ROWS.set_axis(range(5), axis=1)).fit().score_test((0, 2)).statistic,
        clean.score_test("y1:y3").statistic,
    )
    results = LatentClassLL(
        ROWS.to_numpy(), np.column_stack([np.ones(700), AGE]), 2, [("y1", "y3")]
    ).fit()
    assert list(results.params.index[:2]) == ["latent[1]", "latent[1]:x1"]
    assert_allclose(results.params, fit_rows(WITH, f"{FIVE} + y1:y3 ~ age").params, rtol=1e-6)
    assert_allclose(results.predict(ROWS.to_numpy(), exog=results.exog), results.predict())
    assert_allclose(
        results.predict(which="prior", exog=results.exog), results.predict(which="prior")
    )
    with pytest.raises(ValueError, match=r"'x1'.*exog"):
        results.predict(ROWS)


@pytest.mark.parametrize(
    ("extra", "names"),
    [
        (" + y3:y1", "y1:y3"),
        (" + y1*y3 + y3:y1", "y1:y3"),
        (" + (y1 + y2 + y3)**2 - y1:y2", "y1:y3 y2:y3"),
        (" + y1:y3:latent", "y1:y3:latent[0] y1:y3:latent[1]"),
        (" + y1*y3*latent", "y1:y3 y1:y3:latent[1]"),
        (" + latent[1]:y3:y1", "y1:y3:latent[1]"),
        (" + y1:age + y1:y2:y3", "y1:y2:y3 y1:age"),
        (" + y1:sex:latent", "y1:sex[T.m]:latent[0] y1:sex[T.m]:latent[1]"),
        (" + y1:sex:age", "y1:age:sex[T.m]"),
    ],
)
def test_terms_and_their_parameters(extra, names):
    found = LatentClassLL.from_formula(f"{FIVE}{extra} ~ age * sex", WITH).exog_names
    assert found[:4] == [
        "latent[1]",
        "latent[1]:sex[T.m]",
        "latent[1]:age",
        "latent[1]:age:sex[T.m]",
    ]
    assert found[4:14] == ITEMS + [f"{item}:latent[1]" for item in ITEMS]
    assert found[14:] == names.split()


def test_a_right_side_without_an_intercept():
    first, second = (fit_rows(WITH, f"{FIVE} + y1:sex ~ {right}") for right in ("sex", "0 + sex"))
    assert second.llf == pytest.approx(first.llf)
    assert_allclose(second.epc_table()["T_L"], first.epc_table()["T_L"], rtol=1e-5)


def test_cbind(clean):
    assert fit_rows(ROWS, "cbind(y1, y2, y3, y4, y5) ~ 1").llf == pytest.approx(clean.llf)
    dotted = ROWS.rename(columns={"y1": "q.1"})
    assert fit_rows(dotted, "cbind(q.1, y2, y3, y4, y5) ~ 1").llf == pytest.approx(clean.llf)


@pytest.mark.parametrize(
    ("columns", "formula", "message"),
    [
        ({}, f"{FIVE} + y66", "'y66' is not a column"),
        ({}, f"{FIVE} ~ agee", "agee.*Did you mean 'age'"),
        ({}, f"{FIVE} + y1:age", "'age'.*right side"),
        ({}, "y1 + y2 + y3 + y1:y4", "'y4'.*stand alone"),
        ({}, f"{FIVE} + y1:y1", "itself"),
        ({}, f"{FIVE} + y1:y2:latent[2]", "no class latent"),
        ({}, f"{FIVE} ~ y1", "both an item and a covariate"),
        ({}, "~ age", "no items"),
        ({}, "y1 + y2 + y2 + y4", "'y2' is duplicated"),
        ({}, "y1 + y2 + y2 + y4 ~ age", "'y2' is duplicated"),
        ({}, "my item + y2", "Q\\("),
        ({}, f"{FIVE} ~ 0", "no columns"),
        ({"y1": 1}, FIVE, "'y1' is constant.*leave it out"),
        ({"y1": np.nan}, FIVE, "'y1' is wholly missing"),
        ({"y1": np.arange(700)}, FIVE, "'y1'.*identifier"),
        ({"y1": AGE}, FIVE, "'y1'.*continuous.*pd.cut"),
        ({"y1": ROWS["y1"].replace(1, np.inf)}, FIVE, "'y1' has infinite"),
        ({"y1": 3 - ROWS["y2"]}, FIVE, "'y1', 'y2' are duplicates.*Keep one"),
        (
            {"months": AGE * 12 + 1},
            f"{FIVE} ~ age + months",
            "'months' is collinear with Intercept, age",
        ),
        ({"age": 4}, f"{FIVE} ~ age", "'age' is collinear with Intercept"),
        ({"age": AGE.mask(GAPS["y1"], np.inf)}, f"{FIVE} ~ center(age)", "'age' has infinite"),
        ({"z": ROWS["y1"]}, f"{FIVE} ~ np.log(z)", r"'np.log\(z\)' has infinite"),
        ({"age": np.nan}, f"{FIVE} ~ age", "No rows are left.*age"),
    ],
)
def test_bad_formulas_and_columns(columns, formula, message):
    with pytest.raises(ValueError, match=message):
        LatentClassLL.from_formula(formula, WITH.assign(**columns))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k_classes": 0}, "k_classes.*at least 1"),
        ({"k_classes": 2.5}, "k_classes"),
        ({"k_classes": 101}, "limit is 100"),
        ({"k_classes": {"a": 2, "b": 2}}, "indicators"),
        (
            {"k_classes": {"a": 2, "b": 2}, "indicators": {"a": ["y1"], "b": ["y2"]}},
            "'y3'.*no latent",
        ),
        ({"coding": "helmert"}, "coding"),
        ({"missing": "none"}, "missing"),
        ({"random_effect": "yes"}, "random_effect"),
        ({"freq_weights": "n"}, "'n' is not a column"),
        ({"freq_weights": "sex"}, "numeric"),
        ({"freq_weights": -np.ones(700)}, "negative"),
        ({"freq_weights": np.zeros(700)}, "zero in every row"),
        ({"freq_weights": np.ones(7)}, "each of the 700 rows"),
        ({"sample_weights": AGE.mask(GAPS["y1"])}, "sample_weights is missing"),
        ({"freq_weights": pd.Series(1, range(1, 701))}, "index"),
        ({"dependencies": ["y1:y9"]}, "y9"),
        ({"dependencies": [("y1", "y1")]}, "itself"),
        ({"dependencies": ["y1", "y3"]}, "single item"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        LatentClassLL.from_formula(FIVE, WITH, **options)


def test_bad_terms_after_a_fit(m2):
    for term, message in [
        ("y1:y9", "Unknown name 'y9'"),
        ("y3:y1", "'y1:y3' is already free"),
        ("y1", "already free"),
        ("y1:y1", "itself"),
        ("y1:__import__('os').abort()", "Unknown name"),
    ]:
        for method in (m2.score_test, m2.free_dependency, lambda own: m2.epc_table([own])):
            with pytest.raises(ValueError, match=message):
                method(term)
    for call, message in [
        (lambda: m2.fix_dependency("y1:y2"), "not a dependence of this model"),
        (m2.free_dependency, "at least one term"),
        (m2.score_test, "no constraints"),
        (lambda: m2.epc_table("quads"), "families"),
        (lambda: m2.epc_table("direct"), "no covariates"),
        (lambda: m2.epc_table(kinds=["X"]), "kinds"),
        (lambda: m2.epc_table(sort="size"), "sort"),
        (lambda: m2.epc_table(adjust="magic"), "multipletests"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_limits_are_refused_before_anything_is_built():
    data = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (60, 300))).add_prefix("q")
    some = " + ".join(data.columns[:30])
    with pytest.raises(ValueError, match=r"block of 30 dependent items \(q0, q1.*65,536"):
        LatentClassLL.from_formula(f"({some})**2", data)
    with pytest.raises(ValueError, match="too dense"):
        LatentClassLL.from_formula(f"({some})**9", data)
    with pytest.raises(ValueError, match=r"Parameters: 15,049.*12,000"):
        LatentClassLL(data, k_classes=50)
    with pytest.raises(ValueError, match=r"Items: 5,001"):
        LatentClassLL(np.eye(2, 5001))
    results = LatentClassLL(data, k_classes=1).fit()
    with pytest.raises(ValueError, match=r"Rows of the table of 'triples'.*2,000,000"):
        results.epc_table("triples")
    with pytest.raises(ValueError, match="n_draws"):
        results.epc_table(["q0:q1"], n_draws=0)
