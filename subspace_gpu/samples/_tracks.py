"""Tracked points, from the layouts in which the field publishes them to rows x1, y1, x2, y2, …."""

from collections.abc import Iterator

import numpy as np

FEWEST_TRACKS = 10  # in a pair of frames; any eight fit one epipolar geometry
_CLEARER = 2  # how many times less the points must move in an unusual layout, for it to be taken


def as_tracks(X: np.ndarray) -> np.ndarray:
    """Return a track in each row, with NaN where its point was not seen.

    A point is unseen if it lacks a coordinate, if its two are one number up to zero, as in (0, 0)
    and (−1, −1), or if it has a third that is not 1. Among the layouts that fit the shape, the
    right one is that in which the points move least from frame to frame.
    """
    X = X if X.dtype.kind == "f" else X.astype(float)
    layouts = [_with_gaps(P) for P in _layouts(X) if _are_points(P)]
    if not layouts:
        raise ValueError(
            "Tracks must be rows x1, y1, x2, y2, … through two frames or more, or an array of "
            "points × frames × 2, and may have a third coordinate of ones. X has "
            + (f"{X.shape[1]} feature(s)." if X.ndim == 2 else f"shape {X.shape}.")
        )
    layouts = [P for P in layouts if len(P) >= FEWEST_TRACKS] or layouts
    steps = np.array([_usual_step(P) for P in layouts])
    steps[0] = np.nan_to_num(steps[0], posinf=0) / _CLEARER  # with no step, nothing is clearer
    P = layouts[steps.argmin()]
    return P.reshape(len(P), -1)


def _layouts(X: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the ways to see X as points × frames × coordinates, the usual ones first."""
    if X.ndim == 3:  # as trackers give it, as Hopkins 155 has it, and the other orders
        orders = (0, 1, 2), (1, 2, 0), (1, 0, 2), (2, 1, 0), (0, 2, 1), (2, 0, 1)
        yield from (X.transpose(order) for order in orders)
    elif X.ndim == 2 and X.size:
        yield from homogeneous_layouts(X) or _in_frames(X, 2)


def homogeneous_layouts(X: np.ndarray) -> list[np.ndarray]:
    """Return the ways to see a matrix's rows, or its columns, as points with a coordinate of 1."""
    return [P for M in (X, X.T) for P in _in_frames(M, 3) if _are_points(P)]


def _in_frames(X: np.ndarray, size: int) -> list[np.ndarray]:
    """Return rows x1, y1, x2, y2, … and rows x1, x2, …, y1, y2, … as arrays of points."""
    if X.shape[1] % size:
        return []
    return [X.reshape(len(X), -1, size), X.reshape(len(X), size, -1).transpose(0, 2, 1)]


def _are_points(P: np.ndarray) -> bool:
    third = P[:, :, 2:]
    is_homogeneous = (third == 1).any() and np.isin(np.nan_to_num(third), (-1, 0, 1)).all()
    return bool(P.shape[1] > 1 and (P.shape[2] == 2 or (P.shape[2] == 3 and is_homogeneous)))


def _with_gaps(P: np.ndarray) -> np.ndarray:
    x, y = P[:, :, :1], P[:, :, 1:2]
    unseen = np.isnan(x) | np.isnan(y) | ((x == y) & (x <= 0))
    return np.where(unseen | (P[:, :, 2:] != 1).any(axis=2, keepdims=True), np.nan, P[:, :, :2])


def _usual_step(P: np.ndarray) -> float:
    steps = np.abs(np.diff(P, axis=1)).sum(axis=2)
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) if steps.size else np.inf
