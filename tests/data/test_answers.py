"""Items in the forms that people type them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ValueWarning
from support import GAPS, ITEMS, ROWS, fit_rows, summary_text

from statsmodels_lca import LatentClassLL


@pytest.mark.parametrize(
    ("levels", "dtype"),
    [
        ((1, 2), "int64"),
        ((1, 2), "uint8"),
        ((-1, 1), "int8"),
        ((-100, 100), "int8"),
        ((0.5, 1.5), "float32"),
        ((0, 1), "float64"),
        ((10**12, 10**12 + 1), "int64"),
        ((False, True), "bool"),
        ((False, True), "boolean"),
        ((0, 1), "Int64"),
        ((0, 1), "Float64"),
        ((0, 1), "int64[pyarrow]"),
        ((False, True), "bool[pyarrow]"),
        (("No", "Yes"), "object"),
        (("No", "Yes"), "string"),
        (("No", "Yes"), "string[pyarrow]"),
        (("9", "10"), "object"),
        (("low", "high"), pd.CategoricalDtype(["low", "high"])),
    ],
    ids=str,
)
def test_any_labels_give_the_same_fit(clean, levels, dtype):
    data = ROWS.apply(lambda column: column.map(dict(enumerate(levels)))).astype(dtype)
    before = data.copy()
    results = fit_rows(data)
    assert_allclose(results.params, clean.params)
    assert tuple(results.item_probs.loc["y1"].index) == levels
    assert_allclose(results.predict(data), clean.predict())
    assert set(results.simulate(200, rng=0)["y5"]) == set(levels)
    assert_frame_equal(data, before)


def test_codes_with_gaps():
    three = ROWS.assign(y5=ROWS["y5"] + ROWS["y4"] * ROWS["y1"])
    results = fit_rows(three.assign(y5=2 * three["y5"] + 1))
    assert results.llf == pytest.approx(fit_rows(three).llf)
    assert "y5[T.5]:latent[1]" in results.params


def test_mixed_spellings_of_a_number(clean):
    mixed = [
        [value, float(value), str(value), f" {value}.0"][n % 4]
        for n, value in enumerate(ROWS["y1"])
    ]
    results = fit_rows(ROWS.assign(y1=pd.Series(mixed, dtype=object)))
    assert_allclose(results.params, clean.params)
    assert list(results.item_probs.loc["y1"].index) == [0, 1]


def test_spellings_of_a_word_are_merged_with_a_warning(clean):
    words = [
        ["Yes", "Yes", "yes", " YES "][n % 4] if value else "No"
        for n, value in enumerate(ROWS["y2"])
    ]
    with pytest.warns(ValueWarning, match="'y2'.*merged.*categorical"):
        results = fit_rows(ROWS.assign(y2=words))
    assert_allclose(results.params, clean.params)
    assert list(results.item_probs.loc["y2"].index) == ["No", "Yes"]
    assert len(fit_rows(ROWS.assign(y2=pd.Categorical(words))).item_probs.loc["y2"]) == 4


def test_unused_levels_are_dropped_with_a_note(clean):
    results = fit_rows(ROWS.assign(y1=pd.Categorical(ROWS["y1"], [5, 0, 1])))
    assert_allclose(results.params, clean.params)
    assert "'y1': unused levels dropped: 5" in summary_text(results)


@pytest.mark.parametrize(
    "blank", [np.nan, None, pd.NA, "", "  ", "Int64", "float64[pyarrow]", "category"], ids=repr
)
def test_every_kind_of_missing(blank):
    if isinstance(blank, str) and blank.strip():
        data = ROWS.mask(GAPS).astype(blank)
    else:
        values = ROWS.to_numpy().astype(object)
        values[GAPS.to_numpy()] = blank
        data = pd.DataFrame(values, columns=ITEMS)
    results = fit_rows(data)
    assert_allclose(results.params, fit_rows(ROWS.mask(GAPS)).params)
    assert results.nobs == len(ROWS)
    assert results.deviance_df == 20


@pytest.mark.parametrize("code", [-9, 99, "NA"])
def test_a_likely_missing_value_code_warns(code):
    column = ROWS["y1"].astype(object).mask(GAPS["y1"], code)
    with pytest.warns(ValueWarning, match=f"'y1'.*{code}.*missing-value code.*NaN"):
        LatentClassLL(ROWS.assign(y1=column))


def test_stray_text_among_numbers_warns():
    with pytest.warns(ValueWarning, match="'y1' has the text '#DIV/0!' among numbers"):
        LatentClassLL(ROWS.assign(y1=ROWS["y1"].astype(str).mask(ROWS.index == 3, "#DIV/0!")))


def test_unicode_forms_of_one_word_are_merged(clean):
    words = np.where(ROWS["y1"], np.resize(["s\u00ed", "si\u0301"], 700), "no")
    with pytest.warns(ValueWarning, match="merged"):
        assert_allclose(fit_rows(ROWS.assign(y1=words)).params, clean.params)


def test_scales_are_not_taken_for_missing_value_codes():
    for levels in (range(1, 10), range(11), (1, 3, 5, 7, 9), (-1, 0, 1), (1, 5, 9)):
        model = LatentClassLL(ROWS.assign(y1=np.resize(levels, 700)))
        assert model.nparams == 9 + 2 * (len(levels) - 1)
