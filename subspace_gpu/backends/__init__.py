"""The only code that names an array library. Internal, apart from `available_backends`."""

from ._base import Array, Backend, SparseOperator, compiled
from ._guards import require_finite, require_memory
from ._numpy import csr_of_rows
from ._registry import NAMES, available_backends, backend_of, get_backend, move, on_device, to_host

__all__ = [
    "NAMES",
    "Array",
    "Backend",
    "SparseOperator",
    "available_backends",
    "backend_of",
    "compiled",
    "csr_of_rows",
    "get_backend",
    "move",
    "on_device",
    "require_finite",
    "require_memory",
    "to_host",
]
