"""One table of races. This runs in the peers' environment."""

import sys
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage
from skimage import transform

from sklearn_blocksparse import ComplexRegressor, FrameDecoder, PatchMixture
from sklearn_blocksparse.operators import (
    CodedAperture,
    Convolution,
    DCTBasis,
    Framewise,
    Mask,
    MultiCoil,
    NonUniformFourier,
    Radon,
    make_sparse_binary_matrix,
)

from ..performance.measures import timed
from ..performance.probe import peak_resident_bytes
from ..problems import spectral_cube
from ..report import machine, publish, table
from . import noises, rivals, signals
from .large import large
from .signals import decibels

PAGE = "results/instruments.md"
KINDS = ["30% of the pixels", "10% of the frequencies", "a blur"]
N_SEEDS = 2


def ours(Phi, y, score, **params):
    """Return the score and the seconds of a default fit."""
    model = PatchMixture(**params)
    model = ComplexRegressor(model) if np.iscomplexobj(y) else model
    signal, seconds = timed(lambda: model.fit(Phi, y).signal_, 1)
    return score(signal), seconds


def gains_row(name, pairs):
    """Summarise ((our dB, seconds), (the rival's dB, seconds)) pairs."""
    (own, seconds), (other, other_seconds) = np.transpose(pairs, (1, 2, 0))
    gains = own - other
    figures = [f"{v.mean():.1f}" for v in (own, other, seconds, other_seconds)]
    quantiles = np.quantile(gains, [0, 0.5, 1]) if len(gains) > 1 else []
    span = ", ".join(f"{gain:+.1f}" for gain in quantiles)
    return [name, f"**{gains.mean():+.1f}**", span, *figures]


def gains_table(rows):
    header = [
        "mean gain, dB",
        "least, median, most",
        "dB",
        "rival's dB",
        "seconds",
        "rival's seconds",
    ]
    return table(["work", *header], rows)


def photographs():
    rows = []
    for kind, is_grey in [*product(KINDS, [True]), (KINDS[0], False)]:
        pairs = []
        for seed, name in enumerate(signals.GREY if is_grey else signals.COLOUR):
            image = signals.photograph(name, is_grey=is_grey)
            (Phi, y), score = (
                signals.measured(image, kind, seed),
                partial(decibels, image, 255),
            )
            fit = partial(rivals.total_variation, Phi, y, spread=image.std())
            best = rivals.tuned(
                fit, score, image.std() * (1e-3 if kind == "a blur" else 8e-3)
            )
            if isinstance(Phi, Mask):
                filled, seconds = timed(partial(rivals.biharmonic, Phi, y), 1)
                best = max(best, (score(filled), seconds))
            pairs.append((ours(Phi, y, score), best))
        rows.append(gains_row(f"{kind}, {'grey' if is_grey else 'colour'}", pairs))
    return gains_table(rows)


def _pictures():
    grey = [signals.photograph(name, 128) for name in signals.GREY]
    return grey + [signals.photograph(name, 128, False) for name in signals.COLOUR]


def _denoising_trial(image, spoil, seed):
    noisy = spoil(image, np.random.default_rng(seed))
    score = partial(decibels, image, 255)
    own = ours(
        Mask(np.ones(image.shape[:2], bool), image.shape[2]), noisy.ravel(), score
    )
    others = noises.non_local_means(noisy, np.std(noisy - image))
    return score(noisy), own[0], max(map(score, others))


def _deblurring_trial(scene, spoil, seed, kernel=None):
    """Blur a scene, spoil it, and keep a frame inside it, as a camera does."""
    kernel = noises.KERNELS[seed % 3] if kernel is None else kernel
    whole = spoil(
        ndimage.convolve(scene, kernel[..., None]), np.random.default_rng(seed)
    )
    in_frame = np.pad(np.ones(np.subtract(scene.shape[:2], 16), bool), 8)
    blurred, score = whole[8:-8, 8:-8], partial(decibels, scene[8:-8, 8:-8], 255)
    n_channels = scene.shape[2]
    blur = Convolution(kernel, in_frame.shape, n_channels)[in_frame.repeat(n_channels)]
    own = ours(blur, blurred.ravel(), lambda signal: score(signal[in_frame]))
    return (
        score(blurred),
        own[0],
        max(map(score, noises.deconvolutions(blurred, kernel))),
    )


def _noise_table(results):
    rows = []
    for name, trials in results.items():
        given, own, other = np.transpose(trials)
        figures = [(own - given).mean(), (own - given).min(), (own - other).min()]
        lead = f"**{(own - other).mean():+.1f}**"
        rows.append([name, lead, *(f"{v:+.1f}" for v in figures), f"{own.mean():.1f}"])
    header = ["mean gain", "over the input", "least over the input", "least gain", "dB"]
    return table(["noise", *header], rows)


def _trials(trial, kinds, pictures):
    return {
        name: [trial(image, spoil, seed) for seed, image in enumerate(pictures)]
        for name, spoil in kinds.items()
    }


def denoising():
    return _noise_table(_trials(_denoising_trial, noises.TO_DENOISE, _pictures()))


def deblurring():
    results = _trials(_deblurring_trial, noises.TO_DEBLUR, _pictures())
    on_stars = partial(_deblurring_trial, kernel=noises.KERNELS[0])
    kinds = {f"stars, {n} photons": partial(noises.photons, n) for n in (50, 1000)}
    return _noise_table(results | _trials(on_stars, kinds, signals.star_fields()))


def bm3d():
    from bm3d import bm3d

    rows = []
    for seed, (name, kind) in enumerate(zip(signals.GREY, KINDS, strict=False)):
        image = signals.photograph(name)
        problem = *signals.measured(image, kind, seed), partial(decibels, image, 255)
        pair = ours(*problem), ours(*problem, denoiser=bm3d)
        rows.append(gains_row(f"{kind}, {name}", [pair]))
    return gains_table(rows)


def scan(kspace, maps, masks):
    image = np.abs(np.sum(signals.centred_fft(kspace, True) * maps.conj(), axis=0))
    inside, rows = image > 0.05 * image.max(), []

    def score(estimate):
        return decibels(image[inside], image.max(), np.abs(estimate)[inside])

    for name, mask in masks.items():
        fits = (
            partial(rivals.sigpy_fit, app, kspace, maps, mask)
            for app in ("TotalVariationRecon", "L1WaveletRecon")
        )
        tv, wavelets = (rivals.tuned(fit, score, 3e-3 * image.max()) for fit in fits)
        own = ours(MultiCoil(maps, mask), kspace[:, mask].ravel(), score)
        rows.append(gains_row(name, [(own, (max(tv[0], wavelets[0]), tv[1]))]))
    return gains_table(rows)


def radial(kspace, maps, _):
    image = np.sum(signals.centred_fft(kspace, True) * maps.conj(), axis=0)
    peak, rng, rows = np.abs(image).max(), np.random.default_rng(0), []
    inside = np.abs(image) > 0.05 * peak

    def score(estimate):
        return decibels(np.abs(image)[inside], peak, np.abs(estimate)[inside])

    for n_spokes in (32, 64):
        angles = np.pi * np.arange(n_spokes) / n_spokes
        ends = np.stack([np.sin(angles), np.cos(angles)], axis=-1) * image.shape
        points = (
            np.linspace(-0.5, 0.5, 2 * max(image.shape), False)[:, None, None] * ends
        )
        Phi = NonUniformFourier(image.shape, points, maps)
        y = Phi @ image.ravel()
        y += 0.01 * peak * (rng.standard_normal((len(y), 2)) @ [1, 1j])
        fit = partial(
            rivals.sigpy_radial, y.reshape(len(maps), -1, n_spokes), maps, points
        )
        pair = ours(Phi, y, score), rivals.tuned(fit, score, 3e-3 * peak)
        rows.append(gains_row(f"{n_spokes} spokes", [pair]))
    return gains_table(rows)


def _ct_pairs(image, n_views, rng):
    Phi = Radon(image.shape, np.linspace(0, 180, n_views, endpoint=False))
    image = image * Phi._signal_support().reshape(image.shape)
    sinogram = transform.radon(image, Phi.angles)
    sinogram += 0.005 * sinogram.max() * rng.standard_normal(sinogram.shape)
    y, score = sinogram.ravel(), partial(decibels, image, image.max())
    own = ours(Phi, y, score, bounds=(0, None))
    filtered, seconds = timed(lambda: transform.iradon(sinogram, Phi.angles).clip(0), 1)
    fit = partial(rivals.positive_total_variation, Phi, y, spread=image.std())
    best = rivals.tuned(fit, score, 2 * image.std())
    return (own, (score(filtered), seconds)), (own, best)


def ct():
    images = [signals.head()[::2, ::2], signals.photograph("shepp_logan_phantom", 128)]
    images += [signals.photograph(name, 128) for name in ("camera", "coins")]
    rng, rows = np.random.default_rng(0), []
    for n_views in (30, 60):
        pairs = zip(
            *(_ct_pairs(each.squeeze(), n_views, rng) for each in images), strict=True
        )
        names = "filtered back-projection", "total variation"
        for name, each in zip(names, pairs, strict=True):
            rows.append(gains_row(f"{n_views} views, against {name}", each))
    return gains_table(rows)


def live(name, signal):
    """Learn from 60 frames of 256 samples, and recover the others one at a time."""
    frames = signal[: min(len(signal) // 256, 80) * 256].reshape(-1, 256)
    score, rows = partial(decibels, frames[60:], frames[60:].std()), []
    for n_sums in (64, 128):
        Phi = make_sparse_binary_matrix(n_sums, 256, random_state=0)
        sums = frames @ Phi.T
        decoder = FrameDecoder(Phi).fit(sums[:60])
        figures = []
        for method in (
            decoder.transform,
            partial(rivals.bsbl, DCTBasis().transform(Phi)),
        ):
            calls = partial(map, method, sums[60:, None])
            found, seconds = timed(lambda calls=calls: list(calls()), 3)
            figures += [f"{score(found):.1f}", f"{1000 * seconds / len(found):.2f}"]
        whole = PatchMixture().fit(Framewise(Phi, frames.size), sums.ravel()).signal_
        rows.append(
            [f"{name}: {n_sums} sums", *figures, f"{score(whole[60 * 256 :]):.1f}"]
        )
    header = ["dB", "ms for a frame", "`BSBL`'s dB", "its ms", "`PatchMixture`'s dB"]
    return table(["work", *header], rows)


def _recording_pair(signal, kind, seed):
    rng, score = np.random.default_rng(seed), partial(decibels, signal, signal.std())
    if kind.endswith("sums"):
        n_sums = 128 if "quarter" in kind else 256
        Phi = Framewise(
            make_sparse_binary_matrix(n_sums, 512, random_state=seed), len(signal)
        )
        found, seconds = timed(lambda: [rivals.block_vamp(Phi, Phi @ signal)], 1)
    else:
        run, missing = (1, 0.5) if "half" in kind else (10, 0.15)
        known = (rng.random(len(signal)) > missing).repeat(run)[: len(signal)]
        Phi = Mask(known)
        found, seconds = timed(partial(rivals.interpolations, known, signal[known]), 1)
    return ours(Phi, Phi @ signal, score), (max(map(score, found)), seconds)


def recordings(named):
    kinds = ["a quarter as many sums", "half as many sums", "half missing", "gaps"]
    rows = []
    for (name, signal), kind in product(named.items(), kinds):
        whole_frames = signal[: min(len(signal) // 512, 40) * 512]
        pairs = [_recording_pair(whole_frames, kind, seed) for seed in range(N_SEEDS)]
        rows.append(gains_row(f"{name}: {kind}", pairs))
    return gains_table(rows)


def cube(truth, mask):
    Phi, rng = CodedAperture(mask, truth.shape[2], step=2), np.random.default_rng(0)
    y, score = Phi @ truth.ravel(), partial(decibels, truth, truth.max())
    y += 0.01 * y.std() * rng.standard_normal(len(y))

    def fit(band_weight):
        weight = 0.02 * truth.std()
        return rivals.total_variation(Phi, y, weight, truth.std(), band_weight, 600)

    pair = ours(Phi, y, score), rivals.tuned(fit, score, 4.0)
    return gains_table([gains_row(" x ".join(map(str, truth.shape)), [pair])])


def growth():
    """The largest comes last, as the peak memory of the process can only rise."""
    large, rows = signals.photograph("retina", 1024), []
    ecg, frame = (
        signals.simulated_ecg(216_000),
        make_sparse_binary_matrix(128, 512, random_state=0),
    )
    for name, parts in [
        ("10 minutes of a simulated ECG", [ecg[: len(ecg) // 16], ecg]),
        ("a 1024 x 1024 photograph", [large[384:640, 384:640], large]),
    ]:
        operators = [
            signals.measured(part, KINDS[0], 0)
            if part.ndim > 1
            else (Phi := Framewise(frame, len(part)), Phi @ part)
            for part in parts
        ]
        small, whole = (ours(*problem, len)[1] for problem in operators)
        threaded = ours(*operators[1], len, n_jobs=2)[1]
        figures = small, whole, whole / small, threaded
        rows.append(
            [name, *(f"{v:.1f}" for v in figures), peak_resident_bytes() // 10**6]
        )
    header = ["seconds for a sixteenth", "for all", "ratio", "for all, `n_jobs=2`"]
    return table(["work", *header, "peak MB of the process"], rows)


def own_file(path):
    with np.load(path) as arrays:
        if "kspace" in arrays:
            masks = {name: a for name, a in arrays.items() if a.dtype == bool}
            return scan(arrays["kspace"], arrays["espirit_maps"], masks)
        if "cube" in arrays:
            height, width, _ = (truth := arrays["cube"][:, :, :28] * 1.0).shape
            halved = truth.reshape(height // 2, 2, width // 2, 2, -1).mean(axis=(1, 3))
            return cube(halved, arrays["mask"][: height // 2, : width // 2])
        name, signal = Path(path).stem, arrays["signal"].astype(float)
        lead = signal.reshape(len(signal), -1)[:, 0]
        printed = [recordings({name: lead})]
        if len(lead) >= 64 * 256:
            printed.append(live(name, lead))
        return "\n\n".join(printed)


TABLES = {
    "photographs": photographs,
    "denoising": denoising,
    "deblurring": deblurring,
    "bm3d": bm3d,
    "scan": lambda: scan(*signals.simulated_scan()),
    "radial": lambda: radial(*signals.simulated_scan(n_coils=4)),
    "ct": ct,
    "live": lambda: live("a simulated ECG", signals.simulated_ecg(20480)),
    "large": large,
    "recordings": lambda: recordings(signals.recordings()),
    "cube": lambda: cube(
        spectral_cube(96, 16), np.random.default_rng(0).random((96, 96)) < 0.5
    ),
    "growth": growth,
}

if __name__ == "__main__":
    job, peers, write = sys.argv[1], sys.argv[2], sys.argv[3] == "True"
    if job in TABLES:
        peers = peers.replace(" ", ", ").replace("==", " ")
        publish(PAGE, "machine", f"Measured on: {machine()}.\n\nPeers: {peers}.", write)
        publish(PAGE, job, TABLES[job](), write)
    else:
        print(own_file(job))
