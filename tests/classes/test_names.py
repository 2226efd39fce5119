"""Names for the classes reach every table, follow their classes, and change no figure."""

import copy
import csv
import io
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_series_equal
from support import FIVE, ROOT, mixed, mixed_model, study, summary_text, unwarned

from statsmodels_lca import LatentClassLL, LatentClassResults, pool
from statsmodels_lca._base.notes import Note
from statsmodels_lca._fit import fitting
from statsmodels_lca._fit.named_notes import renamed_notes

DATA = study(400)
NAMES = ["Well", "Ill"]  # not in the order of the alphabet


def fitted(formula=FIVE, data=DATA, **options):
    return LatentClassLL.from_formula(formula, data, **options).fit(n_starts=2)


@pytest.fixture(scope="module")
def plain():
    return fitted()


@pytest.fixture(scope="module")
def named(plain):
    return plain.rename_classes(NAMES)


@pytest.fixture(scope="module")
def with_covariates():
    return fitted(f"{FIVE} ~ x + g")


@pytest.fixture(scope="module")
def known():
    truth = np.where(DATA[["y1", "y2", "y3"]].sum(axis=1) > 1, "pos", "neg")
    data = DATA.assign(truth=pd.Series(truth).where(DATA.index < 80))
    return fitted(data=data, known_class="truth")


@pytest.fixture(scope="module")
def two_variables():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    classes = np.repeat(rng.logistic(size=(500, 2)) < 0.5 * x[:, None] - 0.5, 3, axis=1)
    data = pd.DataFrame(1 * (rng.random((500, 6)) < 0.15 + 0.7 * classes), columns=list("abcdef"))
    options = {"k_classes": {"s": 2, "t": 2}, "indicators": {"s": [*"abc"], "t": [*"def"]}}
    return fitted("a + b + c + d + e + f ~ x", data.assign(x=x), **options)


def reloaded(results, **options):
    file = io.BytesIO()
    results.save(file, **options)
    file.seek(0)
    return LatentClassResults.load(file)


def of_membership(results):
    effects, prediction = results.get_margeff(), results.get_prediction(DATA.head(3))
    yield results.odds_ratios()
    yield from (effects.margeff, effects.margeff_se, effects.tvalues, effects.pvalues)
    yield from (effects.margeff_cov, effects.conf_int(), effects.summary_frame())
    yield from (prediction.predicted, prediction.se, prediction.summary_frame())


def tables_by_class(results, with_covariates):
    """Every public table that has a row or a column for a class."""
    yield from (results.class_sizes.to_frame(), results.item_probs, results.item_means)
    yield from (results.profile_table(), results.classification_table())
    yield from (results.predict(), results.predict(DATA.head(), "prior"))
    yield results.bootstrap(3).profile_table()
    yield pool([results, results]).profile_table()
    yield results.epc_interest(["y1:y2"]).drop(columns="membership", level=0).rename_axis(None)
    yield results.dependence_table().filter(like="log_or").reset_index(drop=True).iloc[:0]
    covariates, outcome = (results.three_step(f, DATA) for f in ("latent ~ x", "z ~ latent"))
    for each in (with_covariates, covariates, pool([covariates, covariates])):
        yield from of_membership(each)
    for each in (outcome, pool([outcome, outcome]), results.three_step("g ~ latent", DATA)):
        yield from (each.class_means(), each.compare_means())


def class_labels(table):
    """The labels on those levels of `table`'s axes that can hold a class, as text."""
    for axis in (table.index, table.columns):
        for level, name in enumerate(axis.names):
            labels = axis.get_level_values(level).map(str)
            if re.search("latent|class|^name$", str(name)):
                yield from (label for label in labels if label != "overall")
            else:
                yield from (label for label in labels if label.startswith("log_or"))


def test_no_table_is_left_with_a_bare_number_and_no_figure_changes(plain, named, with_covariates):
    before = tables_by_class(plain, with_covariates)
    after = tables_by_class(named, with_covariates.rename_classes(NAMES))
    for numbered, table in zip(before, after, strict=True):
        labels = list(class_labels(table))
        assert labels
        for old, new in zip(class_labels(numbered), labels, strict=True):
            number = r"latent\[(\d)\]|(?<![\w=])(\d)\b"
            assert new == re.sub(number, lambda match: NAMES[int(match[1] or match[2])], old) != old
        assert_array_equal(table.select_dtypes("number"), numbered.select_dtypes("number"))
    assert_series_equal(named.params, plain.params)
    assert list(plain.class_sizes.index) == [0, 1]


def test_an_articles_table_has_the_names_across(named):
    assert list(named.class_table().columns[:2]) == NAMES


def test_numeric_items_follow():
    results = mixed_model(mixed(200, 0)).fit(n_starts=1).rename_classes(NAMES)
    assert list(results.item_means) == NAMES
    assert list(results.profile_table(method="wald").loc["item sd"].index.unique("latent")) == NAMES
    assert "partial_corr[Ill]" in results.dependence_table()


def test_rows_get_their_classes_names(plain, named):
    data = DATA.head(30).astype({"y1": float})
    data.loc[0, ["y1", "y2", "y3", "y4", "y5"]] = np.nan
    for call in (
        lambda results: results.predict(data, "class"),
        lambda results: results.simulate(30, 1, classes=True)["latent"],
    ):
        assert list(call(named).cat.categories) == NAMES
        assert_array_equal(call(named).cat.codes, call(plain).fillna(-1))


def test_summaries_have_the_names_and_their_key(named, with_covariates):
    step = named.three_step("z ~ latent", DATA)
    for results in (named, step, pool([step, step]), pool([named, named])):
        assert summary_text(results).count("latent[0] is 'Well', latent[1] is 'Ill'") == 1
    assert "Well Ill" in summary_text(named)
    assert "z, Ill" in summary_text(step)
    effects = summary_text(with_covariates.rename_classes(NAMES).get_margeff())
    assert "Ill" in effects
    assert "latent" not in effects


def test_names_stay_text_in_every_format(plain):
    results = plain.rename_classes(["=a_&<i>", "50% $x$"])
    for summary in (results.summary(), results.three_step("z ~ latent", DATA).summary()):
        assert "a_&amp;&lt;i&gt;" in summary.as_html()
        assert "<i>" not in summary.as_html()
        assert r"50\% \$x\$" in summary.as_latex()
        assert "$x$" not in summary.as_latex()
        cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
        assert not any(cell.startswith("=") for cell in cells)
    for table in (results.profile_table(), results.diagnostic_accuracy("=a_&<i>", 0)):
        assert "a_&amp;&lt;i&gt;" in table._repr_html_()
        assert "<i>" not in table._repr_html_()


def plots_of(results, **options):
    figures = (
        results.plot_profiles(**options),
        results.three_step("latent ~ x", DATA).plot_membership("x", **options),
        results.three_step("z ~ latent", DATA).plot_class_means(**options),
    )
    return [" ".join(text.get_text() for text in figure.findobj(Text)) for figure in figures]


def test_plots_show_names_unless_they_are_given_others(named, known):
    for text in plots_of(named, class_names={"Ill": "Sick"}):
        assert ("Well" in text, "Sick" in text, "Ill" in text) == (True, True, False)
    for text in plots_of(known.rename_classes({"neg": "Well"})):
        assert ("Well" in text, "latent[1] = pos" in text, "neg" in text) == (True, True, False)


def test_long_names_neither_overlap_nor_are_turned():
    results = fitted(f"{FIVE} + g").rename_classes(
        ["Well in every way that was asked of", "Ill in every way that was asked of"]
    )
    bars, means = results.plot_profiles(), results.three_step("z ~ latent", DATA).plot_class_means()
    for figure in (bars, means):
        figure.canvas.draw()
        shown = [text for text in figure.findobj(Text) if text.get_visible()]
        first, second = (text for text in shown if "every" in text.get_text())
        assert not first.get_window_extent().overlaps(second.get_window_extent())
        assert first.get_rotation() == 0


def test_tables_print_readably(named, with_covariates):
    step, by_name = named.three_step("z ~ latent", DATA), with_covariates.rename_classes(NAMES)
    for table in (
        named.profile_table(),
        pool([named, named]).profile_table(),
        named.bootstrap(3).profile_table(),
        named.diagnostic_accuracy(),
        by_name.odds_ratios(),
        by_name.get_margeff().summary_frame(),
        step.class_means(),
        step.compare_means(),
    ):
        text = repr(table)
        assert "Ill" in text
        assert max(map(len, text.splitlines())) <= 80
        assert not re.search(r"\.\.\.|NaN|\.\d{6}", text)


def test_arguments_take_a_name_or_a_number(plain, named, with_covariates):
    by_name = with_covariates.rename_classes(NAMES)
    assert_frame_equal(by_name.odds_ratios("Ill"), by_name.odds_ratios(1))
    assert_array_equal(by_name.odds_ratios("Ill")["coef"], with_covariates.odds_ratios(1)["coef"])
    assert "against class Ill" in repr(by_name.odds_ratios(1))
    for chosen in (None, "Ill", 1, {"latent": "Ill"}):
        table = named.diagnostic_accuracy(chosen)
        assert set(table["positive_class"]) == {"Ill"}
        assert_array_equal(table["estimate"], plain.diagnostic_accuracy(1)["estimate"])
    assert "The positive class is Ill. A positive result is 1." in repr(table)
    fixed = named.model.fit_constrained(fixed_probs={("y1", 1, "Ill"): 0.8}, n_starts=2)
    assert fixed.item_probs.loc[("y1", 1), 1] == pytest.approx(0.8)
    assert "| class 'Ill')" in summary_text(fixed.rename_classes(NAMES))
    for call in (by_name.odds_ratios, named.diagnostic_accuracy, named.reorder_classes):
        with pytest.raises(ValueError, match=r"'Well'.*'Ill'"):
            call("Sick")


def test_names_follow_their_classes(plain, named):
    turned = named.reorder_classes(["Ill", 0])
    assert_allclose(turned.class_sizes[NAMES], plain.class_sizes)
    assert list(turned.class_sizes.index) == NAMES[::-1]
    assert list(turned.reorder_classes(plain).class_sizes.index) == NAMES
    assert list(plain.rename_classes({1: "Ill"}).reorder_classes([1, 0]).item_probs) == ["Ill", 1]
    freed = turned.free_dependency("y1:y2")
    for results in (freed, freed.fix_dependency("y1:y2"), freed.select_dependencies()):
        assert_allclose(results.class_sizes[NAMES], plain.class_sizes, atol=0.03)
        assert "latent[0] is 'Ill'" in summary_text(results)


def test_a_fresh_fit_has_no_names(plain, named):
    turned = named.reorder_classes([1, 0])
    fits = turned.model.compare_classes([1, 2], n_starts=2).fits
    for results in (turned.model.fit(n_starts=2), fits[2]):
        assert_series_equal(results.class_sizes, plain.class_sizes, atol=1e-5)
        assert "Well" not in summary_text(results)
    assert list(turned.model.predict(plain.params)) == [0, 1]
    assert turned.model.k_classes == 2


@pytest.mark.parametrize("formula", [None, "latent ~ x", "z ~ latent"])
def test_pooling_gives_the_names_to_the_matched_classes(plain, named, formula):
    def part(results):
        return results if formula is None else results.three_step(formula, DATA)

    def table(results):
        method = {None: "profile_table", "latent ~ x": "odds_ratios", "z ~ latent": "class_means"}
        return getattr(results, method[formula])().select_dtypes("number")

    turned, expected = plain.reorder_classes([1, 0]), table(part(named))
    for pair in ([named, turned], [plain, named.reorder_classes([1, 0])]):
        pooled = pool(map(part, pair))
        assert_series_equal(table(pooled).iloc[:, 0], expected.iloc[:, 0], atol=1e-6)
        assert_frame_equal(table(pooled.results[1]), expected, atol=1e-3)
    with pytest.raises(ValueError, match="name only those of the first"):
        pool([part(named), part(turned.rename_classes(NAMES))])


def test_names_are_saved_and_can_be_given_after_loading(plain, named):
    bare = reloaded(plain, remove_data=True).rename_classes(np.array(["A", "B"]))
    for results in (
        reloaded(named),
        reloaded(named, remove_data=True),
        pickle.loads(pickle.dumps(named)),
        copy.deepcopy(plain).rename_classes(NAMES),
        reloaded(bare.rename_classes({"A": "Well", "B": "Ill"})),
    ):
        assert_frame_equal(results.profile_table(), named.profile_table())
        assert_series_equal(results.predict(DATA, "class"), named.predict(which="class"))
        assert summary_text(results) == summary_text(named)


def test_results_of_the_first_release_can_be_named():
    old = LatentClassResults.load(ROOT / "tests" / "fixtures" / "format1_without_data.pickle")
    sizes = reloaded(old.rename_classes({0: "Most"})).class_sizes
    assert sizes["Most"] == old.class_sizes[0]


def test_nothing_is_computed_again(plain, monkeypatch):
    table = plain.profile_table()
    monkeypatch.delattr(fitting, "maximize")
    monkeypatch.delattr("statsmodels_lca._classes.profile.profile_table")
    results = plain.rename_classes(NAMES)
    assert_array_equal(results.profile_table()["lower"], table["lower"])
    assert results._fit.covariance is plain._fit.covariance


def test_notes_call_classes_by_name(known):
    for results in (known, reloaded(known, remove_data=True), known.reorder_classes([0, 1])):
        renamed = results.rename_classes(["it's", "class 0"]).rename_classes(NAMES)
        assert "class 'Well' is 'neg', 'Ill' is 'pos'" in summary_text(renamed)
        assert summary_text(renamed.rename_classes([0, 1])) == summary_text(known)
    with unwarned():
        model = LatentClassLL.from_formula(FIVE, DATA)
        twins = model.fit(np.zeros(len(model.exog_names)), n_starts=1, maxiter=0)
    assert re.search("Class 'Ill' .* class 'Well'", summary_text(twins.rename_classes(NAMES)))


def test_notes_keep_the_users_own_text(plain, named):
    note = Note("Class 0, 1 has 1 of 'class 1' in class 1, 0.5 of a class's rows.")
    first, _ = renamed_notes([note], plain._bound.spec, named._bound.spec)
    expected = "Class 'Well', 'Ill' has 1 of 'class 1' in class 'Ill', 0.5 of a class's rows."
    assert first.text == expected


def test_several_latent_variables(two_variables):
    results = two_variables.rename_classes({"s": ["No", "Yes"], "t": {1: "Yes"}})
    assert list(results.class_sizes.index) == [("No", 0), ("No", "Yes"), ("Yes", 0), ("Yes", "Yes")]
    assert "log_or[No,Yes]" in results.dependence_table()
    assert "s = No, t[0]" in summary_text(results)
    assert list(results.predict(which="class")["t"].cat.categories) == [0, "Yes"]
    assert results.get_prediction().summary_frame().index[1] == (0, ("No", "Yes"))
    assert_array_equal(
        results.odds_ratios(("Yes", 1))["coef"], two_variables.odds_ratios((1, 1))["coef"]
    )
    with unwarned():
        positive = results.diagnostic_accuracy({"s": "Yes"}, method="wald")["positive_class"]
    assert positive.iloc[0] == [("Yes", 0), ("Yes", "Yes")]
    turned = results.reorder_classes({"s": ["Yes", "No"]})
    assert turned.class_sizes["No", "Yes"] == pytest.approx(two_variables.class_sizes[0, 1])
    for names in (list("abcd"), {0: "a"}, {"u": ["a", "b"]}):
        with pytest.raises(ValueError, match=r"dict by latent variable \(s, t\)"):
            results.rename_classes(names)
    with pytest.raises(ValueError, match="commas"):
        results.rename_classes({"s": ["a", "a,b"], "t": ["b,c", "c"]})


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ({1: "b"}, ["Well", "b"]),
        ({"Well": "Ill", "Ill": "Well"}, ["Ill", "Well"]),
        ({"latent": ("a", "b")}, ["a", "b"]),
        (pd.Series({1: "b", 0: "a"}), ["a", "b"]),
        (np.array([10, 20]), [10, 20]),
        ({"Well": 0}, [0, "Ill"]),
    ],
)
def test_ways_to_give_names(named, names, expected):
    assert list(named.rename_classes(names).class_sizes.index) == expected


@pytest.mark.parametrize(
    ("names", "error", "words"),
    [
        (["a"], ValueError, "2 classes, and the list of names has 1"),
        (["a", "a "], ValueError, "both be named"),
        ({0: "Ill"}, ValueError, "both be named 'Ill'"),
        ([10, "10"], ValueError, "both be named"),
        ([1, 2], ValueError, "reads as the number of class 1"),
        (["1", "2"], ValueError, "reads as the number of class 1"),
        ({2: "a"}, ValueError, r"no class 2 to rename. The classes are 0 \('Well'\)"),
        ({1: "a", "Ill": "b"}, ValueError, "two names"),
        (["a", " "], ValueError, "blank"),
        (["a", np.nan], TypeError, "text or a whole number"),
        ([False, True], TypeError, "text or a whole number"),
        ("ab", TypeError, "must be a list"),
        ({"a", "b"}, TypeError, "must be a list"),
    ],
)
def test_bad_names_are_refused(named, names, error, words):
    with pytest.raises(error, match=words):
        named.rename_classes(names)


def test_a_name_is_not_another_classs_known_level(known):
    assert list(known.rename_classes(["neg", "pos"]).item_probs) == ["neg", "pos"]
    with pytest.raises(ValueError, match="level of known_class that marks class 1"):
        known.rename_classes(["pos", "neg"])


@pytest.mark.parametrize("spelling", ["latent[Ill]", "latent['Ill']", "latent[T.Ill]", "Ill"])
def test_a_name_in_a_term_is_answered_with_the_number(named, spelling):
    for method in (named.free_dependency, named.score_test):
        with pytest.raises(ValueError, match=r"keep the classes' numbers, so write latent\[1\]"):
            method(f"y1:y2:{spelling}")


def test_other_classes_in_a_term_are_answered_with_the_numbers(plain, named):
    with pytest.raises(ValueError, match=r"by its number.*0 \('Well'\), 1 \('Ill'\)"):
        named.free_dependency("y1:y2:latent[Sick]")
    with pytest.raises(ValueError, match=r"write latent\[1\]"):
        plain.rename_classes([10, 20]).free_dependency("y1:y2:latent[20]")


@pytest.mark.parametrize(("normalize", "decimals"), [(False, 1), (True, 3), ("assigned", 3)])
def test_the_classification_table_prints_within_the_page(plain, two_variables, normalize, decimals):
    long = plain.rename_classes(["Well " * 12, "Ill, and in need of treatment"])
    for results in (plain, long, two_variables):
        table = results.classification_table(normalize)
        text = str(table)
        assert max(map(len, text.splitlines())) < 80
        assert all(f"{value:.{decimals}f}" in text for value in table.to_numpy().ravel())
        assert f"Error rate: {table.attrs['error_rate']:.1%}" in text
