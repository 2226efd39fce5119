"""Suspicious data warn, naming the column; ordinary data do not. Any other warning is an error."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import MissingDataError, ValueWarning
from support import FIVE, ITEMS, RATES, shared, study, summary_text

from statsmodels_lca import LatentClassLL, Population

F = LatentClassLL.from_formula
DATA = study()
FEW = DATA.index % 60 == 0
WORDS = DATA[ITEMS].replace({0: "No", 1: "Yes"})
AGE = (48 + 11 * DATA["x"]).round()
RNG = np.random.default_rng(0)


@pytest.fixture(scope="module")
def first_step():
    return F(FIVE, DATA).fit()


@pytest.mark.parametrize(
    "word",
    [
        "Refused",
        "DON\u2019T KNOW",
        "(8) Don't know",
        "DK/NA",
        "Don't Know (VOL.)",
        "Prefer not to say",
        "#NULL!",
        "?",
        ".a",
    ],
)
def test_words_for_no_answer(word, first_step):
    with pytest.warns(ValueWarning, match="'y2'.*NaN"):
        LatentClassLL(WORDS.assign(y2=WORDS["y2"].mask(FEW, word)))
    data = DATA.assign(g=DATA["g"].mask(DATA.index % 6 == 0, word))
    for call in (
        lambda: F(f"{FIVE} ~ C(g)", data),
        lambda: first_step.three_step("latent ~ g", data),
        lambda: first_step.three_step("g ~ latent", data),
    ):
        with pytest.warns(ValueWarning, match="'g'.*NaN"):
            call()


def test_in_a_categorical_such_a_word_gets_a_note_alone():
    data = WORDS.assign(y2=WORDS["y2"].mask(FEW, "Refused")).astype("category")
    assert "'Refused' is fitted as an answer" in summary_text(LatentClassLL(data).fit())


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (AGE, 999),
        (AGE, -9),
        (AGE, -1),
        (DATA["z"], 9999),
        (DATA["z"], -99),
        (DATA["region"], 9),
        (900 * AGE, -99),
        (900 * AGE, 99999999),
    ],
)
def test_numbers_for_no_answer(values, code, first_step):
    data = DATA.assign(v=values.mask(FEW, code))
    for call in (
        lambda: F(f"{FIVE} ~ center(v)", data),
        lambda: F(f"{FIVE} + I(v > {values.median() + 0.25})", data),
        lambda: LatentClassLL(data[ITEMS], data[["v"]]),
        lambda: first_step.three_step("v ~ latent", data),
    ):
        with pytest.warns(ValueWarning, match=f"'v' has the value {code},"):
            call()
    assert len(F(f"{FIVE} ~ I(v)", data).exog) == 600
    assert len(F(f"{FIVE} ~ v.replace({code}, np.nan)", data).exog) == 590


@pytest.mark.parametrize("levels", [(-1, 1, 2), (-2, -1, 1, 2, 3, 4, 5), (-3, 0, 1, 2, 3, 4)])
def test_codes_below_a_scale(levels):
    with pytest.warns(ValueWarning, match=f"'y1' has the level {levels[0]}"):
        LatentClassLL(DATA[ITEMS].assign(y1=np.resize(levels, 600)))


@pytest.mark.parametrize(
    "levels",
    [
        range(-2, 3),
        (-2, -1, 1, 2),
        (-1, 1),
        range(-1, 8),
        ("-", "+"),
        (8, 12, 14, 16),
        ("0", "1", "2", "3+"),
        ("DK", "SE", "NO"),
        ("None", "Mild", "Not sure"),
    ],
)
def test_ordinary_items_are_silent(levels):
    assert LatentClassLL(DATA[ITEMS].assign(y1=np.resize(list(levels), 600))).nparams > 10


@pytest.mark.parametrize(
    "values",
    [
        RNG.integers(18, 100, 600),
        np.append(AGE[1:], 99),
        RNG.poisson(1.5, 600),
        RNG.integers(-9, 10, 600),
        RNG.choice([0, 1, 2, 4, 8], 600),
        RNG.lognormal(6, 1, 600).round(),
        pd.Categorical(RNG.integers(1, 6, 600)),
    ],
)
def test_ordinary_covariates_are_silent(values):
    assert len(F(f"{FIVE} ~ v", DATA.assign(v=values)).exog) == 600


@pytest.mark.parametrize(
    "name", ["bfi", "carcinoma", "crdc", "election", "gss82", "pydi", "soybean", "votes"]
)
def test_real_questionnaires_are_silent(name):
    data = shared(name).iloc[:, : {"bfi": 25, "election": 12, "votes": 16}.get(name)]
    assert LatentClassLL(data).endog_names == list(data.columns)


def test_header_rows():
    wording = pd.DataFrame([{name: f"Do you {name}?" for name in ITEMS}])
    repeated = pd.DataFrame([ITEMS, ITEMS], columns=ITEMS)
    for rows, named in ((wording, "Row 0 "), (repeated, "Row 0, 1 ")):
        with pytest.warns(ValueWarning, match=f"{named}looks like a header.*'y1'"):
            LatentClassLL(pd.concat([rows, WORDS], ignore_index=True))


@pytest.mark.parametrize(
    "dummies",
    [
        pd.get_dummies(DATA["g"]),
        2 - pd.get_dummies(DATA["g"]),
        pd.get_dummies(DATA[["g"]], dtype=int),
        pd.get_dummies(DATA[["g"]], drop_first=True),
    ],
)
def test_dummies_of_one_question(dummies):
    with pytest.warns(ValueWarning, match=f"{dummies.columns[-1]}' never apply together"):
        LatentClassLL(pd.concat([DATA[ITEMS[:2]], dummies, DATA[ITEMS[2:]]], axis=1))


@pytest.mark.parametrize("age", [AGE.astype("category"), AGE.astype(str).str.replace(".", ",")])
def test_a_number_that_arrived_as_categories(age):
    with pytest.warns(ValueWarning, match="'age' holds numbers.*to_numeric"):
        F(f"{FIVE} ~ age", DATA.assign(age=age))
    assert F(f"{FIVE} ~ C(age)", DATA.assign(age=age)).nparams > 50


@pytest.mark.parametrize("weights", [DATA["w"] / 2, 4000 * DATA["w"], (4000 * DATA["w"]).round()])
def test_survey_weights_as_frequencies(weights):
    with pytest.warns(ValueWarning, match="sample_weights"):
        F(FIVE, DATA, freq_weights=weights)


def test_fractional_tables_are_silent():
    table = Population([0.7, 0.3], RATES | {"y6": [0.2, 0.7]}).table(1000).astype(float)
    skipped = table.assign(y2=table["y2"].where(table["y1"] == 1))
    for data in (table, skipped, pd.concat([table, table])):
        assert F(FIVE, data, freq_weights="count").df_resid > 900


def test_one_error_names_every_column_at_fault():
    faulty = DATA[ITEMS].assign(y1=1, y2=np.nan, y3=DATA["x"], y4=DATA["y4"].replace(0, np.nan))
    with pytest.raises(ValueError, match=r"(?s)'y1'.*'y2'.*'y3'.*'y4'.*fillna\(0\)"):
        LatentClassLL(faulty)
    with pytest.raises(ValueError, match=r"(?s)'q1'.*'q2'"):
        F("y1 + q1 + q2", DATA)
    with pytest.raises(ValueError, match=r"(?s)'p1'.*'p2'"):
        F(f"{FIVE} ~ p1 + p2", DATA)
    with pytest.raises(ValueError, match="'x', 'z' has infinite"):
        F(f"{FIVE} ~ x + center(z)", DATA.assign(x=np.inf, z=np.inf))
    with pytest.raises(ValueError, match=r"(?s)'y1'.*'y5'"):
        F(FIVE, DATA).fit().predict(DATA.assign(y1=2, y5=2))


def test_statas_missing_values():
    data = DATA[[*ITEMS, "x", "z"]].mask(RNG.random((600, 7)) < 0.05)
    file = io.BytesIO()
    data.to_stata(file, write_index=False)
    read = pd.read_stata(io.BytesIO(file.getvalue()), convert_missing=True)
    assert_allclose(*(F(f"{FIVE} ~ x", table).fit().params for table in (data, read)))
    steps = [F(FIVE, table).fit().three_step("z ~ latent", table) for table in (data, read)]
    assert_allclose(steps[0].params, steps[1].params)


def test_other_libraries_keywords_are_told_ours(first_step):
    model = first_step.model
    for call in (
        lambda **given: LatentClassLL(DATA[ITEMS], **given),
        lambda **given: F(FIVE, DATA, **given),
        model.fit,
        lambda **given: model.fit(method="bfgs", **given),
        lambda **given: model.compare_classes(2, **given),
        first_step.bootstrap,
        first_step.simulate,
        first_step.epc_table,
    ):
        for keyword, hint in [
            ("weights", "sample_weights="),
            ("seed", "rng="),
            ("random_state", "rng="),
        ]:
            with pytest.raises(TypeError, match=hint):
                call(**{keyword: 1})


def test_limits_on_repetitions(first_step):
    for call in (
        lambda: first_step.model.fit(n_starts=10**9),
        lambda: first_step.bootstrap(10**9),
        lambda: first_step.bootstrap_gof(n_starts=10**9),
        lambda: first_step.epc_table(bootstrap=10**9),
        lambda: first_step.simulate(10**12),
        lambda: Population([0.7, 0.3], RATES).simulate(10**12),
    ):
        with pytest.raises(ValueError, match="the limit is"):
            call()


def test_several_codes_above_a_short_scale():
    with pytest.warns(ValueWarning, match="level 7, 8, 9,"):
        LatentClassLL(DATA[ITEMS].assign(y1=np.resize([1, 2, 3, 4, 5, 7, 8, 9], 600)))


def test_a_row_of_totals():
    with pytest.warns(ValueWarning, match="Row sum looks like a header or a total"):
        LatentClassLL(pd.concat([DATA[ITEMS], DATA[ITEMS].agg(["sum"])]))


def test_spellings_of_a_covariate():
    with pytest.warns(ValueWarning, match="'g'.*'A '.*spelling"):
        F(f"{FIVE} ~ g", DATA.assign(g=DATA["g"].mask(FEW, "A ")))


def test_a_real_surveys_weights_even_when_rounded():
    data = shared("els")
    with pytest.warns(ValueWarning, match="sample_weights"):
        LatentClassLL(data.iloc[:, :8], freq_weights=data["weight"].round())


def test_every_duplicate_collinear_and_incomplete_column_is_named():
    with pytest.raises(ValueError, match=r"(?s)'y1', 'y2'.*'y3', 'y4'"):
        F(FIVE, DATA.assign(y2=DATA["y1"], y4=DATA["y3"]))
    with pytest.raises(ValueError, match=r"collinear with x; .*collinear with z,"):
        F(f"{FIVE} ~ x + I(2 * x) + z + I(-z)", DATA)
    with pytest.raises(MissingDataError, match=r"'y1'.*'x'"):
        F(
            f"{FIVE} ~ x",
            DATA.assign(y1=DATA["y1"].mask(FEW), x=AGE.mask(AGE > 70)),
            missing="raise",
        )
