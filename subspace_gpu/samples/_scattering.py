"""Bruna and Mallat's scattering transform, to second order: wavelets, moduli and local means.

Maps have the shape (rows, columns, count), so that each product runs over a long last axis.
"""

import math
from typing import Any

import numpy as np

from ..backends import Array, Backend, compiled
from ._wavelets import Bank, Level


def bank_on(backend: Backend, part: Any, dtype: str) -> Any:
    """A bank, or a part of one, on the device."""
    if isinstance(part, np.ndarray):
        without_subnormals = np.where(np.abs(part) < 1e-12, 0, part)
        return backend.asarray(without_subnormals.astype(dtype))
    parts = [bank_on(backend, x, dtype) for x in part]
    return type(part)(*parts) if hasattr(part, "_fields") else tuple(parts)


def entries_per_image(bank: Bank) -> int:
    """Of the largest temporary array."""
    h, w, _, angles, _ = bank.levels[0].wavelets[0].shape
    return int(h * w * angles * max(angles // 2, 2))


@compiled
def scatter(backend: Backend, bank: Bank, X: Array, *, channels: int, normalize: bool) -> Array:
    """Rows of pixels to rows of (channel, map, row, column)."""
    xp, levels, n = backend.xp, bank.levels, X.shape[0]
    images = xp.reshape(X, (n, bank.pad[0].shape[1], bank.pad[1].shape[1], channels))
    images = xp.reshape(xp.permute_dims(images, (1, 2, 0, 3)), (*images.shape[1:3], -1))
    images = _both_axes(backend, bank.pad, images)

    def averaged(level: Level, maps: Array, *counts: int) -> Array:
        means = _both_axes(backend, level.average, maps)
        return xp.reshape(means, (math.prod(means.shape[:2]), *counts, n * channels))

    spectrum, angles = _forward(backend, levels[0], images), levels[0].wavelets[0].shape[3]
    first, second = [averaged(levels[0], images, 1)], []
    for j, level in enumerate(levels):
        maps = _moduli(backend, levels[0].wavelets[j], level, spectrum)
        first.append(averaged(level, maps, angles))
        if coarser := list(zip(level.wavelets[1:], levels[j + 1 :], strict=True)):
            again = _forward(backend, level, maps)
            found = [
                averaged(to, _moduli(backend, x, to, again), angles, angles) for x, to in coarser
            ]
            by_first_angle = xp.permute_dims(xp.concat(found, axis=1), (0, 2, 1, 3))
            second.append(xp.reshape(by_first_angle, (first[0].shape[0], -1, n * channels)))
    found = xp.concat(first + second, axis=1)
    if normalize:
        found = found / (xp.max(xp.abs(found), axis=0) + backend.tiny(found))
    return xp.reshape(xp.permute_dims(found, (2, 1, 0)), (n, -1))


def _both_axes(backend: Backend, pair: tuple[Array, Array], maps: Array) -> Array:
    xp, (h, w, count) = backend.xp, maps.shape
    return pair[1] @ xp.reshape(pair[0] @ xp.reshape(maps, (h, -1)), (-1, w, count))


def _forward(backend: Backend, level: Level, maps: Array) -> Array:
    """Of shape (ky, kx, 2, count)."""
    xp, (h, w, count) = backend.xp, maps.shape
    vertical = level.forward[0] @ xp.reshape(maps, (h, -1))
    return xp.reshape(level.forward[1] @ xp.reshape(vertical, (h, 2 * w, count)), (h, w, 2, count))


def _moduli(backend: Backend, wavelets: Array, level: Level, spectrum: Array) -> Array:
    """|maps ∗ wavelet| at the resolution of `level`, for each angle in turn along the last axis."""
    xp, (h, w, _, _, aliases), count = backend.xp, wavelets.shape, spectrum.shape[3]
    step = math.isqrt(aliases)
    split = xp.permute_dims(xp.reshape(spectrum, (step, h, step, w, 2, count)), (1, 3, 4, 0, 2, 5))
    split = xp.reshape(split, (h, w, 2, aliases, count))
    filtered = wavelets @ split if step > 1 else wavelets * split
    horizontal = level.inverse[1] @ xp.reshape(filtered, (h, 2 * w, -1))
    parts = xp.reshape(level.inverse[0] @ xp.reshape(horizontal, (2 * h, -1)), (2, h, w, -1))
    parts *= parts
    return xp.sqrt(parts[0, ...] + parts[1, ...])
