"""What each estimator stores, in saved models and pickles alike.

These names are the format. A private attribute may be renamed, as long as its stored name stays.
A letter in a shape stands for one length throughout a model: n samples, p features, K clusters.
"""

from sklearn.base import BaseEstimator

from ..solvers.online import Basis, Centres, Stream
from ..storage import Instance, Labels, ListOf, Maybe, Numbers, Record, Schema, Size
from ..subspaces import Subspaces

_COUNT, _NUMBER = Instance(int), Instance(float, int)

_SUBSPACES = Record(
    Subspaces,
    directions=Numbers("K", "directions", "p"),
    variances=Numbers("K", "directions"),
    offsets=Numbers("K", "p"),
    dimensions=Numbers("K", whole=True),
    noise=_NUMBER,
    scale=_NUMBER,
)
_STREAM = Record(
    Stream,
    basis=Record(
        Basis,
        D=Numbers("rank", "p"),
        M=Numbers("rank", "p"),
        A=Numbers("rank", "rank"),
        B=Numbers("rank", "p"),
    ),
    centres=Record(Centres, means=Numbers("centres", "p"), counts=Numbers("centres", 1)),
    reservoir=Numbers("reservoir", "p"),
    seen=_COUNT,
    next_restart=_COUNT,
    seed=_COUNT,
)

_CLUSTERS = Schema(
    required={
        "n_features_in_": Size("p"),
        "n_clusters_": Size("K"),
        "labels_": Labels("n"),
        "dimensions_": Numbers("K", whole=True),
        "bases_": ListOf("K", Numbers(None, "p"), lengths="dimensions_"),
        "offsets_": Numbers("K", "p"),
        "n_iter_": _COUNT,
        "converged_": Instance(bool),
    },
    optional={
        "feature_names_in_": ListOf("p", Instance(str)),
        "internal/columns": Maybe(ListOf("p", Instance(str))),  # of the command line's table
    },
    attributes={
        "internal/columns": "_columns_",
        "internal/subspaces": "_subspaces_",
        "internal/stream": "_stream_",
    },
)
_GRAPH = {
    "representation_matrix_": Numbers("n", "n"),
    "affinity_matrix_": Numbers("n", "n"),
    "embedding_": Numbers("n", None),
    "eigenvalues_": Numbers(None),
}
_SOLVER = {"gap_": Maybe(_NUMBER), "history_": Maybe(Numbers(None, 2))}
_ERROR = {"error_": Numbers("n", "p"), "outlier_score_": Numbers("n")}
_BASIS = {
    "components_": Numbers("rank", "p"),
    "n_samples_seen_": _COUNT,
    "embedding_": Maybe(Numbers("n", None)),
}

GRAPH = _CLUSTERS.extended({"internal/subspaces": _SUBSPACES} | _GRAPH | _SOLVER)
GRAPH_WITH_ERROR = GRAPH.extended(_ERROR)
ONLINE = _CLUSTERS.extended(
    {"internal/subspaces": _SUBSPACES, "internal/stream": _STREAM} | _BASIS, optional=_GRAPH
)
ONLINE_WITH_GRAPH = ONLINE.extended(_GRAPH)
AUTO = _CLUSTERS.extended(
    {"best_estimator_": Instance(BaseEstimator), "search_results_": ListOf(None, Instance(dict))},
    optional=_GRAPH | _SOLVER | _ERROR | _BASIS,  # whichever the winner has
)
