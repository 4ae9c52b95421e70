"""Run outside the checkout: an install without extras recovers a signal."""

from pathlib import Path

import sklearn_blocksparse
from sklearn_blocksparse.datasets import make_block_sparse
from sklearn_blocksparse.metrics import nmse
from sklearn_blocksparse.operators import WaveletBasis
from sklearn_blocksparse.plotting import CoefficientDisplay

package = Path(sklearn_blocksparse.__file__).parent
assert "site-packages" in package.parts and (package / "py.typed").exists()

Phi, y, coef = make_block_sparse(random_state=0)
model = sklearn_blocksparse.BSBL(8).fit(Phi, y)
assert nmse(coef, model.coef_) < 1e-10

for needs_extra in (
    lambda: WaveletBasis().transform(Phi),
    lambda: sklearn_blocksparse.GroupEncoder().fit(Phi),
    lambda: CoefficientDisplay.from_estimator(model),
    lambda: model.set_params(verbose=True).fit(Phi, y),
):
    try:
        needs_extra()
    except ImportError as error:
        assert "pip install" in str(error)
    else:
        raise AssertionError("An extra is installed, or was not needed.")
print("The install works.")
