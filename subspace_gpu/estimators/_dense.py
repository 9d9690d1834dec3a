"""The models whose coefficients are an n × n array."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from .. import solvers
from ..backends import Array, Backend
from ..solvers import Result
from ._base import Affinity
from ._graph import ErrorEstimator, GraphEstimator
from ._ordered import OrderedSubspaceClustering as OrderedSubspaceClustering  # for old pickles
from ._public import public


@public
class LeastSquaresSubspaceClustering(GraphEstimator):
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

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(90, random_state=0)
    >>> model = sg.LeastSquaresSubspaceClustering(3, random_state=0).fit(X)
    >>> sg.metrics.clustering_accuracy(y, model.labels_)
    1.0
    """

    reg: float
    exclude_self: bool
    n_nonzero: int | None

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        reg: float = 1.0,
        exclude_self: bool = True,
        n_nonzero: int | None = None,
        view: Mapping[str, Any] | None = None,
        affinity: Affinity = "pruned",
        cut: str = "spectral",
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

    def _runs_in_blocks(self) -> bool:
        return True

    def _solve(self, X: Array, backend: Backend) -> Result:
        if self.n_nonzero is None:
            self._refuse_blocks("n_nonzero=None")
        options = self._parameters("reg", "exclude_self", "n_nonzero", "verbose")
        return solvers.least_squares(X, **options, **self._blocks(X, backend))


@public
class LowRankSubspaceClustering(ErrorEstimator):
    """Low-rank representation (Liu, Lin and Yu): min noise(X − CX) + reg‖C‖_*.

    Parameters
    ----------
    {n_clusters}
    reg : float, optional
        By default a weight that follows the data's size and scale.
    noise : {"gaussian", "sparse", "outliers", "none"}
        ½‖E‖², ‖E‖₁, the sum of the rows' lengths, or E = 0.
    robust : bool
        First split X = A + N by robust PCA, min noise(N) + reg‖A‖_*. Then C is the projector on
        the column space of A, and the error is N.
    solver : {"auto", "closed_form", "admm", "prox_grad", "ladm"}
        "auto" is the closed form for "gaussian" and "none", and ADMM otherwise. "prox_grad" needs
        Gaussian noise.
    step : {"accelerated", "plain", "backtracking"}
        Of proximal gradient: FISTA with restarts, a fixed step, or one that adapts.
    tol, max_iter : optional
        By default the solver's own.
    {affinity}
    {common}

    Attributes
    ----------
    {clusters}
    {graph}
    {error}

    References
    ----------
    Tierney, Guo and Gao, "SubKit: subspace clustering library".

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(90, random_state=0)
    >>> model = sg.LowRankSubspaceClustering(3, random_state=0).fit(X)
    >>> sg.metrics.clustering_accuracy(y, model.labels_)
    1.0
    """

    reg: float | None
    noise: str
    robust: bool
    solver: str
    step: str
    tol: float | None
    max_iter: int | None

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        reg: float | None = None,
        noise: str = "gaussian",
        robust: bool = False,
        solver: str = "auto",
        step: str = "accelerated",
        tol: float | None = None,
        max_iter: int | None = None,
        affinity: Affinity = "pruned",
        cut: str = "spectral",
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self._set_parameters(locals())

    def _solve(self, X: Array, backend: Backend) -> Result:
        options = self._parameters("reg", "noise", "robust", "solver", "step")
        return solvers.low_rank(X, **options, **self._stopping())


@public
class LowRankSparseSubspaceClustering(GraphEstimator):
    """Coefficients both of low rank and sparse, with convex, GMC or S0/ℓ0 penalties.

    It solves min ½‖X − CX‖² + λ·rank term + τ·sparsity term, diag C = 0.

    Parameters
    ----------
    {n_clusters}
    penalty : {"convex", "gmc", "l0"}
        Soft, firm or hard thresholding. "gmc" and "l0" give rows of unit length.
    rank_weight : float
        w, from 0 to 1. (λ, τ) is (μw, μ(1 − w)) for the first two and (w, 1 − w) for "l0".
    mu : float, optional
        By default 0.1, 1 and 5 for the three penalties, on X scaled to rows of mean square 1.
    gamma : float
        The nonconvexity of "gmc", from 0 (soft) to 1 (hard).
    tol, max_iter : optional
        By default the solver's own.
    {affinity}
    {common}

    Attributes
    ----------
    {clusters}
    {graph}

    References
    ----------
    Brbić and Kopriva, "ℓ0-motivated low-rank sparse subspace clustering", 2020.

    Examples
    --------
    >>> import subspace_gpu as sg
    >>> X, y = sg.datasets.make_subspaces(90, random_state=0)
    >>> model = sg.LowRankSparseSubspaceClustering(3, random_state=0).fit(X)
    >>> sg.metrics.clustering_accuracy(y, model.labels_)
    1.0
    """

    penalty: str
    rank_weight: float
    mu: float | None
    gamma: float
    tol: float | None
    max_iter: int | None

    def __init__(
        self,
        n_clusters: int | str = 8,
        *,
        penalty: str = "gmc",
        rank_weight: float = 0.5,
        mu: float | None = None,
        gamma: float = 0.6,
        tol: float | None = None,
        max_iter: int | None = None,
        affinity: Affinity = "pruned",
        cut: str = "spectral",
        normalize: bool | str = "auto",
        backend: str | None = None,
        device: Any = None,
        dtype: Any = None,
        random_state: Any = None,
        verbose: bool = False,
    ) -> None:
        self._set_parameters(locals())

    def _solve(self, X: Array, backend: Backend) -> Result:
        options = self._parameters("penalty", "rank_weight", "mu", "gamma")
        return solvers.low_rank_sparse(X, **options, **self._stopping())
