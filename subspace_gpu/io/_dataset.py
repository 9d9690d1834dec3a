"""What a reader is told, and what it returns."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backends import backend_of, require_memory

_LABEL_NAME = re.compile(
    r"(.*[_ .])?(labels?|gnd|gt|targets?|class(es)?|truth|groundtruth)|labels?[_ .].*|clusters?"
    r"|y|y_?(true|train|test)|(train|test)_?y",
    re.IGNORECASE,
)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The command line's options for reading. None means: work it out."""

    key: str | None = None
    labels: str | None = None
    transpose: bool | None = None
    sample_axes: tuple[int, ...] | None = None
    header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    drop: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    n_features: int | None = None  # of the model that will be applied
    memory_map: bool = False


@dataclass
class Dataset:
    X: Any
    notes: list[str] = field(default_factory=list)  # what was used, and what left out
    labels: np.ndarray | None = None  # those that `Options.labels` names
    names: list[str] | None = None  # of the samples
    columns: list[str] | None = None  # the features' names


def is_label_name(name: str) -> bool:
    return bool(_LABEL_NAME.fullmatch(name.strip().rsplit("/", 1)[-1]))


def require_room(size: float, what: str) -> None:
    advice = "Use a part of it, or a .npy file with --method online."
    require_memory(backend_of(None), size, what, advice)
