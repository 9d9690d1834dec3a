"""One pass over all samples, a block at a time."""

import copy
import os
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Literal, Self

from joblib import cpu_count
from scipy.sparse import issparse
from tqdm import tqdm

from .._options import check_fields, documented, option
from ..backends import Array, Backend, stop_on
from ..storage import stored_settings
from ._batches import join_batches
from ._checkpoint import Checkpoint, Span

Block = Sequence[Array]
Task = Callable[[range], Block]

_GPU_BLOCK = 2**17  # samples; their state takes about 200 MiB
_DURABLE_GPU_BLOCK = 2**14  # as much as a kill may cost
_BLOCKS_PER_WORKER = 2


@documented()
@dataclass(frozen=True, kw_only=True)
class Execution:
    """Where and how the block solvers run.

    {parameters}
    """

    n_jobs: int | Literal[-1] | None = option(
        None, "The number of threads on a CPU. By default, or with -1, one for each core."
    )
    cache_size: float = option(
        512, "The MiB that the samples' cached products may take. With 0 none are kept.", least=0
    )
    block_size: int | None = option(
        None, "The samples in a block, which is the unit of threads, workers and checkpoints."
    )
    checkpoint: str | os.PathLike[str] | None = option(
        None,
        "A folder that keeps finished blocks, so that the same call resumes after a kill.",
        "path",
    )
    client: Any | None = option(None, "Run the blocks on its workers.", "dask.distributed.Client")

    def __post_init__(self) -> None:
        check_fields(self)
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise ValueError(f"checkpoint must be a folder's path, got {self.checkpoint!r}.")
        if self.client is not None and not hasattr(self.client, "register_plugin"):
            raise ValueError(f"client must be a dask.distributed.Client, got {self.client!r}.")


def progress_bar(verbose: bool, description: str, total: int | None, unit: str) -> tqdm:
    return tqdm(total=total, desc=description, unit=f" {unit}", disable=not verbose)


class Shared:
    """Marks a large object that remote workers get once, however many passes use it."""


class Runner:
    """Runs a solver's passes over X. `settings` are all that decide the result, beside X.

    `most_rows` bounds the usual size of a block, for solvers that hold much for each sample.
    Leaving it as a context frees what the workers hold.
    """

    def __init__(
        self,
        backend: Backend,
        X: Array,
        execution: Execution | None,
        verbose: bool,
        most_rows: int | None = None,
        /,
        **settings: Any,
    ) -> None:
        self.backend, self.verbose = backend, verbose
        self.execution = execution or Execution()
        self.n_samples = X.shape[0]
        self.block_size = self._block_size(most_rows or _GPU_BLOCK)
        self.checkpoint = None
        if self.execution.checkpoint is not None:
            data = (X.data, X.indices, X.indptr) if issparse(X) else backend.read(X)
            settings |= {"shape": list(X.shape), "block_size": self.block_size}
            self.checkpoint = Checkpoint(self.execution.checkpoint, data, settings)
        self.workers = None
        if self.execution.client is not None:
            from ._dask import Workers

            self.workers = Workers(self.execution.client, Shared, backend)

    def _block_size(self, most: int) -> int:
        """A sample's result does not depend on its block, except within the solver's `tol`."""
        n, folder, client = self.n_samples, self.execution.checkpoint, self.execution.client
        if isinstance(stored := stored_settings(folder).get("block_size"), int) and stored > 0:
            return stored
        if self.execution.block_size:
            return self.execution.block_size
        if not self.backend.is_gpu:
            return min(max(-(-n // 8), 256), 2048, most)
        size = _GPU_BLOCK if folder is None else _DURABLE_GPU_BLOCK
        if client is not None:
            blocks = _BLOCKS_PER_WORKER * max(len(client.nthreads()), 1)
            size = min(size, max(-(-n // blocks), 256))
        return min(size, most)

    @property
    def threads(self) -> int:
        """The most blocks that run at once in this process."""
        if self.backend.is_gpu:
            return 1
        jobs = self.execution.n_jobs
        return int(cpu_count()) if jobs is None or jobs < 0 else jobs

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.workers is not None:
            self.workers.release()

    def run(self, stage: str, task: Task) -> list[Array]:
        """Join `task(rows)` over all blocks, on the device. Matrices are padded to the widest."""
        return join_batches(self.backend, self.blocks(stage, task), count=self.n_samples)

    def blocks(self, stage: str, task: Task) -> list[Block]:
        """Return `task(rows)` for each block in order, on the device."""
        backend, n, size = self.backend, self.n_samples, self.block_size
        spans = [(start, min(start + size, n)) for start in range(0, n, size)]
        stored = self.checkpoint.finished(stage, spans) if self.checkpoint else {}
        done: dict[Span, Block] = {s: list(map(backend.asarray, b)) for s, b in stored.items()}
        job = _Job(backend, task, self.workers is not None)
        left = [s for s in spans if s not in done]
        in_turn = self.workers is None and min(len(left), self.threads) < 2
        with (
            progress_bar(self.verbose, stage, n, "samples") as bar,
            closing(self._at_once(job, left)) as results,
        ):
            bar.update(sum(stop - start for start, stop in done))
            for span in left:
                span, block = (span, task(range(*span))) if in_turn else next(results)
                if self.checkpoint:
                    self.checkpoint.store(
                        stage, span, block if job.to_host else backend.read(*block)
                    )
                done[span] = list(map(backend.asarray, block)) if job.to_host else block
                bar.update(span[1] - span[0])
        return [done[span] for span in spans]

    def here(self) -> "Runner":
        """Return a runner with the same threads, for a pass too quick to store or send away."""
        runner = copy.copy(self)
        runner.checkpoint = runner.workers = None
        return runner

    def pin(self, name: str, value: float) -> float:
        """Return the value, or the one that a checkpoint began with, which its blocks rest on."""
        return self.checkpoint.pin(name, value) if self.checkpoint else value

    def once(self, stage: str, work: Callable[[], Block]) -> Block:
        """Do work that is not split into blocks, but that a checkpoint keeps."""
        whole = 0, self.n_samples
        if not self.checkpoint:
            return work()
        if stored := self.checkpoint.finished(stage, [whole]):
            return list(map(self.backend.asarray, stored[whole]))
        found = work()
        self.checkpoint.store(stage, whole, self.backend.read(*found))
        return found

    def _at_once(self, job: "_Job", spans: list[Span]) -> Generator[tuple[Span, Block]]:
        threads = min(len(spans), self.threads)
        if self.workers is not None:
            yield from self.workers.map(job, spans)
        else:
            with self.backend.cores_per_thread(self.threads // threads):
                ended = threading.Event()  # Ctrl-C reaches only the main thread
                pool = ThreadPoolExecutor(threads, initializer=stop_on, initargs=(ended,))
                try:
                    pending = {pool.submit(job, span) for span in spans}
                    while pending:  # an endless wait can miss Ctrl-C, and on Windows always does
                        done, pending = wait(pending, 0.1, FIRST_COMPLETED)
                        yield from (future.result() for future in done)
                finally:
                    ended.set()
                    pool.shutdown(cancel_futures=True)


@dataclass
class _Job:
    backend: Backend
    task: Task
    to_host: bool

    def __call__(self, span: Span) -> tuple[Span, Block]:
        with self.backend.scope():
            block = self.task(range(*span))
            return span, self.backend.read(*block) if self.to_host else block
