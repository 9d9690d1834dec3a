"""Stored models are checked field by field, and name nothing private."""

import copy
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from helpers import MODELS, each, easy
from numpy.testing import assert_array_equal

import subspace_gpu as sg

V1 = Path(__file__).parents[1] / "stored" / "v1"
ALL = MODELS | {"online": sg.OnlineSubspaceClustering}


def unpack(path):
    arrays = dict(np.load(path))
    return json.loads(arrays.pop("manifest").tobytes()), arrays


def pack(path, manifest, arrays):
    np.savez(path, **arrays, manifest=np.frombuffer(json.dumps(manifest).encode(), np.uint8))
    return path


@pytest.fixture(params=["Sparse", "Online", "OnlineSpectral", "Auto"])
def name(request):
    return request.param


@pytest.fixture(params=["version 1", "today's"])
def parts(request, name, tmp_path):
    if request.param == "version 1":
        return unpack(V1 / f"{name}.npz")
    sg.save(sg.load(V1 / f"{name}.npz"), tmp_path / "saved.npz")
    return unpack(tmp_path / "saved.npz")


def test_a_missing_field_is_named(parts, tmp_path):
    manifest, arrays = parts
    for field in manifest["model"]["state"]:
        damaged = copy.deepcopy(manifest)
        del damaged["model"]["state"][field]
        path = pack(tmp_path / "model.npz", damaged, arrays)
        # Earlier releases wrote none of these.
        if field in ("evidence_", "runners_up_", "levels_", "agreement_", "confidence_"):
            assert getattr(sg.load(path), field) is manifest["model"]["state"][field] is None
            continue
        if field in ("internal/used_columns", "internal/landmarks", "internal/by_subspaces"):
            assert sg.load(path).labels_ is not None and not manifest["model"]["state"][field]
            continue
        with pytest.raises(ValueError, match=rf"damaged: .*{field.strip('_')}_? is missing"):
            sg.load(path)


def test_a_shortened_or_missing_array_is_refused(parts, tmp_path):
    manifest, arrays = parts
    unchecked = []
    for key, array in arrays.items():
        others = {other: value for other, value in arrays.items() if other != key}
        with pytest.raises(ValueError, match=r"damaged: .* is missing"):
            sg.load(pack(tmp_path / "model.npz", manifest, others))
        try:
            sg.load(pack(tmp_path / "model.npz", manifest, others | {key: array[:-1]}))
            unchecked.append(int(key))
        except ValueError as error:
            assert "damaged" in str(error)
    # Version 1 records no shapes, and no other field shares the lengths of these two.
    state = manifest["model"]["state"]
    free = [state[field]["array"] for field in ("eigenvalues_", "history_") if state.get(field)]
    assert set(unchecked) <= set(free if manifest["format_version"] == 1 else [])


def test_a_field_of_the_wrong_type(tmp_path):
    manifest, arrays = unpack(V1 / "L0.npz")
    manifest["model"]["state"]["labels_"] = "none"
    with pytest.raises(ValueError, match="labels_ is not an array of integers"):
        sg.load(pack(tmp_path / "model.npz", manifest, arrays))


@each(ALL)
def test_all_that_a_fit_leaves_is_declared_and_pickles_name_nothing_private(make):
    model = make(3, random_state=0).fit(easy()[0])
    stored = set(model.__getstate__()) - set(model.get_params(deep=False)) - {"format_version"}
    assert stored <= set(model._schema.fields)
    named = set(re.findall(rb"subspace_gpu[\w.]*", pickle.dumps(model, protocol=0)))
    assert named == {b"subspace_gpu"}


class Subclass(sg.ThresholdingSubspaceClustering):
    def __init__(self, n_clusters=3, columns=slice(10)):
        super().__init__(n_clusters, n_neighbors=5)
        self.columns = columns


def test_users_own_subclasses_and_attributes_survive(tmp_path):
    X, y = easy()
    model = pickle.loads(pickle.dumps(Subclass().fit(X)))
    assert (model.columns, model.n_neighbors) == (slice(10), 5)
    assert_array_equal(model.predict(X), y)
    model = sg.ThresholdingSubspaceClustering(3).fit(X)
    model.note_ = "mine"
    sg.save(model, tmp_path / "model")
    assert sg.load(tmp_path / "model").note_ == "mine"
