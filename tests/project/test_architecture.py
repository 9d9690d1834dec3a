import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import subspace_gpu

PACKAGE = Path(subspace_gpu.__file__).parent
FILES = sorted(PACKAGE.rglob("*.py"))
LAYERS = [
    *("__main__", "__init__", "cli", "plot", "bench", "io", "estimators"),
    *("metrics", "datasets", "subspaces", "spectral", "solvers", "_kmeans", "samples", "prox"),
    *("execution", "backends", "storage", "_options", "_warnings", "_files", "_checks"),
]


def home_of(path):
    return ["subspace_gpu", *path.relative_to(PACKAGE).parts[:-1]]


def layer_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imports(path):
    """The full name of everything that a file imports, in parts."""
    text = re.sub(r"if TYPE_CHECKING:\n(    .*\n)+", "", path.read_text())  # they never run
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(home_of(path)))
            yield from ([*module.split("."), alias.name] for alias in node.names)


def own_imports(path):
    return [n for n in imports(path) if n[0] == "subspace_gpu" and not n[1].endswith("__")]


def test_every_module_has_a_layer():
    assert set(map(layer_of, FILES)) == set(LAYERS)


def test_imports_point_down():
    for path in FILES:
        for name in own_imports(path):
            assert LAYERS.index(name[1]) >= LAYERS.index(layer_of(path)), (path, name)


def test_packages_are_entered_through_their_init():
    """What starts with an underscore serves only the package that holds it."""
    for path in FILES:
        for name in own_imports(path):
            for depth, part in enumerate(name):
                assert part[0] != "_" or home_of(path)[:depth] == name[:depth], (path, name)


def test_no_modules_import_each_other_in_a_circle():
    def module_of(name):
        path = PACKAGE.parent.joinpath(*name).with_suffix(".py")
        return path if path.exists() else module_of(name[:-1]) if len(name) > 2 else None

    needs = {path: {module_of(name) for name in own_imports(path)} - {None} for path in FILES}
    assert sum(map(len, needs.values())) > 100
    TopologicalSorter(needs).prepare()  # it raises if there is a circle


def test_only_backends_name_a_framework():
    for path in FILES:
        named = {part for name in imports(path) for part in name}
        assert layer_of(path) == "backends" or not {"torch", "jax", "cupy", "cupyx"} & named, path


def test_every_argsort_is_stable():
    """The standard's default is, and NumPy's is not."""
    for path in FILES:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("xp.argsort"):
                assert "stable=True" in map(ast.unparse, node.keywords), (path, node.lineno)
