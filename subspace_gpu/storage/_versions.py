"""Bringing the state of an earlier release up to date, from a saved model or a pickle alike."""

import importlib
import sys
from collections import namedtuple
from collections.abc import Callable, Container, Sequence
from types import ModuleType
from typing import Any

FORMAT_VERSION = 2

_RENAMED_IN_2 = {
    "_subspaces_": "internal/subspaces",
    "_stream_": "internal/stream",
    "_columns_": "internal/columns",
}
# A fitted clusterer has these today, as None unless it estimated the number of clusters.
_OF_AN_ESTIMATE = ("evidence_", "runners_up_", "levels_")


def check_version(version: Any) -> int:
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"The model has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade subspace_gpu."
        )
    return int(version)


def upgrade(state: dict[str, Any], version: Any) -> dict[str, Any]:
    """Return `state` under today's stored names, with the attributes that it lacked."""
    state = dict(state)
    if check_version(version) == 1:  # private attributes had their own names, and held records
        for old, new in _RENAMED_IN_2.items():
            if old in state:
                state[new] = _as_dicts(state.pop(old))
    if "bases_" in state:
        for name in (*_OF_AN_ESTIMATE, "internal/used_columns", "internal/landmarks"):
            state.setdefault(name, None)
    if "internal/stream" in state:
        state.setdefault("internal/by_subspaces", False)
    if "best_estimator_" in state:
        state = {"agreement_": None, "confidence_": None} | state
    if "n_subspaces_" in state:
        state.setdefault("internal/fences", None)
    if "image_shape_" in state:
        state.setdefault("internal/channels_first", False)
    return state


def upgrade_parameters(parameters: dict[str, Any]) -> dict[str, Any]:
    """Return an estimator's parameters, with the behaviour of its release for those it lacks."""
    then: dict[str, Any] = {"init": "zero"} if "refit_after" in parameters else {}
    if "affinity" in parameters and "smoothness" not in parameters:
        then["cut"] = "spectral"
    return then | parameters


def _as_dicts(value: Any) -> Any:
    if hasattr(value, "_asdict"):
        return {name: _as_dicts(part) for name, part in value._asdict().items()}
    return value


def read_raw_values(state: Container[str]) -> bool:
    """Whether a model comes from the command line of a release that ignored files' metadata.

    It was fitted to the stored numbers, so it must be given those.
    """
    return "_columns_" in state and "_preparation_" not in state


def matching_names(
    stored: Sequence[str], columns: list[str], tidy: Callable[[str], str]
) -> tuple[list[str], list[str]]:
    """Return a model's column names and a table's, spelt so that they can be compared."""
    if stored[0] == "#" and "#" not in columns:  # both releases took a comment's mark for a name
        return columns, columns
    if not set(stored) <= set(columns):  # the first release kept the names tidied
        return list(map(tidy, stored)), list(map(tidy, columns))
    return list(stored), columns


_ROOT = "subspace_gpu"

# The records in version 1's pickles, by the module that defined them. `upgrade` unpacks them.
_RECORDS_OF_1 = {
    "estimators._online_kmeans": namedtuple("Centres", "means counts"),
    "estimators._stream": namedtuple("Stream", "basis centres reservoir seen next_restart seed"),
    "estimators._subspaces": namedtuple(
        "Subspaces", "directions variances offsets dimensions noise scale"
    ),
    "solvers._online": namedtuple("Basis", "D M A B"),
}


def register_aliases() -> None:
    """Let a pickle import those modules, which have gone."""
    for name, record in _RECORDS_OF_1.items():
        module = sys.modules[f"{_ROOT}.{name}"] = ModuleType(f"{_ROOT}.{name}")
        setattr(module, record.__name__, record)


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
