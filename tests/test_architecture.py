import ast
from pathlib import Path

import pytest

import subspace_gpu

PACKAGE = Path(subspace_gpu.__file__).parent
LAYERS = [
    *("__main__", "__init__", "cli", "bench", "io", "plot", "estimators", "metrics", "datasets"),
    *("spectral", "solvers", "prox", "execution", "backends", "_files", "_checks"),
]


def imports(path):
    """Outside packages, and this package's layers with a leading dot."""
    home = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module
        elif isinstance(node, ast.ImportFrom) and node.level > len(home):
            names = [node.module] if node.module else [alias.name for alias in node.names]
            yield from ("." + name.split(".")[0] for name in names if name != "__version__")


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down_and_only_backends_name_a_framework(layer):
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/*.py")]
    assert paths
    for path in paths:
        for name in imports(path):
            if name.startswith("."):
                assert LAYERS.index(name[1:]) > LAYERS.index(layer), (path, name)
            elif layer != "backends":
                assert not {"torch", "jax", "cupy", "cupyx"} & set(name.split(".")), path


def test_every_module_has_a_layer():
    assert {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    } == set(LAYERS)
