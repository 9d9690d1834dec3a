"""The only code that names an array library. Internal, apart from `available_backends`."""

from . import peers
from ._base import (
    Backend,
    all_finite,
    compiled,
    overwrites,
    random_generator,
    require_finite,
    require_memory,
    uniform,
)
from ._device import Array, slices, stop_if_asked, stop_on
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
from ._sparse import CSR, csr_of_rows, csr_on_device
