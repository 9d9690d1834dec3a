"""Every operator's derivatives, against differences of its values on NumPy in float64."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from optional import jax, torch

from subspace_gpu import prox, spectral

KINDS = "soft", "firm", "hard", "half", "two_thirds"
OPERATORS = {
    "soft": prox.soft_threshold,
    "hard": prox.hard_threshold,
    "firm": prox.firm_threshold,
    "power": prox.power_threshold,
    "group": prox.group_threshold,
    "affine": prox.affine_l1,
    "top_k": lambda x, t: prox.top_k(x, 2) * (1 + t),
    "gshp": lambda x, t: prox.gshp(x, 2) * (1 + t),
    **{f"singular_{k}": partial(prox.singular_value_threshold, kind=k) for k in KINDS},
    "affinity": lambda x, t: spectral.affinity_matrix(x[..., :4] * (1 + t)),
    "recipe": lambda x, t: spectral.affinity_matrix(
        x[..., :4] + t, {"positive": True, "power": 0.5, "scale": "sum"}
    ),
}


def library(name):
    """Return how it makes an array, and its gradient, forward derivative and map over a batch."""
    if name == "torch":
        return torch.asarray, torch.func.grad, torch.func.jvp, torch.vmap
    return jax.numpy.asarray, jax.grad, jax.jvp, jax.vmap


@pytest.fixture(params=["torch", pytest.param("jax", marks=pytest.mark.slow)])
def tools(request):
    if request.param == "torch":
        yield library("torch")
        return
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield library("jax")
    jax.config.update("jax_enable_x64", before)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", OPERATORS)
def test_first_and_second_derivatives_in_both_modes(tools, name, dtype):
    (array, grad, jvp, _), operator = tools, OPERATORS[name]
    x, dx = np.random.default_rng(0).normal(size=(2, 4, 5))
    weights, tol = np.cos(operator(x + 1, 0.1)), 2e-3 if dtype == "float32" else 1e-5
    x_, dx_, weights_ = (array(v.astype(dtype)) for v in (x, dx, weights))

    def exact(step, t):
        return (operator(x + step * dx, t) ** 2 * weights).sum()

    def loss(x, t):
        return (operator(x, t) ** 2 * weights_).sum()

    for t in (0.3, 0.0):  # a threshold that is learnt may start at zero, and can only rise
        t_, h = array(np.array(t, dtype)), 1e-4
        by_x = (exact(h, t) - exact(-h, t)) / (2 * h)
        by_t = (4 * exact(0, t + h) - exact(0, t + 2 * h) - 3 * exact(0, t)) / (2 * h)
        second = (exact(h, t) + exact(-h, t) - 2 * exact(0, t)) / h**2
        gradients = grad(loss, (0, 1))(x_, t_)
        found = (
            (gradients[0] * dx_).sum(),
            gradients[1],
            jvp(loss, (x_, t_), (dx_, t_ * 0 + 1))[1],
            (jvp(partial(lambda t, x: grad(loss)(x, t), t_), (x_,), (dx_,))[1] * dx_).sum(),
        )
        assert_allclose(list(map(float, found)), [by_x, by_t, by_x + by_t, second], tol, tol)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", list(OPERATORS)[:-2])
def test_under_vmap(tools, name, dtype):
    (array, _, _, vmap), operator = tools, OPERATORS[name]
    x, t = np.random.default_rng(1).normal(size=(3, 4, 5)), np.array([0.1, 0.2, 0.4])
    found = vmap(operator)(array(x.astype(dtype)), array(t.astype(dtype)))
    assert_allclose(found, list(map(operator, x, t)), atol=1e-5)


def test_the_affinity_of_angles_refuses_a_gradient():
    C = torch.eye(3, requires_grad=True)
    with pytest.raises(ValueError, match="no gradient"):
        spectral.affinity_matrix(C, {"angles": True})


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("least", [1.0, 1e9])
def test_huge_weights_keep_the_affine_constraint(positive, least):
    rng = np.random.default_rng(0)
    forbidden = rng.random((24, 24)) < 0.7
    V, rows = rng.normal(size=(4, 24)), np.arange(4)
    huge = prox.L1(np.where(forbidden, 1e12, least), positive, affine=True)
    modest = prox.L1(np.where(forbidden, 1e3, min(least, 100)), positive, affine=True)
    found = huge.prox(V.astype(np.float32), 0.1, rows)
    assert_allclose(found, modest.prox(V, 0.1, rows), atol=1e-5)
    assert_allclose(prox.affine_l1(V.astype("f"), 1e9), prox.affine_l1(V, 10), atol=1e-5)
