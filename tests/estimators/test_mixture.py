import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

from subspace_gpu import MixtureSubspaceClustering
from subspace_gpu.backends import to_host
from subspace_gpu.datasets import make_subspaces
from subspace_gpu.metrics import clustering_accuracy


def planes(**options):
    return make_subspaces(300, 3, 3, dim=2, normalize=False, random_state=0, **options)


def test_densities_equal_scipys_and_the_fit_is_a_fixed_point():
    X = make_subspaces(600, 5, 2, 2, noise=0.3, affine=True, normalize=False, random_state=0)[0]
    model = MixtureSubspaceClustering(2, dim=2, affine=True, tol=1e-9, random_state=0).fit(X)
    found, logs = model._subspaces_, []
    for k, (basis, offset) in enumerate(zip(model.bases_, model.offsets_, strict=True)):
        excess = basis.T * (found.variances[k] - found.noise) @ basis
        covariance = (excess + found.noise * np.eye(5)) * found.scale**2
        logs.append(multivariate_normal(offset, covariance).logpdf(X) + np.log(model.weights_[k]))
    shares = softmax(logs, axis=0)
    assert_allclose(model.predict_proba(X), shares.T, atol=1e-9)
    assert model.score(X) == pytest.approx(logsumexp(logs, axis=0).mean())
    assert_allclose(model.offsets_, shares @ X / shares.sum(axis=1, keepdims=True), atol=1e-4)


def test_planes_on_every_backend(backend):
    X, y = planes(noise=0.001)
    model = MixtureSubspaceClustering(3, random_state=0).fit(backend.asarray(X))
    assert clustering_accuracy(y, to_host(model.labels_)) > 0.99


@pytest.mark.parametrize("dim", ["auto", [1, 2, 4]])
def test_mixed_dimensions(dim):
    X, y = make_subspaces(450, 6, 3, [1, 2, 4], noise=0.01, normalize=False, random_state=0)
    model = MixtureSubspaceClustering(3, dim=dim, random_state=0).fit(X)
    assert sorted(model.dimensions_) == [1, 2, 4]
    assert clustering_accuracy(y, model.labels_) > 0.98


@pytest.mark.slow
def test_wide_data_and_an_estimated_count():
    X, y = make_subspaces(400, 200, 4, 3, noise=0.1, random_state=0)
    model = MixtureSubspaceClustering("auto", random_state=0).fit(X)
    assert (model.n_clusters_, clustering_accuracy(y, model.labels_)) == (4, 1)
    assert_array_equal(model.predict(X), model.labels_)
    assert_allclose(model.predict_proba(csr_array(X)), model.predict_proba(X), atol=1e-9)


def test_it_polishes_labels():
    X, y = planes(noise=0.001)
    rough = np.where(np.arange(300) % 4, y, np.arange(300) % 3 - 1)
    model = MixtureSubspaceClustering(3, dim=2).fit(X, start=rough)
    assert clustering_accuracy(y, model.labels_) > 0.99
    with pytest.raises(ValueError, match="start has 3 clusters"):
        MixtureSubspaceClustering(2).fit(X, start=rough)


@pytest.mark.parametrize("options", [{"dim": 3}, {"dim": [1, 2]}, {"dim": 0}, {"n_init": 0}])
def test_bad_parameters_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        MixtureSubspaceClustering(3, **options).fit(planes()[0])


@pytest.mark.parametrize("p", [20, 100])
@pytest.mark.parametrize("lost", range(4))
def test_a_starts_numbers_stay_when_a_cluster_is_lost(lost, p):
    X, y = make_subspaces(300, p, noise=0.05, random_state=0)
    start = y + (y >= lost)
    start[:3] = lost
    model = MixtureSubspaceClustering(4, random_state=0).fit(X, start=start)
    assert_array_equal(model.labels_[3:], start[3:])
    assert_array_equal(model.predict(X), model.labels_)
    assert_array_equal(model.weights_ > 0, np.isin(range(4), model.labels_))
