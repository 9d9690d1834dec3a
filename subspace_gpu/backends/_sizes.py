"""How much work goes into one step.

The sizes depend on the kind of device alone, never on its free memory, so that a fit has the same
batches and the same result wherever it runs.
"""

from typing import NamedTuple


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
    blind_steps: int | None  # of a loop, queued before the host looks; None if looking is free


# On a CPU a temporary should stay in cache. On a GPU it should outlast its launch many times
# over, while a few of them fit a card of 4 GiB.
CPU = Sizes(2**22, 2**18, 256, 128, 3 * 2**19, 2**19, 2**15, 80, None)
GPU = Sizes(2**27, 2**27, 4096, 2**15, 2**26, 2**27, 2**25, 400, 16)


def slices(count: int, size: int) -> list[slice]:
    """Of at most `size`, or 1. None ends beyond `count`, which the standard does not allow."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
