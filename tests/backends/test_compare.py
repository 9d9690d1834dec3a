from functools import partial

import numpy as np
import pytest
from helpers import easy
from optional import cupy_devices
from scipy.sparse import csr_array
from sklearn.cluster import KMeans
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer

import subspace_gpu as sg
from subspace_gpu.backends import get_backend

pytestmark = pytest.mark.needs("torch")
X = easy(noise=0.1)[0]
compare = partial(sg.bench.compare, backends=["torch"])


def test_a_fit_is_compared_and_left_alone(tmp_path):
    model = sg.ElasticNetSubspaceClustering(3, checkpoint=tmp_path / "blocks")
    before = model.get_params()
    plain, other = compare(model, X).rows[:2]
    assert (plain.backend, other.backend, other.device) == ("numpy", "torch", "cpu")
    assert other.agreement == 1 and 0 < other.difference < 1e-6
    assert min(other.seconds, other.first_seconds) > 0
    assert plain.peak_bytes > 8 * len(X) ** 2 and other.peak_bytes is None
    assert model.get_params() == before and not hasattr(model, "labels_")
    assert not (tmp_path / "blocks").exists()


def test_a_wrong_backend_shows(monkeypatch):
    kind = type(get_backend("torch"))
    monkeypatch.setattr(kind, "top_k", lambda _, x, k: x.argsort()[..., :k])
    row = compare(sg.ThresholdingSubspaceClustering(3), X).rows[1]
    assert row.agreement < 0.9 and row.difference > 0.5


def test_a_device_that_runs_out_of_memory_is_a_row():
    with cupy_devices(capacity=10**5):
        comparison = compare(sg.ElasticNetSubspaceClustering(3), X, backends=["cupy", "torch"])
    failed, last = comparison.rows[1], comparison.rows[3]
    assert "ran out of memory" in failed.error and failed.seconds is None
    assert (last.backend, last.agreement) == ("torch", 1)
    assert "cupy cuda:0       failed: MemoryError" in str(comparison)
    assert "failed" in [text.get_text() for text in sg.plot.backends(comparison).texts]


def test_cupy_gives_its_peak_memory():
    with cupy_devices():
        row = compare(sg.LeastSquaresSubspaceClustering(3), X, backends=["cupy"]).rows[1]
    assert 8 * len(X) ** 2 < row.peak_bytes < 200 * len(X) ** 2


def test_pipelines_transformers_and_functions():
    pipeline = make_pipeline(Normalizer(), sg.ThresholdingSubspaceClustering(3))
    assert compare(pipeline, csr_array(X)).rows[1].agreement == 1
    features = compare(sg.ScatteringFeatures(scales=2, n_components=None), easy(9, 64)[0]).rows[1]
    assert features.agreement is None and features.difference < 1e-5
    cut = partial(sg.spectral.spectral_clustering, n_clusters=3, random_state=0)
    comparison = compare(cut, np.kron(np.eye(3), np.ones((9, 9))) + 0.01)
    assert (comparison.title, comparison.rows[1].agreement) == ("spectral_clustering", 1)


@pytest.mark.parametrize("solver", [sg.solvers.elastic_net, sg.solvers.low_rank, sg.solvers.omp])
def test_a_solver_is_compared(solver):
    row = compare(solver, X).rows[1]
    assert (row.backend, row.error, row.agreement) == ("torch", None, None)
    assert 0 < row.difference < 1e-6


def test_bad_input_is_an_error_and_not_a_row():
    model = sg.ThresholdingSubspaceClustering(3)
    with pytest.raises(ValueError, match="NaN"):
        compare(model, X * np.nan)
    with pytest.raises(TypeError, match="KMeans has no parameter 'backend'"):
        compare(KMeans(3), X)
    with pytest.raises(ValueError, match="backend must be one of"):
        compare(model, X, backends=["tensorflow"])


def test_curves_over_sizes():
    found = [compare(sg.ThresholdingSubspaceClustering(3), X[:n], memory=False) for n in (90, 60)]
    repeated = sg.plot.backends(found).lines[2]
    assert repeated.get_label() == "torch cpu"
    assert repeated.get_xydata().tolist() == [[c.n_samples, c.rows[1].seconds] for c in found[::-1]]


def test_a_list_of_problems():
    X = easy(60)[0]
    rows = sg.bench.compare(sg.solvers.working_set, [X, X[:20]], backends=["torch"]).rows
    assert [row.difference < 1e-6 for row in rows[:2]] == [True, True]
