"""Pictures of how a fit went."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from scipy.sparse import csr_array, issparse

from .._checks import check_choice
from .._options import documented
from ..backends import to_host
from ..bench import Comparison, Row
from ..estimators import Clusterer
from ..solvers import Result
from ._canvas import attribute_of, colours, pyplot, start

_PIXELS, _MOST_POINTS, _FEWEST_COUNTS = 300, 10_000, 20


@documented()
def affinity(model: Clusterer, ax: Any = None) -> Any:
    """Draw the graph, sorted by cluster. Clean clusters are blocks on the diagonal.

    A pixel is the mean of a block of entries, so the cost follows the number of edges and not n².

    {parameters}
    """
    W, ax = start(model, "affinity_matrix_", ax, title="Affinity", xlabel="sample, by cluster")
    labels = to_host(model.labels_)
    n, edges = len(labels), W.nnz if issparse(W) else W.size
    pixels = int(min(n, _PIXELS, max(40, edges**0.5 / 2)))  # a few edges to each pixel of a block
    bins = np.argsort(np.argsort(labels, kind="stable")) * pixels // n
    mean = csr_array((1 / np.bincount(bins)[bins], (bins, np.arange(n))))
    image = mean @ W @ mean.T
    image = np.sqrt(image.toarray() if issparse(image) else image)  # so that weak links show
    top = np.quantile(image[image > 0], 0.98) if image.any() else 1
    ax.imshow(image, cmap="Blues", vmin=0, vmax=top, extent=(0, n, n, 0), interpolation="nearest")
    return ax


@documented()
def eigenvalues(model: Clusterer, ax: Any = None) -> Any:
    """Draw the Laplacian's smallest eigenvalues, with the gap after the K-th shaded.

    {parameters}
    """
    values, ax = start(model, "eigenvalues_", ax, title="Laplacian eigenvalues", xlabel="number")
    K, numbers = model.n_clusters_, np.arange(1, len(values) + 1)
    ax.plot(numbers[:K], values[:K], "o", markersize=4)
    ax.plot(numbers[K:], values[K:], "o", markersize=4, color="0.5")
    if len(values) > K:
        ax.axhspan(values[K - 1], values[K], alpha=0.15, label=f"gap after {K}")
        ax.legend(loc="lower right", frameon=False)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return ax


@documented()
def embedding(model: Clusterer, ax: Any = None) -> Any:
    """Draw the embedding in a plane, coloured by cluster.

    Each cluster has a corner of a polygon, and a sample lies between the corners in proportion to
    its closeness to their centres. Principal axes would part only three orthogonal clusters.

    {parameters}
    """
    points, ax = start(model, "embedding_", ax, title="Embedding")
    labels, rng = to_host(model.labels_), np.random.default_rng(0)
    shown = rng.permutation(len(labels))[:_MOST_POINTS]
    points = points[shown].astype(float)
    names, labels = np.unique(labels[shown], return_inverse=True)
    centres = np.stack([points[labels == k].mean(axis=0) for k in range(len(names))])
    distances = np.column_stack([((points - centre) ** 2).sum(axis=1) for centre in centres])
    closeness = (
        1 / (distances + 1e-6 * distances.mean() + 1e-300) ** 1.5
        if distances.any()
        else distances + 1
    )
    corners = np.exp(2j * np.pi * np.arange(len(names)) / len(names))
    places = closeness @ corners / closeness.sum(axis=1)
    places += 0.015 * (rng.standard_normal(len(places)) + 1j * rng.standard_normal(len(places)))
    shades = colours(model.n_clusters_)[names[labels]]
    ax.scatter(places.real, places.imag, s=5, c=shades, alpha=0.6, linewidths=0)
    size = min(8, 260 / len(names))
    for name, corner in zip(names, 1.14 * corners, strict=True):
        ax.text(corner.real, corner.imag, name, ha="center", va="center", fontsize=size)
    ax.set(xlim=(-1.25, 1.25), ylim=(-1.25, 1.25), aspect="equal", xticks=[], yticks=[])
    return ax


@documented()
def convergence(
    model: Clusterer | Result | Mapping[str, Result],
    ax: Any = None,
    *,
    against: Literal["iterations", "seconds"] = "iterations",
) -> Any:
    """Draw the relative duality gap or residual at each check, of one solve or of several.

    Parameters
    ----------
    model : fitted estimator, Result, or dict of named Results
    {parameters}
    against : {"iterations", "seconds"}
        What the horizontal axis shows. Only a `Result` has its seconds.
    """
    check_choice("against", against, ["iterations", "seconds"])
    named = model if isinstance(model, Mapping) else {None: model}
    curves = {name: _curve(name or "It", solve, against) for name, solve in named.items()}
    measures = sorted({measure for *_, measure in curves.values()})
    ax = ax or pyplot().subplots(layout="constrained")[1]
    ax.set(title=f"Relative {' or '.join(measures)}", xlabel=against.replace("ions", "ion"))
    for name, (x, distances, measure) in curves.items():
        label = name if len(measures) == 1 else f"{name} ({measure})"
        ax.semilogy(x, np.maximum(distances, 1e-16), marker="." if len(x) < 50 else "", label=label)
    if None not in curves:
        # Matplotlib would drop a name that starts with _, and typeset what stands between two $.
        lines = [line for line in ax.lines if not line.get_label().startswith("_child")]
        legend = ax.legend(lines, ["-"] * len(lines), frameon=False)
        for text, line in zip(legend.get_texts(), lines, strict=True):
            text.set(text=line.get_label(), parse_math=False)
    ax.xaxis.get_major_locator().set_params(integer=against == "iterations")
    return ax


def _curve(name: str, solve: Any, against: str) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the checks' iterations or seconds, the distance at each, and what that measures."""
    if isinstance(solve, Result):
        history, seconds, gap = solve.history, solve.seconds, solve.gap
        if history is None:
            raise ValueError(f"{name} has no history to plot, as a closed form has none.")
    else:
        history, seconds, gap = attribute_of(solve, "history_"), None, getattr(solve, "gap_", None)
    x = history[:, 0] if against == "iterations" else seconds
    if x is None:
        raise ValueError(f"{name} has no seconds. A Result has, without a checkpoint or a client.")
    return x, history[:, 1], "residual" if gap is None else "duality gap"


@documented()
def evidence(model: Clusterer, ax: Any = None) -> Any:
    """Draw the evidence for each number of clusters, and mark those that `levels_` has labels for.

    Parameters
    ----------
    model : estimator that was fitted with n_clusters="auto"
    {parameters}
    """
    values, ax = start(model, "evidence_", ax, title="Evidence", xlabel="number of clusters")
    best = model.n_clusters_
    levels = np.array([K for K in model.levels_ or () if best != K], int)
    shown = values[: max(2 * best, levels.max(initial=0) + 1, _FEWEST_COUNTS)]
    ax.plot(np.arange(1, len(shown) + 1), shown, color="0.5", marker=".", markersize=3)
    ax.plot(best, values[best - 1], "o", label=f"estimate: {best}")
    for K in levels:
        label = f"levels: {', '.join(map(str, levels))}" if levels[0] == K else None
        ax.axvline(K, color="0.7", linestyle=":", label=label)
    ax.legend(frameon=False)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return ax


# Pictures of `bench.compare`.


@documented()
def backends(comparison: Comparison | Sequence[Comparison], ax: Any = None) -> Any:
    """Draw how long a fit takes on each backend and device.

    Parameters
    ----------
    comparison : result of `bench.compare`, or a list of them
        One is drawn as bars. Several, for data of different sizes, are drawn as curves: solid for
        a repeated fit, and dotted for the first.
    {parameters}
    """
    several = isinstance(comparison, list | tuple)
    comparisons = list(comparison) if isinstance(comparison, Sequence) else [comparison]
    if not comparisons or not all(hasattr(item, "rows") for item in comparisons):
        raise TypeError("plot.backends takes the result of bench.compare, or a list of them.")
    ax = ax or pyplot().subplots(layout="constrained")[1]
    if several:
        _curves(sorted(comparisons, key=lambda item: item.n_samples), ax)
    else:
        _bars(comparisons[0].rows, ax)
    ax.set_title(comparisons[0].title, parse_math=False)
    ax.legend()
    return ax


def _name(row: Row) -> str:
    return f"{row.backend} {row.device}"


def _bars(rows: Sequence[Row], ax: Any) -> None:
    heights = np.arange(len(rows))
    ax.barh(heights - 0.2, [row.first_seconds or 0 for row in rows], 0.4, label="first fit")
    bars = ax.barh(heights + 0.2, [row.seconds or 0 for row in rows], 0.4, label="repeated fit")
    ax.bar_label(
        bars, ["failed" if row.error else f"{row.seconds:.3g} s" for row in rows], padding=3
    )
    ax.set(xlabel="seconds", yticks=heights, yticklabels=list(map(_name, rows)))
    ax.margins(x=0.15)
    ax.invert_yaxis()


def _curves(comparisons: list[Comparison], ax: Any) -> None:
    points: dict[str, list[tuple[int, float | None, float | None]]] = {}
    for item in comparisons:
        for row in item.rows:
            points.setdefault(_name(row), []).append(
                (item.n_samples, row.seconds, row.first_seconds)
            )
    for colour, (name, found) in enumerate(points.items()):
        sizes, repeated, first = np.array(found, float).T  # a failure becomes NaN, and so a gap
        ax.loglog(sizes, repeated, "o-", color=f"C{colour}", label=name, markersize=4)
        ax.loglog(sizes, first, ":", color=f"C{colour}")
    ticks = [item.n_samples for item in comparisons]
    ax.set_xticks([], minor=True)
    ax.set(xlabel="rows", ylabel="seconds", xticks=ticks, xticklabels=[f"{n:,}" for n in ticks])
