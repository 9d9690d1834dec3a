"""The report: each task on each backend, checked against NumPy, within a budget of time."""

import importlib.util
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import nullcontext
from typing import Any

from .._checks import check_choice, check_count, check_number
from ..backends import NAMES
from ._compare import Outcome, hardware, versions
from ._tasks import TASKS
from ._worker import Case, Setting, Worker, check, device_of, measure

_AGREEMENT = 1e-2  # the relative difference from NumPy that ties and stopping rules can explain
_ROWS_ON_CPU = 2000
_SECTIONS = {"check": "results", "part": "results", "fit": "fits", "peer": "peers"}


def run(
    sizes: Sequence[int] | None = None,
    dtypes: Sequence[str] = ("float32", "float64"),
    repeats: int = 3,
    *,
    tasks: Sequence[str] | None = None,
    backends: Sequence[str] | None = None,
    on_result: Callable[[dict[str, Any]], None] | None = None,
    minutes: float | None = None,
    profile: bool = False,
) -> dict[str, Any]:
    """Check every estimator on each backend against NumPy, then time whole fits beside their peers.

    Each backend has a process of its own, and takes its first GPU, or else its CPU. The checks run
    on all at once, and the timings one at a time. A call that fails gets a result that says why.

    Parameters
    ----------
    sizes : sequence of int, optional
        The numbers of samples. By default each task has its own, up to a million, or with no GPU up
        to 2,000. A check never takes more than its own.
    dtypes : sequence of {"float32", "float64"}
        The types to compute in. Only operators and solvers take more than the first.
    repeats : int
        The number of timed calls after the first. They end sooner if they have taken ten seconds.
    tasks : sequence of str, optional
        By default all that begin with "check_", "fit_" or "peer_". The others are the names from
        `prox` and `solvers`, "online" and "spectral". An unknown name lists them all.
    backends : sequence of str, optional
        Those to compare with NumPy. By default all that have a GPU, or if none has, all that are
        installed.
    on_result : callable, optional
        It is called with each result as soon as that is measured.
    minutes : float, optional
        The time after which all work is stopped. By default there is no limit.
    profile : bool
        Give each timing a `profile` of one more call, as text.

    Returns
    -------
    report : dict
        `json` can write it. It has the `hardware`, the `versions`, why each `unavailable` backend
        or peer is so, the whole `fits`, their `peers`, the other `results`, and the number that
        were `not_run`.

        Each has its `task`, `n`, `dtype`, `backend` and `device`, the median `seconds`, the
        `first_seconds`, which include compilation, the relative `difference` from NumPy, and
        whether it `agrees`. Some have an `accuracy`, or a duality `gap` in float64. If it failed,
        it has an `error` and None for its figures.
    """
    with Survey(sizes, dtypes, repeats, tasks, backends, minutes, profile) as survey:
        for result in survey:
            if on_result:
                on_result(result)
    return survey.report


class Survey:
    """One run of the report. Iterating over it measures the results, and adds them to `report`."""

    setting: Setting = nullcontext  # the mock devices replace it

    def __init__(
        self,
        sizes: Sequence[int] | None,
        dtypes: Sequence[str],
        repeats: int,
        tasks: Sequence[str] | None,
        backends: Sequence[str] | None,
        minutes: float | None,
        profile: bool,
    ) -> None:
        if unknown := set(tasks or ()) - set(TASKS):
            raise ValueError(f"Unknown task {', '.join(unknown)}: choose from {', '.join(TASKS)}.")
        self.sizes = sizes and [check_count("A size", n, least=50) for n in sizes]
        self.tasks = tasks or [name for name, task in TASKS.items() if task.kind != "part"]
        self.dtypes, self.repeats, self.profile = dtypes, check_count("repeats", repeats), profile
        self.wanted = [backends] if isinstance(backends, str) else backends or ()
        for name in self.wanted:
            check_choice("backend", name, NAMES)
        budget = math.inf if minutes is None else 60 * check_number("minutes", minutes, above=0)
        names = [name for name in NAMES if name in ("numpy", *(self.wanted or NAMES))]
        self.workers = {x: Worker(x, type(self).setting, time.monotonic() + budget) for x in names}
        self.queues = {name: ThreadPoolExecutor(1) for name in names}

    def __enter__(self) -> "Survey":
        try:
            self.devices, unavailable = self._find_devices()
        except BaseException:
            self.__exit__()
            raise
        self.has_gpu = any(device["is_gpu"] for device in self.devices.values())
        if not importlib.util.find_spec("spams"):
            unavailable["peer_spams"] = "SPAMS is not installed."
        self.plan = [step for step in self._plan() if step[0].task not in unavailable]
        names = {f"{name} {x['device_name']}": x["hardware"] for name, x in self.devices.items()}
        self.report: dict[str, Any] = {
            "hardware": hardware() | {"devices": names},
            "versions": versions(),
            "unavailable": unavailable,
            **{section: [] for section in _SECTIONS.values()},
            "not_run": len(self.plan),
        }
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self.workers.values():
            worker.deadline = -math.inf
        for name, worker in self.workers.items():
            self.queues[name].shutdown(cancel_futures=True)
            worker.close()

    def _find_devices(self) -> tuple[dict[str, Any], dict[str, str]]:
        """Return the device of each backend that takes part, and why each other one does not."""
        asked = {x: self.queues[x].submit(self.workers[x].call, device_of) for x in self.workers}
        reasons = {name: str(error) for name, x in asked.items() if (error := x.exception())}
        if failed := [name for name in ("numpy", *self.wanted) if name in reasons]:
            raise RuntimeError(reasons[failed[0]] or "The time was up before any backend started.")
        devices = {name: x.result() for name, x in asked.items() if name not in reasons}
        on_cpu = [name for name in devices if not devices[name]["is_gpu"]]
        if not self.wanted and len(on_cpu) < len(devices):
            reasons |= dict.fromkeys(on_cpu[1:], "It finds no GPU.")
        return {name: x for name, x in devices.items() if name not in reasons}, reasons

    def _plan(self) -> Iterator[tuple[Case, str]]:
        """Yield each case with each backend that runs it. NumPy is the first."""
        for name in self.tasks:
            task = TASKS[name]
            sizes = self.sizes
            if sizes is None:
                sizes = [n if self.has_gpu else min(n, _ROWS_ON_CPU) for n in task.sizes]
            if task.kind == "check":
                sizes = [min(n, *task.sizes) for n in sorted(sizes)[-1:]]
            for n in dict.fromkeys(sizes):
                for dtype in self.dtypes if task.kind == "part" else self.dtypes[:1]:
                    for backend, device in self.devices.items():
                        can = dtype == "float32" or device["has_float64"]
                        if can and task.backend in (None, backend):
                            yield Case(name, n, dtype), backend

    def __iter__(self) -> Iterator[dict[str, Any]]:
        checks = [step for step in self.plan if TASKS[step[0].task].kind == "check"]
        references: dict[Case, Future[Any]] = {}
        for steps in (checks, *([step] for step in self.plan if step not in checks)):
            futures = {self._submit(*step): step for step in steps}
            references |= {case: x for x, (case, name) in futures.items() if name == "numpy"}
            for future in as_completed(futures):
                case, backend = futures[future]
                reference = references.get(case, future)  # a peer has none
                if any(isinstance(x.exception(), TimeoutError) for x in (future, reference)):
                    continue
                result = case._asdict() | {"backend": backend} | _verdict(future, reference)
                result["device"] = self.devices[backend]["device_name"]
                self.report[_SECTIONS[TASKS[case.task].kind]].append(result)
                self.report["not_run"] -= 1
                yield result

    def _submit(self, case: Case, backend: str) -> Future[Any]:
        is_check = TASKS[case.task].kind == "check"
        request = (check, case) if is_check else (measure, case, self.repeats, self.profile)
        return self.queues[backend].submit(self.workers[backend].call, *request)


def _verdict(future: Future[Any], reference: Future[Any]) -> dict[str, Any]:
    """Return a case's figures and its difference from NumPy, or its error."""
    try:
        figures, outcome = future.result()
        if reference.exception():
            raise RuntimeError("NumPy gave nothing to compare with.")
        difference = _difference(figures, outcome, *reference.result())
    except RuntimeError as error:
        nothing = dict.fromkeys(("seconds", "first_seconds", "difference"))
        return nothing | {"agrees": False, "error": str(error)}
    return {**figures, "difference": difference, "agrees": difference <= _AGREEMENT, "error": None}


def _difference(
    figures: dict[str, Any], outcome: Outcome, expected: dict[str, Any], reference: Outcome
) -> float:
    """Return the larger of the values' distance from NumPy's and that of the labels.

    Rounding can move k-means on real data to another optimum, which must be about as accurate.
    """
    if "gap" in figures:  # which has certified it; an ℓ1 problem may have several solutions
        return 0.0
    apart, agreement = outcome.difference(reference) or 0.0, outcome.agreement(reference)
    if not math.isfinite(apart):
        raise RuntimeError("The result has NaN or infinity.")
    if "accuracy" in figures:
        return max(apart, float(expected["accuracy"] - figures["accuracy"]))
    return apart if agreement is None else max(apart, 1 - agreement)
