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
from ._halpern import Epoch, anchored, first_epoch, rebalance, restart
from ._loop import Loop, Outcome, norm
from ._terms import Gaussian


class _Split(NamedTuple):
    """One term's part of the iteration, in Douglas–Rachford form: point = copy + multiplier/ρ."""

    point: Array
    copy: Array  # of the term's argument: the prox of the point
    anchor: Array
    anchor_copy: Array
    rho: Array


class _Problem(NamedTuple):
    T: Array
    A: Factors
    terms: tuple[Any, ...]  # the penalties, then the smoothness, then the noise unless Gaussian
    cosines: Array  # the DCT-II basis in rows, or None with no smoothness term
    frequencies: Array  # the eigenvalues of DᵀD


class _State(NamedTuple):
    splits: tuple[_Split, ...]
    defects: tuple[Array, ...]  # each term's argument less its copy, in the last step
    epoch: Epoch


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
    rhos = [rho or 10 * max(term.weight for term in terms)] * len(terms)
    if not isinstance(noise, Gaussian):
        terms, shapes, rhos = [*terms, noise], [*shapes, T * 0], [*rhos, 10.0]
    splits = [_Split(V, V, V, V, one * first) for V, first in zip(shapes, rhos, strict=True)]
    problem = _Problem(T, A, tuple(terms), cosines, frequencies)
    outcome = loop.run(
        backend,
        "ADMM",
        partial(_step, backend, problem, n_penalties=len(penalties)),
        partial(_review, backend, problem, adaptive=adaptive, n_penalties=len(penalties)),
        _State(tuple(splits), tuple(shapes), first_epoch(backend, one)),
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
    pulls = [2 * split.copy - split.point for split in splits]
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
    defects = [argument - split.copy for argument, split in zip(arguments, splits, strict=True)]
    updated = []
    for term, split, defect in zip(problem.terms, splits, defects, strict=True):
        point = anchored(split.point, defect, split.anchor, state.epoch)
        updated.append(split._replace(point=point, copy=term.prox(backend, point, 1 / split.rho)))
    return _State(tuple(updated), tuple(defects), state.epoch._replace(age=state.epoch.age + 1))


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
    splits = previous.splits  # the defects were measured at these
    # Residuals are relative to J, or for the noise to T. The floor serves where J tends to zero.
    sizes = [norm(backend, splits[0].copy) + 1e-2] * len(splits)
    forces = [split.rho * norm(backend, split.point - split.copy) for split in splits]
    total = sum(forces[: len(splits) - noisy])
    forces[: len(splits) - noisy] = [total] * (len(splits) - noisy)
    if noisy:
        sizes[-1] = norm(backend, problem.T) + tiny
    residuals, energy = [], 0.0
    for split, defect, size, force in zip(splits, state.defects, sizes, forces, strict=True):
        length = norm(backend, defect)
        residuals += [length / size, split.rho * length / (force + tiny)]
        energy += split.rho * length**2
    due, epoch = restart(backend, state.epoch, xp.sqrt(energy), n_iter)
    restarted = []
    for split, size, force in zip(state.splits, sizes, forces, strict=True):
        primal = split.copy - split.anchor_copy
        dual = split.point - split.anchor - primal
        travelled = norm(backend, dual) / (norm(backend, primal) + tiny)
        factor = rebalance(backend, due & adaptive, travelled, force / (split.rho * size))
        point = split.copy + (split.point - split.copy) / factor
        anchors = xp.where(due, point, split.anchor), xp.where(due, split.copy, split.anchor_copy)
        restarted.append(_Split(point, split.copy, *anchors, split.rho * factor))
    return _State(tuple(restarted), state.defects, epoch), xp.max(xp.stack(residuals))
