"""The table of effects."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._extras import import_extra
from .._typing import Array, Seed
from ..estimators._core.steps import split_steps
from ..estimators._lasso.base import BaseLikelihood
from ..frames.expansions import BLANK, OTHER, RARE, LevelExpansion, NumberExpansion
from ..frames.variable import MISSING, Variable, side_by_side
from .resampling import central_range, resampled_coefs
from .steps import final_estimator, group_encoder, variable_columns

_UNITS = {"date": "day", "time": "hour"}


class _Contrasts(NamedTuple):
    """A variable's effects are ``matrix`` times the coefficients of its ``columns``."""

    variable: str
    levels: list[str]
    matrix: Array
    columns: slice


def effect_table(
    model: Any,
    X: Any = None,
    y: Any = None,
    *,
    n_resamples: int = 100,
    random_state: Seed = None,
    n_jobs: int | None = None,
    **fit_params: Any,
) -> Any:
    """Return each variable's effect in its own units, and how stable it is.

    A number gets its effect per unit, and a spline the change from its lower to its
    upper quartile. Each level of a category is compared with the commonest, whose own
    effect is zero. A variable that the model dropped has effects of zero.

    Given the data, the model is refitted on bootstrap resamples of the rows, with the
    same encoding and alpha. The range of the effects is no confidence interval: the
    penalty shrinks them all towards zero.

    Parameters
    ----------
    model : fitted ``table_pipeline`` or group lasso, or a search over one
        Without an encoder, each column of X is a variable. So pass a pipeline whole:
        its last step knows only the whitened columns.
    X : data frame or array-like, default=None
        The table that was given to ``fit``.
    y : array-like, default=None
        The targets that were given to ``fit``.
    n_resamples : int, default=100
        The number of refits.
    random_state : int, Generator, RandomState or None, default=None
        The seed of the resamples.
    n_jobs : int or None, default=None
        Number of joblib workers that share the resamples. The result does not depend
        on it.
    **fit_params : dict
        The ``sample_weight`` and ``offset`` that were given to ``fit``.

    Returns
    -------
    table : pandas.DataFrame
        ``variable``, ``level`` and ``effect``, which adds to the linear predictor. For
        classes, counts and survival, ``ratio`` is its exponential: the odds, rate or
        hazard ratio. With the data, ``frequency`` is the share of the resamples that
        kept the variable, and 95% of their effects (not their ratios) lie between
        ``low`` and ``high``. Several targets add a column ``target``. Of two classes,
        the odds are those of ``classes_[1]``. More classes add ``class``, each of which
        is compared with the first.

    See Also
    --------
    EffectDisplay : Draws the effects, and their ranges.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_blocksparse import GroupLasso, table_pipeline
    >>> from sklearn_blocksparse.inspection import effect_table
    >>> frame, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> model = table_pipeline(GroupLasso(alpha=30)).fit(frame, y)
    >>> table = effect_table(model, frame, y, random_state=0).set_index("variable")
    >>> table.index[table.frequency > 0.8].tolist()
    ['bmi', 's5']
    """
    pd, fitted = import_extra("pandas"), final_estimator(model)
    contrasts = list(_contrasts(model))
    coef = np.atleast_2d(fitted.coef_).T
    coefs = resampled_coefs(model, X, y, n_resamples, random_state, n_jobs, fit_params)
    label, outputs, comparison = _outputs(fitted, coef.shape[1])
    blocks = []
    for name, levels, matrix, columns in contrasts:
        block = {"effect": matrix @ coef[columns] @ comparison}
        if isinstance(fitted, BaseLikelihood):
            with np.errstate(over="ignore"):
                block["ratio"] = np.exp(block["effect"])
        if coefs is not None:
            is_kept = coefs[:, columns].any(axis=1) @ np.abs(comparison) > 0
            block["frequency"] = np.tile(is_kept.mean(axis=0), (len(levels), 1))
            effects = matrix @ coefs[:, columns] @ comparison
            block["low"], block["high"] = central_range(effects)
        keys = {"variable": np.full(block["effect"].shape, name)}
        keys["level"] = np.array(levels)[:, None].repeat(len(outputs), axis=1)
        if label:
            keys[label] = np.tile(outputs, (len(levels), 1))
        blocks.append(keys | block)
    return pd.DataFrame(
        {key: np.concatenate([b[key].T.ravel() for b in blocks]) for key in blocks[0]}
    )


def _outputs(model: Any, width: int) -> tuple[str, Array, Array]:
    """Return the outputs' label and names, and their weights on the coefficients."""
    if width > 1 and hasattr(model, "classes_"):
        return "class", model.classes_[1:], np.eye(width)[:, 1:] - np.eye(width, 1)
    return "target" if width > 1 else "", np.arange(width), np.eye(width)


def _contrasts(estimator: Any) -> Iterator[_Contrasts]:
    model, encoder = final_estimator(estimator), group_encoder(estimator)
    if np.iscomplexobj(model.coef_) or (encoder is None and split_steps(estimator)[0]):
        raise ValueError(
            "model must be a table_pipeline, or an estimator by itself, fitted to a "
            f"real y; got {estimator!r}."
        )
    if encoder is None:
        numbered = [f"x{j}" for j in range(model.n_features_in_)]
        for j, name in enumerate(getattr(model, "feature_names_in_", numbered)):
            yield _Contrasts(name, ["per unit"], np.ones((1, 1)), slice(j, j + 1))
        return
    for name, columns in variable_columns(encoder).items():
        variable = encoder._variables[name]
        if isinstance(variable.expansion, LevelExpansion):
            levels, matrix = _against_commonest(variable, variable.expansion)
        else:
            levels, matrix = _of_a_number(variable, variable.expansion)
        yield _Contrasts(name, levels, matrix, columns)


def _against_commonest(
    variable: Variable, expansion: LevelExpansion
) -> tuple[list[str], Array]:
    shares = np.zeros(len(expansion.levels))
    shares[expansion.kept] = variable.mean[: len(expansion.kept)]
    shares[shares == 0] = 1 - shares.sum()
    shares *= np.array(expansion.levels) != RARE
    codes = {level: code for code, level in enumerate(expansion.levels)}
    if expansion.has_rare:
        codes.setdefault(RARE, OTHER)
    if variable.has_missing:
        codes[MISSING] = BLANK
    rows = side_by_side([variable.encode(np.array([*codes.values()]))])
    return list(codes), rows - rows[shares.argmax()]


def _of_a_number(
    variable: Variable, expansion: NumberExpansion
) -> tuple[list[str], Array]:
    """A missing value is compared with the average of the known ones."""
    notation, levels, rows = variable.notation, [], []
    if expansion.parts:
        is_line = expansion.knots is None
        ends = np.array(
            (expansion.low, expansion.high) if is_line else expansion.quartiles
        )
        lower, upper = side_by_side([variable.encode(ends)])
        rows.append((upper - lower) / (np.ptp(ends) if is_line else 1))
        unit = _UNITS.get(notation.kind) or (notation.unit or "unit").replace(
            "%", "100%"
        )
        first, last = (
            np.datetime64(round(end), "D") if notation.kind == "date" else f"{end:.4g}"
            for end in ends
        )
        levels.append(f"per {unit}" if is_line else f"{first} to {last}")
    if variable.has_missing:
        levels.append(MISSING)
        rows.append(variable.whitening[-1])
    return levels, np.array(rows)
