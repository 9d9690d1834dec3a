"""One fit on every backend and device: its time, its outcome, and how far that is from NumPy's."""

import gc
import importlib.metadata
import inspect
import platform
import re
import statistics
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from scipy.sparse import block_diag, issparse
from scipy.sparse.linalg import norm as sparse_norm
from sklearn.base import clone
from sklearn.pipeline import Pipeline

from .. import __version__
from .._checks import check_count
from .._warnings import quiet
from ..backends import NAMES, Backend, available_backends, get_backend, move, to_host
from ..metrics import clustering_accuracy
from ..samples import check_matrix
from ..solvers import Result, SparseRows


class Outcome(NamedTuple):
    """The labels and the real numbers that a call gave. Either may be None."""

    labels: Any = None
    values: Any = None

    def on_host(self) -> "Outcome":
        return Outcome(*map(_on_host, self))

    def agreement(self, reference: "Outcome") -> float | None:
        """Return the fraction of rows that are in the same cluster."""
        if self.labels is None or reference.labels is None:
            return None
        return clustering_accuracy(reference.labels, self.labels)

    def difference(self, reference: "Outcome") -> float | None:
        """Return the relative distance between the real numbers."""
        if self.values is None or reference.values is None:
            return None
        return _norm(self.values - reference.values) / (_norm(reference.values) or 1.0)


def _on_host(x: Any) -> Any:
    if isinstance(x, list) and x and isinstance(x[0], Result):  # of a list of problems
        return block_diag([_on_host(result.coefficients) for result in x], "csr")
    x = x.tocsr() if isinstance(x, SparseRows) else x
    return x if x is None or issparse(x) else to_host(x)


def outcome_of(output: Any) -> Outcome:
    """Sort what a function returned. It stays on its device, so this takes no time."""
    if isinstance(output, Result):
        return Outcome(values=output.coefficients)
    if isinstance(output, list) and output and isinstance(output[0], Result):
        return Outcome(values=output)
    are_labels = getattr(output, "ndim", 1) == 1 and "int" in str(getattr(output, "dtype", "int"))
    return Outcome(labels=output) if are_labels else Outcome(values=output)


def fit_copy(model: Any, X: Any) -> Outcome:
    """Fit a copy of a clusterer or a transformer."""
    model = clone(model)
    if not hasattr(model, "fit_predict"):
        return Outcome(values=model.fit_transform(X))
    labels = model.fit_predict(X)
    last = model[-1] if isinstance(model, Pipeline) else model
    return Outcome(labels, getattr(last, "representation_matrix_", None))


def _norm(x: Any) -> float:
    return float(sparse_norm(x) if issparse(x) else np.linalg.norm(x))


def places_of(backends: Sequence[str] | None) -> list[Backend]:
    """Return NumPy, and then each device of these backends, or of all that are installed."""
    names = [backends] if isinstance(backends, str) else backends or ()
    found = available_backends()  # first, as it starts JAX without its claim on the memory
    wanted = {"numpy", *(get_backend(name).name for name in names)} if names else set(found)
    return [get_backend(name, device) for name in found if name in wanted for device in found[name]]


def describe(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())


def tidy_up(place: Backend) -> None:
    """Leave the device's memory to the next library."""
    if place.is_gpu:
        gc.collect()
        with suppress(Exception):  # after a failed kernel, CUDA can refuse every call
            place.release_memory()


def timed(place: Backend, work: Callable[[], Outcome]) -> tuple[float, Outcome]:
    """Return the seconds until the device has finished the work, and its result."""
    place.wait(None)
    start = time.perf_counter()
    output = work()
    place.wait(output)
    return time.perf_counter() - start, output


def hardware() -> dict[str, Any]:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    return {
        "processor": processor,
        "cores": psutil.cpu_count(),
        "memory_gib": round(psutil.virtual_memory().total / 2**30, 1),
        "system": platform.system(),
    }


def versions() -> dict[str, str]:
    found = {"python": platform.python_version(), "subspace_gpu": __version__}
    owners = importlib.metadata.packages_distributions()
    for name in ("scipy", "sklearn", "array_api_compat", *NAMES):
        found |= {owner: importlib.metadata.version(owner) for owner in owners.get(name, ())}
    return found


class Row(NamedTuple):
    """What one device did. Whatever was not measured is None."""

    backend: str
    device: str
    hardware: str
    first_seconds: float | None = None
    seconds: float | None = None
    peak_bytes: int | None = None
    agreement: float | None = None
    difference: float | None = None
    error: str | None = None


@dataclass(frozen=True, repr=False)
class Comparison:
    """The result of `compare`, which prints as a table."""

    title: str
    n_samples: int
    rows: list[Row]

    def __repr__(self) -> str:
        names = "First, s", "Repeat, s", "Times faster", "Peak MiB", "Same labels", "Difference"
        lines = [f"{self.title}, {self.n_samples:,} rows", f"{'':16}" + _align(names)]
        for row in self.rows:
            place = f"{row.backend} {row.device}"
            text = f"  failed: {row.error}" if row.error else _align(self._cells(row))
            lines.append(f"{place:16}{text}")
        return "\n".join(lines)

    def _cells(self, row: Row) -> list[str]:
        plain = self.rows[0].seconds
        speed = plain / row.seconds if plain and row.seconds else None
        peak = None if row.peak_bytes is None else row.peak_bytes / 2**20
        values = row.first_seconds, row.seconds, speed, peak, row.agreement, row.difference
        formats = ".3f", ".3f", ".2f", ",.1f", ".2%", ".0e"
        return ["-" if x is None else format(x, f) for x, f in zip(values, formats, strict=True)]


def _align(cells: Sequence[str]) -> str:
    return "".join(f"{cell:>13}" for cell in cells)


def compare(
    estimator: Any,
    X: Any,
    *,
    backends: Sequence[str] | None = None,
    repeats: int = 1,
    memory: bool = True,
) -> Comparison:
    """Fit X on every backend and device at hand, and compare each fit with NumPy's.

    A device that fails, or runs out of memory, gets a row that says so.

    Parameters
    ----------
    estimator : estimator, Pipeline or callable
        It is copied, and left as it is. The copies keep no checkpoint, and get `random_state=0`
        unless they have a seed. A function is called as `f(X, backend=..., device=...)`, and
        returns labels or another array, as `spectral.spectral_clustering` does. One that takes no
        `backend`, such as `solvers.admm`, gets X on the device, and it may return a `Result`.
    X : array, DataFrame or SciPy sparse matrix
        The time to move it to a device counts.
    backends : sequence of str, optional
        To compare with NumPy. By default all that are installed, on each of their devices.
    repeats : int
        Timed fits after the first.
    memory : bool
        Measure the peak memory on NumPy and on CUDA, which takes one more fit.

    Returns
    -------
    comparison : object
        It prints as a table, and `plot.backends` draws it. Its `rows` are named tuples, which
        `pandas.DataFrame` takes, of `backend`, `device`, `hardware` and:

        - `first_seconds`, which includes any compilation that this process has not done yet, and
          `seconds`, the median of the repeats;
        - `peak_bytes`, where the library tells it;
        - `agreement`, the fraction of rows that are in the same cluster as with NumPy;
        - `difference`, the relative distance from NumPy's coefficients, or transformed rows;
        - `error`, the message of a failure.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, _ = sg.datasets.make_subspaces(random_state=0)
    >>> comparison = compare(sg.ElasticNetSubspaceClustering(3), X, backends=["torch"])
    >>> [(row.backend, row.agreement) for row in comparison.rows if row.device == "cpu"]
    [('numpy', 1.0), ('torch', 1.0)]
    """
    check_count("repeats", repeats)
    rows, reference = [], Outcome()
    for place in places_of(backends):
        fit = partial(_fitting(estimator, place), X)
        row = Row(place.name, place.device_name, place.hardware)
        try:
            row, outcome = _measure(row, place, fit, repeats, memory)
        except Exception as error:  # a broken driver can raise anything
            if place.name == "numpy" and _is_bad_input(error):
                raise
            row = row._replace(error=describe(error))
        else:
            reference = outcome if place.name == "numpy" else reference
            row = row._replace(
                agreement=outcome.agreement(reference), difference=outcome.difference(reference)
            )
        rows.append(row)
        tidy_up(place)
    return Comparison(_title(estimator), len(X) if isinstance(X, list) else X.shape[0], rows)


def _fitting(estimator: Any, place: Backend) -> Callable[[Any], Outcome]:
    """Return a function that does the user's work anew in this place."""
    where = {"backend": place.name, "device": place.device_name}
    if not hasattr(estimator, "get_params"):
        if not callable(estimator):
            raise TypeError(f"compare takes an estimator or a function, got {estimator!r}.")
        if _takes_backend(estimator):
            return lambda X: outcome_of(estimator(X, **where))
        return lambda X: outcome_of(estimator(move(check_matrix(X), place)))
    model = clone(estimator)
    changes: dict[str, Any] = {}
    for name, value in model.get_params().items():
        parameter = name.rpartition("__")[2]
        if parameter in (*where, "checkpoint"):
            changes[name] = where.get(parameter)
        elif parameter == "random_state" and value is None:
            changes[name] = 0
    if place.name not in changes.values():
        raise TypeError(f"{_title(estimator)} has no parameter 'backend' to compare.")
    return partial(fit_copy, model.set_params(**changes))


def _takes_backend(function: Callable[..., Any]) -> bool:
    parameters = inspect.signature(function).parameters.values()
    return any(p.name == "backend" or p.kind is p.VAR_KEYWORD for p in parameters)


def _measure(
    row: Row, place: Backend, fit: Callable[[], Outcome], repeats: int, memory: bool
) -> tuple[Row, Outcome]:
    with nullcontext() if place.name == "numpy" else quiet():  # each warning is given once
        first, outcome = timed(place, fit)
    outcome = outcome.on_host()
    with quiet():
        seconds = statistics.median(timed(place, fit)[0] for _ in range(repeats))
        peak = place.peak_memory(fit) if memory else None
    return row._replace(first_seconds=first, seconds=seconds, peak_bytes=peak), outcome


def _is_bad_input(error: Exception) -> bool:
    failed_to_factorise = isinstance(error, np.linalg.LinAlgError)
    return isinstance(error, ValueError | TypeError) and not failed_to_factorise


def _title(estimator: Any) -> str:
    if isinstance(estimator, Pipeline):
        return ", ".join(_title(step) for _, step in estimator.steps)
    inner = estimator.func if isinstance(estimator, partial) else estimator
    return str(getattr(inner, "__name__", type(inner).__name__))
