"""The way into a solver and out of it: checks, the device, units and starts."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, cast

from scipy.sparse import csr_array, issparse

from .._options import Option, Public, documented, options_of
from .._warnings import warn
from ..backends import (
    Array,
    Backend,
    backend_of,
    get_backend,
    holds_matrices,
    move,
    require_memory,
    to_host,
)
from ..prox import leading
from ..samples import centred, check_matrix, densify, in_order_of, mean_of, place, rescale
from ..storage import rows_as_begun
from ._result import Result, SparseRows, over_atoms, sparse_rows

_SHARED = {
    "execution": Option(
        "The settings for threads, the cached XXᵀ, checkpoints and Dask.", "Execution"
    ),
    "start": Option(
        "An earlier result, or coefficients, to begin from. They need not meet the constraints.",
        "Result, array or sparse matrix, optional",
    ),
    "callback": Option(
        """It gets the `Result` so far at each check, and stops the solver by returning True. All
        rows then step together as one block, which takes more memory.""",
        "function",
    ),
    "dictionary": Option(
        """The atoms that express X in place of its own rows. C then has shape (n, m), and no entry
        is held at zero. The rows are coded independently, so `alpha` gives each its own weight.
        Named columns are matched by name.""",
        "array of shape (m, p), optional",
    ),
    "differentiable": Option(
        """Give the coefficients PyTorch's or JAX's gradient with respect to X and any `dictionary`.
        Weights that come from `alpha` count as constants. It has first derivatives, in reverse
        mode."""
    ),
}


def solver(**options: Option) -> Callable[[Public], Public]:
    """Make a function a public solver with these options, which are checked and documented.

    It runs on the device that `backend` and `device` name, and gets that `Backend` as `backend`.
    """

    def decorate(function: Public) -> Public:
        table = options_of(documented(**_SHARED | options)(function))

        @functools.wraps(function)
        def run(X: Any, **given: Any) -> Any:
            arguments = {
                x: table[x].check(x, y) if x in table else y
                for x, y in given.items()
                if y is not None or x not in ("tol", "max_iter")
            }
            backend = get_backend(arguments.pop("backend", None), arguments.pop("device", None), X)
            with backend.scope():
                inputs = [*(X if holds_matrices(X) else [X]), arguments.get("dictionary")]
                _check_gradients(backend, inputs, arguments.get("differentiable", False))
                X = rows_as_begun(getattr(arguments.get("execution"), "checkpoint", None), X, X)
                return function(X, backend=backend, **arguments)

        return cast(Public, run)

    return decorate


def _check_gradients(backend: Backend, inputs: list[Any], differentiable: bool) -> None:
    """Refuse a gradient that cannot be given, and warn of one that is not asked for."""
    for x in inputs:
        backend_of(x).detach(x)  # which refuses what cannot be traced
    followed = {backend_of(x).name for x in inputs if backend_of(x).needs_gradient(x)}
    if differentiable and (not backend.differentiates or followed - {backend.name}):
        raise ValueError(
            f"differentiable=True needs PyTorch or JAX, as the backend and as the input's library, "
            f"and the backend is {backend.name!r}."
        )
    if followed and not differentiable:
        warn_of_cut_gradient("The input")


def warn_of_cut_gradient(subject: str) -> None:
    warn(
        f"{subject} needs a gradient, which is cut at this solver: its result counts as a "
        "constant. least_squares, working_set and elastic_net keep that of their data with "
        "differentiable=True. If a constant is what you want, detach it."
    )


def require_squares(
    backend: Backend, X: Array, count: float, purpose: str, copies: int = 8
) -> None:
    """Refuse work that holds `count` n × n arrays and `copies` of X, if they will not fit."""
    n, p = X.shape[-2:]
    size = (count * n + copies * p) * math.prod(X.shape[:-1]) * backend.itemsize(X)
    require_memory(backend, size, f"{purpose} on {n:,} samples")


# Units. A solver sees rows of about unit length, so that no square leaves the range of their type.
# The `degree` of a noise term is 2 if it is quadratic in X, and else 1.


class Scaled(NamedTuple):
    """The samples and their atoms on the device, each divided by a power of two."""

    X: Array
    atoms: Array  # X itself, unless a dictionary was given
    scale: float  # of X
    gain: float = 1.0  # that over the atoms' scale, which turns a coefficient into the caller's

    @property
    def has_dictionary(self) -> bool:
        return self.atoms is not self.X

    def weight(self, reg: float, degree: int = 2) -> float:
        """Return the weight of a penalty on C here, for the weight `reg` in the caller's units."""
        return reg / self.scale * self.gain / self.scale ** (degree - 1)


def prepare(
    backend: Backend, X: Any, dictionary: Any = None, *, sparse: bool = False, stacked: bool = False
) -> Scaled:
    """Check, scale and place X and its atoms. If `sparse`, such an X stays so, on the host."""
    X, atoms = check_matrix(X, stacked=stacked), in_order_of(X, dictionary)
    if atoms is None:
        if X.shape[-2] < 2:
            raise ValueError("X has 1 sample, and a sample needs others to be expressed by.")
        X, scale = _scale_and_place(backend, X, sparse and issparse(X))
        return Scaled(X, X, scale)
    atoms = check_matrix(atoms, "dictionary")
    if atoms.shape[1] != X.shape[1]:
        raise ValueError(f"dictionary must have X's {X.shape[1]} features, got {atoms.shape[1]}.")
    # Both take the form of the larger, so that the memory at most doubles.
    sparse &= issparse(max(X, atoms, key=lambda M: M.shape[0]))
    X, scale = _scale_and_place(backend, X, sparse)
    dtype = f"float{8 * backend.itemsize(X)}"
    atoms = place(atoms, backend, dtype, normalize=False, sparse=sparse)
    atoms, other = _scale_and_place(backend, atoms, sparse)
    return Scaled(X, atoms, scale, scale / other)


def _scale_and_place(backend: Backend, X: Any, sparse: bool) -> tuple[Array, float]:
    if sparse:
        return rescale(backend, csr_array(X if issparse(X) else to_host(X)))
    return rescale(backend, move(densify(X) if issparse(X) else X, backend))


def centre(backend: Backend, data: Scaled) -> Scaled:
    """Return the same affine problem about the atoms' mean. Sparse ones' products are centred."""
    if issparse(data.X):  # coefficients that sum to one need X in the units of the atoms
        X = data.X * data.gain if data.has_dictionary else data.X
        return Scaled(X, data.atoms, data.scale / data.gain)
    atoms, spread = centred(backend, data.atoms)
    if not data.has_dictionary:
        return Scaled(atoms, atoms, data.scale * spread)
    X = (data.X * data.gain - mean_of(backend, data.atoms)) / spread
    return Scaled(X, atoms, data.scale / data.gain * spread)


def in_callers_units(result: Result, data: Scaled, degree: int = 2) -> Result:
    """Return the coefficients, error, weight and objective that belong to the caller's X."""
    C, (_, atoms, scale, gain) = result.coefficients, data
    if data.has_dictionary:
        is_sparse = isinstance(C, SparseRows)
        C = over_atoms(C.indices, C.values * gain, atoms.shape[0]) if is_sparse else C * gain

    def times(x: Any, *factors: float) -> Any:
        return x if x is None else math.prod(factors, start=x)

    return replace(
        result,
        coefficients=C,
        error=times(result.error, scale),
        reg=times(result.reg, scale / gain, scale ** (degree - 1)),
        objective=times(result.objective, scale, scale ** (degree - 1)),
    )


# Starts


def sparse_start(backend: Backend, start: Any, data: Scaled, widest: int | None = None) -> Any:
    """Return a start's nonzeros as `SparseRows` on the device, at most the `widest`, or None."""
    if start is None:
        return None
    C = _check_start(start, (data.X.shape[0], data.atoms.shape[0]))
    indices, values = sparse_rows(backend, C if issparse(C) else _place(backend, C, data.X))
    indices, values = backend.asarray(indices), _place(backend, values, data.X)
    if widest is None or values.shape[1] <= widest:
        return SparseRows(indices, values)
    return SparseRows(*leading(backend, values, backend.xp.abs(values), widest, indices))


def dense_start(backend: Backend, start: Any, data: Scaled) -> Array:
    """Return a copy of a start on the device, or None."""
    if start is None:
        return None
    C = _check_start(start, (*data.X.shape[:-1], data.atoms.shape[-2]))
    return _place(backend, C.toarray() if issparse(C) else C, data.X) / data.gain


def _check_start(start: Any, shape: tuple[int, ...]) -> Array:
    """Return a finite matrix of this shape, which is SciPy's or in its own library."""
    C = start.coefficients if isinstance(start, Result) else start
    C = check_matrix(C.tocsr() if isinstance(C, SparseRows) else C, "start", stacked=len(shape) > 2)
    if tuple(C.shape) != shape:
        raise ValueError(f"start must have the coefficients' shape {shape}, got {tuple(C.shape)}.")
    return C


def _place(backend: Backend, x: Array, like: Array) -> Array:
    dtype = f"float{8 * backend.itemsize(like)}"
    with (source := backend_of(x)).scope():  # a device may have no float64
        x = source.xp.astype(x, source.xp.float32) if dtype == "float32" else x
    return backend.xp.astype(move(x, backend), getattr(backend.xp, dtype))
