"""A declared order is kept, whatever the library; an accidental one is never trusted in silence."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning
from support import study, summary_text

from statsmodels_lca import LatentClassLL

pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")

F = LatentClassLL.from_formula
FOUR = "y1 + y2 + y3 + y4"
WORDS = ["none", "mild", "bad", "awful"]
BASE = study(300)[["y1", "y2", "y3", "y4", "y5"]]
PAIN = 1 + pd.Series(np.random.default_rng(0).binomial(3, 0.35 + 0.3 * BASE["y1"]), BASE.index)
NUMBERS = BASE.assign(pain=PAIN)
WORDED = BASE.assign(pain=pd.Categorical.from_codes(PAIN - 1, WORDS, ordered=True))
TEXT = WORDED.astype({"pain": object})


class Stream:
    """Nothing but Arrow's stream interface."""

    def __init__(self, data):
        self._data = data

    def __arrow_c_stream__(self, requested_schema=None):
        return self._data.__arrow_c_stream__(requested_schema)


def in_polars(frame):
    plain = pl.DataFrame({name: frame[name].tolist() for name in frame})
    return plain.with_columns(pl.col("pain").cast(pl.Enum(WORDS)))


LIBRARIES = {
    "pandas": lambda frame: frame,
    "arrow-backed": lambda frame: pd.read_parquet(
        io.BytesIO(frame.to_parquet(row_group_size=70)), dtype_backend="pyarrow"
    ),
    "pyarrow": pa.Table.from_pandas,
    "arrays": lambda frame: {name: pa.array(frame[name]) for name in frame},
    "polars": in_polars,
    "stream": lambda frame: Stream(pa.Table.from_pandas(frame)),
}


def scale(data):
    return F(f"{FOUR} + pain", data, item_types={"pain": "ordinal"}).fit(n_starts=2)


RIGHT = scale(NUMBERS)
FIRST = F(FOUR, BASE).fit(n_starts=2)
COMPARED = F(f"{FOUR} ~ I(pain >= 3)", NUMBERS).fit(n_starts=2)


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_declared_order_is_kept_everywhere(library):
    data = LIBRARIES[library](WORDED)
    assert_allclose(scale(data).params, RIGHT.params, atol=1e-5)
    assert_array_equal(
        F(f"{FOUR} + pain", data).endog[:, 4], F(f"{FOUR} + pain", WORDED).endog[:, 4]
    )
    assert_array_equal(F(f"{FOUR} ~ pain", data).exog, F(f"{FOUR} ~ C(pain)", NUMBERS).exog)
    assert_array_equal(F(f"{FOUR} ~ I(pain >= 'bad')", data).exog, COMPARED.model.exog)
    step = FIRST.three_step("pain ~ latent", data)
    assert_allclose(step.params, FIRST.three_step("C(pain) ~ latent", NUMBERS).params)


@pytest.mark.parametrize("library", LIBRARIES)
def test_known_classes_in_a_declared_order(library):
    data = WORDED.assign(pain=WORDED["pain"].where(PAIN < 3, "bad"))
    expected = F(FOUR, NUMBERS.clip(upper=3), k_classes=4, known_class="pain")
    model = F(FOUR, LIBRARIES[library](data), k_classes=4, known_class="pain")
    params = np.linspace(-1, 1, model.nparams)
    assert model.loglike(params) == pytest.approx(expected.loglike(params))


def test_an_ordered_column_from_outside_the_table():
    outside = in_polars(WORDED)  # noqa: F841
    assert_array_equal(F(f"{FOUR} ~ I(outside['pain'] >= 'bad')", BASE).exog, COMPARED.model.exog)


def test_new_data_get_the_order_of_the_fit():
    results = F(f"{FOUR} ~ I(pain >= 'bad')", WORDED).fit(n_starts=2)
    backwards = WORDED.assign(pain=WORDED["pain"].cat.reorder_categories(WORDS[::-1]))
    unordered = WORDED.assign(pain=WORDED["pain"].cat.as_unordered())
    for each in (results, pickle.loads(pickle.dumps(results))):
        for new in (TEXT, TEXT.astype({"pain": "category"}), backwards, unordered):
            assert_allclose(each.predict(new), COMPARED.predict(), atol=1e-6)
    with pytest.raises(ValueError, match="'worse', which has no place in the order"):
        results.predict(TEXT.replace("awful", "worse"))


def test_chunks_that_disagree_declare_no_order():
    def chunk(rows, levels):
        return pa.array(pd.Categorical(TEXT["pain"][rows], levels, ordered=True))

    pain = pa.chunked_array([chunk(slice(150), WORDS), chunk(slice(150, None), WORDS[::-1])])
    with pytest.warns(ValueWarning, match="unordered categorical"):
        results = scale(dict(BASE.items()) | {"pain": pain})
    assert results.llf == pytest.approx(RIGHT.llf)


@pytest.mark.parametrize(
    "levels",
    [[2, 4, 1, 3], ["10 bad", "11 awful", "8 none", "9 mild"], [2.0, 3.0, "1 none", "4 awful"]],
)
def test_an_unordered_categorical_is_ordered_by_its_numbers(levels):
    ascending = sorted(levels, key=lambda level: float(str(level).split()[0]))
    pain = pd.Categorical(PAIN.map(dict(enumerate(ascending, 1))), levels)
    results = scale(BASE.assign(pain=pain))
    assert_allclose(results.params, RIGHT.params, atol=1e-5)
    assert_allclose(results.predict(BASE.assign(pain=pain)), RIGHT.predict(), atol=1e-5)
    assert "in the order of its numbers" in summary_text(results)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (WORDS, "happen to be listed: 'none', 'mild'.*ordered=True"),
        ([4, 3, 2, 1], "order of its numbers"),
        (["30 min", "1 h", "2 h", "3 h"], "order of its numbers.*ordered=True"),
    ],
)
def test_an_order_in_doubt_is_warned_of(levels, message):
    with pytest.warns(ValueWarning, match=message):
        scale(BASE.assign(pain=pd.Categorical.from_codes(PAIN - 1, levels)))


def test_a_scale_labelled_only_at_its_ends():
    answers = PAIN.astype(object).map({1: "none", 2: 2.0, 3: 3.0, 4: "awful"})
    data = BASE.assign(pain=pd.Categorical(answers, [2.0, 3.0, "awful", "none"]))
    for item in ("pain", "C(pain)"):
        with pytest.warns(ValueWarning, match="estimates are wrong.*convert_categoricals=False"):
            F(f"{FOUR} + {item}", data, item_types={item: "ordinal"})
        assert F(f"{FOUR} + {item}", data).nparams == F(f"{FOUR} + pain", NUMBERS).nparams
    with pytest.raises(ValueError, match="convert_categoricals=False"):
        scale(BASE.assign(pain=answers))
    with pytest.raises(ValueError, match="declares no order"):
        F(f"{FOUR} ~ I(pain >= 3)", data)
    with pytest.warns(ValueWarning, match=f"no value in {PAIN.isin([1, 4]).sum()} rows"):
        F(f"{FOUR} + pd.to_numeric(pain.astype(object), errors='coerce')", data)


@pytest.mark.parametrize(
    ("code", "kind"),
    [
        ("I(pain >= 'bad')", str),
        ("pain.between('bad', 'mild')", str),
        ("C(pain, Poly)", str),
        ("pain.cat.codes", "category"),
    ],
)
def test_an_expression_that_uses_an_order_which_nobody_declared(code, kind):
    with pytest.warns(ValueWarning, match="'pain', which declares none.*'awful', 'bad', 'mild'"):
        F(f"{FOUR} ~ {code}", TEXT.astype({"pain": kind}))


@pytest.mark.parametrize("levels", ["ABCD", ["2020-01", "2020-02", "2021-01", "2021-02"]])
def test_text_whose_order_is_evident_is_compared_in_silence(levels):
    data = BASE.assign(pain=PAIN.map(dict(enumerate(levels, 1))))
    assert_array_equal(F(f"{FOUR} ~ I(pain >= {levels[2]!r})", data).exog, COMPARED.model.exog)


@pytest.mark.parametrize(
    ("code", "data"),
    [
        ("I(pain.str.lower() >= 'bad')", TEXT),
        ("I(pain.astype(str) >= 'bad')", WORDED),
        ("I(pain.astype('category').cat.codes)", TEXT),
        ("I(pd.Categorical(pain).codes)", TEXT),
        ("I(pd.factorize(pain, sort=True)[0])", TEXT),
        ("C(pain.str.strip(), Poly)", TEXT),
        ("pain.rank()", TEXT),
    ],
)
def test_an_undeclared_order_is_noticed_behind_a_method(code, data):
    with pytest.warns(ValueWarning, match="declares none.*'awful', 'bad', 'mild', 'none'"):
        F(f"{FOUR} ~ {code}", data.assign(pain=data["pain"].where(np.arange(300) > 2)))


@pytest.mark.parametrize(
    ("code", "data"),
    [
        ("I(pd.factorize(pain, sort=True)[0])", WORDED),
        ("I(pain.factorize(sort=True)[0])", WORDED),
        ("I(pd.Categorical(pain, WORDS).codes)", TEXT),
        ("I(pain.astype(pd.CategoricalDtype(WORDS)).cat.codes)", TEXT),
        ("I(pain.map(dict(zip(WORDS, range(4)))).clip(0))", TEXT),
    ],
)
def test_an_order_that_the_expression_keeps_or_lists_is_silent(code, data):
    assert_array_equal(F(f"{FOUR} ~ {code}", data).exog[:, 1], PAIN - 1)


def test_a_misspelt_level_in_a_comparison():
    with pytest.raises(ValueError, match="those of 'pain' are 'none', 'mild', 'bad'"):
        F(f"{FOUR} ~ I(pain >= 'Bad')", WORDED)


def test_a_partly_labelled_scale_as_numbers():
    labels = pd.Series(np.arange(300) % 11, BASE.index, object).replace({0: "none", 10: "awful"})
    data = BASE.assign(pain=pd.Categorical(labels))
    with pytest.raises(ValueError, match="convert_categoricals=False"):
        F(f"{FOUR} + pain", data, item_types={"pain": "continuous"})
    with pytest.warns(ValueWarning, match="convert_categoricals=False"):
        F(f"{FOUR} ~ pain", data)
