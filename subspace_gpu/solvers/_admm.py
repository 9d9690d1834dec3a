"""ADMM for min noise(T − CA) + reg·penalty(C), and the iteration that models with more terms share.

Each term gets a copy of its argument, so that the variable J minimises a quadratic. A is decomposed
once, and the matrix-inversion lemma then gives J by two thin products, whatever the parameters ρ
are. It is written in Douglas–Rachford form, where a term's *point* is its copy plus its multiplier
over ρ, and the copy is the prox of the point.

On piecewise linear problems the plain iterates spiral slowly round the solution. Halpern's steps
average the reflected point with an anchor, which removes the spiral. Moving the anchor whenever the
residual has fallen gives linear convergence (Lu and Yang, restarted Halpern PDHG).
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count
from typing import Any, NamedTuple

from .._options import Option
from ..backends import Array, Backend, compiled
from ..execution import Execution
from ..prox import Penalty, compile_for, is_separable, prox_of
from ._driver import Driver, Iterate, relative
from ._first_order import FIRST_ORDER_OPTIONS, default_tol, solve_l1
from ._objective import SVD, Noise, noise_prox, norm, ones_for
from ._problem import solver
from ._result import Result

RESTART_EVERY = 10
RHO = 10.0  # over the weight of its term
# Gaussian noise is curved enough that its iterates do not spiral. Plain steps, stretched by this
# factor, then take half as many as Halpern's.
_RELAXATION = 1.8
# A full reflection, at 2, takes 5% fewer of Halpern's steps. But it damps nothing, so in float32
# the rounding of a long epoch adds up to more than the tolerance.
_REFLECTION = 1.9


@solver(
    **FIRST_ORDER_OPTIONS,
    rho=Option(
        "ADMM's penalty, as a multiple of `reg`. That is the papers' scale. The default is 10.",
        above=0,
    ),
    adaptive=Option("Move ADMM's penalty to balance the residuals."),
)
def admm(
    X: Array,
    *,
    alpha: float | None = None,
    reg: float | None = None,
    affine: bool = False,
    noise: Noise = "gaussian",
    rho: float | None = None,
    adaptive: bool = True,
    tol: float | None = None,
    max_iter: int = 20_000,
    penalty: Penalty | None = None,
    start: Any = None,
    callback: Callable[[Result], Any] | None = None,
    sparse_output: bool = False,
    backend: Any = None,
    device: Any = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Solve min noise(X − CX) + reg‖C‖₁, diag C = 0, by ADMM with the matrix-inversion lemma.

    It stops on the relative primal and dual residuals, by default at 1e-4 with Gaussian noise and
    otherwise at 1e-5.

    {parameters}

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n). Unless the noise is Gaussian, it has an `error`.
    """
    tol = default_tol(noise) if tol is None else tol
    return solve_l1(
        partial(admm_iterates, rho=rho or RHO, adaptive=adaptive),
        Driver(backend, "ADMM", tol, max_iter, callback, verbose),
        X,
        alpha=alpha,
        reg=reg,
        affine=affine,
        noise=noise,
        penalty=penalty,
        start=start,
        sparse_output=sparse_output,
        execution=execution,
        method="admm",
        rho=rho,
        adaptive=adaptive,
    )


class Split(NamedTuple):
    """One term's part of the iteration."""

    point: Array
    copy: Array
    residual: Array  # the primal one: the term's argument less its copy, in the last step
    anchor: Array  # the point at the last restart
    anchor_copy: Array
    rho: Array

    @classmethod
    def at(cls, copy: Array, rho: Array, multiplier: Array = None) -> "Split":
        point = copy if multiplier is None else copy + multiplier / rho
        return cls(point, copy, copy, point, copy, rho)

    def reflection(self) -> Array:
        """Return where the term draws its argument."""
        reflection = self.copy - self.point
        reflection += self.copy
        return reflection

    def move(self, argument: Array, age: Array = None) -> "Split":
        """Move the point by Halpern's step if it has an `age`, and else by a plain one."""
        residual = argument - self.copy
        if age is None:
            point = _RELAXATION * residual
            point += self.point
        else:
            point = halpern_step(self.point, residual, self.anchor, age)
        return self._replace(point=point, residual=residual)


def admm_iterates(
    backend: Backend,
    T: Array,
    A: Array,
    svd: SVD,
    noise: Noise,
    penalty: Penalty,
    reg: float,
    rows: Array,
    C: Array,
    *,
    rho: float = RHO,
    adaptive: bool = True,
) -> Iterator[Iterate]:
    """Yield the iterates (C, E), or (C,) with Gaussian noise, which J's own quadratic covers."""
    one = ones_for(backend, T, is_separable(penalty))
    if noise == "gaussian":
        splits, T = [first_split(backend, T, svd, C, one * (rho * reg))], T @ svd.Vt.mT
    elif C is None:
        zero = backend.zeros((T.shape[0], A.shape[0]), T)
        splits = [Split.at(zero, one * (rho * reg)), Split.at(0 * T, one * RHO)]
    else:
        splits = [Split.at(C, one * (rho * reg)), Split.at(T - C @ A, one * RHO)]
    step = compile_for(backend, penalty, _step)
    step = partial(step, backend, T, svd, reg, rows, noise=noise, penalty=penalty)
    return douglas_rachford(backend, step, splits, None if noise == "gaussian" else T, adaptive)


def _step(
    backend: Backend,
    T: Array,
    svd: SVD,
    reg: float,
    rows: Array,
    splits: Sequence[Split],
    age: Array,
    *,
    noise: Noise,
    penalty: Penalty,
) -> list[Split]:
    C, *errors = splits
    if noise == "gaussian":
        C = C.move(ridge_step(T, svd, C.reflection(), C.rho)[0])
    else:
        (E,) = errors
        J, JU = ridge_step((T - E.reflection()) @ svd.Vt.mT, svd, C.reflection(), C.rho / E.rho)
        C, E = C.move(J, age), E.move(T - (JU * svd.s) @ svd.Vt, age)
        errors = [E._replace(copy=noise_prox(backend, noise, E.point, 1 / E.rho))]
    return [C._replace(copy=prox_of(backend, penalty, C.point, reg / C.rho, rows, C.copy)), *errors]


def ridge_step(TV: Array, svd: SVD, centre: Array, rho: Array) -> tuple[Array, Array]:
    """Return J = argmin ‖T − JA‖² + ρ‖J − centre‖², and JU. T is given in the basis V."""
    s, along = svd.s[..., None, :], centre @ svd.U
    correction = (TV - along * s) * (s / (rho + s * s))
    J = correction @ svd.U.mT
    J += centre
    return J, along + correction


def first_split(backend: Backend, T: Array, svd: SVD, C: Array, rho: Array) -> Split:
    """Return the first penalty's split at a start or at zero, for Gaussian noise.

    At a solution the multipliers add up to the gradient. This one gets all of it, which is exact
    if it is the only one.
    """
    if C is None:
        return Split.at(backend.zeros((*T.shape[:-1], svd.U.shape[-2]), T), rho)
    s = svd.s[..., None, :]
    return Split.at(C, rho, ((T @ svd.Vt.mT - (C @ svd.U) * s) * s) @ svd.U.mT)


def douglas_rachford(
    backend: Backend,
    step: Callable[[Sequence[Split], Array], Sequence[Split]],
    splits: Sequence[Split],
    T: Array = None,
    adaptive: bool = True,
) -> Iterator[Iterate]:
    """Yield the first copy after each step. If T is given, the last term is the noise, E."""
    epoch = first_epoch(backend, splits[0].rho)
    for n_iter in count(1):
        splits, epoch = step(splits, epoch.age), epoch._replace(age=epoch.age + 1)
        variables = [splits[0].copy] if T is None else [splits[0].copy, splits[-1].copy]
        yield Iterate(variables.copy, partial(_residuals, backend, splits, T))
        if n_iter % RESTART_EVERY == 0:
            splits, epoch = _restart(backend, splits, T, epoch, n_iter, adaptive=adaptive)


def _scales(backend: Backend, splits: Sequence[Split], T: Array) -> list[tuple[Array, Array]]:
    """Return what each primal and dual residual is relative to. The terms on J share theirs."""
    like, tiny = splits[0].rho, backend.tiny(splits[0].rho)
    multipliers = [x.rho * norm(backend, x.point - x.copy, like) + tiny for x in splits]
    size = norm(backend, splits[0].copy, like) + 1e-2  # the floor serves where J tends to zero
    if T is None:
        return [(size, sum(multipliers))] * len(splits)
    return [(size, multipliers[0]), (norm(backend, T, like) + tiny, multipliers[1])]


@compiled
def _residuals(backend: Backend, splits: Sequence[Split], T: Array) -> Array:
    lengths = [norm(backend, x.residual, x.rho) for x in splits]
    errors = [error for x, r in zip(splits, lengths, strict=True) for error in (r, x.rho * r)]
    return relative(backend, errors, [x for pair in _scales(backend, splits, T) for x in pair])


class Epoch(NamedTuple):
    """The steps since the anchor last moved, and the residual at that time."""

    age: Array
    residual: Array


@compiled
def _restart(
    backend: Backend,
    splits: Sequence[Split],
    T: Array,
    epoch: Epoch,
    n_iter: int,
    *,
    adaptive: bool,
) -> tuple[list[Split], Epoch]:
    """Where the epoch is over, move the anchors and rebalance each ρ."""
    xp, found = backend.xp, []
    energy = sum(x.rho * norm(backend, x.residual, x.rho) ** 2 for x in splits)
    due, epoch = end_epoch(backend, epoch, xp.sqrt(energy), n_iter)
    for x, (size, multiplier) in zip(splits, _scales(backend, splits, T), strict=True):
        primal = x.copy - x.anchor_copy
        dual = norm(backend, x.point - x.anchor - primal, x.rho)
        travelled = dual / (norm(backend, primal, x.rho) + backend.tiny(dual))
        factor = rebalance(backend, due & adaptive, travelled, multiplier / (x.rho * size))
        point = x.copy + (x.point - x.copy) / factor
        anchors = xp.where(due, point, x.anchor), xp.where(due, x.copy, x.anchor_copy)
        found.append(Split(point, x.copy, x.residual, *anchors, x.rho * factor))
    return found, epoch


def first_epoch(backend: Backend, like: Array) -> Epoch:
    return Epoch(like * 0, like * backend.xp.inf)


def halpern_step(point: Array, step: Array, anchor: Array, age: Array) -> Array:
    """Return anchor/(k + 2) + (k + 1)/(k + 2) · (point + 1.9·step), at age k."""
    moved = point - anchor
    moved += _REFLECTION * step
    moved *= (age + 1) / (age + 2)
    moved += anchor
    return moved


def end_epoch(backend: Backend, epoch: Epoch, residual: Array, n_iter: int) -> tuple[Array, Epoch]:
    """Return whether to move the anchor, and the epoch from here on."""
    xp = backend.xp
    due = (residual < 0.2 * epoch.residual) | (epoch.age >= 0.2 * n_iter)
    return due, Epoch(xp.where(due, 0.0, epoch.age), xp.where(due, residual, epoch.residual))


def rebalance(backend: Backend, due: Array, travelled: Array, sizes: Array) -> Array:
    """Return a restart's factor on ρ. Both ratios are multiplier over variable.

    It evens out how far the two went in the epoch. A variable that stands still would send ρ to
    infinity, so it also keeps their sizes within a factor of ten.
    """
    wanted = backend.clip(backend.xp.sqrt(travelled), sizes / 10, sizes * 10)
    return backend.xp.where(due, backend.clip(wanted, 1 / 3, 3), 1.0)
