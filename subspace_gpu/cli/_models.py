"""From flags to estimators, and back."""

import json
import math
import shlex
import sys
from argparse import Namespace
from typing import Any

from sklearn.pipeline import Pipeline

from .. import estimators
from ..io import Dataset
from ._parameters import METHODS, PARAMETERS, flag_of


def estimator_of(arguments: Namespace) -> Any:
    model = getattr(estimators, METHODS[arguments.method].estimator)()
    given = {k: v for k in PARAMETERS if (v := getattr(arguments, k)) is not None}
    if foreign := [name for name in given if name not in model.get_params()]:
        raise ValueError(
            f"{flag_of(foreign[0])} is not a parameter of --method {arguments.method}."
        )
    if arguments.method == "online" and arguments.clusters == "auto":
        given.setdefault("assign", "spectral")
        if given["assign"] != "spectral":
            raise ValueError(
                "--assign kmeans cannot estimate the number of clusters: give --clusters."
            )
    return model.set_params(n_clusters=arguments.clusters, **_shared(arguments), **given)


def with_features(model: Any, arguments: Namespace, dataset: Dataset) -> Any:
    """Return the model, behind the transformer that `--features` asks for, if any."""
    if arguments.features == "raw":
        return model
    if dataset.image_shape is None and math.isqrt(p := dataset.X.shape[1]) ** 2 != p:
        raise ValueError(f"Samples of {p} pixels are not square: give --image-shape HEIGHT,WIDTH.")
    dtype = arguments.dtype or "float32"
    features = estimators.ScatteringFeatures(dataset.image_shape, dtype=dtype, **_shared(arguments))
    return Pipeline([("features", features), ("model", model)])


def _shared(arguments: Namespace) -> dict[str, Any]:
    where = {"backend": arguments.backend, "device": arguments.device}
    return where | {"random_state": arguments.seed, "verbose": sys.stderr.isatty()}


def _chosen(model: Any) -> tuple[Any, dict[str, Any]]:
    """The estimator that made the labels, and those of its parameters that are not defaults."""
    model = getattr(model, "best_estimator_", model)
    usual, local = type(model)().get_params(), ("backend", "device", "verbose")
    return model, {k: v for k, v in model.get_params().items() if v != usual[k] and k not in local}


def as_python(model: Any) -> str:
    model, changed = _chosen(model)
    return f"{type(model).__name__}({', '.join(f'{k}={v!r}' for k, v in changed.items())})"


def as_flags(model: Any, arguments: Namespace) -> str:
    model, changed = _chosen(model)
    method = next(name for name, m in METHODS.items() if m.estimator == type(model).__name__)
    words = ["--method", method, "--clusters", str(model.n_clusters)]
    for name, value in changed.items():
        if isinstance(value, bool):
            words.append(flag_of(name if value else f"no_{name}"))
        elif name in PARAMETERS:
            words += [flag_of(name), _as_text(value)]
    if arguments.features != "raw":
        words += ["--features", arguments.features]
    return shlex.join([*words, "--seed", str(model.random_state)])


def _as_text(value: Any) -> str:
    if isinstance(value, dict):
        return json.dumps(value, separators=(",", ":"))
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
