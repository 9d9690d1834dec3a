"""Projections on vectors with at most k nonzeros."""

from typing import Any, NamedTuple

from .._checks import check_count
from .._options import documented
from ..backends import Array, Backend, on_device
from ._operands import OPERANDS, operand, spoilt_rows


class Entries(NamedTuple):
    """Some entries of each row, with their places in it."""

    places: Array
    values: Array


@on_device
@documented(**OPERANDS)
def top_k(d: Array, k: int) -> Array:
    """Keep the k entries of largest magnitude in each row. Ties keep exactly k.

    {parameters}

    Examples
    --------
    >>> top_k([1.0, -3.0, 2.0], 2)
    array([ 0., -3.,  2.])
    """
    backend, d = operand(d)
    kept = leading(backend, d, backend.xp.abs(d), min(check_count("k", k), d.shape[-1]))
    return spoilt_rows(backend, d, backend.put(backend.xp.zeros_like(d), *kept))


def leading(backend: Backend, d: Array, ranks: Array, k: int, places: Array = None) -> Entries:
    """Return the k entries of d with the highest ranks, in that order.

    A solver that holds only some entries of each row gives their `places`.
    """
    kept = backend.top_k(ranks, k)
    return Entries(kept if places is None else backend.take(places, kept), backend.take(d, kept))


@on_device
@documented(**OPERANDS)
def gshp(d: Array, k: int) -> Array:
    """Return the nearest row with at most k nonzeros that sums to one.

    {parameters}

    References
    ----------
    Kyrillidis, Becker, Cevher and Koch, "Sparse projections onto the simplex", ICML 2013,
    arXiv:1206.1529. This is their greedy selector and hyperplane projector, which is exact.

    Examples
    --------
    >>> gshp([1.0, -3.0, 2.0], 2)
    array([ 0., -2.,  3.])
    """
    backend, d = operand(d)
    kept = greedy_selection(backend, *_ends(backend, d, min(check_count("k", k), d.shape[-1])))
    return spoilt_rows(backend, d, backend.put(backend.xp.zeros_like(d), *kept))


def _ends(backend: Backend, d: Array, k: int) -> tuple[Entries, Entries]:
    """Return the k largest entries, descending, and the k smallest, ascending.

    Even among ties, no k picks from the two ends name a place twice.
    """
    xp = backend.xp
    if 2 * k > d.shape[-1]:
        order = leading(backend, d, d, d.shape[-1])
        top = Entries(*(x[..., :k] for x in order))
        return top, Entries(*(xp.flip(x, axis=-1)[..., :k] for x in order))
    top = leading(backend, d, d, k)
    rest = backend.put(-d, top.places, xp.full_like(d[..., :1], -xp.inf))
    return top, leading(backend, d, rest, k)


def greedy_selection(backend: Backend, top: Entries, bottom: Entries) -> Entries:
    """Return GSHP's entries, given a row's k largest descending and its k smallest ascending.

    Each pick is the entry left that is farthest from the current shift, so it is at one end.
    """
    xp, k = backend.xp, top.values.shape[-1]

    def pick(i: Any, state: tuple[Array, Array]) -> tuple[Array, Array]:
        from_top, total = state
        high = backend.take(top.values, from_top)
        low = backend.take(bottom.values, i + 1 - from_top)
        shift = (total - 1) / xp.astype(from_top * 0 + i + 1, total.dtype)
        is_top = xp.abs(high - shift) >= xp.abs(low - shift)
        return from_top + xp.astype(is_top, from_top.dtype), total + xp.where(is_top, high, low)

    one = xp.ones_like(top.places[..., :1])
    from_top, total = backend.repeat(k - 1, pick, (one, top.values[..., :1]))
    first = backend.arange(k) < from_top
    places, values = (
        xp.where(first, high, xp.flip(low, axis=-1)) for high, low in zip(top, bottom, strict=True)
    )
    return Entries(places, values - (total - 1) / k)


def without_repeats(backend: Backend, entries: Entries, spare: Array) -> Entries:
    """Where ties made both ends name one place, give its first slot both values."""
    xp, (places, values), slots = backend.xp, entries, backend.arange(entries.places.shape[1])
    same = places[:, :, None] == places[:, None, :]
    repeated = xp.any(same & (slots[:, None] > slots), axis=2)
    values = xp.sum(xp.where(same, values[:, None, :], 0.0), axis=2)
    return Entries(xp.where(repeated, spare, places), xp.where(repeated, 0.0, values))
