"""ADMM for min noise(T − JA) + Σ penalty(J) + smoothness(DJ), with D the row differences.

Each term gets a copy of its argument, so J minimises a quadratic. A is decomposed once, and the
matrix-inversion lemma then solves for J with two thin products, whatever the penalties ρ are. With
D the system is a Sylvester equation, which the DCT-II basis makes diagonal on the other side.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...backends import Array, Backend, compiled
from .._data import Factors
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


class _Terms(NamedTuple):
    """Something for each term of the objective. A term that is absent has None."""

    penalties: tuple[Any, ...]
    smoothness: Any
    noise: Any  # None if Gaussian, which J's own quadratic covers

    def present(self) -> list[Any]:
        return [part for part in (*self.penalties, self.smoothness, self.noise) if part is not None]


def _each(function: Callable[..., Any], *terms: _Terms) -> _Terms:
    """Apply `function` term by term."""

    def apply(*parts: Any) -> Any:
        return None if parts[0] is None else function(*parts)

    penalties, smoothness, noise = zip(*terms, strict=True)
    return _Terms(tuple(map(apply, *penalties)), apply(*smoothness), apply(*noise))


class _Problem(NamedTuple):
    T: Array
    A: Factors
    terms: _Terms
    cosines: Array  # the DCT-II basis in rows, or None with no smoothness term
    frequencies: Array  # the eigenvalues of DᵀD


class _State(NamedTuple):
    splits: _Terms
    defects: _Terms  # each term's argument less its copy, in the last step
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
    """Stop on the relative residuals. The outcome's state is (J, E), with E None if Gaussian."""
    terms = _Terms(tuple(penalties), smoothness, None if isinstance(noise, Gaussian) else noise)
    J = backend.zeros((*T.shape[:-1], A.U.shape[-2]), T)
    one = backend.zeros((*T.shape[:-2], 1, 1), T) + 1
    cosines = frequencies = None
    if smoothness is not None:
        cosines, frequencies = _cosine_basis(backend, T.shape[-2], T)
    rho = rho or 10 * max(term.weight for term in terms._replace(noise=None).present())
    zeros = _each(lambda _, V: V, terms, _Terms((J,) * len(penalties), J[..., 1:, :], T * 0))
    rhos = _Terms((rho,) * len(penalties), rho, 10.0)
    splits = _each(lambda V, first: _Split(V, V, V, V, one * first), zeros, rhos)
    problem = _Problem(T, A, terms, cosines, frequencies)
    outcome = loop.run(
        backend,
        "ADMM",
        partial(_step, backend, problem),
        partial(_review, backend, problem, adaptive=adaptive),
        _State(splits, zeros, first_epoch(backend, one)),
        floor=64 * backend.eps(T),
    )
    copies = _each(lambda split: split.copy, outcome.state.splits)
    return outcome._replace(state=(copies.penalties[0], copies.noise))


def _cosine_basis(backend: Backend, n: int, like: Array) -> tuple[Array, Array]:
    angles = np.pi * np.arange(n)[:, None] / n
    basis = np.cos(angles * (np.arange(n) + 0.5))
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    dtype = f"f{backend.itemsize(like)}"
    return tuple(backend.asarray(x.astype(dtype)) for x in (basis, 2 - 2 * np.cos(angles)))


@compiled
def _step(backend: Backend, problem: _Problem, state: _State) -> _State:
    def advance(term: Any, split: _Split, defect: Array) -> _Split:
        point = anchored(split.point, defect, split.anchor, state.epoch)
        return split._replace(point=point, copy=term.prox(backend, point, 1 / split.rho))

    arguments = _arguments(backend, problem, state.splits)
    defects = _each(lambda split, argument: argument - split.copy, state.splits, arguments)
    splits = _each(advance, problem.terms, state.splits, defects)
    return _State(splits, defects, state.epoch._replace(age=state.epoch.age + 1))


def _arguments(backend: Backend, problem: _Problem, splits: _Terms) -> _Terms:
    """J, DJ and T − JA, for J = argmin (weight/2)‖target − JA‖² + (stiffness/2)‖J − centre‖²."""
    xp, T, (U, s, Vt) = backend.xp, problem.T, problem.A
    s, smooth, noisy = s[..., None, :], splits.smoothness is not None, splits.noise is not None
    weight, target = (splits.noise.rho, T - _pull(splits.noise)) if noisy else (1.0, T)
    stiffness = sum(split.rho for split in splits.penalties)
    centre: Array = sum(split.rho * _pull(split) for split in splits.penalties)
    target = target @ Vt.mT
    if smooth:
        rho, zero = splits.smoothness.rho, xp.zeros_like(centre[:1, :])
        centre -= rho * _differences(xp.concat([zero, _pull(splits.smoothness), zero]))  # Dᵀ·pull
        centre, target = problem.cosines @ centre, problem.cosines @ target
        stiffness = stiffness + rho * problem.frequencies
    centre = centre / stiffness
    along = centre @ U
    correction = (target - along * s) * (weight * s / (weight * s * s + stiffness))
    J, along = centre + correction @ U.mT, along + correction
    if smooth:
        J = problem.cosines.mT @ J
    return _Terms(
        penalties=(J,) * len(splits.penalties),
        smoothness=_differences(J) if smooth else None,
        noise=T - (along * s) @ Vt if noisy else None,
    )


def _pull(split: _Split) -> Array:
    """Where a term draws its argument: the reflection of its point."""
    return 2 * split.copy - split.point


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
    adaptive: bool,
) -> tuple[_State, Array]:
    xp, tiny = backend.xp, backend.tiny(problem.T)
    sizes, forces = _scales(backend, problem, previous.splits)  # where the defects were measured
    residuals, energy = [], 0.0
    parts = (part.present() for part in (previous.splits, state.defects))
    for split, defect, size, force in zip(*parts, sizes.present(), forces.present(), strict=True):
        length = norm(backend, defect)
        residuals += [length / size, split.rho * length / (force + tiny)]
        energy += split.rho * length**2
    due, epoch = restart(backend, state.epoch, xp.sqrt(energy), n_iter)

    def restarted(split: _Split, size: Array, force: Array) -> _Split:
        primal = split.copy - split.anchor_copy
        dual = split.point - split.anchor - primal
        travelled = norm(backend, dual) / (norm(backend, primal) + tiny)
        factor = rebalance(backend, due & adaptive, travelled, force / (split.rho * size))
        point = split.copy + (split.point - split.copy) / factor
        anchors = xp.where(due, point, split.anchor), xp.where(due, split.copy, split.anchor_copy)
        return _Split(point, split.copy, *anchors, split.rho * factor)

    splits = _each(restarted, state.splits, sizes, forces)
    return _State(splits, state.defects, epoch), xp.max(xp.stack(residuals))


def _scales(backend: Backend, problem: _Problem, splits: _Terms) -> tuple[_Terms, _Terms]:
    """What the primal and the dual residuals are relative to. The terms on J share theirs."""
    forces = _each(lambda split: split.rho * norm(backend, split.point - split.copy), splits)
    total = sum(forces._replace(noise=None).present())
    size = norm(backend, splits.penalties[0].copy) + 1e-2  # the floor serves where J tends to zero
    sizes = _each(lambda _: size, splits)
    if splits.noise is not None:
        sizes = sizes._replace(noise=norm(backend, problem.T) + backend.tiny(problem.T))
    return sizes, _each(lambda _: total, splits)._replace(noise=forces.noise)
