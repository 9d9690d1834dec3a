"""ADMM for min noise(T − JA) + Σ penalty(J) + smoothness(DJ), with D the row differences.

Each term gets a copy of its argument, so J minimises a quadratic. A is decomposed once, and the
matrix-inversion lemma then solves for J with two thin products, whatever the penalties ρ are. With
D the system is a Sylvester equation, which the DCT-II basis makes diagonal on the other side.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..backends import Array, Backend, compiled
from ._data import Factors
from ._loop import Loop, Outcome, balance, norm
from ._terms import Gaussian

_RELAXATION = 1.6


class Split(NamedTuple):
    """A term's copy of its argument, the scaled multiplier that ties the two, and the penalty."""

    copy: Array
    multiplier: Array
    rho: Array


class _Problem(NamedTuple):
    T: Array
    A: Factors
    terms: tuple[Any, ...]  # the penalties, then the smoothness, then the noise unless Gaussian
    cosines: Array  # the DCT-II basis in rows, or None with no smoothness term
    frequencies: Array  # the eigenvalues of DᵀD


class _State(NamedTuple):
    splits: tuple[Split, ...]
    arguments: tuple[Array, ...]


def admm_loop(
    backend: Backend,
    T: Array,
    A: Factors,
    noise: Any,
    penalties: Sequence[Any],
    loop: Loop,
    *,
    smoothness: Any = None,
    rho: float | None = None,
    adaptive: bool = True,
) -> Outcome:
    """Stop on the relative residuals. The outcome's state is the list of the terms' copies."""
    n, J = T.shape[-2], backend.zeros((*T.shape[:-1], A.U.shape[-2]), T)
    terms, shapes = list(penalties), [J] * len(penalties)
    cosines = frequencies = None
    if smoothness is not None:
        terms, shapes = [*terms, smoothness], [*shapes, J[1:, :]]
        cosines, frequencies = _cosine_basis(backend, n, T)
    one = backend.zeros((*T.shape[:-2], 1, 1), T) + 1
    first = rho or 10 * max(term.weight for term in terms) or 1.0
    splits = [Split(zero, zero, one * first) for zero in shapes]
    if not isinstance(noise, Gaussian):
        terms.append(noise)
        splits.append(Split(T * 0, T * 0, one * 10))
    problem = _Problem(T, A, tuple(terms), cosines, frequencies)
    layout = {"n_penalties": len(penalties)}
    outcome = loop.run(
        backend,
        "ADMM",
        partial(_step, backend, problem, **layout),
        partial(_review, backend, problem, adaptive=adaptive, **layout),
        _State(tuple(splits), ()),
        floor=64 * backend.eps(T),
    )
    return outcome._replace(state=[split.copy for split in outcome.state.splits])


def _cosine_basis(backend: Backend, n: int, like: Array) -> tuple[Array, Array]:
    angles = np.pi * np.arange(n)[:, None] / n
    basis = np.cos(angles * (np.arange(n) + 0.5))
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    dtype = f"f{backend.itemsize(like)}"
    return tuple(backend.asarray(x.astype(dtype)) for x in (basis, 2 - 2 * np.cos(angles)))


@compiled
def _step(backend: Backend, problem: _Problem, state: _State, *, n_penalties: int) -> _State:
    xp, T, (U, s, Vt) = backend.xp, problem.T, problem.A
    s, splits, smooth = s[..., None, :], state.splits, problem.cosines is not None
    noisy = len(splits) > n_penalties + smooth
    pulls = [split.copy - split.multiplier for split in splits]
    weight, target = (splits[-1].rho, T - pulls[-1]) if noisy else (1.0, T)

    # J = argmin (weight/2)‖target − JA‖² + (stiffness/2)‖J − centre‖²
    stiffness = sum(split.rho for split in splits[:n_penalties])
    centre = sum(split.rho * pull for split, pull in zip(splits[:n_penalties], pulls, strict=False))
    target = target @ Vt.mT
    if smooth:
        rho, zero = splits[n_penalties].rho, xp.zeros_like(pulls[0][:1, :])
        centre -= rho * _differences(xp.concat([zero, pulls[n_penalties], zero]))  # Dᵀ·pull
        centre, target = problem.cosines @ centre, problem.cosines @ target
        stiffness = stiffness + rho * problem.frequencies
    centre = centre / stiffness
    along = centre @ U
    correction = (target - along * s) * (weight * s / (weight * s * s + stiffness))
    J, along = centre + correction @ U.mT, along + correction
    if smooth:
        J = problem.cosines.mT @ J

    arguments = [J] * n_penalties + ([_differences(J)] if smooth else [])
    if noisy:
        arguments.append(T - (along * s) @ Vt)
    updated = []
    for term, split, argument in zip(problem.terms, splits, arguments, strict=True):
        V = _RELAXATION * argument + (1 - _RELAXATION) * split.copy + split.multiplier
        copy = term.prox(backend, V, 1 / split.rho)
        updated.append(Split(copy, V - copy, split.rho))
    return _State(tuple(updated), tuple(arguments))


def _differences(J: Array) -> Array:
    return J[1:, :] - J[:-1, :]


@compiled
def _review(
    backend: Backend,
    problem: _Problem,
    previous: _State,
    state: _State,
    n_iter: int,
    *,
    n_penalties: int,
    adaptive: bool,
) -> tuple[_State, Array]:
    xp, tiny = backend.xp, backend.tiny(problem.T)
    noisy = len(state.splits) > n_penalties + (problem.cosines is not None)
    # Residuals are relative to J, or for the noise to T. The floor serves where J tends to zero.
    sizes = [norm(backend, state.arguments[0]) + 1e-2] * len(state.splits)
    forces = [sum(split.rho * norm(backend, split.multiplier) for split in state.splits[:n_penalties])]
    forces *= len(state.splits)
    if noisy:
        sizes[-1] = norm(backend, problem.T) + tiny
        forces[-1] = state.splits[-1].rho * norm(backend, state.splits[-1].multiplier)
    residuals, splits = [], []
    for old, new, argument, size, force in zip(
        previous.splits, state.splits, state.arguments, sizes, forces, strict=True
    ):
        primal = norm(backend, argument - new.copy) / size
        dual = new.rho * norm(backend, new.copy - old.copy) / (force + tiny)
        factor = balance(backend, primal, dual, n_iter) if adaptive else 1.0
        residuals += [primal, dual]
        splits.append(Split(new.copy, new.multiplier / factor, new.rho * factor))
    return state._replace(splits=tuple(splits)), xp.max(xp.stack(residuals))
