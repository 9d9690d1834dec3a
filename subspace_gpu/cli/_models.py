"""From a file's matrix to the rows that a clusterer sees: gaps, features and outliers."""

import json
import math
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from .. import estimators
from ..estimators import Clusterer, SubspaceImputer, SubspaceOutliers, check_parameters
from ..io import Dataset, Screened, part_of, screen
from ._parameters import METHODS, flag_of, parameter_flags

Say = Callable[[str], None]


def shared_parameters(arguments: Namespace) -> dict[str, Any]:
    where = {"backend": arguments.backend, "device": arguments.device}
    return where | {"random_state": arguments.seed, "verbose": sys.stderr.isatty()}


def usable_part(
    arguments: Namespace, X: Any, missing: str, say: Say, columns: np.ndarray | None = None
) -> Screened:
    try:
        found = screen(X, missing, columns)
    except ValueError as error:
        raise ValueError(f"{arguments.file}: {error}") from error
    for note in found.notes:
        say(note)
    return found


def part_to_fit(arguments: Namespace, X: Any, say: Say) -> Screened:
    """Tracks keep their gaps, and their empty columns too, as each has its place in a frame."""
    missing = arguments.missing or "fill"
    if arguments.method != "motion":
        return usable_part(arguments, X, missing, say)
    return usable_part(arguments, X, missing, say, np.arange(X.shape[1]))._replace(n_gaps=0)


def imputer_of(arguments: Namespace) -> SubspaceImputer:
    names = [name for name in ("dtype", "min_value", "max_value") if name in arguments]
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    return SubspaceImputer(**given, **shared_parameters(arguments))


def filling_note(part: Screened, imputer: SubspaceImputer) -> str:
    fraction = part.n_gaps / (part.X.shape[0] * part.X.shape[1])
    return (
        f"Filled {part.n_gaps:,} missing values ({fraction:.1%}) from {imputer.n_subspaces_} "
        f"subspace(s), with {imputer.validation_error_:.0%} of the error of column means"
    )


def detector_of(arguments: Namespace) -> SubspaceOutliers | None:
    if arguments.outliers is None:
        return None
    options = {"dictionary_size": arguments.dictionary_size, "dtype": arguments.dtype}
    detector = SubspaceOutliers(arguments.outliers, **options, **shared_parameters(arguments))
    check_parameters(detector)
    return detector


def without_outliers(X: Any, rows: np.ndarray, verdicts: np.ndarray, say: Say) -> tuple[Any, Any]:
    """Return the inliers of X, and their `rows` in the file."""
    inliers = np.flatnonzero(verdicts > 0)
    say(f"Label -1 for {len(rows) - len(inliers):,} outlier(s)")
    return part_of(X, inliers), rows[inliers]


# From flags to estimators, and back.


def estimator_of(arguments: Namespace) -> Clusterer:
    """Return the clusterer that the flags describe. A mistake in them is found here."""
    model: Clusterer = getattr(estimators, METHODS[arguments.method].estimator)()
    given = {k: v for k in parameter_flags() if (v := getattr(arguments, k)) is not None}
    if foreign := [name for name in given if name not in model.get_params()]:
        raise ValueError(
            f"{flag_of(foreign[0])} is not a parameter of --method {arguments.method}."
        )
    if given.get("assign") == "kmeans" and not isinstance(arguments.clusters, int):
        raise ValueError("--assign kmeans cannot estimate the number of clusters: give --clusters.")
    if arguments.method == "motion":
        _check_for_tracks(arguments)
    model.set_params(n_clusters=arguments.clusters, **shared_parameters(arguments), **given)
    check_parameters(model)
    return model


def _check_for_tracks(arguments: Namespace) -> None:
    if not isinstance(arguments.clusters, int):
        raise ValueError("--method motion cannot estimate the number of motions: give --clusters.")
    names = "outliers", "smooth", "min_value", "max_value"
    flags = [flag_of(name) for name in names if getattr(arguments, name, None) is not None]
    flags += ["--features"] * (arguments.features != "raw")
    flags += ["A second --key"] * (len(arguments.key or ()) > 1)
    if flags:
        raise ValueError(f"{flags[0]} does not apply to --method motion, which takes raw tracks.")


def pipeline_of(model: Clusterer, arguments: Namespace, dataset: Dataset, part: Screened) -> Any:
    """Return the model, behind the imputer and the features that it needs, if any."""
    steps: list[tuple[str, Any]] = [("imputer", imputer_of(arguments))] if part.n_gaps else []
    if arguments.features == "scattering":
        if (p := dataset.X.shape[1]) > len(part.columns):
            raise ValueError(
                "Some pixels have no data in any image, and scattering needs them all."
            )
        if dataset.image_shape is None and math.isqrt(p) ** 2 != p:
            raise ValueError(
                f"Samples of {p} pixels are not square: give --image-shape HEIGHT,WIDTH."
            )
        options = shared_parameters(arguments)
        options["dtype"] = arguments.dtype or "float32"
        steps.append(("features", estimators.ScatteringFeatures(dataset.image_shape, **options)))
    return Pipeline([*steps, ("model", model)]) if steps else model


def _winner(model: Clusterer) -> tuple[Clusterer, dict[str, Any]]:
    """Return the estimator that made the labels, and its parameters that are not defaults."""
    model = getattr(model, "best_estimator_", model)
    usual, local = type(model)().get_params(), ("backend", "device", "verbose")
    return model, {k: v for k, v in model.get_params().items() if v != usual[k] and k not in local}


def as_python(model: Clusterer) -> str:
    model, changed = _winner(model)
    return f"{type(model).__name__}({', '.join(f'{k}={v!r}' for k, v in changed.items())})"


def as_flags(model: Clusterer, arguments: Namespace) -> str:
    model, changed = _winner(model)
    method = next(name for name, m in METHODS.items() if m.estimator == type(model).__name__)
    words = ["--method", method, "--clusters", _as_text(model.n_clusters)]
    for name, value in changed.items():
        if isinstance(value, bool):
            words.append(flag_of(name if value else f"no_{name}"))
        elif name in parameter_flags():
            words += [flag_of(name), _as_text(value)]
    if arguments.features != "raw":
        words += ["--features", arguments.features]
    if arguments.dictionary:
        words += ["--dictionary", str(arguments.dictionary)]
    if arguments.missing:
        words += ["--missing", arguments.missing]
    for name in ("smooth", "outliers", "min_value", "max_value"):
        if (value := getattr(arguments, name)) is not None:
            words += [flag_of(name), str(value)]
    return shlex.join([*words, "--seed", str(model.random_state)])


def _as_text(value: Any) -> str:
    if isinstance(value, range):
        return f"{value[0]}-{value[-1]}"
    if isinstance(value, dict):
        return json.dumps(value, separators=(",", ":"))
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
