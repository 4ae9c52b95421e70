"""The package keeps the shape that docs/architecture.md describes."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import sklearn_blocksparse as sb

ROOT = Path(sb.__file__).parent
LAYERS = ["linalg", "structures", "solvers", "estimators", "inspection", "plotting"]
SHARED = {"support", "batch", "solution"}
# The solver families that may import another, for the reasons that the page gives.
BORROWINGS = {
    ("bayesian", "group_lasso"),
    ("bayesian", "message_passing"),
    ("constrained", "greedy"),
}


def _imports():
    """Map each module to those that it imports, as tuples of names below the root."""
    paths = {
        tuple(
            p for p in path.relative_to(ROOT).with_suffix("").parts if p != "__init__"
        ): path
        for path in ROOT.rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        package = ".".join(["root", *path.parent.relative_to(ROOT).parts])
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                name = resolve_name("." * node.level + (node.module or ""), package)
                source = tuple(name.split(".")[1:])
                named = [(*source, alias.name) for alias in node.names]
                graph[module] |= {each if each in paths else source for each in named}
    return graph


IMPORTS = _imports()
EDGES = [(user, used) for user, each in IMPORTS.items() for used in each if user]


def test_there_is_no_import_circle():
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(IMPORTS)


def test_imports_point_down_the_layers():
    for user, used in EDGES:
        if user[0] in LAYERS and used[0] in LAYERS:
            assert LAYERS.index(user[0]) >= LAYERS.index(used[0]), (user, used)


def test_solver_families_meet_only_where_documented():
    pairs = {
        (user[1], used[1])
        for user, used in EDGES
        if user[0] == used[0] == "solvers" and len(user) > 1 and len(used) > 1
    }
    assert {(a, b) for a, b in pairs if a != b and b not in SHARED} == BORROWINGS


def test_inheritance_is_shallow():
    for kind in vars(sb).values():
        ancestors = getattr(kind, "__mro__", ())[1:]
        assert sum(a.__module__.startswith(sb.__name__) for a in ancestors) < 7
