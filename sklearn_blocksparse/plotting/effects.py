"""The display of what each variable of a table does to the prediction."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np

from .._extras import import_extra
from .._params import check_integer
from .._typing import Array, Seed
from ..estimators.cox import BaseCox
from ..estimators.logistic import BaseLogistic
from ..estimators.poisson import BasePoisson
from ..frames.expansions import BLANK, LevelExpansion
from ..frames.variable import MISSING, Variable, side_by_side
from ..inspection.resampling import central_range, resampled_coefs
from ..inspection.steps import final_estimator, group_encoder, variable_columns
from ._text import PLAIN, axes_width, name_rows, shorten

_CURVE_POINTS = 200
_MOST_COLUMNS = 3
# In inches: a panel, the height that each level needs, and that of the axis below them.
_PANEL_WIDTH, _PANEL_HEIGHT, _LEVEL_HEIGHT, _AXIS_HEIGHT = 3.6, 2.6, 0.17, 0.8
# The share of a panel's width that the names of levels may take.
_LEVEL_SHARE = 0.7
# The unit that a time is read in.
_TIME_UNIT = "hours"


@dataclass(frozen=True)
class Effect:
    """What one variable adds to the linear predictor, compared with its average.

    Attributes
    ----------
    values : ndarray of shape (n_values,)
        Numbers or dates along a curve, or the names of levels.
    effects : ndarray of shape (n_values, n_outputs)
        The effect of each, on each class or target.
    missing : ndarray of shape (n_outputs,) or None
        For a curve, the effect of a missing value, if it has its own.
    unit : str
        The unit of the values, if the column states one.
    band : ndarray of shape (2, n_values, n_outputs) or None
        The range that holds 95% of the effects in resamples.
    """

    values: Array
    effects: Array
    missing: Array | None = None
    unit: str = ""
    band: Array | None = None


class EffectDisplay:
    """Each kept variable's effect in its own units: a curve, or a dot for each level.

    An effect is what the variable adds to the linear predictor, and is zero on average
    over the training rows. All panels share its scale, and the strongest comes first.
    Given the data, a band shows the range of :func:`effect_table`, which is no
    confidence interval.

    Parameters
    ----------
    effects : dict
        For each variable's name, an object with ``values`` (n_values,) and ``effects``
        (n_values, n_outputs), and for a curve the effect of a ``missing`` value.
    effect_name : str, default="effect on y"
        The label of the effects' axis.
    output_names : list or None, default=None
        The legend, if there are several classes or targets.

    Attributes
    ----------
    axes_ : ndarray of shape (n_variables,)
        The panels.
    figure_
        The matplotlib figure.

    See Also
    --------
    table_pipeline : Makes the model.
    GroupNormDisplay : One bar for each variable.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_blocksparse import GroupLasso, table_pipeline
    >>> from sklearn_blocksparse.plotting import EffectDisplay
    >>> frame, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> model = table_pipeline(GroupLasso(alpha=30)).fit(frame, y)
    >>> list(EffectDisplay.from_estimator(model).effects)
    ['bmi', 's5']
    """

    def __init__(
        self,
        effects: dict[str, Effect],
        *,
        effect_name: str = "effect on y",
        output_names: list[Any] | None = None,
    ) -> None:
        self.effects, self.effect_name = effects, effect_name
        self.output_names = output_names

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        variables: Any = None,
        top: int = 12,
        n_resamples: int = 100,
        random_state: Seed = None,
        n_jobs: int | None = None,
        ax: Any = None,
        **fit_params: Any,
    ) -> "EffectDisplay":
        """Draw the ``top`` kept variables of a ``table_pipeline``, or those named.

        X, y and the options of resampling are those of :func:`effect_table`.
        """
        check_integer("top", top)
        model, encoder = final_estimator(estimator), group_encoder(estimator)
        if encoder is None or np.iscomplexobj(model.coef_):
            raise ValueError(
                "estimator must be a table_pipeline fitted to a real y, or a search "
                f"over one; got {estimator!r}."
            )
        fitted, columns = encoder._variables, variable_columns(encoder)
        coef = {name: np.atleast_2d(model.coef_).T[columns[name]] for name in fitted}
        if variables is None:
            sizes = {
                k: fitted[k].scale * float(np.linalg.norm(coef[k])) for k in fitted
            }
            variables = sorted(filter(sizes.get, sizes), key=lambda k: -sizes[k])[:top]
        variables = [variables] if isinstance(variables, str) else list(variables)
        if unknown := [name for name in variables if name not in fitted]:
            raise ValueError(
                f"variables names columns that were not encoded: {unknown}."
            )
        options = n_resamples, random_state, n_jobs, fit_params
        coefs = resampled_coefs(estimator, X, y, *options)
        effects = {
            name: _effect(
                fitted[name],
                coef[name],
                None if coefs is None else coefs[:, columns[name]],
            )
            for name in variables
        }
        n_outputs = len(np.atleast_2d(model.coef_))
        names = getattr(model, "classes_", [f"target {k}" for k in range(n_outputs)])
        return cls(
            effects,
            effect_name=f"effect on {_predictor_name(model)}",
            output_names=list(names) if n_outputs > 1 else None,
        ).plot(ax)

    def plot(self, ax: Any = None) -> "EffectDisplay":
        """Draw on ``ax``, which holds axes for each variable, or on a new figure."""
        self.axes_ = panels = self._new_axes() if ax is None else np.ravel(ax)
        if len(panels) < max(len(self.effects), 1):
            raise ValueError(
                f"ax must hold {len(self.effects)} axes; got {len(panels)}."
            )
        self.figure_ = panels[0].figure
        if not self.effects:
            panels[0].text(0.5, 0.5, "The model keeps no variable.", ha="center")
            panels[0].set_axis_off()
            return self
        every = [each.effects for each in self.effects.values()]
        every += [e.missing for e in self.effects.values() if e.missing is not None]
        every += [e.band for e in self.effects.values() if e.band is not None]
        low, high = min(map(np.min, every)), max(map(np.max, every))
        margin = 0.07 * (high - low) or 1.0
        limits = low - margin, high + margin
        titles = shorten(self.effects, axes_width(panels[0]) * 0.7, "medium")
        for panel, title, effect in zip(
            panels, titles, self.effects.values(), strict=False
        ):
            draw = _draw_levels if effect.values.dtype == object else _draw_curve
            lines = draw(panel, effect, self.effect_name, limits)
            panel.set_title(title, fontsize="medium", **PLAIN)
        if self.output_names is not None:
            place = "outside upper center" if ax is None else "upper center"
            legend = self.figure_.legend(
                lines,
                [" "] * len(lines),
                loc=place,
                ncols=min(len(panels), _MOST_COLUMNS) * 2,
                frameon=False,
            )
            names = shorten(self.output_names, 72 * _PANEL_WIDTH / 4, "medium")
            for text, name in zip(legend.get_texts(), names, strict=True):
                text.set(text=name, **PLAIN)
        return self

    def _new_axes(self) -> Array:
        """Return a grid whose rows are tall enough for their levels."""
        count = max(len(self.effects), 1)
        n_rows = ceil(count / _MOST_COLUMNS)
        n_columns = ceil(count / n_rows)
        heights = np.full(n_rows, _PANEL_HEIGHT)
        for k, effect in enumerate(self.effects.values()):
            if effect.values.dtype == object:
                needed = _AXIS_HEIGHT + _LEVEL_HEIGHT * len(effect.values)
                heights[k // n_columns] = max(heights[k // n_columns], needed)
        grid = import_extra("matplotlib.pyplot").subplots(
            n_rows,
            n_columns,
            figsize=(_PANEL_WIDTH * n_columns, heights.sum()),
            height_ratios=heights - _AXIS_HEIGHT,
            layout="constrained",
            squeeze=False,
        )[1]
        for spare in grid.flat[count:]:
            spare.remove()
        return grid.ravel()[:count]


def _predictor_name(model: Any) -> str:
    if isinstance(model, BaseLogistic):
        return "log-odds" if len(model.classes_) == 2 else "class score"
    if isinstance(model, BaseCox):
        return "log hazard"
    return "log of the mean" if isinstance(model, BasePoisson) else "y"


def _effect(variable: Variable, coef: Array, resampled: Array | None) -> Effect:
    expansion, notation = variable.expansion, variable.notation
    if isinstance(expansion, LevelExpansion):
        values = np.array(expansion.levels, dtype=object)
        inputs = np.append(np.arange(len(values)), BLANK)
    else:
        count = expansion.n_distinct if expansion.n_distinct <= 2 else _CURVE_POINTS
        values = np.linspace(expansion.low, expansion.high, count)
        inputs = np.append(values, np.nan)
    rows = side_by_side([variable.encode(inputs)])
    effects = rows @ coef

    def band(count: int) -> Array | None:
        return None if resampled is None else central_range(rows[:count] @ resampled)

    if notation.kind == "date":
        values = np.round(values * 86400e3).astype("datetime64[ms]")
    if len(values) == _CURVE_POINTS and values.dtype != object:
        unit = _TIME_UNIT if notation.kind == "time" else notation.unit or ""
        values = 100 * values if unit == "%" else values
        missing = effects[-1] if variable.has_missing else None
        return Effect(values, effects[:-1], missing, unit, band(len(values)))
    names = [f"{v:g}" if isinstance(v, float) else str(v) for v in values]
    names += [MISSING] * variable.has_missing
    return Effect(
        np.array(names, dtype=object), effects[: len(names)], band=band(len(names))
    )


def _draw_levels(ax: Any, effect: Effect, label: str, limits: Any) -> list[Any]:
    ax.axvline(0, color="0.8", lw=0.8)
    lines = ax.plot(effect.effects, np.arange(len(effect.values)), "o", ms=4)
    if effect.band is not None:
        for line, ends in zip(lines, effect.band.transpose(2, 0, 1), strict=True):
            ax.hlines(line.get_ydata(), *ends, color=line.get_color(), alpha=0.3, lw=4)
    name_rows(ax, effect.values, _LEVEL_SHARE)
    ax.grid(axis="y", color="0.93")
    ax.set(xlabel=label, xlim=limits)
    return lines


def _draw_curve(ax: Any, effect: Effect, label: str, limits: Any) -> list[Any]:
    ax.axhline(0, color="0.8", lw=0.8)
    lines = ax.plot(effect.values, effect.effects)
    if effect.band is not None:
        for line, ends in zip(lines, effect.band.transpose(2, 0, 1), strict=True):
            ax.fill_between(
                effect.values, *ends, color=line.get_color(), alpha=0.2, lw=0
            )
    if effect.missing is not None:
        for line, value in zip(lines, effect.missing, strict=True):
            dotted = ax.axhline(value, color=line.get_color(), ls=":")
        ax.legend([dotted], ["if missing"], frameon=False, fontsize="small")
    if effect.values.dtype.kind == "M":
        dates = import_extra("matplotlib.dates")
        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel(effect.unit, **PLAIN)
    ax.set(ylabel=label, ylim=limits)
    return lines
