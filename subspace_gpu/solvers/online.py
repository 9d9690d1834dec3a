"""Online low-rank representation, on mini-batches, with O(pd) state.

Shen, Li and Xu, "Online low-rank subspace clustering by basis dictionary pursuit", ICML 2016.
Samples are rows here, so each matrix is the transpose of the paper's.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._kmeans import assign, by_first_appearance, kmeans
from ..backends import Array, Backend, compiled, require_finite, slices
from ..execution import progress_bar
from ..prox import soft
from ..samples import Chunks

_TOL = 1e-3  # the paper's, on the relative change of v and e
MOST_STEPS = 200
# The length of the first basis's longest row, over that of a sample; and its shortest's fraction.
_START, _SHORTEST = 1.5, 0.2


class Basis(NamedTuple):
    """The basis D, of shape (d, p), and the sums over past samples that determine it."""

    D: Array
    M: Array  # Σ u·yᵀ
    A: Array  # Σ v·vᵀ
    B: Array  # Σ v·(z − e)ᵀ


class Weights(NamedTuple):
    fit: float  # λ₁
    error: float  # λ₂


class Code(NamedTuple):
    V: Array
    E: Array
    unconverged: Array
    steps: Array  # that each row has needed, and the next few if it is still open


def first_basis(rng: np.random.Generator, rank: int, rows: np.ndarray) -> Basis:
    """Return the state before any sample, on the host, given some of the rows."""
    rows, dtype, p = rows.astype(float), rows.dtype, rows.shape[1]
    length = np.hypot.reduce(rows, axis=None) / len(rows) ** 0.5 or 1.0
    rows /= length * len(rows) ** 0.5
    # The rows' leading directions, and random ones where those run out. The paper's wholly random
    # start suits batches of one only: on long rows most of a residual counts as sparse error, so
    # mini-batches never turn it into the data's span.
    filler = 1e-7 * rng.standard_normal((rank, p))
    _, spectrum, directions = np.linalg.svd(np.vstack([rows, filler]), full_matrices=False)
    # At the optimum a row's length goes as √σ. From even lengths D would take many epochs to get
    # there, and k-means on the coefficients would depend on the order of the stream.
    fractions = np.maximum(np.sqrt(spectrum[:rank, None] / spectrum[0]), _SHORTEST)
    directions = directions[:rank] * fractions
    signs = np.sign(np.sum(directions * filler, axis=1, keepdims=True))  # LAPACK's are arbitrary
    length *= _START if len(rows) >= rank else _START / 3  # a mostly random start should fade
    D = (directions * signs * length).astype(dtype)
    return Basis(D, np.zeros_like(D), np.zeros((rank, rank), dtype), np.zeros_like(D))


def _solve_ridge(backend: Backend, gram: Array, ridge: float, right: Array) -> Array:
    """Solve (gram + ridge·I)x = right. On long rows the ridge must not vanish in the rounding."""
    identity = backend.eye(gram.shape[0], gram)
    rounding = backend.eps(gram) * backend.xp.sum(gram * identity)
    return backend.solve(gram + backend.at_least(rounding, ridge) * identity, right)


@compiled
def encoder(backend: Backend, D: Array, weights: Weights) -> Array:
    """Return the matrix that takes a cleaned sample z − e to its coefficients v."""
    return _solve_ridge(backend, D @ D.mT, 1 / weights.fit, D).mT


def encode(
    backend: Backend, D: Array, Z: Array, weights: Weights, check_every: int, most: int
) -> tuple[Array, Array, Array]:
    """Step 1: V, E = argmin (λ₁/2)‖Z − VD − E‖² + ½‖V‖² + λ₂‖E‖₁. Each row stops by itself.

    Also returns the steps that were needed, which exceed `most` if some row did not stop.
    """
    xp, project = backend.xp, encoder(backend, D, weights)
    n, size = Z.shape[0], max(1, backend.sizes.revisited // Z.shape[1])
    parts = [
        _code(backend, D, project, Z[rows, :], weights, most // check_every, count=check_every)
        for rows in slices(n, size)
    ]
    V, E, _, steps = (backend.join(list(part)) for part in zip(*parts, strict=True))
    return V, E, xp.max(steps)


@compiled
def _code(
    backend: Backend,
    D: Array,
    project: Array,
    Z: Array,
    weights: Weights,
    checks: int,
    *,
    count: int,
) -> Code:
    xp, V = backend.xp, backend.zeros((Z.shape[0], D.shape[0]), Z)
    start = Code(V, xp.zeros_like(Z), V[:, :1] == 0, V[:, :1] + count)
    step = partial(_alternate, backend, D, project, Z, weights, count=count)
    return backend.repeat_while(checks, lambda code: xp.any(code.unconverged), step, start)


def _alternate(
    backend: Backend,
    D: Array,
    project: Array,
    Z: Array,
    weights: Weights,
    code: Code,
    *,
    count: int,
) -> Code:
    xp, level = backend.xp, weights.error / weights.fit

    def step(_: Any, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        V = (Z - pair[1]) @ project
        return V, soft(backend, Z - V @ D, level)

    def has_moved(new: Array, old: Array) -> Array:
        change = new - old
        return (xp.vecdot(change, change) > _TOL**2 * xp.vecdot(new, new))[:, None]

    before = backend.repeat(count - 1, step, (code.V, code.E))
    V, E = step(0, before)
    unconverged = code.unconverged & (has_moved(V, before[0]) | has_moved(E, before[1]))
    V, E = xp.where(code.unconverged, V, code.V), xp.where(code.unconverged, E, code.E)
    return Code(V, E, unconverged, xp.where(unconverged, code.steps + count, code.steps))


@compiled
def update(
    backend: Backend, basis: Basis, V: Array, clean: Array, Y: Array, fit: float, tie: float
) -> tuple[Basis, Array]:
    """Take steps 2 to 4, with `tie` the paper's λ₃. Also return the coefficients U of Y."""
    D, M, A, B = basis
    count, p = Y.shape
    if count <= p:
        U = _solve_ridge(backend, Y @ Y.mT, 1 / tie, Y @ (D - M).mT)
    else:  # the same by the push-through identity, with a smaller system
        U = Y @ _solve_ridge(backend, Y.mT @ Y, 1 / tie, (D - M).mT)
    M, A, B = M + U.mT @ Y, A + V.mT @ V, B + V.mT @ clean
    D = _solve_ridge(backend, fit * A, tie, fit * B + tie * M)
    return Basis(D, M, A, B), U


@compiled
def update_alone(backend: Backend, basis: Basis, V: Array, clean: Array, fit: float) -> Basis:
    """Take the step of online robust PCA (Feng, Xu and Yan, 2013), which ties no atom to D.

    M holds the first basis, and the ridge pulls towards it and not towards zero. Otherwise a first
    batch of fewer rows than the rank would fix D's rank for good. Its pull fades as A grows.
    """
    D, M, A, B = basis
    M = backend.xp.where(backend.xp.any(M != 0), M, D)
    A, B = A + V.mT @ V, B + V.mT @ clean
    return Basis(_solve_ridge(backend, fit * A, 1.0, fit * B + M), M, A, B)


# k-means on the coefficients of a stream, while the basis behind them changes.
#
# Coefficients are a linear map of the cleaned samples. So centres are kept as means of cleaned
# samples and mapped by the current basis: they never go stale.


class Centres(NamedTuple):
    means: Array  # (K, p)
    counts: Array  # (K, 1); a centre with none is not in use yet


@compiled
def nearest_centre(
    backend: Backend, centres: Centres, clean: Array, encoder: Array
) -> tuple[Array, Array]:
    """Return labels and squared distances among the coefficients. Unused centres give label 0."""
    means = backend.xp.where(centres.counts > 0, centres.means, centres.means[:1, :])
    labels, distances = assign(backend, clean @ encoder, means @ encoder)
    used = backend.rows(centres.counts[:, 0], labels) > 0  # or rounding would break the tie
    return backend.xp.where(used, labels, 0), distances


@compiled
def closeness(backend: Backend, centres: Centres, clean: Array, encoder: Array) -> Array:
    """Return shares in proportion to one over the squared distance from each centre in use."""
    xp, points, means = backend.xp, clean @ encoder, centres.means @ encoder
    distances = xp.sum(means * means, axis=1) - 2 * (points @ means.mT)
    distances = distances + xp.sum(points * points, axis=1, keepdims=True)
    weights = xp.where(
        centres.counts.mT > 0, 1 / backend.at_least(distances, backend.tiny(points)), 0.0
    )
    return weights / xp.sum(weights, axis=1, keepdims=True)


@compiled
def absorb(backend: Backend, centres: Centres, clean: Array, labels: Array) -> Centres:
    """Move each centre to the mean of all that it has been given."""
    xp = backend.xp
    members = xp.astype(backend.arange(centres.means.shape[0])[:, None] == labels, clean.dtype)
    added = xp.sum(members, axis=1, keepdims=True)
    counts = centres.counts + added
    shift = (members @ clean - added * centres.means) / backend.at_least(counts, 1.0)
    return Centres(centres.means + shift, counts)


def seed_centres(
    backend: Backend, clean: Array, encoder: Array, n_clusters: int, rng: np.random.Generator
) -> Centres:
    """Return centres by k-means++ with restarts. With too few samples, the last stay unused.

    Distances among the coefficients depend on the basis's scales, which the order of the stream
    changes. So the restarts are compared among the samples themselves.
    """
    labels = kmeans(backend, clean @ encoder, min(n_clusters, clean.shape[0]), rng, clean)[0]
    labels = by_first_appearance(labels)  # equally good restarts then give the same numbers
    empty = Centres(*(backend.zeros((n_clusters, width), clean) for width in (clean.shape[1], 1)))
    return absorb(backend, empty, clean, backend.asarray(labels))


def better_of(
    backend: Backend, old: Centres, new: Centres, clean: Array, encoder: Array
) -> Centres:
    """Return `new`, numbered like `old`, if it fits `clean` clearly better, and else `old`."""
    (before, loss), (after, new_loss) = (
        backend.read(*nearest_centre(backend, centres, clean, encoder)) for centres in (old, new)
    )
    used = [backend.read(centres.counts)[0][:, 0] > 0 for centres in (old, new)]
    if used[0].sum() >= used[1].sum() and new_loss.sum() >= 0.98 * loss.sum():
        return old
    count = used[1].sum()
    overlap = np.zeros((len(used[1]),) * 2)
    np.add.at(overlap, (before, after), 1)
    order = np.arange(len(overlap))
    order[:count] = linear_sum_assignment(overlap[:count, :count], maximize=True)[1]
    return Centres(*(backend.rows(part, backend.asarray(order)) for part in new))


def sample_into(
    backend: Backend, reservoir: np.ndarray, rows: Array, seen: int, rng: np.random.Generator
) -> None:
    """Keep `reservoir` a uniform sample of a stream that had `seen` rows before these."""
    places = seen + np.arange(rows.shape[0])
    slots = np.where(places < len(reservoir), places, rng.integers(places + 1))
    if len(chosen := np.flatnonzero(slots < len(reservoir))):
        padded = backend.places(chosen, "sample")
        reservoir[slots[chosen]] = backend.read(backend.rows(rows, padded))[0][: len(chosen)]


# The online model's state, and the steps that move it.

Found = TypeVar("Found")

_FIRST_GUESS = 16  # steps of encoding that are queued before the host looks
_RESTART_GROWTH = 1.5  # k-means is tried afresh whenever the stream has grown by this factor


class Stream(NamedTuple):
    """All that the model remembers: O(pd) numbers on the host, however long the stream."""

    basis: Basis
    centres: Centres
    reservoir: np.ndarray  # a uniform sample of the rows in its first `seen` places
    seen: int
    next_restart: int
    seed: int


def reservoir_size(rank: int, n_clusters: int) -> int:
    """Stored streams have this many rows."""
    return 20 * max(rank, n_clusters)


def first_stream(rng: np.random.Generator, K: int, rank: int, rows: np.ndarray) -> Stream:
    p, dtype = rows.shape[1], rows.dtype
    centres = Centres(np.zeros((K, p), dtype), np.zeros((K, 1), dtype))
    reservoir = np.zeros((reservoir_size(rank, K), p), dtype)
    return Stream(first_basis(rng, rank, rows), centres, reservoir, 0, 0, int(rng.integers(2**62)))


class Learner:
    """A stream on a device for the length of one call. The `Stream` it starts from is untouched."""

    def __init__(
        self, backend: Backend, stream: Stream, weights: Weights, batch_size: int, tied: bool = True
    ) -> None:
        self.tied = tied  # whether the basis must be a combination of the atoms
        self.backend, self.weights, self.batch_size = backend, weights, batch_size
        self.dtype = stream.reservoir.dtype if backend.has_float64 else np.float32
        self.basis = Basis(*(backend.asarray(x.astype(self.dtype)) for x in stream.basis))
        self.centres = Centres(*(backend.asarray(x.astype(self.dtype)) for x in stream.centres))
        self._reservoir = stream.reservoir.astype(self.dtype)
        self.seen, self.next_restart, self.seed = stream.seen, stream.next_restart, stream.seed
        self.rank, self.restarted = len(stream.basis.D), False
        self._steps = MOST_STEPS if backend.reads_are_free else _FIRST_GUESS
        self._needed: list[Array] = []
        self._before_epoch = 0  # the samples that earlier epochs of this fit have seen
        # A function of the state alone, so that a saved stream resumes to the same result.
        self.rng = np.random.default_rng([self.seed, self.seen])

    @property
    def reservoir(self) -> np.ndarray:
        return self._reservoir[: self.seen]

    def stream(self) -> Stream:
        require_finite(self.backend, self.basis.D, "The online solver")
        basis, centres = (self.backend.read(*part) for part in (self.basis, self.centres))
        counters = self.seen, self.next_restart, self.seed
        return Stream(Basis(*basis), Centres(*centres), self._reservoir, *counters)

    def encode(self, Z: Array) -> tuple[Array, Array]:
        """Return the coefficients V and the sparse error E."""
        return self._exactly(lambda: self._encode(Z))

    def _encode(self, Z: Array) -> tuple[Array, Array]:
        every = 1 if self.batch_size == 1 else 4  # the paper tests after every step
        V, E, needed = encode(self.backend, self.basis.D, Z, self.weights, every, self._steps)
        self._needed.append(needed)
        return V, E

    def _exactly(self, work: Callable[[], Found]) -> Found:
        """Queue all of `work` with a guess at the steps that encoding needs, and wait only once.

        If some row needed more, the work is done again, so the result is that of no limit.
        """
        xp, before = self.backend.xp, (self.basis, self.centres, self.seen)
        while True:
            self._needed = []
            found = work()
            if self.backend.reads_are_free:
                return found
            needed = int(self.backend.scalar(xp.max(xp.stack(self._needed))))
            if needed <= self._steps or self._steps == MOST_STEPS:
                self._steps = min(-(-needed // 4) * 4 + 4, MOST_STEPS)
                return found
            self._steps = min(2 * self._steps, MOST_STEPS)
            self.basis, self.centres, self.seen = before

    def classify(self, Z: Array) -> tuple[Array, Array]:
        """Return labels and coefficients."""
        V, E = self.encode(Z)
        return nearest_centre(self.backend, self.centres, Z - E, self._encoder())[0], V

    def memberships(self, Z: Array) -> Array:
        """Return each row's fraction of each centre."""
        return closeness(self.backend, self.centres, Z - self.encode(Z)[1], self._encoder())

    def begin_epoch(self) -> None:
        """Start M and λ₃ afresh. Otherwise a second epoch's U would only correct the first's."""
        self._before_epoch = self.seen
        if self.tied:
            self.basis = self.basis._replace(M=self.backend.xp.zeros_like(self.basis.M))

    def learn(self, Z: Array, Y: Array) -> Array:
        """Update the basis alone. Returns the atoms' coefficients U."""
        return self._exactly(lambda: self.backend.join([U for _, U in self._batches(Z, Y)]))

    def follow(self, Z: Array, Y: Array) -> None:
        """Update the basis and the centres."""
        backend = self.backend

        def update_both() -> None:
            for clean, _ in self._batches(Z, Y):
                labels = nearest_centre(backend, self.centres, clean, self._encoder())[0]
                self.centres = absorb(backend, self.centres, clean, labels)

        sample_into(backend, self._reservoir, Z, self.seen, self.rng)
        self._exactly(update_both)
        if self.seen >= self.next_restart or not backend.read(self.centres.counts)[0].all():
            _, clean, fresh = self._seed(backend.asarray(self.reservoir))
            self.centres = better_of(backend, self.centres, fresh, clean, self._encoder())

    def restart_from(self, sample: Array) -> tuple[Array, Array]:
        """Take the centres and the reservoir from a shuffled sample. Returns its labels and V."""
        V, clean, self.centres = self._seed(sample)
        (rows,) = self.backend.read(sample[: min(sample.shape[0], len(self._reservoir)), :])
        self._reservoir = np.resize(rows, self._reservoir.shape)
        return nearest_centre(self.backend, self.centres, clean, self._encoder())[0], V

    def _seed(self, sample: Array) -> tuple[Array, Array, Centres]:
        require_finite(self.backend, self.basis.D, "The online solver")
        self.restarted, self.next_restart = True, int(self.seen * _RESTART_GROWTH)
        V, E = self.encode(sample)
        clean, K = sample - E, self.centres.means.shape[0]
        return V, clean, seed_centres(self.backend, clean, self._encoder(), K, self.rng)

    def _encoder(self) -> Array:
        return encoder(self.backend, self.basis.D, self.weights)

    def _batches(self, Z: Array, Y: Array) -> Iterator[tuple[Array, Array]]:
        for rows in slices(Z.shape[0], self.batch_size):
            batch = Z[rows, :]
            self.seen += batch.shape[0]
            atoms = batch if Y is None else Y[rows, :]
            V, E = self._encode(batch)
            clean, tie = batch - E, math.sqrt((self.seen - self._before_epoch) / Z.shape[1])
            backend, fit = self.backend, self.weights.fit
            if self.tied:
                self.basis, U = update(backend, self.basis, V, clean, atoms, fit, tie)
            else:  # V stands in for U, which makes C = VVᵀ
                self.basis, U = update_alone(backend, self.basis, V, clean, fit), V
            yield clean, U


# Passes of the online model over data that is all at hand.

RANK_PER_CLUSTER = 5
# The rows that the first basis is taken from, and their entries. Two epochs do not make up for a
# direction that it lacks.
_FIRST_ROWS, _FIRST_ENTRIES = (256, 4096), 2**20
_SAMPLE_ENTRIES = 2**24  # of the data that k-means runs on


class Sample(NamedTuple):
    """Random rows of the data, with their places in it, their labels and their coefficients."""

    places: np.ndarray
    X: Array
    labels: np.ndarray
    V: Array


def start_stream(
    data: Chunks, n_clusters: int, rank: int | None, rng: np.random.Generator
) -> Stream:
    n, p = data.shape
    rank = rank or min(RANK_PER_CLUSTER * n_clusters, p)
    if rank > p:
        raise ValueError(f"rank={rank} is more than the number of features, n_features={p}.")
    count = np.clip(_FIRST_ENTRIES // p, *_FIRST_ROWS)
    rows = data.read(np.arange(0, n, math.ceil(n / count)))
    return first_stream(rng, n_clusters, rank, *data.backend.read(rows))


def learn_epochs(
    learner: Learner,
    data: Chunks,
    atoms: Chunks | None,
    n_epochs: int,
    shuffle: bool,
    keep_atoms: bool,
    rng: np.random.Generator,
    verbose: bool,
) -> Array:
    """Update the basis. If `keep_atoms`, return the atoms' last coefficients U."""
    backend, n = learner.backend, data.shape[0]
    U = backend.zeros((n, learner.rank), learner.basis.D) if keep_atoms else None
    with progress_bar(verbose, "basis", n * n_epochs, "samples") as bar:
        for _ in range(n_epochs):
            learner.begin_epoch()
            order = rng.permutation(n) if shuffle else np.arange(n)
            for rows in data.split(order, learner.batch_size):
                found = learner.learn(data.read(rows), None if atoms is None else atoms.read(rows))
                if keep_atoms:
                    U = backend.set_rows(U, backend.asarray(rows), found)
                bar.update(len(rows))
    return U


def label_sample(
    learner: Learner, data: Chunks, n_clusters: int, rng: np.random.Generator
) -> Sample:
    """Take the centres from k-means on a sample, which is all rows unless the data is large."""
    n, p = data.shape
    places = rng.choice(n, min(n, max(_SAMPLE_ENTRIES // p, 100 * n_clusters)), replace=False)
    X = data.read(places)
    labels, V = learner.restart_from(X)
    return Sample(places, X, learner.backend.read(labels)[0], V)
