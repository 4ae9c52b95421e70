import numpy as np
import pytest

from sklearn_blocksparse import BSBL, ModelCoSaMP, SubspacePursuit
from sklearn_blocksparse.datasets import make_tree_sparse
from sklearn_blocksparse.evaluation import phase_transition
from sklearn_blocksparse.structures import WaveletTree

SMALL = {"n_features": 64, "n_trials": 4, "random_state": 0}


def test_sweep_is_seeded_and_independent_of_n_jobs(capsys):
    model = SubspacePursuit(4)
    serial = phase_transition(model, [6, 50], [2, 3], **SMALL)
    parallel = phase_transition(model, [50, 6], [2, 3], n_jobs=2, verbose=True, **SMALL)
    assert np.array_equal(serial.errors, parallel.errors)
    assert serial.success_rate.tolist() == [[0, 1], [0, 1]]
    assert serial.measurements_needed().tolist() == [50, 50]
    assert "4/4" in capsys.readouterr().err


def test_own_problem_and_unreached_rate():
    model = ModelCoSaMP(structure=WaveletTree())
    result = phase_transition(
        model, 30, [5, 40], make_problem=make_tree_sparse, **SMALL
    )
    assert result.measurements_needed().tolist() == [30, np.inf]


def test_unconverged_trials_are_recorded():
    assert not phase_transition(BSBL(4, max_iter=1), 30, 2, **SMALL).converged.any()


def test_bad_axis():
    with pytest.raises(ValueError, match="n_measurements"):
        phase_transition(BSBL(), [0.5], 2)
