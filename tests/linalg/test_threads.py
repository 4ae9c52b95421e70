"""A fit leaves the BLAS thread pools, and the right to set them, as it found them."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event

import joblib
import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_info, threadpool_limits

import sklearn_blocksparse as sb
from sklearn_blocksparse.linalg.threads import blas_threads
from tests.catalogue import small_problem

X, y, _ = small_problem()


def counts():
    pools = threadpool_info()
    return [
        pool["num_threads"]
        for pool in pools
        if "numpy" in pool["filepath"] or "scipy.libs" in pool["filepath"]
    ]


@pytest.fixture(autouse=True)
def two_threads():
    before = threadpool_info()
    in_another_thread(threadpool_limits, 2)
    if set(counts()) != {2}:
        pytest.skip("This BLAS has no shared pool of threads.")
    yield
    in_another_thread(threadpool_limits, before)


def in_another_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def counts_under_a_limit():
    with threadpool_limits(1):
        return counts()


def test_the_limit_holds_during_a_fit_and_ends_with_it():
    with blas_threads((5, 5)), blas_threads((5, 5)):
        assert set(counts()) == {1}
    assert set(counts()) == {2}
    assert set(in_another_thread(counts_under_a_limit)) == {1}


def test_threaded_search():
    with joblib.parallel_config(backend="threading"):
        for _ in range(3):
            GridSearchCV(sb.BSBL(), {"groups": [2, 4, 8]}, n_jobs=2, cv=3).fit(X, y)
    assert set(counts()) == {2}


def test_the_users_limit_works_during_and_after_a_fit_in_a_thread():
    has_started, may_go_on = Event(), Event()

    def waiting_adjoint(vector):
        has_started.set()
        assert may_go_on.wait(30)
        return X.T @ vector

    operator = LinearOperator(X.shape, X.dot, waiting_adjoint, dtype=float)
    with ThreadPoolExecutor(1) as pool:
        fit = pool.submit(sb.BSBL(4).fit, operator, y)
        assert has_started.wait(30)
        during = counts_under_a_limit()
        may_go_on.set()
        assert np.isfinite(fit.result().coef_).all()
        assert set(during) == set(counts_under_a_limit()) == {1}
    assert set(counts()) == {2}
