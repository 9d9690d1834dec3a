"""One backend in a process of its own, since a failed kernel spoils all later CUDA calls."""

import statistics
import time
import traceback
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from joblib import cpu_count
from joblib.externals.loky.backend import get_context  # which never runs the user's script again

from .._warnings import quiet
from ..backends import NAMES, Backend, available_devices, get_backend
from ._compare import Outcome, describe, tidy_up, timed
from ._tasks import TASKS

# From a backend's name, it gives the context that its process runs in, such as an imitated GPU.
Setting = Callable[[str], AbstractContextManager[Any]]

_LONG = 10.0  # seconds of repeats, after which no more are needed
_PATIENCE = 2.0  # seconds for a process to end by itself
_COMPARED_ROWS = 10_000


class Case(NamedTuple):
    task: str
    n: int
    dtype: str


class Worker:
    """It runs one request at a time, and starts a new process after any failure."""

    def __init__(self, name: str, setting: Setting, deadline: float) -> None:
        self.name, self.setting, self.deadline = name, setting, deadline
        self.process: Any = None

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return `function(backend, *arguments)`, or raise TimeoutError at the deadline."""
        if time.monotonic() >= self.deadline:
            raise TimeoutError
        if self.process is None:
            self.pipe, theirs = (context := get_context("loky")).Pipe()
            self.process = context.Process(target=_serve, args=(theirs, self.name, self.setting))
            self.process.start()
            theirs.close()
        try:
            self.pipe.send((function, arguments))
            while not self.pipe.poll(0.1):
                if time.monotonic() >= self.deadline:
                    raise TimeoutError
            failure, answer = self.pipe.recv()
        except (EOFError, ConnectionError):
            self.process.join()
            failure = f"The process died with exit status {self.process.exitcode}."
        if failure:
            self.close()
            raise RuntimeError(failure)
        return answer

    def close(self) -> None:
        if self.process is not None:
            self.pipe.close()  # which ends it, unless it is busy
            self.process.join(_PATIENCE)
            self.process.terminate()
            self.process.join()
            self.process = None


def _serve(pipe: Any, name: str, setting: Setting) -> None:
    with setting(name), quiet(), suppress(EOFError, ConnectionError, KeyboardInterrupt):
        while True:
            function, arguments = pipe.recv()
            try:
                pipe.send((None, function(_best_device(name), *arguments)))
            except Exception as error:  # a broken kernel or driver can raise anything
                pipe.send((_locate(error), None))


def _best_device(name: str) -> Backend:
    """Return a backend's first GPU, or its CPU. If it has neither, the error says why."""
    places = [get_backend(name, device) for device in available_devices(name)]
    return max(places, key=lambda place: place.is_gpu) if places else get_backend(name)


def _locate(error: Exception) -> str:
    """Return the error, and the last function of this package that it passed through."""
    package = Path(__file__).parents[1]
    frames = traceback.extract_tb(error.__traceback__)
    last = [frame for frame in frames if package in Path(frame.filename).parents][-1]
    return f"{describe(error)} (in {last.name}, {Path(last.filename).name}:{last.lineno})"


def device_of(place: Backend) -> dict[str, Any]:
    names = "device_name", "hardware", "is_gpu", "has_float64"
    return {name: getattr(place, name) for name in names}


def check(place: Backend, case: Case) -> tuple[dict[str, Any], Outcome]:
    """Run a case once, on a fraction of the cores, as all the backends are checked at once."""
    with place.cores_per_thread(max(cpu_count() // len(NAMES), 1)):
        return measure(place, case, repeats=0, profile=False)


def measure(
    place: Backend, case: Case, repeats: int, profile: bool
) -> tuple[dict[str, Any], Outcome]:
    """Return a case's figures, and what is to be compared of its first outcome."""
    trial = TASKS[case.task].prepare(place, case.n, case.dtype)
    first, outcome = timed(place, trial.call)
    outcome, seconds = outcome.on_host(), list[float]()
    if place.name == "numpy" and first > _LONG:  # it has compiled nothing
        seconds = [first]
    while len(seconds) < repeats and sum(seconds) < _LONG:
        seconds.append(timed(place, trial.call)[0])
    figures = {"data": trial.data, "first_seconds": first, **trial.quality(outcome)}
    figures["seconds"] = statistics.median(seconds or [first])
    if profile:
        figures["profile"] = place.profile(trial.call)
    tidy_up(place)
    values = outcome.values
    return figures, outcome._replace(values=None if values is None else values[:_COMPARED_ROWS])
