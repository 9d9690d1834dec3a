import numpy as np
import pytest
from helpers import easy
from numpy.testing import assert_allclose, assert_array_equal
from optional import pyplot
from scipy.spatial.distance import pdist

import subspace_gpu as sg

X, y = easy()


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def test_forty_colours_are_distinct():
    assert pdist(np.r_[sg.plot.colours(40), [[1, 1, 1]]]).min() > 0.15


def test_the_summary_has_only_panels_with_something_to_show():
    def titles(model, **data):
        return [ax.get_title() for ax in sg.plot.summary(model, **data).axes]

    model = sg.ThresholdingSubspaceClustering(3).fit(X)
    model.eigenvalues_[:] = 0
    assert titles(model) == ["Affinity", "Embedding"]
    assert titles(model, scene=(9, 10))[0] == "Label map"
    assert "Evidence" in titles(sg.ElasticNetSubspaceClustering("auto").fit(X))


def test_the_pictures_show_the_labels():
    model = sg.ThresholdingSubspaceClustering("auto").fit(X)
    picture = sg.plot.label_map(model, (9, 10)).images[0].get_array()
    assert_allclose(picture.reshape(90, 3), sg.plot.colours(3)[y])
    lanes = sg.plot.timeline(model).collections
    assert [lane.get_paths()[0].vertices[:, 0].min() for lane in lanes] == [0, 30, 60]
    assert sg.plot.evidence(model).lines[1].get_xdata() == [3]
    sheet = sg.plot.samples(model, np.eye(6)[y], (2, 3)).images[0].get_array()
    assert_array_equal([sheet[3 * k, 4:7, 0] for k in range(3)], np.eye(3))
    square = sg.plot.samples(model, np.eye(9)[y]).images[0].get_array()
    assert_array_equal([square[4 * k, 4:7, 0] for k in range(3)], np.eye(3))
    with pytest.raises(ValueError, match="is not 90 images"):
        sg.plot.samples(model, np.eye(6)[y])
    with pytest.raises(ValueError, match="does not have 90 pixels"):
        sg.plot.label_map(model, (9, 9))


def test_the_affinity_picture_of_a_large_graph_shows_its_blocks():
    model = sg.ThresholdingSubspaceClustering(3).fit(X)
    n = 70_002
    model.labels_ = np.arange(n) % 3
    partners = np.random.default_rng(0).integers(n // 3, size=n) * 3 + model.labels_
    model.affinity_matrix_ = sg.solvers.SparseRows(partners[:, None], np.ones((n, 1))).tocsr()
    image = sg.plot.affinity(model).images[0].get_array()
    third = len(image) // 3
    assert (image[:third, :third] > 0).mean() > 0.95
    assert not image[:third, third + 1 :].any()


def test_the_convergence_of_named_results():
    X = easy(noise=0.1)[0]
    results = {"exact": sg.solvers.working_set(X), "ADMM": sg.solvers.admm(X, tol=1e-2)}
    for against in ("iterations", "seconds"):
        lines = sg.plot.convergence(results, against=against).get_lines()
        assert [line.get_label() for line in lines] == ["exact (duality gap)", "ADMM (residual)"]
        for line, result in zip(lines, results.values(), strict=True):
            x = result.seconds if against == "seconds" else result.history[:, 0]
            np.testing.assert_allclose(
                line.get_xydata(), np.c_[x, result.history[:, 1]], atol=1e-15
            )
    with pytest.raises(ValueError, match="ridge has no history"):
        sg.plot.convergence({"ridge": sg.solvers.least_squares(X)})
    with pytest.raises(ValueError, match="no seconds"):
        sg.plot.convergence(sg.SparseSubspaceClustering(3).fit(X), against="seconds")


def test_the_automatic_model_shows_its_agreement_and_only_the_levels_that_it_has():
    model = sg.AutoSubspaceClustering(random_state=0).fit(X)
    titles = {ax.get_title(): ax for ax in sg.plot.summary(model).axes}
    bars = titles[f"Agreement {model.agreement_:.2f}"].patches
    assert sum(bar.get_height() for bar in bars) == len(X)
    marked = {int(K) for line in titles["Evidence"].lines[1:] for K in line.get_xdata()}
    assert marked == set(model.levels_)


def test_names_stay_text():
    names = ["_old", "run_$a_b_c$", "$5 or $6"]
    ax = sg.plot.convergence(dict.fromkeys(names, sg.solvers.working_set(easy()[0])))
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == names
