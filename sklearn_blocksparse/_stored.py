"""Opening estimators that an earlier release pickled."""

from inspect import Parameter, signature
from typing import Any

from sklearn.base import BaseEstimator


class StoredEstimator(BaseEstimator):
    """The base of every class with parameters: it opens the pickles of older releases.

    A parameter that the pickle lacks gets its default.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        defaults = {
            name: parameter.default
            # A user's subclass need not repeat every parameter of its parent.
            for cls in reversed(type(self).__mro__)
            if issubclass(cls, StoredEstimator)
            for name, parameter in signature(cls.__init__).parameters.items()
            if parameter.default is not Parameter.empty
        }
        super().__setstate__(defaults | state)
