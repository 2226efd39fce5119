"""A likelihood ratio is refused unless one model is a special case of the other."""

import pytest
from support import FIVE, study

from statsmodels_lca import LatentClassLL

DATA = study(900)


def fit(extra="", constraints=None, data=DATA, **options):
    model = LatentClassLL.from_formula(FIVE + extra, data, **options)
    return model.fit() if constraints is None else model.fit_constrained(constraints)


@pytest.mark.parametrize(
    ("larger", "smaller", "df"),
    [
        ((" + y1:y2 + y3:y4",), (" + y1:y2 + y3:y4", "y1:y2 = y3:y4"), 1),
        ((" + y1:y2 + y3:y4",), (" + y1:y5", "y1:y5 = 0"), 2),
        ((" + y1:y2", "y1 = y2"), ("", "y1 = y2, y2 = y3"), 2),
        ((" + y1:y2:latent",), (" + y1:y2",), 1),
        ((" ~ x + z",), (" ~ I(x + 2 * z)",), 1),
        ((" ~ x + z",), (" ~ w", "latent[1]:w = 0"), 2),
        ((" + y1:g ~ g",), (" + y1:I(g == 'b') ~ I(g == 'b')",), 2),
        ((" ~ x + z",), (" ~ center(x)", None, DATA[::-1]), 1),
    ],
)
def test_nested(larger, smaller, df):
    assert fit(*larger).compare_lr_test(fit(*smaller))[2] == df


def test_nested_in_another_coding_and_order():
    larger = LatentClassLL.from_formula("y5 + y4 + y3 + y2 + y1 + y1:y2 + y3:y4", DATA).fit()
    assert larger.compare_lr_test(fit(" + y1:y2", coding="effect"))[2] == 1


@pytest.mark.parametrize(
    ("larger", "smaller"),
    [
        ((" + y1:y2 + y3:y4",), (" + y1:y5", "y1 = y2")),
        ((" + y1:y2 + y3:y4", "y1 = y2"), ("", "y1 = y3")),
        ((" + y1:y2 + y3:y4 + y2:y5", "y1:y2 = 0.3"), (" + y3:y4",)),
        ((" + y1:y2 + y3:y4 + y2:y5",), (" + y1:y2:latent",)),
        ((" + y1:y2 + y3:y4",), (" + y1:y5", "y1:y5 = 0.1")),
        ((" ~ x + z",), (" ~ w", "y1 = y2")),
        ((" ~ x + z",), (" ~ w", None, DATA[::-1].reset_index())),
        ((" + y1:x + y2:x ~ x + z",), (" + y1:z ~ x + z",)),
    ],
)
def test_not_nested(larger, smaller):
    with pytest.raises(ValueError, match="lacks or constrains, so the two are not nested"):
        fit(*larger).compare_lr_test(fit(*smaller))
