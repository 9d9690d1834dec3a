"""Several views of the same samples, joined so that each counts alike."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.sparse import csr_array, hstack, issparse

from ..backends import backend_of
from ..samples import check_matrix, densify, unit_rows
from ._dataset import Dataset, Options, View
from ._read import read_dataset, reading


def read_views(
    path: Path, keys: Sequence[str], options: Options, fitted: Sequence[View] | None = None
) -> Dataset:
    """Join the matrices of these keys, in the units of the `fitted` views or else in their own.

    The columns of a dense view are standardised, and the rows of every view get unit length.
    """
    if len(set(keys)) < len(keys):
        raise ValueError(f"--key {max(keys, key=keys.count)} is given twice.")
    if fitted and len(keys) != len(fitted):
        names = " ".join(f"--key {view.key}" for view in fitted)
        raise ValueError(f"The model joins {len(fitted)} views, and was fitted with {names}.")
    options = replace(options, n_features=None, memory_map=False)
    first = read_dataset(path, replace(options, key=keys[0]))
    others = [_beside(first, path, replace(options, key=key)) for key in keys[1:]]
    views, parts, datasets = [], [], [first, *others]
    with reading(path):
        for place, (key, dataset) in enumerate(zip(keys, datasets, strict=True)):
            X = check_matrix(dataset.X, repr(key), gaps=True)
            views.append(fitted[place] if fitted else _view_of(key, X))
            parts.append(_in_units(key, X, views[-1]))
    is_sparse = any(map(issparse, parts))
    return replace(
        first,
        X=hstack([csr_array(X) for X in parts], format="csr") if is_sparse else np.hstack(parts),
        notes=[*(note for x in datasets for note in x.notes), f"joined {len(keys)} views"],
        warnings=list(dict.fromkeys(warning for x in datasets for warning in x.warnings)),
        columns=None,
        image_shape=None,
        views=views,
    )


def _beside(first: Dataset, path: Path, options: Options) -> Dataset:
    """Read a later view, which must have the first one's samples. It need not have their labels."""
    try:
        other = read_dataset(path, options)
    except ValueError:
        other = read_dataset(path, replace(options, labels=None))
    n, name = first.X.shape[0], f"{path}: {options.key!r}"
    if other.turnable and other.X.shape[0] != n == other.X.shape[1]:
        other = replace(other, X=other.X.T, notes=[*other.notes, "samples in columns"], warnings=[])
    if other.X.shape[0] != n:
        raise ValueError(f"{name} has {other.X.shape[0]:,} samples, and the first view {n:,}.")
    if other.blank_rows != first.blank_rows:
        raise ValueError(f"{name} has its empty rows in other places than the first view.")
    if first.names and other.names and other.names != first.names:
        raise ValueError(f"{name} names other samples than the first view, or in another order.")
    return other


def _view_of(key: str, X: Any) -> View:
    if issparse(X):
        return View(key, X.shape[1], None, None)
    columns = np.ma.masked_invalid(X.astype(float))
    means, deviations = columns.mean(axis=0).filled(0), columns.std(axis=0).filled(0)
    varies = np.ma.ptp(columns, axis=0).filled(0) > 0
    return View(key, X.shape[1], means, np.where(varies, deviations, np.inf))


def _in_units(key: str, X: Any, view: View) -> Any:
    """A row with gaps gets the length that its fraction of the entries would have."""
    if X.shape[1] != view.width:
        raise ValueError(f"{key!r} has {X.shape[1]} features, and the model expects {view.width}.")
    if view.means is not None:
        X = densify(X) if issparse(X) else X
        X = ((X - view.means) / view.deviations).astype(X.dtype)
    if issparse(X):
        gaps = np.isnan(X.data)
        X.data[gaps] = 0
        X = unit_rows(backend_of(X), X)[0]
        X.data[gaps] = np.nan
        return X
    seen = ~np.isnan(X)
    fractions = np.sqrt(seen.mean(axis=1, keepdims=True, dtype=X.dtype))
    return np.where(seen, unit_rows(backend_of(X), np.nan_to_num(X))[0] * fractions, np.nan)


# Blurring a scene, so that each pixel's spectrum takes after its neighbours'.


def smooth(X: Any, scene: np.ndarray, width: float) -> np.ndarray:
    """Return X with each band blurred by a Gaussian whose deviation is `width` pixels.

    `scene` has the row of X at each pixel. Only pixels that have data count, and gaps stay.
    """
    X = check_matrix(X, gaps=True)
    result = np.array(densify(X) if issparse(X) else X)
    radius = int(min(4 * width + 0.5, max(scene.shape)))
    blur = partial(gaussian_filter, sigma=width, mode="constant", radius=radius)
    for band in result.T:
        image = band[scene].astype(float)
        seen = ~np.isnan(image)
        band[scene[seen]] = blur(np.where(seen, image, 0))[seen] / blur(seen.astype(float))[seen]
    return result
