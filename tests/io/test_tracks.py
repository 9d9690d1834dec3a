"""Tracks as the field publishes them give the labels of the plain layout."""

import numpy as np
import pytest
from helpers import filmed
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import subspace_gpu as sg
from subspace_gpu.cli import main

X, y = filmed((30, 20), frames=5)
SEEN = (np.arange(5) + np.arange(50)[:, None]) % 11 > 0
POINTS = np.where(SEEN[:, :, None], X.reshape(50, 5, 2), np.nan)
PLAIN = POINTS.reshape(50, 10)
HOMOGENEOUS = np.dstack([X.reshape(50, 5, 2), np.ones((50, 5))])


def marked(P, mark):
    return np.where(SEEN[:, :, None], P, mark)


@pytest.mark.parametrize(
    "tracks",
    [
        POINTS,
        POINTS.transpose(1, 0, 2),
        POINTS.transpose(0, 2, 1).reshape(50, 10),
        np.nan_to_num(PLAIN),
        np.nan_to_num(PLAIN, nan=-1),
        np.ma.masked_invalid(POINTS),
        marked(HOMOGENEOUS, 0).transpose(2, 0, 1),
        marked(HOMOGENEOUS, [-1, -1, 1]).transpose(2, 1, 0),
        marked(HOMOGENEOUS, HOMOGENEOUS * [1, 1, 0]).reshape(50, 15),
        marked(HOMOGENEOUS, np.nan).reshape(50, 15).T,
    ],
)
def test_every_layout_gives_the_same_graph(tracks):
    found, expected = (sg.MotionSegmentation(2, random_state=0).fit(x) for x in (tracks, PLAIN))
    assert_allclose(found.affinity_matrix_, expected.affinity_matrix_)


def test_points_in_space_are_refused():
    with pytest.raises(ValueError, match="third coordinate of ones"):
        sg.MotionSegmentation(2).fit(np.random.default_rng(0).normal(size=(50, 5, 3)))


@pytest.mark.parametrize(
    "variables",
    [
        {"x": marked(HOMOGENEOUS, 0).transpose(2, 0, 1), "y": HOMOGENEOUS.T, "s": y[:, None]},
        {"Data": {"ySparse": HOMOGENEOUS.transpose(2, 0, 1), "visibleSparse": SEEN, "GtLabel": y}},
        {"tracks": X.reshape(50, 5, 2).transpose(1, 0, 2), "occluded": ~SEEN.T},
    ],
)
def test_a_benchmarks_arrays(read, variables):
    assert_array_equal(read(lambda path: savemat(path, variables), "t.mat", tracks=True).X, PLAIN)


def test_two_views_with_false_matches(tmp_path, capsys):
    """As AdelaideRMF has them: a match in each column, and the label 0 for a false one."""
    X, y = filmed((40, 30), frames=2)
    data = np.dstack([X.reshape(70, 2, 2), np.ones((70, 2))]).reshape(70, 6).T
    labels = np.where(np.arange(70) < 5, 0, y + 1)
    savemat(tmp_path / "t.mat", {"data": data, "label": labels, "img1": np.ones((48, 64, 3))})
    flags = "--method", "motion", "-k", "2", "--labels", "label", "-o", str(tmp_path / "l.npy")
    assert not main(["cluster", str(tmp_path / "t.mat"), *flags])
    assert "of 65 labelled" in capsys.readouterr().out
    expected = sg.MotionSegmentation(2, random_state=0).fit_predict(X)
    assert_array_equal(np.load(tmp_path / "l.npy"), expected)


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("frame,particle,x,y", "{t},{i},{x},{y}"),
        ("y,x,mass,frame,id", "{y},{x},1.5,{t},{i}"),
        ("ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_T,FRAME", "{t}{i},T{i:02},{x},{y},0.5,{t}"),
    ],
)
def test_a_trackers_long_table(read, header, line):
    lines = [
        line.format(i=i, t=t, x=POINTS[i, t, 0], y=POINTS[i, t, 1]) for t, i in np.argwhere(SEEN.T)
    ]
    found = read("\n".join([header, *lines]), tracks=True)
    assert_array_equal(found.X, PLAIN)
    assert found.names[7] in ("7", "T07")
    with pytest.raises(ValueError, match="has two points in frame 4"):
        read("\n".join([header, *lines, lines[-1]]), tracks=True)


def test_a_long_table_that_names_no_track_is_refused(read):
    with pytest.raises(ValueError, match="no column is named 'track'"):
        read("frame,cell,x,y\n0,0,1.5,2.5\n1,0,1.5,2.5\n", tracks=True)


def test_hopkins_own_file(shared, tmp_path, capsys):
    path, output = shared / "data/files/cars1_truth.mat", tmp_path / "labels.npy"
    main(
        ["cluster", str(path), "--method", "motion", "-k", "2", "--labels", "s", "-o", str(output)]
    )
    assert "Accuracy: 100" in capsys.readouterr().out
