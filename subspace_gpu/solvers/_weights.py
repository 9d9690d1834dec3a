"""From `alpha` to the weight of the ℓ1 term."""

from .._checks import check_number
from ..backends import Array, Backend, compiled
from ._result import NoSolution

# A robust noise term only takes up errors if expressing them by other samples costs more.
DEFAULT_ALPHA = {"gaussian": 20.0, "sparse": 5.0, "outliers": 2.0, "none": 20.0}


def check_l1_weight(
    alpha: float | None, reg: float | None, noise: str
) -> tuple[float, float | None]:
    alpha = DEFAULT_ALPHA[noise] if alpha is None else check_number("alpha", alpha, above=0)
    return alpha, None if reg is None else check_number("reg", reg, above=0)


@compiled
def significant(backend: Backend, peaks: Array, squared_norms: Array) -> Array:
    """Each sample's largest correlation, or 0 if it is orthogonal to all others up to rounding."""
    xp = backend.xp
    rounding = 8 * backend.eps(peaks) * xp.sqrt(squared_norms * xp.max(squared_norms))
    return xp.where(xp.abs(peaks) > rounding, xp.abs(peaks), 0.0)


def l1_weight(
    backend: Backend, peaks: Array, alpha: float, reg: float | None, affine: bool
) -> float:
    """`reg`, or μ/alpha. Row i of C is zero exactly when the weight reaches `peaks[i]`."""
    xp = backend.xp
    extremes = xp.stack([xp.min(xp.where(peaks > 0, peaks, xp.inf)), xp.max(peaks)])
    least, most = map(float, backend.read(extremes)[0])
    if not most:
        return reg or 1 / alpha
    weight = least / alpha if reg is None else reg
    if weight >= most and not affine:
        if reg is None:
            raise NoSolution(
                f"alpha={alpha:g} makes every coefficient zero: raise it above {least / most:.3g}."
            )
        raise NoSolution(
            f"reg makes every coefficient zero: it is {reg / most:.3g} times the largest "
            "correlation between samples, and must be below it."
        )
    return weight
