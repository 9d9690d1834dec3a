"""The estimators whose coefficients are an n × n array."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse

from .. import models
from ..backends import Array, backend_of, to_host
from ..models import Affinity
from ..storage import schemas
from ._base import Clusterer
from ._public import public


@public
class LeastSquaresSubspaceClustering(Clusterer):
    """Ridge regression of each sample on the others: min ‖X − CX‖² + reg‖C‖², in closed form.

    Parameters
    ----------
    {n_clusters}
    reg : float
        The weight of the ridge, in the data's units.
    exclude_self : bool
        Constrain diag C = 0.
    n_nonzero : int, optional
        Form only each row's largest coefficients off the diagonal, in blocks, with no n × n array.
    {view}
    {affinity}
    {common}
    {blocks}

    Attributes
    ----------
    {clusters}
    {graph}

    References
    ----------
    Lu, Min, Zhao, Zhu, Huang and Yan, "Robust and efficient subspace segmentation via least squares
    regression", 2012, arXiv:1404.6736.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(90, random_state=0)
    >>> model = sg.LeastSquaresSubspaceClustering(3, random_state=0).fit(X)
    >>> sg.metrics.clustering_accuracy(y, model.labels_)
    1.0
    """

    _kind = models.LeastSquares

    def __init__(
        self,
        n_clusters: int | str | range = 8,
        *,
        reg: float = 1.0,
        exclude_self: bool = True,
        n_nonzero: int | None = None,
        view: Mapping[str, Any] | None = None,
        affinity: Affinity = "pruned",
        cut: str = "spectral",
        n_eigenvectors: int | None = None,
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
        dictionary_size: int | None = None,
        n_jobs: int | None = None,
        cache_size: float = 512,
        checkpoint: str | PathLike[str] | None = None,
        client: Any = None,
    ) -> None:
        self._set_parameters(locals())


@public
class LowRankSubspaceClustering(Clusterer):
    """Low-rank representation (Liu, Lin and Yu): min noise(X − CX) + reg‖C‖_*.

    Parameters
    ----------
    {n_clusters}
    reg : float, optional
        The weight of the nuclear norm. The default follows the data's size and scale.
    noise : {"gaussian", "sparse", "outliers", "none"}
        How the error E is penalised: "gaussian" is ½‖E‖², "sparse" is ‖E‖₁, "outliers" is the sum
        of its rows' lengths, and "none" requires E = 0.
    robust : bool
        First split X = A + N by robust PCA, min noise(N) + reg‖A‖_*. Then C is the projector on
        the column space of A, and the error is N.
    power : float
        Penalise Σσ^power of C, for its singular values σ. Below 1, such as 1/2 or 2/3, that is a
        Schatten quasi-norm. It is solved exactly with Gaussian noise, and else to a local minimum.
    fidelity : float, optional
        Express a clean A by itself, and add (fidelity/2)‖X − A‖². The error is X − A. This is
        Vidal and Favaro's LRSC with polynomial thresholding, and needs Gaussian noise.
    solver : {"auto", "closed_form", "admm", "prox_grad", "ladm"}
        "auto" is the closed form for "gaussian" and "none", and ADMM otherwise. "prox_grad" needs
        Gaussian noise.
    step : {"accelerated", "plain", "backtracking"}
        The step of proximal gradient: FISTA with restarts, a fixed step, or one that adapts.
    tol, max_iter : optional
        The tolerance to stop at, and the most iterations. The defaults are those of the model's
        function in `solvers`.
    {affinity}
    {common}

    Attributes
    ----------
    {clusters}
    {graph}
    {error}

    References
    ----------
    Liu, Lin, Yan, Sun, Yu and Ma, "Robust recovery of subspace structures by low-rank
    representation", 2013, arXiv:1010.2955.

    Vidal and Favaro, "Low rank subspace clustering", 2014, doi:10.1016/j.patrec.2013.08.006.

    Tierney, Guo and Gao, "SubKit: subspace clustering library", 2014. Its authors ask you to cite
    arXiv:1504.04090.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(90, random_state=0)
    >>> model = sg.LowRankSubspaceClustering(3, random_state=0).fit(X)
    >>> sg.metrics.clustering_accuracy(y, model.labels_)
    1.0
    """

    _kind = models.LowRank
    _schema = schemas.GRAPH_WITH_ERROR

    def __init__(
        self,
        n_clusters: int | str | range = 8,
        *,
        reg: float | None = None,
        noise: str = "gaussian",
        robust: bool = False,
        power: float = 1.0,
        fidelity: float | None = None,
        solver: str = "auto",
        step: str = "accelerated",
        tol: float | None = None,
        max_iter: int | None = None,
        affinity: Affinity = "pruned",
        cut: str = "spectral",
        n_eigenvectors: int | None = None,
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self._set_parameters(locals())

    def fit(self, X: Any, y: Any = None, *, dictionary: Any = None) -> Self:
        """Cluster the rows of X.

        Parameters
        ----------
        X : array, DataFrame or SciPy sparse matrix of shape (n, p)
        y : ignored
        dictionary : array of shape (n, p), optional
            Rows that express X in place of X's own, one for each, such as cleaned copies. X must be
            dense.

        Returns
        -------
        self
        """
        if dictionary is not None and issparse(X):
            raise ValueError("dictionary needs a dense X.")
        return self._fit(X, dictionary)


@public
class LowRankSparseSubspaceClustering(Clusterer):
    """Coefficients both of low rank and sparse, with convex, GMC or S0/ℓ0 penalties.

    It solves min ½‖X − CX‖² + λ·rank term + τ·sparsity term, diag C = 0.

    Parameters
    ----------
    {n_clusters}
    penalty : {"convex", "gmc", "l0"}
        The ℓ1 norm, the generalised minimax-concave penalty, or the count of nonzeros. They lead to
        soft, firm and hard thresholding. With "gmc" and "l0" the rows of C have unit length.
    rank_weight : float
        The share w of the rank term, from 0 to 1. The weights (λ, τ) are (μw, μ(1 − w)) for
        "convex" and "gmc", and (w, 1 − w) for "l0".
    mu : float, optional
        The weight μ of both penalties, or for "l0" the first penalty parameter of ADMM. The
        defaults are 0.1, 1 and 5 for the three penalties, on X scaled to rows of mean square 1.
    gamma : float
        The nonconvexity of "gmc", from 0 (soft) to 1 (hard).
    tol, max_iter : optional
        The tolerance to stop at, and the most iterations. The defaults are those of the model's
        function in `solvers`.
    {affinity}
    {common}

    Attributes
    ----------
    {clusters}
    {graph}

    References
    ----------
    Brbić and Kopriva, "ℓ0-motivated low-rank sparse subspace clustering", 2020,
    doi:10.1109/TCYB.2018.2883566.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(90, random_state=0)
    >>> model = sg.LowRankSparseSubspaceClustering(3, random_state=0).fit(X)
    >>> sg.metrics.clustering_accuracy(y, model.labels_)
    1.0
    """

    _kind = models.LowRankSparse

    def __init__(
        self,
        n_clusters: int | str | range = 8,
        *,
        penalty: str = "gmc",
        rank_weight: float = 0.5,
        mu: float | None = None,
        gamma: float = 0.6,
        tol: float | None = None,
        max_iter: int | None = None,
        affinity: Affinity = "pruned",
        cut: str = "spectral",
        n_eigenvectors: int | None = None,
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self._set_parameters(locals())


@public
class OrderedSubspaceClustering(Clusterer):
    """Segment a sequence, in which consecutive rows mostly share a subspace.

    It solves min ½‖X − CX‖² + reg‖C‖₁ + smoothness·‖DC‖, diag C = 0, where D takes the
    differences of consecutive rows. The labels then pay for each change too, and a cluster that
    comes back later gets its old label.

    Parameters
    ----------
    {n_clusters}
    reg : float, optional
        The weight of the ℓ1 penalty. The default is a tenth of the rows' mean squared length.
    smoothness : float, optional
        The weight of the differences. The default is 5·reg for "l12", and reg for "l1".
    penalty : {"l12", "l1"}
        The norm of DC: the sum of its rows' lengths (OSC: Tierney, Gao and Guo), or of its
        entries' magnitudes (SpatSC: Guo, Gao and Li).
    tol, max_iter : optional
        The tolerance to stop at, and the most iterations. The defaults are those of the model's
        function in `solvers`.
    affinity : "pruned", "plain" or dict
        How coefficients become a graph; see `spectral.affinity_matrix`.
    cut : {"segments", "spectral", "merge", "reseed"}
        "segments" finds long runs of rows that the graph, and that of the plain ℓ1 model, place
        alike. The others ignore the order, and "spectral" is the papers' form.
    n_eigenvectors : int, optional
        The number of eigenvectors in the spectral embedding, which is at least K. By default it is
        K, or more for the cuts "merge" and "reseed".
    {common}

    Attributes
    ----------
    {clusters}
    {graph}
    boundaries_ : array
        The rows at which a new segment begins, without the first.

    References
    ----------
    Tierney, Gao and Guo, "Subspace clustering for sequential data", CVPR 2014,
    doi:10.1109/CVPR.2014.134.

    Tierney, Guo and Gao, "SubKit: subspace clustering library", 2014. Its authors ask you to cite
    arXiv:1504.04090.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(90, ordered=True, random_state=0)
    >>> model = sg.OrderedSubspaceClustering(3, random_state=0).fit(X)
    >>> model.boundaries_.tolist()
    [30, 60]
    """

    _kind = models.Ordered

    def __init__(
        self,
        n_clusters: int | str | range = 8,
        *,
        reg: float | None = None,
        smoothness: float | None = None,
        penalty: str = "l12",
        tol: float | None = None,
        max_iter: int | None = None,
        affinity: Affinity = "plain",
        cut: str = "segments",
        n_eigenvectors: int | None = None,
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self._set_parameters(locals())

    @property
    def boundaries_(self) -> Array:
        return backend_of(self.labels_).export(np.flatnonzero(np.diff(to_host(self.labels_))) + 1)
