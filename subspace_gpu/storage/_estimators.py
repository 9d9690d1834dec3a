"""What each estimator stores, in saved models and pickles alike.

These names are the format. A private attribute may be renamed, as long as its stored name stays.
A letter in a shape stands for one length throughout a model: n samples, p features, K clusters.
A fit of sparse data keeps only the columns that it used.
"""

from ._schema import (
    Added,
    Estimator,
    Instance,
    Labels,
    Levels,
    ListOf,
    Maybe,
    Numbers,
    Record,
    Schema,
    Size,
)

_COUNT, _NUMBER = Instance(int), Instance(float, int)

_SUBSPACES = Record(
    "subspaces:Subspaces",
    directions=Numbers("K", "directions", "used"),
    variances=Numbers("K", "directions"),
    offsets=Numbers("K", "used"),
    dimensions=Numbers("K", whole=True),
    noise=_NUMBER,
    scale=_NUMBER,
)
_LANDMARKS = Record(
    "subspaces:Landmarks",
    projection=Record(
        "samples:Projection", mean=Numbers(1, "used"), axes=Numbers("axes", "used"), scale=_NUMBER
    ),
    unit=Instance(bool),
    points=Numbers("landmarks", "axes"),
    labels=Labels("landmarks"),
)
_STREAM = Record(
    "solvers.online:Stream",
    basis=Record(
        "solvers.online:Basis",
        D=Numbers("rank", "p"),
        M=Numbers("rank", "p"),
        A=Numbers("rank", "rank"),
        B=Numbers("rank", "p"),
    ),
    centres=Record(
        "solvers.online:Centres", means=Numbers("centres", "p"), counts=Numbers("centres", 1)
    ),
    reservoir=Numbers("reservoir", "p"),
    seen=_COUNT,
    next_restart=_COUNT,
    seed=_COUNT,
)
_VIEW = Record(
    "io:View",
    key=Instance(str),
    width=_COUNT,
    means=Maybe(Numbers(None)),
    deviations=Maybe(Numbers(None)),
)
_PREPARATION = Record(
    "io:Preparation",
    width=_COUNT,
    columns=Labels(None),
    missing=Instance(str),
    raw_values=Instance(bool),
    zero_based=Maybe(Instance(bool)),
    outliers=Maybe(Estimator()),
    smooth=Added(_NUMBER),
    views=Added(ListOf(None, _VIEW)),
)
_OF_A_FILE = {  # that the command line has fitted
    "internal/columns": Maybe(ListOf(None, Instance(str))),
    "internal/preparation": _PREPARATION,
}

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
        **_OF_A_FILE,
        "internal/used_columns": Maybe(Labels("used")),
        "internal/landmarks": Maybe(_LANDMARKS),
        "levels_": Maybe(Levels()),
        "evidence_": Maybe(Numbers(None)),
        "runners_up_": Maybe(Numbers(None, whole=True)),
    },
    attributes={
        "internal/columns": "_columns_",
        "internal/preparation": "_preparation_",
        "internal/used_columns": "_used_columns_",
        "internal/landmarks": "_landmarks_",
        "internal/subspaces": "_subspaces_",
        "internal/stream": "_stream_",
        "internal/factors": "_factors_",
        "internal/by_subspaces": "_by_subspaces_",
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
_DENOISED = {"denoised_": Numbers("n", "p")}
_MIXTURE = {"weights_": Numbers("K"), "embedding_": Numbers("n", "K"), "history_": Numbers(None, 2)}
_FACTORS = {"internal/factors": Numbers(2, "n", "rank")}  # V and U, with C = VUᵀ
_BASIS = {
    "components_": Numbers("rank", "p"),
    "n_samples_seen_": _COUNT,
    "embedding_": Maybe(Numbers("n", None)),
}

GRAPH = _CLUSTERS.extend({"internal/subspaces": _SUBSPACES} | _GRAPH | _SOLVER)
GRAPH_WITH_ERROR = GRAPH.extend(_ERROR, optional=_DENOISED)
MIXTURE = _CLUSTERS.extend({"internal/subspaces": _SUBSPACES} | _MIXTURE)
ONLINE = _CLUSTERS.extend(
    {"internal/subspaces": _SUBSPACES, "internal/stream": _STREAM} | _BASIS,
    optional=_GRAPH | _FACTORS | {"internal/by_subspaces": Instance(bool)},
)
ONLINE_WITH_GRAPH = ONLINE.extend(_GRAPH)
ONLINE_WITH_FACTORS = ONLINE.extend(
    {name: _GRAPH[name] for name in ("affinity_matrix_", "embedding_", "eigenvalues_")} | _FACTORS
)
AUTO = _CLUSTERS.extend(
    {
        "best_estimator_": Estimator(),
        "search_results_": ListOf(None, Instance(dict)),
        "agreement_": Maybe(_NUMBER),
        "confidence_": Maybe(Numbers("n")),
    },
    optional=_MIXTURE | _GRAPH | _SOLVER | _ERROR | _DENOISED | _BASIS,  # whichever the winner has
)

_FEATURES = Schema(
    required={"n_features_in_": Size("p")},
    optional={"feature_names_in_": ListOf("p", Instance(str))},
    attributes={
        **_CLUSTERS.attributes,
        "internal/units": "_units_",
        "internal/union": "_union_",
        "internal/rows": "_rows_",
        "internal/channels_first": "_channels_first_",
        "internal/fences": "_fences_",
    },
)
SCATTERING = _FEATURES.extend(
    {"image_shape_": Labels(None), "components_": Maybe(Numbers(None, None))},
    optional={"internal/channels_first": Instance(bool)},
)
IMPUTER = _FEATURES.extend(
    {
        "n_subspaces_": Size("K"),
        "validation_error_": _NUMBER,
        "internal/units": Record("samples:Units", centres=Numbers(1, "p"), scales=Numbers(1, "p")),
        "internal/union": Record(
            "subspaces:Union",
            loadings=ListOf("K", Numbers(None, "p")),
            noise=Numbers("K"),
            weights=Numbers("K"),
        ),
    },
    optional={"internal/fences": Maybe(Numbers(2, "p"))},
)
OUTLIERS = _FEATURES.extend(
    {"outlier_score_": Numbers("n"), "offset_": _NUMBER, "internal/rows": Numbers(None, "p")}
)
MOTION = _FEATURES.extend(
    {
        "n_clusters_": _COUNT,
        "labels_": Numbers("n", whole=True),
        "affinity_matrix_": Numbers("n", "n"),
    },
    optional=_OF_A_FILE,
)
