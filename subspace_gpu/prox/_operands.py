"""The checks that the operators share."""

from numbers import Real
from typing import Any

import numpy as np

from .._checks import check_number
from .._options import Option
from .._warnings import warn
from ..backends import Array, Backend, backend_of

_ROWS = Option("", "array of shape (..., m)")
OPERANDS = {  # that the operators share, for their docstrings
    "x": _ROWS,
    "d": _ROWS,
    "t": Option("The threshold, at least 0. An array broadcasts against x.", "float or array"),
    "k": Option("The most nonzeros in a row."),
}


def operand(x: Any) -> tuple[Backend, Array]:
    """Return the backend of x, and x as its floating-point array."""
    backend = backend_of(x)
    xp = backend.xp
    x = np.asarray(x) if backend.name == "numpy" else x
    if xp.isdtype(x.dtype, "complex floating"):
        raise ValueError("Complex data not supported: the operators take real numbers.")
    return backend, x if xp.isdtype(x.dtype, "real floating") else xp.astype(x, xp.float32)


def threshold(backend: Backend, t: Any, like: Array, *, of_rows: bool = False) -> Any:
    """Return a checked number, or an array for the entries of `like` or, if `of_rows`, its rows.

    The values of an array on a device are not read, and so are not checked.
    """
    if isinstance(t, Real):
        return check_number("The threshold t", t, least=0)
    if isinstance(t, list | tuple | np.ndarray) and np.any(np.less(t, 0)):
        raise ValueError(f"The threshold t must be at least 0, got {np.nanmin(t)} in it.")
    if backend_of(t).name != backend.name or isinstance(t, list | tuple):
        t = backend.asarray(np.asarray(t))
    _check_shape(tuple(t.shape), (*like.shape[:-1], 1) if of_rows else tuple(like.shape), of_rows)
    return backend.xp.astype(t, like.dtype, copy=False)


def _check_shape(given: tuple[int, ...], wanted: tuple[int, ...], of_rows: bool) -> None:
    pairs = list(zip(given[::-1], wanted[::-1], strict=False))
    advice = "One threshold for each row has the shape (..., 1), as t[..., None] does."
    if any(1 not in pair and pair[0] != pair[1] for pair in pairs) or (
        of_rows and given[-1:] not in ((), (1,))
    ):
        raise ValueError(f"The threshold t has shape {given}, and must fit {wanted}. {advice}")
    if any(length > other for length, other in pairs):
        warn(f"The threshold t has shape {given}, which repeats the data of {wanted}. {advice}")


def spoilt_rows(backend: Backend, d: Array, result: Array) -> Array:
    """Return the result, with NaN throughout each row of d that has one, as it cannot be ranked."""
    xp = backend.xp
    return xp.where(xp.any(xp.isnan(d), axis=-1, keepdims=True), xp.nan, result)
