"""The methods and their parameters, as the command line names and explains them."""

import functools
import importlib
import json
import re
from argparse import BooleanOptionalAction
from collections import defaultdict
from typing import Any, NamedTuple

from .._options import Option, options_of


class Method(NamedTuple):
    estimator: str
    meaning: str


METHODS = {
    name: Method(f"{stem}SubspaceClustering", meaning)
    for name, stem, meaning in (
        ("auto", "Auto", "tries several of the others, and keeps the best partition (default)"),
        ("sparse", "Sparse", "each sample from a few others, by l1; --affine for tracked motion"),
        ("elastic-net", "ElasticNet", "the same with a ridge, which connects a subspace better"),
        ("l0", "L0", "each sample from at most --n-nonzero others"),
        ("least-squares", "LeastSquares", "each sample from all others; good for faces"),
        ("thresholding", "Thresholding", "nearest neighbours; the fastest, for curved clusters"),
        ("low-rank", "LowRank", "coefficients of low rank; --noise sparse for gross errors"),
        ("low-rank-sparse", "LowRankSparse", "coefficients both of low rank and sparse"),
        ("ordered", "Ordered", "segments of a sequence, such as the frames of a video"),
        ("mixture", "Mixture", "subspaces fitted directly; for planes and lines that cross"),
        ("online", "Online", "a basis learned in passes; for data larger than memory"),
    )
}
METHODS["motion"] = Method("MotionSegmentation", "tracks x1,y1,x2,y2,... with gaps")


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def count_or_bounds(text: str) -> int | str | range:
    if bounds := re.fullmatch(r"(\d+)-(\d+)", text):
        return range(int(bounds[1]), int(bounds[2]) + 1)
    return text if text == "auto" else int(text)


def integers(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split(",")))


def _affinity(text: str) -> Any:
    return json.loads(text) if text.startswith("{") else text


def _dimensions(text: str) -> Any:
    if text in ("auto", "full"):
        return text
    return list(integers(text)) if "," in text else int(text)


def float_or_auto(text: str) -> float | str:
    return text if text == "auto" else float(text)


_READERS = {"dim": _dimensions, "view": json.loads, "affinity": _affinity, "normalize": bool}
_READERS["dtype"] = str
_NOT_FLAGS = ("n_clusters", "backend", "device", "random_state", "verbose", "client")
_SHARED = (
    "view",
    "affinity",
    "cut",
    "n_eigenvectors",
    "normalize",
    "dtype",
    "n_jobs",
    "cache_size",
    "checkpoint",
)


@functools.cache
def parameter_flags() -> dict[str, dict[str, Any]]:
    """Return `add_argument`'s keywords for each parameter that can be typed."""
    estimators = importlib.import_module("..estimators", __package__)  # which takes a second
    takers: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    readers: dict[str, Any] = {}
    for title, method in METHODS.items():
        for name, option in options_of(getattr(estimators, method.estimator)).items():
            if name not in _NOT_FLAGS:
                takers[name][_summary(option)] += [] if name in _SHARED else [title]
                readers[name] = _READERS.get(name) or (*option.types, str)[0]
    flags = {}
    for name in sorted(readers, key=_SHARED.__contains__):
        lines = (", ".join(some) + ": " * bool(some) + text for text, some in takers[name].items())
        how = (
            {"action": BooleanOptionalAction} if readers[name] is bool else {"type": readers[name]}
        )
        flags[name] = how | {"help": "; ".join(lines)}
    return flags


def _summary(option: Option) -> str:
    """Return the first sentence of an option's meaning, and the words that it may be."""
    first = re.split(r"\.(?: |$)", option.meaning.replace("`", ""))[0]
    words = ", ".join(choice for choice in option.choices if isinstance(choice, str))
    first = first[0].lower() + first[1:] if first[1].islower() else first
    return f"{first} ({words})" if "," in words else first
