"""Blocks on the workers of a Dask cluster."""

import io
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cloudpickle
from distributed import WorkerPlugin, as_completed, get_worker

_UNPACKING = threading.RLock()


class _Parcel(WorkerPlugin):
    """An object that the scheduler hands once to each worker, also to a restarted one.

    It travels as bytes so that only workers, never the scheduler, need the backend.
    """

    def __init__(self, packed: bytes) -> None:
        self.packed = packed
        self.content: Any = None


class _Unpacker(pickle.Unpickler):
    def persistent_load(self, name: str) -> Any:
        return _open(name)


def _open(name: str) -> Any:
    parcel = get_worker().plugins[name]
    with _UNPACKING:
        if parcel.content is None:
            parcel.content, parcel.packed = _Unpacker(io.BytesIO(parcel.packed)).load(), b""
    return parcel.content


def _run_block(name: str, span: Any) -> Any:
    return _open(name)(span)


class Workers:
    """A cluster for the length of one solve. Objects of the type `shared` are sent only once."""

    def __init__(self, client: Any, shared: type) -> None:
        self.client, self.shared = client, shared
        self.sent: dict[int, tuple[str, Any]] = {}  # holding an object keeps its id unique

    def map(self, job: Callable[..., Any], spans: Sequence[Any]) -> Iterator[Any]:
        """Yield each `job(span)` as it finishes. Dask reruns a dead worker's blocks."""
        futures = [self.client.submit(_run_block, self._send(job), s, pure=False) for s in spans]
        try:
            for future in as_completed(futures):
                yield future.result()
                future.release()
        finally:
            self.client.cancel(futures)

    def release(self) -> None:
        while self.sent:
            self.client.unregister_worker_plugin(self.sent.popitem()[1][0])

    def _send(self, content: Any) -> str:
        class Packer(cloudpickle.Pickler):
            def persistent_id(_, part: Any) -> str | None:
                apart = isinstance(part, self.shared) and part is not content
                return self._send(part) if apart else None

        if id(content) not in self.sent:
            name, packed = f"subspace-gpu-{uuid.uuid4().hex}", io.BytesIO()
            Packer(packed).dump(content)
            self.client.register_plugin(_Parcel(packed.getvalue()), name=name)
            self.sent[id(content)] = name, content
        return self.sent[id(content)][0]
