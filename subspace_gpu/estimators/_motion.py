"""The estimator that splits tracked points by their rigid motion."""

from collections.abc import Iterator
from dataclasses import field
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import block_array, csr_array, issparse
from scipy.sparse.csgraph import connected_components
from sklearn.base import ClusterMixin
from sklearn.utils import Tags

from .._checks import check_count
from .._warnings import warn
from ..backends import (
    Array,
    Backend,
    backend_of,
    compiled,
    overwrites,
    random_generator,
    require_memory,
    slices,
    to_host,
)
from ..execution import progress_bar
from ..samples import (
    FEWEST_TRACKS,
    as_tracks,
    check_dtype,
    check_matrix,
    hand_back,
    of_every_row,
    place,
    rescale,
    rows_of,
)
from ..spectral import Graph, Recipe, build_graph, relative_cuts, spectral_clustering
from ..storage import schemas
from ..subspaces import MINIMAL_SAMPLE, Geometry, squared_distances
from ._base import Fittable, estimator


@estimator()
class MotionSegmentation(ClusterMixin, Fittable):
    """Split tracked points by the rigid object that they move with, despite perspective and gaps.

    In each pair of consecutive frames it draws affine, homography and epipolar models through a few
    random tracks, and joins the tracks that lie near the same ones. Nothing is filled in. Its time
    and memory are linear in the frames, and quadratic in the tracks. It does not label new tracks.

    Parameters
    ----------
    n_clusters : int
        The number of motions, with the background as one of them.
    {parameters}

    Attributes
    ----------
    labels_ : array of shape (n,)
        The motion of each track, numbered from 0. A track that is never seen in two consecutive
        frames, together with nine others, has −1 and gives a warning.
    n_clusters_ : int
        The number of motions that were found.
    affinity_matrix_ : array of shape (n, n)
        The graph that was cut.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    References
    ----------
    Xu, Cheong and Li, "Motion segmentation by exploiting complementary geometric models",
    CVPR 2018, arXiv:1804.02142.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> tracks, y = sg.datasets.make_subspaces(90, 12, 2, 2, affine=True, random_state=0)
    >>> tracks[::3, :4] = float("nan")
    >>> labels = sg.MotionSegmentation(2, random_state=0).fit_predict(tracks)
    >>> sg.metrics.clustering_accuracy(y, labels)
    1.0
    """

    n_clusters: int = field(default=2, kw_only=False)

    _schema = schemas.MOTION

    def fit(self, X: Any, y: Any = None) -> Self:
        """Label the tracks.

        Parameters
        ----------
        X : array or DataFrame of shape (n, 2·frames)
            Each row is one point's x1, y1, x2, y2, …, with NaN, (0, 0) or (−1, −1) where it was not
            seen. It may also have three axes, for the points, the frames and the coordinates in any
            order, and a third coordinate of ones, as Hopkins 155 has.
        {parameters}
        """
        source, rng = backend_of(X), random_generator(self.random_state)
        with self._fitting(X) as backend:
            if issparse(X):
                raise ValueError("X is sparse. Tracks must be dense, with NaN for their gaps.")
            rows = as_tracks(values := to_host(check_matrix(X, gaps=True, stacked=True)))
            self._record_features(X if values.ndim == 2 else rows, reset=True)
            tracks = tracks_of(rows, backend, check_dtype(self.dtype))
            labels, W = segment_motions(backend, tracks, self.n_clusters, rng, self.verbose)
            self.labels_, self.affinity_matrix_ = source.export(labels), hand_back(W, source)
            self.n_clusters_ = int(labels.max()) + 1
        return self

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_count("n_clusters", self.n_clusters)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.input_tags.sparse = True, False
        return tags


# Motion segmentation under perspective, after Xu, Cheong and Li.
#
# In each pair of consecutive frames, many models of a motion are drawn through a few random tracks.
# Each track chooses the nearest tenth, and tracks that choose the same ones are joined.

_MODELS, _CHOSEN = 1000, 100  # of each geometry in a pair of frames, and those that a track chooses
_CLEARLY_LESS = 0.8  # of the spectral cut's weight; in a near tie that cut is more often right
_STRONGEST = Recipe(power=8, scale="max")


class Tracks(NamedTuple):
    """The tracks on the device, and one more that is never seen, to pad with."""

    points: Array  # (frames, n + 1, 2), which are 0 where unseen
    matched: np.ndarray  # (frames − 1, n + 1), whether a track is usable in a frame and the next


def tracks_of(X: np.ndarray, backend: Backend, dtype: str | None) -> Tracks:
    """Return the tracks in the rows that `as_tracks` gave."""
    (n, p), gaps, X = X.shape, np.isnan(X), np.nan_to_num(X)
    X, xp = rescale(backend, place(X, backend, dtype, normalize=False))[0], backend.xp
    points = xp.reshape(xp.concat([X, 0 * X[:1, :]]), (n + 1, p // 2, 2))
    seen = np.pad(~gaps[:, ::2].T, ((0, 0), (0, 1)))
    matched = seen[1:] & seen[:-1]
    matched &= matched.sum(axis=1, keepdims=True) >= FEWEST_TRACKS
    return Tracks(xp.permute_dims(points, (1, 0, 2)), matched)


def segment_motions(
    backend: Backend, tracks: Tracks, K: int, rng: np.random.Generator, verbose: bool
) -> tuple[np.ndarray, Array]:
    """Return the tracks' labels, and their graph."""
    X, n = tracks.points, tracks.matched.shape[1] - 1
    placed = _placeable(tracks.matched[:, :n], K)
    size, advice = 8 * n * n * backend.itemsize(X), "Segment a sample of the tracks."
    require_memory(backend, size, f"The graph of {n:,} tracks", advice)
    matched = backend.xp.astype(backend.asarray(tracks.matched[:, :n]), X.dtype)
    together, W = backend.at_least(matched.mT @ matched, 1.0), 0.0
    with progress_bar(verbose, "motions", len(MINIMAL_SAMPLE), "geometries") as bar:
        for geometry in MINIMAL_SAMPLE:
            fractions = _shared_choices(backend, tracks, geometry, rng)[:n, :n] / together
            part = build_graph(backend, backend.without_diagonal(fractions), _STRONGEST).weights
            # Each counts alike, or the epipolar graph, which is the least choosy, would decide.
            W = W + part / (backend.xp.sum(part) / n + backend.tiny(X))
            bar.update()
    among = rows_of(backend, rows_of(backend, W, placed).mT, placed)
    cuts = (spectral_clustering(among, K, cut=x, random_state=rng) for x in ("spectral", "merge"))
    partitions = backend.read(*cuts)
    spectral, merged = relative_cuts(Graph(backend, among), partitions)
    labels = partitions[int(merged < _CLEARLY_LESS * spectral)]
    return of_every_row(labels, placed, n), W


def _placeable(matched: np.ndarray, K: int) -> np.ndarray:
    """Return the tracks that have a match, and warn of those that cannot be compared."""
    placed, lonely = (np.flatnonzero(matched.any(axis=0) == has) for has in (True, False))
    if len(placed) < max(K, FEWEST_TRACKS):
        raise ValueError(
            f"X has too few tracks among its {matched.shape[1]} sample(s): at least "
            f"{max(K, FEWEST_TRACKS)} must be seen in the same two consecutive frames."
        )
    if len(lonely):
        warn(
            f"{len(lonely):,} track(s) are never seen in two consecutive frames with enough "
            f"others, first row {lonely[0]} (counting from 0). Their label is -1."
        )
    links = csr_array(matched[matched.any(axis=1)][:, placed])
    groups = connected_components(block_array([[None, links], [links.T, None]]))[0]
    if groups > 1:
        warn(
            f"The tracks fall into {groups} groups that are never seen together, so one motion "
            "cannot be recognised across them. Segment each part of the video by itself."
        )
    return placed


def _shared_choices(
    backend: Backend, tracks: Tracks, geometry: Geometry, rng: np.random.Generator
) -> Array:
    """Return for any two tracks the fraction of models that both chose, summed over the frames."""
    count = tracks.matched.shape[1]
    total = backend.zeros((count, count), tracks.points)
    for pairs, rows in _batches(backend, tracks.matched):
        matched = tracks.matched[pairs][:, rows]
        picks = _minimal_samples(matched, MINIMAL_SAMPLE[geometry], rng)
        pairs, rows, matched, picks = map(backend.asarray, (pairs, rows, matched, picks))
        first, second = (_points_in(backend, tracks.points, f, rows) for f in (pairs, pairs + 1))
        seen = backend.xp.astype(matched, total.dtype)[:, :, None]
        distances = squared_distances(backend, first, second, seen, picks, geometry=geometry)
        total = _with_choices(backend, total, rows, seen, distances)
    return total


def _points_in(backend: Backend, points: Array, frames: Array, rows: Array) -> Array:
    return backend.xp.take(backend.rows(points, frames), rows, axis=1)


def _batches(backend: Backend, matched: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield a few pairs of frames at a time, with the tracks that they have and some padding."""
    usable, spare = np.flatnonzero(matched.any(axis=1)), matched.shape[1] - 1
    size = backend.sizes.scores // (_MODELS * int(matched.sum(axis=1).max()))
    for part in slices(len(usable), size):
        rows = np.flatnonzero(matched[usable[part]].any(axis=0))
        padding = np.full(backend.padded_size(len(rows), "sample") - len(rows), spare)
        yield usable[part], np.r_[rows, padding]


def _minimal_samples(matched: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Return `size` distinct matched tracks for each pair and model, by Floyd's algorithm."""
    draws = rng.random((len(matched), _MODELS, size))
    picks = np.zeros(draws.shape, int)
    for j in range(size):
        last = matched.sum(axis=1, keepdims=True) - size + j
        pick = (draws[:, :, j] * (last + 1)).astype(int)
        picks[:, :, j] = np.where((picks[:, :, :j] == pick[:, :, None]).any(axis=2), last, pick)
    return np.take_along_axis(np.argsort(~matched, kind="stable")[:, None, :], picks, axis=2)


@compiled
@overwrites("total")
def _with_choices(
    backend: Backend, total: Array, rows: Array, seen: Array, distances: Array
) -> Array:
    """Add the cosines between these tracks' choices. Each takes all models that fit it exactly."""
    xp, eps = backend.xp, backend.eps(total)
    limits = xp.sort(distances, axis=2, stable=False)[:, :, _CHOSEN - 1 : _CHOSEN]
    limits = limits * (1 + eps**0.5) + eps**1.5  # so that rounding does not break a tie
    chosen = xp.astype(distances <= limits, total.dtype)
    chosen *= seen / xp.sqrt(xp.sum(chosen, axis=2, keepdims=True))
    chosen = xp.reshape(xp.permute_dims(chosen, (1, 0, 2)), (rows.shape[0], -1))
    before, columns = backend.rows(total, rows), xp.broadcast_to(rows, (rows.shape[0],) * 2)
    sums = backend.take(before, columns) + chosen @ chosen.mT
    return backend.set_rows(total, rows, backend.put(before, columns, sums))
