"""The samples as a dictionary of atoms: all that the block solvers ask of X.

A *combination* is a pair (indices, weights) standing for one vector Σₖ weights[k]·X[indices[k]] in
each row. A sample's residual is the combination of itself, with weight 1, and its support, with
weights −c. Its own index comes first, and also pads unused slots, with weight 0.
"""

from collections.abc import Callable, Sequence

from ...backends import Array, Backend, compiled
from ...execution import Runner, Shared
from ._selection import Picks, pick_from_all


class Dictionary(Shared):
    backend: Backend
    n_samples: int
    n_atoms: int  # that one sample sees, itself included
    batch_size: int  # of a scan
    squared_norms: Array
    hat_rank: int = 0  # the side of the system that `hat_matrix` solves, or 0 if it cannot be held

    def inner(self, left: Array, right: Array | None = None) -> Array:
        """X[left[i]] @ X[right[i]]ᵀ for each row i. None stands for `left` again."""
        raise NotImplementedError

    def correlate(self, indices: Array, weights: Array) -> Array:
        """The combinations' products with their own atoms."""
        return (self.inner(indices) @ weights[:, :, None])[:, :, 0]

    def scores(self, indices: Array, weights: Array) -> Array:
        """The combinations' products with every atom."""
        raise NotImplementedError

    def scores_by_tile(self, indices: Array, weights: Array, tiles: Array, atoms: Array) -> Array:
        """The products of the combinations in each row of `tiles` with that row of `atoms`."""
        raise NotImplementedError

    def hat_matrix(self, rho: float) -> tuple[Array, ...]:
        """Return factors whose product is XXᵀ(XXᵀ + ρI)⁻¹, the hat matrix of ridge regression."""
        raise NotImplementedError

    def in_float64(self) -> "Dictionary":
        raise NotImplementedError

    def scan(
        self,
        indices: Array,
        weights: Array,
        k: int,
        *,
        signs: tuple[int, ...] = (0,),
        shift: Array | None = None,
        bias: Array | None = None,
    ) -> tuple[Array, list[Picks]]:
        """Score every atom against each combination, and pick the k best that are not in it.

        A score is the product less `shift` (one for each row) and `bias` (one for each atom).
        Returns the scores of the combination's own atoms, and picks for each of `signs`: 0 ranks
        by magnitude, 1 takes the largest and −1 the smallest. Where atoms run out, the pick is
        the sample's own index.
        """
        scores = self.scores(indices, weights)
        return pick_from_all(self.backend, scores, indices, shift, bias, k=k, signs=signs)

    def samples_at(self, places: Array) -> Array:
        """The samples at these places in the order in which blocks take them."""
        return places

    def run(
        self, runner: Runner, stage: str, task: Callable[[range], Sequence[Array]]
    ) -> list[Array]:
        """Join a task's results over all blocks of places, with a row for each sample."""
        return runner.run(stage, task)


@compiled
def residual_of(backend: Backend, own: Array, support: Array, c: Array) -> tuple[Array, Array]:
    """The combination x − cX."""
    xp = backend.xp
    weights = xp.concat([xp.ones_like(own, dtype=c.dtype), -c], axis=1)
    return xp.concat([own, support], axis=1), weights


def holds_square_hat(backend: Backend, gram: Array | None, cache_size: float) -> bool:
    """Whether the cache has room beside XXᵀ for the hat matrix, and for solving for it."""
    if gram is None:
        return False
    return bool(4 * gram.shape[0] ** 2 * backend.itemsize(gram) <= cache_size * 2**20)


@compiled
def ridge_solution(backend: Backend, gram: Array, B: Array, rho: float) -> Array:
    """(gram + ρI)⁻¹B."""
    return backend.solve_definite(gram + rho * backend.eye(gram.shape[0], gram), B)


@compiled
def gathered(backend: Backend, gram: Array, left: Array, right: Array | None) -> Array:
    """`inner`, from a cached XXᵀ."""
    return backend.submatrices(gram, left, right)
