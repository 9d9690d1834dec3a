"""Axes and colours."""

import itertools
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.utils.validation import check_is_fitted

from .._checks import import_extra
from ..backends import to_host

_WEIGHTS = np.sqrt([2, 4, 3])  # of red, green and blue, as the eye tells them apart


def pyplot() -> Any:
    return import_extra("matplotlib.pyplot", "Plotting", "plot")


def attribute_of(model: Any, attribute: str) -> Any:
    """Return a fitted attribute on the host."""
    check_is_fitted(model, "labels_")
    if (value := getattr(model, attribute, None)) is None:
        raise ValueError(f"This {type(model).__name__} has no {attribute} to plot.")
    return value if issparse(value) else to_host(value)


def start(model: Any, attribute: str, ax: Any, **labels: str) -> tuple[Any, Any]:
    """Return a fitted attribute on the host, and titled axes."""
    value = attribute_of(model, attribute)
    ax = ax or pyplot().subplots(layout="constrained")[1]
    ax.set(**labels)
    return value, ax


def colours(count: int) -> np.ndarray:
    """Return Matplotlib's usual ten, then each time the furthest from all so far and white."""
    found = list(np.array(pyplot().get_cmap("tab10").colors))
    choices = np.array(list(itertools.product(np.linspace(0, 1, 12), repeat=3)))
    apart = np.full(len(choices), np.inf)
    for number in range(-1, count - 1):
        colour = found[number] if number >= 0 else 1.0
        apart = np.minimum(apart, np.linalg.norm((choices - colour) * _WEIGHTS, axis=1))
        if number + 1 == len(found):
            found.append(choices[apart.argmax()])
    return np.array(found[:count])
