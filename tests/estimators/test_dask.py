"""A real Dask cluster of two processes, on loopback."""

import os

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream
from sklearn.model_selection import GridSearchCV

import sklearn_blocksparse as sb
from sklearn_blocksparse.datasets import make_ensemble
from sklearn_blocksparse.evaluation import phase_transition
from sklearn_blocksparse.operators import IndexableOperator
from tests.catalogue import assert_close

Phi, Y, _ = make_ensemble(
    40, 96, n_signals=24, groups=4, n_nonzero=3, snr=25, random_state=0
)


@pytest.fixture(scope="module")
def client(dask_forkserver):
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, processes=True, **settings) as cluster,
        Client(cluster) as client,
    ):
        yield client


def many_signals(n_jobs):
    return sb.BSBL(4, n_jobs=n_jobs).fit(Phi, Y).coef_


def search(n_jobs):
    grid = GridSearchCV(sb.BlockOMP(4), {"n_nonzero": [1, 3, 5]}, n_jobs=n_jobs)
    return grid.fit(Phi, Y[:, 0]).cv_results_["mean_test_score"]


def sweep(n_jobs):
    model = sb.SubspacePursuit(4)
    return phase_transition(
        model, [15, 30], [3, 4], n_trials=3, random_state=0, n_jobs=n_jobs
    ).errors


@pytest.mark.parametrize("work", [many_signals, search, sweep])
def test_work_runs_on_the_workers_and_gives_the_serial_result(client, work):
    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        result = work(-1)
    workers = {task["worker"] for task in stream.data}
    assert workers and workers <= set(client.nthreads())
    assert os.getpid() not in client.run(os.getpid).values()
    assert_close(result, work(None), 1e-9)


class CountingPickles(IndexableOperator):
    n_pickles = 0

    def __init__(self):
        super().__init__(float, Phi.shape)

    def _matmat(self, vectors):
        return Phi @ vectors

    def _rmatmat(self, vectors):
        return Phi.T @ vectors

    def __reduce__(self):
        CountingPickles.n_pickles += 1
        return sb.operators.as_indexable, (Phi,)


def test_x_is_not_sent_once_per_signal(client):
    counts = []
    for signals in (Y[:, :4], np.tile(Y, 4)):
        CountingPickles.n_pickles = 0
        with joblib.parallel_config(backend="dask"):
            sb.SubspacePursuit(4, n_nonzero=3, n_jobs=-1).fit(
                CountingPickles(), signals
            )
        counts.append(CountingPickles.n_pickles)
    assert 0 < counts[1] <= 2 * counts[0] < 96
