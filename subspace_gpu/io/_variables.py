"""Which of a file's variables is the data, and which of its axes are the samples."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ._ambiguity import class_column, edge_list
from ._dataset import Dataset, Options, Variable, Variables, is_label_name, require_room
from ._tracks import with_tracks

_DATA_NAMES = ("x", "fea", "data", "features")
_SCENE_NAMES = (("nRow", "nCol"), ("nRows", "nCols"), ("H", "W"), ("lines", "cols"))
_SHOWN = 12


def read_variables(variables: Variables, options: Options) -> Dataset:
    options.refuse("a table", "header", "delimiter", "decimal")
    key, warnings = (options.key.strip("/"), []) if options.key else _choice(variables, options)
    variable = _matrix(variables, key)
    if options.tracks and len(variable.shape) == 3 and options.sample_axes is None:
        variable = (variables := with_tracks(variables, key))[key]
    asked, beside = _named_labels(variables, key, options.labels), _labels_beside(variables, key)
    if asked == key:
        raise ValueError(f"--labels names {key!r}, which is the data. Choose the data with --key.")
    scene = _scene_size(variables)
    hints = [*(variables[name].shape for name in beside), *filter(None, [scene])]
    try:
        axes, settled = _sample_axes(variables, key, hints, options)
    except ValueError:  # only what could not be read at all is left to --labels
        if not asked:
            raise
        axes, settled = _sample_axes(variables, key, [variables[asked].shape], options)

    values, changes = variable.load(), list[str]()
    if variable.marks and not options.raw_values:
        require_room(9 * values.size, f"An array of shape {values.shape}")
        values, changes = variable.marks(values).decode(values)
    X, shape = _flatten(values, axes), variable.shape
    notes = changes if key == "array" else [f"variable {key!r}", *changes]
    found = Dataset(X, notes, warnings=warnings, turnable=not settled)
    if len(shape) > 2:
        notes.append(f"shape {shape} with samples along axis {','.join(map(str, axes))}")
    elif axes == (1,):
        notes.append("samples in columns")
    if beside and not asked:
        notes.append(f"left out {', '.join(map(repr, beside))} (labels)")
    if variable.names and axes == variable.sample_axes:
        found.names = variable.names()
    if scene and math.prod(scene) == X.shape[0]:  # MATLAB's pixels run down the columns
        found.scene = np.arange(X.shape[0]).reshape(scene, order="F")
    elif len(axes) == 2 and len(shape) == 3:
        found.scene = np.arange(X.shape[0]).reshape([shape[axis] for axis in axes])
    found.image_shape = _image_shape(variables, key, axes)
    if asked:
        found.labels = labels_for(found, variables[asked].load())
    elif options.labels and (axis := re.fullmatch(r"axis:(\d)", options.labels)):
        found.labels = _places_along(int(axis[1]), axes, shape)
    elif len(shape) == 2 and not beside:
        found.warnings += class_column(X, [1, X.shape[1]], options) if not options.drop else []
    found.warnings += edge_list(X, options) if len(shape) == 2 else []
    return without_columns(found, options)


def label_variable(variables: Variables) -> Any:
    """Return the values of a file that holds only labels."""
    names = list(variables) if len(variables) == 1 else _labels_beside(variables, "")
    if len(names) != 1:
        raise ValueError(f"it must hold one variable of labels, and has {_list(variables)}.")
    return variables[names[0]].load()


def labels_for(dataset: Dataset, values: Any) -> np.ndarray:
    """Take labels from a vector, a scene's map, a one-hot matrix, or a column for each view."""
    values, n = np.squeeze(values.toarray() if issparse(values) else values), dataset.X.shape[0]
    if dataset.scene is not None and values.shape == dataset.scene.shape:
        return np.ravel(values)[np.argsort(dataset.scene, axis=None)]
    if values.ndim != 2 or values.size in dataset.X.shape or n not in values.shape:
        return np.ravel(values)
    values = values if len(values) == n else values.T
    if (values == values[:, :1]).all():
        return np.asarray(values[:, 0])
    if np.isin(values, (-1, 0, 1)).all() and ((values == 1).sum(axis=1) == 1).all():
        return np.asarray(values.argmax(axis=1))
    raise ValueError(f"its labels have shape {values.shape}, and are not one for each sample.")


def _matrix(variables: Variables, key: str) -> Variable:
    if key not in variables:
        inside = {
            name: v for name, v in variables.items() if re.match(rf"{re.escape(key)}[{{.(/]", name)
        }
        if inside:
            raise ValueError(f"{key!r} holds {_list(inside)}. Choose one with --key.")
        raise ValueError(f"it has no variable {key!r}, only {_list(variables)}.")
    variable = variables[key]
    if not variable.numeric or len(variable.shape) < 2:
        raise ValueError(f"{key!r} of shape {variable.shape} is not a matrix of numbers.")
    return variable


def _own_name(key: str) -> str:
    """Return a name without the struct around it, or its place in a cell."""
    return re.sub(r"\{.*\}$", "", key).rpartition(".")[2]


def _group(key: str) -> str:
    return key[: max(key.rfind("/"), key.rfind(".")) + 1]


def _is_nested(key: str) -> bool:
    return "{" in key or "." in key


def _long_axes(variable: Variable) -> int:
    return sum(length != 1 for length in variable.shape)


def _names_labels(key: str) -> bool:
    return is_label_name(_own_name(key)) or _own_name(key) in ("y0", "Y0")


def _list(variables: Variables) -> str:
    shown = [f"{name!r} {v.shape}" for name, v in variables.items() if v.listed]
    rest = f" and {len(shown) - _SHOWN} more" if len(shown) > _SHOWN else ""
    return ", ".join(shown[:_SHOWN]) + rest if shown else "nothing"


def _choice(variables: Variables, options: Options) -> tuple[str, list[str]]:
    """Return the data's key, and any warning. --labels counts only if the file leaves it open."""
    try:
        return _data(variables, None)
    except ValueError:
        return _data(variables, options.labels, options.tracks)


def _data(variables: Variables, labels: str | None, tracks: bool = False) -> tuple[str, list[str]]:
    """Return the data's key, and any warning about the choice."""
    for name, variable in variables.items():
        if variable.is_data or list(variables) == ["array"]:
            return name, []
    every = {
        name: v
        for name, v in variables.items()
        if v.numeric and v.listed and _long_axes(v) > 1 and name != labels
    }
    if tracks:
        every = {name: v for name, v in every.items() if len(v.shape) == 3} or every
    matrices = {name: v for name, v in every.items() if not _names_labels(name)}
    matrices = matrices or {name: v for name, v in every.items() if name in ("Y", "y0")}
    plain = [name for name in matrices if not _is_nested(name)]
    usual = [name for name in matrices if _own_name(name).lower() in _DATA_NAMES]
    for names in ([name for name in usual if name in plain], usual, plain, list(matrices)):
        views = len({name.partition("{")[0] for name in names}) == 1 and "." not in "".join(names)
        if len(names) == 1 or views:
            sizes = {name: math.prod(v.shape) for name, v in matrices.items()}
            larger = [name for name in matrices if sizes[name] > sizes[names[0]]]
            rivals = names[1:] or ([] if names[0] in usual else larger)
            others = _list({name: matrices[name] for name in rivals})
            advice = "Choose one with --key, or join several by repeating it."
            warning = f"{names[0]!r} was used, and it also has {others}. {advice}"
            return names[0], [warning] if rivals else []
    if not matrices:
        raise ValueError(f"it has no data matrix, only {_list(variables)}. Choose one with --key.")
    raise ValueError(f"it has several matrices: {_list(matrices)}. Choose one with --key.")


def _named_labels(variables: Variables, key: str, wanted: str | None) -> str | None:
    places = f"{_group(key)}{wanted}", wanted, f"{wanted}{{1}}", f"obs/{wanted}"
    return next((name for name in places if wanted and name in variables), None)


def _labels_beside(variables: Variables, key: str) -> list[str]:
    """Hopkins 155 calls its labels s."""
    found = [
        name
        for name, v in variables.items()
        if (_names_labels(name) or name == "s") and 0 < _long_axes(v) < 3 and name != key
    ]
    inside = [name for name in found if name.startswith(_group(key))]
    return inside or [name for name in found if not _group(name) and "/" not in key]


def _scene_size(variables: Variables) -> tuple[int, ...] | None:
    for pair in _SCENE_NAMES:
        found = [variables[name] for name in pair if name in variables]
        if len(found) == 2 and all(v.numeric and not _long_axes(v) for v in found):
            return tuple(int(np.ravel(v.load())[0]) for v in found)
    return None


def _sample_axes(
    variables: Variables, key: str, hints: list[tuple[int, ...]], options: Options
) -> tuple[tuple[int, ...], bool]:
    """Return the axes, and whether anything, such as the shapes in `hints`, settles them."""
    shape, convention = variables[key].shape, variables[key].sample_axes
    if (axes := options.sample_axes) is not None:
        if not set(axes) < set(range(len(shape))) or len(set(axes)) < len(axes):
            raise ValueError(
                f"--sample-axes must name some, not all, of the axes 0 to {len(shape) - 1}."
            )
        return axes, True
    if len(shape) == 2 and options.transpose is not None:
        return (int(options.transpose),), True
    if convention and options.transpose is None:
        return convention, True
    # A matrix of labels, such as a one-hot one, has the samples along its longer side.
    for lengths in ({math.prod(hint) for hint in hints}, {max(hint, default=0) for hint in hints}):
        matching = tuple(axis for axis, length in enumerate(shape) if length in lengths)
        if len(shape) == 2 and matching:
            return matching[:1], True
        if len(matching) == 1 and options.transpose is None:
            return matching, True
        if len(shape) == 3 and shape[:2] in hints:
            return (0, 1), True
    if len(shape) == 2:
        return (0,), False
    for other in variables.values():  # the same images, as stacks of pixels and of matrices
        flat, full = sorted((shape, other.shape), key=len)
        if len(full) == len(flat) + 1 > 3 and flat == (full[0] * full[1], *full[2:]):
            return tuple(range(len(shape)))[: -len(flat) : -1], True
    raise ValueError(
        f"its array has shape {shape}. Say which axes count the samples: --sample-axes 0 for a "
        "stack of images, or --sample-axes 0,1 for the pixels of a cube."
    )


def _image_shape(variables: Variables, key: str, axes: tuple[int, ...]) -> tuple[int, ...] | None:
    shape = variables[key].shape
    rest = tuple(length for axis, length in enumerate(shape) if axis not in axes)
    said = [rest, *(v.shape[1:] for v in variables.values() if v.shape[:1] == shape[:1])]
    if "image_shape" in variables and variables["image_shape"].shape in ((2,), (3,)):
        said.append(tuple(map(int, variables["image_shape"].load())))
    return next((x for x in said if len(x) in (2, 3) and math.prod(x) == math.prod(rest)), None)


def _places_along(axis: int, axes: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
    if axis not in axes:
        raise ValueError(f"--labels axis:{axis} must name one of the samples' axes, {axes}.")
    return np.ravel(np.indices([shape[a] for a in axes])[axes.index(axis)])


def without_columns(dataset: Dataset, options: Options) -> Dataset:
    """Drop columns of an array, which have only numbers, from 1."""
    X, wanted = dataset.X, options.labels or ""
    scored = dataset.labels is None and wanted.isdecimal() and not Path(wanted).exists()
    gone = [*options.drop, wanted] if scored else list(options.drop)
    for name in (*gone, *options.keep):
        if not name.isdecimal() or not 1 <= int(name) <= X.shape[1]:
            raise ValueError(f"it has no column {name!r}, only those numbered 1 to {X.shape[1]}.")
    if gone:
        X = X.tocsc() if issparse(X) else X
        if scored:
            dataset.labels = labels_for(dataset, X[:, [int(wanted) - 1]])
        dataset.X = X[:, np.delete(np.arange(X.shape[1]), [int(name) - 1 for name in gone])]
        dataset.notes.append(f"left out column {', '.join(gone)}")
        dataset.image_shape = None
    return dataset


def _flatten(X: Any, axes: tuple[int, ...]) -> Any:
    if X.ndim == 2:
        return X.T if axes == (1,) else X
    X = np.moveaxis(X, axes, range(len(axes)))
    return X.reshape(math.prod(X.shape[: len(axes)]), math.prod(X.shape[len(axes) :]))
