"""The import paths by which released manuals taught to extend the library."""

import sys
from importlib import import_module
from types import ModuleType

# Each former module, and the modules that now hold its names.
_MOVED = {
    "estimators.problem": ["estimators._core.problem"],
    "estimators.signals": ["estimators._core.plan"],
    "estimators.penalised": ["estimators._lasso.base"],
    "estimators.likelihood": ["estimators._lasso.base", "estimators._lasso.search"],
    "estimators.cross_validation": ["estimators._lasso.search"],
    "solvers.group_lasso.losses": ["solvers.group_lasso.terms.losses"],
    "solvers.group_lasso.regulariser": ["solvers.group_lasso.terms.regulariser"],
}
_FORMER_NAMES = {
    "CrossValidated": "CrossValidatedLikelihood",
    "NONCONVEX_PENALTIES": "_BENDS",
    "NonConvexPenalty": "Bend",
}


def register_former_modules(package: str) -> None:
    """Make each former module importable, with its names."""
    for former, homes in _MOVED.items():
        module = sys.modules[f"{package}.{former}"] = ModuleType(f"{package}.{former}")
        for home in homes:
            for name, value in vars(import_module(f"{package}.{home}")).items():
                if not name.startswith("__"):
                    vars(module).update(
                        {name: value, _FORMER_NAMES.get(name, name): value}
                    )
        parent, _, child = module.__name__.rpartition(".")
        setattr(sys.modules[parent], child, module)
