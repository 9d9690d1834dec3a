"""Each sample's nearest atoms, which are both the TSC graph and the first working set."""

from functools import partial

from ...backends import Array
from ...execution import Runner, in_batches
from ._dictionary import Dictionary
from ._selection import Picks


def nearest(runner: Runner, dictionary: Dictionary, k: int, *, euclidean: bool = False) -> Picks:
    """The k largest |xᵢ·xⱼ| for each i, or the k nearest xⱼ."""
    k = min(k, dictionary.n_samples - 1)
    stage = "distances" if euclidean else "correlations"
    return Picks(*runner.run(stage, partial(_nearest_in_block, dictionary, k, euclidean)))


def _nearest_in_block(dictionary: Dictionary, k: int, euclidean: bool, rows: range) -> list[Array]:
    backend = dictionary.backend
    # The least ‖xᵢ − xⱼ‖ has the largest xᵢ·xⱼ − ½‖xⱼ‖².
    sign, bias = (1, dictionary.squared_norms / 2) if euclidean else (0, None)

    def scan(own: Array) -> Picks:
        weights = backend.xp.ones_like(own, dtype=dictionary.squared_norms.dtype)
        return dictionary.scan(own, weights, k, signs=(sign,), bias=bias)[1][0]

    return in_batches(backend, scan, rows, dictionary.batch_size)
