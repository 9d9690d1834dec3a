"""From `alpha` to the weight of the ℓ1 term."""

import numpy as np

from .._checks import check_number

# A robust noise term only takes up errors if expressing them by other samples costs more.
DEFAULT_ALPHA = {"gaussian": 20.0, "sparse": 5.0, "outliers": 2.0, "none": 20.0}


def check_l1_weight(
    alpha: float | None, reg: float | None, noise: str
) -> tuple[float, float | None]:
    alpha = DEFAULT_ALPHA[noise] if alpha is None else check_number("alpha", alpha, above=0)
    return alpha, None if reg is None else check_number("reg", reg, above=0)


def significant(peaks: np.ndarray, squared_norms: np.ndarray) -> np.ndarray:
    """Each sample's largest correlation, or 0 if it is orthogonal to all others up to rounding."""
    rounding = 8 * np.finfo(peaks.dtype).eps * np.sqrt(squared_norms * squared_norms.max())
    return np.where(np.abs(peaks) > rounding, np.abs(peaks), 0)


def l1_weight(peaks: np.ndarray, alpha: float, reg: float | None, affine: bool) -> float:
    """`reg`, or μ/alpha. Row i of C is zero exactly when the weight reaches `peaks[i]`."""
    if not peaks.any():
        return reg or 1 / alpha
    least, most = float(peaks[peaks > 0].min()), float(peaks.max())
    weight = least / alpha if reg is None else reg
    if weight >= most and not affine:
        if reg is None:
            raise ValueError(
                f"alpha={alpha:g} makes every coefficient zero: raise it above {least / most:.3g}."
            )
        raise ValueError(
            f"reg makes every coefficient zero: it is {reg / most:.3g} times the largest "
            "correlation between samples, and must be below it."
        )
    return weight
