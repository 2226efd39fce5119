"""Whatever the form of a table, the result is the clean one or a refusal."""

import pickle
import warnings

import numpy as np
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import FIVE, ITEMS, study

from statsmodels_lca import LatentClassLL

F = LatentClassLL.from_formula
WHOLE = study(400)
KEPT = WHOLE[WHOLE["w"] < 2.6]


def fitted(model, **options):
    return model.fit(n_starts=2, **options)


def by_weights(table, other):
    return fitted(F(FIVE, table, sample_weights=other["w"])).params


def by_subset(table, other):
    return fitted(F(FIVE, table, subset=other["x"] > 0)).params


def by_clusters(table, other):
    return fitted(F(FIVE, table), cov_type="cluster", cov_kwds={"groups": other["psu"]}).bse


def by_clusters_after_loading(table, other):
    model = pickle.loads(pickle.dumps(F(FIVE, table)))
    return fitted(model, cov_type="cluster", cov_kwds={"groups": other["psu"]}).bse


def by_exog(table, other):
    return fitted(LatentClassLL(table[ITEMS], other[["x"]])).params


def by_prediction(table, other):
    results = fitted(F(f"{FIVE} ~ 0 + x", KEPT))
    return np.sort(results.predict(table, exog=other[["x"]])[0])


def by_outside_variable(table, other):
    return fitted(F(f"{FIVE} ~ np.tanh(other['x'])", table)).params


def by_third_step(table, other):
    return fitted(F(FIVE, table)).three_step("z ~ latent", other).params


ENTRIES = [by_weights, by_subset, by_clusters, by_clusters_after_loading, by_exog, by_prediction]
ENTRIES += [by_outside_variable, by_third_step]
CLEAN = {entry: entry(KEPT, KEPT) for entry in ENTRIES}
# Here no column stands on both sides, so nothing can show that rows are in another order.
BLIND = (by_subset, by_clusters_after_loading, by_exog)


def in_form(frame, form):
    if form == "reset":
        return frame.reset_index(drop=True)
    if form == "repeated":
        return frame.set_axis(np.arange(len(frame)) % 150)
    if form == "polars":
        return pl.DataFrame({name: values.tolist() for name, values in frame.items()})
    return frame


@pytest.mark.parametrize("entry", ENTRIES)
@settings(max_examples=30)
@given(
    forms=st.tuples(*[st.sampled_from(["labelled", "reset", "repeated", "polars"])] * 2),
    seeds=st.tuples(*[st.sampled_from([None, 1, 2])] * 2),
    unfiltered=st.booleans(),
)
def test_the_result_is_the_clean_one_or_refused(entry, forms, seeds, unfiltered):
    frames = [KEPT, WHOLE if unfiltered else KEPT]
    frames = [
        frame if seed is None else frame.sample(frac=1, random_state=seed)
        for frame, seed in zip(frames, seeds, strict=True)
    ]
    table, other = map(in_form, frames, forms)
    in_step = seeds[0] == seeds[1] and not unfiltered
    is_plain = forms == ("labelled", "labelled") or (
        in_step and (forms[0] == forms[1] or "polars" in forms)
    )
    if entry in BLIND and not is_plain and not (unfiltered and forms[0] != "labelled"):
        return
    try:
        result = entry(table, other)
    except ValueError:
        assert not is_plain
        return
    assert_allclose(result, CLEAN[entry], rtol=1e-5, atol=1e-7)


def test_a_longer_series_is_ambiguous_until_a_column_confirms_it():
    first = WHOLE.head(300)
    assert_allclose(by_weights(first, WHOLE), by_weights(first, first))
    with pytest.raises(ValueError, match="reset_index"):
        F(FIVE, first[ITEMS], sample_weights=WHOLE["w"])


def test_sorting_the_table_in_place_does_not_move_its_clusters():
    table = KEPT.copy()
    model = F(FIVE, table)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas is retiring `inplace`
        table.sort_values("x", inplace=True)
    table["later"] = table["psu"]
    for name in ("psu", "later"):
        results = fitted(model, cov_type="cluster", cov_kwds={"groups": name})
        assert_allclose(results.bse, CLEAN[by_clusters])


@pytest.mark.parametrize(
    ("table", "subset", "message"),
    [
        (WHOLE, (WHOLE["x"] > 0).astype(int), "booleans"),
        (in_form(WHOLE, "repeated"), np.arange(200) % 150, "mask"),
        (WHOLE, [3, 4, 1000], "1000"),
    ],
)
def test_a_subset_that_does_not_say_which_rows(table, subset, message):
    with pytest.raises(ValueError, match=message):
        F(FIVE, table, subset=subset)


def test_the_third_step_checks_the_answers():
    results, shuffled = fitted(F(FIVE, KEPT)), KEPT.sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match=r"'y1'.*merge"):
        results.three_step("z ~ latent", shuffled.set_axis(KEPT.index))
    recoded = shuffled.assign(y1=shuffled["y1"].map({0: "no", 1: "yes"}))
    assert_allclose(results.three_step("z ~ latent", recoded).params, CLEAN[by_third_step])


@pytest.mark.parametrize("names", [ITEMS, ITEMS[::-1], list("abcde")])
def test_the_third_step_after_a_fit_to_an_array(names):
    table = KEPT.rename(columns=dict(zip(ITEMS, names, strict=True)))
    results = fitted(LatentClassLL(table[names].to_numpy()))
    assert_allclose(results.three_step("z ~ latent", table).params, CLEAN[by_third_step])
    with pytest.raises(ValueError, match="rows"):
        results.three_step("z ~ latent", table.sample(frac=1, random_state=0))


def test_a_shuffled_table_after_a_fit_without_an_index_needs_the_items():
    results, shuffled = (
        fitted(LatentClassLL(WHOLE[ITEMS].to_numpy())),
        WHOLE.sample(frac=1, random_state=0),
    )
    assert_allclose(*(results.three_step("z ~ latent", t).params for t in (WHOLE, shuffled)))
    with pytest.raises(ValueError, match="had no index"):
        results.three_step("z ~ latent", shuffled[["z"]])


def test_tables_of_other_libraries_are_read_by_name():
    frame = KEPT.sample(frac=1, random_state=0).astype({"g": "category"})
    formula, arrow = f"{FIVE} ~ x + g", pa.Table.from_pandas(frame.iloc[:, ::-1])
    expected = fitted(F(formula, frame))
    for table in (arrow, arrow.to_batches()[0], frame.to_dict("list"), frame.to_dict("records")):
        results = fitted(F(formula, table))
        assert_allclose(results.params, expected.params)
        assert_allclose(expected.predict(table), expected.predict())
    weighted = F(FIVE, arrow, sample_weights=arrow["w"])
    assert_allclose(fitted(weighted).params, CLEAN[by_weights], rtol=1e-6)
    assert LatentClassLL(pa.Table.from_pandas(frame[ITEMS])).endog_names == ITEMS
    with pytest.raises(ValueError, match="Collect"):
        F(FIVE, in_form(KEPT, "polars").lazy())


def test_one_respondent():
    results = fitted(F(f"{FIVE} ~ center(x) + g + C(region)", KEPT))
    row = KEPT.iloc[7]
    assert results.predict(row).index[0] == row.name
    for given_row in (row, row.to_dict()):
        assert_allclose(results.predict(given_row), results.predict().iloc[[7]])
    assert results.predict(row.to_dict() | {"x": None}).isna().all(axis=None)
    of_array = fitted(LatentClassLL(KEPT[ITEMS].to_numpy()))
    assert_allclose(of_array.predict(row[ITEMS].tolist()), of_array.predict().iloc[[7]])


def test_exog_is_read_by_name():
    results = fitted(F(f"{FIVE} ~ x + z", KEPT))
    for exog in (KEPT[["z", "x"]], KEPT[["z", "x"]].assign(const=1.0), results.model.exog):
        assert_allclose(results.predict(exog=exog, which="prior"), results.predict(which="prior"))
    with pytest.raises(ValueError, match="lacks the column 'x'"):
        results.predict(exog=KEPT[["z", "w", "psu"]], which="prior")


def test_a_missing_cluster_in_a_list_of_texts():
    groups = [np.nan, *map(str, KEPT["psu"][1:])]
    with pytest.raises(ValueError, match="missing values"):
        F(FIVE, KEPT).fit(cov_type="cluster", cov_kwds={"groups": groups})


def test_series_with_different_indices_beside_an_array():
    columns = {"y1": KEPT["y1"], "y2": KEPT["y2"][::-1], "y3": KEPT["y3"].to_numpy()}
    with pytest.raises(ValueError, match="indices differ"):
        LatentClassLL(columns)
