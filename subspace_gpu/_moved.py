"""Where the names in earlier releases' pickles are now.

A pickle names each class and function by the module that defined it. Every such module that has
gone gets an alias, which looks its names up only when a pickle asks.
"""

import importlib
import sys
from collections import namedtuple
from types import ModuleType
from typing import Any

# Version 1's records, with its fields. `storage.upgrade` takes them from here.
Basis = namedtuple("Basis", "D M A B")
Centres = namedtuple("Centres", "means counts")
Stream = namedtuple("Stream", "basis centres reservoir seen next_restart seed")
Subspaces = namedtuple("Subspaces", "directions variances offsets dimensions noise scale")

MOVED = {  # old module: (new module, names)
    "estimators._online_kmeans": ("_moved", "Centres"),
    "estimators._stream": ("_moved", "Stream"),
    "estimators._subspaces": ("_moved", "Subspaces"),
    "solvers._online": ("_moved", "Basis"),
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
        return getattr(importlib.import_module(f".{home}", __package__), name)


def register_aliases() -> None:
    for old in MOVED:
        sys.modules[f"{__package__}.{old}"] = _Alias(f"{__package__}.{old}")


def publish(module: str) -> None:
    """Have new pickles name a module's public functions and classes by it, so they can move."""
    found = sys.modules[module]
    for name in found.__all__:
        getattr(found, name).__module__ = module
