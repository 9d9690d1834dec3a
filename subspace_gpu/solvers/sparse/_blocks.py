"""How every block solver begins."""

from typing import Any

from ...backends import Array, Backend, get_backend
from ...execution import Execution
from ...storage import conventions_of
from .._data import prepare


def prepare_blocks(
    X: Any, backend: str | None, device: Any, execution: Execution | None
) -> tuple[Backend, Array, float]:
    """As `prepare`, for the device that was asked for. A sparse X stays so, on the host."""
    target = get_backend(backend, device, like=X)
    conventions = conventions_of(execution.checkpoint if execution else None)
    return prepare(X, sparse=conventions.keeps_sparse, target=target)
