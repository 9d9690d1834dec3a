"""What users stored with a release. Never write these files again.

Commit 90c7f6d made those of version 1, and e82da37 those of version 2. Commits 74b3a8d and a869e8b
added estimators and optional fields to version 2.
"""

import pickle
import pkgutil
import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pytest
from helpers import dense
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import subspace_gpu as sg
from subspace_gpu.cli import main

STORED = Path(__file__).parents[1] / "stored"
RELEASES = V1, V2, THIRD, FOURTH = [STORED / x for x in ("v1", "v2", "v2_74b3a8d", "v2_a869e8b")]
each_later_release = pytest.mark.parametrize("release", [THIRD, FOURTH], ids=lambda p: p.name)
EXPECTED = {folder: dict(np.load(folder / "expected.npz")) for folder in RELEASES}
READERS = {
    ".npz": sg.load,
    ".pickle": lambda path: pickle.loads(path.read_bytes()),
    ".joblib": joblib.load,
}
FILES = [
    path
    for folder, expected in EXPECTED.items()
    for key in expected
    if key.endswith("/predict")
    for path in sorted(folder.glob(key.replace("/predict", ".*")))
]


def each_file(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda p: f"{p.parent.name}-{p.name}")


def assert_attributes(model, name, expected):
    for key, value in expected.items():
        if key.startswith(f"{name}/") and key.endswith("_"):
            assert_array_equal(dense(getattr(model, key.split("/")[1])), value, strict=True)
        elif key.startswith(f"{name}/levels/"):
            assert_array_equal(model.levels_[int(key.split("/")[2])], value)


def assert_whole(model, name, expected):
    assert_attributes(model, name, expected)
    assert_array_equal(model.predict(expected["new"]), expected[f"{name}/predict"])


def test_every_released_estimator_has_files():
    kinds = {type(sg.load(path)).__name__ for path in STORED.glob("*/[A-Z]*.npz")}
    released = {name for name in sg.__all__ if name[0].isupper()}
    assert kinds == released | {"Pipeline"}
    assert len(FILES) == 94


@each_file(FILES)
def test_models_open_whole_and_go_on(path, tmp_path):
    model, name, expected = READERS[path.suffix](path), path.stem, EXPECTED[path.parent]
    assert_whole(model, name, expected)
    sg.save(model, tmp_path / "again")
    assert_whole(sg.load(tmp_path / "again"), name, expected)
    assert_whole(pickle.loads(pickle.dumps(model)), name, expected)
    K = expected[f"{name}/n_clusters_"] if path.parent in (THIRD, FOURTH) else 3
    assert set(clone(model).fit_predict(expected["X"])) == set(range(K))
    if f"{name}/resumed" in expected:
        assert_allclose(model.partial_fit(expected["new"]).components_, expected[f"{name}/resumed"])


@each_file(sorted([*STORED.glob("*/Imputer.*"), *STORED.glob("*/Scattering.*")]))
def test_transformers_open_whole(path):
    model, name, expected = READERS[path.suffix](path), path.stem, EXPECTED[path.parent]
    assert_attributes(model, name, expected)
    rows = expected["gappy" if name == "Imputer" else "new"]
    assert_allclose(model.transform(rows), expected[f"{name}/transform"], atol=1e-9)


@each_file(sorted(STORED.glob("*/Outliers*")))
def test_outlier_detectors_open_whole(path):
    """Only the first two of the new rows lie in no subspace."""
    model = READERS[path.suffix](path)
    assert_attributes(model, path.stem, EXPECTED[path.parent])
    verdicts = model.predict(EXPECTED[path.parent]["odd"])
    assert verdicts[:2].tolist() == [-1, -1]
    assert np.mean(verdicts[2:] == 1) >= 0.8


@each_file(sorted(FOURTH.glob("Motion.*")))
def test_motion_segmentations_open_whole(path):
    model, expected = READERS[path.suffix](path), EXPECTED[FOURTH]
    assert_attributes(model, "Motion", expected)
    assert set(clone(model).fit_predict(expected["tracks"])) == {0, 1}


@each_later_release
def test_a_model_of_the_command_line_still_fills_gaps_and_finds_outliers(release, tmp_path):
    rows, output = tmp_path / "rows.npy", tmp_path / "labels.npy"
    np.save(rows, EXPECTED[release]["command/rows"])
    assert main(["predict", str(release / "command.npz"), str(rows), "-o", str(output)]) == 0
    labels, then = np.load(output), EXPECTED[release]["command/labels"]
    assert labels[:2].tolist() == [-1, -1]
    assert_array_equal(labels[then >= 0], then[then >= 0])


@each_file([path for path in FILES if path.parent in (V1, V2)])
def test_a_model_from_before_levels_has_none(path):
    model = READERS[path.suffix](path)
    model = model[-1] if path.stem == "Pipeline" else model
    assert model.levels_ is None
    if path.parent == V1:
        assert model.evidence_ is model.runners_up_ is None


def test_pickles_load_before_the_package_is_imported():
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).n_samples_seen_)"
    assert subprocess.check_output([sys.executable, "-c", script, V1 / "Online.pickle"]) == b"72\n"


class WithoutFunctions(pickle.Unpickler):
    """The first release pickled a function by its private module, which no promise covers."""

    def find_class(self, module, name):
        is_function = module.startswith("subspace_gpu") and name.islower()
        return None if is_function else super().find_class(module, name)


def test_pickled_results_and_options():
    with open(V1 / "others.pickle", "rb") as file:
        found = WithoutFunctions(file).load()
    assert found["result"].coefficients.tocsr().shape == (36, 36)
    assert found["execution"] == sg.solvers.Execution(n_jobs=1)
    then = sg.L0SubspaceClustering(4, n_nonzero=3, init="zero", affinity="pruned", cut="spectral")
    assert found["unfitted"].get_params() == then.get_params()


def test_codes_over_a_dictionary_and_a_penalty_unpickle():
    found = pickle.loads((FOURTH / "others.pickle").read_bytes())
    assert_array_equal(found["coded"].coefficients.toarray(), EXPECTED[FOURTH]["coded"])
    assert found["penalty"].positive and found["execution"] == sg.solvers.Execution(n_jobs=1)


@each_later_release
def test_every_public_name_a_result_and_a_comparison_unpickle(release):
    found = pickle.loads((release / "others.pickle").read_bytes())
    assert_array_equal(found["result"].coefficients.toarray(), EXPECTED[release]["result"])
    assert "numpy cpu" in repr(found["comparison"])
    for name, function in found["functions"].items():
        assert function is pkgutil.resolve_name(f"subspace_gpu.{name}")


def test_a_pair_of_models_on_other_data():
    expected = np.load(V1 / "first_expected.npz")
    auto, online = (sg.load(V1 / f"first_{name}.npz") for name in ("auto", "online"))
    assert_array_equal(auto.predict(expected["X"]), expected["labels"])
    assert_array_equal(auto.labels_, expected["labels"])
    assert auto.best_estimator_.representation_matrix_.shape == (30, 30)
    assert_allclose(online.partial_fit(expected["X"]).components_, expected["components"])


ATOMS = EXPECTED[FOURTH]["X"][:20]
SOLVERS = {
    "elastic_net": sg.solvers.elastic_net,
    "affine_l1": partial(sg.solvers.working_set, affine=True),
    "l0": partial(sg.solvers.l0_proximal_gradient, n_nonzero=2),
    "omp": partial(sg.solvers.omp, n_nonzero=2),
    "thresholding": sg.solvers.thresholding,
    "local": partial(sg.solvers.elastic_net, dictionary_size=24),
    "prox_grad": partial(sg.solvers.proximal_gradient, affine=True, tol=1e-2),
    "admm": partial(sg.solvers.admm, noise="sparse", tol=1e-3),
    "ladm": partial(sg.solvers.linearized_admm, noise="outliers", tol=1e-3),
    "least_squares": partial(sg.solvers.least_squares, n_nonzero=5),
    "nsn": partial(sg.solvers.thresholding, span=2),
    "start": partial(sg.solvers.working_set, start=np.roll(np.eye(36), 1, axis=1)),
    "dictionary": partial(sg.solvers.elastic_net, dictionary=4 * ATOMS),
    "omp_dictionary": partial(sg.solvers.omp, n_nonzero=1, dictionary=ATOMS),
    "penalty": partial(sg.solvers.proximal_gradient, penalty=sg.prox.L1(positive=True), tol=1e-6),
    "published_alpha": partial(sg.solvers.admm, noise="sparse", tol=1e-6, max_iter=100_000),
}


def blocks_in(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("*.npz")}


@pytest.mark.parametrize("name", SOLVERS)
def test_checkpoints_resume(name, tmp_path):
    (release,) = (folder for folder in RELEASES if (folder / f"checkpoint_{name}").exists())
    X, expected = EXPECTED[release]["X"], EXPECTED[release].get(f"checkpoint_{name}")
    if name == "elastic_net":
        first = np.load(V1 / "first_expected.npz")
        X, expected = first["X"], first["coefficients"]
    folder = shutil.copytree(release / f"checkpoint_{name}", tmp_path / "checkpoint")
    solve = partial(SOLVERS[name], X, execution=sg.solvers.Execution(checkpoint=folder))
    written = blocks_in(folder)
    assert_allclose(dense((stored := solve()).coefficients), expected, rtol=1e-14)
    assert blocks_in(folder) == written  # none is computed again
    for block in folder.glob("coefficients-*"):
        block.unlink()
    again, tol = solve(), getattr(SOLVERS[name], "keywords", {}).get("tol")
    if tol:  # any two iterates within the tolerance are equally right
        assert again.objective == pytest.approx(stored.objective, rel=5 * tol)
    else:
        assert_allclose(dense(again.coefficients), expected, atol=1e-3)


ESTIMATORS = {
    "Sparse": sg.SparseSubspaceClustering(3, affine=True),
    "ElasticNet": sg.ElasticNetSubspaceClustering(3),
    "L0": sg.L0SubspaceClustering(3, n_nonzero=4, affine=True),
    "Thresholding": sg.ThresholdingSubspaceClustering(3, metric="euclidean"),
    "LeastSquares": sg.LeastSquaresSubspaceClustering(3, n_nonzero=5),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_checkpoints_of_estimators_resume(name, tmp_path):
    folder = shutil.copytree(FOURTH / f"checkpoint_{name}", tmp_path / "checkpoint")
    written = blocks_in(folder)
    model = clone(ESTIMATORS[name]).set_params(checkpoint=folder).fit(EXPECTED[FOURTH]["X"])
    assert_allclose(dense(model.representation_matrix_), EXPECTED[FOURTH][f"checkpoint_{name}"])
    assert blocks_in(folder) == written
