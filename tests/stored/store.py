"""Stores one of every public object, for test_stored.py to open for ever.

Run it once per format version, with that release and the oldest declared NumPy
installed (newer NumPy opens older pickles, but not the reverse):

    python tests/stored/store.py tests/stored/format_3.pickle

A fitted encoder holds objects of SciPy and scikit-learn, whose layout changes. So the
tables are stored a second time, under the newest versions:

    python tests/stored/store.py tests/stored/format_3_tables.pickle --tables
"""

import pickle
import sys
from inspect import isabstract, isclass
from pathlib import Path

import numpy as np
import pandas as pd

import sklearn_blocksparse as sb
from sklearn_blocksparse import operators, structures
from sklearn_blocksparse.operators import DCTBasis, WaveletBasis
from sklearn_blocksparse.structures import Clusters, WaveletTree

OVERLAPPING = [[0, 1, 2, 3], [2, 3, 4, 5]]
REAL = [
    *(sb.BSBL(4, solver=solver) for solver in ("auto", "em", "bo", "l1")),
    sb.EBSBL(3),
    sb.BlockVAMP(4),
    sb.BlockVAMP(prior="clusters"),
    sb.BlockVAMP(prior="tree", basis=WaveletBasis("haar"), n_shifts=2),
    sb.BlockZAP(4),
    sb.BlockOMP(4),
    sb.GroupLasso(OVERLAPPING, alpha=0.05),
    sb.GroupLasso(4, alpha=0.05, l1_ratio=0.5, ridge=0.01, standardize=True),
    sb.GroupLasso(4, alpha=0.05, penalty="scad", positive=True, weights={1: 0}),
    sb.GroupLassoCV(4, alphas=5, cv=3),
    sb.GroupLassoCV(4, alphas=5, eps=0.01, cv=3, penalty="mcp", rule="1se"),
    sb.GroupBasisPursuit(4, sigma=0.3),
    sb.ModelCoSaMP(n_nonzero=4, structure=WaveletTree()),
    sb.ModelIHT(n_nonzero=4, structure=Clusters(1)),
    sb.SubspacePursuit(4),
    sb.NormedPursuit(n_nonzero=12, norm="tv", lam=6.0, basis=DCTBasis()),
    sb.NormedPursuit(n_nonzero=4, basis=WaveletBasis("haar")),
    sb.CLASH(4, n_nonzero=1, lam=4.0),
    sb.ConstrainedLasso(lam=4.0),
    sb.FusedLasso(4.0, lam_tv=5.0),
    sb.TVBasisPursuit(0.3),
    sb.OracleLeastSquares([0, 1, 2, 3]),
    sb.ComplexRegressor(sb.BSBL(4)),
    sb.SelectGroups(sb.BSBL(4)),
    sb.RobustRegressor(sb.BSBL(4)),
    sb.RobustRegressor(sb.GroupLassoCV(4, alphas=5, cv=3)),
    sb.PatchMixture(fit_intercept=True),
]
MANY_SIGNALS = [
    sb.BSBL(4),
    sb.BSBL(4, shared_support=True),
    sb.BlockZAP(4),
    sb.BlockVAMP(4, shared_prior=True),
    sb.RobustRegressor(sb.BlockOMP(4)),
    sb.GroupLassoCV(4, alphas=5, cv=3),
]
COMPLEX = [
    sb.ComplexRegressor(inner)
    for inner in (
        sb.BSBL(4),
        sb.EBSBL(fit_intercept=False),
        sb.BlockVAMP(4),
        sb.GroupLassoCV(4, alphas=5, cv=3),
        sb.SubspacePursuit(4, n_nonzero=1),
        sb.TVBasisPursuit(0.4),
    )
]
TWO_CLASSES = [
    sb.LogisticGroupLasso(OVERLAPPING, alpha=0.05, class_weight="balanced"),
    sb.LogisticGroupLassoCV(4, alphas=5, cv=3),
]
THREE_CLASSES = [
    sb.LogisticGroupLasso(4, alpha=0.05),
    sb.LogisticGroupLassoCV(4, alphas=5, eps=0.05, cv=3),
]
COUNTS = [sb.PoissonGroupLasso(4, alpha=0.2), sb.PoissonGroupLassoCV(4, alphas=5, cv=3)]
SURVIVAL = [
    sb.CoxGroupLasso(4, alpha=0.1, ties="breslow"),
    sb.CoxGroupLassoCV(4, alphas=5, eps=0.05, cv=3),
]


def estimator_records():
    rng, coef = np.random.default_rng(0), np.r_[1.0, 1.2, 0.9, 1.1, np.zeros(12)]
    X, noise = rng.standard_normal((30, 16)), 0.05 * rng.standard_normal(30)
    y, Z = X @ coef + noise + 2, X + 1j * rng.standard_normal(X.shape)
    blurred = y + rng.standard_normal(30)
    times = np.c_[np.exp(-blurred / 2).round(2) + 0.01, np.arange(30) % 5 > 0]
    known = rng.random(512) < 0.7
    tones = np.sin(np.arange(512) / 5) + np.sin(np.arange(512) / 13)
    for models, data in [
        (REAL, (X, y)),
        (MANY_SIGNALS, (X, np.c_[y, -2 * y])),
        (COMPLEX, (Z, Z @ coef + noise * (1 + 1j))),
        (TWO_CLASSES, (X, np.where(blurred > 2, "yes", "no"))),
        (THREE_CLASSES, (X, np.digitize(blurred, [1, 3]))),
        (COUNTS, (X, rng.poisson(np.exp(0.4 * y)))),
        (SURVIVAL, (X, times)),
        ([sb.PatchMixture(n_components=3)], (operators.Mask(known), tones[known])),
    ]:
        for model in models:
            yield estimator_record(model.fit(*data), data)


def estimator_record(model, data):
    has_std = isinstance(getattr(model, "estimator", model), sb.BSBL | sb.EBSBL)
    has_std &= hasattr(model, "predict")
    method = next(
        name
        for name in ("predict_proba", "predict", "transform")
        if hasattr(model, name)
    )
    return {
        "pickle": pickle.dumps(model, protocol=4),
        "repr": repr(model),
        "data": data,
        "attributes": {
            name: value
            for name, value in vars(model).items()
            if name.endswith("_") and name != "estimator_"
        },
        "method": method,
        "prediction": getattr(model, method)(data[0]),
        "std": model.predict(data[0], return_std=True)[1] if has_std else None,
    }


def table_records():
    """Encoders and pipelines, with their raw columns as lists."""
    rng = np.random.default_rng(2)
    days, town = rng.integers(0, 700, 120), rng.integers(0, 4, 120)
    mass, share = rng.uniform(50, 90, 120), rng.integers(1, 100, 120)
    dates = pd.Timestamp("2021") + pd.to_timedelta(days, "D")
    towns = np.array(["Oslo", "Lima", "Pune", "Graz"])[town].tolist()
    columns = {
        "age": np.where(days % 11, days % 60, np.nan).tolist(),
        "mass": [f"{each:.1f} kg".replace(".", ",") for each in mass],
        "share": [f"{each}%" for each in share],
        "town": ["Bern", "Riga", "Riga", "Cork", "Baku", None, *towns[6:]],
        "member": (share % 2 == 0).tolist(),
        "sold": dates.strftime("%d/%m/%Y").tolist(),
        "stamp": dates[::-1].to_pydatetime().tolist(),
        "opens": [f"{each % 24:02}:{each % 60:02}" for each in days],
        "name": [f"client {k}" for k in range(120)],
    }
    y = np.sin(mass / 8) + town + days / 300 + 0.3 * rng.standard_normal(120)
    frame = pd.DataFrame(columns)
    for model, target in [
        (sb.GroupEncoder(), y),
        (sb.GroupEncoder(splines=2, max_categories=3), y),
        (sb.table_pipeline(sb.GroupLassoCV(alphas=5, cv=3)), y),
        (sb.table_pipeline(sb.GroupLasso(alpha=0.02), splines=5), y),
        (sb.table_pipeline(sb.LogisticGroupLasso(alpha=0.02), splines=4), y > 2.5),
    ]:
        model.fit(frame, target)
        methods = "decision_function", "predict", "transform"
        method = next(name for name in methods if hasattr(model, name))
        encoder = model if method == "transform" else model[0]
        yield {
            "pickle": pickle.dumps(model, protocol=4),
            "repr": type(model).__name__,
            "columns": columns,
            "target": target,
            "names": encoder.get_feature_names_out().tolist(),
            "method": method,
            "prediction": getattr(model, method)(frame),
        }


def call_records():
    """Operators, bases and structures, each with some calls and their results."""
    rng = np.random.default_rng(1)
    mask, signal = rng.random((4, 4)) < 0.5, rng.standard_normal(16)
    sensing = operators.SubsampledDCT(6, 16, random_state=0)
    for op in [
        sensing,
        sensing[[0, 2, 2]],
        operators.SpreadSpectrum(5, (4, 4), random_state=0),
        operators.SubsampledFourier(mask),
        operators.SubsampledFourier(mask, real=True),
        operators.CodedAperture(mask[:2], 2),
        operators.Mask(mask[:2], n_channels=2),
        operators.Convolution([[1, 2], [0, 1]], (4, 4)),
        operators.Convolution([1, 2, 1], 16)[2:14],
        operators.Framewise(rng.standard_normal((3, 5)), 8, n_channels=2),
        operators.MultiCoil(np.exp(1j * rng.random((2, 4, 4))), mask),
        operators.SubsampledFourier(mask, centred=True),
        operators.as_indexable(rng.standard_normal((6, 16))),
        WaveletBasis("db2").operator(16),
        DCTBasis().transform(sensing),
    ]:
        yield call_record(op, matvec=[signal], rmatvec=[rng.random(op.shape[0])])
    for basis in [
        DCTBasis((4, 4)),
        WaveletBasis("db2", level=2).fit(np.eye(16)),
        WaveletBasis("haar", shape=(4, 4)),
    ]:
        yield call_record(basis, analyse=[signal], inverse_transform=[signal])
    # Its default level is limited by the length, which must not move its layout.
    yield call_record(WaveletBasis("db2"), analyse=[signal[:12]])
    for structure in [WaveletTree((4, 4)), WaveletTree(method="cssa"), Clusters(2)]:
        yield call_record(structure, project=[signal, 5])
    for ball in [
        structures.L1Ball(2.0),
        structures.L2Ball(2.0),
        structures.LinfBall(0.5),
        structures.TVBall(3.0, (4, 4)),
    ]:
        yield call_record(ball, norm=[signal], project=[signal])


def call_record(item, **calls):
    return {
        "pickle": pickle.dumps(item, protocol=4),
        "repr": type(item).__name__,
        "calls": [
            (name, arguments, getattr(item, name)(*arguments))
            for name, arguments in calls.items()
        ],
    }


def check_complete(records):
    stored = tuple(pickle.loads(record["pickle"]) for record in records)
    for module in (sb, operators, structures):
        for name in set(module.__all__) - {"Groups"}:
            kind = getattr(module, name)
            if isclass(kind) and not isabstract(kind):
                assert any(isinstance(item, kind) for item in stored), name


if __name__ == "__main__":
    records = list(table_records())
    if "--tables" not in sys.argv:
        records += [*estimator_records(), *call_records()]
        check_complete(records)
    Path(sys.argv[1]).write_bytes(pickle.dumps(records, protocol=4))
