"""How every block solver begins."""

from typing import Any

from ...backends import Array, Backend, get_backend
from ...execution import Execution, begun_by_first_release
from .._data import prepare


def resumes_first_release(execution: Execution | None) -> bool:
    return execution is not None and begun_by_first_release(execution.checkpoint)


def prepare_blocks(
    X: Any, backend: str | None, device: Any, execution: Execution | None
) -> tuple[Backend, Array, float]:
    """As `prepare`, for the device that was asked for. A sparse X stays so, on the host."""
    target = get_backend(backend, device, like=X)
    return prepare(X, sparse=not resumes_first_release(execution), target=target)
