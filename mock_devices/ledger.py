"""What a mock device has been asked to do, and how long a real card might take over it."""

import math
import weakref
from dataclasses import dataclass, field
from typing import NamedTuple


class Card(NamedTuple):
    """Sustained rates in operations or bytes a second, and latencies in seconds."""

    name: str
    flops: float
    half_flops: float  # of 16-bit products, on the tensor cores
    bandwidth: float
    bus: float
    launch: float
    wait: float
    eigen: float  # the least that an eigendecomposition or SVD takes
    direct: float  # and an LU or QR factorisation
    column: float  # each column of either, as they follow one another


# Four fifths of the data sheet's 19.5 TFLOPS without TF32, of its 312 in float16, and of its 1,555
# GB/s. PyTorch's issue 183806 reports 1 ms for a tiny `eigh`; the other latencies are guesses.
A100 = Card("A100 40 GB", 15.6e12, 250e12, 1.24e12, 12e9, 6e-6, 20e-6, 1e-3, 1e-4, 1e-5)
_JACOBI = 32  # the largest matrices of which cuSOLVER decomposes a whole batch at once


@dataclass
class Ledger:
    card: Card = A100
    capacity: float = float("inf")  # bytes of device memory
    launches: int = 0
    waits: int = 0
    factorisations: int = 0
    sorted_entries: int = 0  # a sort takes about ten passes over them
    bytes_up: int = 0
    bytes_down: int = 0
    flops: float = 0
    kernel_seconds: float = 0  # on the card: each the longer of its arithmetic and its traffic
    own_seconds: float = 0  # that the mock device itself took here
    live: int = 0
    peak: int = 0
    _held: set = field(default_factory=set, repr=False)

    def launch(self, flops=0.0, traffic=0.0, half=False):
        self.launches += 1
        self.flops += flops
        rate = self.card.half_flops if half else self.card.flops
        self.kernel_seconds += max(flops / rate, traffic / self.card.bandwidth)

    def factorise(self, shape, iterative):
        """Count the latency of a batch of factorisations, beside their launch."""
        side, card = min(shape[-2:]), self.card
        in_turn = math.prod(shape[:-2]) if iterative and side > _JACOBI else 1
        self.factorisations += in_turn
        least = card.eigen if iterative else card.direct
        self.kernel_seconds += in_turn * (least + side * card.column)

    def download(self, size):
        self.waits += 1
        self.bytes_down += size

    def hold(self, owner, size):
        """Count `size` bytes for as long as `owner` lives. Returns whether they fit."""
        if id(owner) not in self._held:
            self._held.add(id(owner))
            self.live += size
            self.peak = max(self.peak, self.live)
            weakref.finalize(owner, self._release, id(owner), size)
        return self.live <= self.capacity

    def _release(self, key, size):
        self._held.discard(key)
        self.live -= size

    @property
    def device_seconds(self):
        """With no overlap between launching, computing, waiting and copying."""
        card = self.card
        copying = (self.bytes_up + self.bytes_down) / card.bus
        return self.kernel_seconds + self.launches * card.launch + self.waits * card.wait + copying
