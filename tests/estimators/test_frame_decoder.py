"""FrameDecoder, on a made-up recording of irregular beats."""

import pickle

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import sklearn_blocksparse as sb
from sklearn_blocksparse.metrics import snr
from sklearn_blocksparse.operators import Framewise, make_sparse_binary_matrix
from tests.catalogue import assert_close

RNG = np.random.default_rng(0)
PHASE = np.cumsum(RNG.uniform(0.9, 1.1, 120).repeat(64)) / 14
BEATS = np.sin(PHASE / 2) ** 200 + 0.2 * np.sin(PHASE + 1)
FRAMES = (BEATS + 0.005 * RNG.standard_normal(len(BEATS))).reshape(120, 64)
PHI = make_sparse_binary_matrix(20, 64, random_state=0)
SUMS = FRAMES @ PHI.T


@pytest.fixture(scope="module")
def decoder():
    return sb.FrameDecoder(PHI).fit(SUMS[:100], FRAMES[:100])


def test_it_learns_from_the_sums_alone():
    new = sb.FrameDecoder(PHI).fit(SUMS[:100]).transform(SUMS[100:])
    whole = sb.PatchMixture().fit(Framewise(PHI, BEATS.size), SUMS.ravel()).coef_
    truth = FRAMES[100:].ravel()
    assert snr(truth, new.ravel()) > snr(truth, whole[-truth.size :]) - 2


def test_frames_are_decoded_one_by_one_and_agree_with_their_sums(decoder):
    frames = decoder.transform(SUMS[100:])
    stored = pickle.loads(pickle.dumps(decoder))
    assert_close(stored.transform(SUMS[105:106]), frames[5:6], 1e-3)
    assert_close(decoder.inverse_transform(frames), SUMS[100:], 0.01)


def test_offsets_and_units_change_nothing(decoder):
    frames = 1e-6 * FRAMES + 3
    other = sb.FrameDecoder(PHI).fit(frames[:100] @ PHI.T, frames[:100])
    found = other.transform((frames[100:] + 1e-3) @ PHI.T)
    assert_close((found - 3.001) * 1e6, decoder.transform(SUMS[100:]), 0.01)


def test_error_bars_hold_and_widen_on_a_strange_frame(decoder):
    frames, std = decoder.transform(SUMS[100:], return_std=True)
    assert 0.88 < np.mean(np.abs(frames - FRAMES[100:]) < 2 * std) < 0.995
    strange = np.sign(np.sin(np.arange(64) / 3))[None] @ PHI.T
    assert decoder.transform(strange, return_std=True)[1].mean() > 10 * std.mean()


def test_a_clean_lead_helps_a_noisy_one():
    lead = BEATS.reshape(120, 64) + 0.2 * RNG.standard_normal((120, 64))
    both = np.dstack([lead, 1000 * FRAMES])
    sums = (PHI @ np.eye(64)) @ both
    rows, samples = sums.reshape(120, -1), both.reshape(120, -1)
    joint = sb.FrameDecoder(PHI, n_channels=2).fit(rows[:100], samples[:100])
    alone = sb.FrameDecoder(PHI).fit(sums[:100, :, 0], lead[:100])
    found = joint.transform(rows[100:])[:, ::2], alone.transform(sums[100:, :, 0])
    errors = [np.mean((each - lead[100:]) ** 2) for each in found]
    assert errors[0] < errors[1]


def test_leads_may_have_an_axis_of_their_own():
    both = np.dstack([FRAMES, np.roll(FRAMES, 1, axis=0)])
    sums = (PHI @ np.eye(64)) @ both
    decoder = sb.FrameDecoder(PHI, n_channels=2).fit(sums[:100], both[:100])
    found, std = decoder.transform(sums[100:], return_std=True)
    assert found.shape == std.shape == (20, 64, 2)
    assert_close(found, both[100:], 0.1)
    assert_close(decoder.inverse_transform(found), sums[100:], 0.01)
    with pytest.raises(ValueError, match="last of three axes"):
        decoder.transform(sums.swapaxes(1, 2))
    with pytest.raises(ValueError, match="with the leads last"):
        decoder.fit(sums, both.reshape(-1, 2).T)


def test_it_leads_a_pipeline_that_classifies():
    labels = FRAMES[:, :32].max(axis=1) > 0.6
    model = make_pipeline(sb.FrameDecoder(PHI), LogisticRegression(C=100))
    assert model.fit(SUMS[:100], labels[:100]).score(SUMS[100:], labels[100:]) > 0.8


def test_shapes_that_do_not_fit_are_named():
    with pytest.raises(ValueError, match="20 sums for each of n_channels=2"):
        sb.FrameDecoder(PHI, n_channels=2).fit(SUMS)
    with pytest.raises(ValueError, match="clean samples, 64 for each"):
        sb.FrameDecoder(PHI).fit(SUMS, FRAMES[:, 1:])
