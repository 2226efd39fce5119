"""Direct effects in the items' own units, against statsmodels' regressions and closed forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.genmod.families import Poisson
from statsmodels.tools.numdiff import approx_fprime
from support import unwarned

from statsmodels_lca import LatentClassLL

N = 400
FIGURES = ["estimate", "std_err", "lower", "upper", "pvalue"]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(5)
    x, g = rng.normal(40, 10, N).round(), rng.choice(list("uvw"), N)
    z = (x - 40) / 10
    t = (rng.random(N) < special.expit(z)).astype(int)
    b = (rng.random(N) < special.expit(0.8 * z + t - 0.5)).astype(int)
    y = 100 + np.where(t, 2, -1) * x + 5 * b + rng.normal(0, 6, N)
    mean = np.exp(1 + 0.3 * z + 0.5 * (g == "v") + 0.5 * t)
    steps = np.digitize(z + rng.logistic(size=N), [-1, 1])
    columns = {"x": x, "g": g, "t": t, "b": b, "y": y, "w": 0.5 * y + rng.normal(0, 9, N)}
    columns |= {"k": rng.poisson(mean), "m": rng.poisson(mean * rng.gamma(2, 0.5, N))}
    return pd.DataFrame(columns | {"n": np.array(list("pqr"))[steps], "o": 10 + 5 * steps})


def fitted(formula, data, fit=(), **keywords):
    with unwarned():
        return LatentClassLL.from_formula(formula, data, **keywords).fit(n_starts=1, **dict(fit))


def assert_agrees(rows, other, names, rtol=1e-5):
    expected = [other.params, other.bse, *other.conf_int().T.to_numpy(), other.pvalues]
    expected = pd.DataFrame(np.transpose(expected), other.params.index).loc[names]
    assert_allclose(rows[FIGURES].to_numpy(float), expected, rtol, atol=1e-8)


def delta_errors(function, res):
    """Of a function of the parameters by name, with steps that suit each one's error."""
    jacobian = approx_fprime(
        0 * res.bse.to_numpy(), lambda u: function(res.params + u * res.bse), 1e-4, centered=True
    )
    jacobian = np.atleast_2d(jacobian) / res.bse.to_numpy()
    return np.sqrt(np.diag(jacobian @ res.cov_params().to_numpy() @ jacobian.T))


@pytest.mark.parametrize("coding", ["dummy", "effect"])
def test_known_classes_give_each_class_its_regression(data, coding):
    res = fitted(
        "y + k + b + (y + k + b):x:latent ~ x",
        data,
        {"cov_type": "HC0"},
        item_types={"y": "continuous", "k": "poisson"},
        known_class="t",
        coding=coding,
    )
    table = res.direct_effect_table()
    assert list(table) == [*FIGURES, "unit", "note"]
    assert table.index.names == ["item", "level", "covariate", "latent"]
    assert table["unit"].tolist()[::2] == ["mean", "log mean", "log odds"]
    for t, rows in data.groupby("t"):
        ours = table.xs(t, level="latent")
        assert_agrees(ours.loc["y"], smf.ols("y ~ x", rows).fit(cov_type="HC0"), ["x"])
        assert_agrees(ours.loc["b"], smf.logit("b ~ x", rows).fit(cov_type="HC0", disp=0), ["x"])
        poisson = smf.glm("k ~ x", rows, family=Poisson()).fit(cov_type="HC0")
        assert_agrees(ours.loc["k"], poisson, ["x"])


@pytest.mark.parametrize("coding", ["dummy", "effect"])
def test_nominal_and_ordinal_items(data, coding):
    types = {"o": "ordinal"}
    nominal = fitted("n + b + n:x ~ x", data, k_classes=1, coding=coding)
    ordinal = fitted("o + b + o:x ~ x", data, k_classes=1, item_types=types, coding=coding)
    table = pd.concat([nominal.direct_effect_table(), ordinal.direct_effect_table()])
    multinomial = smf.mnlogit("o ~ x", data).fit(disp=0)
    assert table.loc["n"].index.get_level_values("level").tolist() == ["q", "r"]
    assert_allclose(table.loc["n", "estimate"], multinomial.params.loc["x"], 1e-5)
    assert_allclose(table.loc["n", "std_err"], multinomial.bse.loc["x"], 1e-5)
    # Adjacent-category logits are a Poisson model with a constant for each value of x.
    cells = pd.crosstab(data["x"], data["o"]).stack().rename("count").reset_index()
    adjacent = smf.glm("count ~ C(x) + C(o) + I(o * x)", cells, family=Poisson()).fit()
    assert_agrees(table.loc["o"], adjacent, ["I(o * x)"])


def test_an_effect_reaches_a_continuous_neighbour(data):
    both = fitted("y + w + y:w + y:x + w:x ~ x", data, k_classes=1, item_types="continuous")
    for item in "yw":
        ols, row = smf.ols(f"{item} ~ x", data).fit(), both.direct_effect_table().loc[item]
        assert_allclose(row["estimate"], ols.params["x"], 1e-6)
        assert_allclose(row["std_err"], ols.bse["x"] * np.sqrt(1 - 2 / N), 1e-5)
    one = fitted("y + w + y:w + y:x ~ x", data, k_classes=1, item_types="continuous")
    row = one.direct_effect_table().loc["w"].iloc[0]
    first, second = smf.ols("y ~ x", data).fit(), smf.ols("w ~ y", data).fit()
    a, b = first.params["x"], second.params["y"]
    sobel = np.hypot(a * second.bse["y"], b * first.bse["x"]) * np.sqrt(1 - 2 / N)
    assert_allclose([row["estimate"], row["std_err"]], [a * b, sobel], 1e-5)
    assert "through the dependence on y" in row["note"]


def test_a_categorical_item_in_the_block(data):
    formula, types = "y + b + y:b + y:x + b:x ~ x", {"y": "continuous"}
    res = fitted(formula, data, k_classes=1, item_types=types)
    # The model is a logit of b on x, times a regression of y on both.
    logit, ols = smf.logit("b ~ x", data).fit(disp=0), smf.ols("y ~ x + b", data).fit()

    def slope(p):
        share = special.expit(p[0] + p[1] * data["x"])
        return p[3] + p[4] * p[1] * (share * (1 - share)).mean()

    params = np.append(logit.params, ols.params)
    gradient = approx_fprime(params, slope, 1e-7, centered=True)
    variance = gradient[:2] @ logit.cov_params() @ gradient[:2]
    variance += gradient[2:] @ ols.cov_params() @ gradient[2:] * (1 - 3 / N)
    y, b = (row for _, row in res.direct_effect_table().iterrows())
    assert_allclose([y["estimate"], y["std_err"]], [slope(params), np.sqrt(variance)], 1e-5)
    assert "averaged" in y["note"]
    assert_allclose(b["estimate"], res.params["b:x"])
    assert "the same answers to y" in b["note"]


def test_a_negative_binomial_effect_is_averaged_over_each_class(data):
    formula, types = "m + m:x:latent + m:g ~ x + g", "negative_binomial"
    res = fitted(formula, data, item_types=types, known_class="t")
    x, v, w = data["x"], data["g"] == "v", data["g"] == "w"

    def effects(p):
        dispersion = np.exp(p["log_dispersion(m)"])
        logit = p["latent[1]"] + p["latent[1]:x"] * x
        logit += p["latent[1]:g[T.v]"] * v + p["latent[1]:g[T.w]"] * w
        found = []
        for t, weights in enumerate([special.expit(-logit), special.expit(logit)]):
            slope = p[f"m:x:latent[{t}]"]
            base = p["m"] + t * p["m:latent[1]"] + slope * x
            own = base + p["m:g[T.v]"] * v + p["m:g[T.w]"] * w
            at = [base, base + p["m:g[T.v]"], base + p["m:g[T.w]"], own]
            u_, v_, w_, mean = (np.exp(each) / (1 - dispersion * np.exp(each)) for each in at)
            changes = [np.log(v_ / u_), np.log(w_ / u_), slope * (1 + dispersion * mean)]
            found.append(np.average(changes, axis=1, weights=weights))
        return np.transpose(found).ravel()

    table = res.direct_effect_table()
    assert_allclose(table["estimate"], effects(res.params), 1e-6)
    assert_allclose(table["std_err"], delta_errors(effects, res), 1e-4)
    assert table["note"].str.contains("averaged").all()


def test_t_intervals_saving_and_removed_data(data):
    types = {"y": "continuous", "m": "negative_binomial"}
    formula = "y + m + b + (y + m + b):x ~ x"
    res = fitted(formula, data, {"use_t": True}, item_types=types, known_class="t")
    before = res.direct_effect_table(alpha=0.1)
    width = stats.t.ppf(0.95, res.df_resid) * before["std_err"]
    assert_allclose(before["upper"] - before["estimate"], width)
    res.remove_data()
    after = pickle.loads(pickle.dumps(res)).direct_effect_table(alpha=0.1)
    assert_allclose(after.loc[["y", "b"], FIGURES], before.loc[["y", "b"], FIGURES], 1e-6)
    assert after.loc["m", FIGURES].isna().all(axis=None)
    assert after.loc["m", "note"].str.contains("remove_data").all()


def test_effects_that_are_fixed_infinite_or_not_single(data):
    data = data.assign(e=data["b"] * (data["t"] == 0), c=data["k"] > 3)
    formula = "y + e + b + c + y:x:latent[1] + e:x:latent + b:c:x ~ x"
    table = fitted(formula, data, item_types={"y": "continuous"}, known_class="t")
    table = table.direct_effect_table()
    assert table.loc["y", "note"].tolist() == ["fixed", ""]
    assert table.loc["y", ["estimate", "std_err"]].iloc[0].tolist() == [0, 0]
    assert table.loc["e", "estimate"].isna().tolist() == [False, True]
    assert "boundary" in table.loc["e", "note"].iloc[1]
    assert table.loc[["b", "c"], FIGURES].isna().all(axis=None)
    assert table.loc["b", "note"].str.contains("b:c:x").all()
    assert max(map(len, str(table).splitlines())) <= 80


def test_a_model_without_direct_effects_says_how_to_add_one(data):
    with pytest.raises(ValueError, match=r"no direct effects\. Add a term"):
        fitted("b + n ~ x", data, k_classes=1).direct_effect_table()


@pytest.mark.parametrize("levels", [["Yes", "No"], ["No", "Yes"]])
def test_a_binary_item_has_the_level_of_the_class_table(data, levels):
    data = data.assign(panic=pd.Categorical(np.where(data["b"], "Yes", "No"), levels))
    res = fitted("panic + n + panic:x ~ x", data, k_classes=1)
    table = res.direct_effect_table()
    assert list(table.index.unique("level")) == list(res.class_table().loc["panic"].index)
    assert_agrees(table.loc["panic"], smf.logit("b ~ x", data).fit(disp=0), ["x"])
    assert "For panic, the effect is on the log odds of 'Yes' against 'No'." in str(table)


def test_the_printed_table_says_what_each_effect_is(data):
    types = {"y": "continuous", "w": "continuous", "k": "poisson", "o": "ordinal"}
    formula = "y + w + k + o + n + (y + w + k + o + n):x + y:g ~ x + g"
    data = data.assign(o=np.roll(data["o"], 1))
    table = fitted(formula, data, k_classes=1, item_types=types).direct_effect_table()
    assert list(table.index.unique("level")) == ["mean", "log mean", "score", "q", "r"]
    text = " ".join(str(table).split())
    assert "For y and w, the effect is on the item's mean." in text
    assert "For k, the effect is on the log of the item's mean." in text
    assert "For o, the effect is on the log odds of an answer against one that scores" in text
    assert "For n, the effect is on the log odds of the level shown against 'p'." in text
    assert "For g[T.v] and g[T.w], the effect is that of this category against the" in text
    assert "For x, the effect is per unit." in text
