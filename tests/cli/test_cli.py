import csv
import io
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import easy
from numpy.testing import assert_allclose, assert_array_equal
from optional import pd, pyplot
from sklearn.datasets import load_digits

import subspace_gpu as sg
from subspace_gpu import estimators
from subspace_gpu.cli import _parameters, main
from subspace_gpu.cli._parser import build_parser

X, y = easy()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with open("data.csv", "w", newline="") as file:  # as pandas writes it, with an index
        names = ["", *(f"f{j}" for j in range(X.shape[1])), "kind"]
        csv.writer(file).writerows([names, *([i, *X[i].tolist(), y[i]] for i in range(len(X)))])
    np.save("data.npy", X)

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


@pytest.mark.needs("matplotlib")
def test_from_a_file_to_labels_a_picture_and_a_model(run):
    code, out, err = run("cluster data.csv --labels kind -o y.npy --plot y.png --save-model model")
    assert (code, err) == (0, "")
    for words in (
        "90 samples × 20 features",
        "'kind' (labels)",
        "3 clusters (estimated)",
        "100.00%",
    ):
        assert words in out
    assert_array_equal(np.load("y.npy"), y)
    assert pyplot.imread("y.png").std() > 0.05
    pd.read_csv("data.csv").iloc[:, ::-1].to_csv("reversed.csv", index=False)
    for file in ("data.npy", "reversed.csv"):
        assert run(f"predict model {file}")[1].split() == list(map(str, y))


@pytest.mark.needs("matplotlib")
def test_bounds_and_levels(run):
    code, out, _ = run("cluster data.npy -k 2-6 --levels levels.csv -o y.npy --plot y.png")
    levels = pd.read_csv("levels.csv")
    assert code == 0 and f"fine: {', '.join(name[1:] for name in levels)}" in out
    assert all(levels[name].nunique() == int(name[1:]) in range(2, 7) for name in levels)
    assert_array_equal(levels["k3"], y)
    assert "--levels needs an estimate" in run("cluster data.npy -k 3 --levels levels.csv")[2]


def test_a_model_whose_columns_were_named_from_a_comments_mark_on(run):
    names = [f"f{j}" for j in range(X.shape[1])]
    np.savetxt("data.txt", X, header=" ".join(names))
    model = sg.ThresholdingSubspaceClustering(3).fit(X)
    model._columns_ = ["#", *names[:-1]]
    sg.save(model, "model")
    assert run("predict model data.txt")[1].split() == list(map(str, y))


@pytest.mark.parametrize("method", sorted(set(_parameters.METHODS) - {"motion"}))  # it takes tracks
@pytest.mark.slow
@pytest.mark.needs("matplotlib")
def test_every_method(run, method):
    extra = "--assign spectral --n-epochs 10" * (method == "online")
    assert (
        run(f"cluster data.npy --clusters 3 --method {method} {extra} -o y.csv --plot y.svg")[0]
        == 0
    )
    assert_array_equal(pd.read_csv("y.csv").label, y)
    pyplot.close("all")


def test_every_parameter_has_a_flag_that_reaches_the_model(run):
    kinds = {method.estimator for method in _parameters.METHODS.values()}
    assert kinds == {name for name in estimators.ESTIMATORS if name.endswith("Clustering")} | {
        "MotionSegmentation"
    }
    names = {name for kind in kinds for name in getattr(sg, kind)().get_params()}
    assert names - set(_parameters.parameter_flags()) == {
        "n_clusters",
        "backend",
        "device",
        "random_state",
        "verbose",
        "client",
    }
    flags = '--affine --alpha 50 --affinity {"keep":5}'
    run(f"cluster data.npy -k 3 --method sparse {flags} --save-model m")
    model = sg.load("m")
    assert (model.affine, model.alpha, model.affinity) == (True, 50, {"keep": 5})


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("cluster data.npy -o absent/y.npy", "does not exist"),
        ("cluster data.npy -o y.npy --save-model .", "folder"),
        ("cluster data.npy -o data.npy", "also an input"),
        ("cluster data.npy -o y.txt", ".npy or .csv"),
        ("cluster data.npy -o y.npy --alpha 3", "--alpha is not a parameter"),
        ("cluster data.npy -o y.npy --backend nope", "backend must be"),
        ("cluster absent.csv -o y.npy", "no such file"),
        ("predict data.npy data.npy", "not a model"),
    ],
)
def test_refused_in_one_line_before_the_fit(run, line, cause, monkeypatch):
    monkeypatch.delattr(estimators.Clusterer, "fit")
    code, _, err = run(line)
    assert (code, err.count("\n")) == (1, 1)
    assert cause in err


@pytest.mark.parametrize(("failure", "code"), [(KeyboardInterrupt, 130), (OSError("full"), 1)])
def test_a_failed_run_leaves_the_outputs_alone(run, monkeypatch, failure, code):
    def fail(file, *_):
        file.write(b"half")
        raise failure

    monkeypatch.setattr("subspace_gpu.cli._outputs.write_labels", fail)
    for name in ("y.csv", "model"):
        Path(name).write_text("old")
    status, _, err = run("cluster data.npy -k 3 --method thresholding -o y.csv --save-model model")
    assert status == code
    assert "interrupted" in err or "Cannot write y.csv: full" in err
    assert Path("y.csv").read_text() == Path("model").read_text() == "old"
    assert len(list(Path().iterdir())) == 4


def test_names_stay_text_in_a_spreadsheet(run):
    names = ["=1+1", "@x", "-a", "007", "Zoë", 'a,"b"', "5 m²", "№ 7"] + ["plain"] * 82
    pd.DataFrame(X, index=names).add_prefix("f").to_csv("named.csv")
    run("cluster named.csv -k 3 --method thresholding -o y.csv")
    rows = list(csv.reader(Path("y.csv").read_text("utf-8-sig").splitlines()))
    assert [row[0] for row in rows[:7]] == ["name", "'=1+1", "'@x", "'-a", "'007", "Zoë", 'a,"b"']
    assert [row[0] for row in rows[7:9]] == ["5 m²", "№ 7"]


def test_the_list_of_commands_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "subspace_gpu", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "predict" in result.stdout and "numpy" not in result.stderr


def test_the_help_begins_with_examples_that_parse(capsys):
    with pytest.raises(SystemExit):
        main(["cluster", "--help"])
    text = capsys.readouterr().out
    assert text.startswith("examples:") and "--l1-ratio" in text
    for example in re.findall(r"^  subspace-gpu (.*)", text, re.M):
        build_parser().parse_args(example.split())


@pytest.mark.parametrize("method", ["auto", "mixture --dim 3,3,3 --no-normalize"])
def test_the_printed_flags_repeat_the_fit(run, method):
    np.save("data.npy", easy(noise=0.6)[0])
    _, labels, report = run(f"cluster data.npy -k 3 --method {method}")
    flags = shlex.split(re.search("As flags: (.*)", report)[1])
    assert run(f"cluster data.npy {' '.join(flags)}")[1] == labels


def test_on_a_terminal_the_report_follows_the_labels(run, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", screen)
        patch.setattr(sys, "stderr", screen)
        main(["cluster", "data.csv", "-k", "3", "--labels", "kind", "--method", "thresholding"])
    lines = screen.getvalue().split("\n")
    assert lines[-97:-7] == list(map(str, y))
    assert lines[-2].endswith("100.00% of 90 labelled samples; NMI 1.000; ARI 1.000")


@pytest.mark.filterwarnings("default:.*whole numbers")
def test_a_doubt_is_a_warning(run):
    np.save("classes.npy", np.c_[X, y])
    code, _, err = run("cluster classes.npy -k 3 --method thresholding -o y.npy")
    assert code == 0 and "warning: classes.npy: column 21" in err


@pytest.mark.needs("matplotlib")
def test_a_scenes_labels_come_in_its_shape(run):
    np.save("cube.npy", X.reshape(9, 10, 20))
    line = "cluster cube.npy --sample-axes 0,1 -k 3 --method thresholding -o y.npy --plot y.png"
    for name in ("map.npy", "map.png"):
        assert run(f"{line} --label-map {name}")[0] == 0
    assert_array_equal(np.load("map.npy"), y.reshape(9, 10))
    assert_allclose(
        pyplot.imread("map.png")[..., :3].reshape(90, 3), sg.plot.colours(3)[y], atol=0.01
    )
    assert "needs the pixels of a scene" in run("cluster data.npy --label-map map.npy")[2]


@pytest.mark.needs("matplotlib")
def test_scattering_from_a_file_to_a_saved_model(run):
    """In a sample of 80, a few ones have mostly zeros as their ten neighbours, so it takes all."""
    digits = load_digits(n_class=2)
    np.save("digits.npy", digits.data)
    line = "cluster digits.npy -k 2 --method thresholding --features scattering --image-shape 8,8"
    labels = run(f"{line} --save-model model --plot y.png")[1]
    for found in (labels, run("predict model digits.npy")[1]):
        assert np.mean(np.array(found.split(), int) == digits.target) > 0.95
    assert "--image-shape" in run("cluster data.npy --features scattering")[2]


@pytest.mark.slow
def test_backends(run):
    code, out, _ = run("backends")
    assert code == 0
    assert out.count("100.00%") == sum(map(len, sg.available_backends().values()))


@pytest.mark.needs("matplotlib", "torch")
def test_bench_of_a_file(run):
    np.save("rows.npy", sg.datasets.make_subspaces(noise=0.1, random_state=0)[0])
    line = "bench rows.npy -k 3 --method elastic-net --alpha 10 --repeats 1 --backends torch"
    code, out, _ = run(f"{line} --plot times.png")
    assert code == 0
    assert re.search(r"^torch cpu .* 100.00%", out, re.M)
    assert json.loads(Path("bench.json").read_text())["rows"][1]["agreement"] == 1
    assert Path("times.png").read_bytes().startswith(b"\x89PNG")
    assert "--sizes applies only without a file" in run(f"{line} --sizes 60")[2]
    assert "--clusters applies only with a file" in run("bench -k 3")[2]
    assert "also an input" in run(f"{line} -o rows.npy")[2]
