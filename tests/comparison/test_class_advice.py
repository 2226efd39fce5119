"""What a table of class counts advises, and how it and the table of patterns print."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from support import dentistry, shared

from statsmodels_lca import LatentClassLL, Population
from statsmodels_lca._comparison.class_tests import headline
from statsmodels_lca._comparison.lone_items import differences, lone_items


@pytest.fixture(scope="module")
def table():
    return dentistry().compare_classes(3)


def exact_model(population):
    counts = population.table(2000)
    formula = " + ".join(counts.columns.drop("count"))
    return LatentClassLL.from_formula(formula, counts, freq_weights="count")


def with_copied_answers(n=800):
    rng = np.random.default_rng(0)
    answers = rng.random((n, 6)) < np.where(rng.random((n, 1)) < 0.4, 0.8, 0.2)
    answers[:, 1] = np.where(rng.random(n) < 0.6, answers[:, 0], answers[:, 1])
    return pd.DataFrame(answers.astype(int)).add_prefix("y")


def test_the_pairs_named_give_the_criterion_stated(table):
    found = re.search(r"2 classes and (.*) freed, bic is ([\d,.]+)\. ", table.loc[3, "note"])
    freed = table.fits[2].free_dependency(found[1].split(", "))
    assert freed.bic == pytest.approx(float(found[2].replace(",", "")), abs=0.05)
    assert "about as likely" in table.loc[3, "note"]


def test_a_class_that_stands_for_a_pair():
    table = LatentClassLL(with_copied_answers()).compare_classes([2, 3], n_starts=1)
    assert "likelier cause than a further class: with 2 classes and y0:y1 " in table.loc[3, "note"]


@pytest.mark.parametrize(
    ("of_model", "of_fit"), [({"sample_weights": np.ones(800)}, {}), ({}, {"criterion": "icl_bic"})]
)
def test_no_pairs_where_score_tests_do_not_predict_the_criterion(of_model, of_fit):
    model = LatentClassLL(with_copied_answers(), **of_model)
    table = model.compare_classes([2, 3], n_starts=1, **of_fit)
    assert not table["note"].str.contains("dependence").any()


def test_true_classes_draw_no_advice_but_to_try_more():
    rates = {f"y{j}": [0.2, 0.8, 0.8 if j < 3 else 0.2] for j in range(6)}
    table = exact_model(Population([0.45, 0.35, 0.2], rates)).compare_classes([2, 3], n_starts=1)
    assert table.loc[2, "note"] == ""
    assert re.fullmatch("The bic is still falling at 3 classes[^;]*", table.loc[3, "note"])


def test_a_minimum_inside_the_range_or_a_single_row_is_not_falling():
    model = exact_model(Population([0.6, 0.4], {f"y{j}": [0.2, 0.8] for j in range(5)}))
    for numbers in (3, [2]):
        table = model.compare_classes(numbers, n_starts=1)
        assert not table["note"].str.contains("falling").any()


def test_classes_that_split_one_items_modes():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 3)), columns=["a", "b", "c"])
    data["b"] += 6 * (rng.random(300) < 0.4)
    table = LatentClassLL(data, item_types="continuous").compare_classes(2, n_starts=4)
    assert "Classes 0 and 1 differ on one item alone, 'b'" in table.loc[2, "note"]
    assert differences(table.best._fit)[:, 0, 1] == pytest.approx([0, 6, 0], abs=0.4)


def test_a_nearly_perfect_item_is_not_alone():
    rates = {"gold": [0.01, 0.99], "a": [0.3, 0.6], "b": [0.3, 0.6], "c": [0.3, 0.6]}
    fit = exact_model(Population([0.6, 0.4], rates)).fit()._fit
    cohens_h = np.diff(2 * np.arcsin(np.sqrt(list(rates.values()))))[:, 0]
    assert differences(fit)[:, 0, 1] == pytest.approx(cohens_h, abs=1e-3)
    assert not lone_items(fit)


@pytest.mark.slow
def test_pisas_six_classes():
    results = LatentClassLL(shared("pisa"), k_classes=6, item_types="continuous").fit()
    assert list(lone_items(results._fit)) == ["enjoyment"]


def test_printing_and_pickling(table):
    text = str(table)
    assert re.search(r"3 +-7,411\.2 +17 +14,962\.9 +\* +0\.73 +0\.073 +\(a,b\)", text)
    assert max(map(len, text.splitlines())) < 80
    assert "14,962.9" in table._repr_html_()
    loaded = pickle.loads(pickle.dumps(table))
    assert (str(loaded), loaded.best.bic) == (text, table.best.bic)
    assert type(table.head()) is pd.DataFrame


def test_every_answer_of_a_pattern_is_printed(m0):
    patterns = m0.pattern_table()
    assert re.search(r"\n0 +0 +0 +0 +1 +789 +830\.4 +-1\.62\n", str(patterns))
    assert type(pickle.loads(pickle.dumps(patterns))) is pd.DataFrame
    worded = with_copied_answers().apply(lambda item: item.map({0: "disagree", 1: "fully agree"}))
    worded.iloc[::2, 0] = None
    text = str(LatentClassLL(worded).fit(n_starts=1).pattern_table())
    assert "\n. 1 1 1 1 1 " in text
    assert "y0, y1, y2, y3, y4, y5" in text


@pytest.mark.parametrize(
    ("message", "clause"),
    [
        (
            "The loading 'y1:loading' is infinite: it is a step.",
            "The loading 'y1:loading' is infinite",
        ),
        ("A class's 'Q1. Age; years' is thin. Merge.", "A class's 'Q1. Age, years' is thin"),
        ("It is off by 0.5.", "It is off by 0.5"),
    ],
)
def test_a_headline_is_a_whole_clause(message, clause):
    assert headline(message) == clause
