"""The gradient of exact coefficients with respect to the data, by implicit differentiation.

Near a solution the support and its signs stay as they are. With A the support's atoms, c then
solves (AAᵀ + ρI)c = Ax − t·sign(c). So a gradient g of c goes back through λ = (AAᵀ + ρI)⁻¹g and
u = λA: x gets u, and A gets λᵀr − cᵀu, where r is the residual. An affine model keeps Σλ = 0.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..backends import Array, Backend, backend_of, compiled, csr_of_rows, csr_on_device, slices
from ._l0 import solve_on_support
from ._objective import thin_svd
from ._problem import Scaled
from ._result import SparseRows, dense_rows

# From the samples, the atoms and the coefficients' gradient, it gives those of the first two.
Pullback = Callable[[Array, Array, Array], tuple[Array, Array]]


def differentiable_sparse(
    backend: Backend, given: Sequence[Any], data: Scaled, C: SparseRows, ridge: Array, affine: bool
) -> SparseRows:
    """Return the ℓ1 or elastic-net coefficients with their gradient in X and the atoms `given`."""
    (n, k), m = C.values.shape, data.atoms.shape[0]

    def pullback(X: Array, atoms: Array, G: Array) -> tuple[Array, Array]:
        c, parts = backend.xp.astype(C.values, X.dtype) / data.gain, []
        for rows in slices(n, backend.sizes.gathered // (k * max(X.shape[1], k))):
            arrays = (x[rows, :] for x in (C.indices, c, ridge, G))
            parts.append(_adjoints(backend, atoms, *arrays, affine=affine))
        adjoint = backend.join(parts)
        u, fitted = (backend.combine(C.indices, x, atoms) for x in (adjoint, c))
        indices, weights = (backend.xp.concat(x) for x in ([C.indices] * 2, [adjoint, -c]))
        return u, _transposed_product(backend, indices, weights, backend.join([X - fitted, u]), m)

    values = _with_gradient(backend, given, data, C.values, pullback)
    return C._replace(indices=backend.export(C.indices), values=values)


@compiled
def _adjoints(
    backend: Backend,
    atoms: Array,
    support: Array,
    c: Array,
    ridge: Array,
    G: Array,
    *,
    affine: bool,
) -> Array:
    A = backend.rows(atoms, support)
    # 11ᵀ changes nothing where Σλ = 0, and makes affinely independent atoms' matrix definite.
    gram = A @ A.mT + backend.eye(c.shape[1], c) * ridge[:, :, None] + float(affine)
    return backend.xp.where(c != 0, solve_on_support(backend, gram, G, c != 0, affine), 0.0)


def _transposed_product(
    backend: Backend, indices: Array, weights: Array, V: Array, m: int
) -> Array:
    """Return MᵀV for the M with these padded rows and m columns."""
    indices, weights = backend.read(indices, weights)
    transposed = csr_of_rows(indices, weights, m).T.tocsr()
    side = max(transposed.shape)  # the backends multiply by square matrices
    transposed.resize((side, side))
    V = backend.join([V, backend.zeros((side - V.shape[0], V.shape[1]), V)])
    operator = backend.sparse(csr_on_device(backend, transposed))
    return backend.sparse_product(operator, V)[:m, :]


def differentiable_ridge(
    backend: Backend, X: Any, data: Scaled, C: Array, reg: float, exclude_self: bool
) -> Array:
    """Return the coefficients of least squares, dense or `SparseRows`, with their gradient."""
    xp, n = backend.xp, data.X.shape[0]

    def adjoints(X: Array, gradient: Array) -> Iterator[tuple[slice, Array, Array]]:
        U, s, _ = thin_svd(backend, X)
        outside = 1 / reg if U.shape[1] < n else 0.0

        def times_inverse(V: Array) -> Array:
            """Return V(XXᵀ + reg·I)⁻¹."""
            return (V @ U * (1 / (s * s + reg) - outside)) @ U.mT + outside * V

        for rows in slices(n, backend.sizes.scores // n):
            diagonal, G = backend.arange(n)[rows, None], gradient[rows, :]
            if isinstance(C, SparseRows):
                G = dense_rows(backend, SparseRows(C.indices[rows, :], G), n)
            identity = xp.astype(diagonal == backend.arange(n), X.dtype)
            inverse, adjoint = times_inverse(identity), times_inverse(G)
            if not exclude_self:
                yield rows, adjoint, identity - reg * inverse
                continue
            inverse = inverse / backend.take(inverse, diagonal)  # as if the sample were left out
            yield rows, adjoint - backend.take(adjoint, diagonal) * inverse, identity - inverse

    def pullback(X: Array, _: Array, G: Array) -> tuple[Array, Array]:
        parts, of_atoms = [], xp.zeros_like(X)
        for rows, adjoint, c in adjoints(X, G):
            parts.append(adjoint @ X)
            of_atoms = of_atoms + adjoint.mT @ (X[rows, :] - c @ X) - c.mT @ parts[-1]
        return backend.join(parts), of_atoms

    if isinstance(C, SparseRows):
        return SparseRows(
            backend.export(C.indices), _with_gradient(backend, [X], data, C.values, pullback)
        )
    return _with_gradient(backend, [X], data, C, pullback)


def _with_gradient(
    backend: Backend, given: Sequence[Any], data: Scaled, values: Array, pullback: Pullback
) -> Array:
    """Return the values as a function of those of X and the dictionary that need a gradient."""
    xp = backend.xp
    followed = [i for i, x in enumerate(given) if backend_of(x).needs_gradient(x)]

    def gradients(G: Array) -> list[Array]:
        with backend.scope():
            dtype = xp.float64 if backend.has_float64 else xp.float32
            X, atoms, G = (xp.astype(x, dtype) for x in (data.X, data.atoms, G))
            of_X, of_atoms = pullback(X, atoms, G * (data.gain / data.scale))
            both = [of_X, of_atoms * data.gain] if data.has_dictionary else [of_X + of_atoms]
            return [_like(both[i], given[i]) for i in followed]

    if not followed:
        return values
    return backend.with_gradient(values, gradients, *(given[i] for i in followed))


def _like(gradient: Array, x: Array) -> Array:
    source = backend_of(x)
    return source.asarray(source.xp.astype(gradient, x.dtype))
