"""Imports of every kind point one way, and no package reaches into another."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

LAYERS = [
    "__init__ _base",
    "_data",
    "_catalog",
    "_sequence",
    "_laws",
    "_likelihood",
    "_presets _model",
    "_inference _sparse _fitting",
    "_simulation _forecast",
    "_evaluation _updating fern",
    "_storage _export _report",
    "_operations",
    "_cli __main__",
]
DEPTH = {package: depth for depth, packages in enumerate(LAYERS) for package in packages.split()}
# The classes that users hold have methods, such as `fit.save`, that hand the work to a later layer when called.
HANDED_ON = {
    ("_sequence", "record"): {"_fitting"},
    ("_fitting", "record"): {"_forecast", "_storage", "_report"},
    ("_forecast", "result"): {"_evaluation", "_storage", "_export", "_report"},
    ("_sequence", "completeness"): {"_report"},
    **{("_evaluation", name): {"_report"} for name in ("backtest", "fit_checks", "judge")},
}
# Their underscores keep a member from users, and not from the other packages.
HELD = {"Fit", "Forecast"}
# The methods of a named tuple are public.
NAMED_TUPLE = {"_replace", "_asdict", "_fields", "_make", "_field_defaults"}
STANDARD_LIBRARY = NAMED_TUPLE | {"_actions", "_exit", "_run_exitfuncs"}


@pytest.fixture(scope="module")
def nodes():
    """Every node of each module, by its path within the package, such as ("_laws", "time")."""
    root = Path(__file__).parents[1] / "etas_jax"
    return {
        path.relative_to(root).with_suffix("").parts: list(ast.walk(ast.parse(path.read_text())))
        for path in root.rglob("*.py")
    }


def imports(module, nodes):
    """Each module of ours that this one imports anywhere, with the name that it takes from there."""
    from etas_jax import _HOMES

    for node in nodes[module]:
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for top, *path in (name.split(".") for name in names):
            if top == "etas_jax":
                path = [*_HOMES[path[0]].split("."), *path] if path and path[0] in _HOMES else path
                homes = [(*path,), (*path, "__init__"), (*path[:-1],), (*path[:-1], "__init__")]
                home = next(home for home in homes if home in nodes)
                if not (node.col_offset and home[0] in HANDED_ON.get(module, ())):
                    yield home, path[-1] if home in homes[2:] else ""


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_imports_point_down_the_layers(nodes):
    upward = [(own, other) for own in nodes for other, _ in imports(own, nodes) if DEPTH[other[0]] > DEPTH[own[0]]]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle(nodes):
    graph = {own: {other for other, _ in imports(own, nodes)} for own in nodes}
    assert len(list(TopologicalSorter(graph).static_order())) == len(nodes)


def test_no_package_uses_the_private_names_of_another(nodes):
    defined = {}
    for module, own in nodes.items():
        names = defined.setdefault(module[0], set())
        for node in own:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                names.add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                names.add(node.id)
            elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
                names |= {node.attr} if ast.unparse(node.value) == "self" else set()
    held = [node for own in nodes.values() for node in own if isinstance(node, ast.ClassDef) and node.name in HELD]
    members = {getattr(each, "name", None) or ast.unparse(each).split(":")[0] for node in held for each in node.body}
    foreign = []
    for module, own in nodes.items():
        used = {node.attr for node in own if isinstance(node, ast.Attribute)}
        used |= {node.arg for node in own if isinstance(node, ast.keyword) and node.arg}
        used -= defined[module[0]] | STANDARD_LIBRARY | members
        used |= {name for other, name in imports(module, nodes) if other[0] != module[0]}
        foreign += [(module, name) for name in used if is_private(name)]
    assert foreign == []


def test_no_two_classes_share_a_name(nodes):
    names = Counter(node.name for own in nodes.values() for node in own if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not is_private(name)] == []


def test_nothing_private_is_taken_from_jax(nodes):
    statements = [node for own in nodes.values() for node in own if isinstance(node, ast.Import | ast.ImportFrom)]
    assert statements and not [ast.unparse(node) for node in statements if "jax._src" in ast.unparse(node)]


def test_at_most_three_modules_lie_loose(nodes):
    assert len([module for module in nodes if len(module) == 1]) <= 3
