"""`subspace-gpu bench` with no file."""

import io
import json
import os
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from helpers import easy, unit
from optional import cp, module

import subspace_gpu as sg
from mock_devices.__main__ import mock_device
from subspace_gpu.bench import Survey, _tasks
from subspace_gpu.cli import main

pytestmark = pytest.mark.slow
TORCH = "subspace_gpu.backends._torch.TorchBackend"


@pytest.fixture
def bench(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def bench(flags, setting=nullcontext):
        monkeypatch.setattr(Survey, "setting", setting)
        code = main(f"bench --sizes 60 --dtypes float32 --repeats 1 {flags}".split())
        return code, *capsys.readouterr(), json.loads(Path("bench.json").read_text())

    return bench


def broken(target, replacement):
    """A setting in which PyTorch's process has a bad part."""
    return lambda name: mock.patch(target, replacement) if name == "torch" else nullcontext()


@pytest.mark.needs("cupy", "torch")
def test_the_whole_report_on_a_mock_device(bench):
    code, out, _, report = bench("--backends cupy", mock_device)
    assert (code, report["not_run"]) == (0, 0)
    assert "cupy cuda:0: Mock device" in out and f"numpy {np.__version__}" in out
    found = {x["task"]: x for x in report["results"] + report["fits"] if x["backend"] == "cupy"}
    assert all(result["agrees"] for result in found.values())
    estimators = [name for name in sg.__all__ if name[0].isupper()]
    assert sum(task.startswith("check") for task in found) == len(estimators) + 3
    assert 0 < found["check_half_products"]["error_over_bound"] < 1
    assert 0 < found["fit_l1"]["gap"] < 1.1e-3
    assert found["fit_elastic_net"]["data"] == "generated"
    (peer,) = (x for x in report["peers"] if x["task"] == "peer_eigsh")
    assert peer["accuracy"] > 0.5


@pytest.mark.needs("torch")
def test_every_operator_and_solver_by_name_and_pytorchs_peers(bench):
    names = [name for name in sg.solvers.__all__ + sg.prox.__all__ if name.islower()]
    names += ["online", "spectral", "peer_fista", "peer_lobpcg"]
    code, _, _, report = bench(f"--backends torch --tasks {' '.join(names)}")
    results = [x for x in report["results"] + report["peers"] if x["backend"] == "torch"]
    assert code == 0 and [x["task"] for x in results] == names
    assert all(x["agrees"] and x["seconds"] > 0 for x in results)


def test_real_data_and_a_profile(bench, shared, monkeypatch):
    monkeypatch.setenv("SUBSPACE_GPU_SHARED", str(shared))
    _, out, _, report = bench("--backends numpy --tasks fit_elastic_net --profile")
    assert report["fits"][0]["data"] == "usps" and "tottime" in out


@pytest.mark.needs("torch")
@pytest.mark.parametrize(
    ("clip", "words"),
    [
        (lambda _, x, *__: x, "DIFFERS by"),
        (lambda _, x, *__: x * np.nan, "FAILED: The result has NaN"),
        (lambda *_: 1 / 0, "FAILED: ZeroDivisionError: division by zero (in "),
        (lambda *_: os._exit(11), "FAILED: The process died with exit status 11"),
    ],
)
def test_a_bad_kernel_is_named_and_the_rest_goes_on(bench, clip, words):
    flags = "--backends torch --tasks soft_threshold top_k"
    code, out, err, report = bench(flags, broken(f"{TORCH}.clip", clip))
    assert code == 1 and words in out
    assert "differ from NumPy's" in err and "soft_threshold on torch cpu" in err
    wrong = {(row["task"], row["backend"]) for row in report["results"] if not row["agrees"]}
    assert (wrong, report["not_run"]) == ({("soft_threshold", "torch")}, 0)


def test_a_gap_that_is_not_reached_fails(bench):
    def setting(_):
        solve = sg.solvers.working_set
        return mock.patch.object(
            sg.solvers, "working_set", lambda X, **o: solve(X, max_iter=1, **o)
        )

    code, out, _, _ = bench("--backends numpy --tasks check_gap_half --sizes 300", setting)
    assert code == 1 and "The duality gap is" in out


def test_the_gap_bounds_each_rows_distance_from_the_optimum():
    X = unit(easy(12, noise=0.3)[0])
    C = cp.Variable((12, 12))
    objective = cp.sum_squares(X - C @ X) / 2 + 0.1 * cp.sum(cp.abs(C))
    cp.Problem(cp.Minimize(objective), [cp.diag(C) == 0]).solve(cp.CLARABEL)
    best = C.value * (1 - np.eye(12))
    assert _tasks.worst_gap(X, best, 0.1) < 1e-3
    values = [np.sum((X - M @ X) ** 2, 1) / 2 + 0.1 * np.abs(M).sum(1) for M in (best, best / 2)]
    assert _tasks.worst_gap(X, best / 2, 0.1) >= np.max(1 - values[0] / values[1]) > 0.1


def test_what_was_measured_survives_an_interrupt(bench, monkeypatch):
    def interrupt(result):
        if result["task"] == "gshp":
            raise KeyboardInterrupt

    monkeypatch.setattr("subspace_gpu.cli._bench._print_result", interrupt)
    code, _, _, report = bench("--backends numpy --tasks top_k gshp")
    assert (code, report["not_run"]) == (130, 1)
    assert [row["task"] for row in report["results"]] == ["top_k"]


def test_a_call_that_hangs_is_stopped_at_the_deadline(monkeypatch):
    hang = "subspace_gpu.backends._numpy.NumPyBackend.top_k", lambda *_: time.sleep(3600)
    monkeypatch.setattr(Survey, "setting", lambda _: mock.patch(*hang))
    tasks = ["soft_threshold", "top_k", "hard_threshold"]
    with Survey([60], ["float32"], 1, tasks, ["numpy"], 60, False) as survey:
        for _ in survey:
            survey.workers["numpy"].deadline = time.monotonic() + 0.5
    assert [row["task"] for row in survey.report["results"]] == ["soft_threshold"]
    assert survey.report["not_run"] == 2


def test_it_prints_to_a_narrow_encoding(bench, monkeypatch):
    def setting(_):
        fail = mock.Mock(side_effect=MemoryError("n × n, ℓ1"))
        return mock.patch("subspace_gpu.backends._numpy.NumPyBackend.top_k", fail)

    monkeypatch.setattr(sys, "stdout", file := io.TextIOWrapper(io.BytesIO(), "cp1252"))
    bench("--backends numpy --tasks gshp", setting)
    assert "n × n, ?1" in file.buffer.getvalue().decode("cp1252")


def test_jax_starts_without_claiming_the_gpus_memory(monkeypatch):
    name, seen, jax = "XLA_PYTHON_CLIENT_PREALLOCATE", [], module("jax")
    devices = jax.devices
    monkeypatch.delenv(name)
    monkeypatch.setattr(jax, "devices", lambda *a: seen.append(os.environ.get(name)) or devices(*a))
    sg.available_backends()
    assert seen[0] == "false" and name not in os.environ


@pytest.mark.needs("jax")
def test_a_whole_fit_runs_on_jax():
    """Its device is an object that cannot be copied, and each timed fit is of a clone."""
    seen = []
    report = sg.bench.run(
        [60], repeats=1, tasks=["fit_gshp"], backends=["jax"], on_result=seen.append
    )
    assert seen == report["fits"]
    assert [(fit["backend"], fit["agrees"]) for fit in seen] == [("numpy", True), ("jax", True)]
