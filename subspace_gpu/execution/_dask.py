"""Blocks on the workers of a Dask cluster."""

import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import cloudpickle
from distributed import WorkerPlugin, as_completed, get_worker

_UNPACKING = threading.Lock()


class _Payload(WorkerPlugin):
    """A job with its data. The scheduler hands it once to each worker, also to a restarted one.

    It travels as bytes so that only workers, never the scheduler, need the backend.
    """

    def __init__(self, job: Callable[..., Any]) -> None:
        self.packed = cloudpickle.dumps(job)
        self.job: Callable[..., Any] | None = None


def _run_block(name: str, span: Any) -> Any:
    payload = get_worker().plugins[name]
    with _UNPACKING:
        if payload.job is None:
            payload.job, payload.packed = cloudpickle.loads(payload.packed), b""
    return payload.job(span)


def run_on_workers(client: Any, job: Callable[..., Any], spans: Sequence[Any]) -> Iterator[Any]:
    """Yield `job(span)` for every span, as each finishes. Dask reruns a dead worker's blocks."""
    name = f"subspace-gpu-{uuid.uuid4().hex}"
    client.register_plugin(_Payload(job), name=name)
    futures = [client.submit(_run_block, name, span, pure=False) for span in spans]
    try:
        for future in as_completed(futures):
            yield future.result()
            future.release()
    finally:
        client.cancel(futures)
        client.unregister_worker_plugin(name)
