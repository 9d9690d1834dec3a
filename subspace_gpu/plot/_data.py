"""The labels as a picture of the data: a scene, a sheet of images, or a sequence."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._options import documented
from ..backends import to_host
from ..estimators import Clusterer
from ..samples import has_channels_first
from ._canvas import colours, start

_EACH = 10  # images of a cluster


@documented()
def label_map(model: Clusterer, scene: Any, ax: Any = None) -> Any:
    """Draw the scene, with each pixel in its cluster's colour.

    Parameters
    ----------
    model : estimator that was fitted on the pixels
    scene : (height, width), or an integer array of that shape
        The pixels run row by row, or the array has each one's row of X, and −1 for none.
    {parameters}
    """
    labels, ax = start(model, "labels_", ax, title="Label map")
    if (scene := np.asarray(scene)).ndim == 1:
        if len(scene) != 2 or scene.prod() != len(labels):
            raise ValueError(f"A scene of {scene.tolist()} does not have {len(labels)} pixels.")
        scene = np.arange(len(labels)).reshape(scene)
    picture = np.where(scene[..., None] < 0, 1.0, colours(model.n_clusters_)[labels[scene]])
    ax.imshow(picture, interpolation="nearest")
    return ax


@documented()
def samples(
    model: Clusterer, X: Any, image_shape: Sequence[int] | None = None, ax: Any = None
) -> Any:
    """Draw a row of random images for each cluster, after a bar in its colour.

    Parameters
    ----------
    model : fitted estimator
    X : array of shape (n, pixels), (n, height, width) or (n, height, width, channels)
        The images that its labels belong to.
    image_shape : (height, width) or (height, width, channels), optional
        The shape of the image in each row, whose pixels run line by line. By default it is X's own,
        or a square.
    {parameters}
    """
    labels, ax = start(model, "labels_", ax, title="Samples of each cluster")
    X = X.tocsr() if issparse(X) else to_host(X)
    shape = tuple(X.shape[1:] if image_shape is None else image_shape)
    if image_shape is None and len(shape) == 1:
        shape = (math.isqrt(shape[0]),) * 2
    if len(shape) not in (2, 3) or (len(labels), math.prod(shape)) != _as_matrix(X.shape):
        raise ValueError(f"X of shape {X.shape} is not {len(labels)} images of shape {shape}.")
    K, rng = model.n_clusters_, np.random.default_rng(0)
    h, w = shape[1:] if has_channels_first(shape) else shape[:2]
    columns = max(1, round(math.sqrt(K * h / (_EACH * w))))  # for a sheet that is nearly square
    rows = math.ceil(K / columns)
    sheet = np.full((rows, h + 1, columns, _EACH + 1, w + 1, 3), 0.85)
    for k, colour in enumerate(colours(K)):
        line = sheet[k % rows, :h, k // rows]
        line[:, 0, w // 4 : w] = colour
        for place, i in enumerate(rng.permutation(np.flatnonzero(labels == k))[:_EACH], 1):
            line[:, place, :w] = _stretch(X[[i]].toarray() if issparse(X) else X[i], shape)
        corner = (k // rows) * (_EACH + 1) * (w + 1), (k % rows) * (h + 1)
        ink = "white" if colour @ [0.3, 0.6, 0.1] < 0.5 else "black"
        place_of_number = corner[0] + 0.62 * w - 0.5, corner[1] + h / 2 - 0.5
        ax.text(*place_of_number, k, ha="center", va="center", fontsize=7, color=ink)
    ax.imshow(sheet.reshape(rows * (h + 1), -1, 3))
    ax.set_axis_off()
    return ax


def _as_matrix(shape: tuple[int, ...]) -> tuple[int, int]:
    return shape[0], math.prod(shape[1:])


def _stretch(pixels: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return an image from black to white, so that a face in shadow shows too."""
    if has_channels_first(shape):
        pixels, shape = np.reshape(pixels, (shape[0], -1)).T, shape[1:]
    image = np.reshape(pixels, (*shape[:2], -1)).astype(float)
    image = image if image.shape[2] == 3 else image[:, :, :3].mean(axis=2, keepdims=True)
    return np.asarray((image - image.min()) / (np.ptp(image) or 1.0))


@documented()
def timeline(model: Clusterer, ax: Any = None) -> Any:
    """Draw the labels in the order of the rows, with a lane for each cluster.

    {parameters}
    """
    labels, ax = start(model, "labels_", ax, title="Segments", xlabel="row", ylabel="cluster")
    edges = np.r_[0, np.flatnonzero(np.diff(labels)) + 1, len(labels)]
    for k, colour in enumerate(colours(model.n_clusters_)):
        runs = np.c_[edges[:-1], np.diff(edges)][labels[edges[:-1]] == k]
        ax.broken_barh(runs, (k - 0.4, 0.8), color=colour)
    ax.set(xlim=(0, len(labels)), ylim=(model.n_clusters_ - 0.5, -0.5))
    ax.yaxis.get_major_locator().set_params(integer=True)
    return ax
