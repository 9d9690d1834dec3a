"""Process-wide settings that calls in several threads need at once."""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any


class SharedSetting:
    """The first call to enter makes the change, and the last to leave undoes it.

    If each call saved and restored for itself, one would restore what another had set.
    """

    def __init__(self, change: Callable[..., AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._lock, self._holders = threading.Lock(), 0

    @contextmanager
    def __call__(self, *arguments: Any) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._undo.enter_context(self._change(*arguments))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._undo.close()
