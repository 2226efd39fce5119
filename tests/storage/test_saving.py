"""Saving, copying and removing data."""

import copy
import gc
import io
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from statsmodels.tools.sm_exceptions import ValueWarning
from support import FIVE, ITEMS, dentistry, expanded, mixed, unwarned

from statsmodels_lca import LatentClassLL, LatentClassResults, datasets

FIXTURES = Path(__file__).parents[1] / "fixtures"
CUT = 0
DATA = expanded(datasets.load_dentistry())[::6].reset_index(drop=True)
ROW = np.arange(len(DATA))
DATA = DATA.assign(
    y2=DATA["y2"].map({0: "no", 1: "yes"}).mask(ROW % 11 == 0),
    age=20.123456 + (ROW * 37) % 50,
    site=pd.Categorical.from_codes(ROW % 3, ["west", "east", "north"]),
    w=1 + ROW % 4,
    psu=ROW % 40,
).set_axis(pd.Index([f"person{n}" for n in ROW], name="id"))
FORMULA = (
    "I(y1 > CUT) + y2 + y3 + y4 + y5 + y3:y5 + y4:site ~ center(age) + bs(np.log(age), df=3) + site"
)


def kinds():
    occasions = {"s": ["y1", "y2", "y3"], "t": ["y3", "y4", "y5"]}
    dates = pd.date_range("2020-01-01", periods=len(DATA), tz="UTC")
    yield dentistry().fit().select_dependencies(terms=["y1:y3", "y2:y5"])
    yield LatentClassLL.from_formula(FORMULA, DATA).fit()
    yield LatentClassLL.from_formula(
        f"{FIVE} ~ pd.cut(age, [0, 40, 99])", DATA.set_axis([dates, ROW])
    ).fit()
    yield LatentClassLL.from_formula(FIVE, DATA, sample_weights="w").fit(
        cov_kwds={"groups": "psu"}, use_t=True
    )
    yield LatentClassLL(DATA[ITEMS], DATA[["age"]].assign(const=1), coding="effect").fit(
        prior=1, cov_type="eim"
    )
    yield dentistry(random_effect="common", n_quad=21).fit(n_starts=4)
    yield dentistry(k_classes={"s": 2, "t": 2}, indicators=occasions).fit(prior=1)
    yield dentistry().fit_constrained("y2 = y3", fixed_probs={("y1", 1, 0): 0})


with unwarned():
    KINDS = list(kinds())


def through_a_file(results):
    file = io.BytesIO()
    results.save(file)
    return LatentClassResults.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    "trip", [through_a_file, lambda own: pickle.loads(pickle.dumps(own)), copy.deepcopy]
)
@pytest.mark.parametrize("results", KINDS, ids=range(len(KINDS)))
def test_round_trips(results, trip):
    other = trip(results)
    assert str(other.summary()) == str(results.summary())
    assert_series_equal(other.params, results.params, check_exact=True)
    assert_frame_equal(other.cov_params(), results.cov_params(), check_exact=True)
    assert_frame_equal(other.starts, results.starts)
    assert other.model.formula == results.model.formula
    assert other.predict().index.equals(results.predict().index)
    assert_allclose(other.predict(), results.predict())
    new = DATA[:30] if results.nobs < 1000 else datasets.load_dentistry()
    assert_allclose(other.predict(new), results.predict(new))
    assert_frame_equal(other.simulate(20, rng=0), results.simulate(20, rng=0))
    assert_frame_equal(other.epc_table(["y4:y5"]), results.epc_table(["y4:y5"]))
    if trip is through_a_file:
        with unwarned():
            assert other.free_dependency("y4:y5").llf == pytest.approx(
                results.free_dependency("y4:y5").llf
            )
    if results.selection_path is not None:
        assert_frame_equal(other.selection_path, results.selection_path)


def test_a_file_names_nothing_but_the_results_class():
    for results in KINDS:
        operations = [own.name for own, _, _ in pickletools.genops(pickle.dumps(results, 4))]
        assert operations.count("STACK_GLOBAL") == 1


def test_a_model_pickles_too():
    model = KINDS[1].model
    assert pickle.loads(pickle.dumps(model)).loglike(KINDS[1].params) == pytest.approx(KINDS[1].llf)


def test_a_local_function_is_looked_up_where_predict_is_called():
    def decades(age):
        return age / 10

    def elsewhere(results):
        return results.predict(DATA)

    results = LatentClassLL.from_formula(f"{FIVE} ~ decades(age)", DATA).fit()
    with pytest.warns(ValueWarning, match="decades cannot be saved"):
        loaded = through_a_file(results)
    assert_allclose(loaded.predict(DATA), results.predict())
    assert_allclose(elsewhere(copy.deepcopy(results)), results.predict())
    with pytest.raises(ValueError, match="decades"):
        elsewhere(loaded)


def reachable(root):
    """The arrays and tables that can be reached from `root` without passing through code."""
    seen, stack = set(), [root]
    while stack:
        own = stack.pop()
        if id(own) in seen or callable(own) or type(own).__name__ == "module":
            continue
        seen.add(id(own))
        if isinstance(own, np.ndarray | pd.Series | pd.DataFrame | pd.Index):
            yield own
        elif not (isinstance(own, dict) and "__builtins__" in own):
            stack += gc.get_referents(own)


@pytest.mark.parametrize("number", [1, 3])
def test_remove_data_leaves_no_respondent_behind(number):
    results = copy.copy(KINDS[number])
    results.epc_table(["y4:y5"]), results.model.data, results.score_obsv
    results.remove_data()
    assert max(len(own) for own in reachable(results) if own.ndim) <= 40
    content = pickle.dumps(results)
    assert b"person" not in content
    assert len(content) < 15_000
    for own in (results, pickle.loads(content)):
        assert str(own.summary()) == str(KINDS[number].summary())
        assert_allclose(own.predict(DATA), KINDS[number].predict())
        assert own.t_test("y3 = y4").pvalue == KINDS[number].t_test("y3 = y4").pvalue
        for call in (
            own.predict,
            own.epc_table,
            own.model.fit,
            lambda own=own: own.free_dependency("y4:y5"),
        ):
            with pytest.raises(ValueError, match="remove_data"):
                call()
    assert KINDS[number].model.endog is not None


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path = tmp_path / "results.pickle"
    KINDS[0].save(path, remove_data=True)
    assert KINDS[0].endog is not None
    before = path.read_bytes()

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        KINDS[1].save(path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_newer_and_foreign_files_are_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("statsmodels_lca._storage.state.FORMAT", 99)
        newer = pickle.dumps(KINDS[0])
    whole = pickle.dumps(KINDS[0])
    for content, message in [
        (newer, "format 99.*Upgrade"),
        (pickle.dumps(DATA), "does not hold"),
        (whole[:200], "damaged"),
    ]:
        with pytest.raises(ValueError, match=message):
            LatentClassResults.load(io.BytesIO(content))


@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.parametrize("number", range(len(KINDS)))
def test_files_of_each_format_open_whole(number, version):
    """The files hold `KINDS` as that format wrote them. They are never regenerated."""
    old = LatentClassResults.load(FIXTURES / f"format{version}_{number}.pickle")
    new = KINDS[number]
    assert old.llf == pytest.approx(new.llf)
    assert old.model.loglike(old.params) == pytest.approx(new.llf)
    assert list(old.params.index) == list(new.params.index)
    assert (old.cov_type, old.use_t, old.nobs) == (new.cov_type, new.use_t, new.nobs)
    data = DATA if new.nobs < 1000 else datasets.load_dentistry()
    assert_allclose(old.predict(data), new.predict(data), atol=1e-5)
    assert old.predict().index.equals(new.predict().index)
    tables = [lambda own: own.epc_table(["y4:y5"]), lambda own: own.profile_table()]
    if version == 1 and old.cov_type == "eim":
        # The file keeps its standard errors, whose information conditioned on the missing answers.
        saved = tables.pop()(old).iloc[2, :2].tolist()
        assert saved == pytest.approx([0.991436, 0.005261], abs=1e-6)
    for table in tables:
        assert_allclose(
            *(table(own).drop(columns="note") for own in (old, new)), rtol=1e-3, atol=1e-5
        )
    assert len(str(old.summary())) > 1000
    with unwarned():
        assert old.free_dependency("y4:y5").llf == pytest.approx(new.free_dependency("y4:y5").llf)


def test_format_1_gains_what_format_2_added():
    old = LatentClassResults.load(FIXTURES / "format1_1.pickle")
    assert_frame_equal(old.simulate(rng=0), KINDS[1].simulate(rng=0), check_dtype=False)
    again = LatentClassResults.load(FIXTURES / "format1_3.pickle").model.fit(
        cov_kwds={"groups": DATA["psu"][::-1]}
    )
    assert_allclose(again.bse, KINDS[3].bse, rtol=1e-5)
    unsure = LatentClassResults.load(FIXTURES / "format1_0.pickle").model
    with pytest.raises(ValueError, match="does not say"):
        unsure.fit(cov_type="cluster", cov_kwds={"groups": pd.Series(range(32))[::-1]})


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_file_without_data_opens(version):
    old = LatentClassResults.load(FIXTURES / f"format{version}_without_data.pickle")
    assert old.endog is None
    assert_allclose(old.predict(DATA), KINDS[1].predict(), atol=1e-5)


def test_a_file_keeps_the_record_of_its_search():
    old = LatentClassResults.load(FIXTURES / "format2_searched.pickle")
    assert "a search of" in " ".join(str(old.summary()).split())
    assert list(old.starts) == ["llf", "status", "iterations", "best"]
    assert old.model.loglike(old.params) == pytest.approx(-7408.644, abs=0.001)


def of_every_kind():
    """With ordinal and numeric items, terms of their shapes, and known classes."""
    data = mixed(150, 0, 0.05)
    types = {"u": "continuous", "v": "continuous", "k": "poisson", "m": "negative_binomial"}
    model = LatentClassLL.from_formula(
        "u + v + k + m + a + p + u:v + k:a + C(p):latent + I(u ** 2):latent ~ x",
        data.assign(truth=data["truth"].map({0: "no", 1: "yes"})[::4]),
        item_types=types | {"p": "ordinal"},
        known_class="truth",
    )
    return model.fit(n_starts=2), data.drop(columns="truth")


@pytest.mark.parametrize("version", [3, 4])
def test_a_file_with_every_kind_of_item_opens_whole(version):
    old = LatentClassResults.load(FIXTURES / f"format{version}_mixed.pickle")
    new, data = of_every_kind()
    assert old.model.loglike(old.params) == pytest.approx(new.llf)
    assert_frame_equal(old.profile_table(), new.profile_table(), atol=1e-4)
    assert_frame_equal(old.predict(data), new.predict(data), atol=1e-5)
    assert_allclose(old.epc_table()["T_GS"], new.epc_table()["T_GS"], rtol=1e-3, atol=1e-5)
    assert "latent[1] = yes" in str(old.summary())


def of_format_4():
    """With named classes, a covariate of the items alone, and a constant that is no number."""
    data = mixed(150, 0).assign(wait=lambda own: pd.to_timedelta(own["x"], "D"))
    model = LatentClassLL.from_formula(
        "u + a + p + u:I(wait / DAY):latent",
        data,
        item_types={"u": "continuous"},
        covariates="I(wait / DAY)",
        eval_env={"DAY": np.timedelta64(1, "D")},
    )
    return model.fit(n_starts=2).rename_classes(["Low", "High"]), data


def test_a_file_with_names_and_covariates_of_items_opens_whole():
    old, (new, data) = LatentClassResults.load(FIXTURES / "format4_named.pickle"), of_format_4()
    assert list(old.class_sizes.index) == ["Low", "High"]
    assert_frame_equal(old.predict(data), new.predict(data), atol=1e-5)
    assert_frame_equal(old.direct_effect_table(), new.direct_effect_table(), atol=1e-4)
