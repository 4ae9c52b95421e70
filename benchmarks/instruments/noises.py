"""The noises that cameras make, and scikit-image's best answers to them."""

import io
from functools import partial

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import restoration

_BELL = np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2)
_DISC = np.hypot(*np.mgrid[-3:4, -3:4]) <= 3
KERNELS = [
    np.outer(_BELL, _BELL) / _BELL.sum() ** 2,
    _DISC / _DISC.sum(),
    np.eye(9) / 9,
]


def white(deviation, image, rng):
    return image + deviation * rng.standard_normal(image.shape)


def grain(width, image, rng):
    noise = ndimage.gaussian_filter(rng.standard_normal(image.shape), (width, width, 0))
    return image + 15 * noise / noise.std()


def demosaiced(image, rng):
    """A Bayer sensor's noise after bilinear interpolation; in grey, its mean."""
    row, column = np.indices(image.shape[:2]) % 2
    sites = np.dstack([row + column == colour for colour in range(3)]).astype(float)
    tent = np.outer([1.0, 2, 1], [1, 2, 1])[..., None]
    spread = partial(ndimage.convolve, weights=tent, mode="mirror")
    noise = spread(sites * 20 * rng.standard_normal((*row.shape, 1))) / spread(sites)
    return image + (noise if image.shape[2] == 3 else noise.mean(2, keepdims=True))


def jpeg(quality, deviation, image, rng):
    noisy, saved = white(deviation, image, rng).clip(0, 255).round(), io.BytesIO()
    Image.fromarray(noisy.squeeze().astype(np.uint8)).save(
        saved, "JPEG", quality=quality
    )
    return np.atleast_3d(Image.open(saved)).astype(float)


def photons(peak, image, rng):
    return rng.poisson(image * peak / 255) * 255 / peak


TO_DENOISE = {
    "white, 5": partial(white, 5),
    "white, 15": partial(white, 15),
    "grain of 0.5 pixels": partial(grain, 0.5),
    "grain of 1 pixel": partial(grain, 1.0),
    "demosaiced": demosaiced,
    "white, 12, then JPEG 70": partial(jpeg, 70, 12),
    "white, 12, then JPEG 95": partial(jpeg, 95, 12),
    "20 photons": partial(photons, 20),
    "1000 photons": partial(photons, 1000),
}
TO_DEBLUR = {
    "8-bit rounding": lambda image, rng: image.round(),
    "JPEG 70": partial(jpeg, 70, 0),
    "JPEG 95": partial(jpeg, 95, 0),
    "grain of 1 pixel": partial(grain, 1.0),
    "20 photons": partial(photons, 20),
    "1000 photons": partial(photons, 1000),
}


def non_local_means(noisy, deviation):
    """Yield its results at several strengths."""
    for strength in (0.5, 0.8, 1.1):
        yield restoration.denoise_nl_means(
            noisy, 5, 6, h=strength * deviation, sigma=deviation, channel_axis=-1
        )


def deconvolutions(blurred, kernel):
    """Yield Wiener's and Richardson and Lucy's results, at several strengths."""
    padded = np.pad(blurred.clip(1e-3), [(16, 16), (16, 16), (0, 0)], "symmetric")
    methods = [
        *(partial(restoration.wiener, balance=b) for b in 10 ** np.arange(-4, 2, 0.5)),
        *(
            partial(restoration.richardson_lucy, num_iter=n)
            for n in (1, 3, 10, 30, 100)
        ),
    ]
    for method in methods:
        channels = [
            method(each, kernel, clip=False) for each in padded.transpose(2, 0, 1)
        ]
        yield np.dstack(channels)[16:-16, 16:-16]
