"""A dispersion's score moves with the dispersion: the observed information has that, and L not."""

import numpy as np
import pandas as pd
import pytest
from support import mixed, mixed_model

TERM = "log_dispersion(m):latent"


@pytest.mark.parametrize("missing", [0, 0.15])
def test_the_observed_statistic_is_that_of_the_larger_model(missing):
    data = mixed(400, 5, missing)
    results, larger = mixed_model(data).fit(n_starts=3), mixed_model(data, f" + {TERM}")
    null = results.params.reindex(larger.exog_names).fillna(0).to_numpy()
    steps = 1e-5 * np.eye(len(null))
    hessian = np.array([larger.score(null + s) - larger.score(null - s) for s in steps]) / 2e-5
    score = larger.score(null)
    statistic = results.score_test(TERM, kind="OBS").statistic
    assert statistic == pytest.approx(score @ np.linalg.solve(-hessian, score), rel=1e-5)


def test_one_missing_answer_hardly_moves_the_expected_information():
    data = mixed(300, 5)
    params = mixed_model(data).fit(n_starts=3).params
    params["log_dispersion(m)"] -= 1  # away from the maximum, where the two informations part
    with_gap = pd.concat([data, data[:1].assign(a=np.nan)], ignore_index=True)
    place = params.index.get_loc("log_dispersion(m)")
    with pytest.warns(UserWarning, match="simulated"):
        whole, gapped = (mixed_model(each).information(params) for each in (data, with_gap))
    assert gapped[place, place] == pytest.approx(whole[place, place], rel=0.02)
