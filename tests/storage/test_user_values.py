"""A value comes back from a file as it was, or saving says that it will not."""

import collections
import copy
import datetime as dt
import enum
import http
import io
import pickle
import typing
import uuid
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from dateutil.tz import tzoffset
from numpy.testing import assert_allclose
from pandas.testing import assert_index_equal
from statsmodels.tools.sm_exceptions import ValueWarning
from support import FIVE, study

from statsmodels_lca import LatentClassLL, LatentClassResults
from statsmodels_lca._storage.migrations import migrated

DATA = study()[:300]
ROW = np.arange(len(DATA))


class Bounds(typing.NamedTuple):
    low: float
    high: float

    def width(self):
        return self.high - self.low


class Site(enum.Enum):
    EAST = 1
    WEST = 2


class Lenient(dict):
    def __missing__(self, key):
        return 0.0


def fitted(right, data=DATA, **names):
    return LatentClassLL.from_formula(f"{FIVE} ~ {right}", data, eval_env=names).fit(n_starts=1)


def reloaded(results, **keywords):
    results.save(file := io.BytesIO(), **keywords)
    return LatentClassResults.load(io.BytesIO(file.getvalue()))


def with_attribute(value):
    model = LatentClassLL.from_formula(FIVE, DATA)
    model.kept = value
    return model


WHOLE = [
    *(None, 2j, range(1, 9, 2), {1, "a"}, frozenset({(1, 2)}), {"@array": 1, (1, 2): [np.nan]}),
    *(collections.OrderedDict(b=1, a=2), collections.Counter("aab")),
    *(collections.defaultdict(float, a=1), Bounds(0, 2), Site.WEST, http.HTTPStatus.OK),
    *(Decimal("1.10"), Fraction(1, 3), uuid.UUID(int=7), dt.date(2020, 2, 29), dt.time(3, 4)),
    *(dt.datetime(2020, 1, 1, 5, tzinfo=dt.timezone.utc), dt.timedelta(1, 2, 3)),
    *(np.float32(0.1), np.int8(3), np.bool_(True), np.str_("a"), np.timedelta64(3, "M")),
    *(np.datetime64("2020-01-01T00:00:00.000000001"), np.array([0.1], "f4"), np.array(["a", "bc"])),
    *(np.array([[Decimal(1), None]]), np.array([1, 2], "m8[D]"), pd.NA, pd.NaT),
    *(pd.Timestamp("2020-10-25 01:30", tz="UTC").tz_convert("Europe/Paris"), pd.Timedelta(1)),
    *(pd.Period("2020-03"), pd.Interval(0, 1.5, "left"), pd.Index(["a", "b"], name="n")),
    *(pd.Series([1, None], ["a", "b"], "Int64", "n"), pd.Series(["a", 1])),
    *(pd.Categorical(["b", None], ["b", "a"], True), pd.CategoricalDtype(["b", "a"], True)),
]


@pytest.mark.parametrize("value", WHOLE, ids=lambda value: type(value).__name__)
def test_a_value_keeps_its_type_and_content(value):
    content = pickle.dumps(with_attribute(value))
    again = pickle.loads(content).kept
    assert type(again) is type(value)
    assert again == value if isinstance(value, set) else repr(again) == repr(value)
    assert getattr(again, "dtype", None) == getattr(value, "dtype", None)


def not_whole():
    class Local(Bounds):
        pass

    yield from (Local(0, 1), enum.Enum("Local", "A B").A, Lenient(a=1), [Lenient()], DATA)
    yield from (np.ma.array([1, 2], mask=[0, 1]), np.zeros(2, "i4,f8"), object())
    yield collections.defaultdict(lambda: 1)
    yield (loop := []).append(loop) or loop


@pytest.mark.parametrize("value", list(not_whole()), ids=lambda value: type(value).__name__)
def test_any_other_is_reported_when_saving_and_is_absent_afterwards(value):
    with pytest.warns(ValueWarning, match="attribute kept cannot be saved whole"):
        content = pickle.dumps(with_attribute(value))
    with pytest.warns(ValueWarning, match="attribute kept"):
        assert not hasattr(pickle.loads(content), "kept")


@pytest.mark.parametrize(
    ("right", "constant"),
    [
        ("I(wait / K)", np.timedelta64(1, "W")),
        ("I(wait > K)", dt.timedelta(20)),
        ("I(day > K)", np.datetime64("2020-01-20T00:00:00.000000000")),
        ("I(x > K.b)", collections.namedtuple("Pair", "a b")(-1, 0.5)),
        ("I(x / K.width())", Bounds(1, 4)),
        ("I(x * K.value)", Site.WEST),
        ("g.isin(K)", {"a"}),
        ("x.clip(K, 1)", None),
        ("I(x * g.map(K).astype(float))", pd.Series({"a": 1.0, "b": 2.0, "c": 4.0})),
        ("np.searchsorted(K, x)", np.linspace(-3, 3, 500)),
    ],
)
def test_constants_predict_the_same_after_loading(right, constant):
    wait = pd.to_timedelta(ROW % 50, "D")
    data = DATA.assign(wait=wait, day=pd.Timestamp("2020-01-01") + wait)
    results = fitted(right, data, K=constant, np=np)
    assert_allclose(reloaded(results).predict(data), results.predict(), atol=1e-12)


def test_a_lost_name_is_reported_and_patsy_does_not_stand_in_for_it():
    results = fitted("scale(x)", scale=lambda x: x / 10)
    with pytest.warns(ValueWarning, match="formula's scale cannot be saved whole"):
        loaded = reloaded(results)
    for each in (loaded, reloaded(loaded)):
        with pytest.raises(ValueError, match="scale"):
            each.predict(DATA)


def test_removing_data_reports_a_constant_that_may_be_data():
    others = pd.Series([0.5, 1.5], ["person1", "person2"])
    results = fitted("I(x - float(K.mean()))", K=others)
    with pytest.warns(ValueWarning, match="K may hold respondents' data"):
        results.remove_data()
    assert b"person" not in pickle.dumps(results)


@pytest.mark.parametrize(
    "levels",
    [
        [pd.Timedelta(1, "D"), pd.Timedelta(2, "D")],
        [pd.Period("2020"), pd.Period("2021")],
        [Site.EAST, Site.WEST],
    ],
)
def test_levels_stay_themselves(levels):
    data = DATA.assign(level=pd.Categorical.from_codes(ROW % 2, levels))
    results = fitted("level", data)
    loaded = reloaded(results)
    assert_allclose(loaded.predict(data), results.predict(), atol=1e-12)
    assert loaded.simulate(rng=0)["level"].tolist() == data["level"].tolist()


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([uuid.UUID(int=int(n)) for n in ROW]),
        pd.Index([Decimal(int(n)) / 8 for n in ROW], name=("a", 1)),
        pd.Index(pd.to_timedelta(ROW, "s").to_numpy()),
        pd.period_range("2000-01", periods=len(ROW), freq="M"),
        pd.date_range("2020-10-24", periods=len(ROW), freq="30min", tz="Europe/Paris")[ROW[::-1]],
        pd.Index(ROW + 2**60, dtype="Int64"),
    ],
    ids=lambda index: index.inferred_type,
)
def test_labels_stay_themselves(index):
    loaded = reloaded(fitted("x", DATA.set_axis(index)))
    assert_index_equal(loaded.predict().index, index)


def test_levels_and_labels_that_cannot_be_saved_are_reported():
    kind = enum.Enum("Local", "A B")
    data = DATA.assign(level=pd.Categorical.from_codes(ROW % 2, list(kind)))
    results = fitted("level", data.set_axis([object() for _ in ROW]))
    with pytest.warns(ValueWarning) as caught:
        loaded = reloaded(results)
    said = " ".join(str(each.message) for each in caught)
    for part in ("labels of the rows are saved as text", "values of 'level'", "on new data"):
        assert part in said
    with pytest.raises(ValueError, match="cannot hold a Local"):
        loaded.predict(data)


def test_a_time_keeps_its_instant_if_not_its_zone():
    times = pd.date_range("2020-01-01", periods=len(DATA), tz=tzoffset("CET", 3600))
    with pytest.warns(ValueWarning, match="kind of time zone"):
        loaded = reloaded(fitted("x", DATA.set_axis(times)))
    assert loaded.predict().index.tolist() == times.tolist()


def test_a_class_that_has_changed_is_not_taken_for_the_saved_one(monkeypatch):
    content = pickle.dumps(fitted("x", DATA.set_axis([Site.EAST, Site.WEST] * 150)))
    monkeypatch.setitem(globals(), "Site", enum.Enum("Site", "WEST EAST"))
    with pytest.warns(ValueWarning, match="loaded as text.*another value"):
        assert pickle.loads(content).predict().index[0] == "Site.EAST"


def test_the_names_of_columns_stay_themselves():
    items = DATA[["y1", "y2", "y3"]].set_axis(pd.period_range("2020", periods=3, freq="M"), axis=1)
    exog = pd.DataFrame({"const": 1, pd.Timedelta(1, "D"): DATA["x"]})
    results = LatentClassLL(items, exog).fit(n_starts=1)
    assert_index_equal(reloaded(results).item_probs.index, results.item_probs.index)
    odd = LatentClassLL(items.set_axis(list(enum.Enum("Local", "A B C")), axis=1))
    with pytest.raises(TypeError, match="Name the columns with text"):
        pickle.dumps(odd)


def test_format_3_becomes_format_4():
    reader = {"expressions": {0: {"values": {"K": 1}}}, "design": {"factors": [({}, "numerical")]}}
    assert migrated({"format": 3, "setup": {"reader": reader, "sample": None}})["format"] >= 4
    assert reader["expressions"][0] == {"values": {"K": 1}, "lost": []}
    assert reader["design"]["factors"][0][0] == {"lost": []}


def test_a_copy_of_a_third_step_keeps_its_functions():
    def half(x):
        return x / 2

    step = fitted("1").three_step("latent ~ half(x)", DATA)
    assert_allclose(
        copy.deepcopy(step).plot_membership("x").axes[0].lines[0].get_ydata(),
        step.plot_membership("x").axes[0].lines[0].get_ydata(),
    )
