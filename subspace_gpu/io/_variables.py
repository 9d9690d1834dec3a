"""Which of a file's variables is the data, and which of its axes are the samples."""

import math
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ._containers import Variable
from ._dataset import Dataset, Options, is_label_name

_DATA_NAMES = ("x", "fea", "data", "features")


def read_variables(variables: dict[str, Variable], options: Options) -> Dataset:
    key = options.key.strip("/") if options.key else _data_variable(variables, options.labels)
    if key not in variables:
        raise ValueError(f"it has no variable {key!r}, only {_listed(variables)}.")
    variable, group = variables[key], key[: key.rfind("/") + 1]
    if not variable.numeric or len(variable.shape) < 2:
        raise ValueError(f"{key!r} of shape {variable.shape} is not a matrix of numbers.")
    asked = [name for name in (f"{group}{options.labels}", options.labels) if name in variables]
    beside = [
        name for name in _label_variables(variables) if name.startswith(group) and name != key
    ]
    lengths = {math.prod(variables[name].shape) for name in asked[:1] or beside}
    X, axes = variable.load(), _sample_axes(variable.shape, lengths, options)
    notes = [] if key == "array" else [f"variable {key!r}"]
    if len(variable.shape) > 2:
        notes.append(f"shape {variable.shape} with samples along axis {','.join(map(str, axes))}")
    elif axes == (1,):
        notes.append("samples in columns")
    if beside and not asked:
        notes.append(f"left out {', '.join(map(repr, beside))} (labels)")
    return Dataset(_flatten(X, axes), notes, _labels(variables[asked[0]]) if asked else None)


def read_label_variables(variables: dict[str, Variable]) -> np.ndarray:
    names = list(variables) if len(variables) == 1 else _label_variables(variables)
    if len(names) != 1:
        raise ValueError(f"it must hold one variable of labels, and has {_listed(variables)}.")
    return _labels(variables[names[0]])


def _labels(variable: Variable) -> np.ndarray:
    labels = variable.load()
    return np.ravel(labels.toarray() if issparse(labels) else labels)


def _long_axes(variable: Variable) -> int:
    return sum(length != 1 for length in variable.shape)


def _label_variables(variables: dict[str, Variable]) -> list[str]:
    """Hopkins 155 calls its labels s."""
    return [
        name
        for name, v in variables.items()
        if (is_label_name(name) or name == "s") and 0 < _long_axes(v) < 3
    ]


def _listed(variables: dict[str, Variable]) -> str:
    shown = [f"{name!r} {variable.shape}" for name, variable in list(variables.items())[:8]]
    rest = f" and {len(variables) - 8} more" if len(variables) > 8 else ""
    return ", ".join(shown) + rest if shown else "nothing"


def _data_variable(variables: dict[str, Variable], labels: str | None) -> str:
    if list(variables) == ["array"]:
        return "array"
    matrices = {
        name: variable
        for name, variable in variables.items()
        if variable.numeric
        and _long_axes(variable) > 1
        and not is_label_name(name)
        and name != labels
    }
    usual = [name for name in matrices if name.lower() in _DATA_NAMES]
    if len(matrices) == 1 or len(usual) == 1:
        return (usual or list(matrices))[0]
    if not matrices:
        raise ValueError(
            f"it has no data matrix, only {_listed(variables)}. Choose one with --key."
        )
    raise ValueError(f"it has several matrices: {_listed(matrices)}. Choose one with --key.")


def _sample_axes(
    shape: tuple[int, ...], label_lengths: set[int], options: Options
) -> tuple[int, ...]:
    if (axes := options.sample_axes) is not None:
        if not set(axes) < set(range(len(shape))) or len(set(axes)) < len(axes):
            raise ValueError(
                f"--sample-axes must name some, not all, of the axes 0 to {len(shape) - 1}."
            )
        return axes
    matching = tuple(axis for axis, length in enumerate(shape) if length in label_lengths)
    if len(shape) == 2:
        return (int(matching == (1,) if options.transpose is None else options.transpose),)
    if len(matching) == 1 and options.transpose is None:
        return matching
    raise ValueError(
        f"its array has shape {shape}. Say which axes count the samples: --sample-axes 0 for a "
        "stack of images, or --sample-axes 0,1 for the pixels of a cube."
    )


def _flatten(X: Any, axes: tuple[int, ...]) -> Any:
    if X.ndim == 2:
        return X.T if axes == (1,) else X
    X = np.moveaxis(X, axes, range(len(axes)))
    return X.reshape(math.prod(X.shape[: len(axes)]), math.prod(X.shape[len(axes) :]))
