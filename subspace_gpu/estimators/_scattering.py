"""Scattering features of images."""

import math
from dataclasses import field
from typing import Any, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._checks import check_count, check_flag
from ..backends import Array, backend_of, random_generator, require_memory, to_host
from ..execution import Execution, Runner, in_batches
from ..samples import (
    Chunks,
    bank_on,
    check_dtype,
    entries_per_image,
    filter_bank,
    hand_back,
    has_channels_first,
    principal_axes,
    rows_of,
    scatter,
)
from ..storage import schemas
from ._base import Fittable, estimator

_FEWEST_CELLS = 4  # along a side of each map
_BATCHES = 8  # in a block, which is one thread's task
_SAMPLE_ENTRIES, _MOST_SAMPLES = 2**26, 10_000  # of the features that the components come from


@estimator()
class ScatteringFeatures(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Fittable):
    """The scattering transform of images, which small shifts and deformations hardly change.

    Morlet wavelets, moduli and local means, to second order, give 217 small maps by default. In
    them the images of one class lie much nearer to a subspace than their pixels do.

    Parameters
    ----------
    image_shape : (height, width) or (height, width, channels), optional
        The shape of the image in each row, whose pixels run line by line. By default it is that of
        a stack of images, or else a square. Three lengths of which the first is at most 4, and the
        last is not, are taken as (channels, height, width), as PyTorch has them.
    n_components : int or None
        Keep at most this many principal components, about the origin. None keeps every feature,
        in the order (channel, map, row, column).
    scales, angles : int
        The numbers of the wavelets' scales and orientations. Each map has a value for every
        2^scales pixels along a side.
    resize : "auto", (height, width) or None
        The size to interpolate images to. "auto" enlarges a side to at least 4·2^scales, and to
        a multiple of 2^scales.
    normalize : bool
        Divide each map by its largest magnitude, as You et al. do.
    {parameters}

    Attributes
    ----------
    image_shape_ : array
        The height, width and any channels of the fitted images.
    components_ : array of shape (n_components, features), or None
        The principal components of the scattering features.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    References
    ----------
    Bruna and Mallat, "Invariant scattering convolution networks", 2013, arXiv:1203.1513.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> from sklearn.datasets import load_digits
    >>> sg.ScatteringFeatures((8, 8), n_components=20).fit_transform(load_digits().data[:50]).shape
    (50, 20)
    """

    image_shape: Any = field(default=None, kw_only=False)
    n_components: int | None = 500
    scales: int = 3
    angles: int = 8
    resize: Any = "auto"
    normalize: bool = True

    _schema = schemas.SCATTERING

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the principal components, from up to 10,000 images.

        Parameters
        ----------
        X : array of shape (n, pixels), (n, height, width) or (n, height, width, channels)
        {parameters}
        """
        self._fit(X, transform=False)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """Fit and then transform, with each image scattered only once.

        Parameters
        ----------
        X : array of shape (n, pixels), (n, height, width) or (n, height, width, channels)
        {parameters}

        Returns
        -------
        features : array of shape (n, n_components)
        """
        return self._fit(X, transform=True)

    def transform(self, X: Any) -> Array:
        """Return the features of each image. Beside them it needs only bounded memory.

        Parameters
        ----------
        X : array of shape (m, pixels), (m, height, width) or (m, height, width, channels)

        Returns
        -------
        features : array of shape (m, n_components)
        """
        check_is_fitted(self, "image_shape_")
        backend = self._target(X)
        with backend.scope():
            rows, shape = _as_rows(X)
            h, w, *channels = self._shape()
            fitted = (*channels, h, w) if self._channels_first_ else (h, w, *channels)
            if shape not in (None, fitted):
                raise ValueError(f"The images have shape {shape}, and were fitted as {fitted}.")
            data = Chunks(rows, "X", backend, check_dtype(self.dtype), False)
            self._record_features(rows, reset=False)
            axes = self.components_
            if axes is not None:
                axes = backend.asarray(to_host(axes).astype(data.dtype))
            return hand_back(self._scatter(data, np.arange(data.shape[0]), axes), backend_of(X))

    def _fit(self, X: Any, *, transform: bool) -> Array:
        source, rng = backend_of(X), random_generator(self.random_state)
        with self._fitting(X) as backend:
            rows, shape = _as_rows(X)
            data = Chunks(rows, "X", backend, check_dtype(self.dtype), False)
            self._record_features(rows, reset=True)
            shape = _image_shape(self.image_shape, shape, data.shape[1])
            self._channels_first_ = has_channels_first(shape)
            self.image_shape_ = np.roll(shape, -1 if self._channels_first_ else 0)
            n, width = data.shape[0], self._width()
            self.components_ = None
            if self.n_components is None:
                return self.transform(X) if transform else None
            count = check_count("n_components", self.n_components)
            size = min(max(_SAMPLE_ENTRIES // width, 2 * count), _MOST_SAMPLES)
            sample, rest = map(np.sort, np.split(rng.permutation(n), [size]))
            features = self._scatter(data, sample, None)
            axes = principal_axes(backend, features, count, centre=False).leading(count).axes
            self.components_ = hand_back(axes, source)
            if not transform:
                return None
            features = features @ axes.mT
            if len(rest):
                features = backend.join([features, self._scatter(data, rest, axes)])
                features = rows_of(backend, features, np.argsort(np.r_[sample, rest]))
            return hand_back(features, source)

    @property
    def _n_features_out(self) -> int:
        return self._width() if self.components_ is None else int(self.components_.shape[0])

    def _shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.image_shape_))

    def _size(self) -> tuple[int, int]:
        step, (h, w, *_) = 2 ** check_count("scales", self.scales), self._shape()
        if isinstance(self.resize, str) and self.resize == "auto":
            h, w = (step * max(_FEWEST_CELLS, math.ceil(side / step)) for side in (h, w))
        elif self.resize is not None:
            h, w = _lengths("resize", self.resize, (2,))
        if min(h, w) < step:
            raise ValueError(f"scales={self.scales} needs sides of at least {step}, got {(h, w)}.")
        return h, w

    def _width(self) -> int:
        (h, w), J, L = self._size(), self.scales, check_count("angles", self.angles)
        check_flag("normalize", self.normalize)
        maps = 1 + J * L + L * L * J * (J - 1) // 2
        return math.prod(self._shape()[2:]) * maps * (h >> J) * (w >> J)

    def _scatter(self, data: Chunks, order: np.ndarray, axes: Array) -> Array:
        backend, (h, w, *rest) = data.backend, self._shape()
        width = self._width() if axes is None else axes.shape[0]
        advice = "Give n_components, a smaller resize, or more scales."
        require_memory(backend, 2 * len(order) * width * data.dtype.itemsize, "Scattering", advice)
        bank = bank_on(
            backend, filter_bank((h, w), self._size(), self.scales, self.angles), data.dtype.name
        )
        options: dict[str, Any] = {"channels": math.prod(rest), "normalize": bool(self.normalize)}
        size = max(1, backend.sizes.gathered // (entries_per_image(bank) * math.prod(rest)))

        def block(rows: range) -> list[Array]:
            images = data.read(order[rows])
            if self._channels_first_:
                planes = backend.xp.reshape(images, (len(rows), -1, h * w))
                images = backend.xp.reshape(planes.mT, images.shape)

            def batch(places: Array) -> list[Array]:
                return [scatter(backend, bank, backend.rows(images, places[:, 0]), **options)]

            (features,) = in_batches(backend, batch, range(len(rows)), size)
            return [features if axes is None else features @ axes.mT]

        execution = Execution(block_size=size * _BATCHES)
        return Runner(backend, order, execution, self.verbose).run("scattering", block)[0]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _as_rows(X: Any) -> tuple[Any, tuple[int, ...] | None]:
    """Return the images as rows, and their shape if X is a stack."""
    X = X if hasattr(X, "shape") else np.asarray(X)
    if len(X.shape) not in (3, 4):
        return X, None
    with backend_of(X).scope():
        return backend_of(X).xp.reshape(X, (X.shape[0], math.prod(X.shape[1:]))), tuple(X.shape[1:])


def _lengths(name: str, value: Any, counts: tuple[int, ...]) -> tuple[int, ...]:
    if np.ndim(value) != 1 or len(value) not in counts:
        raise ValueError(f"{name} must be {' or '.join(map(str, counts))} lengths, got {value!r}.")
    return tuple(check_count(name, length) for length in value)


def _image_shape(given: Any, stacked: tuple[int, ...] | None, pixels: int) -> tuple[int, ...]:
    if given is None:
        if stacked is None and math.isqrt(pixels) ** 2 != pixels:
            raise ValueError(f"Rows of {pixels} pixels are not square: give image_shape.")
        return stacked or (math.isqrt(pixels),) * 2
    shape = _lengths("image_shape", given, (2, 3))
    if math.prod(shape) != pixels or stacked not in (None, shape):
        raise ValueError(
            f"image_shape={shape} does not fit images of shape {stacked or (pixels,)}."
        )
    return shape
