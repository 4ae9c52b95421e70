"""A raw data frame as groups of scaled columns, and a pipeline that begins with it."""

import re
from math import ceil
from typing import Any

import numpy as np
from sklearn.base import TransformerMixin, clone
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils.validation import check_is_fitted

from .._columns import check_distinct, column_names, record_columns, take_fitted_columns
from .._extras import import_extra
from .._params import check_choice, check_flag, check_integer
from .._stored import StoredEstimator
from .._typing import Array
from .._warnings import warn
from ..frames.columns import as_table, split_columns
from ..frames.notation import Notation, kind_of, read_columns
from ..frames.suspects import MANY_LEVELS, warn_of_empty_rows
from ..frames.variable import Encoded, Unusable, Variable, side_by_side
from ..structures.prefix import SOURCE_MARK, by_prefix

# A level in this share of the rows is never rare, however small the table.
_COMMON_SHARE = 0.05
# The warning names this many of the dropped columns.
_NAMED_COLUMNS = 10


class GroupEncoder(TransformerMixin, StoredEstimator):
    """A transformer that turns each column of a raw table into one scaled group.

    It takes pandas, polars and Arrow tables with numbers, text, categoricals,
    booleans, dates and missing values. Text that holds numbers or dates is read as
    such. The output is named ``source::part``, which :func:`by_prefix` splits exactly.
    It needs pandas, and for a polars table also pyarrow.

    A group's columns are centred and uncorrelated, and a larger group is scaled down
    more. An irrelevant category of many levels is then about as likely to be selected
    as an irrelevant number. Do not standardise the output again.

    Parameters
    ----------
    splines : int, default=0
        The number of spline columns for each number or date; 0 or 1 is a straight
        line. A column with few distinct values gets fewer.
    max_categories : int or None, default=1000
        The maximum number of levels per category, counting all rare levels as one.
        Levels that differ only in case, or in spaces at their ends, are one level.
    min_frequency : int, default=5
        Levels that occur in fewer rows are pooled into one, unless they make up 5% of
        the rows or the column has only two levels. The pooled level, and missing
        values, get an effect of their own only if they occur in this many rows.
    decimal : {".", ","} or None, default=None
        The decimal mark in text such as "1,234". None takes it from the other cells,
        and warns if they do not show it.
    dayfirst : bool or None, default=None
        Whether "01/02/2024" is in February. None infers it, as for ``decimal``.

    Attributes
    ----------
    kinds_ : dict
        For each column that is kept: "number", "category", "date" or "time".
    dropped_ : dict
        For each other column, why it was dropped: it is empty, constant or an
        identifier, or all its levels are rare. ``fit`` also warns of them.
    scale_ : ndarray of shape (n_features_out,)
        The standard deviation of each column of the output.
    n_features_in_ : int
        Number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features,)
        Column names seen in ``fit``, when X had them. Otherwise they are "x0", ...

    See Also
    --------
    table_pipeline : This encoder, followed by an estimator.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_blocksparse import GroupEncoder
    >>> frame = pd.DataFrame({"mass": ["1,5", "12 ", "n/a", "3"]})
    >>> frame["town"] = ["Oslo", "Lima", "Oslo", "Pune"]
    >>> GroupEncoder().fit(frame).get_feature_names_out().tolist()
    ['mass::value', 'mass::(missing)', 'town::Lima', 'town::Pune']
    """

    def __init__(
        self,
        splines: int = 0,
        *,
        max_categories: int | None = MANY_LEVELS,
        min_frequency: int = 5,
        decimal: str | None = None,
        dayfirst: bool | None = None,
    ) -> None:
        self.splines = splines
        self.max_categories = max_categories
        self.min_frequency = min_frequency
        self.decimal = decimal
        self.dayfirst = dayfirst

    def fit(self, X: Any, y: Any = None) -> "GroupEncoder":
        """Learn how to read, expand and scale each column.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            The raw table.
        y : object, default=None
            Ignored.

        Returns
        -------
        self : object
            The fitted encoder.
        """
        self._fit(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Any:
        """Fit the encoder and return the columns of X, which is read only once."""
        return side_by_side(self._fit(X))

    def _check_params(self) -> None:
        check_integer("splines", self.splines, minimum=0)
        check_integer("max_categories", self.max_categories, minimum=2, optional=True)
        check_integer("min_frequency", self.min_frequency)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, [".", ","])
        if self.dayfirst is not None:
            check_flag("dayfirst", self.dayfirst)

    def _fit(self, X: Any) -> list[Encoded]:
        self._check_params()
        table = as_table(X)
        record_columns(self, column_names(table), table.shape[1])
        check_distinct(self._source_names())
        columns = split_columns(table, self._source_names())
        given = [Notation(kind_of(c), self.decimal, self.dayfirst) for c in columns]
        min_count = min(self.min_frequency, ceil(_COMMON_SHARE * table.shape[0]))
        variables, dropped, groups, gaps = {}, {}, [], []
        for column, (values, notation) in zip(
            columns, read_columns(columns, given), strict=True
        ):
            variable = Variable(column.name, notation)
            try:
                if values is None:
                    values = variable.fit_levels(column, min_count, self.max_categories)
                else:
                    variable.fit_numbers(column, values, self.splines)
                groups.append(variable.fit_transform(values, min_count))
            except Unusable as reason:
                dropped[column.name] = str(reason)
            else:
                variables[column.name] = variable
                gaps.append(variable.is_missing(values))
        _report_dropped(dropped, table.shape)
        warn_of_empty_rows(np.array(gaps).T)
        self._variables, self.dropped_ = variables, dropped
        self.kinds_ = {name: each.notation.kind for name, each in variables.items()}
        scales = [each.scale for each in variables.values()]
        self.scale_ = np.repeat(scales, [len(group.table) for group in groups])
        return groups

    def transform(self, X: Any) -> Any:
        """Return the scaled columns.

        Parameters
        ----------
        X : data frame or array-like of shape (n_samples, n_features)
            A table with the columns that ``fit`` kept, which are found by name. Their
            order and dtypes may differ, and other columns are ignored.

        Returns
        -------
        columns : ndarray of shape (n_samples, n_features_out)
            The groups, in the order of their sources.
        """
        check_is_fitted(self, "kinds_")
        variables = self._variables.values()
        positions = np.unique(self._source_positions())
        table = take_fitted_columns(self, as_table(X), positions)
        columns = split_columns(table, self._variables)
        read = read_columns(columns, [each.notation for each in variables], is_new=True)
        groups = [
            variable.encode(variable.read(column, values))
            for variable, column, (values, _) in zip(
                variables, columns, read, strict=True
            )
        ]
        return side_by_side(groups)

    def _source_names(self) -> Array:
        numbered = np.array([f"x{j}" for j in range(self.n_features_in_)], dtype=object)
        return getattr(self, "feature_names_in_", numbered)

    def _source_positions(self) -> Array:
        """Return, for each column of the output, the position of its source."""
        sizes = {name: len(each.parts) for name, each in self._variables.items()}
        counts = [sizes.get(name, 0) for name in self._source_names()]
        return np.arange(len(counts)).repeat(counts)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return ``source::part`` for each column of the output."""
        check_is_fitted(self, "kinds_")
        sources = self._source_names()
        given = sources if input_features is None else list(input_features)
        if hasattr(self, "feature_names_in_") and not np.array_equal(given, sources):
            raise ValueError("input_features is not equal to feature_names_in_.")
        if len(given) != len(sources):
            raise ValueError(
                f"input_features should have length equal to {len(sources)}."
            )
        names: list[str] = []
        for source, name in zip(sources, given, strict=True):
            if source in self._variables:
                parts = _distinct_parts(self._variables[source].parts)
                names += [f"{name}{SOURCE_MARK}{part}" for part in parts]
        return np.array(names, dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "kinds_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags


def _distinct_parts(parts: list[str]) -> list[str]:
    """Rid the parts of colons that would read as the mark, and keep them distinct."""
    distinct: dict[str, None] = {}
    for part in parts:
        part = re.sub("^:+|::+", "_", part)
        while part in distinct:
            part += "'"
        distinct[part] = None
    return list(distinct)


def _report_dropped(dropped: dict[str, str], shape: tuple[int, int]) -> None:
    items = [f"{name!r} ({reason})" for name, reason in dropped.items()]
    listing = ", ".join(
        items[:_NAMED_COLUMNS] + ["..."] * (len(items) > _NAMED_COLUMNS)
    )
    hint = ""
    if any(re.search("[;\t|]", name) for name in dropped):
        hint = " A name holds a separator: was the file read with the right one?"
    if len(dropped) == shape[1]:
        raise ValueError(
            f"X has no usable column in its {shape[0]} sample(s): {listing}.{hint}"
        )
    if dropped:
        warn(f"GroupEncoder dropped {listing}. They are listed in dropped_.{hint}")


def table_pipeline(estimator: Any, splines: int = 0, **encoder_params: Any) -> Pipeline:
    """Return a pipeline that fits an estimator to a raw data frame, by whole columns.

    Parameters
    ----------
    estimator : estimator that has ``groups``, or a search or wrapper around one
        It is cloned, and the clone gets ``groups=by_prefix``. ``standardize`` and
        ``weights="sqrt_size"`` are switched off, since the encoder scales the groups.
    splines : int, default=0
        The number of spline columns for each number; 0 is a straight line.
    **encoder_params : dict
        Further parameters of :class:`GroupEncoder`.

    Returns
    -------
    pipeline : Pipeline
        A :class:`GroupEncoder` and the clone, named as by ``make_pipeline``. The last
        step's ``active_groups_`` are column names of the frame.

    See Also
    --------
    GroupEncoder : The first step.
    SelectGroups : Keeps the frame's columns that the pipeline keeps.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn_blocksparse import GroupLasso, table_pipeline
    >>> frame, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    >>> table_pipeline(GroupLasso(alpha=30)).fit(frame, y)[-1].active_groups_.tolist()
    ['bmi', 's5']
    """
    model, changes = clone(estimator), dict[str, Any]()
    for key, value in model.get_params().items():
        name = key.rpartition("__")[2]
        if name == "groups":
            changes[key] = by_prefix
            if value is not None and value is not by_prefix:
                warn(
                    "table_pipeline makes each column of the frame one group, so it "
                    f"ignores the estimator's own {key}. Leave that at None."
                )
        elif name == "standardize":
            changes[key] = False
        elif name == "weights" and isinstance(value, str) and value == "sqrt_size":
            changes[key] = None
    if by_prefix not in changes.values():
        raise ValueError(
            "estimator must have the parameter groups, as GroupLassoCV and BSBL do; "
            f"got {estimator!r}."
        )
    encoder = GroupEncoder(splines, **encoder_params)
    import_extra("pandas")
    # A frame carries the columns' names to the estimator.
    encoder.set_output(transform="pandas")
    return make_pipeline(encoder, model.set_params(**changes))
