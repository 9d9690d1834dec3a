"""One pass over all samples, a block at a time."""

import os
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from joblib import cpu_count
from scipy.sparse import issparse
from tqdm import tqdm

from .._checks import check_count, check_number
from ..backends import Array, Backend
from ._checkpoint import Checkpoint

Block = Sequence[np.ndarray]
Task = Callable[[np.ndarray], Block]


@dataclass(frozen=True, kw_only=True)
class Execution:
    """Where and how the block solvers run.

    Parameters
    ----------
    n_jobs : int, optional
        Threads on a CPU. By default, or with -1, one for each core.
    cache_size : float
        MiB that a cached XXᵀ may take. With 0 it is never stored.
    block_size : int, optional
        Samples in a block, the unit of threads, workers and checkpoints.
    checkpoint : path, optional
        A folder that keeps finished blocks, so that the same call resumes after a kill.
    client : dask.distributed.Client, optional
        Run the blocks on its workers.
    """

    n_jobs: int | None = None
    cache_size: float = 512
    block_size: int | None = None
    checkpoint: str | os.PathLike[str] | None = None
    client: Any = None

    def __post_init__(self) -> None:
        check_number("cache_size", self.cache_size, least=0)
        if self.n_jobs not in (None, -1):
            check_count("n_jobs", self.n_jobs)
        if self.block_size is not None:
            check_count("block_size", self.block_size)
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

    Leaving it as a context frees what the workers hold.
    """

    def __init__(
        self,
        backend: Backend,
        X: Array,
        execution: Execution | None,
        verbose: bool,
        **settings: Any,
    ) -> None:
        self.backend, self.verbose = backend, verbose
        self.execution = execution or Execution()
        self.n_samples = n = X.shape[0]
        # Neither cores nor free memory enter here, so a fit has the same blocks wherever it runs.
        usual = 16384 if backend.is_gpu else min(max(-(-n // 8), 256), 2048)
        self.block_size = self.execution.block_size or usual
        self.checkpoint = None
        if self.execution.checkpoint is not None:
            data = (X.data, X.indices, X.indptr) if issparse(X) else backend.read(X)
            settings |= {"shape": list(X.shape), "block_size": self.block_size}
            self.checkpoint = Checkpoint(self.execution.checkpoint, data, settings)
        self.workers = None
        if self.execution.client is not None:
            from ._dask import Workers

            self.workers = Workers(self.execution.client, Shared)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.workers is not None:
            self.workers.release()

    def run(self, stage: str, task: Task) -> list[np.ndarray]:
        """Join `task(rows)` over all blocks. Matrices are padded with zeros to the widest."""
        n, size = self.n_samples, self.block_size
        spans = [(start, min(start + size, n)) for start in range(0, n, size)]
        done = self.checkpoint.finished(stage, spans) if self.checkpoint else {}
        left = [span for span in spans if span not in done]
        with (
            progress_bar(self.verbose, stage, n, "samples") as bar,
            closing(self._results(_Job(self.backend, task), left)) as results,
        ):
            bar.update(sum(stop - start for start, stop in done))
            for span, block in results:
                if self.checkpoint:
                    self.checkpoint.store(stage, span, block)
                done[span] = block
                bar.update(span[1] - span[0])
        return [_join(parts) for parts in zip(*(done[span] for span in spans), strict=True)]

    def _results(
        self, job: "_Job", spans: list[tuple[int, int]]
    ) -> Generator[tuple[tuple[int, int], Block]]:
        jobs = self.execution.n_jobs
        cores = cpu_count() if jobs is None or jobs < 0 else jobs
        threads = min(len(spans), cores)
        if self.workers is not None:
            yield from self.workers.map(job, spans)
        elif self.backend.is_gpu or threads < 2:
            yield from map(job, spans)
        else:
            with self.backend.cores_per_thread(cores // threads):
                pool = ThreadPoolExecutor(threads)
                try:
                    for future in as_completed([pool.submit(job, span) for span in spans]):
                        yield future.result()
                finally:
                    pool.shutdown(cancel_futures=True)


@dataclass
class _Job:
    backend: Backend
    task: Task

    def __call__(self, span: tuple[int, int]) -> tuple[tuple[int, int], Block]:
        with self.backend.scope():
            return span, self.task(np.arange(*span))


def _join(parts: Block) -> np.ndarray:
    if parts[0].ndim == 2:
        width = max(part.shape[1] for part in parts)
        parts = [np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in parts]
    return np.concatenate(parts)
