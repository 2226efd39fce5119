"""Tables print their numbers in 80 columns and as HTML, and stay DataFrames."""

import copy
import pickle
import re
import xml.etree.ElementTree as ET

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from support import mixed, mixed_model, study, survey

from statsmodels_lca import LatentClassLL
from statsmodels_lca._reporting import formats
from statsmodels_lca._reporting.printing import Column, Layout, readable


def row_of(table, label):
    return next(line.split() for line in str(table).splitlines() if line.startswith(label))


def test_an_epc_table_prints_its_numbers(m0):
    table = m0.epc_table()
    assert row_of(table, "term") == ["term", "epc_P", "df", "T_L", "p_L", "p_GS"]
    assert row_of(table, "y1:y3") == ["y1:y3", "1.16", "1", "34.0", "<0.001", "<0.001"]
    assert "4 more columns. Use .to_string()" in str(table)
    assert "epc_GS" in table.to_string()


def test_what_is_derived_is_a_plain_dataframe(m0):
    table = m0.epc_table(n_draws=600)
    unpickled = pickle.loads(pickle.dumps(table))
    derived = [table.head(), table.round(2), table[["T_L"]], table.T, copy.deepcopy(table)]
    derived += [table.sort_index(), pd.concat([table, table]), unpickled]
    assert {type(each) for each in derived} == {pd.DataFrame}
    assert_frame_equal(table, unpickled)
    assert unpickled.attrs == table.attrs != {}
    assert b"statsmodels_lca" not in pickle.dumps(table)


def test_a_table_that_is_edited_prints_what_it_now_holds(m0):
    table = m0.epc_table()
    table.loc["y1:y3", "epc_P"] = 7.0
    assert row_of(table, "y1:y3")[1] == "7.00"
    table["mine"] = 1
    assert str(table) == str(table.copy())


def test_a_long_table_shows_its_strongest_rows():
    data = survey(dict.fromkeys("abcdefh", 2), 900, 0)
    results = LatentClassLL(data[list("abcdefh")], freq_weights=data["count"]).fit(n_starts=2)
    table = results.epc_table()
    printed = re.findall(r"^\w:\w", str(table), re.MULTILINE)
    assert printed == list(table["p_L"].nsmallest(15).index)
    assert "strongest 15 of 21 rows" in str(table) and "6 more rows" in str(table)
    by_size = results.epc_table(sort="bvr")
    assert row_of(by_size, "term")[-1] == "bvr"
    assert re.findall(r"^\w:\w", str(by_size), re.MULTILINE) == list(by_size.index[:15])


def test_under_a_design_the_valid_test_is_printed():
    data = study()
    model = LatentClassLL.from_formula("y1 + y2 + y3 + y4 + y5", data, sample_weights="w")
    assert row_of(model.fit(n_starts=2).epc_table(), "term")[1:] == ["epc_P", "df", "T_GS", "p_GS"]


def test_a_continuous_pair_prints_its_correlation_in_any_units():
    data = mixed(300, 0)
    data["v"] = 1000 * (data["v"] + data["u"])
    results = mixed_model(data).fit(n_starts=2)
    table = results.epc_table(["u:v"], n_draws=3000)
    assert abs(table["epc_P"].item()) < 0.001
    assert row_of(table, "u:v")[1] == f"{table['partial_corr'].item():.2f}"


def test_freed_terms_are_printed_first(m0):
    table = m0.free_dependency("y2:y5").dependence_table()
    assert str(table).splitlines()[2].startswith("y2:y5") and table.index[0] == "y1:y2"


def test_each_note_is_said_once():
    frame = pd.DataFrame({"x": [1.0, np.nan, 3], "note": ["thin; odd 1", "thin", "quiet"]})
    layout = Layout(
        [Column("x", formats.fixed(1))], explanations={r"odd (\d)": r"Odd \1.", "quiet": ""}
    )
    lines = [line.split() for line in str(readable(frame, layout)).splitlines()[1:]]
    assert lines[:3] == [["0", "1.0", "(a,b)"], ["1", "--", "(a)"], ["2", "3.0"]]
    assert lines[4:] == [["(a)", "thin."], ["(b)", "Odd", "1."]]


@given(
    st.lists(st.text("ab <&$\n", min_size=1, max_size=120), min_size=1, max_size=4),
    st.integers(1, 12),
    st.floats(1e-12, 1e12),
)
def test_any_table_fits_the_screen_and_keeps_its_text_in_html(labels, n_columns, unit):
    values = unit * np.random.default_rng(0).uniform(1, 2, (len(labels), n_columns))
    frame = pd.DataFrame(values, labels).add_prefix("c").assign(std_err=unit / 10, note="<i>")
    table = readable(frame, Layout([Column(name) for name in frame.columns[:-1]], "<b>"))
    assert max(map(len, str(table).splitlines())) < 80
    rows = ET.fromstring(table._repr_html_()).findall("table/tbody/tr")
    assert [row[0].text or "" for row in rows] == [" ".join(label.split()) for label in labels]
    shown = [[float(cell.text.replace(",", "")) for cell in row[1:-2]] for row in rows]
    assert np.array(shown) == pytest.approx(values, rel=0.01, abs=0)


def test_expected_changes_print_the_class_sizes_and_what_moves_most(m0):
    table = m0.epc_interest(["y1:y3"])
    largest = table["item_prob"].abs().max().filter(like="=1").idxmax()
    assert row_of(table, "term")[1:4] == ["latent[0]", "latent[1]", largest]


def test_a_joint_test_of_many_terms_fits_the_screen(m0):
    assert max(map(len, str(m0.score_test("pairs")).splitlines())) < 80


def test_a_long_outer_label_stands_above_its_rows():
    long = "People who worry about nearly everything"
    index = pd.MultiIndex.from_product([[long, "Calm"], ["age", "sex[T.male]"]])
    table = readable(pd.DataFrame({"x": 1.0}, index), Layout([Column("x", formats.fixed(0))]))
    assert str(table).splitlines()[1:4] == [long, "      age          1", "      sex[T.male]  1"]
