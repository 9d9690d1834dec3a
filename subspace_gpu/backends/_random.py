"""Random numbers that are made on the device, and are the same on every backend."""

import math

import numpy as np

from ._base import Array, Backend, compiled

_PRIME = 2**31 - 1  # products of two residues fit 64 bits


def uniform(
    backend: Backend, shape: tuple[int, ...], like: Array, rng: np.random.Generator
) -> Array:
    """Numbers in (−½, ½) from a hash of their places: good enough to start an iteration from."""
    keys = (int(key) for key in rng.integers(2**20, _PRIME, size=3))
    return _hashed(backend, backend.zeros((1,), like), *keys, shape=shape)


@compiled
def _hashed(
    backend: Backend, zero: Array, a: int, b: int, c: int, *, shape: tuple[int, ...]
) -> Array:
    x = backend.arange(math.prod(shape)) * a % _PRIME
    for key in (b, c):
        x = (x * x + key) % _PRIME
    return backend.xp.reshape(backend.xp.astype(x, zero.dtype) / _PRIME - 0.5, shape)
