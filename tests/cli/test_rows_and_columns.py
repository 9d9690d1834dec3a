"""Which rows and columns of a file are clustered and scored."""

import json
from pathlib import Path

import numpy as np
import pytest
from helpers import easy
from numpy.testing import assert_array_equal
from optional import anndata, pd
from scipy.sparse import csr_array, save_npz

import subspace_gpu as sg
from subspace_gpu.cli import main

X, y = easy(60, 12)


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(**columns):
    return pd.DataFrame(X).add_prefix("f").assign(**columns)


@pytest.mark.parametrize(
    "note", ["twice\n", "\nfirst", "a\n\nb", "a\n" + "," * 12 + "\nb", 'a\n"\n']
)
def test_a_quoted_newline_adds_no_row(read, note):
    found = read(table(note=[note if i == 4 else f"n{i}" for i in range(60)]).to_csv(index=False))
    assert not found.blank_rows
    assert_array_equal(found.X, X)


@pytest.mark.parametrize("name", ["SampleID", "patientId", "Subject No.", "sample-id", "Barcode"])
def test_a_serial_number_is_no_feature(read, name):
    numbers = 101 + np.arange(60) * (1 if name == "Barcode" else 7)
    found = read(table(**{name: numbers}).iloc[:, ::-1].to_csv(index=False))
    assert_array_equal(found.X, X[:, ::-1])


@pytest.mark.parametrize(
    ("name", "values", "is_feature"),
    [
        ("distance_to_target", X[:, 0], True),
        ("label_width", np.arange(60) * 37 % 61, True),
        ("Fluid", np.arange(60) * 37 % 61, True),
        ("true_class", y, False),
    ],
)
def test_a_measurement_is_kept_whatever_its_name(read, name, values, is_feature):
    assert read(table(**{name: values}).to_csv(index=False)).X.shape[1] == 12 + is_feature


@pytest.mark.parametrize("name", ["t.csv", "t.npy", "t.npz"])
def test_a_column_that_gives_the_true_labels_away_is_refused(name, capsys):
    data = table(species=10 - 3 * y)
    data.to_csv("t.csv", index=False), np.save("t.npy", data), save_npz("t.npz", csr_array(data))
    np.save("y.npy", np.array(list("abc"))[y])
    line = ["cluster", name, "-k", "3", "--method", "thresholding", "--labels", "y.npy"]
    assert main(line)
    assert "is the true labels" in capsys.readouterr().err
    assert not main([*line, "--drop", "13"])


@pytest.mark.parametrize("key", ["layers/lognorm", "obsm/X_pca", "raw/X"])
def test_cells_keep_their_names_in_every_matrix(read, key):
    cells = anndata.AnnData(X, layers={"lognorm": 2 * X}, obsm={"X_pca": X[:, :3]})
    cells.obs_names = names = [f"cell{i}" for i in range(60)]
    cells.raw = cells
    assert read(cells.write_h5ad, "cells.h5ad", key=key).names == names
    assert_array_equal(read(cells.write_h5ad, "cells.h5ad").X, X)


def test_a_label_maps_background_is_scored_apart(capsys):
    np.savez(
        "scene.npz",
        cube=X.reshape(6, 10, 12),
        gt=((y + 1) * (np.arange(60) % 4 > 0)).reshape(6, 10),
    )
    main(
        [
            "cluster",
            "scene.npz",
            "-k",
            "3",
            "--method",
            "thresholding",
            "--labels",
            "gt",
            "-o",
            "l.npy",
        ]
    )
    score = sg.metrics.clustering_accuracy(
        y[np.arange(60) % 4 > 0], np.load("l.npy")[np.arange(60) % 4 > 0]
    )
    assert f"\nAccuracy: {score:.2%} of 45 labelled" in capsys.readouterr().out


def test_bench_replaces_only_a_report_that_was_named_and_only_when_it_ends(monkeypatch):
    np.save("x.npy", X)
    Path("bench.json").write_text("earlier")
    line = [
        "bench",
        "x.npy",
        "-k",
        "3",
        "--method",
        "thresholding",
        "--backends",
        "numpy",
        "--repeats",
        "1",
    ]
    main(line)
    assert json.loads(Path("bench-2.json").read_text())["rows"]

    def interrupted(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(sg.bench.Survey, "__iter__", interrupted)
    main(["bench", "--backends", "numpy", "-o", "bench.json"])
    assert Path("bench.json").read_text() == "earlier"
    main([*line, "-o", "bench.json"])
    assert json.loads(Path("bench.json").read_text())["rows"]
