"""The data sets that come with the package."""

from statsmodels_lca import datasets


def test_data_sets_state_their_sources():
    assert datasets.load_dentistry()["count"].sum() == 3869
    census = datasets.load_census()
    assert census["count"].sum() == 9485
    assert "Reconstructed" in census.attrs["source"]
