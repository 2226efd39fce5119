"""A column may come from any library, and its long integers keep every digit."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning
from support import FIVE, ITEMS, study

from statsmodels_lca import LatentClassLL

pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")
narwhals = pytest.importorskip("narwhals")

F = LatentClassLL.from_formula
DATA = study(300)
PLAIN = {name: DATA[name].tolist() for name in ITEMS}
LONG = 10**17  # floats are 16 apart here
PRESENT = np.arange(300) > 0


class Stream:
    """Nothing but Arrow's stream interface."""

    def __init__(self, values):
        self._values = pa.chunked_array([values[:100], values[100:]])

    def __arrow_c_stream__(self, requested_schema=None):
        return self._values.__arrow_c_stream__(requested_schema)


COLUMNS = {
    "stream": Stream,
    "narwhals": lambda values: narwhals.from_native(pl.Series("v", values), series_only=True),
    "polars": pl.Series,
    "pyarrow": pa.array,
}
WITH_NULLS = COLUMNS | {
    "list": list,
    "masked": lambda values: np.ma.masked_equal([value or 0 for value in values], 0),
    "nullable": lambda values: pd.array(values, "Int64"),
    "arrow-backed": lambda values: pd.array(values, "int64[pyarrow]"),
    "dictionary": lambda values: pd.arrays.ArrowExtensionArray(
        pa.array(values).dictionary_encode()
    ),
}


@pytest.mark.parametrize("library", COLUMNS)
def test_a_column_is_accepted_wherever_an_array_is(library):
    def fitted(column):
        x = column(DATA["x"].tolist())  # noqa: F841
        model = F(
            f"{FIVE} ~ x",
            {name: column(values) for name, values in PLAIN.items()},
            subset=column((DATA["w"] > 1.2).tolist()),
            freq_weights=column((1 + DATA.index % 2).tolist()),
            sample_weights=column(DATA["w"].tolist()),
            known_class=column([y if row < 30 else None for row, y in enumerate(PLAIN["y1"])]),
        )
        design = {"groups": column(DATA["psu"].tolist()), "strata": column([0, 1] * 150)}
        return model.fit(n_starts=1, cov_type="cluster", cov_kwds=design)

    assert_allclose(fitted(COLUMNS[library]).bse, fitted(np.array).bse)
    exog = COLUMNS[library](DATA["x"].tolist())
    assert_array_equal(LatentClassLL(PLAIN, exog).exog[:, 0], DATA["x"])


def long_ids(numbers, start=LONG):
    return [None, *(start + int(number) for number in numbers[1:])]


@pytest.mark.parametrize("library", WITH_NULLS)
def test_long_clusters_and_strata(library):
    model, numbers = F(FIVE, PLAIN, subset=PRESENT), np.arange(300)
    short = {"groups": numbers // 5, "strata": numbers // 100}
    long = {name: WITH_NULLS[library](long_ids(values)) for name, values in short.items()}
    errors = [model.fit(n_starts=1, cov_type="cluster", cov_kwds=ids).bse for ids in (short, long)]
    assert_allclose(*errors)


def tables(ids):
    columns = PLAIN | {"id": ids}
    yield from (PLAIN | {"id": column(ids)} for column in WITH_NULLS.values())
    yield from (pl.DataFrame(columns), pa.table(columns))
    yield narwhals.from_native(pl.DataFrame(columns))
    yield [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    yield dict(DATA[ITEMS].items()) | {"id": pd.Series(ids[1:], DATA.index[1:])}


def test_long_levels_of_items_covariates_and_known_classes():
    groups = np.arange(300) % 3
    for data in tables(long_ids(groups)):
        for item in ("id", "C(id)", "I(id)"):
            assert f"{item}[T.{LONG + 2}]" in F(f"{FIVE} + {item}", data).exog_names
        assert_array_equal(F(f"{FIVE} ~ C(id)", data).exog[:, 2], groups[1:] == 2)
        with pytest.raises(ValueError, match=f"3 levels .{LONG}, {LONG + 1}, {LONG + 2}"):
            F(FIVE, data, known_class="id")


@pytest.mark.parametrize("kind", [str, Decimal, lambda number: np.uint64(number + 2**63)])
def test_long_levels_in_other_types(kind):
    data = DATA.assign(id=[kind(LONG + row % 3) for row in range(300)])
    assert F(f"{FIVE} + id", data).nparams == F(f"{FIVE} + g", data).nparams
    assert_array_equal(F(f"{FIVE} ~ C(id)", data).exog[:, 2], np.arange(300) % 3 == 2)


def test_long_identifiers_show_that_rows_were_reordered():
    data = pd.DataFrame(PLAIN).assign(id=pd.Categorical(pd.array(long_ids(range(300)), "Int64")))
    swapped = data[["id"]].iloc[[0, 2, 1, *range(3, 300)]].reset_index(drop=True)
    with pytest.raises(ValueError, match="'id' differs"):
        F(FIVE, data).fit(n_starts=1).three_step("z ~ latent", swapped.assign(z=DATA["z"].values))


def test_clusters_that_arrive_as_coarse_floats_are_warned_of():
    groups = (LONG + 4 * (np.arange(300) // 2)).astype(float)
    with pytest.warns(ValueWarning, match="different identifiers may have become one"):
        F(FIVE, DATA).fit(n_starts=1, cov_type="cluster", cov_kwds={"groups": groups})


def test_an_unordered_dictionary_in_pandas_is_read_as_its_values():
    regions = WITH_NULLS["dictionary"]([None, *(2 - row % 3 for row in range(299))])
    names = F(f"{FIVE} ~ C(region)", DATA.assign(region=regions)).exog_names
    assert names[1:3] == ["latent[1]:C(region)[T.1]", "latent[1]:C(region)[T.2]"]
