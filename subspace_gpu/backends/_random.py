"""Random numbers that are made on the device, and are the same on every backend."""

import math

import numpy as np

from ._arrays import Array, compiled
from ._base import Backend

_PRIME = 2**31 - 1  # products of two residues fit 64 bits


def uniform(
    backend: Backend,
    shape: tuple[int, ...],
    like: Array,
    rng: np.random.Generator,
    repeats: int | None = None,
) -> Array:
    """Numbers in (−½, ½) from a hash of their places: good enough to start an iteration from.

    With `repeats`, it stacks what so many calls would return.
    """
    keys = backend.asarray(rng.integers(2**20, _PRIME, size=(repeats or 1, 3)))
    shape = shape if repeats is None else (repeats, *shape)
    return _hashed(backend, backend.zeros((1,), like), keys, shape=shape)


@compiled
def _hashed(backend: Backend, zero: Array, keys: Array, *, shape: tuple[int, ...]) -> Array:
    x = backend.arange(math.prod(shape) // keys.shape[0]) * keys[:, :1] % _PRIME
    for key in (keys[:, 1:2], keys[:, 2:]):
        x = (x * x + key) % _PRIME
    return backend.xp.reshape(backend.xp.astype(x, zero.dtype) / _PRIME - 0.5, shape)
