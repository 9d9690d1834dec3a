"""The only code that names an array library. Internal, apart from `available_backends`."""

from ._arrays import check_matrix, require_memory, rescale, times_power_of_two
from ._base import Array, Backend, SparseOperator, compiled
from ._registry import available_backends, backend_of, get_backend, move, on_device, to_host

__all__ = [
    "Array",
    "Backend",
    "SparseOperator",
    "available_backends",
    "backend_of",
    "check_matrix",
    "compiled",
    "get_backend",
    "move",
    "on_device",
    "require_memory",
    "rescale",
    "times_power_of_two",
    "to_host",
]
