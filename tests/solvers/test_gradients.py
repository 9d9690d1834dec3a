"""Gradients through the exact solvers, against finite differences."""

from functools import partial

import numpy as np
import pytest
from helpers import dense, each, easy
from optional import jax, torch

from subspace_gpu import prox, solvers
from subspace_gpu.backends import get_backend

X = 5 * easy(40, 12, noise=0.2)[0] + 1
ATOMS = 0.1 * easy(25, 12, noise=0.5, random_state=2)[0]
EXACT = {"tol": 1e-12}
MODELS = {
    "l1": partial(solvers.working_set, reg=1.5, **EXACT),
    "affine": partial(solvers.working_set, reg=0.5, affine=True, **EXACT),
    "local": partial(solvers.working_set, reg=1.5, dictionary_size=20, **EXACT),
    "ridge": partial(solvers.least_squares, reg=3),
    "ridge_with_self": partial(solvers.least_squares, reg=3, exclude_self=False),
    "ridge_largest": partial(solvers.least_squares, reg=3, n_nonzero=4),
    "ridge_net": partial(solvers.elastic_net, l1_ratio=0),
}


def loss(C, weights):
    if isinstance(C, solvers.SparseRows):
        return (C.values * weights[np.arange(len(weights))[:, None], C.indices]).sum()
    return (C * weights).sum()


def by_torch(function, *arrays):
    tensors = [torch.tensor(x, requires_grad=True) for x in arrays]
    function(torch.tensor, *tensors).backward()
    return [x.grad.numpy() for x in tensors]


def by_jax(function, *arrays):
    with get_backend("jax", "cpu").scope():  # for float64
        of_arrays = partial(function, jax.numpy.asarray)
        return jax.grad(of_arrays, range(len(arrays)))(*map(jax.numpy.asarray, arrays))


libraries = pytest.mark.parametrize(
    "gradients", [by_torch, pytest.param(by_jax, marks=pytest.mark.slow)]
)


def check(gradients, solve, arrays, expected=None):
    """Compare along a random direction. A longer step would change a support, which is a kink."""
    rng, step = np.random.default_rng(0), 1e-7
    weights = rng.standard_normal((len(arrays[0]), len(arrays[-1])))
    found = gradients(
        lambda convert, *x: loss(solve(*x, differentiable=True).coefficients, convert(weights)),
        *arrays,
    )
    expected = expected or (lambda *x: dense(solve(*x).coefficients))
    for place, gradient in enumerate(found):
        direction = rng.standard_normal(gradient.shape) * arrays[place].std()
        moved = [
            [x + sign * step * direction if x is arrays[place] else x for x in arrays]
            for sign in (1, -1)
        ]
        slope = np.sum((expected(*moved[0]) - expected(*moved[1])) * weights) / (2 * step)
        assert np.sum(np.asarray(gradient) * direction) == pytest.approx(slope, rel=1e-4)


@libraries
@each(MODELS)
def test_the_gradient_is_the_finite_difference(gradients, make):
    check(gradients, make, [X])


@libraries
def test_ridge_regression_at_full_rank(gradients):
    check(gradients, MODELS["ridge"], [X[:9]])


@libraries
@pytest.mark.parametrize("affine", [False, True])
def test_the_gradient_of_a_dictionary(gradients, affine):
    def solve(X, D, **options):
        return solvers.working_set(X, dictionary=D, reg=0.002, affine=affine, **EXACT, **options)

    check(gradients, solve, [X / 30, ATOMS])


@libraries
def test_the_elastic_nets_weights_count_as_constants(gradients):
    result = solvers.elastic_net(X, **EXACT)
    C = dense(result.coefficients)

    def at_those_weights(Y):
        found = np.zeros_like(C)
        for i, (c, reg) in enumerate(zip(C, result.reg, strict=True)):
            A = Y[c != 0]
            gram = A @ A.T + 0.1 * reg * np.eye(len(A))
            found[i, c != 0] = np.linalg.solve(gram, A @ Y[i] - 0.9 * reg * np.sign(c[c != 0]))
        return found

    check(gradients, partial(solvers.elastic_net, **EXACT), [X], at_those_weights)


def test_each_problem_of_a_list_has_its_gradient():
    def solve(X, **options):
        other = X[:17] * 2
        return MODELS["l1"]([other, X], **options)[1]

    check(by_torch, solve, [X])


@pytest.mark.slow
def test_float32_under_plain_jax_grad():
    def total(X):
        indices, values = solvers.working_set(X, reg=1.5, differentiable=True).coefficients
        return ((X - (values[:, :, None] * X[indices]).sum(axis=1)) ** 2).sum()

    (expected,) = by_torch(lambda _, X: total(X), X)
    found = jax.grad(total)(jax.numpy.asarray(X, "float32"))
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, atol=2e-3 * np.abs(expected).max())


@pytest.mark.parametrize("name", [name for name in solvers.__all__ if name.islower()])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_gradient_that_is_cut_gets_a_warning(name):
    solver, Y = getattr(solvers, name), torch.tensor(X[:12], requires_grad=True)
    with pytest.warns(match="gradient, which is cut"):
        solver(Y)
    with torch.no_grad():
        solver(Y)


def test_so_does_that_of_a_penalty():
    weights = torch.ones(40, 40, requires_grad=True)
    with pytest.warns(match="penalty needs a gradient"):
        solvers.admm(torch.tensor(X), penalty=prox.L1(weights), tol=0.1)


@pytest.mark.slow
def test_what_cannot_be_traced_says_so():
    Y = jax.numpy.asarray(X, "float32")
    for transformed, data in (
        (jax.jit(solvers.omp), Y),
        (jax.vmap(solvers.least_squares), Y[None]),
    ):
        with pytest.raises(TypeError, match=r"cannot run under jax.jit or jax.vmap"):
            transformed(data)
    with pytest.warns(match="gradient, which is cut"):
        jax.grad(lambda Y: solvers.least_squares(Y).coefficients.sum())(Y)
    with pytest.raises(TypeError, match=r"cannot run under torch.vmap"):
        torch.vmap(solvers.least_squares)(torch.tensor(X)[None])


def test_a_library_without_gradients_is_refused():
    for data, options in ((X, {}), (torch.tensor(X, requires_grad=True), {"backend": "numpy"})):
        with pytest.raises(ValueError, match="differentiable=True needs PyTorch or JAX"):
            solvers.working_set(data, differentiable=True, **options)


@pytest.mark.parametrize("solver", [solvers.least_squares, solvers.working_set])
def test_second_and_forward_derivatives_are_refused(solver):
    X = np.random.default_rng(0).normal(size=(8, 3)).astype(np.float32)

    def loss(Z):
        C = solver(Z, differentiable=True).coefficients
        return (getattr(C, "values" if isinstance(C, tuple) else "real") ** 2).sum()

    def with_dual(Z):
        with torch.autograd.forward_ad.dual_level():
            return loss(torch.autograd.forward_ad.make_dual(Z, Z))

    Z, J = torch.asarray(X), jax.numpy.asarray(X)
    for derivative in (
        lambda: torch.autograd.functional.hessian(loss, Z),
        lambda: torch.autograd.functional.jvp(loss, Z, Z),
        lambda: with_dual(Z),
        lambda: jax.jvp(loss, (J,), (J,)),
        lambda: jax.grad(lambda J: jax.grad(loss)(J).sum())(J),
        lambda: jax.jvp(jax.grad(loss), (J,), (J,)),
    ):
        with pytest.raises((TypeError, RuntimeError), match=r"only first deriv|forward-mode"):
            derivative()


def test_the_affine_gradient_of_a_row_with_more_atoms_than_features():
    rng = np.random.default_rng(0)
    X, step, D, weights = (rng.normal(size=x) for x in ((6, 4), (6, 4), (20, 4), (6, 20)))
    X *= 5  # inside the atoms' hull, a code would not be unique
    code = partial(solvers.working_set, dictionary=D, reg=0.05, affine=True, tol=1e-12)
    indices, values = code(
        Z := torch.tensor(X, requires_grad=True), differentiable=True
    ).coefficients
    (values * torch.asarray(weights).gather(1, indices)).sum().backward()
    ahead, behind = (code(X + h * step).coefficients.toarray() for h in (1e-6, -1e-6))
    assert np.count_nonzero(ahead, axis=1).max() == 5
    slope = ((ahead - behind) * weights).sum() / 2e-6
    assert (Z.grad.numpy() * step).sum() == pytest.approx(slope, rel=1e-6)
