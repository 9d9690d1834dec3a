"""The estimators that express each sample by a few others, and scale to large n."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from .. import models
from ..models import Affinity
from ..storage import schemas
from ._base import Clusterer
from ._public import public


@public
class SparseSubspaceClustering(Clusterer):
    """Sparse subspace clustering (Elhamifar and Vidal): min noise(X − CX) + reg‖C‖₁, diag C = 0.

    Parameters
    ----------
    {n_clusters}
    alpha : float, optional
        It sets `reg` to 1/alpha of the least weight that leaves some sample with no coefficients,
        so a higher value gives more nonzeros. The default is 20, or 5 for sparse noise and 2 for
        outliers.
    reg : float, optional
        The weight of the ℓ1 penalty, in the data's units. It overrides `alpha`.
    affine : bool
        Make each row of C sum to one, for subspaces that miss the origin. `alpha` then refers to
        the centred data.
    noise : {"gaussian", "sparse", "outliers", "none"}
        How the error E is penalised: "gaussian" is ½‖E‖², "sparse" is ‖E‖₁, "outliers" is the sum
        of its rows' lengths, and "none" requires E = 0.
    solver : {"auto", "working_set", "prox_grad", "admm", "ladm"}
        "auto" is "working_set" for Gaussian noise and otherwise "admm". All but "working_set"
        take hundreds of steps of n²p operations each, and do not accept `dictionary_size`.
    step : {"accelerated", "plain", "backtracking"}
        The step of proximal gradient: FISTA with restarts, a fixed step, or one that adapts.
    rho : float, optional
        ADMM's penalty, as a multiple of `reg`, which is the papers' scale. By default 10.
    adaptive : bool
        Move that penalty to balance the residuals. Otherwise it stays fixed.
    tol, max_iter : optional
        The tolerance to stop at, and the most iterations. The defaults are those of the model's
        function in `solvers`.
    {affinity}
    {common}
    {blocks}

    Attributes
    ----------
    {clusters}
    {graph}
    {error}

    References
    ----------
    Elhamifar and Vidal, "Sparse subspace clustering: algorithm, theory, and applications", 2013,
    arXiv:1203.1005.

    Pourkamali-Anaraki, Folberth and Becker, "Efficient solvers for sparse subspace clustering",
    arXiv:1804.06291.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(90, random_state=0)
    >>> model = sg.SparseSubspaceClustering(3, random_state=0).fit(X)
    >>> sg.metrics.clustering_accuracy(y, model.labels_)
    1.0
    """

    _kind = models.Sparse
    _schema = schemas.GRAPH_WITH_ERROR

    def __init__(
        self,
        n_clusters: int | str | range = 8,
        *,
        alpha: float | None = None,
        reg: float | None = None,
        affine: bool = False,
        noise: str = "gaussian",
        solver: str = "auto",
        step: str = "accelerated",
        rho: float | None = None,
        adaptive: bool = True,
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
        dictionary_size: int | None = None,
        n_jobs: int | None = None,
        cache_size: float = 512,
        checkpoint: str | PathLike[str] | None = None,
        client: Any = None,
    ) -> None:
        self._set_parameters(locals())


@public
class ElasticNetSubspaceClustering(Clusterer):
    """Elastic-net subspace clustering, solved by batched working sets.

    For each sample, min r‖c‖₁ + ((1 − r)/2)‖c‖² + (γᵢ/2)‖xᵢ − cX‖² with cᵢ = 0.

    Parameters
    ----------
    {n_clusters}
    alpha : float
        The weight γᵢ of the fit, as a multiple of the least that gives sample i any coefficient. It
        must be above 1, and a higher value gives more nonzeros. With r = 0 it is γ itself.
    l1_ratio : float
        The share r of the ℓ1 term, from 0 to 1. Lower values connect each subspace better, with
        more nonzeros. At 0, C is dense and needs n × n memory.
    tol, max_iter : optional
        A sample stops at a relative duality gap of `tol`, by default 1e-4, or after `max_iter`
        rounds, by default 100.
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
    You, Li, Robinson and Vidal, "Oracle based active set algorithm for scalable elastic net
    subspace clustering", CVPR 2016, doi:10.1109/CVPR.2016.426, arXiv:1605.02633.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(90, random_state=0)
    >>> model = sg.ElasticNetSubspaceClustering(3, random_state=0).fit(X)
    >>> sg.metrics.clustering_accuracy(y, model.labels_)
    1.0
    """

    _kind = models.ElasticNet

    def __init__(
        self,
        n_clusters: int | str | range = 8,
        *,
        alpha: float = 20.0,
        l1_ratio: float = 0.9,
        tol: float | None = None,
        max_iter: int | None = None,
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
class L0SubspaceClustering(Clusterer):
    """Express each sample by at most `n_nonzero` others.

    Parameters
    ----------
    {n_clusters}
    n_nonzero : int
        The most nonzeros in a row of C. Choose about the subspaces' dimension, or a little more.
    affine : bool
        Make each row of C sum to one. It needs "prox_grad".
    solver : {"prox_grad", "omp"}
        Projected gradient steps, or orthogonal matching pursuit, which adds one sample at a time.
    refit_after : int or None
        Gradient steps after which each step also jumps to the least-squares fit on its support.
        None gives the paper's steps throughout.
    tol, max_iter : optional
        The tolerance to stop at, and the most iterations. The defaults are those of the model's
        function in `solvers`.
    {affinity}
    {common}
    {blocks}

    Attributes
    ----------
    {clusters}
    {graph}

    References
    ----------
    Pourkamali-Anaraki, Folberth and Becker, "Efficient solvers for sparse subspace clustering",
    arXiv:1804.06291.

    You, Robinson and Vidal, "Scalable sparse subspace clustering by orthogonal matching pursuit",
    CVPR 2016, arXiv:1507.01238.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(90, random_state=0)
    >>> model = sg.L0SubspaceClustering(3, random_state=0).fit(X)
    >>> sg.metrics.clustering_accuracy(y, model.labels_)
    1.0
    """

    _kind = models.L0

    def __init__(
        self,
        n_clusters: int | str | range = 8,
        *,
        n_nonzero: int = 10,
        affine: bool = False,
        solver: str = "prox_grad",
        refit_after: int | None = 30,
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
        dictionary_size: int | None = None,
        n_jobs: int | None = None,
        cache_size: float = 512,
        checkpoint: str | PathLike[str] | None = None,
        client: Any = None,
    ) -> None:
        self._set_parameters(locals())


@public
class ThresholdingSubspaceClustering(Clusterer):
    """Join each sample to its nearest neighbours, as in thresholding subspace clustering (TSC).

    `representation_matrix_` holds the edges' weights, which do not reconstruct X.

    Parameters
    ----------
    {n_clusters}
    n_neighbors : int
        The number of neighbours that each sample is joined to. By angle, orthogonal samples are
        never joined.
    metric : {"angle", "cosine", "euclidean"}
        "angle" is between lines, so x is next to −x. "cosine" keeps the signs, as centred data
        needs. "euclidean" keeps the lengths too, for blobs and curves, and counts as affine.
    span : int, optional
        Take nearest subspace neighbours (NSN): each next one has the longest projection on the
        span of the sample and those before it, which grows up to this dimension. Edges weigh 1.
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
    Heckel and Bölcskei, "Robust subspace clustering via thresholding", 2015, arXiv:1307.4891.

    Park, Caramanis and Sanghavi, "Greedy subspace clustering", 2014, arXiv:1410.8864.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(90, random_state=0)
    >>> model = sg.ThresholdingSubspaceClustering(3, random_state=0).fit(X)
    >>> sg.metrics.clustering_accuracy(y, model.labels_)
    1.0
    """

    _kind = models.Thresholding

    def __init__(
        self,
        n_clusters: int | str | range = 8,
        *,
        n_neighbors: int = 10,
        metric: str = "angle",
        span: int | None = None,
        view: Mapping[str, Any] | None = None,
        affinity: Affinity = "plain",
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
