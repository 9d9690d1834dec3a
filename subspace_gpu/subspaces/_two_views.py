"""Models of a rigid motion between two frames, each fitted to a few matched points.

With a and b a point's homogeneous coordinates in the two frames, each model is a vector h that is
normal to some products of a and b. So the matches of one motion lie on a subspace.
"""

from typing import Literal

from ..backends import Array, Backend, compiled

Geometry = Literal["affine", "homography", "epipolar"]
MINIMAL_SAMPLE: dict[Geometry, int] = {"affine": 3, "homography": 4, "epipolar": 8}


@compiled
def squared_distances(
    backend: Backend, first: Array, second: Array, seen: Array, picks: Array, *, geometry: Geometry
) -> Array:
    """Return how far each match is from each model, of shape (pairs, matches, models).

    The points have shape (pairs, matches, 2). `picks` has the matches that each model goes through,
    of shape (pairs, models, minimal sample).
    """
    xp, pairs = backend.xp, picks.shape[0]
    a, b = _hartley(backend, first, seen), _hartley(backend, second, seen)
    equations, slopes = _equations(backend, a, b, geometry)
    places = picks + a.shape[1] * backend.arange(pairs)[:, None, None]
    sampled = [backend.rows(xp.reshape(E, (-1, E.shape[2])), places) for E in equations]
    h = _normal(backend, xp.concat(sampled, axis=2)).mT
    errors = sum((E @ h) ** 2 for E in equations)
    return errors / sum(((D @ h) ** 2 for D in slopes), backend.tiny(h))


def _hartley(backend: Backend, points: Array, seen: Array) -> Array:
    """Return Hartley's homogeneous coordinates: the mean is 0, and the mean distance from it √2."""
    xp, weights = backend.xp, seen / backend.xp.sum(seen, axis=1, keepdims=True)
    points = (points - weights.mT @ points) * seen
    spread = weights.mT @ xp.linalg.vector_norm(points, axis=2, keepdims=True)
    return xp.concat([points * (2**0.5 / (spread + backend.tiny(points))), seen], axis=2)


def _equations(
    backend: Backend, a: Array, b: Array, geometry: Geometry
) -> tuple[list[Array], list[Array]]:
    """Return the rows E with E·h = 0, and rows D for which ‖E·h‖/‖D·h‖ is a distance in the image.

    Epipolar geometry is bᵀFa = 0, with Sampson's distance. A homography is b ∝ Ha, with the
    distance from b. An affine map is a homography whose last row is (0, 0, 1).
    """
    xp = backend.xp
    x, y, w = (xp.broadcast_to(axis, a.shape) for axis in xp.unstack(backend.eye(3, a)))

    def products(left: Array, right: Array) -> Array:
        both = xp.reshape(left[..., None] * right[..., None, :], (*a.shape[:2], 9))
        return xp.concat([both[..., :6], both[..., 8:]], axis=2) if geometry == "affine" else both

    if geometry == "epipolar":
        return [products(b, a)], [products(x, a), products(y, a), products(b, x), products(b, y)]
    return [products(x - b[..., :1] * w, a), products(y - b[..., 1:2] * w, a)], [products(w, a)]


def _normal(backend: Backend, rows: Array) -> Array:
    """Return a vector that is orthogonal to each stack's rows, by Gram–Schmidt on a generic one.

    Unlike an SVD it needs only products, and is the same on every backend even for dependent rows.
    """
    xp, rounding = backend.xp, 16 * backend.eps(rows)
    generic = xp.cos(xp.astype(backend.arange(rows.shape[-1]) ** 2, rows.dtype))
    rows, basis = xp.concat([rows, 0 * rows[..., :1, :] + generic], axis=-2), []
    while rows.shape[-2] > 1:
        length = xp.linalg.vector_norm(rows[..., :1, :], axis=-1, keepdims=True)
        basis.append(rows[..., :1, :] / xp.where(length > rounding, length, xp.inf))
        rows = rows[..., 1:, :] - xp.vecdot(rows[..., 1:, :], basis[-1])[..., None] * basis[-1]
    for vector in reversed(basis):  # a second pass removes the rounding of the first
        rows = rows - xp.vecdot(rows, vector)[..., None] * vector
    return rows[..., 0, :]
