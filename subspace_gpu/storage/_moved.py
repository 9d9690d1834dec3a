"""Where the names in earlier releases' pickles are now.

A pickle names each class and function by the module that defined it. Every such module that has
gone gets an alias, which looks its names up only when a pickle asks.
"""

import importlib
import sys
from collections import namedtuple
from types import ModuleType
from typing import Any

_ROOT = "subspace_gpu"

# Version 1's records, with its fields. `upgrade` takes them from here.
Basis = namedtuple("Basis", "D M A B")
Centres = namedtuple("Centres", "means counts")
Stream = namedtuple("Stream", "basis centres reservoir seen next_restart seed")
Subspaces = namedtuple("Subspaces", "directions variances offsets dimensions noise scale")

MOVED = {  # old module: (new module, names)
    "estimators._online_kmeans": ("storage._moved", "Centres"),
    "estimators._stream": ("storage._moved", "Stream"),
    "estimators._subspaces": ("storage._moved", "Subspaces"),
    "solvers._online": ("storage._moved", "Basis"),
    "solvers._dense_l1": ("solvers", "admm linearized_admm proximal_gradient"),
    "solvers._l0": ("solvers", "l0_proximal_gradient"),
    "solvers._lasso": ("solvers", "elastic_net working_set"),
    "solvers._least_squares": ("solvers", "least_squares"),
    "solvers._low_rank": ("solvers", "low_rank"),
    "solvers._low_rank_sparse": ("solvers", "low_rank_sparse"),
    "solvers._omp": ("solvers", "omp"),
    "solvers._ordered": ("solvers", "ordered"),
    "solvers._thresholding": ("solvers", "thresholding"),
}


class _Alias(ModuleType):
    def __getattr__(self, name: str) -> Any:
        home, names = MOVED[self.__name__.partition(".")[2]]
        if name not in names.split():
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{_ROOT}.{home}"), name)


def register_aliases() -> None:
    """Make the modules that have gone importable."""
    for old in MOVED:
        sys.modules[f"{_ROOT}.{old}"] = _Alias(f"{_ROOT}.{old}")


def publish(module: str) -> None:
    """Have new pickles name a module's public functions by it, so that they can move.

    Classes keep their own module, as `inspect.getsource` finds them by it.
    """
    found = sys.modules[module]
    for name in found.__all__:
        if not isinstance(function := getattr(found, name), type):
            function.__module__ = module


def blank_estimator(name: str) -> Any:
    """Return an estimator of this public name with no state, for a pickle to fill."""
    kind = getattr(importlib.import_module(_ROOT), name)
    return kind.__new__(kind)


blank_estimator.__module__, blank_estimator.__qualname__ = _ROOT, "_blank_estimator"
