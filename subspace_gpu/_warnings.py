"""Warnings that a caller inside the package can switch off for its own thread.

`warnings.catch_warnings` is process-wide, so fits in threads would leave its filter behind.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_QUIET = ContextVar("quiet", default=False)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    if not _QUIET.get():
        warnings.warn(message, category, stacklevel=3)


@contextmanager
def quiet() -> Iterator[None]:
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)
