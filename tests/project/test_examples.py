"""The gallery's scripts, each on a small generated substitute for its data."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from optional import Image, pyplot
from scipy.io import savemat

from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy

EXAMPLES = Path(__file__).parents[2] / "examples"
y = np.repeat(np.arange(3), 40)


@pytest.fixture
def accuracy_of(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def accuracy_of(line):
        script, *arguments = line.split()
        monkeypatch.setattr(sys, "argv", [script, *arguments])
        runpy.run_path(str(EXAMPLES / script))
        pyplot.close("all")
        assert pyplot.imread(script.replace(".py", ".png")).std() > 0
        words = capsys.readouterr().out.split()
        return clustering_accuracy(y, [w for w in words if w.removeprefix("-").isdigit()])

    return accuracy_of


@pytest.mark.parametrize("script", [path.name for path in EXAMPLES.glob("*.py")])
def test_each_runs_with_no_arguments_and_has_help(script, accuracy_of, capsys):
    assert accuracy_of(script) == 1
    with pytest.raises(SystemExit, match="0"):
        accuracy_of(f"{script} --help")
    assert "the file to draw in" in capsys.readouterr().out


def cones(p):
    """Three subspaces of positive rows, with values up to 255."""
    rng = np.random.default_rng(0)
    X = np.vstack(rng.random((3, 40, 3)) @ rng.random((3, 3, p)) ** 3)
    return 255 * X / X.max()


def test_faces(accuracy_of):
    Path("faces").mkdir()
    for i, image in enumerate(cones(120).reshape(-1, 12, 10)):
        Image.fromarray(image.astype(np.uint8)).save(f"faces/{i:03}.pgm")
    Path("faces/notes.txt").write_text("not an image")
    assert accuracy_of("faces.py faces 3") == 1


def test_motion(accuracy_of):
    X = make_subspaces(120, 30, 3, 2, affine=True, ordered=True, random_state=0)[0].astype(str)
    X[::3, :8] = X[1::3, -8:] = ""
    np.savetxt("tracks.csv", X, fmt="%s", delimiter=",")
    assert accuracy_of("motion.py tracks.csv 3 motion.png") == 1


def test_scene(accuracy_of):
    savemat("cube.mat", {"cube": cones(40).reshape(12, 10, 40).astype(np.int16)})
    assert accuracy_of("scene.py cube.mat 3") == 1
    cube = cones(40).reshape(12, 10, 40)
    cube[0, 0] = np.nan
    savemat("cube.mat", {"cube": cube})
    assert accuracy_of("scene.py cube.mat 3 --smooth 0.3") == 119 / 120


def test_documents(accuracy_of):
    rng = np.random.default_rng(0)
    np.save("embeddings.npy", rng.normal(size=(3, 50))[y] + 0.5 * rng.normal(size=(120, 50)))
    assert accuracy_of("documents.py embeddings.npy") == 1
    texts = (" ".join(f"word{w}" for w in 25 * k + rng.integers(30, size=40)) for k in y)
    Path("texts.txt").write_text("\n".join(texts))
    assert accuracy_of("documents.py texts.txt") == 1
