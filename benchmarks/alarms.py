"""How often the warnings that rest on a statistical test are right, and wrong."""

from collections import defaultdict
from functools import partial
from itertools import product

import numpy as np
import pywt
from joblib import Parallel, delayed
from numpy.fft import fft2, fftfreq, fftshift, ifftshift
from sklearn.exceptions import ConvergenceWarning

import sklearn_blocksparse as sb
from sklearn_blocksparse.exceptions import MeasurementWarning, PoorFitWarning
from sklearn_blocksparse.metrics import nmse
from sklearn_blocksparse.operators import DCTBasis, SubsampledFourier

from . import variations
from .awkward import CONVEX, FOR_RECORDINGS, recover, timed_fit
from .matrices import KINDS, correlated_table, planted
from .report import parse_table_options, publish, table

LOSSES = {"under 3 dB": 3, "3 to 20 dB": 20, "over 20 dB": np.inf}


def warns(kind, model, X, y):
    """Fit a model, and say whether it raised a warning of this kind."""
    return timed_fit(model, X, y, kind)[2]


def tally(trial, cases, columns, title):
    """Count the warnings of each case's trials, which yield (column, warned)."""
    rows = []
    for name, calls in cases.items():
        outcomes = defaultdict(list)
        for results in Parallel(-1)(delayed(trial)(*call) for call in calls):
            for column, warned in results:
                outcomes[column].append(warned)
        counts = (outcomes[column] for column in columns)
        rows.append([name, *(f"{sum(c)} of {len(c)}" if c else "" for c in counts)])
    return table([title, *columns], rows)


def crop(side, rng):
    photo = getattr(pywt.data, rng.choice(["camera", "ascent", "aero"]))()
    top, left = rng.integers(len(photo) - side, size=2)
    return 1.0 * photo[top : top + side, left : left + side]


def rectangles(side, rng):
    image = np.zeros((side, side))
    for rows, columns in np.sort(rng.integers(side + 1, size=(3, 2, 2))):
        image[slice(*rows), slice(*columns)] += rng.uniform(0.5, 1)
    return image


def layout_trial(draw, side, seed):
    image = draw(side, rng := np.random.default_rng(seed))
    radii = np.hypot(fftfreq(side), fftfreq(side)[:, None])
    mask = rng.random(image.shape) * radii**2 < 0.02
    X = DCTBasis(image.shape).transform(SubsampledFourier(mask))
    # The test comes before the fit, so a penalty that keeps nothing will do.
    model = sb.ComplexRegressor(sb.GroupLasso(alpha=1e9))
    layouts = {
        "right": fft2(image, norm="ortho"),
        "rolled": fft2(ifftshift(image), norm="ortho"),
        "centred": fftshift(fft2(image, norm="ortho")),
    }
    return [
        (name, warns(MeasurementWarning, model, X, kspace[mask]))
        for name, kspace in layouts.items()
    ]


def layout_table(n_trials):
    kinds = {f"photographs, {s} x {s}": (crop, s) for s in (32, 64, 128, 255)}
    kinds["three rectangles, 64 x 64"] = rectangles, 64
    cases = {
        name: [(*kind, seed) for seed in range(10 * n_trials)]
        for name, kind in kinds.items()
    }
    return tally(layout_trial, cases, ["right", "rolled", "centred"], "images")


def swamping_trial(name, seed):
    fit = partial(recover, name, FOR_RECORDINGS[name], kind=PoorFitWarning)
    usual, _, warned = fit(plain := variations.measured((256,), seed))
    results = [("no component", warned)]
    for p in (planted(kind, seed) for kind in KINDS):
        results += [("no component", warns(PoorFitWarning, CONVEX[name](p), p.X, p.y))]
    for kind, size in product(["group", "ramp", "spike", "hum"], [30, 1e3, 1e6]):
        error, _, warned = fit(variations.beside(kind, plain, size))
        loss = 10 * np.log10(error / usual)
        column = next(label for label, limit in LOSSES.items() if loss < limit)
        results.append(("hum" if kind == "hum" else column, warned))
    return results


def swamping_table(n_trials):
    cases = {f"`{name}`": [(name, s) for s in range(n_trials)] for name in CONVEX}
    return tally(swamping_trial, cases, ["no component", *LOSSES, "hum"], "estimator")


def correlation_trial(correlation, seed):
    X, y, coef = correlated_table(seed, rho=correlation)
    warned = warns(ConvergenceWarning, model := sb.BlockVAMP(), X, y)
    rival = sb.BSBL(fit_intercept=False).fit(X, y)
    is_wrong = nmse(coef, model.coef_) > 2 * nmse(coef, rival.coef_)
    return [("wrong" if is_wrong else "right", warned)]


def correlation_table(n_trials):
    cases = {
        rho: [(rho, seed) for seed in range(10 * n_trials)] for rho in (0, 0.8, 0.95)
    }
    return tally(correlation_trial, cases, ["right", "wrong"], "correlation")


def main():
    tables = {
        "layout": layout_table,
        "swamping": swamping_table,
        "correlation": correlation_table,
    }
    options = parse_table_options(__doc__, tables)
    report = partial(publish, "results/warnings.md", write=not options.dry)
    for name in options.only:
        report(name, tables[name](options.trials))


if __name__ == "__main__":
    main()
