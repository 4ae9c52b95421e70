"""What a released version pickled opens whole, and goes on working."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import sklearn_blocksparse as sb
from sklearn_blocksparse.operators import WaveletBasis
from sklearn_blocksparse.structures import WaveletTree
from tests.catalogue import assert_close

RECORDS = [
    pytest.param(record, id=f"{path.stem}-{number}-{record['repr'].split('(')[0]}")
    for path in sorted(Path(__file__).parent.glob("format_*.pickle"))
    for number, record in enumerate(pickle.loads(path.read_bytes()))
]
pytestmark = pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning")


@pytest.mark.parametrize("record", RECORDS)
def test_stored_estimator(record):
    model, (X, y) = pickle.loads(record["pickle"]), record["data"]
    for name, value in record["attributes"].items():
        np.testing.assert_equal(getattr(model, name), value)
    assert_close(model.predict(X), record["prediction"], 1e-12)
    if record["std"] is not None:
        assert_close(model.predict(X, return_std=True)[1], record["std"], 1e-9)
    # The pickle keeps the values that were defaults when it was stored.
    shown = " ".join(repr(model).split())
    for former in ("tol=1e-08", "tol=1e-06", "eps=0.001"):
        shown = shown if former in record["repr"] else shown.replace(f", {former}", "")
    assert shown.split() == record["repr"].split()

    fresh = clone(model).fit(X, y)
    assert_close(fresh.predict(X), record["prediction"], 0.05)
    assert np.array_equal(model.fit(X, y).coef_, fresh.coef_)
    assert vars(model).keys() == vars(fresh).keys()


class Subclass(sb.SubspacePursuit):
    def __init__(self, size=4):
        super().__init__(size)
        self.size = size


@pytest.mark.parametrize(
    ("model", "missing"),
    [
        (sb.BSBL(4, lam=0.5), "max_iter"),
        (Subclass(), "n_iter_no_change"),
        (WaveletTree(16), "method"),
        (WaveletBasis("haar"), "level"),
    ],
)
def test_a_parameter_that_the_pickle_lacks_gets_its_default(model, missing):
    expected = dict(vars(model))
    delattr(model, missing)
    assert vars(pickle.loads(pickle.dumps(model))) == expected


def test_a_complex_model_of_format_1():
    stored = (pickle.loads(param.values[0]["pickle"]) for param in RECORDS)
    model = next(m for m in stored if np.iscomplexobj(m.coef_))
    assert model.estimator_.get_params() == model.estimator.get_params()
    with pytest.warns(UserWarning, match="without the means"):
        assert (model.predict(np.eye(16), return_std=True)[1] > 0).all()
