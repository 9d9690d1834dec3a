"""The matrices of the scattering transform, on the host, with Kymatio's conventions.

Every step is a real matrix product, the Fourier transforms too: at the sizes of images that is
faster than FFTs, and it needs no complex numbers. A complex axis is followed or led by one of
length 2, for the real and imaginary parts.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..backends import Array

Pair = tuple[Array, Array]  # for the vertical axis and the horizontal one


class Level(NamedTuple):
    """For maps that have been subsampled by 2^level."""

    forward: Pair
    inverse: Pair
    average: Pair
    wavelets: tuple[Array, ...]  # from this scale up: (ky, kx, 1, angles, aliases)


class Bank(NamedTuple):
    pad: Pair  # resizes, and pads by reflection
    levels: tuple[Level, ...]


@functools.lru_cache(maxsize=1)
def filter_bank(shape: tuple[int, int], size: tuple[int, int], scales: int, angles: int) -> Bank:
    """For images of `shape` that are first resized to `size`."""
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
                (_fourier(h, -1)[:, :h], _fourier(w, -1)),
                (_fourier(h, 1) / h, _fourier(w, 1) / w),
                (_average(rows, level, scales), _average(columns, level, scales)),
                tuple(_folded(x, 2**j) for j, x in enumerate(cropped)),
            )
        )
    return Bank((_pad(shape[0], size[0], rows), _pad(shape[1], size[1], columns)), tuple(levels))


def _pad(length: int, resized: int, padded: int) -> np.ndarray:
    """Linear interpolation, whose triangle widens when it shrinks an image."""
    ratio = length / resized
    centres = (np.arange(resized) + 0.5) * ratio - 0.5
    weights = np.maximum(1 - np.abs(centres[:, None] - np.arange(length)) / max(ratio, 1), 0)
    weights /= weights.sum(axis=1, keepdims=True)
    extra = padded - resized
    return np.pad(weights, ((extra // 2, extra - extra // 2), (0, 0)), "reflect")


def _fourier(n: int, sign: int) -> np.ndarray:
    """Forward, it takes (part, x) to (k, part). The inverse takes (k, part) to (part, x)."""
    waves = np.exp(sign * 2j * np.pi * np.outer(np.arange(n), np.arange(n)) / n)
    blocks = np.array([[waves.real, -waves.imag], [waves.imag, waves.real]])
    return blocks.transpose((2, 0, 1, 3) if sign < 0 else (0, 2, 3, 1)).reshape(2 * n, 2 * n)


def _low(n: int, kept: int) -> np.ndarray:
    """The lowest frequencies, in the order of a Fourier transform."""
    return np.r_[: kept // 2, n - (kept - kept // 2) : n]


def _copies(n: int) -> np.ndarray:
    """Positions in four periods, so that a sum over the first axis makes a filter periodic."""
    return np.arange(n) + n * np.arange(-2, 2)[:, None]


def _morlet(rows: int, columns: int, scale: int, angle: int, angles: int) -> np.ndarray:
    """Its Fourier transform, which is real. It is a Gabor filter less its mean."""
    sigma, frequency, slant = 0.8 * 2**scale, 0.75 * np.pi / 2**scale, 4 / angles
    theta = (int(angles / 2 - 1) - angle) * np.pi / angles
    y, x = _copies(rows)[:, None, :, None], _copies(columns)[None, :, None, :]
    along, across = y * np.cos(theta) + x * np.sin(theta), x * np.cos(theta) - y * np.sin(theta)
    envelope = np.exp(-(along**2 + (slant * across) ** 2) / (2 * sigma**2))
    gabor, envelope = (envelope * np.exp(1j * frequency * along)).sum((0, 1)), envelope.sum((0, 1))
    wavelet = gabor - envelope * gabor.sum() / envelope.sum()
    return np.asarray(np.fft.fft2(wavelet).real * slant / (2 * np.pi * sigma**2))


def _folded(spectra: np.ndarray, step: int) -> np.ndarray:
    """Subsampling by `step` takes the mean of the frequencies that alias."""
    angles, h, w = spectra.shape
    split = spectra.reshape(angles, step, h // step, step, w // step) / step**2
    return split.transpose(2, 4, 0, 1, 3).reshape(h // step, w // step, 1, angles, step**2)


def _average(padded: int, level: int, scales: int) -> np.ndarray:
    """A Gaussian blur, subsampled to one value for each 2^scales pixels, without the padding."""
    sigma, n, step = 0.8 * 2 ** (scales - 1), padded >> level, 2 ** (scales - level)
    gaussian = np.exp(-(_copies(padded) ** 2) / (2 * sigma**2)).sum(0) / (
        sigma * np.sqrt(2 * np.pi)
    )
    spectrum = np.fft.fft(gaussian).real[_low(padded, n)]
    return np.fft.ifft(spectrum[:, None] * np.fft.fft(np.eye(n), axis=0), axis=0).real[::step][1:-1]
