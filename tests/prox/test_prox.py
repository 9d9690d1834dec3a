from itertools import combinations

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from subspace_gpu import prox
from subspace_gpu.backends import to_host

entries = st.one_of(st.integers(-3, 3).map(float), st.floats(-10, 10))  # integers give ties
rows = st.lists(entries, min_size=1, max_size=8).map(np.array)


@given(rows, st.sampled_from([0.0, 0.01, 0.5, 1.0, 30.0]))
@example(np.full(5, 2.0), 0.5)
@example(np.array([-7.0]), 1.0)
def test_affine_l1_meets_its_optimality_conditions(d, t):
    c = prox.affine_l1(d, t)
    assert c.sum() == pytest.approx(1, abs=1e-9)
    shifts = (d - c - t * np.sign(c))[c != 0]
    assert np.ptp(shifts) < 1e-9
    assert np.all(np.abs(d[c == 0] - shifts[0]) <= t + 1e-9)


@given(rows, st.integers(1, 8))
@example(np.full(5, -2.0), 3)
@example(np.array([1.0, -4.0, 1.0]), 1)
@example(np.array([1.0, -4.0, 1.0]), 3)
def test_gshp_equals_brute_force(d, k):
    k, c = min(k, len(d)), prox.gshp(d, k)
    supports = (d[list(s)] for s in combinations(range(len(d)), k))
    best = min(d @ d - s @ s + (s.sum() - 1) ** 2 / k for s in supports)
    assert np.count_nonzero(c) <= k
    assert c.sum() == pytest.approx(1)
    assert np.sum((c - d) ** 2) == pytest.approx(best, abs=1e-9)


@given(rows, st.integers(1, 8))
def test_top_k_keeps_the_largest(d, k):
    c = prox.top_k(d, k)
    assert np.count_nonzero(c) <= k
    assert np.all((c == d) | (c == 0))
    assert c @ c == pytest.approx(np.sort(d**2)[-k:].sum())


def test_thresholds_by_hand():
    x = np.array([-5, -1.5, -1, 0, 0.5, 1.5, 2])
    assert_array_equal(prox.soft_threshold(x, 1), [-4, -0.5, 0, 0, 0, 0.5, 1])
    assert_array_equal(prox.hard_threshold(x, 1), [-5, -1.5, 0, 0, 0, 1.5, 2])
    assert_array_equal(prox.firm_threshold(x, 1, 0.5), [-5, -1, 0, 0, 0, 1, 2])
    assert_array_equal(prox.firm_threshold(x, 1, 1), prox.hard_threshold(x, 1))
    assert_allclose(
        prox.group_threshold([[3, 4], [0, 0], [0.3, 0.4]], 1), [[2.4, 3.2], [0, 0], [0, 0]]
    )


@pytest.mark.parametrize(
    ("kind", "values"), [("soft", [4, 0.5, 0]), ("firm", [5, 1, 0]), ("hard", [5, 1.5, 0])]
)
def test_singular_value_threshold(kind, values):
    U, V = (np.linalg.qr(np.random.default_rng(n).standard_normal((2, n, 3)))[0] for n in (4, 6))
    result = prox.singular_value_threshold((U * [5, 1.5, 0.5]) @ V.mT, 1, kind)
    assert_allclose(result, (U * values) @ V.mT, atol=1e-12)


@pytest.mark.parametrize("name", [name for name in prox.__all__ if name.islower()])
def test_batches_on_every_backend_equal_single_numpy_calls(backend, name):
    x, operator = np.random.default_rng(0).standard_normal((2, 3, 4, 7)), getattr(prox, name)
    t = 3 if name in ("top_k", "gshp") else 0.4
    moved = backend.asarray(x.copy())
    result = operator(moved, t)
    assert (type(result), result.dtype) == (type(moved), moved.dtype)
    assert_allclose(to_host(result), [[operator(M, t) for M in stack] for stack in x], atol=1e-12)
    assert_array_equal(to_host(moved), x)


def test_each_row_may_have_its_own_threshold(backend):
    d, t = np.random.default_rng(0).standard_normal((3, 6)), np.array([[0.0], [0.3], [2.0]])
    expected = [prox.affine_l1(row, float(level[0])) for row, level in zip(d, t, strict=True)]
    assert_allclose(to_host(prox.affine_l1(backend.asarray(d), backend.asarray(t))), expected)


def test_affine_l1_is_feasible_for_long_offset_rows_in_float32():
    d = (np.random.default_rng(0).standard_normal((4, 5000)) / 100 + 300).astype(np.float32)
    assert_allclose(prox.affine_l1(d, 0.02).sum(axis=1), 1, atol=1e-4)


@pytest.mark.parametrize("length", [1, 2, 3, 64, 65, 700])
@pytest.mark.parametrize("t", [0.0, 0.4, 5.0])
def test_affine_l1_equals_a_bisection_on_its_shift(backend, length, t):
    d = np.random.default_rng(0).standard_t(2, (20, length)).round(1)  # with ties
    low, high = d.min(axis=1, keepdims=True) - t - 1, d.max(axis=1, keepdims=True)
    for _ in range(80):
        middle = (low + high) / 2
        c = np.sign(d - middle) * np.maximum(np.abs(d - middle) - t, 0)
        large = c.sum(axis=1, keepdims=True) > 1
        low, high = np.where(large, middle, low), np.where(large, high, middle)
    assert_allclose(to_host(prox.affine_l1(backend.asarray(d), t)), c, atol=1e-11)


def test_gshp_takes_both_ends_of_a_long_row_of_ties(backend):
    d = np.zeros((1, 40))
    d[0, [5, 30]] = 3, -9
    c = to_host(prox.gshp(backend.asarray(d), 7))[0]
    assert_allclose(np.sort(c[c != 0]), [-8, 1, 1, 1, 1, 1, 4])


def test_bad_arguments():
    with pytest.raises(ValueError, match="threshold"):
        prox.soft_threshold([1.0], -1)
    with pytest.raises(ValueError, match="k must"):
        prox.gshp([1.0], 0)


@pytest.mark.parametrize("n", [1, 2, 9, 37, 400])
def test_counting_below_is_a_search_of_sorted_rows(backend, n):
    rng = np.random.default_rng(n)
    ordered, levels = np.sort(rng.integers(9, size=(4, n))) / 1, rng.integers(-1, 11, (4, 7)) / 1
    with backend.scope():
        found = backend.count_below(*map(backend.asarray, (ordered, levels)))
    assert_allclose(to_host(found), (ordered[:, None] < levels[..., None]).sum(axis=2))
