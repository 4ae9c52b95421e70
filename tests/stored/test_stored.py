"""What a released version pickled opens whole, and goes on working."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import sklearn_blocksparse as sb
from sklearn_blocksparse.operators import WaveletBasis
from sklearn_blocksparse.structures import WaveletTree
from tests.catalogue import assert_close

# The second copy of the tables was written by NumPy 2, which NumPy 1 cannot read.
FILES = [
    path
    for path in sorted(Path(__file__).parent.glob("format_*.pickle"))
    if "tables" not in path.name or not np.__version__.startswith("1.")
]
RECORDS = [
    pytest.param(record, id=f"{path.stem}-{number}-{record['repr'].split('(')[0]}")
    for path in FILES
    for number, record in enumerate(pickle.loads(path.read_bytes()))
]
ESTIMATORS = [param for param in RECORDS if "data" in param.values[0]]
TABLES = [param for param in RECORDS if "columns" in param.values[0]]
OTHERS = [param for param in RECORDS if "calls" in param.values[0]]
pytestmark = pytest.mark.filterwarnings("ignore:numpy.core:DeprecationWarning")


@pytest.mark.parametrize("record", ESTIMATORS)
def test_stored_estimator(record):
    model, (X, y) = pickle.loads(record["pickle"]), record["data"]
    for name, value in record["attributes"].items():
        np.testing.assert_equal(getattr(model, name), value)
    method = record.get("method", "predict")
    assert_close(getattr(model, method)(X), record["prediction"], 1e-12)
    if record["std"] is not None:
        assert_close(model.predict(X, return_std=True)[1], record["std"], 1e-9)
    # The pickle keeps the values that were defaults when it was stored.
    shown = " ".join(repr(model).split())
    for former in (", tol=1e-08", ", tol=1e-06", ", eps=0.001", "level=None, "):
        is_given = former.strip(", ") in record["repr"]
        shown = shown if is_given else shown.replace(former, "")
    assert shown.split() == record["repr"].split()

    fresh = again = clone(model).fit(X, y)
    if np.ndim(getattr(model, "alphas_", None)) == 1:
        # Neither the default folds nor the end of the default grid are promised.
        again = clone(model).set_params(alphas=[model.alpha_]).fit(X, y)
    assert_close(getattr(again, method)(X), record["prediction"], 0.05)
    result = "coef_" if hasattr(fresh, "coef_") else "support_"
    assert np.array_equal(getattr(model.fit(X, y), result), getattr(fresh, result))
    assert vars(model).keys() == vars(fresh).keys()


@pytest.mark.parametrize("record", TABLES)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.filterwarnings("ignore:GroupEncoder dropped 'name'")
def test_stored_encoder_or_pipeline(record):
    model, frame = pickle.loads(record["pickle"]), pd.DataFrame(record["columns"])
    encoder = model if isinstance(model, sb.GroupEncoder) else model[0]
    assert encoder.get_feature_names_out().tolist() == record["names"]
    assert list(encoder.dropped_) == ["name"]
    assert_close(getattr(model, record["method"])(frame), record["prediction"], 1e-9)
    model.fit(frame, record["target"])
    assert_close(getattr(model, record["method"])(frame), record["prediction"], 0.05)


@pytest.mark.parametrize("record", OTHERS)
def test_stored_operator_basis_or_structure(record):
    item = pickle.loads(record["pickle"])
    for method, arguments, result in record["calls"]:
        assert_close(getattr(item, method)(*arguments), result, 1e-7)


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
    stored = (pickle.loads(param.values[0]["pickle"]) for param in ESTIMATORS)
    model = next(m for m in stored if np.iscomplexobj(m.coef_))
    assert model.estimator_.get_params() == model.estimator.get_params()
    with pytest.warns(UserWarning, match="without the means"):
        assert (model.predict(np.eye(16), return_std=True)[1] > 0).all()
