"""The only code that names an array library. Internal, apart from `available_backends`."""

from . import peers
from ._base import Backend, compiled, overwrites
from ._device import Array
from ._guards import all_finite, require_finite, require_memory
from ._random import random_generator, uniform
from ._registry import (
    NAMES,
    available_backends,
    available_devices,
    backend_of,
    get_backend,
    holds_matrices,
    move,
    on_device,
    to_host,
)
from ._settings import stop_on
from ._sizes import slices
from ._sparse import CSR, csr_on_device
from .kernels.numpy import csr_of_rows, triangle
