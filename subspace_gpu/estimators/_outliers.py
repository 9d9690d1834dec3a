"""Outliers by the representation graph (You, Robinson and Vidal, 2017).

An inlier draws on inliers and an outlier on anything, so a walk along the coefficients leaves the
outliers for good. Near copies that draw on each other alone would keep all the mass that reaches
them. If there is such a trap, only the leader of each group of near copies takes part, and the
others share its score.
"""

from contextlib import suppress
from dataclasses import field
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array, issparse
from sklearn.base import OutlierMixin
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_number
from .._warnings import quiet, warn
from ..backends import Array, Backend, backend_of, move, random_generator, slices, to_host
from ..samples import (
    check_dtype,
    check_matrix,
    compact,
    densify,
    hand_back,
    in_columns,
    place,
    row_lengths,
    rows_of,
    upload,
)
from ..solvers import NoSolution, SparseRows, distances_from_span, thresholding
from ..spectral import LEAST_MASS, mean_mass
from ..storage import schemas
from ._base import Fittable, estimator
from ._sparse import ElasticNetSubspaceClustering
from ._stages import Stages

OUTLIER_THRESHOLD = -np.log10(0.03)  # the score of a row that keeps 3% of its mass
_CLOSED = 0.95  # the fraction of a group's coefficients that stay inside it, if it is a trap
_TIE_BREAK = 3e-4  # for each radian to the nearest row, as all that none draws on have one mass


class Walk:
    """The walk over some rows. A row's score is −log₁₀ of the mass that it keeps."""

    def __init__(self, stages: Stages, model: ElasticNetSubspaceClustering) -> None:
        self.backend, self.model, self.samples = stages.backend, model, model._samples(stages)
        with backend_of(stages.X).scope():
            self.lengths = to_host(row_lengths(stages.X))
        self.copies = near_copies(self.backend, self.samples.X, model.dictionary_size)
        self._walk(everyone := np.arange(len(self.samples.kept)))
        leaders = self.copies.leaders if self._has_trap() else everyone
        rows, groups, sizes = np.unique(leaders, return_inverse=True, return_counts=True)
        if len(rows) < len(everyone):
            self._walk(rows)
        is_line = sizes > NEIGHBOURS  # so many near copies are a subspace of their own
        mass = np.where(is_line, np.maximum(self.mass, 1), self.mass)
        self.distinct_scores = _TIE_BREAK * self.copies.gaps - np.log10(mass)[groups]

    def _walk(self, leaders: np.ndarray) -> None:
        """Express these rows by each other, and find the mass that each keeps."""
        self.leaders, self.atoms = leaders, rows_of(self.backend, self.samples.X, leaders)
        self.C: SparseRows | None = None
        self.mass = np.ones(len(leaders))
        with suppress(NoSolution):  # no row draws on another, so none stands out
            if len(leaders) > 1:
                self.C = C = self.model._solve(self.atoms).coefficients
                self.mass = mean_mass(self.backend, C.tocsr()).astype(float)

    def _has_trap(self) -> bool:
        """Whether some group of near copies draws on hardly any other row."""
        if self.C is None:
            return False
        groups = self.copies.leaders
        atoms, weights = self.backend.read(self.C.indices, self.backend.xp.abs(self.C.values))
        inside = np.sum(weights, axis=1, where=groups[atoms] == groups[:, None])
        totals = np.bincount(groups, weights.sum(axis=1))
        return bool(np.any(np.bincount(groups, inside) > _CLOSED * totals))

    @property
    def scores(self) -> np.ndarray:
        """Those of its own rows. A zero row lies in every subspace, and has 0."""
        scores = np.where(self.samples.ratios != 0, self.distinct_scores[self.samples.origins], 0)
        return self.pardon_short_rows(scores, self.lengths, self.samples.X, self.samples.origins)

    def pardon_short_rows(
        self, scores: np.ndarray, lengths: np.ndarray, X: Array, places: np.ndarray
    ) -> np.ndarray:
        """Return the scores, with 0 for short rows that are as near to a subspace as inliers are.

        Scaled to unit length, as they are in these `places` of X, such rows are mostly noise.
        """
        known = self.lengths[self.samples.kept]
        inliers = np.flatnonzero(self.distinct_scores < OUTLIER_THRESHOLD)
        inliers = inliers[np.argsort(known[inliers], kind="stable")]
        shortest, longer = inliers[: len(inliers) // 10], inliers[len(inliers) // 2 :]
        if not len(shortest):
            return scores
        rows = np.flatnonzero((scores > OUTLIER_THRESHOLD) & (2 * lengths < known[longer[0]]))
        if not len(rows):
            return scores
        backend, own, count = self.backend, self.samples.X, np.clip(X.shape[1] // 3, 1, NEIGHBOURS)
        atoms = rows_of(backend, own, longer[-_MOST_KEPT:])
        noise = distances_from_span(backend, rows_of(backend, own, shortest), atoms, count)
        X = rows_of(backend, X, places[rows])
        distances = lengths[rows] * distances_from_span(backend, X, atoms, count)
        pardoned = rows[distances <= 2 * np.median(known[shortest] * noise)]
        return np.where(np.isin(range(len(scores)), pardoned), 0, scores)

    def scores_of(self, X: Array) -> np.ndarray:
        """Return the score of each new row of unit length, as if it alone were added.

        A near copy of one of the walk's own rows has that row's score.
        """
        backend, xp, found = self.backend, self.backend.xp, []
        lambda_max = np.cos(
            nearest_angles(backend, self.atoms, self.model.dictionary_size)[1][:, 0]
        )
        for part in slices(X.shape[0], backend.sizes.scores // len(self.samples.kept)):
            cosines = self._cosines(X[part, :])
            largest, nearest = backend.largest(xp.abs(cosines).mT)
            mass = self._mass_drawn(rows_of(backend, cosines, self.leaders), lambda_max)
            mass, largest, nearest = backend.read(mass, largest[:, 0], nearest[:, 0])
            angles = np.arccos(np.minimum(largest + 4 * backend.eps(cosines), 1, dtype=float))
            scores = _TIE_BREAK * angles - np.log10(LEAST_MASS + mass, dtype=float)
            is_copy = angles <= self.copies.radii[nearest]
            found.append(np.where(is_copy, self.distinct_scores[nearest], scores))
        return np.concatenate(found)

    def in_own_form(self, X: Array) -> Array:
        """Return new rows as sparse as its own are."""
        if issparse(self.samples.X):
            return X if issparse(X) else csr_array(to_host(X))
        return move(densify(X) if issparse(X) else X, self.backend)

    def _cosines(self, X: Array) -> Array:
        """Return a column for each new row, with its cosines to the walk's own."""
        own = self.samples.X
        return self.backend.asarray((own @ X.T).toarray()) if issparse(own) else own @ X.mT

    def _mass_drawn(self, cosines: Array, lambda_max: np.ndarray) -> Array:
        """Return the mass that flows to each new row x from the leaders that would draw on it.

        Leader i would do so if x violates its optimality, |x·rᵢ| > tᵢ. The coefficient is about
        the excess over the curvature, for which the squared sine between the two stands in.
        """
        backend, xp = self.backend, self.backend.xp
        if self.C is None:
            return backend.zeros((cosines.shape[1],), cosines) + 1
        dtype, ratio = f"f{backend.itemsize(cosines)}", self.model.l1_ratio
        t = backend.asarray((lambda_max / self.model.alpha).astype(dtype))[:, None]
        excess = backend.at_least(xp.abs(cosines - backend.combine(*self.C, cosines)) - t, 0.0)
        curvature = backend.at_least(1 - cosines**2, backend.eps(t)) + t * ((1 - ratio) / ratio)
        others = xp.sum(xp.abs(self.C.values), axis=1, keepdims=True)
        fractions = excess / (excess + others * curvature + backend.tiny(t))
        return backend.asarray(self.mass.astype(dtype)) @ fractions


# Groups of rows that are far nearer to each other than neighbours usually are.

NEIGHBOURS = 10  # the last of which sets the scale
_NEAR = 0.3  # of the angle to that neighbour; at 0.5 the faces of one person begin to merge


class NearCopies(NamedTuple):
    leaders: np.ndarray  # for each row, the one that stands for its group
    radii: np.ndarray  # the angle within which another row is a near copy of it
    gaps: np.ndarray  # the angle to its nearest row


def near_copies(backend: Backend, X: Array, dictionary_size: int | None) -> NearCopies:
    """Have each row follow its first near copy. Large groups take a few rounds."""
    neighbours, angles = nearest_angles(backend, X, dictionary_size)
    radii = _NEAR * np.maximum(angles[:, -1], np.median(angles[:, -1]))
    found, rows = NearCopies(np.arange(len(radii)), radii, angles[:, 0]), np.arange(len(radii))
    while True:
        places = np.arange(len(rows))
        near = angles < np.minimum(radii[rows, None], radii[rows[neighbours]])
        first = np.minimum(np.where(near, neighbours, len(rows)).min(axis=1), places)
        follows = (first != places) & (first[first] == first)  # so that no chain forms
        if not follows.any():
            return found
        followed = np.arange(len(radii))
        followed[rows[follows]] = rows[first[follows]]
        found = found._replace(leaders=followed[found.leaders])
        rows = rows[near.any(axis=1) & ~follows]
        neighbours, angles = nearest_angles(backend, rows_of(backend, X, rows), dictionary_size)


def nearest_angles(
    backend: Backend, X: Array, dictionary_size: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's nearest others and the angles to them, in ascending order."""
    if X.shape[0] < 2:
        return np.zeros((X.shape[0], 1), int), np.full((X.shape[0], 1), np.pi / 2)
    options: dict[str, Any] = {"dictionary_size": dictionary_size, **backend.placement}
    with quiet():
        graph = thresholding(X, n_neighbors=NEIGHBOURS, **options).coefficients
    neighbours, weights = backend.read(*graph)  # an edge weighs exp(−2·angle)
    return neighbours, -np.log(np.maximum(weights, np.exp(-np.pi), dtype=float)) / 2


# The detector of rows that lie in none of the subspaces.

_MOST_KEPT = 5000  # fitted rows that new ones are judged among
# Each detector's last walk. It is kept outside, so that it is neither saved nor part of the state.
_WALKS: WeakKeyDictionary[Any, tuple[Any, Any, Walk, np.ndarray | None]] = WeakKeyDictionary()


@estimator()
class SubspaceOutliers(OutlierMixin, Fittable):
    """Find the rows that lie in none of the data's linear subspaces.

    Each row is expressed by the others, with the elastic net. An inlier draws on inliers and an
    outlier on anything, so a random walk along the coefficients leaves the outliers. A row's mass
    is the walk's probability of being there, over what it was at the start. Copies count as
    one row, and so do up to ten rows that are nearly copies. More are taken for a line.

    Parameters
    ----------
    contamination : "auto" or float
        The fraction of outliers, up to 0.5. Copies are flagged together, so a few more may be.
        "auto" flags the rows that keep under 3% of their mass.
    alpha, l1_ratio : float
        The parameters of the elastic net; see `ElasticNetSubspaceClustering`.
    dictionary_size : int, optional
        How many other rows may express a row, such as 2048, which makes the time linear in n.
    {parameters}

    Attributes
    ----------
    outlier_score_ : array of shape (n,)
        −log₁₀ of the mass that a row keeps: about 0 for an inlier, and up to 3 for an outlier.
    offset_ : float
        As in scikit-learn: a row is an outlier if minus its score is below this.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    References
    ----------
    You, Robinson and Vidal, "Provable self-representation based outlier detection in a union of
    subspaces", 2017, arXiv:1704.03925.

    Examples
    --------
    >>> import numpy as np
    >>> from subspace_gpu.datasets import make_subspaces
    >>> X = make_subspaces(300, 30, 3, random_state=0)[0]
    >>> X[:2] = np.random.default_rng(0).normal(size=(2, 30))
    >>> np.flatnonzero(SubspaceOutliers().fit_predict(X) == -1)
    array([0, 1])
    """

    contamination: float | str = field(default="auto", kw_only=False)
    alpha: float = 5.0
    l1_ratio: float = 0.95
    dictionary_size: int | None = None

    _schema = schemas.OUTLIERS

    def fit(self, X: Any, y: Any = None) -> Self:
        """Score the rows of X.

        {parameters}
        """
        fraction, rng = self._fraction(), random_generator(self.random_state)
        with self._fitting(X) as backend, (source := backend_of(X)).scope():
            values = check_matrix(X)
            self._record_features(X, reset=True)
            with backend.scope():
                scores = (walk := self._walk(compact(values)[0], backend)).scores
            threshold = OUTLIER_THRESHOLD if fraction is None else _threshold_for(fraction, scores)
            self.outlier_score_, self.offset_ = hand_back(scores, source), -float(threshold)
            kept = rows_of(source, values, np.sort(rng.permutation(len(scores))[:_MOST_KEPT]))
            self._rows_ = kept if issparse(kept) else to_host(kept)
            if len(scores) <= _MOST_KEPT:
                _WALKS[self] = self._rows_, self._settings(backend), walk, compact(values)[1]
        return self

    def fit_predict(self, X: Any, y: Any = None) -> Array:
        """Fit X, and return −1 for each outlier and 1 for each inlier.

        {parameters}

        Returns
        -------
        verdicts : array of shape (n,)
        """
        return self._verdicts(to_host(self.fit(X).outlier_score_), X)

    def predict(self, X: Any) -> Array:
        """Return −1 for each outlier among new rows, and 1 for each inlier.

        Each row is judged alone, by the mass that the fitted rows would pass to it. At most 5,000
        of those are kept.

        {parameters}

        Returns
        -------
        verdicts : array of shape (n,)
        """
        return self._verdicts(self._new_scores(X), X)

    def score_samples(self, X: Any) -> Array:
        """Return minus the outlier score of new rows, which are judged as `predict` says.

        {parameters}

        Returns
        -------
        scores : array of shape (n,)
        """
        return hand_back(-self._new_scores(X), backend_of(X))

    def decision_function(self, X: Any) -> Array:
        """Return `score_samples(X) - offset_`, which is negative for outliers.

        {parameters}

        Returns
        -------
        scores : array of shape (n,)
        """
        return hand_back(-self._new_scores(X) - self.offset_, backend_of(X))

    def _fraction(self) -> float | None:
        if isinstance(self.contamination, str):
            check_choice("contamination, if it is not a number,", self.contamination, ["auto"])
            return None
        return check_number("contamination", self.contamination, above=0, most=0.5)

    def _model(self, backend: Backend | None = None) -> ElasticNetSubspaceClustering:
        check_number("l1_ratio", self.l1_ratio, above=0, most=1)
        return ElasticNetSubspaceClustering(
            alpha=self.alpha,
            l1_ratio=self.l1_ratio,
            dictionary_size=self.dictionary_size,
            tol=1e-3,
            backend=backend,
            verbose=self.verbose,
        )

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._fraction()
        self._model()._check_parameters()

    def _walk(self, values: Array, backend: Backend) -> Walk:
        dtype = check_dtype(self.dtype) if backend.has_float64 else "float32"
        stages = Stages(backend, upload(values, backend), dtype)
        return Walk(stages, self._model(backend))

    def _new_scores(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "offset_")
        values = check_matrix(X)
        self._record_features(X, reset=False)
        with backend_of(values).scope():
            lengths = to_host(row_lengths(values))
        with (backend := self._target(X)).scope():
            walk, used = self._fitted_walk(backend)
            dtype = f"float{8 * backend.itemsize(walk.atoms)}"
            new = in_columns(place(values, backend, dtype, True, sparse=True), used)
            new = walk.in_own_form(new)
            scores = np.where(lengths > 0, walk.scores_of(new), 0)
            return walk.pardon_short_rows(scores, lengths, new, np.arange(len(scores)))

    def _fitted_walk(self, backend: Backend) -> tuple[Walk, np.ndarray | None]:
        """Return the walk over the kept rows, and the columns that it uses."""
        rows, settings, *_ = _WALKS.get(self, (None, None))
        if rows is not self._rows_ or settings != self._settings(backend):
            fitted, used = compact(self._rows_)
            _WALKS[self] = self._rows_, self._settings(backend), self._walk(fitted, backend), used
        return _WALKS[self][2:]

    def _settings(self, backend: Backend) -> Any:
        return backend.placement, self.dtype, self.alpha, self.l1_ratio, self.dictionary_size

    def _verdicts(self, scores: np.ndarray, X: Any) -> Array:
        return backend_of(X).export(np.where(-scores < self.offset_, -1, 1))


def _threshold_for(fraction: float, scores: np.ndarray) -> float:
    """Return a score between the highest `fraction` and the rest. Ties go with the highest."""
    ordered = np.sort(scores)
    wanted = len(scores) - 1 - int((1 - fraction) * (len(scores) - 1))  # as scikit-learn counts
    lowest = ordered[-max(wanted, 1)]
    below = ordered[ordered < lowest]
    threshold = (below[-1] + lowest) / 2 if len(below) else lowest
    if not 0 < (flagged := np.sum(scores > threshold)) <= 2 * wanted:
        warn(
            f"contamination={fraction:g} asks for {wanted:,} outliers, and {flagged:,} were "
            "flagged, because copies of a row share their verdict."
        )
    return float(threshold)
