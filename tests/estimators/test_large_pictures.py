"""Pictures that PatchMixture learns on a sample, and restores in tiles."""

import numpy as np
import pytest
import pywt
from scipy import ndimage

import sklearn_blocksparse as sb
from sklearn_blocksparse.operators import Convolution, Mask
from sklearn_blocksparse.solvers.patches import parts, tiles
from sklearn_blocksparse.solvers.patches.tiling import PartialTiling, Tiling
from tests.catalogue import assert_close

PHOTO = pywt.data.camera()[60:220, 150:331].astype(float)
COLOUR = np.dstack([PHOTO, 0.8 * PHOTO + 20, ndimage.uniform_filter(PHOTO, 3)])
NOISE = np.random.default_rng(0).standard_normal(COLOUR.shape)
KNOWN = np.abs(np.subtract(*np.indices(PHOTO.shape)) + 20) > 1
KERNEL = np.eye(5) / 5


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    """Shrink the sample and the tiles, so that a quick picture counts as large."""
    monkeypatch.setattr(parts, "_SAMPLE_SIDE", 96)
    monkeypatch.setattr(parts, "_PIECE_SIDE", 32)
    monkeypatch.setattr(parts, "_TILE_SIDE", 96)


def error(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


def fit(X, y, **params):
    return sb.PatchMixture(**params).fit(X, y.ravel()).signal_


@pytest.mark.parametrize("kind", ["scratch", "half", "blur"])
def test_tiles_are_as_good_as_the_whole_and_show_no_seam(kind, monkeypatch):
    X = {
        "scratch": Mask(KNOWN),
        "half": Mask(NOISE[..., 1] > 0),
        "blur": Convolution(KERNEL, PHOTO.shape),
    }[kind]
    y = X @ PHOTO.ravel() + 4 * NOISE[..., 0].ravel()[: X.shape[0]]
    tiled = fit(X, y)
    monkeypatch.setattr(parts, "_MIN_SAMPLES", np.inf)
    whole = fit(X, y)
    assert error(tiled, whole) > 0 and error(tiled, PHOTO) < 1.1 * error(whole, PHOTO)
    for seam in np.s_[78:82], np.s_[:, 88:92]:
        assert error(tiled[seam], PHOTO[seam]) < 1.15 * error(whole[seam], PHOTO[seam])


def test_colours_units_row_order_and_threads():
    noisy = COLOUR + [4, 10, 20] * NOISE
    X, y = Mask(KNOWN, 3), noisy[KNOWN].ravel()
    found = fit(X, y)
    assert error(found, COLOUR) < 0.4 * error(noisy, COLOUR)
    assert np.array_equal(fit(X, y, n_jobs=2), found)
    order = np.random.default_rng(0).permutation(len(y))
    other = fit(2 * X[order], 2e-3 * y[order] + 2e3)
    assert error(1e3 * (other - 1e3), found) < 1


def test_without_noise_only_the_damage_changes():
    found = fit(Mask(KNOWN), PHOTO[KNOWN], lam=0)
    assert_close(found[KNOWN], PHOTO[KNOWN], 1e-6)
    nearest = ndimage.distance_transform_edt(~KNOWN, return_indices=True)[1]
    assert error(found, PHOTO) < 0.8 * error(PHOTO[tuple(nearest)], PHOTO)


def test_bounds_and_weights_reach_every_tile():
    clipped, deviations = PHOTO > 200, np.where(np.arange(181) < 90, 3.0, 20)
    y = (PHOTO + deviations * NOISE[..., 0])[~clipped]
    weights = np.broadcast_to(deviations**-2, PHOTO.shape)[~clipped]
    model = sb.PatchMixture(bounds=(np.where(clipped, 200.0, 0), None))
    with pytest.warns(sb.exceptions.MeasurementWarning, match="gap"):
        found = model.fit(Mask(~clipped), y, weights).signal_
    assert found[clipped].min() >= 200
    errors = np.where(clipped, np.nan, found - PHOTO)
    assert np.nanstd(errors[:, :90]) < 3 and np.nanstd(errors[:, 90:]) < 12


def test_half_size_removes_blotches_of_grain(monkeypatch):
    smooth = ndimage.zoom(PHOTO[:130, :131], 2)[:259]
    grain = np.random.default_rng(0).standard_normal(smooth.shape)
    X = Mask(np.ones(smooth.shape, bool))
    y = smooth + 50 * ndimage.gaussian_filter(grain, 1)
    both = error(fit(X, y), smooth)
    monkeypatch.setattr(tiles, "_MAX_MISSING", 0)
    assert both < 0.95 * error(fit(X, y), smooth)


def test_a_blank_picture_and_two_at_once():
    y = np.c_[np.full(KNOWN.sum(), 7.0), PHOTO[KNOWN]]
    blank, photo = sb.PatchMixture(n_jobs=2).fit(Mask(KNOWN), y).signal_
    assert_close(blank, 7 + 0 * PHOTO)
    assert error(photo, PHOTO) < 3


def test_some_patches_give_the_average_of_all_at_their_places():
    tiling, places = Tiling((20, 23), (5, 4), (2, 3), (1, 0)), NOISE[:20, :23, 0] > 2

    def averaged(tiling):
        patches = tiling.extract(NOISE[:20, :23])
        return tiling.average(patches.cumsum(axis=2), patches[:, 0].var(axis=1))

    inside = np.pad(places[4:-4, 4:-4], 4)
    some = averaged(PartialTiling(tiling, inside))
    assert inside.any() and np.isnan(some).any()
    assert_close(some[inside], averaged(tiling)[inside])
