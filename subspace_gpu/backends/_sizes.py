"""How much work goes into one step.

The sizes depend on the kind of device alone, never on its free memory, so that a fit has the same
batches and the same result wherever it runs.
"""

from typing import Literal, NamedTuple

# The kinds of axis that are padded for a compiler, and the least length that each then has.
Axis = Literal["any", "short", "tiles", "rounds", "atoms", "sample", "support", "rows", "entries"]
SHORTEST: dict[Axis, int] = {
    "any": 1,
    "short": 8,  # clusters, directions or eigenvectors
    "tiles": 16,  # of a local dictionary, and the samples in each
    "rounds": 32,  # of the working-set solver
    "atoms": 64,  # in a working set, or new to it
    "sample": 64,  # a few rows, such as a cluster's
    "support": 128,  # the nonzeros in a row of C
    "rows": 256,  # of a block or batch
    "entries": 4096,  # of a sparse matrix
}
_FEWEST_ROWS = 256  # with fewer, a product spends its time reading the matrix that they share


class Sizes(NamedTuple):
    """Entries in each kind of temporary array, and the lengths of some loops."""

    scores: int  # a batch of rows against all atoms, or any other pass over rows
    tile: int  # scores that are reduced at once, and never stored
    tile_rows: int  # the rows of such a tile
    short_rows: int  # the fewest in a step that holds only a support for each
    tableaux: int  # the small Gram matrices that pivot in step
    gathered: int  # atoms copied out of a table for a product
    revisited: int  # rows that an iteration goes over many times
    filter_degree: int  # of a large graph's eigensolver, beyond which the host coarsens the graph
    probes: int  # in each round of a search of sorted rows; more take more work and fewer launches
    worth_a_wait: int  # an array that takes far longer to sort than the host takes to read a number

    def dense_rows(self, n: int) -> int:
        """Return how many rows of n entries an iteration takes at once."""
        return max(self.revisited // n, _FEWEST_ROWS)


# On a CPU a temporary should stay in cache. On a GPU it should outlast its launch many times
# over, while a few of them fit a card of 4 GiB.
CPU = Sizes(2**22, 2**18, 256, 128, 3 * 2**19, 2**19, 2**15, 80, 1, 0)
GPU = Sizes(2**27, 2**27, 4096, 2**15, 2**26, 2**27, 2**25, 400, 255, 2**22)


def slices(count: int, size: int) -> list[slice]:
    """Return slices of at most `size`, or 1. The standard allows none to end beyond `count`."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
