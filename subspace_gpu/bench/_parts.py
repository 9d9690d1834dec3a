"""Timing every operator, solver and the spectral step on generated data."""

import statistics
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from .. import prox, solvers
from .._checks import check_count
from .._warnings import quiet
from ..backends import Array, Backend, to_host
from ..datasets import make_subspaces
from ..estimators import OnlineSubspaceClustering
from ..metrics import clustering_accuracy
from ..spectral import affinity_matrix, spectral_clustering
from ._machine import hardware, places_of, timed, versions

_CLUSTERS, _FEATURES = 5, 64
_AGREEMENT = 1e-2  # the relative difference from NumPy that ties and stopping rules can explain
_DENSE: dict[str, Any] = {"max_iter": 20, "tol": 0}  # the same number of steps everywhere

_ON_COEFFICIENTS: dict[str, Callable[[Array], Any]] = {
    "soft_threshold": partial(prox.soft_threshold, t=0.1),
    "power_threshold": partial(prox.power_threshold, t=0.1),
    "firm_threshold": partial(prox.firm_threshold, t=0.1),
    "hard_threshold": partial(prox.hard_threshold, t=0.1),
    "group_threshold": partial(prox.group_threshold, t=0.1),
    "affine_l1": partial(prox.affine_l1, t=0.1),
    "top_k": partial(prox.top_k, k=10),
    "gshp": partial(prox.gshp, k=10),
    "singular_value_threshold": partial(prox.singular_value_threshold, t=0.1),
}
_ON_SAMPLES: dict[str, Callable[[Array], Any]] = {
    "working_set": solvers.working_set,
    "elastic_net": partial(solvers.elastic_net, tol=1e-5),
    "omp": partial(solvers.omp, n_nonzero=5),
    "l0_proximal_gradient": partial(solvers.l0_proximal_gradient, **_DENSE),
    "thresholding": solvers.thresholding,
    "least_squares": solvers.least_squares,
    "proximal_gradient": partial(solvers.proximal_gradient, **_DENSE),
    "admm": partial(solvers.admm, **_DENSE),
    "linearized_admm": partial(solvers.linearized_admm, **_DENSE),
    "low_rank": partial(solvers.low_rank, noise="outliers", **_DENSE),
    "low_rank_sparse": partial(solvers.low_rank_sparse, max_iter=3),
    "ordered": partial(solvers.ordered, **_DENSE),
    "online": lambda X: OnlineSubspaceClustering(_CLUSTERS, random_state=0).fit(X).components_,
}
_TASKS = (*_ON_COEFFICIENTS, *_ON_SAMPLES, "spectral")


def run(
    sizes: Sequence[int] = (500, 2000),
    dtypes: Sequence[str] = ("float32", "float64"),
    repeats: int = 3,
    *,
    tasks: Sequence[str] | None = None,
    backends: Sequence[str] | None = None,
    on_result: Callable[[dict[str, Any]], None] | None = None,
) -> dict[str, Any]:
    """Time operators, solvers and the spectral step, and compare each result with NumPy's.

    Parameters
    ----------
    sizes : sequence of int
        Numbers of samples.
    dtypes : sequence of {"float32", "float64"}
    repeats : int
        Timed calls after the first.
    tasks : sequence of str, optional
        Names from `prox` and `solvers`, "online" and "spectral". By default all.
    backends : sequence of str, optional
        To compare with NumPy. By default all that are installed, on each of their devices.
    on_result : callable, optional
        Called with each result as it is measured.

    Returns
    -------
    report : dict
        `json` can write it: `hardware`, `versions`, and `results` with the `task`, `n`, `dtype`,
        `backend`, `device`, median `seconds`, `first_seconds` (which includes compilation), the
        relative `difference` from NumPy, and whether it `agrees`.
    """
    check_count("repeats", repeats)
    if unknown := set(tasks or ()) - set(_TASKS):
        raise ValueError(f"Unknown task {', '.join(unknown)}: choose from {', '.join(_TASKS)}.")
    places, results = places_of(backends), []
    for n in sizes:
        for dtype in dtypes:
            usable = [place for place in places if dtype == "float32" or place.has_float64]
            for result in _measure(
                check_count("A size", n, least=50), dtype, tasks or _TASKS, usable, repeats
            ):
                results.append(result)
                if on_result:
                    on_result(result)
    return {"hardware": hardware(places), "versions": versions(), "results": results}


def _measure(
    n: int, dtype: str, tasks: Sequence[str], places: list[Backend], repeats: int
) -> Iterator[dict[str, Any]]:
    X = make_subspaces(n, _FEATURES, _CLUSTERS, 5, noise=0.1, random_state=0)[0].astype(dtype)
    C = np.random.default_rng(0).standard_normal((n, n)).astype(dtype)
    W = affinity_matrix(solvers.thresholding(X).coefficients)
    for task in tasks:
        reference = None
        for place in places:
            if task == "spectral":
                where: dict[str, Any] = {"backend": place.name, "device": place.device_name}
                call: Any = partial(spectral_clustering, W, _CLUSTERS, random_state=0, **where)
            else:
                function = (_ON_COEFFICIENTS | _ON_SAMPLES)[task]
                call = partial(function, place.asarray(C if task in _ON_COEFFICIENTS else X))
            first, output = _timed(place, call)
            seconds = [_timed(place, call)[0] for _ in range(repeats)]
            found = output.toarray() if isinstance(output, solvers.SparseRows) else to_host(output)
            reference = found if reference is None else reference
            if task == "spectral":
                difference = 1 - clustering_accuracy(reference, found)
            else:
                difference = float(np.linalg.norm(found - reference) / np.linalg.norm(reference))
            yield {
                "task": task,
                "n": n,
                "dtype": dtype,
                "backend": place.name,
                "device": place.device_name,
                "seconds": statistics.median(seconds),
                "first_seconds": first,
                "difference": difference,
                "agrees": difference <= _AGREEMENT,
            }


def _timed(place: Backend, call: Callable[[], Any]) -> tuple[float, Any]:
    def work() -> Any:
        output = call()
        return output.coefficients if isinstance(output, solvers.Result) else output

    with quiet():
        return timed(place, work)
