"""Workers change no answer, and long work shows progress."""

import joblib
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal


def parallel_work(results, n_jobs):
    return [
        results.model.fit(n_starts=45, n_jobs=n_jobs).starts,
        results.bootstrap(300, n_jobs=n_jobs).replicates,
        results.bootstrap_gof(600, n_jobs=n_jobs),
        results.epc_table(["y1:y3", "y2:y5"], refit=True, bootstrap=60, n_jobs=n_jobs),
        pd.DataFrame(results.model.compare_classes(3, n_jobs=n_jobs)),
        results.select_dependencies(terms=["y1:y3", "y2:y5"], n_jobs=n_jobs).selection_path,
    ]


@pytest.mark.slow
def test_workers_give_the_serial_results(m0):
    for serial, parallel in zip(parallel_work(m0, 1), parallel_work(m0, 2), strict=True):
        assert_frame_equal(serial, parallel, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_dask_cluster_gives_the_serial_results(m0):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        with joblib.parallel_config(backend="dask"):
            found = parallel_work(m0, -1)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 5
    for serial, parallel in zip(parallel_work(m0, 1), found, strict=True):
        assert_frame_equal(serial, parallel, rtol=1e-9)


def test_progress_shows_on_a_terminal_alone(m0, monkeypatch):
    shown = []
    monkeypatch.setattr(
        "tqdm.auto.tqdm", lambda tasks, **options: shown.append(options["desc"]) or tasks
    )
    m0.bootstrap_gof(600)
    assert shown == []
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    m0.bootstrap_gof(600)
    assert shown == ["bootstrap"]
