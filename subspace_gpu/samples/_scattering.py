"""Bruna and Mallat's scattering transform, to second order: wavelets, moduli and local means.

The conventions are Kymatio's. Maps have the shape (rows, columns, count), so that each product runs
over a long last axis.

Every step is a real matrix product: at the sizes of images that is faster than FFTs. Hartley's
transform H along each axis replaces Fourier's, at half the arithmetic and with no complex numbers.
Split a wavelet's spectrum into parts ee, eo, oe and oo, even or odd along y and x. Then

    real(y, x)       = ee·H(y, x) − oo·H(−y, −x)
    imaginary(y, −x) = oe·H(−y, −x) − eo·H(y, x)

are the transforms of the filtered map's two parts, the second up to its sign.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..backends import Array, Backend, compiled

Pair = tuple[Array, Array]  # for the vertical axis and the horizontal one


class Wavelets(NamedTuple):
    """Those of one scale, which also subsample."""

    sources: Array  # (y, x, terms): the flat places of those frequencies, and of their aliases
    weights: Array  # (y, x, 2·angles, terms)


class Level(NamedTuple):
    """For maps that have been subsampled by 2^level."""

    forward: Pair
    inverse: Pair  # the horizontal one is a stack, for the real part and the mirrored imaginary one
    average: Pair
    wavelets: tuple[Wavelets, ...]  # from this scale up


class Bank(NamedTuple):
    pad: Pair  # resizes, and pads by reflection
    levels: tuple[Level, ...]

    @property
    def angles(self) -> int:
        return int(self.levels[0].wavelets[0].weights.shape[2] // 2)


def bank_on(backend: Backend, part: Any, dtype: str) -> Any:
    """Return a bank, or a part of one, on the device."""
    if isinstance(part, np.ndarray):
        if part.dtype.kind == "f":  # subnormal numbers would be slow
            part = np.where(np.abs(part) < 1e-12, 0, part).astype(dtype)
        return backend.asarray(part)
    parts = [bank_on(backend, x, dtype) for x in part]
    return type(part)(*parts) if hasattr(part, "_fields") else tuple(parts)


def entries_per_image(bank: Bank) -> int:
    """Return an image's entries in the largest temporary array."""
    h, w, _ = bank.levels[0].wavelets[0].sources.shape
    return int(h * w * bank.angles * max(bank.angles // 2, 2))


@compiled
def scatter(backend: Backend, bank: Bank, X: Array, *, channels: int, normalize: bool) -> Array:
    """Turn rows of pixels into rows of (channel, map, row, column)."""
    xp, levels, n = backend.xp, bank.levels, X.shape[0]
    images = xp.reshape(X, (n, bank.pad[0].shape[1], bank.pad[1].shape[1], channels))
    images = xp.reshape(xp.permute_dims(images, (1, 2, 0, 3)), (*images.shape[1:3], -1))
    images = _both_axes(backend, bank.pad, images)

    def averaged(level: Level, maps: Array, *counts: int) -> Array:
        means = _both_axes(backend, level.average, maps)
        return xp.reshape(means, (math.prod(means.shape[:2]), *counts, n * channels))

    spectrum, angles = _both_axes(backend, levels[0].forward, images), bank.angles
    first, second = [averaged(levels[0], images, 1)], []
    for j, level in enumerate(levels):
        maps = _moduli(backend, levels[0].wavelets[j], level, spectrum)
        first.append(averaged(level, maps, angles))
        if coarser := list(zip(level.wavelets[1:], levels[j + 1 :], strict=True)):
            again = _both_axes(backend, level.forward, maps)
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


def _moduli(backend: Backend, wavelets: Wavelets, level: Level, spectrum: Array) -> Array:
    """Return |maps ∗ wavelet| at the resolution of `level`, with the angles in the last axis."""
    xp, (h, w, _) = backend.xp, wavelets.sources.shape
    terms = backend.rows(xp.reshape(spectrum, (-1, spectrum.shape[2])), wavelets.sources)
    filtered = xp.permute_dims(xp.reshape(wavelets.weights @ terms, (h, w, 2, -1)), (0, 2, 1, 3))
    horizontal = level.inverse[1] @ filtered
    parts = xp.reshape(level.inverse[0] @ xp.reshape(horizontal, (h, -1)), (h, 2, w, -1))
    parts *= parts
    return xp.sqrt(parts[:, 0, ...] + parts[:, 1, ...])


# The filters are made on the host.


@functools.lru_cache(maxsize=1)
def filter_bank(shape: tuple[int, int], size: tuple[int, int], scales: int, angles: int) -> Bank:
    """Return the filters for images of `shape` that are first resized to `size`."""
    step = 2**scales
    rows, columns = ((length // step + 2) * step for length in size)
    spectra = [
        np.stack([_morlet(rows, columns, j, angle, angles) for angle in range(angles)])
        for j in range(scales)
    ]
    levels = []
    for level in range(scales):
        h, w = rows >> level, columns >> level
        cropped = [x[:, _low(rows, h)][:, :, _low(columns, w)] for x in spectra[level:]]
        levels.append(
            Level(
                (_hartley(h), _hartley(w)),
                (_hartley(h), np.stack([_hartley(w), _hartley(w)[:, -np.arange(w)]])),
                (_average(rows, level, scales), _average(columns, level, scales)),
                tuple(_wavelets(x, 2**j) for j, x in enumerate(cropped)),
            )
        )
    return Bank((_pad(shape[0], size[0], rows), _pad(shape[1], size[1], columns)), tuple(levels))


def _pad(length: int, resized: int, padded: int) -> np.ndarray:
    """Pad and interpolate linearly, with a triangle that widens when it shrinks an image."""
    ratio = length / resized
    centres = (np.arange(resized) + 0.5) * ratio - 0.5
    weights = np.maximum(1 - np.abs(centres[:, None] - np.arange(length)) / max(ratio, 1), 0)
    weights /= weights.sum(axis=1, keepdims=True)
    extra = padded - resized
    return np.pad(weights, ((extra // 2, extra - extra // 2), (0, 0)), "reflect")


def _hartley(n: int) -> np.ndarray:
    """It is its own inverse."""
    phases = 2 * np.pi * np.outer(np.arange(n), np.arange(n)) / n
    return np.asarray((np.cos(phases) + np.sin(phases)) / np.sqrt(n))


def _low(n: int, kept: int) -> np.ndarray:
    """Return the lowest frequencies, in the order of a Fourier transform."""
    return np.asarray(np.r_[: kept // 2, n - (kept - kept // 2) : n])


def _copies(n: int) -> np.ndarray:
    """Return positions in four periods, whose sum over the first axis makes a filter periodic."""
    return np.arange(n) + n * np.arange(-2, 2)[:, None]


def _morlet(rows: int, columns: int, scale: int, angle: int, angles: int) -> np.ndarray:
    """Return the real Fourier transform of a Gabor filter less its mean."""
    sigma, frequency, slant = 0.8 * 2**scale, 0.75 * np.pi / 2**scale, 4 / angles
    theta = (int(angles / 2 - 1) - angle) * np.pi / angles
    y, x = _copies(rows)[:, None, :, None], _copies(columns)[None, :, None, :]
    along, across = y * np.cos(theta) + x * np.sin(theta), x * np.cos(theta) - y * np.sin(theta)
    envelope = np.exp(-(along**2 + (slant * across) ** 2) / (2 * sigma**2))
    gabor, envelope = (envelope * np.exp(1j * frequency * along)).sum((0, 1)), envelope.sum((0, 1))
    wavelet = gabor - envelope * gabor.sum() / envelope.sum()
    return np.asarray(np.fft.fft2(wavelet).real * slant / (2 * np.pi * sigma**2))


def _wavelets(spectra: np.ndarray, step: int) -> Wavelets:
    _, h, w = spectra.shape
    y, x = np.arange(h)[:, None], np.arange(w)

    def part(along_y: int, along_x: int) -> np.ndarray:
        half = spectra + along_y * spectra[:, -y, x]
        return np.asarray(np.asarray(half + along_x * half[:, y, -x]) / (4 * step))

    own, opposite = np.r_[part(1, 1), -part(1, -1)], np.r_[-part(-1, -1), part(-1, 1)]
    sources = np.array([[y * w + x], [-y % h * w + -x % w]])
    return Wavelets(_fold(sources, step)[:, :, 0], _fold(np.stack([own, opposite]), step))


def _fold(terms: np.ndarray, step: int) -> np.ndarray:
    """Subsampling by `step` sums the frequencies that alias, so they become terms too."""
    _, count, h, w = terms.shape
    split = terms.reshape(2, count, step, h // step, step, w // step)
    return split.transpose(3, 5, 1, 0, 2, 4).reshape(h // step, w // step, count, -1)


def _average(padded: int, level: int, scales: int) -> np.ndarray:
    """Return a Gaussian blur with one value for each 2^scales pixels, without the padding."""
    sigma, n, step = 0.8 * 2 ** (scales - 1), padded >> level, 2 ** (scales - level)
    gaussian = np.exp(-(_copies(padded) ** 2) / (2 * sigma**2)).sum(0) / (
        sigma * np.sqrt(2 * np.pi)
    )
    spectrum = np.fft.fft(gaussian).real[_low(padded, n)]
    return np.fft.ifft(spectrum[:, None] * np.fft.fft(np.eye(n), axis=0), axis=0).real[::step][1:-1]
