"""Options that are nonsense are refused by name, and those that have no effect are named."""

import inspect
import warnings
from functools import partial

import numpy as np
import pytest
from helpers import each, easy

import subspace_gpu as sg
from subspace_gpu import solvers

CLUSTERERS = {name: getattr(sg, name) for name in sg.__all__ if name.endswith("Clustering")}
SOLVERS = {name: getattr(solvers, name) for name in solvers.__all__ if name.islower()}
FREE = {"X", "verbose", "execution"}  # which take almost any object


@each(CLUSTERERS)
def test_an_estimator_refuses_nonsense_by_name(make):
    for name in inspect.signature(make).parameters.keys() - FREE - {"checkpoint"}:
        with pytest.raises(ValueError, match=name):
            make(**{"n_clusters": 3, name: "nonsense"}).fit(easy()[0])


@each(SOLVERS)
@pytest.mark.filterwarnings("ignore:.*no effect")
def test_a_solver_refuses_nonsense_by_name(make):
    options = {"solver": "admm"} if make is solvers.low_rank else {}
    for name in inspect.signature(make).parameters.keys() - FREE:
        with pytest.raises((TypeError, ValueError), match=name):
            make(easy()[0], **options | {name: "nonsense"})


def said_by(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(easy(45, noise=0)[0])
    assert all(warning.filename == __file__ for warning in caught)
    return [str(w.message).partition(" no effect")[0] for w in caught if "effect" in str(w.message)]


@pytest.mark.parametrize(
    ("make", "setting", "ignored"),
    [
        (sg.SparseSubspaceClustering, {}, {"step": "plain", "rho": 3, "adaptive": False}),
        (sg.SparseSubspaceClustering, {"solver": "admm", "tol": 0.1}, {"step": "plain"}),
        (sg.SparseSubspaceClustering, {"solver": "prox_grad", "tol": 0.1}, {"rho": 3}),
        (sg.SparseSubspaceClustering, {"reg": 0.1}, {"alpha": 5}),
        (sg.SparseSubspaceClustering, {"noise": "none", "tol": 0.1}, {"reg": 0.1}),
        (sg.ElasticNetSubspaceClustering, {"l1_ratio": 0}, {"tol": 0.1, "max_iter": 2}),
        (sg.L0SubspaceClustering, {"solver": "omp"}, {"refit_after": 2, "max_iter": 2}),
        (sg.LowRankSubspaceClustering, {}, {"step": "plain", "tol": 0.1}),
        (sg.LowRankSubspaceClustering, {"noise": "none"}, {"reg": 2, "power": 0.5}),
        (sg.LowRankSparseSubspaceClustering, {"penalty": "l0"}, {"gamma": 0.2}),
        (sg.OrderedSubspaceClustering, {"smoothness": 0, "tol": 0.1}, {"penalty": "l1"}),
        (sg.MixtureSubspaceClustering, {"init": "ward"}, {"n_init": 2}),
        (sg.OnlineSubspaceClustering, {}, {"affinity": "plain", "cut": "merge"}),
    ],
)
def test_an_ignored_parameter_is_named_and_changes_nothing(make, setting, ignored):
    plain, changed = (make(3, random_state=0, **setting, **more) for more in ({}, ignored))
    assert said_by(plain.fit) == []
    assert said_by(changed.fit) == [
        " and ".join(ignored) + (" have" if len(ignored) > 1 else " has")
    ]
    np.testing.assert_array_equal(plain.embedding_, changed.embedding_)


def test_what_is_ignored_depends_on_the_other_arguments():
    X = easy(45, noise=0)[0]
    assert said_by(partial(solvers.elastic_net, l1_ratio=0)) == []
    assert said_by(partial(solvers.low_rank, tol=0.1)) == ["tol has"]
    assert said_by(partial(solvers.low_rank, tol=0.1, dictionary=X)) == []
    assert said_by(partial(solvers.working_set, alpha=5, reg=0.1)) == ["alpha has"]
    mixture = sg.MixtureSubspaceClustering(3, n_init=2)
    assert said_by(partial(mixture.fit, start=np.arange(45) // 15)) == ["n_init has"]
