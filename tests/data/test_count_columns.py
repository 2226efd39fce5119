"""A table of counts that is fitted without them gets a warning, and respondents get none."""

import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning
from support import ITEMS, study

from statsmodels_lca import LatentClassLL

F = LatentClassLL.from_formula
FIVE = " + ".join(ITEMS)
TABLE = study()[ITEMS].value_counts().reset_index(name="count")


@pytest.mark.parametrize("name", ["count", "Freq", "n"])
@pytest.mark.parametrize("formula", [FIVE, "y1 + y2 + y3 + y4", "y1 + y2 + y3 ~ y4"])
def test_counts_that_are_not_used(name, formula):
    with pytest.warns(ValueWarning, match=rf"stand for 600.*freq_weights=data\['{name}'\]"):
        F(formula, TABLE.rename(columns={"count": name}))


def test_a_table_with_a_column_that_numbers_its_rows():
    with pytest.warns(ValueWarning, match="table of counts"):
        F(FIVE, TABLE.reset_index())


def test_counts_taken_as_an_item():
    with pytest.warns(ValueWarning, match="'count' is taken as an item"):
        LatentClassLL(TABLE[:12])


@pytest.mark.parametrize("n_rows", [40, 600])
@pytest.mark.parametrize("right", ["1", "x"])
def test_respondents_with_a_column_of_that_name(n_rows, right):
    data = study(n_rows).assign(count=np.random.default_rng(0).poisson(3, n_rows))
    assert len(F(f"{FIVE} ~ {right}", data).endog) == n_rows
    assert len(F(f"{FIVE} + count", data, item_types={"count": "poisson"}).endog) == n_rows


def test_a_panel_whose_rows_differ_by_design():
    panel = study()[ITEMS].assign(person=np.arange(600) // 3, wave=np.arange(600) % 3)
    assert len(F(FIVE, panel.assign(n=np.arange(600) % 7)).endog) == 600
