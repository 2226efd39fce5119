"""Data and requests that a model with classes of groups refuses, or warns of."""

import pytest
from group_oracle import schools
from statsmodels.tools.sm_exceptions import (
    EstimationWarning,
    PerfectSeparationWarning,
    SpecificationWarning,
    ValueWarning,
)
from support import shared

from statsmodels_lca import LatentClassLL

DATA = schools(120, 10, 2).reset_index(drop=True)


def model_of(data=DATA, formula="a + b + c", **keywords):
    keywords = {"groups": "id", "group_classes": 2} | keywords
    return LatentClassLL.from_formula(formula, data, **keywords)


def warnings_of(call):
    with pytest.warns(UserWarning) as caught:
        call()
    return [(each.category, str(each.message)) for each in caught]


def assert_among(found, category, text):
    assert any(kind is category and text in message for kind, message in found), found


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"group_formula": "x"}, "x varies within a group, such as id = "),
        ({"group_formula": "w + group_class"}, "cannot name that"),
        ({"group_formula": "w", "group_classes": None, "groups": None}, "give group_classes="),
        ({"groups": None}, "need groups="),
        ({"stayers": True}, "needs time="),
        ({"random_effect": "item"}, "either a class or a random effect"),
        ({"data": DATA.assign(id=DATA.index)}, "more than one row"),
        ({"data": DATA.assign(id=DATA["id"].mask(DATA.index == 0))}, "missing in 1 rows"),
        ({"data": DATA.assign(id=DATA["id"] % 3)}, "3 groups"),
        (
            {"data": DATA.assign(w=DATA["w"].mask(DATA["id"].duplicated())), "group_formula": "w"},
            "needs its value in every row",
        ),
        ({"formula": "a + b + c ~ 0 + x"}, "needs its intercept"),
        ({"formula": "a + b + c + a:x:group_class ~ x"}, "group_class"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        model_of(**keywords)


def test_groups_of_two_cannot_identify_two_classes_of_groups():
    model = model_of(schools(400, 2, sizes_vary=False))
    assert not model.identification().identified
    assert_among(warnings_of(model.fit), EstimationWarning, "not identified")
    assert model_of(schools(400, 3, sizes_vary=False)).identification().identified


def test_a_covariate_that_separates_the_groups_warns():
    model = model_of(schools(60, 60, sizes_vary=False), group_formula="kind")
    assert_among(warnings_of(model.fit), PerfectSeparationWarning, "group_class[1]:kind")


def test_the_tobacco_model_without_a_finite_maximum_warns():
    formula = "ecigt + ecigar + eslt + eelcigt + ehookah ~ group_class * female"
    keywords = {"k_classes": 3, "groups": "school", "group_formula": "middle"}
    model = model_of(shared("nyts18"), formula, **keywords)
    assert_among(warnings_of(model.fit), PerfectSeparationWarning, "no finite estimate")


def test_a_class_of_a_few_groups_warns():
    data = schools(60, 60, sizes_vary=False)
    few = data.loc[data["kind"] == 1, "id"].unique()[:3]
    with pytest.warns(EstimationWarning, match="holds only about 3.0 of the groups"):
        model_of(data[(data["kind"] == 0) | data["id"].isin(few)]).fit()


def test_sizes_that_tell_the_group_class_warn_until_they_are_a_covariate():
    data = schools(200, 30, sizes_vary=False)
    is_small = (data["kind"] == 0) ^ (data["id"] % 10 == 0)
    data = data[~is_small | (data.groupby("id").cumcount() < 6)]
    with pytest.warns(SpecificationWarning, match="Large and small groups"):
        biased = model_of(data).fit()
    sized = data.assign(n=data.groupby("id")["id"].transform("size"))
    mended = model_of(sized, group_formula="n").fit()
    for results, is_right in ((biased, False), (mended, True)):
        share = results.class_sizes[results.item_probs.loc[("a", 1)].argmax()]
        assert (abs(share - data["truth"].mean()) < 0.04) == is_right


@pytest.mark.parametrize("term", ["(1|id)", "(1 + x | id)"])
def test_a_random_effect_in_the_manner_of_lme4_warns(term):
    with pytest.warns(ValueWarning, match="give groups="):
        model_of(formula=f"a + b + c ~ {term}", groups=None, group_classes=None)


def test_few_groups_have_the_l_test_but_no_gs_or_robust_errors():
    data = schools(60, 80, sizes_vary=False)
    seven_of_each = data.drop_duplicates("id").groupby("kind")["id"].head(7)
    model = model_of(data[data["id"].isin(seven_of_each)])
    table = model.fit().epc_table()
    assert table["p_L"].notna().all()
    assert table["p_GS"].isna().all()
    with pytest.warns(EstimationWarning, match="differences between groups"):
        model.fit(cov_type="HC0")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda results: results.get_margeff(), "odds_ratios"),
        (lambda results: results.get_prediction(), "odds_ratios"),
        (lambda results: results.epc_table(n_draws=0), "always simulated"),
        (lambda results: results.transition_table(), "time"),
        (lambda results: results.compare_lr_test(model_of(group_classes=1).fit()), "bootstrap"),
    ],
)
def test_what_has_no_meaning_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(model_of(formula="a + b + c ~ x").fit())


def test_an_ordinary_fit_says_what_the_methods_of_groups_need():
    results = model_of(groups=None, group_classes=None).fit()
    assert not hasattr(results, "group_class_sizes")
    with pytest.raises(ValueError, match="group_classes=1"):
        results.within_group_test()
